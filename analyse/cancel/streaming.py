"""The adaptive filters, fed a chunk at a time."""

import numpy as np
from numpy.typing import ArrayLike

from ...sim.checks import Floats, whole
from ...sim.errors import InputError
from .inputs import checked, from_padded, reach
from .kernels import COLLINEAR, adapt, rls_gains
from .regression import wiener_weights
from .schedule import STREAMING, Schedule

# RLS expects its output to be 1/√trust times the noise. Past this many times, it is damped.
_LARGEST_BURST = 5.0
_RUNAWAY = 1e6


class DivergenceError(InputError):
    """The filter's step is too large for its references."""


class Filter:
    """The weights (inputs, channels) of one filter, and their update over a piece of an epoch."""

    def __init__(self, schedule: Schedule, channels: int, inputs: int) -> None:
        self.schedule = schedule
        self.weights = np.zeros((inputs, channels))
        self._factor = (schedule.prior or 0.0) * np.eye(inputs)
        self._powers = np.zeros(inputs)
        self._first_eigenvalue = self._peak = 0.0

    def run(self, signals: Floats, inputs: Floats, seen: Floats, epoch: int) -> Floats:
        """The output (channels, samples). `seen` is `inputs`, but zero where nothing is learnt."""
        algorithm, constant = self.schedule.algorithm, self.schedule.at(epoch)
        if algorithm == "wiener":
            if seen.any():
                self.weights = wiener_weights(signals, seen)
            return signals - self.weights.T @ inputs
        if algorithm == "descent":
            return self._descend(signals, inputs, seen, constant)
        output, gains = np.array(signals, order="C"), np.array(seen.T, order="C")
        if algorithm == "rls":
            trust = np.empty(len(gains))
            rls_gains(gains.copy(), 1 - 2 / constant, self._factor, self._powers, gains, trust)
            adapt(output, np.array(inputs.T, order="C"), gains, self.weights)
            if self.schedule.prior is None and trust.min() < _LARGEST_BURST**-2:
                output *= np.minimum(1, _LARGEST_BURST * np.sqrt(trust))
            return output
        gains *= 2 * self._step(seen, epoch)
        adapt(output, np.array(inputs.T, order="C"), gains, self.weights)
        self._peak = max(self._peak, abs(signals).max())
        if not abs(output).max() <= _RUNAWAY * self._peak:
            raise DivergenceError(
                f"The filter ({self.schedule}) diverged in epoch {epoch}: its step is too large "
                "for these references. Lengthen the time constant, or use rls."
            )
        return output

    def _step(self, seen: Floats, epoch: int) -> float:
        schedule = self.schedule
        if schedule.step is not None:
            return schedule.step / schedule.slowing(epoch)
        if schedule.algorithm == "lms" and self._first_eigenvalue:
            return 1 / (2 * schedule.at(epoch) * self._first_eigenvalue)
        largest = float(np.linalg.eigvalsh(seen @ seen.T / seen.shape[1])[-1])
        self._first_eigenvalue = largest
        multiple = 2 if schedule.algorithm == "lms" else 4
        return 1 / (multiple * schedule.at(epoch) * largest) if largest else 0.0

    def _descend(self, signals: Floats, inputs: Floats, seen: Floats, constant: float) -> Floats:
        """Each mode's weight approaches its optimum geometrically, so no loop is needed."""
        values, modes = np.linalg.eigh(seen @ seen.T)
        live = values > COLLINEAR * values[-1]
        values, modes = values[live], modes[:, live]
        excess = modes.T @ self.weights - (modes.T @ seen) @ signals.T / values[:, None]
        ratios = 1 - values / (constant * values.max(initial=0))
        covered = 1 - ratios[:, None] ** np.arange(signals.shape[1] + 1)
        output = signals - self.weights.T @ inputs + excess.T @ (modes.T @ inputs * covered[:, :-1])
        self.weights = self.weights - modes @ (excess * covered[:, -1:])
        return np.asarray(output)


class Canceller:
    """Cancels noise in a stream, in constant memory. The output does not depend on the chunks.

    "rls", and "lms" with a `step`, return each sample at once. The others wait for a whole
    epoch or Wiener block, and negative shifts wait for the samples that they look ahead to;
    `flush` returns what is left. Channels and references should have no offset.
    """

    def __init__(self, schedule: Schedule, channels: int, references: int) -> None:
        if schedule.algorithm not in STREAMING:
            raise InputError(
                f"{schedule.algorithm} regression needs the whole record: use `cancel`. A stream "
                f"can be filtered by {', '.join(STREAMING)}."
            )
        self._schedule, self._done, self._flushed = schedule, 0, False
        self._shape = whole(channels, "channels"), whole(references, "references")
        self._filter = Filter(schedule, channels, schedule.inputs(references))
        self._signals, self._references = np.empty((channels, 0)), np.empty((references, 0))
        self._learn = np.empty(0, dtype=np.bool_)

    @property
    def weights(self) -> Floats:
        """(channels, inputs): of the references, then their differences, then each shift's."""
        return self._filter.weights.T.copy()

    def process(
        self, signals: ArrayLike, references: ArrayLike, *, learn: ArrayLike = True
    ) -> Floats:
        """Take chunks (channels, samples) and (references, samples); return the output now ready.

        Where `learn` (samples,) is false, noise is cancelled but the weights do not follow it.
        """
        d, x = checked(signals, references, (2,))
        if (len(d), len(x)) != self._shape:
            raise InputError(
                f"This canceller takes {self._shape[0]} channels and {self._shape[1]} references; "
                f"got {len(d)} and {len(x)}."
            )
        if self._flushed:
            raise InputError("This stream has been flushed. Make a new canceller for another.")
        if not self._done and not self._learn.size:
            self._references = np.repeat(x[:, :1], reach(self._schedule)[0], axis=1)
        self._learn = np.append(self._learn, np.broadcast_to(learn, d.shape[1]).astype(np.bool_))
        self._signals = np.hstack([self._signals, d]) if self._signals.size else d
        self._references = np.hstack([self._references, x])
        return self._drain()

    def flush(self) -> Floats:
        """End the stream, and return the output (channels, samples) that was still waiting."""
        last = np.repeat(self._references[:, -1:], reach(self._schedule)[1], axis=1)
        self._references, self._flushed = np.hstack([self._references, last]), True
        return self._drain()

    def _piece(self) -> tuple[int, int, bool]:
        """The epoch, the samples to the end of its block, and whether they must all be here."""
        schedule = self._schedule
        before, within = divmod(self._done, schedule.epoch)
        if schedule.algorithm == "wiener":
            return before + 1, round(schedule.at(before + 1)), True
        immediate = schedule.algorithm == "rls" or schedule.step is not None
        return before + 1, schedule.epoch - within, not immediate

    def _drain(self) -> Floats:
        extra = sum(reach(self._schedule))
        ready = min(self._signals.shape[1], self._references.shape[1] - extra)
        output, start = np.empty((self._shape[0], max(ready, 0))), 0
        while start < ready:
            epoch, size, blockwise = self._piece()
            if blockwise and start + size > ready and not self._flushed:
                break
            stop = min(start + size, ready)
            inputs = from_padded(self._references[:, start : stop + extra], self._schedule)
            # A stub of a block would be fitted exactly, so it takes the weights of the last.
            stub = blockwise and self._done > 0 and stop - start < size / 2
            seen = inputs * (self._learn[start:stop] & (not stub))
            signals = np.ascontiguousarray(self._signals[:, start:stop])
            output[:, start:stop] = self._filter.run(signals, inputs, seen, epoch)
            self._done, start = self._done + stop - start, stop
        # Copies, so that the caller may reuse its buffers and large chunks are let go.
        self._signals, self._learn = self._signals[:, start:].copy(), self._learn[start:].copy()
        self._references = self._references[:, start:].copy()
        return output[:, :start]
