"""Readings files."""

import numpy as np
import pandas as pd

from ..support.checks import within_limit
from ..support.errors import InputError
from ..support.storage import PathLike
from .tables import Table, read_table, write_table
from .units import unit_factor

COLUMNS = ["channel", "source", "current_a", "reading", "sigma"]


def _channel_unit(table: Table) -> str | None:
    """The SI unit of the readings if their header states volts or tesla; None if it does not."""
    for si in ("V", "T"):
        if table.has("reading", si) and unit_factor(table.unit("reading", si), si):
            return si
    if table.has("reading") and table.has("sigma") and table.unit("reading") != table.unit("sigma"):
        raise InputError(f"{table.path}: reading and sigma have different units. Give them one.")
    return None


def read_readings(path: PathLike) -> pd.DataFrame:
    """Read `channel, source, current_a, reading, sigma` from CSV, TSV or xlsx.

    Rows with an empty reading are left out. Readings whose header names a multiple of volts or
    tesla are converted to that unit; others are taken as written. An optional column
    `provenance` marks readings as "simulated" or "virtual", and is kept.
    """
    table = read_table(path, ("channel", "source", "current", "reading", "sigma"))
    within_limit(len(table), "readings", str(path))
    unit = _channel_unit(table)
    frame = pd.DataFrame(
        {
            "channel": table.text("channel"),
            "source": table.text("source"),
            "current_a": table.numbers("current", "A", np.nan),
            "reading": table.numbers("reading", unit, np.nan),
            "sigma": table.numbers("sigma", unit, np.nan),
        }
    ).dropna(subset="reading")
    if table.has("provenance"):
        frame["provenance"] = pd.Series(table.text("provenance", "measured"))
    # A dead channel can read exactly zero with no scatter; the fit names it.
    silent = (frame["sigma"] == 0) & (frame["reading"] == 0)
    for bad, message in (
        (~(frame["sigma"] > 0) & ~silent, "sigma must be positive. Give the reading's s.d."),
        (
            ~(frame["current_a"].abs() > 0),
            "the current is empty or zero. Give it, or drop the row.",
        ),
    ):
        if bad.any():
            raise table.error(frame.index[bad].tolist()[0], message)
    if frame.empty:
        raise InputError(f"{path}: every reading is empty. Fill in the column 'reading'.")
    return frame.reset_index(drop=True)


def write_readings(path: PathLike, readings: pd.DataFrame) -> None:
    """Write readings as CSV, with any further columns after the five that are required."""
    write_table(path, readings[COLUMNS + [name for name in readings if name not in COLUMNS]])
