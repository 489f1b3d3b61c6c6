"""Figures of merit of a sensor on its SQUID (Singh 1991, equations 3.36 to 3.45)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..sensors import Sensor
from ..support.checks import Floats, directions, positive
from ..support.errors import InputError
from .balance import balance_integral, gradiometer_order
from .flux import dipole_flux, outline
from .inductance import Wire
from .squids import Squid

_STENCIL = np.stack(np.meshgrid([-1.0, 0, 1], [-1.0, 0, 1], indexing="ij"), axis=-1)


@dataclass(frozen=True)
class Target:
    """The source of interest: a current dipole, over which the sensor is scanned in a plane.

    Parameters
    ----------
    depth : metres below the sensor's lowest point.
    direction : of the dipole, in the sensor's frame.
    sphere_depth : metres from the sensor's lowest point down to the centre of a conducting
        sphere, which lies under the dipole. Without it the dipole is in free space.
    far_distance : metres to the equal, free dipole that stands for distant noise.
    """

    depth: float = 0.05
    direction: tuple[float, float, float] = (0.0, 1.0, 0.0)
    sphere_depth: float | None = None
    far_distance: float = 2.0

    def __post_init__(self) -> None:
        directions(self.direction, (3,), "The dipole's direction")
        if positive(self.far_distance, "far_distance") <= positive(self.depth, "depth"):
            raise InputError("far_distance must be greater than depth. Check both units.")
        if self.sphere_depth is not None and not self.sphere_depth > self.depth:
            raise InputError(
                "sphere_depth must be greater than depth: a dipole at a sphere's centre is silent."
            )


@dataclass(frozen=True)
class Merit:
    """A sensor's figures of merit. A sensitivity is the signal that equals the noise in 1 Hz.

    Attributes
    ----------
    order : the lowest order of field to which it responds.
    inductance_h : of its coils.
    dipole_sensitivity_am : with the sensor where its signal peaks.
    gradient_sensitivity : T/m^order.
    field_noise_t : the field in the pick-up alone that equals the noise.
    near_to_far : the target's peak signal over that of an equal dipole far away.
    spread_m : radius about the source outside which the signal stays below peak/√2.
    peak_offset_m : the sensor's (x, y) from the source at the peak.
    flux_transfer : the share of net flux that reaches the SQUID, if its mutual is known.
    """

    order: int
    inductance_h: float
    dipole_sensitivity_am: float
    gradient_sensitivity: float
    field_noise_t: float
    near_to_far: float
    spread_m: float
    peak_offset_m: tuple[float, float]
    flux_transfer: float | None


def bounds(sensor: Sensor) -> Floats:
    """(2, 3): the least and greatest x, y and z of the sensor's wires, m."""
    corners = [
        outline(turn)
        if turn.diameter is None
        else turn.centre + np.outer([-1, 1], turn.reach * np.hypot(*turn.frame[:, :2].T))
        for turn in sensor.turns
    ]
    return np.array([np.vstack(corners).min(axis=0), np.vstack(corners).max(axis=0)])


def _scanner(sensor: Sensor, target: Target) -> tuple[Callable[[Floats], Floats], float]:
    """The flux at offsets (..., 2), and a radius that holds every lobe of it."""
    box = bounds(sensor)
    moment = directions(target.direction, (3,), "The dipole's direction")
    origin = None if target.sphere_depth is None else (0, 0, target.depth - target.sphere_depth)

    def flux(offsets: Floats) -> Floats:
        height = np.full((*offsets.shape[:-1], 1), box[0, 2] - target.depth)
        return dipole_flux(sensor, np.append(-offsets, height, axis=-1), moment, to_origin=origin)

    return flux, 1.5 * target.depth + float(np.hypot(*abs(box[:, :2]).max(axis=0)))


def response_map(sensor: Sensor, target: Target, x: ArrayLike, y: ArrayLike) -> Floats:
    """Net flux in Wb per A·m, with the sensor `x`, `y` metres (broadcast) from the source."""
    return _scanner(sensor, target)[0](np.stack(np.broadcast_arrays(x, y), axis=-1) * 1.0)


def peak(sensor: Sensor, target: Target) -> tuple[float, Floats]:
    """The largest size of `response_map`, and the offset (2,) at which it occurs."""
    flux, radius = _scanner(sensor, target)
    half = int(np.clip(np.ceil(3 * radius / target.depth), 5, 60))
    line = np.linspace(-radius, radius, 2 * half + 1)
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    size = abs(flux(grid))
    if size.max() <= 1e-20 * sensor.pickup_area / target.depth**2:
        raise InputError(
            "The sensor is blind to a dipole in this direction. Turn the dipole across its axis."
        )
    # Lobes of nearly equal height are all climbed, since the grid cannot rank them.
    around = np.lib.stride_tricks.sliding_window_view(np.pad(size, 1), (3, 3)).max(axis=(2, 3))
    summits = np.flatnonzero((size == around) & (size > 0.7 * size.max()))
    at = grid.reshape(-1, 2)[summits[np.argsort(-size.flat[summits], kind="stable")[:4]]]
    step = radius / half / 2
    for _ in range(5):
        at = at + step * _newton_steps(abs(flux(at[:, None, None] + step * _STENCIL)))
        step /= 3
    heights = abs(flux(at))
    return float(heights.max()), at[np.argmax(heights >= heights.max() * (1 - 1e-9))]


def _newton_steps(f: Floats) -> Floats:
    """(n, 2): towards the summit of each stencil (n, 3, 3), in units of its spacing."""
    slope = np.column_stack([f[:, 2, 1] - f[:, 0, 1], f[:, 1, 2] - f[:, 1, 0]]) / 2
    xx, yy = (2 * f[:, 1, 1] - line.sum(axis=1) for line in (f[:, ::2, 1], f[:, 1, ::2]))
    xy = (f[:, 2, 0] + f[:, 0, 2] - f[:, 0, 0] - f[:, 2, 2]) / 4
    bends, axes = np.linalg.eigh(np.array([[xx, xy], [xy, yy]]).transpose(2, 0, 1))
    along = np.einsum("nij,ni->nj", axes, slope) / np.maximum(bends, 1e-12 * f[:, 1, 1, None])
    return np.asarray(np.einsum("nij,nj->ni", axes, np.clip(along, -2, 2)))


def near_to_far(sensor: Sensor, target: Target, signal: float) -> float:
    """The target's peak `signal` over the peak from an equal free dipole at its far distance."""
    distance = target.far_distance
    far = replace(target, depth=distance, sphere_depth=None, far_distance=2 * distance)
    return signal / peak(sensor, far)[0]


def spread(sensor: Sensor, target: Target, signal: float) -> float:
    """The radius, m, about the source outside which the flux stays below its peak `signal`/√2."""
    flux, reach = _scanner(sensor, target)
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    count = int(np.clip(np.ceil(8 * reach / target.depth), 16, 200))
    radii = np.linspace(0, 2 * reach, count)
    for _ in range(5):
        rays = np.column_stack([np.cos(angles), np.sin(angles)])
        excess = abs(flux(radii[:, None, None] * rays)) - signal / np.sqrt(2)
        ring = min(np.flatnonzero((excess > 0).any(axis=1)).max(initial=0), len(radii) - 2)
        inner, outer = excess[ring], excess[ring + 1]
        crossings = np.where(inner > 0, inner / np.maximum(inner - outer, 1e-300), inner)
        ray, gap = int(crossings.argmax()), radii[1] - radii[0]
        found = radii[ring] + gap * crossings[ray]
        angles = angles[ray] + (angles[1] - angles[0]) * np.linspace(-1, 1, 7)
        radii = found + gap * np.linspace(-0.5, 0.5, 5)
    return float(found)


def gradient_sensitivity(sensor: Sensor, flux_noise: float, *, order: int | None = None) -> float:
    """The gradient, T/m^order, whose net flux equals `flux_noise` webers.

    The gradient is one derivative of one component of the field, whichever the sensor feels most.
    `order` is by default the sensor's own.
    """
    order = gradiometer_order(sensor) if order is None else order
    mixed = [(i, j, order - i - j) for i in range(order + 1) for j in range(order + 1 - i)]
    return flux_noise / max(float(abs(balance_integral(sensor, each)).max()) for each in mixed)


def figures_of_merit(
    sensor: Sensor,
    squid: Squid,
    target: Target | None = None,
    *,
    wire: Wire | None = None,
    inductance: float | None = None,
) -> Merit:
    """Every figure of merit. A known `inductance` of the coils, H, replaces the `wire`'s."""
    target = target or Target()
    coils = (wire or Wire()).inductance(sensor) if inductance is None else inductance
    noise, order = squid.flux_noise(positive(coils, "inductance")), gradiometer_order(sensor)
    signal, (x, y) = peak(sensor, target)
    return Merit(
        order,
        coils,
        noise / signal,
        gradient_sensitivity(sensor, noise, order=order),
        noise / sensor.pickup_area,
        near_to_far(sensor, target, signal),
        spread(sensor, target, signal),
        (round(float(x), 7) + 0.0, round(float(y), 7) + 0.0),
        squid.flux_transfer(coils),
    )
