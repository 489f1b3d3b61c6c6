"""The [sweep] table: run any study over a grid of values, and draw its figures against them."""

import copy
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..sim import InputError
from ..sim.checks import within_limit
from ..sim.files.units import parse_quantity, unit_factor
from .jobs import Context, Metric, Outcome
from .reporting import Report
from .reporting.curves import Curve, draw_curves
from .schema import Study

_SI_UNITS = ("", "rad", "m", "A", "T", "s", "Hz", "H", "V", "A*m", "T/Hz^0.5", "A/Hz^0.5")


@dataclass(frozen=True)
class Point:
    """The swept keys' values as written, and the whole study file with them in place."""

    values: dict[str, Any]
    content: dict[str, Any]


def _unit_of(value: object) -> str:
    return re.sub(r"^[-+\d.]+(e[-+]?\d+)?\s*", "", str(value).strip(), flags=re.IGNORECASE)


def _magnitudes(values: Sequence[Any]) -> tuple[list[float], str]:
    """Quantities as numbers in the unit of the first that has one. Raises for other values."""
    unit = next(filter(None, map(_unit_of, values)), "")
    si = next((each for each in _SI_UNITS if unit_factor(unit, each)), unit)
    return [parse_quantity(value, si) / (unit_factor(unit, si) or 1) for value in values], unit


def _range(given: dict[str, Any]) -> list[Any]:
    if not {"from", "to", "points"} <= set(given) <= {"from", "to", "points", "log"}:
        raise InputError("a range has the keys from, to, points and, optionally, log")
    if not isinstance(given["points"], int) or given["points"] < 2:
        raise InputError("points must be a whole number of at least 2")
    within_limit(given["points"], "sweep points")
    ends, unit = _magnitudes([given["from"], given["to"]])
    if given.get("log") and min(ends) <= 0:
        raise InputError("a logarithmic range needs positive ends")
    numbers = (np.geomspace if given.get("log") else np.linspace)(ends[0], ends[1], given["points"])
    if isinstance(given["from"], int) and isinstance(given["to"], int) and ends[0] >= 1:
        return list(dict.fromkeys(round(number) for number in numbers.tolist()))
    return [f"{number:.6g} {unit}" if unit else float(f"{number:.6g}") for number in numbers]


def _axes(table: Any, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    if isinstance(table, list) and table and prefix:
        yield prefix, table
    elif not isinstance(table, dict) or not table:
        raise InputError(f"give {prefix or 'a key'} a list of values, or {{from, to, points}}")
    elif prefix and {"from", "to"} & set(table):
        yield prefix, _range(table)
    else:
        for key, value in table.items():
            yield from _axes(value, f"{prefix}.{key}" if prefix else key)


def _put(content: dict[str, Any], dotted: str, value: Any) -> None:
    *parents, leaf = dotted.split(".")
    for key in parents:
        inner = content.setdefault(key, {})
        content[key] = content = inner if isinstance(inner, dict) else {"name": inner}
    content[leaf] = value


def expand_sweep(content: dict[str, Any], sweep: Any, path: Path) -> list[Point]:
    """Every combination of the swept values, with the first key varying fastest."""
    try:
        axes = dict(_axes(sweep))
        within_limit(math.prod(map(len, axes.values())), "sweep points")
    except InputError as error:
        raise InputError(f"{path}, table [sweep]: {str(error).rstrip('.')}.") from error
    points = []
    for combination in itertools.product(*reversed(axes.values())):
        point = Point(dict(zip(axes, reversed(combination), strict=True)), copy.deepcopy(content))
        for key, value in point.values.items():
            _put(point.content, key, value)
        points.append(point)
    return points


def _describe(values: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def run_sweep(points: list[Point], studies: list[Study], context: Context) -> Outcome:
    """Run each point on the same seed. A point that is refused is reported, and the rest go on."""
    done: list[tuple[Point, Outcome]] = []
    refused: list[dict[str, Any]] = []
    for number, (point, study) in enumerate(zip(points, studies, strict=True)):
        context.execution.report("Sweep", number, len(points))
        try:
            outcome = study.run(replace(context, out=context.out / f"point-{number + 1}"))
        except InputError as error:
            refused.append({"values": point.values, "reason": str(error)})
        else:
            page = outcome.report
            summary = Report(page.title, page.answer, page.provenance, warnings=page.warnings)
            done.append((point, Outcome(summary, outcome.results, metrics=outcome.metrics)))
    if not done:
        raise InputError(refused[0]["reason"])

    first = done[0][1]
    report = Report(f"{first.report.title}: sweep", _answer(done), first.report.provenance)
    for entry in refused:
        report.warn(f"No result at {_describe(entry['values'])}: {entry['reason']}")
    if first.metrics:
        report.figure(
            partial(_draw, done),
            "Markers are this study's figures, with 95% intervals where it has them. Solid lines "
            "without markers are closed-form predictions.",
        )
    report.table(pd.DataFrame(p.values | _cells(o.metrics, shown=True) for p, o in done))
    notes = [(_describe(p.values), text) for p, o in done for text in o.report.warnings]
    if notes:
        report.table(pd.DataFrame(notes, columns=["point", "note"]), "Notes from single points.")
    results = [{"values": point.values} | outcome.results for point, outcome in done]
    table = pd.DataFrame(point.values | _cells(outcome.metrics) for point, outcome in done)
    return Outcome(report, {"sweep": results, "refused_points": refused}, {"sweep": table})


def _answer(done: list[tuple[Point, Outcome]]) -> str:
    swept = f"{len(done)} points over {' and '.join(done[0][0].values)}."
    leading = [(o.metrics[0], p) for p, o in done if o.metrics and o.metrics[0].value is not None]
    if not leading:
        return swept
    leading.sort(key=lambda pair: pair[0].value or 0.0)
    low, high = (
        f"{(metric.value or 0.0) * metric.scale:.3g} at {_describe(point.values)}"
        for metric, point in (leading[0], leading[-1])
    )
    return f"{swept} {leading[0][0].label} is least, {low}, and greatest, {high}."


def _cells(metrics: Sequence[Metric], shown: bool = False) -> dict[str, float | None]:
    cells: dict[str, float | None] = {}
    for metric in metrics:
        name, scale = (metric.label, metric.scale) if shown else (metric.key, 1.0)
        cells[name] = None if metric.value is None else metric.value * scale
        if metric.interval is not None and not shown:
            cells[f"{name}_low"], cells[f"{name}_high"] = metric.interval
        if metric.predicted is not None:
            cells[f"{name}, predicted" if shown else f"{name}_predicted"] = metric.predicted * scale
    return cells


def _draw(done: list[tuple[Point, Outcome]]) -> Any:
    across, *others = done[0][0].values
    written = [point.values[across] for point, _ in done]
    xs: Sequence[Any]
    try:
        xs, unit = _magnitudes(written)
    except InputError:
        xs, unit = [str(value) for value in written], ""
    curves: dict[str, Curve] = {}
    for x, (point, outcome) in zip(xs, done, strict=True):
        label = _describe({key: point.values[key] for key in others})
        curves.setdefault(label, Curve(label, [], []))
        curves[label].xs.append(x)
        curves[label].points.append(outcome.metrics)
    return draw_curves(list(curves.values()), f"{across} ({unit})" if unit else across)
