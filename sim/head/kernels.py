"""Compiled lead fields of current dipoles in spherical conductors."""

import numpy as np

from ..support.checks import Floats, Ints
from ..support.compiled import kernel

# Sources are taken in batches that stay in cache; the loop over a batch is the one that vectorises.
_BATCH = 64
SERIES_TOLERANCE = 1e-13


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


@kernel()
def shell_lead(sources: Floats, electrodes: Floats, coefficients: Floats, out: Floats) -> None:
    """Fill `out` (sources, 3, electrodes) with potentials on the unit sphere, times 4πσ.

    `electrodes` is (3, n) and `coefficients[n − 1]` is (2n + 1)hₙ/n. Since nPₙ = μPₙ′ − Pₙ₋₁′,
    degree n adds fⁿ⁻¹(Pₙ′ e − Pₙ₋₁′ r̂), which needs one recurrence and no rotation.
    """
    count = electrodes.shape[1]
    mu, before, now = np.empty(count), np.empty(count), np.empty(count)
    along, outward = np.empty(count), np.empty(count)
    for row in range(len(sources)):
        x, y, z = sources[row, 0], sources[row, 1], sources[row, 2]
        f = np.sqrt(x * x + y * y + z * z)
        if f > 0:
            x, y, z = x / f, y / f, z / f
        for k in range(count):
            mu[k] = x * electrodes[0, k] + y * electrodes[1, k] + z * electrodes[2, k]
            before[k], now[k], along[k], outward[k] = 0.0, 1.0, 0.0, 0.0
        power = 1.0
        for n in range(1, len(coefficients) + 1):
            weight, rise, fall = coefficients[n - 1] * power, (2 * n + 1) / n, (n + 1) / n
            for k in range(count):
                along[k] += weight * now[k]
                outward[k] -= weight * before[k]
                before[k], now[k] = now[k], rise * mu[k] * now[k] - fall * before[k]
            power *= f
            if power * n * n < SERIES_TOLERANCE:
                break
        for k in range(count):
            out[row, 0, k] = along[k] * electrodes[0, k] + outward[k] * x
            out[row, 1, k] = along[k] * electrodes[1, k] + outward[k] * y
            out[row, 2, k] = along[k] * electrodes[2, k] + outward[k] * z
