"""The schedules that a search may try, as Optuna's parameters."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from ...analyse.cancel import Schedule, theory
from ...analyse.cancel.schedule import Algorithm, Order
from ...analyse.cancel.streaming import DivergenceError
from ..search import Choice, Parameters, Real, Score, Space
from .scoring import Scorer

_SHORTEST, _GROWTH = 1.0, (-1.0, 1.5)
_SAMPLES_PER_INPUT = 4


@dataclass(frozen=True, eq=False)
class Problem:
    """Called with parameters, it gives their error on the training records.

    The time constant is searched at the geometric middle of the epochs, where it and its growth
    are nearly independent.
    """

    scorer: Scorer
    algorithms: tuple[Algorithm, ...]
    orders: tuple[Order, ...]
    derivatives: bool
    shifts: tuple[int, ...]
    keep: float

    @property
    def extensions(self) -> tuple[str, ...]:
        """What may be added to the references, where an epoch is long enough to fit it."""
        room = self.scorer.shape[2] / (_SAMPLES_PER_INPUT * len(self.scorer.references))
        copies = {
            "derivative": 2 * self.derivatives,
            "shifts": self.shifts and 1 + len(self.shifts),
        }
        return ("none", *(name for name, count in copies.items() if count and count <= room))

    @property
    def longest(self) -> float:
        """A time constant long enough to stand for no adaptation at all."""
        return 4.0 * self.scorer.shape[0] * self.scorer.shape[2]

    def space(self) -> Space:
        """Each reference has a switch of its own."""
        switches = {f"use {name}": Choice((True, False)) for name in self.scorer.references}
        return {
            "algorithm": Choice(self.algorithms),
            "order": Choice(self.orders),
            "extension": Choice(self.extensions),
            "middle_time_constant": Real(_SHORTEST, self.longest, log=True),
            "growth": Real(*_GROWTH),
            **switches,
        }

    def schedule(self, parameters: Parameters) -> Schedule:
        """The schedule that `parameters` stand for. With no reference on, all are."""
        epochs, _, samples = self.scorer.shape
        names = tuple(name for name in self.scorer.references if parameters[f"use {name}"])
        plain = Schedule(
            epoch=samples,
            epochs=epochs,
            derivative=parameters["extension"] == "derivative",
            shifts=self.shifts if parameters["extension"] == "shifts" else (),
            references=names if 0 < len(names) < len(self.scorer.references) else None,
            order=parameters["order"],
            rate=self.scorer.rate,
        )
        algorithm, growth = parameters["algorithm"], parameters["growth"] if epochs > 1 else 0.0
        fitted = _SAMPLES_PER_INPUT * plain.inputs(len(names or self.scorer.references))
        # Fewer samples than this would fit the response itself. Blocks lie within an epoch.
        shortest = {"rls": fitted, "wiener": max(fitted, samples / 8)}.get(algorithm, _SHORTEST)
        longest = samples if algorithm == "wiener" else math.inf
        first, last = (
            min(max(parameters["middle_time_constant"] * epochs**power, shortest), longest)
            for power in (-growth / 2, growth / 2)
        )
        growth = round(math.log(last / first, epochs), 6) if growth else 0.0
        return replace(plain, algorithm=algorithm, time_constant=float(first), growth=growth)

    def __call__(self, parameters: Parameters) -> Score:
        schedule = self.schedule(parameters)
        try:
            error = self.scorer(schedule)
        except DivergenceError:
            return Score((), {"stability": 1.0})
        limits = {"keep": 1 - self.scorer.retention(schedule) / self.keep} if self.keep else {}
        used = {"first_time_constant": schedule.time_constant, "growth_used": schedule.growth}
        return Score([error], limits, used)

    def _point(
        self, algorithm: str, order: str, extension: str, middle: float, growth: float = 0.0
    ) -> dict[str, Any]:
        """Parameters that use every reference."""
        return {
            "algorithm": algorithm,
            "order": order,
            "extension": extension,
            "middle_time_constant": min(max(middle, _SHORTEST), self.longest),
            "growth": growth,
            **{f"use {name}": True for name in self.scorer.references},
        }

    def coarse_grid(self) -> Iterator[Parameters]:
        """Fixed time constants for every algorithm, order and extension."""
        samples = self.scorer.shape[2]
        constants: dict[str, list[float]] = {"wiener": [samples], "rls": [samples / 2, 4 * samples]}
        for algorithm, order, extension in product(self.algorithms, self.orders, self.extensions):
            for constant in constants.get(algorithm, [samples / 64, samples / 4]):
                yield self._point(algorithm, order, extension, constant)

    def thesis_points(self) -> Iterator[Parameters]:
        """The corrected equation 47 with each extension, if the search may try it."""
        epochs, _, samples = self.scorer.shape
        like = theory.thesis_schedule(samples, corrected=True)
        if like.algorithm in self.algorithms and like.order in self.orders:
            middle = like.time_constant * epochs ** (like.growth / 2)
            for extension in self.extensions:
                yield self._point(like.algorithm, like.order, extension, middle, like.growth)

    def constants(self, like: Parameters) -> Iterator[Parameters]:
        """`like` with fixed time constants that double across the whole range."""
        for power in range(int(math.log2(self.longest)) + 1):
            yield {**like, "middle_time_constant": 2.0**power, "growth": 0.0}

    def neighbours(self, like: Parameters, *, fixed: bool) -> Iterator[Parameters]:
        """`like` with a nearby time constant or growth, or one reference switched."""
        for factor in (2**-0.5, 2**0.5):
            yield {**like, "middle_time_constant": like["middle_time_constant"] * factor}
        for change in () if fixed else (-0.25, 0.25):
            yield {**like, "growth": min(max(like["growth"] + change, _GROWTH[0]), _GROWTH[1])}
        for name in self.scorer.references:
            yield {**like, f"use {name}": not like[f"use {name}"]}
