"""Calibration of an array on a rig: the fits, their predicted accuracy, and Monte Carlo."""

from .estimate import Calibration, calibrate
from .markers import MagneticDipoleFit, fit_magnetic_dipole
from .measurement import simulate_readings
from .montecarlo import Simulation, monte_carlo
from .prediction import Prediction, predict
from .uncertainty import Accuracy, Uncertainty

__all__ = [
    "Accuracy",
    "Calibration",
    "MagneticDipoleFit",
    "Prediction",
    "Simulation",
    "Uncertainty",
    "calibrate",
    "fit_magnetic_dipole",
    "monte_carlo",
    "predict",
    "simulate_readings",
]
