"""Real arrays: geometry from vendors' files and MNE, and calibrations written back to them."""

from .info import array_from_info

__all__ = ["array_from_info"]
