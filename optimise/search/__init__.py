"""The Optuna driver: seeded, parallel, resumable searches with named constraints."""

from .driver import SAMPLERS, search
from .local import polish
from .space import Choice, Integer, Parameters, Real, Space
from .trials import InfeasibleError, Score, SearchResult, Trial

__all__ = [
    "SAMPLERS",
    "Choice",
    "InfeasibleError",
    "Integer",
    "Parameters",
    "Real",
    "Score",
    "SearchResult",
    "Space",
    "Trial",
    "polish",
    "search",
]
