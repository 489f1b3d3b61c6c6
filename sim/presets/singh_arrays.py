"""The arrays of Singh's inversion trials (1991, 4.3), over a sphere centred on the origin.

Every one has its central sensors 10 cm above the origin. Those named "-reconstructed" rest on
dimensions that the thesis gives only in lost drawings, or not at all:

- Helsinki: the thesis gives 12 modules on a cap of 12.5 cm curvature radius, about 12.5 cm across.
  The hexagonal pattern, its 3 cm pitch, and the loops (1 × 2.6 cm, 1.3 cm apart) are assumed.
- Probes: the 2.5 cm pitch is given; the prism's size and bearing are assumed.
"""

from functools import partial, reduce

import numpy as np

from ..arrays import SensorArray, numbered
from ..geometry import frames, hexagonal_lattice
from ..sensors import planar_gradiometer
from ..support.checks import Floats
from .singh_sensors import SENSORS, three_channel_probe

HEIGHT = 0.1
_CAP_RADIUS = 0.125
_BASELINE = 0.013


def _flat(columns: int, rows: int, width: float) -> Floats:
    x, y = np.meshgrid(*(np.linspace(-width / 2, width / 2, count) for count in (columns, rows)))
    return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, HEIGHT)])


def _she(columns: int, rows: int) -> SensorArray:
    """The denser grid covers the same 9 cm square, so its coils overlap: it cannot be built."""
    positions = _flat(columns, rows, 0.09)
    return SensorArray(numbered("S", len(positions)), positions, (0, 0, 1), SENSORS["she"]())


def _probes() -> SensorArray:
    tips = zip(_flat(4, 4, 0.075).tolist(), numbered("P", 16), strict=True)
    return reduce(SensorArray.joined, (three_channel_probe(tuple(at), name) for at, name in tips))


def _helsinki(pitch: float) -> SensorArray:
    lattice = hexagonal_lattice(3, pitch)[:, :2] - pitch * np.array([0.5, 12**-0.5])
    arcs = lattice[np.argsort(np.linalg.norm(lattice, axis=1).round(9), kind="stable")[:12]]
    angles = np.linalg.norm(arcs, axis=1, keepdims=True) / _CAP_RADIUS
    outward = np.hstack([arcs / _CAP_RADIUS * np.sinc(angles / np.pi), np.cos(angles)])
    x_axes = frames(outward).transpose(0, 2, 1)[:, :2].reshape(-1, 3)
    normals = np.repeat(outward, 2, axis=0)
    modules = _CAP_RADIUS * normals + (0, 0, HEIGHT - _CAP_RADIUS)
    return SensorArray(
        [module + axis for module in numbered("H", 12) for axis in "XY"],
        modules + _BASELINE / 2 * x_axes,
        normals,
        planar_gradiometer(_BASELINE, (0.01, 0.026)),
        x_axes=x_axes,
    )


ARRAYS = {
    "she-4x4": partial(_she, 4, 4),
    "she-6x7": partial(_she, 6, 7),
    "probes-4x4-reconstructed": _probes,
    "helsinki-reconstructed": partial(_helsinki, 0.03),
    "helsinki-double-reconstructed": partial(_helsinki, 0.06),
}
