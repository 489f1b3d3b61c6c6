"""Singh's design problem: three coplanar coils that point at a dipole, balanced to second order."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ...sim import InputError
from ...sim.circuits import Squid, Strip, Wire, rectangle_inductance
from ...sim.sources import MU0_OVER_4PI
from ...sim.support import checks
from ...sim.support.checks import Floats, Ints

MAX_TURNS = 40
SIGNS = np.array([1, -1, 1])
PlanarObjective = Literal["dipole", "gradient"]


@dataclass(frozen=True, kw_only=True)
class PlanarProblem:
    """The space, the SQUID and the source. Lengths are in metres.

    Parameters
    ----------
    width, length : of the strip; every coil has the full width.
    step : edges lie on multiples of it in an exhaustive search. It is also the shortest coil.
    depth : of a free current dipole below the strip's near edge, lying along its width.
    min_gap : between neighbouring coils.
    minimise : the "dipole" or the "gradient" sensitivity.
    thesis_rules : also keep the pick-up to two steps or more, and gaps to `max_coil_length`, as the
        thesis's program evidently did.
    """

    width: float
    length: float
    max_coil_length: float
    max_turns: int
    step: float
    depth: float
    squid: Squid
    wire: Wire = Wire()  # noqa: RUF009  (frozen)
    min_gap: float = 0.0
    minimise: PlanarObjective = "dipole"
    thesis_rules: bool = False

    def __post_init__(self) -> None:
        for name in ("width", "length", "max_coil_length", "step", "depth"):
            checks.positive(getattr(self, name), name)
        checks.positive(self.min_gap, "min_gap", zero=True)
        checks.one_of(self.minimise, ("dipole", "gradient"), "figure to minimise")
        if checks.whole(self.max_turns, "max_turns") > MAX_TURNS:
            raise InputError(f"max_turns of {self.max_turns} is past the limit of {MAX_TURNS}.")
        if self.wire.coupling:
            raise InputError("This search ignores coupling between coils. Use design_gradiometer.")
        if min(self.step, self.width) < self.wire.least_size:
            raise InputError("step and width must be at least twice the wire's diameter.")

    def figures(self, turns: Ints, edges: Floats) -> tuple[Floats, Floats, Floats]:
        """Inductance, dipole sensitivity and gradient sensitivity, each (...,).

        `turns` (..., 3) are unsigned, and `edges` (..., 6) run from the strip's near edge.
        """
        near, far = edges[..., ::2], edges[..., 1::2]
        one = rectangle_inductance(self.width, far - near, self.wire)
        coils = (turns ** (2 - self.wire.tightness) * one).sum(axis=-1)
        noise = self.squid.current_noise * (self.squid.input_inductance + coils)
        beyond = np.arcsinh(self.width / 2 / (self.depth + edges))
        signal = 2 * MU0_OVER_4PI * (turns * (beyond[..., ::2] - beyond[..., 1::2])) @ SIGNS
        bend = self.width / 6 * (turns * (far**3 - near**3)) @ SIGNS
        return coils, noise / abs(signal), noise / abs(bend)

    def cost(self, turns: Ints, edges: Floats) -> Floats:
        """The sensitivity that is minimised."""
        return self.figures(turns, edges)[1 if self.minimise == "dipole" else 2]


@dataclass(frozen=True, eq=False)
class PlanarSearch:
    """The balanced designs that a search found: unsigned `turns` (n, 3) and `edges` (n, 6), m."""

    problem: PlanarProblem
    turns: Ints
    edges: Floats
    costs: Floats

    def __len__(self) -> int:
        return len(self.turns)

    @property
    def winner(self) -> int:
        """The row of the best design; of those equal to rounding, the first."""
        return int(np.argmax(self.costs <= self.costs.min() * (1 + 1e-12)))

    def strip(self, row: int) -> Strip:
        """The design in `row`."""
        turns = tuple((SIGNS * self.turns[row]).tolist())
        return Strip(self.problem.width, turns, tuple(self.edges[row].round(15)))

    @property
    def best(self) -> Strip:
        """The best design."""
        return self.strip(self.winner)

    def table(self, rows: Ints | None = None) -> pd.DataFrame:
        """The designs in `rows`, or all, with their figures. `index` counts from 1."""
        rows = np.arange(len(self)) if rows is None else rows
        turns, edges = self.turns[rows], self.edges[rows]
        names = ("inductance_h", "dipole_sensitivity_am", "gradient_sensitivity_t_per_m2")
        return pd.DataFrame(
            {"index": rows + 1}
            | {f"turns_{k + 1}": SIGNS[k] * turns[:, k] for k in range(3)}
            | {f"edge_{k}_m": edges[:, k].round(15) for k in range(6)}
            | dict(zip(names, self.problem.figures(turns, edges), strict=True))
        )
