"""Noise: sensors, the fields of an environment, the electronics, and a known response under it."""

from .benchmark import difference_of_gaussians, simulate_response
from .budget import NoiseBudget, noise_budget
from .electronics import Electronics
from .environments import Environment, environment_preset
from .fields import Display, DistantDipole, Mains, MovingDipole, Vibration
from .model import NoiseModel, draw_noise
from .references import with_references
from .spectra import MeasuredSpectrum, PowerLaw, read_spectrum

__all__ = [
    "Display",
    "DistantDipole",
    "Electronics",
    "Environment",
    "Mains",
    "MeasuredSpectrum",
    "MovingDipole",
    "NoiseBudget",
    "NoiseModel",
    "PowerLaw",
    "Vibration",
    "difference_of_gaussians",
    "draw_noise",
    "environment_preset",
    "noise_budget",
    "read_spectrum",
    "simulate_response",
    "with_references",
]
