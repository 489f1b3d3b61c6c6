"""The circuit that the virtual instruments share: what is closed, what flows, and the time."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...sim.support.checks import Floats
from ..link import Clock
from .hidden import Hidden

_RECORDER_CLOCK_ERROR = 20e-6
_RECORDING_TAIL = 2.0


@dataclass(frozen=True)
class Hookup:
    """How the virtual bench is cabled.

    `wires` and `channels` give relays by name. The array's channel k reaches the detector's lane
    k modulo the number of lanes, through its relay if it has one. `inputs` and `reference` are a
    DAQM909A's. `resistance` is all that lies outside a function generator, in ohms.
    """

    wires: Mapping[str, int]
    channels: Mapping[str, int] = field(default_factory=dict)
    inputs: tuple[int, ...] = (0,)
    reference: int = 0
    resistance: float = 0.0


class VirtualClock(Clock):
    """Waiting moves this clock on at once. With `real_time` it also runs by itself."""

    def __init__(self, real_time: bool) -> None:
        self._pace, self._start, self._skipped = float(real_time), time.monotonic(), 0.0

    def now(self) -> float:
        return self._skipped + self._pace * (time.monotonic() - self._start)

    def sleep(self, seconds: float) -> None:
        self._skipped += seconds


class Burst(NamedTuple):
    """A time for which the source was on, and the current that each wire carried."""

    start: float
    stop: float
    frequency: float
    run: int
    currents: dict[int, float]


class World:
    """`hazards` lists each unsafe thing that was done, and `peak_current` the most that flowed."""

    def __init__(
        self, hidden: Hidden, hookup: Hookup, multiplexer: str, seed: int, clock: Clock
    ) -> None:
        self.hidden, self.hookup, self.clock, self._seed = hidden, hookup, clock, seed
        self._wires = {("switch", k): hidden.rig.index(name) for name, k in hookup.wires.items()}
        self._sockets = {
            (multiplexer, k): hidden.built.index(name) for name, k in hookup.channels.items()
        }
        self.closed: set[tuple[str, int]] = set()
        self.on, self.current, self.frequency, self.started = False, 0.0, 1e3, 0.0
        self.sync = True
        self.hazards: list[str] = []
        self.peak_current = 0.0
        self.bursts: list[Burst] = []
        self.begin(0, 0)

    def begin(self, step: int, run: int) -> None:
        """Tie the noise to the step's number, so that retries and restarts change nothing."""
        self.rng, self.run = np.random.default_rng([self._seed, 2, step]), run

    def drive(self, on: bool, current: float, frequency: float) -> None:
        """What the source now puts out, as the peak current into a sound wire."""
        if (on, current, frequency) == (self.on, self.current, self.frequency):
            return
        now = self.clock.now()
        if self.on:
            self.bursts.append(Burst(self.started, now, self.frequency, self.run, self.currents()))
        self.on, self.current, self.frequency, self.started = on, current, frequency, now
        if on:
            self.peak_current = max(self.peak_current, current)
            if len(self.closed & self._wires.keys()) > 1:
                self.hazards.append("several wires were driven at once")

    def switch(self, owner: str, relay: int, closed: bool) -> None:
        """Move one relay."""
        if self.on and closed != ((owner, relay) in self.closed):
            self.hazards.append(f"relay {relay} switched with the source on")
        (self.closed.add if closed else self.closed.discard)((owner, relay))

    def currents(self) -> dict[int, float]:
        """The peak current in each wire that carries any."""
        wires = {self._wires[key] for key in self.closed & self._wires.keys()}
        wires -= self.hidden.open_wires
        return {wire: self.current / len(wires) for wire in wires if self.on}

    def socket(self, lane: int) -> int | None:
        """The channel that is connected to a lane of the detector."""
        lanes = len(self.hookup.inputs)
        if not self._sockets:
            return lane if lane < len(self.hidden.built) else None
        joined = [self._sockets[key] for key in self.closed & self._sockets.keys()]
        found = [socket for socket in joined if socket % lanes == lane]
        if len(found) > 1:
            self.hazards.append("two channels' outputs were joined")
        return found[0] if found else None

    def harmonics(self, socket: int, burst: Burst | None = None) -> dict[int, complex]:
        """A channel's signal by harmonic, in peak volts: now, or during `burst`."""
        burst = burst or Burst(0.0, 0.0, self.frequency, self.run, self.currents())
        response = self.hidden.response(burst.run)[socket]
        volts = sum(response[wire] * current for wire, current in burst.currents.items())
        return self.hidden.harmonics(socket, volts, burst.frequency)

    def waveform(self, lane: int, count: int, rate: float, start: float, aperture: float) -> Floats:
        """A lane's volts (count,), from `start` seconds after an upward zero crossing."""
        if (socket := self.socket(lane)) is None:
            return self.rng.normal(0, 1e-6, count)
        cycles = self.frequency * (start + aperture / 2 + np.arange(count) / rate)
        volts = self.hidden.background(socket, count, rate, self.rng)
        for k, z in self.harmonics(socket).items():
            size = abs(z) * np.sinc(k * self.frequency * aperture)
            volts += size * np.sin(2 * np.pi * k * cycles + np.angle(z))
        return volts

    def recording(self, rate: float) -> Floats:
        """What the array's own electronics recorded: (channels + 1, n), the drive's copy last.

        It starts at an arbitrary time before the first burst, on a clock that is slightly off.
        """
        rng, hidden = np.random.default_rng([self._seed, 3]), self.hidden
        first = self.bursts[0].start - rng.uniform(1, 3)
        count = round((self.bursts[-1].stop + _RECORDING_TAIL - first) * rate)
        times = first + np.arange(count) / rate * (1 + _RECORDER_CLOCK_ERROR)
        data = np.empty((len(hidden.built) + 1, count))
        for socket in range(len(hidden.built)):
            data[socket] = hidden.background(socket, count, rate, rng)
        data[-1] = rng.normal(0, 1e-5, count)
        for burst in self.bursts:
            span = slice(*np.searchsorted(times, [burst.start, burst.stop]))
            angle = 2 * np.pi * (burst.frequency * (times[span] - burst.start) + rng.random())
            data[-1, span] += np.sin(angle)
            for socket in range(len(hidden.built)):
                late = angle + 2 * np.pi * burst.frequency * socket * hidden.physics.skew
                for k, z in self.harmonics(socket, burst).items():
                    if k * burst.frequency < rate / 2:
                        data[socket, span] += abs(z) * np.sin(k * late + np.angle(z))
        return data
