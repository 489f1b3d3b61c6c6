"""Kind `grid`: the wire grid that calibrates an array best, or most cheaply."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ...optimise.grids import (
    Grid,
    GridChoice,
    GridEffort,
    GridLimits,
    GridProblem,
    best_grid,
    fewest_wires,
    loosest_tolerance,
)
from ...optimise.grids.layout import ClosedReturn
from ...optimise.grids.problem import ERRORS
from ...sim import InputError, write_array, write_rig
from ...sim.calibration import Accuracy, Simulation
from ...sim.calibration.conditions import Method
from ...sim.storage import atomic_path
from ..apparatus import AdcSpec, ArraySpec, ScatterSpec
from ..jobs import Context, Metric, Outcome
from ..reporting import Report
from ..reporting.calibration import accuracy_table, describe_accuracy
from ..reporting.calibration_plots import ERROR_LABELS, ERROR_SCALES
from ..reporting.grid_plots import draw_grid, draw_steps, draw_trade_offs
from ..reporting.search import draw_progress
from ..schema import (
    AngleSd,
    Count,
    Current,
    FluxDensity,
    Fraction,
    Length,
    LengthSd,
    Section,
    Study,
    Trials,
    default,
)


class LimitsSpec(Section):
    """The keys of `GridLimits`, whose defaults hold for any left out."""

    min_standoff: Length | None = None
    max_standoff: Length | None = None
    max_size: Length | None = None
    min_spacing: Length | None = None
    min_return_distance: Length | None = None
    max_return_distance: Length | None = None
    return_paths: tuple[ClosedReturn, ...] | None = None
    uniform: bool | None = None
    max_current: Current | None = None


class TargetSpec(Section):
    """RMS errors not to exceed."""

    position: Length | None = None
    orientation: AngleSd | None = None
    gain: Fraction | None = None

    def build(self) -> dict[str, float]:
        """In the units of `Accuracy`."""
        given = self.model_dump(exclude_none=True)
        return {
            key: float(np.degrees(v)) if key == "orientation" else v for key, v in given.items()
        }


class ReferenceSpec(Section):
    """The even grid to beat. What is left out is as Barnes had it, within the limits."""

    spacing: Length = default("1 cm")
    length: Length | None = None
    standoff: Length | None = None
    return_path: ClosedReturn | None = None
    return_distance: Length | None = None

    def build(self, problem: GridProblem, wires: int) -> Grid:
        """The grid with `wires` wires in all."""
        given = self.model_dump(exclude={"spacing"}, exclude_none=True)
        return replace(problem.plain_grid(wires, spacing=self.spacing), **given)


class GridStudy(Study):
    """The keys are described in grid.toml."""

    extendable = ("trials",)

    array: ArraySpec
    goal: Literal["best", "fewest-wires", "loosest-tolerance"] = "best"
    minimise: Literal["position", "orientation", "gain"] = "position"
    wires: Annotated[int, Field(ge=8, strict=True)] = 40
    noise: FluxDensity
    method: Method = "joint"
    sideways_sd: LengthSd
    height_sd: LengthSd = default(0)
    current_sd: Fraction = default(0)
    max_placement_sd: Length = default("2 mm")
    adc: AdcSpec
    scatter: ScatterSpec = default({})
    limits: LimitsSpec = default({})
    target: TargetSpec = default({})
    reference: ReferenceSpec = default({})
    trials: Count = 64
    polish: Annotated[int, Field(ge=0, le=100_000, strict=True)] = 100
    confirmation_trials: Trials = 200
    sampler: Literal["tpe", "random"] = "tpe"

    def problem(self) -> GridProblem:
        """The problem that these keys state, for the array's signal channels."""
        array = self.array.build()
        signal = [k for k, role in enumerate(array.roles) if role == "signal"]
        if not signal:
            raise InputError("The array has reference channels only. Give some the role 'signal'.")
        parts = {
            "array": array.select(signal),
            "adc": self.adc.build(),
            "scatter": self.scatter.build(),
            "limits": GridLimits(**self.limits.model_dump(exclude_none=True)),
            "targets": self.target.build(),
        }
        return GridProblem(**self.model_dump(include=set(GridProblem.__annotations__)) | parts)

    def run(self, context: Context) -> Outcome:
        """Search, confirm, and compare with the even grid."""
        effort = GridEffort(
            **self.model_dump(include=set(GridEffort.__annotations__)),
            folder=context.out,
            overwrite=context.overwrite,
            execution=context.execution,
        )
        if self.goal == "loosest-tolerance":
            choice = loosest_tolerance(
                self.problem(), self.wires, effort, most=self.max_placement_sd
            )
        else:
            choice = (best_grid if self.goal == "best" else fewest_wires)(
                self.problem(), self.wires, effort
            )
        problem, grid = choice.problem, choice.grid
        report = Report("Calibration grid", self._answer(choice), "simulated")
        self._warn(report, choice)
        report.figure(
            partial(draw_grid, problem, grid), "rig.svg, in millimetres. rig.csv has every corner."
        )
        results = _figures(problem, grid, choice.predicted, choice.simulation)
        results |= {"confirmed": choice.confirmed, "resumed_trials": choice.search.resumed}
        tables = {"trials": choice.search.table(), "wires": _wires(problem, grid)}
        marked = {"chosen": choice.predicted}
        report.heading("Accuracy")
        rows = _rows("Chosen grid", choice.predicted, choice.simulation)
        reference = self.reference.build(problem, grid.wires)
        if (expected := problem.usable(reference)) is None:
            report.warn("The even reference grid cannot calibrate this array at all.")
            report.table(accuracy_table(rows))
        else:
            marked["even reference"] = expected
            results |= self._compare(report, choice, reference, expected, rows, context)
            tables["freedoms"] = results["freedoms"]
        self._add_search(report, choice, marked)
        files = {
            "rig.csv": partial(write_rig, rig=problem.rig(grid)),
            "rig.svg": partial(_write_drawing, problem, grid),
            "used/array.csv": partial(write_array, array=problem.array),
        }
        return Outcome(report, results, tables, dict(files), self._metrics(choice))

    def _answer(self, choice: GridChoice) -> str:
        grid, problem = choice.grid, choice.problem
        lead = {
            "best": "",
            "fewest-wires": f"The fewest wires found to meet the target are {grid.wires}. ",
            "loosest-tolerance": f"Corners may be misplaced by {1e3 * _placement(choice):g} mm (s.d.). ",
        }[self.goal]
        return (
            f"{lead}{grid.x_wires} + {grid.y_wires} wires, {1e3 * grid.standoff:g} mm under the array "
            f"and driven at {1e3 * problem.current(grid):.3g} mA, give "
            f"{describe_accuracy(choice.simulation.accuracy)} by Monte Carlo."
        )

    def _warn(self, report: Report, choice: GridChoice) -> None:
        simulation = choice.simulation
        if simulation.failed_trials:
            report.warn(
                f"{simulation.failed_trials} of {simulation.trials} simulated calibrations did not "
                "converge, and are left out of the errors. Raise min_standoff, or add wires."
            )
        if simulation.clipped_trials:
            report.warn(
                f"The ADC clipped in {simulation.clipped_trials} trials. Lower max_current."
            )
        for name, ratio in choice.problem.shortfalls(simulation.accuracy).items():
            if ratio > 1:
                report.tone = "bad"
                report.warn(f"Monte Carlo misses the {name} target by {ratio - 1:.1%}.")
        if simulation.estimates["position_rms_m"].low > 1.15 * choice.predicted[0]:
            report.warn(
                "Errors are not linear in the faults here. Trust Monte Carlo, not the prediction."
            )
        if self.goal == "loosest-tolerance" and _placement(choice) == self.max_placement_sd:
            report.warn("The target is met even at max_placement_sd. Raise that to find the limit.")

    def _compare(
        self,
        report: Report,
        choice: GridChoice,
        reference: Grid,
        expected: Accuracy,
        rows: dict[str, Accuracy],
        context: Context,
    ) -> dict[str, Any]:
        problem, k = choice.problem, ERRORS.index(self.minimise)
        simulation = problem.simulated(
            reference, trials=self.confirmation_trials, seed=self.seed, execution=context.execution
        )
        gains = {
            "predicted": 1 - choice.predicted[k] / expected[k],
            "simulated": 1 - choice.simulation.accuracy[k] / simulation.accuracy[k],
        }
        spacing = 1e3 * reference.x_span / (reference.x_wires - 1)
        name = f"{reference.x_wires} + {reference.y_wires} wires at {spacing:.3g} mm"
        report.answer += (
            f" That is {abs(gains['simulated']):.0%} {'less' if gains['simulated'] >= 0 else 'more'} "
            f"{self.minimise} error than {name} give."
        )
        report.table(
            accuracy_table(rows | _rows("Reference", expected, simulation)),
            f"The reference is {name}, {1e3 * reference.standoff:g} mm under the array. It has the "
            "same tolerances and fit, and is also driven as hard as the ADC allows "
            f"({1e3 * problem.current(reference):.3g} mA).",
        )
        freedoms = problem.contributions(reference, choice.grid)
        shown = {
            "Freedom": freedoms["freedom"],
            "Given to the reference alone (%)": 100 * (freedoms["alone"] / expected[k] - 1),
            "Taken from the chosen grid (%)": 100 * (freedoms["without"] / choice.predicted[k] - 1),
        }
        report.heading("What each freedom contributes")
        report.table(
            pd.DataFrame(shown).round(1),
            f"The change in predicted {self.minimise} error when one grid takes the other's value, "
            "with its current set anew. Freedoms interact, so these do not add up.",
        )
        key = Accuracy._fields[k]
        return {
            "reference": _figures(problem, reference, expected, simulation),
            "improvement": gains,
            "freedoms": freedoms.rename(
                columns={each: f"{each}_{key}" for each in ("alone", "without")}
            ),
        }

    def _add_search(self, report: Report, choice: GridChoice, marked: dict[str, Any]) -> None:
        report.heading("Trade-offs and the search")
        if self.goal == "fewest-wires":
            draw = partial(draw_steps, choice.steps, choice.grid.wires, "Wires", 1)
            report.figure(draw, "The best grid found for each number of wires tried.")
        if self.goal == "loosest-tolerance":
            draw = partial(draw_steps, choice.steps, _placement(choice), "Placement s.d. (mm)", 1e3)
            report.figure(draw, "The chosen grid, built to each tolerance.")
        table = choice.search.table()
        report.figure(
            partial(draw_trade_offs, table[table["feasible"]], marked),
            "Predicted errors of the feasible trials. To hold one down, give it a [target].",
        )
        k = ERRORS.index(self.minimise)
        axis = (
            (ERROR_LABELS[k], ERROR_SCALES[k])
            if self.goal == "best"
            else ("Worst error / target", 1)
        )
        report.figure(
            partial(draw_progress, choice.search, *axis),
            "Feasible trials, the best so far, and the result of polishing (star). To go on, raise "
            "trials and run the same command.",
        )

    def _metrics(self, choice: GridChoice) -> tuple[Metric, ...]:
        found = choice.simulation.estimates
        errors = [
            Metric(
                key,
                ERROR_LABELS[k],
                found[key].value,
                ERROR_SCALES[k],
                found[key][1:],
                choice.predicted[k],
            )
            for k, key in enumerate(Accuracy._fields)
        ]
        lead = {
            "best": [],
            "fewest-wires": [Metric("wires", "Wires", choice.grid.wires)],
            "loosest-tolerance": [
                Metric("placement_sd_m", "Placement s.d. (mm)", _placement(choice), 1e3)
            ],
        }
        return (*lead[self.goal], *errors)


def _placement(choice: GridChoice) -> float:
    return max(choice.problem.sideways_sd, choice.problem.height_sd)


def _rows(name: str, predicted: Accuracy, simulation: Simulation) -> dict[str, Accuracy]:
    estimates = [simulation.estimates[key] for key in Accuracy._fields]
    return {
        f"{name}: predicted": predicted,
        f"{name}: Monte Carlo": simulation.accuracy,
        f"{name}: its 95% interval, ±": Accuracy(*((e.high - e.low) / 2 for e in estimates)),
    }


def _figures(
    problem: GridProblem, grid: Grid, predicted: Accuracy, simulation: Simulation
) -> dict[str, Any]:
    dimensions = asdict(grid)
    lengths = ("x_span", "y_span", "length", "return_distance", "standoff")
    return {
        "grid": {key: dimensions[key] for key in ("x_wires", "y_wires", "grading", "return_path")}
        | {f"{key}_m": dimensions[key] for key in lengths}
        | dict(zip(("x_offsets_m", "y_offsets_m"), grid.offsets, strict=True))
        | {
            "wires": grid.wires,
            "angle_deg": np.degrees(grid.angle),
            "current_a": problem.current(grid),
            "sideways_sd_m": problem.sideways_sd,
            "height_sd_m": problem.height_sd,
        },
        "predicted": predicted._asdict(),
        "simulated": simulation.accuracy._asdict(),
        "intervals": {key: simulation.estimates[key][1:] for key in Accuracy._fields},
        "failed_trials": simulation.failed_trials,
        "clipped_trials": simulation.clipped_trials,
    }


def _wires(problem: GridProblem, grid: Grid) -> pd.DataFrame:
    offsets = (1e3 * np.concatenate(grid.offsets)).round(1)
    return pd.DataFrame({"source": problem.rig(grid).names, "offset_mm": offsets})


def _write_drawing(problem: GridProblem, grid: Grid, path: Path) -> None:
    with atomic_path(path) as draft:
        draw_grid(problem, grid).savefig(draft, format="svg", metadata={"Date": None})


STUDY = GridStudy
