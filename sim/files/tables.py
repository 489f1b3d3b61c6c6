"""The table reader and writer behind every array, rig, readings and trace file."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ..support.checks import Floats
from ..support.errors import InputError, InputWarning, abridge
from ..support.storage import PathLike, write_text
from .cells import Grid, read_grids
from .units import unit_factor

_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]", re.DOTALL)
_NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+−]?\d+)?\s*%?")
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+")
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|[-%°]?|units?:?|[^\d\s]{1,7}\^?[23]?", re.IGNORECASE)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—"}
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_MAX_TITLE_ROWS = 100


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().lstrip("#").strip()).casefold()


def _name_and_unit(header: str) -> tuple[str, str]:
    match = _BRACKETED.fullmatch(header)
    return (match[1], match[2].strip()) if match else (header, "")


def _suffix(header: str, name: str) -> str | None:
    """The unit that `header` gives the column `name` ("" if none); None if it is another."""
    stem, unit = _name_and_unit(header.lstrip("# "))
    if _key(stem) == name:
        return unit
    parts = re.fullmatch(r"(.*?)(?:[\s_]+|\s*/\s*)([^\s_/]+)", stem)
    return parts[2] if parts and not unit and _key(parts[1]) == name else None


@dataclass(frozen=True)
class Table:
    """Text cells under a header. Columns are asked for by name, in lower case and without unit."""

    path: Path
    headers: list[str]
    row_units: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    def __len__(self) -> int:
        return len(self.rows)

    def error(self, row: int, message: str) -> InputError:
        """An error that names the file and the line of data row `row`."""
        place = "line" if self.delimiter else "row"
        return InputError(f"{self.path}, {place} {self.lines[row]}: {message}")

    def _find(self, name: str, si: str | None) -> int | None:
        suffixes = {k: _suffix(header, name) for k, header in enumerate(self.headers)}
        named = {k: unit for k, unit in suffixes.items() if unit is not None}
        # "gain_sd" is not the column "gain" in the unit "sd".
        found = [
            k
            for k, unit in named.items()
            if _key(_name_and_unit(self.headers[k])[0]) == name
            or (si is not None and unit_factor(unit, si) is not None)
        ]
        if not found and si:
            found = [k for k, unit in named.items() if unit.casefold() != "sd"]
        if len(found) > 1:
            both = " and ".join(f"'{self.headers[k]}'" for k in found)
            raise InputError(f"{self.path}: columns {both} both give {name}. Remove one.")
        return found[0] if found else None

    def _index(self, column: str | int, si: str | None) -> int:
        index = column if isinstance(column, int) else self._find(column, si)
        if index is None:
            wanted = f"{column}_{si.casefold()}" if si else column
            raise InputError(
                f"{self.path}: there is no column '{wanted}'. Add it; the columns are "
                f"{abridge(self.headers, 20)}."
            )
        return index

    def has(self, name: str, si: str | None = None) -> bool:
        """Whether the column exists. With `si`, its name may end in such a unit."""
        return self._find(name, si) is not None

    def _absent(self, name: str, si: str | None) -> bool:
        """Whether an optional column is missing, with a warning if it only seems misspelt."""
        if self.has(name, si):
            return False
        stems = {_key(_name_and_unit(header)[0]): header for header in self.headers}
        wanted = f"{name}_{si.casefold()}" if si else name
        for near in get_close_matches(wanted, stems, n=1, cutoff=0.85):
            message = f"{self.path}: column '{stems[near]}' is ignored. Did you mean '{wanted}'?"
            warnings.warn(message, InputWarning, stacklevel=3)
        return True

    def label(self, index: int) -> str:
        """The header of a column, less any unit in brackets."""
        return _restore(_name_and_unit(self.headers[index])[0])

    def unit(self, column: str | int, si: str | None = None) -> str:
        """The unit that the header or the row under it states for a column; "" if none."""
        index = self._index(column, si)
        header, below = self.headers[index], self.row_units[index]
        stated = _name_and_unit(header)[1] if isinstance(column, int) else _suffix(header, column)
        if stated and below and si and unit_factor(stated, si) != unit_factor(below, si):
            raise InputError(
                f"{self.path}: column '{header}' has the unit '{below}' under it. Keep one unit."
            )
        return stated or below

    def text(self, column: str | int, default: str | None = None) -> list[str]:
        """A column as text. Without a `default`, the column and each cell must be present."""
        if default is not None and isinstance(column, str) and self._absent(column, None):
            return [default] * len(self)
        index = self._index(column, None)
        cells = [_restore(row[index]) for row in self.rows]
        if default is None and "" in cells:
            raise self.error(cells.index(""), f"'{self.headers[index]}' is empty. Fill it in.")
        return [cell or default or "" for cell in cells]

    def numbers(
        self, column: str | int, si: str | None = "", default: float | None = None
    ) -> Floats:
        """A column (rows,) in the unit `si`: "" for pure numbers, None to leave it as written.

        Without a `default`, the column and each cell must be present. NaN may be the default.
        """
        if default is not None and isinstance(column, str) and self._absent(column, si):
            return np.full(len(self), default, dtype=np.float64)
        index = self._index(column, si)
        header, factor = self.headers[index], self._factor(column, si)
        cells = [row[index] for row in self.rows]
        try:
            values = np.array(cells, dtype=np.float64)
        except ValueError:
            values = np.array([self._number(row, index, si) for row in range(len(self))])
        if self.delimiter == ";" and self._decimal_comma:
            for row in (row for row, cell in enumerate(cells) if "." in cell):
                self._number(row, index, si)
        bad = np.flatnonzero(~np.isfinite(values) if default is None else np.isinf(values))
        if len(bad):
            found = f"is '{cells[bad[0]]}'" if cells[bad[0]] else "is empty"
            raise self.error(int(bad[0]), f"'{header}' {found}. Give a finite number.")
        return np.where(np.isnan(values), default or 0.0, values * factor)

    def vectors(self, names: Sequence[str], si: str = "", default: float | None = None) -> Floats:
        """Several columns of `numbers` side by side, (rows, len(names))."""
        return np.column_stack([self.numbers(name, si, default) for name in names])

    def _factor(self, column: str | int, si: str | None) -> float:
        if si is None:
            return 1.0
        header, unit = self.headers[self._index(column, si)], self.unit(column, si)
        if si and not unit:
            raise InputError(
                f"{self.path}: column '{header}' has no unit, and none is assumed. Add the one it "
                f"is in ({si} or a multiple) in brackets, or in a row under the header."
            )
        factor = unit_factor(unit, si)
        if factor is None:
            raise InputError(
                f"{self.path}: column '{header}' has the unit '{unit}', which cannot be converted "
                f"to {si or 'a pure number'}. Correct the unit."
            )
        return factor

    @cached_property
    def _decimal_comma(self) -> bool:
        """Whether the file shows that its commas are decimal marks, not thousands separators."""
        commas = (c for row in self.rows for c in row if "," in c and _NUMBER.fullmatch(c))
        return any(
            not _MAYBE_THOUSANDS.fullmatch(cell) or self.delimiter == ";"
            for cell in commas
            if "." not in cell
        )

    def _number(self, row: int, index: int, si: str | None) -> float:
        cell, header = self.rows[row][index], self.headers[index]
        text = re.sub(r"(?<=\d)[ \xa0\u202f'’](?=\d{3}\b)", "", cell.lstrip("'")).replace("−", "-")
        if text.casefold() in _MISSING:
            return math.nan
        if "," in text and "." in text and _NUMBER.fullmatch(text):
            grouping = "," if text.rindex(",") < text.rindex(".") else "."
            text = text.replace(grouping, "").replace(",", ".")
        elif _NUMBER.fullmatch(text) and (
            _MAYBE_THOUSANDS.fullmatch(text.replace(".", ","))
            and ("." in text) == self._decimal_comma
        ):
            raise self.error(
                row,
                f"'{cell}' under '{header}' could hold a decimal mark or a thousands separator. "
                "Use one decimal mark throughout, and no separators.",
            )
        scale = 1.0
        if text.endswith("%") and si == "" and "%" not in header + self.row_units[index]:
            text, scale = text[:-1], 0.01
        try:
            return float(text.replace(",", ".")) * scale
        except ValueError:
            raise self.error(
                row, f"'{cell}' under '{header}' is not a number. Write the number alone."
            ) from None


def _restore(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _missing(row: list[str], required: Sequence[str]) -> list[str]:
    return [name for name in required if all(_suffix(cell, name) is None for cell in row)]


def _is_units(row: list[str]) -> bool:
    known = ("m", "A", "T", "V", "s", "rad", "Hz")
    if all(re.fullmatch(r"([(\[]\D.*[)\]]|-)?", cell) for cell in row):
        return True
    return all(_UNIT_CELL.fullmatch(cell) for cell in row) and any(
        unit_factor(cell.strip("()[] "), si) for cell in row if cell for si in known
    )


def _header_row(grid: Grid, required: Sequence[str]) -> int | None:
    top = grid.rows[:_MAX_TITLE_ROWS]
    if required:
        return next((k for k, row in enumerate(top) if not _missing(row, required)), None)
    width = int(np.median([len(row) for row in grid.rows])) if top else 0
    return next((k for k, row in enumerate(top) if sum(map(bool, row)) >= max(width - 1, 2)), None)


def read_table(path: PathLike, required: Sequence[str] = ()) -> Table:
    """Read CSV, TSV or xlsx. The header is the first row that names the `required` columns.

    With none required, it is the first row as wide as the data. A row of units may follow it.
    """
    path = Path(path)
    grids = read_grids(path, lambda row: bool(required) and not _missing(row, required))
    found = [(grid, k) for grid in grids if (k := _header_row(grid, required)) is not None]
    if len(found) > 1:
        sheets = abridge(grid.sheet for grid, _ in found)
        raise InputError(f"{path}: sheets {sheets} each hold such a table. Keep one in the file.")
    if not found:
        rows = [row for grid in grids for row in grid.rows[:_MAX_TITLE_ROWS]]
        if not rows or not required:
            raise InputError(f"{path}: there is no table in it. Give a header and rows of data.")
        nearest = min(rows, key=lambda row: (len(_missing(row, required)), -len(row)))
        raise InputError(
            f"{path}: the header lacks the column {', '.join(_missing(nearest, required))}. It "
            f"needs {', '.join(required)}; the nearest row has {abridge(nearest, 12)}."
        )
    grid, start = found[0]
    headers, units = grid.rows[start], [""] * len(grid.rows[start])
    if start + 2 < len(grid.rows) and _is_units(grid.rows[start + 1]):
        start += 1
        stated = [cell.strip("()[]- ") for cell in grid.rows[start]]
        units = (stated + units)[: len(headers)]
    kept = [
        (line, row)
        for line, row in zip(grid.lines[start + 1 :], grid.rows[start + 1 :], strict=True)
        if row != headers and not (row[0].startswith("#") and len(row) <= len(headers) // 2)
    ]
    if not kept:
        raise InputError(f"{path}: there are no rows under the header. Add the data.")
    rows = [row + [""] * (len(headers) - len(row)) for _, row in kept]
    table = Table(path, headers, units, rows, [line for line, _ in kept], grid.delimiter)
    for k, row in enumerate(rows):
        if len(row) > len(headers):
            raise table.error(
                k,
                f"{len(row)} cells under {len(headers)} headers. Name every column; with decimal "
                "commas, separate the cells with semicolons.",
            )
    return table


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_table(path: PathLike, frame: pd.DataFrame) -> None:
    """Write CSV atomically. Text that a spreadsheet would run as a formula gets an apostrophe.

    `read_table` removes it again.
    """
    safe = frame.copy()
    for name in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[name]):
            safe[name] = safe[name].map(_as_text)
    safe.columns = pd.Index([_as_text(name) for name in safe.columns])
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 only after a byte-order mark.
    write_text(path, text if text.isascii() else "\ufeff" + text)
