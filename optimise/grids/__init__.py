"""Searches for the wire grid that calibrates an array best."""

from .goals import GridChoice, GridEffort, best_grid, fewest_wires, loosest_tolerance
from .layout import Grid, GridLimits
from .problem import GridProblem

__all__ = [
    "Grid",
    "GridChoice",
    "GridEffort",
    "GridLimits",
    "GridProblem",
    "best_grid",
    "fewest_wires",
    "loosest_tolerance",
]
