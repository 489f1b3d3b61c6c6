"""The sample-by-sample loops. The gain depends on the references alone, so channels share it."""

import numpy as np

from ...sim.support.checks import Floats
from ...sim.support.compiled import kernel

# A reference whose power lies within this fraction of what the others predict is collinear.
COLLINEAR = 1e-12
_FLAT = 1e-250
_TILE = 8


@kernel()
def rls_gains(
    inputs: Floats, forgetting: float, factor: Floats, powers: Floats, gains: Floats, trust: Floats
) -> None:
    """Fill `gains` (samples, n) for `inputs` (samples, n), and update the state.

    The correlation matrix is held as UᵀDU, with U unit upper triangular and D on the diagonal of
    `factor` (n, n), and is updated by Givens rotations without square roots. Unlike its inverse
    it stays positive definite, and a floor under D bounds the gain. `powers` (n,) is its
    diagonal. `trust` (samples,) gets the ratio of the error after each update to that before.
    """
    count = inputs.shape[1]
    left = np.empty(count)
    for t in range(inputs.shape[0]):
        gain, live = gains[t], False
        for i in range(count):
            left[i], gain[i] = inputs[t, i], 0.0
            live |= left[i] != 0.0
        trust[t] = 1.0
        if not live:
            continue
        for i in range(count):
            known = powers[i] > _FLAT
            faded = forgetting * powers[i]
            powers[i] = max(faded + inputs[t, i] ** 2, _FLAT)
            old = max(forgetting * factor[i, i], COLLINEAR * (faded if known else powers[i]))
            new = old + trust[t] * left[i] ** 2
            kept, gain[i] = old / new, trust[t] * left[i] / new
            factor[i, i] = new
            trust[t] *= kept
            for j in range(i + 1, count):
                value = left[j]
                left[j] = value - left[i] * factor[i, j]
                factor[i, j] = kept * factor[i, j] + gain[i] * value
        for i in range(count - 2, -1, -1):
            for j in range(i + 1, count):
                gain[i] -= factor[i, j] * gain[j]


@kernel()
def adapt(
    signals: Floats, start: int, inputs: Floats, gains: Floats, weights: Floats, output: Floats
) -> None:
    """Set `output` to y = d − wᵀx from sample `start` on, adding gain × y to `weights` each time.

    `signals` and `output` are (channels, all samples), `inputs` and `gains` (samples, n), and
    `weights` (n, channels). Tiles are transposed so that the channels fill the vector units.
    """
    channels, (samples, count) = len(signals), inputs.shape
    tile = np.empty((_TILE, channels))
    for first in range(0, samples, _TILE):
        # Unsigned indices spare numba its test for negative ones.
        size, at = min(_TILE, samples - first), np.uint64(start + first)
        for c in range(channels):
            for t in range(size):
                tile[t, c] = signals[c, at + np.uint64(t)]
        for t in range(size):
            for i in range(count):
                value = inputs[first + t, i]
                for c in range(channels):
                    tile[t, c] -= value * weights[i, c]
            for i in range(count):
                value = gains[first + t, i]
                for c in range(channels):
                    weights[i, c] += value * tile[t, c]
        for c in range(channels):
            for t in range(size):
                output[c, at + np.uint64(t)] = tile[t, c]
