"""What an adaptive canceller should do, after Barnes (1995), chapter 3. Times are in samples.

Errors are mean squares, and misadjustments are excess errors over the Wiener filter's.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...sim.support.checks import Floats, positive
from ...sim.support.errors import InputError
from .inputs import checked, expanded
from .records import centred
from .regression import whitener
from .schedule import Schedule

__all__ = [
    "Moments",
    "derivative_gain",
    "jitter",
    "misadjustment",
    "nonstationarity",
    "optimal_time_constant",
    "predicted_errors",
    "thesis_schedule",
]


@dataclass(frozen=True, eq=False)
class Moments:
    """The error surface: R = E[xxᵀ] (n, n), P = E[xd] (n, channels) and E[d²] (channels,)."""

    correlation: Floats
    cross: Floats
    power: Floats

    @classmethod
    def of(cls, signals: ArrayLike, references: ArrayLike) -> "Moments":
        """The moments of one block, (channels, samples) and (n, samples), as it is given."""
        d, x = checked(signals, references, (2,))
        return cls(x @ x.T / d.shape[1], x @ d.T / d.shape[1], np.mean(d**2, axis=1))

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """R's eigenvalues (n,), rising, and its eigenvectors as columns."""
        values, vectors = np.linalg.eigh(self.correlation)
        return np.maximum(values, 0), vectors

    @cached_property
    def weights(self) -> Floats:
        """The Wiener weights (n, channels)."""
        whiten = whitener(self.correlation)
        return whiten.T @ (whiten @ self.cross)

    @property
    def least_error(self) -> Floats:
        """E_min (channels,): the error with the Wiener weights."""
        return np.asarray(self.power - np.sum(self.cross * self.weights, axis=0))

    def excess(self, weights: Floats) -> Floats:
        """(channels,): the error with `weights` (n, channels), less E_min."""
        offset = weights - self.weights
        return np.asarray(np.sum(offset * (self.correlation @ offset), axis=0))

    def time_constants(self, step: float) -> Floats:
        """(n,): each mode's weight time constant 1/(2μλ) at the step μ. The error's is half."""
        with np.errstate(divide="ignore"):
            return 1 / (2 * positive(step, "step") * self.modes[0])


def jitter(step: float, eigenvalues: ArrayLike) -> float:
    """The misadjustment of LMS from the noise in its gradient: μ Σ λ/(1 − μλ)."""
    rates = step * np.asarray(eigenvalues, dtype=np.float64)
    if rates.max() >= 1:
        raise InputError(f"LMS is unstable at μλ = {rates.max():.3g}. Keep it below 1.")
    return float(np.sum(rates / (1 - rates)))


def _lag(time_constants: Floats, samples: int) -> Floats:
    """The mean over an epoch of an error that starts at 1: (1 − e^(−2s/τ)) τ/2s."""
    spans = np.maximum(2 * samples / time_constants, 1e-300)
    return np.asarray(-np.expm1(-spans) / spans)


def _epoch_moments(signals: ArrayLike, references: ArrayLike, schedule: Schedule) -> list[Moments]:
    d, x = checked(signals, references, (3,))
    return list(map(Moments.of, centred(d), expanded(centred(x), schedule)))


def predicted_errors(
    signals: ArrayLike, references: ArrayLike, schedule: Schedule, *, truth: ArrayLike | None = None
) -> pd.DataFrame:
    """Each epoch's `lag`, `jitter`, Wiener `residual` and `total`, as means over the channels.

    `signals` and `references` are (epochs, channels, samples), as the filter sees them: running
    averages, if it filters those. The schedule is of "descent", "lms" or "nlms", from zero
    weights. The total is the output's power, or given `truth` (channels, samples) its error.
    """
    if schedule.algorithm not in ("descent", "lms", "nlms"):
        raise InputError(
            f"Errors are predicted for descent, lms and nlms, not {schedule.algorithm}."
        )
    d, x = checked(signals, references, (3,))
    moments, samples, rows = _epoch_moments(d, x, schedule), d.shape[2], []
    weights = np.zeros_like(moments[0].cross)
    for k, epoch in enumerate(moments):
        values, vectors = epoch.modes
        largest = moments[0 if schedule.algorithm == "lms" else k].modes[0][-1]
        step = (
            schedule.step / schedule.slowing(k + 1)
            if schedule.step
            else 1 / ((4 if schedule.algorithm == "nlms" else 2) * schedule.at(k + 1) * largest)
        )
        constants, offsets = epoch.time_constants(step), vectors.T @ (weights - epoch.weights)
        lag = (_lag(constants, samples) * values) @ offsets**2
        noisy = 0.0 if schedule.algorithm == "descent" else jitter(step, values)
        residual = epoch.least_error
        if truth is not None:
            fitted = epoch.weights.T @ expanded(centred(x[k]), schedule)
            residual = np.mean((centred(d[k] - truth) - fitted) ** 2, axis=1)
        rows.append((lag.mean(), noisy * epoch.least_error.mean(), residual.mean()))
        weights = epoch.weights + vectors @ (offsets * np.exp(-samples / constants)[:, None])
    index = pd.RangeIndex(1, len(rows) + 1, name="epoch")
    table = pd.DataFrame(rows, index, ["lag", "jitter", "residual"])
    return table.assign(total=table.sum(axis=1))


def nonstationarity(
    signals: ArrayLike, references: ArrayLike, *, derivative: bool = False
) -> Floats:
    """M_ns (epochs − 1, channels): each epoch's misadjustment with the weights of the one before.

    Inputs are (epochs, channels, samples). Independent epochs give about 2n/samples by chance.
    """
    moments = _epoch_moments(signals, references, Schedule(derivative=derivative))
    if len(moments) < 2:
        raise InputError("Non-stationarity needs at least 2 epochs.")
    return np.array([now.excess(last.weights) / now.least_error for last, now in pairwise(moments)])


def derivative_gain(signals: ArrayLike, references: ArrayLike) -> Floats:
    """M_gain (epochs, channels): the share of E_min that derivative references remove.

    Inputs are (epochs, channels, samples). Chance gives references/samples.
    """
    plain, extended = (
        np.array([each.least_error for each in _epoch_moments(signals, references, schedule)])
        for schedule in (Schedule(), Schedule(derivative=True))
    )
    return np.asarray(1 - extended / plain)


def misadjustment(
    time_constant: ArrayLike, samples: int, m_ns: float, *, approximate: bool = False
) -> Floats:
    """Lag plus jitter of one mode with this weight time constant: equation 44, or 45."""
    tau = np.asarray(time_constant, dtype=np.float64)
    if approximate:
        return 1 / (2 * tau) + m_ns * tau / (2 * samples)
    return _lag(tau, samples) * m_ns + 1 / (2 * tau - 1)


def optimal_time_constant(
    samples: int, m_ns: float, epoch: ArrayLike = 1, *, corrected: bool = True
) -> Floats:
    """The best time constant in `epoch`, if M_ns starts at `m_ns` and falls as 1/√epoch.

    Equations 46 and 47 print √(2s/M_ns). The minimum of equation 45 is the `corrected` √(s/M_ns).
    """
    first = (1 if corrected else 2) * samples / positive(m_ns, "m_ns")
    return np.asarray(np.sqrt(first * np.sqrt(np.asarray(epoch, dtype=np.float64))))


def thesis_schedule(
    samples: int = 512, m_ns: float = 0.2, *, corrected: bool = False, **changes: Any
) -> Schedule:
    """RLS on the running average with equation 47's time constants, and any other `changes`."""
    first = max(float(optimal_time_constant(samples, m_ns, corrected=corrected)), 4.0)
    schedule = Schedule("rls", first, growth=0.25, epoch=samples, order="average-then-filter")
    return replace(schedule, **changes)
