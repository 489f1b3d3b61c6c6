"""Whether a recorded copy of the drive is the steady sine that its schedule promises."""

import numpy as np
from numpy.typing import NDArray

from ...sim.support.checks import Floats

_PIECES = 8
# A square wave, such as a generator's Sync, misses its sine by a third of the amplitude.
_MOST_MISFIT = 0.4


def _pieces(
    drive: Floats, rate: float, frequency: float
) -> tuple[Floats, NDArray[np.complex128]] | None:
    """The start (s) and phasor of each piece of `drive`; None if none holds a clean sine."""
    count = max(len(drive) // _PIECES, round(4 * rate / frequency), 32)
    if len(drive) < 2 * count:
        return None
    times = np.arange(count) / rate
    turns = 2 * np.pi * frequency * times
    basis = np.column_stack([np.sin(turns), np.cos(turns), np.ones(count), times])
    starts = np.linspace(0, len(drive) - count, _PIECES).astype(int)
    pieces = drive[np.arange(count)[:, None] + starts]
    fits = np.linalg.lstsq(basis, pieces)[0]
    phasors = (fits[0] + 1j * fits[1]) * np.exp(-2j * np.pi * frequency * starts / rate)
    best = abs(phasors).argmax()
    clean = np.std((pieces - basis @ fits)[:, best]) < _MOST_MISFIT * abs(phasors[best])
    return (starts / rate, phasors) if clean else None


def cut_short(drive: Floats, rate: float, frequency: float) -> bool:
    """Whether a clean sine fills some of `drive` (samples,) but not all."""
    found = _pieces(drive, rate, frequency)
    return found is not None and bool(abs(found[1]).min() < 0.5 * abs(found[1]).max())


def frequency_ratio(drives: list[Floats], rate: float, frequencies: list[float]) -> float:
    """The typical frequency in `drives` over the one stated; 1 if none holds a clean sine."""
    ratios = []
    for drive, frequency in zip(drives, frequencies, strict=True):
        if found := _pieces(drive, rate, frequency):
            slope = np.polyfit(found[0], np.unwrap(np.angle(found[1])), 1)[0]
            ratios.append(1 + slope / (2 * np.pi * frequency))
    return float(np.median(ratios)) if ratios else 1.0
