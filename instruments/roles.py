"""The three roles on a bench. Amplitudes are peak values in SI, whatever the instrument uses."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from .errors import SettingError
from .link import Link


def option(unit: str, default: Any = MISSING) -> Any:
    """A driver's field that the bench file gives with a unit, and that arrives in `unit`."""
    return field(default=default, metadata={"unit": unit}, kw_only=True)


def require_within(value: float, low: float, high: float, what: str, unit: str = "") -> None:
    """Refuse a setting outside an instrument's range, rather than let the instrument clip it."""
    if not low <= value <= high:
        raise SettingError(f"{what} is {value:g}{unit}, outside {low:g} to {high:g}{unit}")


@dataclass
class Driver(ABC):
    """An instrument on a `Link`. The fields that a subclass adds are its keys in the bench file.

    Building a driver sends nothing. Methods raise `InstrumentError` when the instrument fails.
    """

    link: Link
    models: ClassVar[tuple[str, ...]] = ()
    """The identity must hold one of these, if there are any."""

    def identify(self) -> str:
        """The instrument's identity, once it is known to be of the right model."""
        identity = self.link.query("*IDN?")
        if self.models and not any(model in identity.upper() for model in self.models):
            raise self.link.error(
                "*IDN?", f"it answers '{identity[:80]}', which is not a {self.models[0]}"
            )
        return identity

    @abstractmethod
    def prepare(self) -> None:
        """Clear old errors and make the settings that never change. The source is off."""

    @abstractmethod
    def check(self) -> None:
        """Raise `InstrumentError` if the instrument has reported an error."""


class CurrentSource(Driver):
    """Drives a sine through the chosen wire, and gives the detector its phase reference."""

    @abstractmethod
    def require(self, current: float, frequency: float) -> float:
        """The most that could flow, in A peak, at this setting. Sends nothing.

        Raises `SettingError` if the instrument cannot give it.
        """

    @abstractmethod
    def configure(self, current: float, frequency: float) -> float:
        """Set the sine while the output is off. Returns the peak current as read back."""

    @abstractmethod
    def on(self) -> None:
        """Start the sine, and confirm it."""

    @abstractmethod
    def off(self) -> None:
        """Stop the output, whatever state it is in, and confirm it."""

    def in_compliance(self) -> bool:
        """Whether the voltage limit has held the current back, as an open wire makes it."""
        return False


class Switch(Driver):
    """Numbered relays, which choose the wire and the channels."""

    def require(self, relays: Sequence[int]) -> None:
        """Raise `SettingError` if there can be no such relays. Sends nothing."""

    @abstractmethod
    def open(self, relays: Sequence[int]) -> None:
        """Open these, and wait until they have moved."""

    @abstractmethod
    def close(self, relays: Sequence[int]) -> None:
        """Close these, and wait until they have moved."""

    @abstractmethod
    def closed(self, relays: Sequence[int]) -> set[int]:
        """Which of these the instrument says are closed."""


@dataclass(frozen=True, eq=False)
class Waveforms:
    """Volts (lanes, n) at `rate` Hz, and whether each lane overloaded.

    Phase is taken against `reference` (n,), a copy of the drive. Without one, sampling began at
    the drive's upward zero crossing. Each sample is a mean over the next `aperture` seconds.
    """

    samples: NDArray[np.float64]
    rate: float
    overloaded: NDArray[np.bool_]
    reference: NDArray[np.float64] | None = None
    aperture: float = 0.0


@dataclass(frozen=True, eq=False)
class Phasors:
    """Peak volts (lanes,): z stands for |z| sin(ωt + arg z), where the drive is sin ωt.

    `sigma` (lanes,) is the s.d. of each part of z, estimated with `freedom` degrees of freedom.
    """

    values: NDArray[np.complex128]
    sigma: NDArray[np.float64]
    freedom: float
    overloaded: NDArray[np.bool_]


class Detector(Driver):
    """Measures one channel or several at once, against the source's phase reference."""

    @property
    def lanes(self) -> int:
        """How many channels it measures at once."""
        return 1

    @property
    def rate(self) -> float | None:
        """Its sampling rate in Hz, if it returns waveforms."""
        return None

    @property
    def settling(self) -> float:
        """Seconds that it needs between the start of the sine and `acquire`."""
        return 0.0

    @abstractmethod
    def require(self, frequency: float, duration: float) -> None:
        """Raise `SettingError` if it cannot measure so. Sends nothing."""

    @abstractmethod
    def configure(self, frequency: float, duration: float) -> None:
        """Get ready to measure at `frequency` Hz for `duration` seconds."""

    @abstractmethod
    def acquire(self) -> Waveforms | Phasors:
        """Measure every lane. An overload is reported; a lost reference is an error."""
