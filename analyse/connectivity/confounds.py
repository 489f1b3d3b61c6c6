"""Taking a third node's influence out of a pair of envelopes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...sim.support.checks import Floats


class Confound(NamedTuple):
    """An `envelope` (trials, samples), and the `lags` in samples by which it leads x and y."""

    envelope: Floats
    lags: tuple[int, int]


def covered(samples: int, lags: Sequence[int]) -> slice:
    """The samples of a node for which confounds at `lags`, and one either side, were recorded."""
    return slice(max(0, max(lags) + 1), min(samples, samples + min(lags) - 1))


def regress_out(x: Floats, y: Floats, confounds: Sequence[Confound]) -> tuple[Floats, Floats]:
    """What is left of `x` and `y` (trials, samples) after regression on the aligned confounds.

    One fit serves all trials. Samples that the confounds do not cover become zero.
    """
    drivers = [each.envelope for each in confounds]
    first, second = (
        _residual(target, drivers, [each.lags[side] for each in confounds])
        for side, target in enumerate((x, y))
    )
    return first, second


def _residual(target: Floats, drivers: Sequence[Floats], lags: Sequence[int]) -> Floats:
    kept = covered(target.shape[1], lags)
    columns = [np.ones(target[:, kept].size)]
    for driver, lag in zip(drivers, lags, strict=True):
        # True lags fall between samples, and a follower tracks its driver's peaks more closely
        # than its troughs: hence the neighbouring lags, and a second slope above the mean.
        for shift in (lag - 1, lag, lag + 1):
            aligned = driver[:, kept.start - shift : kept.stop - shift].ravel()
            columns += [aligned, np.maximum(aligned, aligned.mean())]
    design, wanted = np.array(columns), target[:, kept].ravel()
    weights = np.linalg.lstsq(design @ design.T, design @ wanted)[0]
    residual = np.zeros_like(target)
    residual[:, kept] = (wanted - weights @ design).reshape(len(target), -1)
    return residual


def project_out(x: Floats, y: Floats, confounds: Sequence[Confound]) -> tuple[Floats, Floats]:
    """The thesis's step: in each trial, remove the first principal component of all three.

    That component holds the noise of `x` and `y` too, which leaves them anticorrelated.
    """
    for driver, lags in confounds:
        start, stop = max(0, -min(lags)), x.shape[1] - max(0, *lags)
        places = [slice(start + lag, stop + lag) for lag in (*lags, 0)]
        aligned = np.stack([e[:, at] for e, at in zip((x, y, driver), places, strict=True)], 1)
        component = np.linalg.svd(aligned, full_matrices=False)[2][:, :1]
        left = aligned - aligned @ component.mT @ component
        x, y = np.zeros_like(x), np.zeros_like(y)
        x[:, places[0]], y[:, places[1]] = left[:, 0], left[:, 1]
    return x, y
