"""The Optuna driver: seeded, parallel, resumable searches with named constraints."""

from .driver import SAMPLERS as SAMPLERS
from .driver import search as search
from .local import polish as polish
from .space import Choice as Choice
from .space import Integer as Integer
from .space import Parameters as Parameters
from .space import Real as Real
from .space import Space as Space
from .trials import InfeasibleError as InfeasibleError
from .trials import Score as Score
from .trials import SearchResult as SearchResult
from .trials import Trial as Trial
