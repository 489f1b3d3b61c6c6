"""Sources of magnetic field. Lengths are in metres, angles in radians and fields in tesla."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from dataclasses import field as dataclass_field

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import mu_0
from scipy.special import elliprd, hyp2f1

from .support.checks import Floats, assign, deviations, directions, finite_array, positive
from .support.errors import ContactError, InputError

MU0_OVER_4PI: float = mu_0 / (4 * np.pi)
CONTACT_DISTANCE = 1e-9


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i", first, second))[..., None]


def _length(vectors: Floats) -> Floats:
    return np.sqrt(_dot(vectors, vectors))


def _zero() -> Floats:
    return np.zeros(())


@dataclass(frozen=True, eq=False)
class Source(ABC):
    """Anything that makes a field. In a rig, that is the field for a drive of one ampere."""

    def field(self, points: ArrayLike) -> Floats:
        """Field (..., 3) in tesla at points (..., 3). Raises `ContactError` on the source."""
        where = np.asarray(points, dtype=np.float64)
        if where.shape[-1:] != (3,) or not np.isfinite(where).all():
            raise InputError(f"points must be finite, of shape (..., 3); got shape {where.shape}.")
        touching = self.distance(where) < CONTACT_DISTANCE
        if touching.any():
            raise ContactError(
                f"The point {where[touching][0].tolist()} m lies on a {type(self).__name__}, "
                "where the field is infinite. Move the point or the source."
            )
        return self._field(where)

    @abstractmethod
    def distance(self, points: Floats) -> Floats:
        """Distance (...,) from points (..., 3) to the nearest place where the field is infinite."""

    @abstractmethod
    def _field(self, points: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class WirePath(Source):
    """One ampere along straight runs through `vertices` (n, 3).

    The path is closed if the last vertex repeats the first; the two then move as one.
    `vertex_sd`, broadcast to (n, 3), is the s.d. of each vertex's placement.
    """

    vertices: Floats
    vertex_sd: Floats = dataclass_field(default_factory=_zero)

    def __post_init__(self) -> None:
        vertices = finite_array(self.vertices, (-1, 3), "A wire's vertices")
        if not np.diff(vertices, axis=0).any():
            raise InputError("A wire needs at least two different vertices.")
        sd = deviations(self.vertex_sd, vertices.shape, "vertex_sd")
        assign(self, vertices=vertices, vertex_sd=sd)

    @property
    def closed(self) -> bool:
        """Whether the current returns to where it started."""
        return bool(np.linalg.norm(self.vertices[0] - self.vertices[-1]) < CONTACT_DISTANCE)

    def _runs(self, points: Floats) -> tuple[Floats, Floats]:
        runs = np.diff(self.vertices, axis=0)
        real = runs.any(axis=1)
        return self.vertices[:-1][real] - points[..., None, :], runs[real]

    def distance(self, points: Floats) -> Floats:
        start, run = self._runs(points)
        along = np.clip(-_dot(start, run) / _dot(run, run), 0, 1)
        return np.asarray(_length(start + along * run).min(axis=(-2, -1)))

    def _field(self, points: Floats) -> Floats:
        start, run = self._runs(points)
        end = start + run
        swept = np.cross(start, run)
        near, far, dot = _length(start), _length(end), _dot(start, end)
        # near·far + dot cancels beside the wire, so use its equal there.
        plain = near * far + abs(dot)
        closeness = np.where(dot < 0, _dot(swept, swept) / plain, plain)
        fields = swept * (near + far) / (near * far * closeness)
        return np.asarray(MU0_OVER_4PI * fields.sum(axis=-2))


@dataclass(frozen=True, eq=False)
class InfiniteWire(Source):
    """One ampere along the whole line through two `vertices` (2, 3), from first to second.

    `vertex_sd`, broadcast to (2, 3), is the s.d. of the placement of those two points.
    """

    vertices: Floats
    vertex_sd: Floats = dataclass_field(default_factory=_zero)

    def __post_init__(self) -> None:
        vertices = finite_array(self.vertices, (2, 3), "An infinite wire's vertices")
        directions(vertices[1] - vertices[0], (3,), "An infinite wire's direction")
        assign(self, vertices=vertices, vertex_sd=deviations(self.vertex_sd, (2, 3), "vertex_sd"))

    def _around(self, points: Floats) -> Floats:
        run = self.vertices[1] - self.vertices[0]
        return np.cross(run / np.linalg.norm(run), points - self.vertices[0])

    def distance(self, points: Floats) -> Floats:
        return _length(self._around(points))[..., 0]

    def _field(self, points: Floats) -> Floats:
        around = self._around(points)
        return 2 * MU0_OVER_4PI * around / _dot(around, around)


@dataclass(frozen=True, eq=False)
class CircularLoop(Source):
    """One ampere in `turns` windings about `position` (3,), right-handed about `normal` (3,).

    `position_sd` is the s.d. of its placement along each axis, and `tilt_sd` about each.
    """

    position: Floats
    normal: Floats
    diameter: float
    turns: float = 1.0
    position_sd: Floats = dataclass_field(default_factory=_zero)
    tilt_sd: float = 0.0

    def __post_init__(self) -> None:
        assign(
            self,
            position=finite_array(self.position, (3,), "A loop's position"),
            normal=directions(self.normal, (3,), "A loop's normal"),
            diameter=positive(self.diameter, "A loop's diameter"),
            turns=positive(self.turns, "A loop's turns"),
            position_sd=deviations(self.position_sd, (3,), "position_sd"),
            tilt_sd=positive(self.tilt_sd, "tilt_sd", zero=True),
        )

    def _cylindrical(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        offset = points - self.position
        z = _dot(offset, self.normal)
        outward = offset - z * self.normal
        return outward, _length(outward), z

    def distance(self, points: Floats) -> Floats:
        _, rho, z = self._cylindrical(points)
        return np.hypot(rho - self.diameter / 2, z)[..., 0]

    def _field(self, points: Floats) -> Floats:
        outward, rho, z = self._cylindrical(points)
        radius = self.diameter / 2
        farthest = (radius + rho) ** 2 + z**2
        m = 4 * radius * rho / farthest
        complement = ((radius - rho) ** 2 + z**2) / farthest
        # The integrals of sin² and cos² over (1 − m sin²)^(3/2). Their difference cancels near
        # the axis, so there it comes from its series, already divided by m.
        sine, cosine = elliprd(0, 1, complement) / 3, elliprd(0, complement, 1) / 3
        series = 3 * np.pi / 16 * hyp2f1(1.5, 2.5, 3, np.minimum(m, 0.5))
        excess = np.where(m < 0.5, series, (sine - cosine) / np.maximum(m, 0.5))
        axial = np.where(
            m < 0.5,
            radius * (sine + cosine) - rho * m * excess,
            (radius - rho) * sine + (radius + rho) * cosine,
        )
        radial = 4 * radius * z * excess / farthest
        scale = self.turns * mu_0 * radius / (np.pi * farthest**1.5)
        return np.asarray(scale * (axial * self.normal + radial * outward))


@dataclass(frozen=True, eq=False)
class MagneticDipole(Source):
    """A point `moment` (3,) in A·m² at `position` (3,). In a rig, that is windings × area.

    `position_sd` is the s.d. of its placement along each axis, and `tilt_sd` about each.
    """

    position: Floats
    moment: Floats
    position_sd: Floats = dataclass_field(default_factory=_zero)
    tilt_sd: float = 0.0

    def __post_init__(self) -> None:
        assign(
            self,
            position=finite_array(self.position, (3,), "A dipole's position"),
            moment=finite_array(self.moment, (3,), "A dipole's moment"),
            position_sd=deviations(self.position_sd, (3,), "position_sd"),
            tilt_sd=positive(self.tilt_sd, "tilt_sd", zero=True),
        )

    def distance(self, points: Floats) -> Floats:
        return _length(points - self.position)[..., 0]

    def _field(self, points: Floats) -> Floats:
        return magnetic_dipole_field(points - self.position, self.moment)


def magnetic_dipole_field(offsets: Floats, moments: Floats) -> Floats:
    """Field (..., 3) in tesla at nonzero `offsets` (..., 3) from `moments` (..., 3) in A·m²."""
    square = _dot(offsets, offsets)
    return MU0_OVER_4PI * (3 * offsets * _dot(offsets, moments) / square - moments) / square**1.5


@dataclass(frozen=True, eq=False)
class CurrentDipole(Source):
    """A current element `moment` (3,) in A·m at `position` (3,).

    It is in free space, or with `sphere_origin` (3,) in a spherically symmetric conductor
    (Sarvas's formula), where the field is defined only farther out than the dipole.
    """

    position: Floats
    moment: Floats
    sphere_origin: Floats | None = None

    def __post_init__(self) -> None:
        assign(
            self,
            position=finite_array(self.position, (3,), "A dipole's position"),
            moment=finite_array(self.moment, (3,), "A dipole's moment"),
        )
        if self.sphere_origin is not None:
            assign(self, sphere_origin=finite_array(self.sphere_origin, (3,), "sphere_origin"))

    def distance(self, points: Floats) -> Floats:
        return _length(points - self.position)[..., 0]

    def _field(self, points: Floats) -> Floats:
        offset = points - self.position
        a = _length(offset)
        if self.sphere_origin is None:
            return MU0_OVER_4PI * np.cross(self.moment, offset) / a**3
        outer, inner = points - self.sphere_origin, self.position - self.sphere_origin
        r = _length(outer)
        if (r <= np.linalg.norm(inner)).any():
            raise InputError(
                "A field point is inside the conductor: nearer the sphere's origin than the "
                "dipole is. Move the dipole inward or check the origin."
            )
        along = _dot(offset, outer) / a
        f = a * a * (r + along)
        slope = (a * a / r + along + 2 * a + 2 * r) * outer - (a + 2 * r + along) * inner
        torque = np.cross(self.moment, inner)
        return MU0_OVER_4PI * (f * torque - _dot(outer, torque) * slope) / f**2


@dataclass(frozen=True, eq=False)
class UniformField(Source):
    """The field `value` (3,) in tesla at the origin, plus a uniform `gradient` (3, 3) in T/m.

    Row i, column j of the gradient is ∂Bi/∂xj. In free space it is symmetric and traceless.
    """

    value: Floats = dataclass_field(default_factory=_zero)
    gradient: Floats = dataclass_field(default_factory=_zero)

    def __post_init__(self) -> None:
        gradient = finite_array(self.gradient, (3, 3), "gradient")
        slack = 1e-6 * abs(gradient).max()
        if abs(gradient - gradient.T).max() > slack or abs(np.trace(gradient)) > slack:
            raise InputError(
                "A free-space gradient must be symmetric and traceless. For ∂Bz/∂z = g, use "
                "diag(−g/2, −g/2, g)."
            )
        assign(self, value=finite_array(self.value, (3,), "A uniform field"), gradient=gradient)

    def distance(self, points: Floats) -> Floats:
        return np.full(points.shape[:-1], np.inf)

    def _field(self, points: Floats) -> Floats:
        return self.value + points @ self.gradient.T
