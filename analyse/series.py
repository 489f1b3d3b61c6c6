"""Checks, windows and peak interpolation of time series, for evoked and connectivity."""

import numpy as np
from numpy.typing import ArrayLike

from ..sim.support.checks import Floats, Ints
from ..sim.support.errors import InputError

_MOST_VALUES = 1_000_000_000


def as_series(value: ArrayLike, name: str, axes: tuple[str, ...] = ()) -> Floats:
    """`value` as finite real numbers with time last, not copied. `axes` names every axis."""
    try:
        given = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths. Give an array.") from error
    if given.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers; got {given.dtype}.")
    if not given.ndim or not given.size or (axes and given.ndim != len(axes)):
        wanted = ", ".join(axes or ("...", "samples"))
        raise InputError(f"{name} must have the shape ({wanted}); got {given.shape}.")
    if given.size > _MOST_VALUES:
        raise InputError(
            f"{name} has {given.size:,} values, past the limit of {_MOST_VALUES:,}. Split it."
        )
    if not np.isfinite(given).all():
        place = tuple(np.argwhere(~np.isfinite(given))[0].tolist())
        raise InputError(f"{name} holds NaN or infinity, first at {place}. Remove or repair it.")
    return given.astype(np.float64, copy=False)


def sampling_rate(times: Floats) -> float:
    """The rate in Hz of evenly spaced `times` (samples,) in seconds."""
    steps = np.diff(times)
    if len(times) < 2 or steps.min() <= 0 or np.ptp(steps) > 0.02 * steps.mean():
        raise InputError("times must rise in equal steps, and hold at least two samples.")
    return float(1 / steps.mean())


def span(times: Floats, window: tuple[float, float], name: str) -> slice:
    """The samples from `window`'s start up to, but without, its end; in seconds."""
    step = 1 / sampling_rate(times)
    start, stop = window
    if not times[0] - 1.001 * step <= start < stop <= times[-1] + 2.001 * step:
        raise InputError(
            f"The {name} window, {1e3 * start:g} to {1e3 * stop:g} ms, must run forwards within "
            f"the record, which spans {1e3 * times[0]:.4g} to {1e3 * times[-1]:.4g} ms."
        )
    first, last = np.searchsorted(times, np.array(window) - 1e-6 * step).tolist()
    return slice(first, last)


def vertex_offset(values: Floats, indices: Ints) -> tuple[Floats, Floats]:
    """The offset in samples, and the height, of the parabola through each extremum of `values`."""
    inner = (indices > 0) & (indices < len(values) - 1)
    before, at, after = (values[indices + inner * shift] for shift in (-1, 0, 1))
    bend = before - 2 * at + after
    offset = np.divide(before - after, 2 * bend, out=np.zeros(len(indices)), where=bend != 0)
    return offset, at + (after - before) * offset / 4
