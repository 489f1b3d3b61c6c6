"""Flux from dipoles, in closed form by reciprocity.

A current dipole Q sends the flux Q·A through a coil, and a magnetic dipole m the flux m·B, where A
and B are what one ampere in the coil makes at the dipole. Both are exact for circles and polygons.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import elliprd

from ..quadrature import degree_for, fan_areas
from ..sensors import Sensor, Turn
from ..sources import CONTACT_DISTANCE, MU0_OVER_4PI, CircularLoop, CurrentDipole, WirePath
from ..support.checks import Floats, finite_array
from ..support.errors import ContactError


def outline(turn: Turn) -> Floats:
    """Corners (n + 1, 3) of a straight-sided turn: closed, and right-handed about its normal."""
    if turn.size is not None:
        flat = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * np.array(turn.size) / 2
    else:
        flat = np.array(turn.vertices)
        flat = flat[:: int(np.sign(fan_areas(flat).sum()))]
    return np.asarray(turn.centre + np.vstack([flat, flat[:1]]) @ turn.frame[:, :2].T)


def conductor(turn: Turn) -> CircularLoop | WirePath:
    """One winding of `turn` as a source."""
    if turn.diameter is None:
        return WirePath(outline(turn))
    return CircularLoop(np.array(turn.centre), np.array(turn.normal), turn.diameter)


def potential(turn: Turn, points: Floats) -> Floats:
    """Vector potential (..., 3) at `points` (..., 3) of one ampere in one winding, Wb/(A·m)."""
    if turn.diameter is not None:
        offset, radius = points - turn.centre, turn.diameter / 2
        around = np.cross(turn.normal, offset)
        rho, z = np.linalg.norm(around, axis=-1), offset @ np.array(turn.normal)
        near, far = np.hypot(rho - radius, z), np.hypot(rho + radius, z)
        _require_clear(near)
        # Landen's form has no difference of elliptic integrals to cancel, on the axis or afar.
        size = 32 / 3 * radius**2 * elliprd(0, 4 * near * far, (near + far) ** 2)
        return np.asarray(MU0_OVER_4PI * size[..., None] * around)
    corners = outline(turn)
    runs = np.diff(corners, axis=0)
    lengths = np.linalg.norm(runs, axis=1)
    distances = np.linalg.norm(points[..., None, :] - corners, axis=-1)
    both = distances[..., 1:] + distances[..., :-1]
    _require_clear((both - lengths) / 2 * 1e6)
    along = runs / np.maximum(lengths, 1e-300)[:, None]
    return np.asarray(2 * MU0_OVER_4PI * np.arctanh(lengths / both) @ along)


def _require_clear(gaps: Floats) -> None:
    if (gaps < CONTACT_DISTANCE).any():
        raise ContactError("A source lies on a sensor's wire. Move them apart.")


def _points(positions: ArrayLike) -> Floats:
    return finite_array(positions, (*np.shape(positions)[:-1], 3), "positions")


def dipole_flux(
    sensor: Sensor, positions: ArrayLike, moment: ArrayLike, *, to_origin: ArrayLike | None = None
) -> Floats:
    """Net flux (...,) in webers from a current dipole at each of `positions` (..., 3).

    Positions (m) and `moment` (3,), A·m, are in the sensor's frame. The dipole is in free space,
    or with `to_origin` (3,) in a conducting sphere centred that far from it. A sphere has no
    closed form, and is integrated to about 1e-8.
    """
    points, q = _points(positions), finite_array(moment, (3,), "moment")
    if to_origin is None:
        return np.asarray(sum(t.weight * potential(t, points) @ q for t in sensor.turns))
    source = CurrentDipole(np.zeros(3), q, finite_array(to_origin, (3,), "to_origin"))
    degrees = [degree_for(_gap(turn, points) / turn.reach, 1e-8) for turn in sensor.turns]
    rule = sensor.integration_points(degrees)
    weighted = sensor.pickup_area * rule.weights[:, None] * rule.normals
    rows = points.reshape(-1, 3)
    pieces = np.array_split(rows, 1 + len(rows) * len(weighted) // 200_000)
    flux = [
        np.einsum("pni,ni", source.field(rule.positions - p[:, None]), weighted) for p in pieces
    ]
    return np.concatenate(flux).reshape(points.shape[:-1])


def _gap(turn: Turn, points: Floats) -> float:
    """A lower bound on the distance from `points` to the turn's surface."""
    local = (points - turn.centre) @ turn.frame
    if turn.size is not None:
        beyond = np.linalg.norm(
            np.maximum(abs(local[..., :2]) - np.divide(turn.size, 2), 0), axis=-1
        )
    else:
        beyond = np.maximum(np.linalg.norm(local[..., :2], axis=-1) - turn.reach, 0)
    return float(np.hypot(beyond, local[..., 2]).min())


def magnetic_dipole_flux(sensor: Sensor, positions: ArrayLike, moment: ArrayLike) -> Floats:
    """Net flux (...,) in webers from a magnetic `moment` (3,), A·m², at `positions` (..., 3), m."""
    points, m = _points(positions), finite_array(moment, (3,), "moment")
    return np.asarray(sum(t.weight * conductor(t).field(points) @ m for t in sensor.turns))
