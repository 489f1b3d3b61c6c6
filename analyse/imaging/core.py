"""The linear estimate j = R Lᵀ (L R Lᵀ + λ S)⁻¹ b, on which every distributed inverse rests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve

from ...sim.support.checks import Floats, deviations, finite_array
from ...sim.support.errors import InputError
from ..dipoles import whitener


def channel_data(data: ArrayLike, channels: int) -> Floats:
    """`data`, (channels,) or (channels, times), as the latter."""
    given = np.asarray(data)
    if given.ndim not in (1, 2) or len(given) != channels or not given.size:
        raise InputError(
            f"data must have shape ({channels},) or ({channels}, times), one row for each "
            f"channel; got {given.shape}."
        )
    return finite_array(given.reshape(channels, -1), (channels, -1), "data")


@dataclass(frozen=True, eq=False)
class Problem:
    """A whitened lead field (rank, sources, components) under a prior (sources,).

    `whitener` (rank, channels) takes readings to the space in which the noise S is the identity.
    """

    lead: Floats
    prior: Floats
    whitener: Floats

    @classmethod
    def whitened(
        cls, lead_field: ArrayLike, prior: ArrayLike, noise: ArrayLike, projector: ArrayLike | None
    ) -> "Problem":
        """From a lead field (channels, sources, components), or (channels, sources)."""
        given = np.asarray(lead_field)
        if given.ndim not in (2, 3) or not given.size:
            raise InputError(
                "The lead field must have shape (channels, sources, components) or (channels, "
                f"sources); got {given.shape}."
            )
        lead = finite_array(np.atleast_3d(given), (-1, -1, -1), "The lead field")
        if np.ndim(noise) < 2:
            noise = finite_array(noise, (len(lead),), "noise")
        matrix = whitener(noise, projector=projector)
        if matrix.shape[1] != len(lead):
            raise InputError(
                f"The noise covers {matrix.shape[1]} channels and the lead field {len(lead)}. "
                "Give both for the same channels."
            )
        weights = deviations(prior, (lead.shape[1],), "prior")
        problem = cls(np.tensordot(matrix, lead, 1), weights, matrix)
        if not problem.mean_power > 0:
            raise InputError("No source with a prior above zero gives any signal. Check both.")
        return problem

    @cached_property
    def spread(self) -> Floats:
        """L R, (rank, sources × components)."""
        return (self.lead * self.prior[:, None]).reshape(len(self.lead), -1)

    @cached_property
    def gram(self) -> Floats:
        """L R Lᵀ, (rank, rank): Singh's P."""
        return self.spread @ self.lead.reshape(len(self.lead), -1).T

    @property
    def mean_power(self) -> float:
        """tr(L R Lᵀ)/tr(S), the scale against which λ is large or small."""
        return float(np.trace(self.gram)) / len(self.gram)

    @cached_property
    def modes(self) -> tuple[Floats, Floats]:
        """Eigenvalues of `gram` that stand above rounding, descending, and their vectors."""
        values, vectors = np.linalg.eigh(self.gram)
        kept = np.flatnonzero(values > len(values) * np.finfo(float).eps * values[-1])[::-1]
        return values[kept], vectors[:, kept]

    def currents(self, whitened: Floats, regularisation: float, rank: int | None = None) -> Floats:
        """The estimate (sources, components, k) for whitened readings (rank, k).

        `rank` keeps only that many of the strongest modes.
        """
        if rank is None and regularisation > 1e-8 * self.mean_power:
            damped = self.gram + regularisation * np.eye(len(self.gram))
            amplitudes = solve(damped, whitened, assume_a="pos")
        else:
            values, vectors = self.modes[0][:rank], self.modes[1][:, :rank]
            amplitudes = (vectors / (values + regularisation)) @ (vectors.T @ whitened)
        return np.asarray(self.spread.T @ amplitudes).reshape(*self.lead.shape[1:], -1)
