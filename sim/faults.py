"""How a built array and rig depart from their drawings, and what an ADC does to a signal."""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import SensorArray
from .geometry import frames, rotations
from .rigs import Rig
from .sensors import Sensor, Turn
from .sources import CircularLoop, InfiniteWire, MagneticDipole, Source, WirePath
from .support import checks
from .support.checks import Floats

Seed = int | np.random.Generator | np.random.SeedSequence


@dataclass(frozen=True)
class Scatter:
    """Standard deviations of each channel about its nominal values.

    `position` is in metres along each axis of the array (one value, or x, y, z), `orientation`
    in radians about each axis of the sensor, and `gain` is relative (log-normal).
    """

    position: float | tuple[float, float, float] = 0.0
    orientation: float = 0.0
    gain: float = 0.0

    def __post_init__(self) -> None:
        checks.deviations(self.position, (3,), "Position scatter")
        checks.positive(self.orientation, "Orientation scatter", zero=True)
        checks.positive(self.gain, "Gain scatter", zero=True)


@dataclass(frozen=True)
class Adc:
    """A converter of `bits` bits that spans ±`full_scale`, in the unit of its input."""

    full_scale: float
    bits: int = 16

    def __post_init__(self) -> None:
        checks.positive(self.full_scale, "The ADC's full scale")
        checks.whole(self.bits, "The ADC's bits", 2)

    @property
    def step(self) -> float:
        """One count, in the unit of the input."""
        return self.full_scale / 2.0 ** (self.bits - 1)

    def convert(self, signal: Floats) -> Floats:
        """`signal` rounded to whole counts and clipped at full scale."""
        return np.clip(np.round(signal / self.step) * self.step, -self.full_scale, self.full_scale)


def _misaligned(turn: Turn, tilt_sd: float, area_sd: float, rng: np.random.Generator) -> Turn:
    azimuth = rng.uniform(0, 2 * np.pi)
    tilt = rng.normal(0, tilt_sd) * np.array([np.cos(azimuth), np.sin(azimuth), 0])
    x_axis, _, normal = (turn.frame @ rotations(tilt)).T
    share = (1 + rng.normal(0, area_sd)) / turn.windings
    return replace(turn, weight=turn.weight * share, normal=tuple(normal), x_axis=tuple(x_axis))


def _wound(sensor: Sensor, imbalance: float, area_sd: float, rng: np.random.Generator) -> Sensor:
    if imbalance == area_sd == 0:
        return sensor
    turns: list[Turn] = []
    for turn in sensor.turns:
        if turn.pickup:
            turns.append(turn)
        else:
            tilt_sd = np.sqrt(2 * imbalance)
            turns += [_misaligned(turn, tilt_sd, area_sd, rng) for _ in range(turn.windings)]
    return replace(sensor, turns=tuple(turns))


def as_built(array: SensorArray, scatter: Scatter | None = None, *, seed: Seed = 0) -> SensorArray:
    """One random realisation of `array`: scattered poses and gains, and misaligned windings.

    Each compensating winding tilts by a Gaussian angle of s.d. √(2 × imbalance) about a uniform
    azimuth, and its area scatters by `area_imbalance`. The result has those errors in its
    geometry, so its own imbalance figures are zero.
    """
    rng, scatter, count = np.random.default_rng(seed), scatter or Scatter(), len(array)
    turned = array.frames @ rotations(rng.normal(0, scatter.orientation, (count, 3)))
    errors = zip(array.sensors, array.imbalance, array.area_imbalance, strict=True)
    return array.replace(
        positions=array.positions + rng.normal(0, scatter.position, (count, 3)),
        normals=turned[..., 2],
        x_axes=turned[..., 0],
        gains=array.gains * np.exp(rng.normal(0, scatter.gain, count)),
        sensors=[_wound(sensor, tilt, area, rng) for sensor, tilt, area in errors],
        imbalance=0.0,
        area_imbalance=0.0,
    )


def _misplaced(source: Source, rng: np.random.Generator) -> Source:
    if isinstance(source, WirePath | InfiniteWire):
        moves = rng.normal(0, source.vertex_sd)[vertex_owners(source)]
        return type(source)(source.vertices + moves)
    if isinstance(source, CircularLoop | MagneticDipole):
        position = source.position + rng.normal(0, source.position_sd)
        axis = source.normal if isinstance(source, CircularLoop) else source.moment
        across = frames(checks.directions(axis, (3,), "A coil's axis"))[:, :2]
        axis = rotations(across @ rng.normal(0, source.tilt_sd, 2)) @ axis
        if isinstance(source, CircularLoop):
            return CircularLoop(position, axis, source.diameter, source.turns)
        return MagneticDipole(position, axis)
    return source


def vertex_owners(wire: WirePath | InfiniteWire) -> checks.Ints:
    """For each vertex, the vertex whose misplacement it shares: itself, unless it is a repeat."""
    moved = np.append(True, np.diff(wire.vertices, axis=0).any(axis=1))
    owners = np.maximum.accumulate(np.where(moved, np.arange(len(moved)), 0))
    if isinstance(wire, WirePath) and wire.closed:
        owners[owners == owners[-1]] = 0
    return owners


def as_laid(rig: Rig, *, seed: Seed = 0) -> tuple[Rig, Floats]:
    """One random realisation of `rig`, and each source's true over nominal current (sources,)."""
    rng = np.random.default_rng(seed)
    laid = Rig({name: _misplaced(source, rng) for name, source in rig.items()})
    return laid, (1 + rng.normal(0, rig.current_sd)) * (1 + rng.normal(0, rig.common_current_sd))
