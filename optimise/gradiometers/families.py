"""Gradiometers that are balanced by construction.

Coil k has the moment mₖ = turns × area, its centre at zₖ, and a shape term qₖ: the mean of
z² − x² over it, which is l²/12 for a standing rectangle and −r²/4 for a circle. Order n needs
Σm = 0, then Σmz = 0, then Σm(z² + q) = 0. Given the centres and the pick-up, those equations fix
the other moments, and so the other coils' sizes.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from ...sim import Sensor, asymmetric_gradiometer
from ...sim.circuits import Strip
from ...sim.circuits.strips import standing_coils
from ...sim.support import checks
from ...sim.support.checks import Floats
from ..search import Integer, Parameters, Real, Space

Family = Literal["axial", "planar"]
FAMILIES: tuple[Family, ...] = ("axial", "planar")
_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The space that a gradiometer must fit, and what the workshop can wind. Metres.

    Parameters
    ----------
    width : the largest diameter, or strip width.
    length : from the lowest wire to the highest.
    max_coil_length : of a planar coil; by default, half of `length`.
    min_coil_size : the least diameter, width or coil length.
    min_gap : between neighbouring coils.
    asymmetric : let coils differ in size and spacing. Otherwise turns are binomial.
    """

    width: float
    length: float
    max_turns: int = 4
    max_coil_length: float | None = None
    min_coil_size: float = 0.0025
    min_gap: float = 0.001
    asymmetric: bool = True

    def __post_init__(self) -> None:
        for name in ("width", "length", "min_coil_size"):
            checks.positive(getattr(self, name), name)
        checks.positive(self.min_gap, "min_gap", zero=True)
        checks.whole(self.max_turns, "max_turns")
        if self.max_coil_length is not None:
            checks.positive(self.max_coil_length, "max_coil_length")

    def largest(self, family: Family) -> tuple[str, float]:
        """The key that bounds a coil's size, and its value."""
        if family == "axial":
            return "width", self.width
        return "max_coil_length", min(self.max_coil_length or self.length / 2, self.length)


@dataclass(frozen=True)
class Design:
    """A gradiometer along its axis, pick-up first. Metres.

    `turns` are signed, and `centres` measured from the pick-up's. `sizes` are the diameters of an
    axial design, or the coil lengths of a planar one whose common width is `width`.
    """

    family: Family
    turns: tuple[int, ...]
    centres: tuple[float, ...]
    sizes: tuple[float, ...]
    width: float

    @property
    def order(self) -> int:
        """The lowest order of field to which it responds."""
        return len(self.turns) - 1

    @property
    def edges(self) -> Floats:
        """(coils, 2): each coil's lowest and highest point, from the pick-up's lowest."""
        half = np.array(self.sizes) / 2 * (self.family == "planar")
        return np.asarray(half[0] + np.array(self.centres)[:, None] + np.outer(half, [-1, 1]))

    def strip(self) -> Strip:
        """A planar design as a strip, for thin-film layout."""
        return Strip(self.width, self.turns, tuple(self.edges.ravel()))

    def sensor(self) -> Sensor:
        """The design as a sensor whose +z points away from the source."""
        name = f"{self.family}-{self.order}"
        if self.family == "axial":
            return Sensor(asymmetric_gradiometer(self.centres, self.sizes, self.turns).turns, name)
        return Sensor(standing_coils(self.width, self.turns, self.centres, self.sizes), name)


def space_of(limits: Limits, family: Family, order: int) -> Space:
    """The free parameters of a family. The limits must leave room for a coil."""
    least, largest = limits.min_coil_size, limits.largest(family)[1]
    most = limits.max_turns // (1 if limits.asymmetric else math.comb(order, order // 2))
    space: dict[str, Real | Integer] = {
        "turns": Integer(1, max(most, 1)),
        "size": Real(least, largest),
        "length": Real(limits.length / 20, limits.length),
    }
    if family == "planar":
        space["width"] = Real(least, limits.width)
    if limits.asymmetric:
        space |= {f"baseline_ratio_{k}": Real(0.2, 5.0, log=True) for k in range(2, order + 1)}
        spare = Integer(0, min(3, limits.max_turns - 1))
        space |= {f"extra_turns_{k}": spare for k in range(1, order + 1)}
    return space


def textbook(limits: Limits, family: Family, order: int) -> list[Parameters]:
    """Evenly spaced designs that fill the space, with few, some and many turns."""
    space, largest = space_of(limits, family, order), limits.largest(family)[1]
    size = largest if family == "axial" else min(largest, limits.length / 2 ** (order + 1))
    values = {
        "size": max(size, limits.min_coil_size),
        "length": limits.length,
        "width": limits.width,
    }
    start = {key: values.get(key, 1.0 if "ratio" in key else 0) for key in space}
    most = max(1, limits.max_turns // math.comb(order, order // 2))
    return [start | {"turns": turns} for turns in sorted({1, (most + 1) // 2, most})]


def construct(
    limits: Limits, family: Family, order: int, parameters: Parameters
) -> tuple[Design | None, dict[str, float]]:
    """The balanced design that `parameters` describe, and its excess over each limit.

    Each compensating coil takes the fewest turns that fit, plus its `extra_turns`, unless
    `turns_<k>` fixes them. There is no design if the equations have no solution.
    """
    planar, (bound, largest) = family == "planar", limits.largest(family)
    first, size, length = (parameters[key] for key in ("turns", "size", "length"))
    steps = [0, 1, *(parameters.get(f"baseline_ratio_{k}", 1.0) for k in range(2, order + 1))]
    shares, power = np.cumsum(steps) / sum(steps), 1 if planar else 2
    signs, sizes, turns = (-1) ** np.arange(order + 1), np.full(order + 1, size), np.ones(order + 1)
    for attempt in range(200):
        span = length - planar * (sizes[0] + sizes[-1]) / 2
        if span <= 0:
            return None, {"length": 1 - span / length}
        shape = (sizes / span) ** 2 * (1 / 12 if planar else -1 / 16)
        rows = np.array([shares**0, shares, shares**2 + shape])[:order]
        # A planar coil's area goes as its size, and a circle's as its square.
        moments = (
            first * size**power * signs * np.append(1, np.linalg.solve(rows[:, 1:], -rows[:, 0]))
        )
        if moments.min() <= 0:
            break
        if attempt < 4:
            turns = _turns(limits, parameters, moments / largest**power)
        previous, sizes = sizes, (moments / turns) ** (1 / power)
        if abs(sizes - previous).max() <= 1e-14 * size:
            width = parameters["width"] if planar else float(sizes.max())
            counts = tuple((signs * turns).astype(int).tolist())
            design = Design(
                family, counts, tuple((span * shares).tolist()), tuple(sizes.tolist()), width
            )
            return design, _excess(limits, design, bound, largest)
    return None, {"length": 1.0}


def _turns(limits: Limits, parameters: Parameters, needed: Floats) -> Floats:
    order, first = len(needed) - 1, parameters["turns"]
    if not limits.asymmetric:
        return np.array([first * math.comb(order, k) for k in range(order + 1)])
    fewest = np.maximum(np.ceil(needed - _ROUNDING), 1)
    turns = [first]
    for k in range(1, order + 1):
        chosen = min(fewest[k] + parameters[f"extra_turns_{k}"], limits.max_turns)
        turns.append(parameters.get(f"turns_{k}", chosen))
    return np.array(turns)


def _excess(limits: Limits, design: Design, bound: str, largest: float) -> dict[str, float]:
    gaps = [above[0] - below[1] for below, above in pairwise(design.edges)]
    most = max(map(abs, design.turns))
    excess = {"max_turns": most / limits.max_turns - 1} if most > limits.max_turns else {}
    for k, size in enumerate(design.sizes[1:], 2):
        excess[f"{bound}, coil {k}"] = size / largest - 1
        excess[f"min_coil_size, coil {k}"] = 1 - size / limits.min_coil_size
    for k, gap in enumerate(gaps, 1):
        excess[f"min_gap, coils {k} and {k + 1}"] = (limits.min_gap - gap) / limits.length
    return {name: float(value) - _ROUNDING for name, value in excess.items()}
