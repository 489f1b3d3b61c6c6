"""Searches for the best gradiometer: exhaustive, continuous, and by Optuna."""

from .continuous import continuous_search
from .designs import DesignProblem
from .exhaustive import exhaustive_search
from .families import Design, Limits
from .planar import PlanarProblem, PlanarSearch
from .study import Builds, DesignSearch, design_gradiometer, simulate_builds

__all__ = [
    "Builds",
    "Design",
    "DesignProblem",
    "DesignSearch",
    "Limits",
    "PlanarProblem",
    "PlanarSearch",
    "continuous_search",
    "design_gradiometer",
    "exhaustive_search",
    "simulate_builds",
]
