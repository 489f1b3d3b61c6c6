"""Arrays: named sensors with poses, gains and roles."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .geometry import frames
from .quadrature import degree_for
from .sensors import IntegrationPoints, Sensor
from .sources import CONTACT_DISTANCE, Source
from .support import checks
from .support.checks import Bools, Floats, Ints
from .support.errors import ContactError, InputError, suggest

ROLES = ("signal", "reference")

# Nearer than this fraction of its radius, a turn's area cannot be integrated: it counts as
# touching. The probe rule is dense enough that no wire can slip between its points.
_CONTACT_RADII = 0.1
_PROBE_DEGREE = 47


def _per_channel(value: Any, kind: type, count: int, name: str) -> tuple[Any, ...]:
    values = (value,) * count if isinstance(value, kind) else tuple(value)
    if len(values) != count or not all(isinstance(each, kind) for each in values):
        raise InputError(f"{name} needs one {kind.__name__}, or one for each of {count} channels.")
    return values


@dataclass(frozen=True, eq=False, init=False)
class SensorArray:
    """Named channels. A single value for any argument but `names` serves every channel.

    Parameters
    ----------
    positions : (n, 3), metres. The origin of each sensor's frame, its pick-up's centre.
    normals : (n, 3). Each sensor's +z, away from the source; scaled to unit length.
    x_axes : (n, 3). Each sensor's +x, which matters for planar and rectangular sensors.
    gains : (n,), reading units per tesla; negative for reversed polarity.
    roles : "signal" or "reference".
    imbalance : (n,). Mean fraction of area that a compensating winding loses by random tilt.
    area_imbalance : (n,). Relative s.d. of a compensating winding's area.
    statuses : "ok", or why a calibration did not give this channel a trustworthy pose.
    """

    names: tuple[str, ...]
    positions: Floats
    normals: Floats
    sensors: tuple[Sensor, ...]
    x_axes: Floats
    gains: Floats
    roles: tuple[str, ...]
    imbalance: Floats
    area_imbalance: Floats
    statuses: tuple[str, ...]

    def __init__(
        self,
        names: Iterable[str],
        positions: ArrayLike,
        normals: ArrayLike,
        sensors: Sensor | Sequence[Sensor],
        *,
        x_axes: ArrayLike | None = None,
        gains: ArrayLike = 1.0,
        roles: str | Sequence[str] = "signal",
        imbalance: ArrayLike = 0.0,
        area_imbalance: ArrayLike = 0.0,
        statuses: str | Sequence[str] = "ok",
    ) -> None:
        names = tuple(names)
        count = checks.whole(len(names), "The number of channels")
        checks.within_limit(count, "channels")
        checks.distinct(names, "channel")
        normals = checks.directions(normals, (count, 3), "normals")
        if x_axes is not None:
            x_axes = checks.finite_array(x_axes, (count, 3), "x_axes")
        checks.assign(
            self,
            names=names,
            positions=checks.finite_array(positions, (count, 3), "positions"),
            normals=normals,
            sensors=_per_channel(sensors, Sensor, count, "sensors"),
            x_axes=checks.finite_array(frames(normals, x_axes)[..., 0], (count, 3), "x_axes"),
            gains=checks.finite_array(gains, (count,), "gains"),
            roles=_per_channel(roles, str, count, "roles"),
            imbalance=checks.deviations(imbalance, (count,), "imbalance"),
            area_imbalance=checks.deviations(area_imbalance, (count,), "area_imbalance"),
            statuses=_per_channel(statuses, str, count, "statuses"),
        )
        for role in set(self.roles):
            checks.one_of(role, ROLES, "role")
        if not self.gains.all():
            raise InputError("A channel's gain is zero. Give its nominal gain, or 1 if unknown.")
        if max(self.imbalance.max(), self.area_imbalance.max()) > 0.2:
            raise InputError("An imbalance is above 0.2. Give it as a fraction, such as 1e-4.")

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def frames(self) -> Floats:
        """(n, 3, 3): each sensor's x, y and normal as columns."""
        return frames(self.normals, self.x_axes)

    def replace(self, **changes: Any) -> "SensorArray":
        """A copy with some of the constructor's arguments changed."""
        return SensorArray(**{f.name: getattr(self, f.name) for f in fields(self)} | changes)

    def index(self, name: str) -> int:
        """The position of the channel `name`."""
        if name not in self.names:
            raise InputError(f"The array has no channel '{name}'. {suggest(name, self.names)}")
        return self.names.index(name)

    def select(self, channels: Iterable[str | int]) -> "SensorArray":
        """The channels with these names or indices, in the order given."""
        rows = [self.index(each) if isinstance(each, str) else int(each) for each in channels]
        return SensorArray(
            **{f.name: [getattr(self, f.name)[row] for row in rows] for f in fields(self)}
        )

    def is_signal(self) -> Bools:
        """(n,): which channels have the role "signal". There must be one."""
        signal = np.array([role == "signal" for role in self.roles])
        if not signal.any():
            raise InputError("The array has reference channels only. Give some the role 'signal'.")
        return signal

    def signals(self) -> "SensorArray":
        """The channels whose role is "signal"."""
        return self.select(np.flatnonzero(self.is_signal()))

    def joined(self, other: "SensorArray") -> "SensorArray":
        """These channels followed by those of `other`."""
        return SensorArray(
            **{f.name: [*getattr(self, f.name), *getattr(other, f.name)] for f in fields(self)}
        )

    def idealised(self) -> "SensorArray":
        """The same array with point turns."""
        return self.replace(sensors=[sensor.idealised() for sensor in self.sensors])

    def by_sensor(self) -> dict[Sensor, Ints]:
        """The indices of the channels that share each distinct sensor."""
        rows: dict[Sensor, list[int]] = {}
        for row, sensor in enumerate(self.sensors):
            rows.setdefault(sensor, []).append(row)
        return {sensor: np.array(members) for sensor, members in rows.items()}

    def integration_points(self, degree: int | Sequence[Sequence[int]] = 7) -> IntegrationPoints:
        """Every channel's points in the array's frame. Weights leave out the gains.

        `degree` is the polynomial degree to which the rules are exact, or one for each turn of
        each channel.
        """
        degrees: Sequence[Any] = [degree] * len(self) if isinstance(degree, int) else degree
        local = [s.integration_points(d) for s, d in zip(self.sensors, degrees, strict=True)]
        owners = np.repeat(np.arange(len(self)), [len(each.weights) for each in local])
        turned = self.frames[owners]
        offsets = np.einsum("nij,nj->ni", turned, np.vstack([each.positions for each in local]))
        return IntegrationPoints(
            self.positions[owners] + offsets,
            np.einsum("nij,nj->ni", turned, np.vstack([each.normals for each in local])),
            np.concatenate([each.weights for each in local]),
            owners,
        )

    def gaps(self, sources: Mapping[str, Source]) -> list[Floats]:
        """For each channel, the distance (turns,) in metres from each turn to the nearest source.

        Raises `ContactError`, naming the channel and the source, if one touches.
        """
        turns = [(row, s, turn) for row, s in enumerate(self.sensors) for turn in s.turns]
        rows = np.array([row for row, _, _ in turns])
        reach = np.array([0.0 if sensor.point_turns else turn.reach for _, sensor, turn in turns])
        local = np.array([turn.centre for _, _, turn in turns])
        centres = self.positions[rows] + np.einsum("nij,nj->ni", self.frames[rows], local)
        nearest = np.full(len(turns), np.inf)
        for name, source in sources.items():
            distance = source.distance(centres)
            gap = np.sqrt(np.maximum(distance**2 - reach**2, 0))
            for k in np.flatnonzero(distance < 1.5 * reach):
                probes = turns[k][2].rule(_PROBE_DEGREE)[0] @ self.frames[rows[k]].T
                gap[k] = source.distance(self.positions[rows[k]] + probes).min()
            touching = np.flatnonzero(gap < np.maximum(_CONTACT_RADII * reach, CONTACT_DISTANCE))
            if len(touching):
                raise ContactError(
                    f"Channel {self.names[rows[touching[0]]]} touches {name}: one of its turns "
                    f"is within {1e3 * gap[touching[0]]:.2g} mm. Move them apart, and check that "
                    "both use the same frame and units."
                )
            nearest = np.minimum(nearest, gap)
        return np.split(nearest, np.flatnonzero(np.diff(rows)) + 1)

    def response(self, sources: Source | Mapping[str, Source]) -> Floats:
        """Gain × the normalised flux: (n,) for one source, (n, sources) for several or a rig.

        Turns are integrated to about 1e-10. Imbalance is a statistic, not part of the nominal
        geometry: to see its effect, take the response of `as_built(array)`.
        """
        if isinstance(sources, Source):
            return self.response({"the source": sources})[:, 0]
        degrees = [
            [degree_for(gap / turn.reach, 1e-10) for gap, turn in zip(gaps, s.turns, strict=True)]
            for gaps, s in zip(self.gaps(sources), self.sensors, strict=True)
        ]
        points = self.integration_points(degrees)
        weighted = points.normals * (points.weights * self.gains[points.owners])[:, None]
        columns = [
            np.bincount(points.owners, np.sum(source.field(points.positions) * weighted, axis=1))
            for source in sources.values()
        ]
        return np.column_stack(columns).astype(np.float64)


def numbered(prefix: str, count: int) -> list[str]:
    """Names such as G01, G02, … padded to equal width."""
    width = max(2, len(str(count)))
    return [f"{prefix}{number:0{width}d}" for number in range(1, count + 1)]
