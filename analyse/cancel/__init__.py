"""Reference noise cancellation: filters, their schedules and theory, and a default that adapts."""

from . import theory
from .denoising import denoise
from .records import cancel, cancelled_averages
from .result import Denoised
from .schedule import Schedule, read_schedule, write_schedule
from .streaming import Canceller

__all__ = [
    "Canceller",
    "Denoised",
    "Schedule",
    "cancel",
    "cancelled_averages",
    "denoise",
    "read_schedule",
    "theory",
    "write_schedule",
]
