"""Rig files."""

from typing import Any

import numpy as np
import pandas as pd

from ..rigs import Rig
from ..sources import CircularLoop, InfiniteWire, MagneticDipole, Source, UniformField, WirePath
from ..support.checks import Floats, directions, one_of, within_limit
from ..support.errors import InputError
from ..support.storage import PathLike
from .tables import read_table, write_table

_SHAPES = ("path", "infinite", "loop", "dipole", "uniform")
_POSITION, _SD, _AXIS = ("x_m", "y_m", "z_m"), ("sx_m", "sy_m", "sz_m"), ("nx", "ny", "nz")
_FIELD = ("bx", "by", "bz")
_GRADIENT = ("gxx", "gxy", "gxz", "gyy", "gyz")
_LARGEST_PLACEMENT_SD = 0.05


def read_rig(path: PathLike) -> Rig:
    """Read a rig from CSV, TSV or xlsx: a row for each vertex of a wire, or one for a coil."""
    table = read_table(path, ("source", "x", "y", "z"))
    members: dict[str, list[int]] = {}
    for row, name in enumerate(table.text("source")):
        members.setdefault(name, []).append(row)
    within_limit(len(members), "sources", str(path))
    shapes = [shape.casefold() for shape in table.text("shape", "path")]
    columns = {
        "position": table.vectors("xyz", "m"),
        "sd": table.vectors(("sx", "sy", "sz"), "m", 0.0),
        "axis": table.vectors(_AXIS, "", 0.0),
        "diameter": table.numbers("diameter", "m", 0.0),
        "turns": table.numbers("turns", default=1.0),
        "tilt_sd": table.numbers("tilt_sd", "rad", 0.0),
        "field": table.vectors(_FIELD, "T", 0.0),
        "gradient": table.vectors(_GRADIENT, "T/m", 0.0),
    }
    sources = {}
    for name, rows in members.items():
        try:
            sources[name] = _source(shapes[rows[0]], {k: v[rows] for k, v in columns.items()})
        except InputError as error:
            raise table.error(rows[0], f"source {name}: {error}") from error
    current_sd = table.numbers("current_sd", default=0.0)
    common = table.numbers("common_current_sd", default=0.0)
    if min(current_sd.min(), common.min()) < 0:
        raise InputError(f"{path}: a current's s.d. is negative. Give zero or more.")
    return Rig(
        sources,
        current_sd=[current_sd[rows].max() for rows in members.values()],
        common_current_sd=float(common.max()),
    )


def _source(shape: str, rows: dict[str, Floats]) -> Source:
    one_of(shape, _SHAPES, "shape")
    if rows["sd"].max() > _LARGEST_PLACEMENT_SD:
        raise InputError(
            f"a placement s.d. of {rows['sd'].max():g} m is too large. Check its unit."
        )
    if shape in ("path", "infinite"):
        return (WirePath if shape == "path" else InfiniteWire)(rows["position"], rows["sd"])
    if len(rows["position"]) > 1:
        raise InputError(f"a {shape} takes one row. Give each its own name.")
    row: dict[str, Any] = {key: values[0] for key, values in rows.items()}
    if shape == "uniform":
        xx, xy, xz, yy, yz = row["gradient"]
        gradient = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]])
        if not (gradient.any() or row["field"].any()):
            raise InputError("it has no field. Give bx_t, by_t, bz_t or a gradient.")
        return UniformField(row["field"] - gradient @ row["position"], gradient)
    axis = directions(row["axis"], (3,), "The axis nx, ny, nz")
    loop = CircularLoop(
        row["position"], axis, row["diameter"], row["turns"], row["sd"], row["tilt_sd"]
    )
    if shape == "loop":
        return loop
    moment = axis * loop.turns * np.pi * loop.diameter**2 / 4
    return MagneticDipole(loop.position, moment, loop.position_sd, loop.tilt_sd)


def _cells(names: tuple[str, ...], values: Floats) -> dict[str, Any]:
    return dict(zip(names, values, strict=True))


def _rows(source: Source) -> list[dict[str, Any]]:
    if isinstance(source, WirePath | InfiniteWire):
        shape = "path" if isinstance(source, WirePath) else "infinite"
        vertices = zip(source.vertices, source.vertex_sd, strict=True)
        return [_cells(_POSITION, at) | _cells(_SD, sd) | {"shape": shape} for at, sd in vertices]
    if isinstance(source, UniformField):
        components = source.gradient[[0, 0, 0, 1, 1], [0, 1, 2, 1, 2]]
        return [
            _cells(_POSITION, np.zeros(3))
            | {"shape": "uniform"}
            | _cells(tuple(f"{name} (T)" for name in _FIELD), source.value)
            | _cells(tuple(f"{name} (T/m)" for name in _GRADIENT), components)
        ]
    if isinstance(source, CircularLoop):
        coil = {"shape": "loop", "diameter_m": source.diameter, "turns": source.turns}
        axis = source.normal
    else:
        assert isinstance(source, MagneticDipole)
        area = float(np.linalg.norm(source.moment))
        coil = {"shape": "dipole", "diameter_m": np.sqrt(4 * area / np.pi), "turns": 1.0}
        axis = source.moment / area
    placed = _cells(_POSITION, source.position) | _cells(_SD, source.position_sd)
    return [placed | coil | _cells(_AXIS, axis) | {"tilt_sd_deg": np.degrees(source.tilt_sd)}]


def rig_table(rig: Rig) -> pd.DataFrame:
    """The rig as the rows of its file."""
    frame = pd.DataFrame(
        {"source": name} | row | {"current_sd": sd, "common_current_sd": rig.common_current_sd}
        for name, source, sd in zip(rig.names, rig.sources, rig.current_sd, strict=True)
        for row in _rows(source)
    )
    defaults = {"shape": "path", "current_sd": 0, "common_current_sd": 0}
    return frame.drop(columns=[key for key, value in defaults.items() if all(frame[key] == value)])


def write_rig(path: PathLike, rig: Rig) -> None:
    """Write a rig as CSV."""
    write_table(path, rig_table(rig))
