"""Heads: MEG and EEG forward models in spheres, extended sources and brain noise."""

from .background import brain_noise, brain_noise_covariance
from .eeg import EegForward, Shells
from .electrodes import Electrodes, electrode_cap, electrode_grid
from .extended import Dipoles, annular_sector, radial_cap
from .forward import Forward
from .meg import MegForward
from .spheres import Sphere, fit_sphere, head_under, overlapping_spheres, source_grid

__all__ = [
    "Dipoles",
    "EegForward",
    "Electrodes",
    "Forward",
    "MegForward",
    "Shells",
    "Sphere",
    "annular_sector",
    "brain_noise",
    "brain_noise_covariance",
    "electrode_cap",
    "electrode_grid",
    "fit_sphere",
    "head_under",
    "overlapping_spheres",
    "radial_cap",
    "source_grid",
]
