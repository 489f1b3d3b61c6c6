"""Global field power, and the extrema of a waveform."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.signal import find_peaks

from ...sim.support import checks
from ...sim.support.checks import Floats
from ...sim.support.errors import InputError
from ..series import as_series, sampling_rate, span, vertex_offset


def global_field_power(data: ArrayLike, *, average_reference: bool = False) -> Floats:
    """The RMS (samples,) across the channels of `data` (channels, samples), all in one unit.

    For EEG set `average_reference`, which makes it their s.d., whatever the reference was.
    """
    series = as_series(data, "The data", ("channels", "samples"))
    if average_reference and len(series) < 2:
        raise InputError("An average reference needs at least 2 channels; got 1.")
    centred = series - series.mean(axis=0) if average_reference else series
    return np.asarray(np.sqrt(np.mean(centred**2, axis=0)))


def pick_peaks(
    waveform: ArrayLike,
    times: ArrayLike,
    *,
    window: tuple[float, float] | None = None,
    prominence: float = 0.0,
) -> pd.DataFrame:
    """Each extremum of `waveform` (samples,) in `window`, interpolated, in order of time.

    The columns are `latency_s`, `amplitude`, `polarity` (+1 for a maximum, −1 for a minimum) and
    `prominence`, which is at least the one given. Times are in seconds.
    """
    values = as_series(waveform, "The waveform", ("samples",))
    at = checks.finite_array(times, values.shape, "times")
    rate, least = sampling_rate(at), checks.positive(prominence, "prominence", zero=True)
    inside = span(at, window, "peak") if window else slice(0, len(at))
    frames = []
    for polarity in (1, -1):
        indices, found = find_peaks(polarity * values, prominence=least)
        offsets, heights = vertex_offset(values, indices)
        columns = {
            "latency_s": at[indices] + offsets / rate,
            "amplitude": heights,
            "polarity": polarity,
            "prominence": found["prominences"],
        }
        frames.append(pd.DataFrame(columns)[(indices >= inside.start) & (indices < inside.stop)])
    both: pd.DataFrame = pd.concat(frames)
    return both.sort_values("latency_s", ignore_index=True)
