"""What design studies share: an array over a head, its noise, and test dipoles in the head."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...sim.arrays import SensorArray
from ...sim.geometry import cap_directions, frames
from ...sim.head import Dipoles, MegForward, Sphere, brain_noise_covariance
from ...sim.head.background import BRAIN_SHARE
from ...sim.head.spheres import facing
from ...sim.support.checks import Floats, finite_array
from ...sim.support.errors import InputError
from .models import tangents

# The same rule makes and fits the data, so its own error (about 1e-4) cancels.
_DEGREE = 5


def usable_channels(array: SensorArray) -> list[int]:
    """The indices of the signal channels whose status is "ok"."""
    kinds = zip(array.roles, array.statuses, strict=True)
    rows = [k for k, kind in enumerate(kinds) if kind == ("signal", "ok")]
    if not rows:
        raise InputError("The array has no signal channel whose status is 'ok'.")
    return rows


@dataclass(frozen=True, eq=False)
class Scene:
    """`array` over `head`, with `sensor_noise` in tesla and `brain_noise` in A·m, both as s.d."""

    array: SensorArray
    head: Sphere
    sensor_noise: ArrayLike
    brain_noise: float = 0.0

    @cached_property
    def forward(self) -> MegForward:
        """The forward model. Refuses a head that the sensors cut into."""
        forward = MegForward(self.array, self.head.origin, degree=_DEGREE)
        if forward.reach < self.head.radius - 1e-9:
            raise InputError(
                f"A sensor is {1e3 * forward.reach:.4g} mm from the centre of a head of radius "
                f"{1e3 * self.head.radius:.4g} mm, and so inside it. Move or shrink the head."
            )
        return forward

    @property
    def brain_radius(self) -> float:
        """In metres."""
        return BRAIN_SHARE * self.head.radius

    @property
    def search_radius(self) -> float:
        """In metres: fits may stray as far as the scalp, but not up to a sensor."""
        return min(self.head.radius, 0.97 * self.forward.reach)

    @cached_property
    def frame(self) -> Floats:
        """(3, 3): as columns, two axes across the array and the one from the head towards it."""
        crown = self.array.positions.mean(axis=0) - self.head.origin
        length = np.linalg.norm(crown)
        return frames(crown / length if length > 0.2 * self.head.radius else facing(self.array))

    @cached_property
    def sensor_sd(self) -> Floats:
        """(channels,): the sensors' noise in the readings' units."""
        return finite_array(self.sensor_noise, (len(self.array),), "noise") * abs(self.array.gains)

    @cached_property
    def unit_brain(self) -> Floats:
        """(channels, channels): the covariance of brain activity of 1 A·m."""
        return brain_noise_covariance(self.forward, radius=self.brain_radius, moment=1.0)

    @cached_property
    def noise(self) -> Floats:
        """All the noise, as the fits take it."""
        if not self.brain_noise:
            return self.sensor_sd
        return np.diag(self.sensor_sd**2) + self.brain_noise**2 * self.unit_brain

    def layer(self, depth: float, half_angle: float = 0.0, count: int = 1) -> Floats:
        """Points (count, 3), `depth` metres under the scalp and within `half_angle` of the axis."""
        if not self.head.radius - self.search_radius <= depth < self.head.radius:
            raise InputError(
                f"A depth of {1e3 * depth:.4g} mm is not within a head of radius "
                f"{1e3 * self.head.radius:.4g} mm. Measure it from the scalp, short of the centre."
            )
        outward = cap_directions(count, half_angle) @ self.frame.T
        return self.head.origin + (self.head.radius - depth) * outward

    def both_ways(self, positions: Floats, moment: float) -> Dipoles:
        """Two crossed tangential dipoles of `moment` A·m at each of `positions` (n, 3), in turn."""
        axes = tangents((positions - self.head.origin)[:, None])
        return Dipoles(np.repeat(positions, 2, axis=0), moment * axes.reshape(-1, 3))
