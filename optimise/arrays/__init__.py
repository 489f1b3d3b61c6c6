"""Arrays compared and optimised by localisation error and information capacity."""

from .choice import ArrayChoice, choose_array
from .layouts import SensorOption
from .merit import Merit, Task, information_capacity, rate_array

__all__ = [
    "ArrayChoice",
    "Merit",
    "SensorOption",
    "Task",
    "choose_array",
    "information_capacity",
    "rate_array",
]
