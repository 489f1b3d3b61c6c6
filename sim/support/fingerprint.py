"""A digest of a job's inputs, so that stored work is reused for the same job alone."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import partial
from pathlib import PurePath

import numpy as np
import pandas as pd


def _parts(value: object) -> Iterator[bytes]:
    children: list[object] = []
    if isinstance(value, np.generic):
        value = value.item()
    yield type(value).__name__.encode()
    if value is None or isinstance(value, str | bytes | int | float | complex | Enum | PurePath):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        children = [value.shape, value.tolist() if value.dtype == object else value.dtype.str]
        if value.dtype != object:
            yield hashlib.sha256(value.tobytes()).digest()
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        children = [getattr(value, each.name) for each in dataclasses.fields(value)]
    elif isinstance(value, pd.DataFrame):
        children = [(name, column.to_numpy()) for name, column in value.items()]
    elif isinstance(value, partial):
        children = [value.func, value.args, value.keywords]
    elif isinstance(value, Mapping):
        children = list(value.items())
    elif isinstance(value, list | tuple | range):
        children = list(value)
    elif callable(value) and "<" not in getattr(value, "__qualname__", "<"):
        children = [getattr(value, key, None) for key in ("__module__", "__qualname__", "__self__")]
    else:
        raise TypeError(
            f"Cannot fingerprint {value!r}. Build jobs from module-level functions, "
            "functools.partial, dataclasses, arrays and plain values."
        )
    yield b"(%d" % len(children)
    for child in children:
        yield from _parts(child)


def fingerprint(*values: object) -> str:
    """Hex digest of plain values, arrays, frames, dataclasses, functions and partials."""
    digest = hashlib.sha256()
    for part in _parts(values):
        digest.update(part + b"\0")
    return digest.hexdigest()[:32]
