"""Typical sensors, a helmet and a coil rig for it. They model no particular product."""

from functools import partial

import numpy as np

from ..arrays import SensorArray, numbered
from ..geometry import cap_directions, frames
from ..rigs import Rig, coil_rig
from ..sensors import axial_gradiometer, magnetometer, opm, planar_gradiometer

_HELMET_HALF_ANGLE = np.radians(100)


def _helmet() -> SensorArray:
    outward = cap_directions(100, _HELMET_HALF_ANGLE)
    sensor = axial_gradiometer(1, baseline=0.05, diameter=0.018)
    return SensorArray(numbered("H", 100), 0.12 * outward, outward, sensor, imbalance=1e-4)


def _helmet_coils() -> Rig:
    """Three orthogonal coils at each of 16 places on a 7 cm sphere."""
    outward = cap_directions(16, _HELMET_HALF_ANGLE)
    return coil_rig(
        np.repeat(0.07 * outward, 3, axis=0),
        frames(outward).transpose(0, 2, 1).reshape(-1, 3),
        diameter=0.01,
        turns=10,
        position_sd=1e-4,
        tilt_sd=np.radians(0.1),
    )


SENSORS = {
    "magnetometer": partial(magnetometer, 0.015),
    "opm": opm,
    "planar": partial(planar_gradiometer, 0.017, (0.01, 0.027)),
}
ARRAYS = {"helmet": _helmet}
RIGS = {"helmet-coils": _helmet_coils}
