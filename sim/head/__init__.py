"""Heads: MEG and EEG forward models in spheres, extended sources and brain noise."""

from .forward import Forward
from .meg import MegForward

__all__ = ["Forward", "MegForward"]
