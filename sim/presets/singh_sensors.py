"""The sensors of Singh (1991).

The thesis gives no dimensions for the concentric-circle sensor or the probe's prism; those here
are assumptions.
"""

from functools import partial

import numpy as np

from ..arrays import SensorArray
from ..circuits.strips import Strip
from ..sensors import Sensor, Turn, axial_gradiometer

_BIG_EDGES = (0, 0.01, 0.0175, 0.0575, 0.06, 0.08)
STRIPS = {
    "optbig2": Strip(0.022, (4, -2, 2), _BIG_EDGES),
    "optbig2-dc": Strip(0.022, (2, -1, 1), _BIG_EDGES),
    "optpod2": Strip(0.018, (3, -3, 3), (0, 0.01, 0.015, 0.035, 0.04, 0.05)),
    "optpod2-dc": Strip(0.018, (1, -1, 1), (0, 0.0125, 0.0125, 0.0375, 0.0375, 0.05)),
}


def _she() -> Sensor:
    return Sensor(axial_gradiometer(2, baseline=0.032, diameter=0.024).turns, "she")


def _concentric() -> Sensor:
    """Four small turns against one of twice the diameter: the in-plane Laplacian of Bz."""
    return Sensor((Turn(weight=4, diameter=0.012), Turn(weight=-1, diameter=0.024)), "concentric")


def three_channel_probe(tip: tuple[float, float, float], prefix: str = "P") -> SensorArray:
    """An OPTBIG2 on each face of an upright prism whose lower end is centred on `tip`, metres.

    The faces are as wide as the coils, which fits a 29 mm dewar tail. Each channel senses the
    field along its face's outward normal. No face is square to x or y: it would be blind to one
    set of a grid's wires.
    """
    strip = STRIPS["optbig2"]
    angles = np.radians([15, 135, 255])
    outward = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(3)])
    centres = np.add(tip, (0, 0, strip.edges[1] / 2)) + outward * strip.width / np.sqrt(12)
    names = [f"{prefix}{face}" for face in "ABC"]
    return SensorArray(names, centres, (0, 0, 1), strip.sensor("optbig2"), x_axes=outward)


SENSORS = {"she": _she, "concentric": _concentric} | {
    name: partial(strip.sensor, name) for name, strip in STRIPS.items()
}
ARRAYS = {"three-channel-probe": partial(three_channel_probe, (0, 0, 0.04))}
