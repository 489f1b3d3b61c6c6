"""Real arrays: geometry from vendors' files and MNE, and calibrations written back to them."""

from .export import info_from_array
from .fieldtrip import array_from_grad
from .info import array_from_info
from .writeback import AppliedCalibration, apply_calibration, write_calibration

__all__ = [
    "AppliedCalibration",
    "apply_calibration",
    "array_from_grad",
    "array_from_info",
    "info_from_array",
    "write_calibration",
]
