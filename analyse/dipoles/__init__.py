"""Equivalent dipoles in MEG and EEG: fits, confidence regions and the accuracy to expect."""

from .accuracy import (
    PredictedLocalisation,
    SimulatedLocalisation,
    predict_localisation,
    simulate_localisation,
)
from .correction import ShellCorrection, shell_correction
from .fitting import fit_dipoles
from .head_position import HeadPosition, locate_head
from .requirement import Requirement, required_calibration
from .resampling import Resampled, resample_dipoles
from .results import DipoleFit, Ellipsoids
from .whitening import whitener

__all__ = [
    "DipoleFit",
    "Ellipsoids",
    "HeadPosition",
    "PredictedLocalisation",
    "Requirement",
    "Resampled",
    "ShellCorrection",
    "SimulatedLocalisation",
    "fit_dipoles",
    "locate_head",
    "predict_localisation",
    "required_calibration",
    "resample_dipoles",
    "shell_correction",
    "simulate_localisation",
    "whitener",
]
