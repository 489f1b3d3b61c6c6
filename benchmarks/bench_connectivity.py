"""The filter bank beside MNE's Morlet transform, and its growth with the record.

The peer is `mne.time_frequency.tfr_array_morlet`, by FFT and with complex output, at the centres of
the bank's 16 bands. Its wavelets have the bands' half-power width. Both run on one thread, on 179
trials of 6 regions and 1,017 samples. The bank returns each band at its own rate, so the peer is
also timed decimated to about as many values. The ten-times record has the same trials and regions.
"""

from functools import partial

import numpy as np
from mne.time_frequency import tfr_array_morlet

from gradkit.analyse.connectivity import FilterBank

from .harness import Row, best_times

RATE = 678.17
SHAPE = (179, 6, 1017)


def run():
    bank, rng = FilterBank(), np.random.default_rng(1)
    usual, long = rng.standard_normal(SHAPE), rng.standard_normal((*SHAPE[:2], 10 * SHAPE[2]))
    low, high = bank.edges(RATE).T
    centres = np.sqrt(low * high)
    cycles = 2 * np.sqrt(np.log(2)) * centres / (high - low)
    morlet = partial(tfr_array_morlet, usual, RATE, centres, cycles, n_jobs=1, verbose="error")
    ours, theirs, decimated, longer = best_times(
        partial(bank.split, usual), morlet, partial(morlet, decim=3), partial(bank.split, long)
    )
    size = sum(band.nbytes for band in bank.split(usual).bands) / (16 * usual.size * bank.bands)
    detail = (
        f"{ours:.2f} s against {theirs:.2f} s, or {decimated:.2f} s decimated; "
        f"{size:.0%} of the undecimated output's size"
    )
    yield Row("Filter bank over MNE's Morlet", min(theirs, decimated) / ours, "×", 1, None, detail)
    detail = f"{longer:.2f} s against {ours:.2f} s"
    yield Row("Filter bank's time, ten times the record", longer / ours, "×", None, 13, detail)
