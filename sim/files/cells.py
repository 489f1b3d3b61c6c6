"""A delimited file or a workbook as grids of text cells."""

import csv
import io
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ..support.checks import within_limit
from ..support.errors import InputError
from .text import decode, read_bytes

_INVISIBLE = " \t\n\xa0\u2007\u202f\u200b\u3000\ufeff"
_DELIMITERS = "\t;,| "


class Grid(NamedTuple):
    """Rows that are not empty, with their line numbers. A workbook has no delimiter."""

    lines: list[int]
    rows: list[list[str]]
    delimiter: str
    sheet: str = ""


def read_grids(path: Path, is_header: Callable[[list[str]], bool] = bool) -> list[Grid]:
    """One grid for a text file, or one for each visible sheet of a workbook.

    The delimiter is the one that yields a header, or else the most regular rows.
    """
    data = read_bytes(path, "bytes in a table")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: old or encrypted workbooks are not read. Save it as xlsx or CSV."
        )
    text = decode(data, path)
    try:
        if text[:4].casefold() == "sep=" and text[5:6] == "\n":
            delimiter, text = text[4], text[5:]
        else:
            delimiter = max(_DELIMITERS, key=lambda each: _merit(text[:1_000_000], each, is_header))
        return [_grid(_split(text, delimiter), delimiter)]
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}). Look for an unclosed quote.") from error


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip(_INVISIBLE) for cell in row]
        yield reader.line_num, cells


def _merit(text: str, delimiter: str, is_header: Callable[[list[str]], bool]) -> tuple[int, ...]:
    """How well `delimiter` splits the first rows. Ties go to the earlier of `_DELIMITERS`."""
    try:
        rows = [row for _, row in islice(_split(text, delimiter), 200) if any(row)]
    except csv.Error:
        return (0,)
    split = Counter(width for width in map(len, rows) if width > 1)
    most = sum(split.values()) > len(rows) / 2
    # Decimal commas can split rows as regularly as the true delimiter does, so a tab or a
    # semicolon in most rows settles it.
    settled, usual = most and delimiter in "\t;", most and delimiter != " "
    return any(map(is_header, rows)), settled, usual, max(split.values(), default=0)


def _grid(numbered: Iterator[tuple[int, list[str]]], delimiter: str, sheet: str = "") -> Grid:
    grid = Grid([], [], delimiter, sheet)
    for line, cells in numbered:
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            grid.lines.append(line)
            grid.rows.append(cells)
    return grid


def _cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return "" if value is None else str(value).strip(_INVISIBLE)


def _sheets(data: bytes, path: Path) -> list[Grid]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        within_limit(unpacked, "bytes in a table", str(path))
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        grids = []
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # type: ignore[attr-defined,unused-ignore]
                rows = ([_cell_text(value) for value in row] for row in sheet.values)
                grids.append(_grid(enumerate(rows, 1), "", sheet.title))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails anywhere in openpyxl
        raise InputError(f"{path}: not an xlsx workbook ({error}). Save it again.") from error
    return grids
