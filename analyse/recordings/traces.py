"""Recordings as tables: a column for each channel, and optionally for time and epoch."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...sim.files.tables import Table, read_table, write_table
from ...sim.files.units import unit_factor
from ...sim.support.checks import Floats, Ints
from ...sim.support.errors import InputError
from .channels import Found
from .recording import Recording, role_by_name, si_unit

_TIME = re.compile(r"#?\s*(time|times|t)(?:[\s_/]+([a-zµμ]*s|sec\w*))?", re.IGNORECASE)
_SECONDS = re.compile(r"[muµμ]?s|m?sec\w*")
_EPOCH = re.compile(r"#?\s*(epoch|trial)", re.IGNORECASE)
_SUFFIXED = re.compile(r"(.+?)[\s_]+([fpnuµμm]?[TV](?:/[cm]?m)?)", re.IGNORECASE)


class Columns(NamedTuple):
    """A table, its channels' columns, and the row (epochs, samples) of each sample."""

    table: Table
    channels: list[int]
    rows: Ints


def _name_and_unit(table: Table, column: int) -> tuple[str, str]:
    name, unit = table.label(column), table.unit(column)
    suffixed = None if unit else _SUFFIXED.fullmatch(name)
    # A bare "_t" or "_v" is as likely to be part of a name.
    if suffixed and suffixed[2] not in "tv" and si_unit(suffixed[2]):
        return suffixed[1], suffixed[2]
    return name, unit


def _epoch_rows(table: Table, column: int | None) -> Ints:
    if column is None:
        return np.arange(len(table))[None]
    codes, labels = pd.factorize(np.array(table.text(column)))
    counts = np.bincount(codes)
    if (odd := np.flatnonzero(counts != counts[0])).size:
        raise InputError(
            f"{table.path}: epoch {labels[odd[0]]} has {counts[odd[0]]} rows and epoch "
            f"{labels[0]} has {counts[0]}. Give every epoch the same samples."
        )
    return np.argsort(codes, kind="stable").reshape(len(counts), -1)


def _is_time(table: Table, column: int) -> bool:
    """By its name or, as in "Elapsed (ms)", by its unit."""
    return bool(_TIME.fullmatch(table.label(column)) or _SECONDS.fullmatch(table.unit(column)))


def _times(table: Table, column: int) -> Floats:
    named, unit = _TIME.fullmatch(table.label(column)), table.unit(column)
    if named and not unit:
        return table.numbers(named[1].casefold(), "s")
    if named and named[2] and unit_factor(named[2], "s") != unit_factor(unit, "s"):
        raise InputError(f"{table.path}: column '{named[0]}' has the unit '{unit}' too. Keep one.")
    return table.numbers(column, "s")


def _clock(table: Table, column: int, rows: Ints) -> tuple[float, float]:
    """The sampling rate and the first time."""
    times = _times(table, column)[rows]
    if times.shape[1] < 2 or times[0, -1] <= times[0, 0]:
        raise InputError(f"{table.path}: time does not rise. Give at least two rows, in order.")
    step = (times[0, -1] - times[0, 0]) / (times.shape[1] - 1)
    # Times may be rounded in the file, but a missing or repeated row is a whole step out.
    uneven = np.argwhere(abs(np.diff(times) - step) > 0.6 * step)
    drifting = np.argwhere(abs(times - times[:, :1] - step * np.arange(times.shape[1])) > step)
    for epoch, sample in (*(uneven[:1] + np.array([0, 1])), *drifting[:1]):
        raise table.error(
            int(rows[epoch, sample]),
            f"time does not advance in even steps of {step:.6g} s. Fill the gap or resample; if "
            "the rows are epochs, add a column 'epoch'.",
        )
    return float(f"{1 / step:.10g}"), float(times[0, 0])


def _is_text(table: Table, column: int, name: str) -> bool:
    """Whether a column holds remarks rather than a channel."""
    filled = [cell for cell in table.text(column, "") if cell]
    worded = (bool(re.match(r"(?!nan|inf)[^\W\d]", cell, re.IGNORECASE)) for cell in filled)
    return bool(filled) and (any(worded) if role_by_name(name) == "other" else all(worded))


def read_traces(path: Path) -> Found:
    """The channels of a CSV, TSV or xlsx file."""
    table = read_table(path)
    labels = [table.label(k) for k in range(len(table.headers))]
    if all(re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", each, re.I) for each in labels) and any(
        not each.isdecimal() for each in labels
    ):
        raise InputError(f"{path}: the first row is numbers. Add a header that names the channels.")
    clocks = [k for k in range(len(labels)) if _is_time(table, k)]
    clocks.sort(key=lambda k: not _TIME.fullmatch(labels[k]))
    epoch = next((k for k, label in enumerate(labels) if _EPOCH.fullmatch(label)), None)
    rows = _epoch_rows(table, epoch)
    rate, start = _clock(table, clocks[0], rows) if clocks else (None, 0.0)
    channels = [
        k
        for k, label in enumerate(labels)
        if label and k not in clocks and k != epoch and not _is_text(table, k, label)
    ]
    if not channels:
        raise InputError(f"{path}: there is no column of numbers. Give one for each channel.")
    names, units = zip(*(_name_and_unit(table, k) for k in channels), strict=True)
    data = np.stack([table.numbers(k, None, np.nan)[rows] for k in channels], axis=1)
    original = Columns(table, channels, rows)
    form: Any = "continuous" if epoch is None else "epochs"
    return Found(data, rate, list(names), list(units), form, start, original=original)


def write_traces(path: Path, recording: Recording, values: Floats) -> None:
    """Write CSV. `values` are the data in the units of the table read, or else in SI."""
    original = getattr(recording.layout, "original", None)
    if not isinstance(original, Columns):
        epochs, _, samples = values.shape
        named = zip(recording.names, recording.units, strict=True)
        headers = [f"{name} ({unit})" if unit else name for name, unit in named]
        frame = pd.DataFrame(recording.data.swapaxes(1, 2).reshape(epochs * samples, -1))
        frame.columns = pd.Index(headers)
        frame.insert(0, "time_s", np.tile(recording.times, epochs))
        if recording.form == "epochs":
            frame.insert(0, "epoch", np.repeat(np.arange(1, epochs + 1), samples))
        write_table(path, frame)
        return
    table, channels, rows = original
    columns: dict[int, Any] = {}
    for k in range(len(table.headers)):
        if k in channels:
            columns[k] = np.empty(len(table))
            columns[k][rows] = values[:, channels.index(k)]
            # Counts and trigger codes stay whole numbers.
            if np.all((abs(columns[k]) < 2**53) & (columns[k] == np.round(columns[k]))):
                columns[k] = columns[k].astype(np.int64)
        else:
            columns[k] = _as_written(table, k)
    frame = pd.DataFrame(columns)
    frame.columns = pd.Index(
        [
            f"{header} ({below})" if below and not header.endswith((")", "]")) else header
            for header, below in zip(table.headers, table.row_units, strict=True)
        ]
    )
    write_table(path, frame)


def _as_written(table: Table, column: int) -> Any:
    """Times as numbers, since a decimal comma or a minus sign would turn them to text."""
    if _is_time(table, column):
        return table.numbers(column, None, np.nan)
    return table.text(column, "")
