"""Compiled lead fields of current dipoles in spherical conductors."""

import numpy as np

from ..checks import Floats, Ints
from ..compiled import kernel

# Sources are taken in batches that stay in cache; the loop over a batch is the one that vectorises.
_BATCH = 64


@kernel()
def sarvas_lead(
    sources: Floats, origins: Floats, points: Floats, normals: Floats, bounds: Ints, out: Floats
) -> None:
    """Fill `out` (sources, 3, channels) with Σ normal·B per unit moment, in units of μ0/4π.

    Channel c owns points `bounds[c]:bounds[c + 1]`, measured from its sphere's origin
    `origins[c]`; `normals` carry the weights. Sarvas's field is the gradient of (Q×r0)·r/F, so a
    point's lead is r0 × the derivative of r/F along its normal.
    """
    x, y, z = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    vx, vy, vz = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    for first in range(0, len(sources), _BATCH):
        count = min(_BATCH, len(sources) - first)
        for channel in range(len(origins)):
            for k in range(count):
                x[k] = sources[first + k, 0] - origins[channel, 0]
                y[k] = sources[first + k, 1] - origins[channel, 1]
                z[k] = sources[first + k, 2] - origins[channel, 2]
                vx[k] = vy[k] = vz[k] = 0.0
            for point in range(bounds[channel], bounds[channel + 1]):
                px, py, pz = points[point, 0], points[point, 1], points[point, 2]
                nx, ny, nz = normals[point, 0], normals[point, 1], normals[point, 2]
                rho = np.sqrt(px * px + py * py + pz * pz)
                radial = (px * nx + py * ny + pz * nz) / rho
                for k in range(count):
                    ax, ay, az = px - x[k], py - y[k], pz - z[k]
                    square = ax * ax + ay * ay + az * az
                    a = np.sqrt(square)
                    outward = ax * px + ay * py + az * pz
                    f_over_a = rho * a + outward
                    inverse = 1.0 / (a * f_over_a)
                    along = outward * f_over_a * inverse
                    slope = (square + a * rho) * radial + (a + 2 * rho + along) * (
                        ax * nx + ay * ny + az * nz
                    )
                    slope *= inverse
                    vx[k] += (nx - slope * px) * inverse
                    vy[k] += (ny - slope * py) * inverse
                    vz[k] += (nz - slope * pz) * inverse
            for k in range(count):
                out[first + k, 0, channel] = y[k] * vz[k] - z[k] * vy[k]
                out[first + k, 1, channel] = z[k] * vx[k] - x[k] * vz[k]
                out[first + k, 2, channel] = x[k] * vy[k] - y[k] * vx[k]
