"""The Aston 19-channel system and its wire grid (Barnes 1995).

The thesis gives the order, baseline and overall width. The lattice, the coil size, the wires'
length and their return path are assumptions.
"""

from functools import partial

from ..arrays import SensorArray, numbered
from ..geometry import hexagonal_lattice
from ..rigs import wire_grid
from ..sensors import Sensor, axial_gradiometer

STANDOFF = 0.04


def _sensor() -> Sensor:
    return axial_gradiometer(2, baseline=0.05, diameter=0.015)


def _array(rings: int) -> SensorArray:
    positions = hexagonal_lattice(rings, pitch=0.02925)
    positions[:, 2] = STANDOFF
    names = numbered("G", len(positions))
    return SensorArray(names, positions, (0, 0, 1), _sensor(), imbalance=1e-4)


SENSORS = {"aston": _sensor}
ARRAYS = {"aston": partial(_array, 2), "aston-single": partial(_array, 0)}
RIGS = {"aston": partial(wire_grid, 20, 0.01, sideways_sd=0.25e-3)}
