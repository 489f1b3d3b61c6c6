"""From the epochs of one kind of channel to their average, its noise, peaks and rhythm."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...sim.support.checks import Floats, Ints
from ..averaging import anti_average, average
from .peaks import global_field_power, pick_peaks
from .snr import SignalToNoise, baseline_snr, measure_snr

_NOISY = 5


@dataclass(frozen=True, eq=False)
class Summary:
    """The `average` and `anti_average` (channels, samples) and their `field_power` (samples,).

    `peaks` are the maxima of the field power in the window that stand out of the noise, or else
    its highest. `overall` is the SNR over all channels, and `single` that of `channel` alone.
    `noisy` channels have over five times the median noise.
    """

    average: Floats
    anti_average: Floats | None
    field_power: Floats
    peaks: pd.DataFrame
    channel: int
    overall: SignalToNoise
    single: SignalToNoise
    noisy: Ints

    @property
    def latency(self) -> float | None:
        """When the field power has its highest peak, in seconds; None if it has no peak."""
        if self.peaks.empty:
            return None
        return float(self.peaks["latency_s"].iloc[int(self.peaks["amplitude"].argmax())])


def summarise(
    epochs: Floats,
    times: Floats,
    window: slice,
    baseline: slice,
    *,
    averaged: int | None = None,
    channel: int | None = None,
    average_reference: bool = False,
    seed: int = 1,
) -> Summary:
    """Summarise filtered `epochs` (trials, channels, samples) whose offsets have been removed.

    If they are one average already, `averaged` is its number of trials, and `baseline` gives its
    noise. `channel` is by default the strongest in `window` that is not noisy.
    """
    mean = average(epochs)
    scatter = mean[None, :, baseline] if averaged else (epochs - mean)[..., window]
    noise = np.mean(scatter**2, axis=(0, 2)) / max(len(epochs) - 1, 1)
    noisy = noise > _NOISY**2 * np.median(noise)
    if channel is None:
        excess = np.mean(mean[:, window] ** 2, axis=1) - noise
        channel = int(np.where(noisy | (noise == 0), -np.inf, excess).argmax())
    overall, single = (
        measure_snr(epochs[:, rows, window], seed=seed)
        if averaged is None
        else baseline_snr(mean[rows, window], mean[rows, baseline], averaged)
        for rows in (slice(None), slice(channel, channel + 1))
    )
    power = global_field_power(mean, average_reference=average_reference)
    peaks = pick_peaks(power, times).query("polarity > 0").drop(columns="polarity")
    peaks = peaks[peaks["latency_s"].between(times[window][0], times[window][-1])]
    clear = (peaks["prominence"] >= overall.noise / 2) & (peaks["amplitude"] >= 2 * overall.noise)
    peaks = peaks[clear | (peaks["amplitude"] == peaks["amplitude"].max())].reset_index(drop=True)
    anti = anti_average(epochs) if averaged is None else None
    return Summary(mean, anti, power, peaks, channel, overall, single, np.flatnonzero(noisy))
