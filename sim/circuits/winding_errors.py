"""How much of the environment a gradiometer lets in, once it is wound with errors."""

import math
from dataclasses import dataclass

import numpy as np

from ..geometry import rotations
from ..sensors import Sensor
from ..support.checks import Floats, positive
from ..support.errors import InputError
from .balance import harmonic_fields

_ORDERS = 4


@dataclass(frozen=True)
class Tolerances:
    """Standard deviations of a workshop's errors. All the windings of a coil err together.

    `size` is of a diameter or of each side, and `position` along each axis, in metres. `tilt` is
    about each axis in the coil's plane, in radians.
    """

    size: float = 0.0
    position: float = 0.0
    tilt: float = 0.0

    def __post_init__(self) -> None:
        for name in ("size", "position", "tilt"):
            positive(getattr(self, name), f"The {name} tolerance", zero=True)


@dataclass(frozen=True)
class Environment:
    """Isotropic ambient noise: the densities of Bz and of its derivatives along z.

    `densities[n]` is in T/(mⁿ·√Hz), for n up to 3. The orders are taken as independent.
    """

    densities: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if len(self.densities) > _ORDERS:
            raise InputError("An environment has a field and at most three orders of gradient.")
        for density in self.densities:
            positive(density, "A noise density", zero=True)

    @classmethod
    def distant(cls, field: float, distance: float) -> "Environment":
        """A `field` in T/√Hz that falls as the cube of its source's `distance`, m."""
        positive(distance, "distance")
        return cls(tuple(field * math.factorial(n + 2) / 2 / distance**n for n in range(_ORDERS)))

    def noise(self, responses: Floats) -> Floats:
        """Net flux noise (...,), Wb/√Hz, for the `responses` (..., orders) of `built_responses`."""
        passed = responses[..., : len(self.densities)] * self.densities
        return np.asarray(np.linalg.norm(passed, axis=-1))


def built_responses(
    sensor: Sensor, tolerances: Tolerances, rng: np.random.Generator, count: int
) -> Floats:
    """(count, 4): for each build, the RMS net flux per unit of ambient noise of orders 0 to 3."""
    points, areas = [], []
    for turn in sensor.turns:
        draws = rng.standard_normal((count, 7))
        sides = turn.size or (2 * turn.reach,) * 2
        stretch = 1 + tolerances.size * draws[:, [0, 1 if turn.size else 0]] / sides
        tilts = tolerances.tilt * draws[:, 2:4] @ turn.frame[:, :2].T
        frames = rotations(tilts) @ turn.frame
        rule, weights = turn.rule(_ORDERS - 1)
        flat = ((rule - turn.centre) @ turn.frame[:, :2]) * stretch[:, None]
        centres = turn.centre + tolerances.position * draws[:, None, 4:]
        points.append(centres + flat @ frames[..., :2].transpose(0, 2, 1))
        vectors = turn.weight * turn.area * stretch.prod(axis=1)[:, None] * frames[..., 2]
        areas.append(weights[:, None] * vectors[:, None])
    at, through = np.hstack(points), np.hstack(areas)
    fluxes = (np.einsum("tni,tnik->tk", through, harmonic_fields(at, n)) for n in range(_ORDERS))
    return np.column_stack([np.linalg.norm(flux, axis=1) for flux in fluxes])
