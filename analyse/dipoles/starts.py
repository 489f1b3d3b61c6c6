"""Starting points, from comparing the data with a catalogue of model patterns."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ...sim.geometry import cap_directions
from ...sim.support.checks import Floats, Ints
from .models import ARC, SourceModel, transposed

_LAYERS = 7
_NEIGHBOURS = 8
_MIRROR_STRENGTHS = (-1.0, -0.4, 0.4, 1.0)
_SCORES_AT_ONCE = 2_000_000

# A coarse grid can rank two peaks the wrong way round, so near rivals are followed as well.
_RIVAL_SHARE = 0.7


def _layered_grid(radius: float) -> Floats:
    """Evenly spaced points on concentric spheres, the last of them the search's own surface."""
    layers = np.arange(_LAYERS) + 0.5
    return np.vstack(
        [
            radius * k / layers[-1] * cap_directions(int(4 * np.pi * k * k) + 6, np.pi)
            for k in layers
        ]
    )


def ranks_within(owners: Ints, costs: Floats) -> tuple[Ints, Ints]:
    """An order by owner and then by cost, and in that order each entry's rank within its owner."""
    order = np.lexsort((costs, owners))
    return order, np.arange(len(order)) - np.searchsorted(owners[order], owners[order])


@dataclass(frozen=True, eq=False)
class Catalogue:
    """`parameters` (points, kinds, p) on a grid, and the orthonormal `bases` of their patterns.

    A mirror pair has one kind for each relative strength. `neighbours` is (points, k).
    """

    parameters: Floats
    bases: Floats
    neighbours: Ints

    @classmethod
    def build(cls, model: SourceModel, radius: float) -> "Catalogue":
        """Single dipoles, or mirror pairs, out to `radius` metres from the head's origin."""
        grid = _layered_grid(radius)
        if model.name == "mirror":
            arcs = ARC * np.arctan(_MIRROR_STRENGTHS)
            parameters = np.stack([np.insert(grid, 3, arc, axis=1) for arc in arcs], axis=1)
        else:
            model, parameters = replace(model, name="one"), grid[:, None]
        bases = model.bases(parameters.reshape(-1, parameters.shape[2]))
        return cls(parameters, bases, KDTree(grid).query(grid, _NEIGHBOURS + 1)[1][:, 1:])

    def _overlaps(self, patterns: Floats) -> Floats:
        """Products (..., entries, m) of `patterns` (..., rank) with every basis."""
        rank = patterns.shape[-1]
        products = patterns.reshape(-1, rank) @ self.bases.reshape(-1, rank).T
        return products.reshape(*patterns.shape[:-1], *self.bases.shape[:2])

    def _explained(self, data: Floats, fixed: Floats | None) -> Floats:
        """(n, entries): how much of χ² each entry removes, beyond what the `fixed` bases do."""
        if fixed is None:
            overlaps = self._overlaps(data)
            return np.asarray(np.einsum("ngm,ngm->ng", overlaps, overlaps))
        residual = data - (transposed(fixed @ data[:, :, None]) @ fixed)[:, 0]
        overlaps, shared = self._overlaps(residual), self._overlaps(fixed)
        # Eliminating one column at a time solves all the small systems at once.
        size = overlaps.shape[2]
        gram = (1 + 1e-6) * np.eye(size) - np.einsum("nkgi,nkgj->ngij", shared, shared)
        explained = np.zeros(overlaps.shape[:2])
        for k in range(size):
            column = gram[..., k] / gram[..., k, k, None]
            explained += overlaps[..., k] ** 2 / gram[..., k, k]
            overlaps = overlaps - column * overlaps[..., k, None]
            gram = gram - column[..., None] * gram[..., None, k, :]
        return explained

    def peaks(self, data: Floats, most: int, fixed: Floats | None = None) -> tuple[Ints, Floats]:
        """Up to `most` local best matches for each row of whitened `data` (n, rank).

        Returns each match's row (k,) and parameters (k, p). With orthonormal bases `fixed`
        (n, m, rank), these are the best partners for the dipoles that the bases stand for.
        """
        step = max(1, _SCORES_AT_ONCE // (len(self.bases) * (3 if fixed is None else 30)))
        rows, parameters = [], []
        for k in range(0, len(data), step):
            part = slice(k, k + step)
            explained = self._explained(data[part], None if fixed is None else fixed[part])
            owners, found = self._peaks(explained.reshape(-1, *self.parameters.shape[:2]), most)
            rows.append(k + owners)
            parameters.append(found)
        return np.concatenate(rows), np.vstack(parameters)

    def _peaks(self, explained: Floats, most: int) -> tuple[Ints, Floats]:
        scores = explained.max(axis=2)
        rows, points = np.nonzero(scores >= _RIVAL_SHARE * scores.max(axis=1, keepdims=True))
        for neighbour in self.neighbours.T:
            higher = scores[rows, points] >= scores[rows, neighbour[points]]
            rows, points = rows[higher], points[higher]
        order, ranks = ranks_within(rows, -scores[rows, points])
        rows, points = rows[order[ranks < most]], points[order[ranks < most]]
        return rows, self.parameters[points, explained[rows, points].argmax(axis=1)]
