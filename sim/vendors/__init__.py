"""Real arrays: geometry from vendors' files and MNE, and calibrations written back to them."""

from .fieldtrip import array_from_grad
from .info import array_from_info
from .writeback import AppliedCalibration, apply_calibration, write_calibration

__all__ = [
    "AppliedCalibration",
    "apply_calibration",
    "array_from_grad",
    "array_from_info",
    "write_calibration",
]
