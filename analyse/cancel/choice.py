"""The default canceller, chosen from the recording itself.

Output power alone would favour filters that eat the signal, so every candidate also filters known
pulses, and is admitted only if it spares them as well as asked, or as static regression does.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...sim.support.checks import Bools, Floats, Ints
from .inputs import expanded
from .probes import EVOKED, Probes, effects, pulse_width
from .records import centred, joined, regress
from .schedule import Schedule

_GUARD_WIDTHS = 3.5
# A more elaborate filter must lower the error by this fraction.
_WORTHWHILE = 0.01
_SAMPLES_PER_INPUT = 10
_PATIENCE = 3
_EXTENSIONS: tuple[tuple[int, dict[str, Any]], ...] = (
    (2, {"derivative": True}),
    (3, {"shifts": (-1, 1)}),
    (7, {"shifts": (-4, -2, -1, 1, 2, 4)}),
)
_MOST_STATIC_INPUTS, _MOST_LOCAL_INPUTS = 200, 64
# A large recording is judged on random sums of its channels, over stretches spread along it.
_MOST_VALUES, _FEWEST_ROWS, _STRETCHES, _STRETCH = 1_500_000, 24, 4, 15_000


class Candidate(NamedTuple):
    """A schedule, the share of power that it leaves, its worst retention, and its distortion."""

    schedule: Schedule
    left: float
    retention: float
    distortion: float

    @property
    def error(self) -> float:
        """The power left, plus the distortion of a response of that same power."""
        return self.left * (1 + self.distortion**2)


@dataclass(frozen=True, eq=False)
class _Bench:
    """Signals with probes under them, and the references that candidates are tried on."""

    rows: Floats
    channels: int
    references: Floats
    columns: Ints
    learn: Bools

    def test(self, schedule: Schedule) -> Candidate:
        everywhere = joined(expanded(self.references, schedule))
        inputs = centred(everywhere[:, self.columns], self.learn)
        output = regress(self.rows, inputs, self.learn, schedule)[:, self.learn]
        given, count = self.rows[:, self.learn], self.channels
        found = effects(given[count:], output[count:])
        left = output[:count].var(axis=1).sum() / given[:count].var(axis=1).sum()
        if schedule.algorithm == "static":
            # Its own fit flatters it; this is generalised cross-validation's allowance.
            left /= (1 - len(inputs) / given.shape[1]) ** 2
        return Candidate(schedule, left, found["retention"].min(), found["distortion"][EVOKED])


def _bench(signals: Floats, references: Floats, learn: Bools, rate: float) -> _Bench:
    epochs, _, samples = signals.shape
    usable = np.tile(learn, epochs)
    columns = np.arange(len(usable))
    if usable.sum() > _STRETCHES * _STRETCH:
        starts = np.linspace(0, usable.sum() - _STRETCH, _STRETCHES).astype(int)
        columns = np.flatnonzero(usable)[(starts[:, None] + np.arange(_STRETCH)).ravel()]
    rows = centred(signals, learn)[columns // samples, :, columns % samples].T
    most = max(_MOST_VALUES // len(columns), _FEWEST_ROWS)
    if len(rows) > most:
        rows = np.random.default_rng(0).standard_normal((most, len(rows))) @ rows
    probes = Probes.draw(samples, rate, seed=0, most=24 if epochs == 1 else 6).rows
    stacked = centred(np.vstack([rows, centred(probes)[:, columns % samples]]), usable[columns])
    return _Bench(stacked, len(rows), centred(references, learn), columns, usable[columns])


def _widths(samples: int, inputs: int, guard: float) -> list[float]:
    """Windows from a quarter of the record down, in steps that shrink as they grow short."""
    width, ladder = 2 * guard, []
    while width <= min(samples, 2 * _STRETCH) / 4:
        if 2 * width >= _SAMPLES_PER_INPUT * inputs:
            ladder.append(width)
        width *= 2 ** (0.25 if width < 7 * guard else 1)
    return ladder[::-1]


def _local_candidates(
    bench: _Bench, base: Schedule, guard: float, distortion: float
) -> Iterator[Candidate]:
    """Ever shorter windows, until they distort too much or have stopped paying."""
    inputs, least, misses = base.inputs(bench.references.shape[1]), np.inf, 0
    if inputs > _MOST_LOCAL_INPUTS:
        return
    for width in _widths(int(bench.learn.sum()), inputs, guard):
        found = bench.test(replace(base, algorithm="local", time_constant=width, guard=guard))
        yield found
        least, misses = min(least, found.error), 0 if found.error < least else misses + 1
        if found.distortion > distortion or misses == _PATIENCE:
            return


def choose(
    signals: Floats, references: Floats, learn: Bools, rate: float, keep: float, distortion: float
) -> tuple[Schedule, pd.DataFrame]:
    """The schedule for (epochs, channels, samples), and a table of the candidates tried."""
    bench = _bench(signals, references, learn, rate)
    best = bench.test(Schedule(rate=rate))
    tried = [best]
    keep, distortion = min(keep, best.retention), max(distortion, best.distortion)

    def admitted(candidate: Candidate) -> bool:
        return candidate.retention >= keep and candidate.distortion <= distortion

    def improved(family: list[Candidate]) -> Candidate:
        tried.extend(family)
        winner = min(filter(admitted, family), key=lambda each: each.error, default=best)
        return winner if winner.error < (1 - _WORTHWHILE) * best.error else best

    most = min(bench.learn.sum() / _SAMPLES_PER_INPUT, _MOST_STATIC_INPUTS)
    for copies, extension in _EXTENSIONS:
        if copies * references.shape[1] <= most:
            best = improved([bench.test(Schedule(rate=rate, **extension))])
    guard = _GUARD_WIDTHS * pulse_width(rate)
    for base in dict.fromkeys([each.schedule for each in (*tried[:2], best)]):
        best = improved(list(_local_candidates(bench, base, guard, distortion)))

    rows = [
        (str(c.schedule), 1 - c.left, c.retention, c.distortion, admitted(c), c is best)
        for c in tried
    ]
    columns = ["canceller", "variance_removed", "retention", "distortion", "admitted", "chosen"]
    return best.schedule, pd.DataFrame(rows, columns=columns)
