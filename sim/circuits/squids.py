"""SQUIDs, and the flux transformer that feeds one."""

import math
from dataclasses import dataclass

from ..support.checks import one_of, positive


@dataclass(frozen=True)
class Squid:
    """A SQUID as its input coil sees it.

    Parameters
    ----------
    input_inductance : henries.
    current_noise : the input current that equals its noise, A/√Hz.
    mutual_inductance : henries, between input coil and SQUID. No sensitivity depends on it.
    """

    input_inductance: float
    current_noise: float
    mutual_inductance: float | None = None

    def __post_init__(self) -> None:
        positive(self.input_inductance, "input_inductance")
        positive(self.current_noise, "current_noise")
        if self.mutual_inductance is not None:
            positive(self.mutual_inductance, "mutual_inductance")

    @classmethod
    def coupled(
        cls, input_inductance: float, *, inductance: float, coupling: float, flux_noise: float
    ) -> "Squid":
        """From the SQUID's own `inductance` (H), coupling constant and flux noise (Wb/√Hz)."""
        product = positive(inductance, "inductance") * positive(
            input_inductance, "input_inductance"
        )
        mutual = positive(coupling, "coupling") * math.sqrt(product)
        return cls(input_inductance, flux_noise / mutual, mutual)

    def flux_noise(self, coils: float) -> float:
        """The net flux, Wb/√Hz, that equals the noise when the coils have `coils` henries."""
        return self.current_noise * (self.input_inductance + coils)

    def flux_transfer(self, coils: float) -> float | None:
        """The share of the coils' net flux that reaches the SQUID; None without a mutual."""
        if self.mutual_inductance is None:
            return None
        return self.mutual_inductance / (self.input_inductance + coils)


SQUIDS = {"rf": Squid(2e-6, 2e-11, 19e-9), "dc": Squid(0.7e-6, 1.2e-12, 2.88e-9)}


def squid_preset(name: str) -> Squid:
    """The "rf" or "dc" SQUID of Singh (1991)."""
    one_of(name.casefold(), SQUIDS, "SQUID preset")
    return SQUIDS[name.casefold()]
