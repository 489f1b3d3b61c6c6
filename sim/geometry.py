"""Frames, rotations and point layouts."""

import numpy as np
from numpy.typing import ArrayLike

from .support.checks import Floats
from .support.errors import InputError


def frames(normals: ArrayLike, x_axes: ArrayLike | None = None) -> Floats:
    """Right-handed frames (..., 3, 3) whose columns are the local x, y and the unit normal.

    `x_axes` (..., 3) is projected across the normal. Without it, local x follows global x, or
    global y where the normal lies close to global x.
    """
    normal = np.asarray(normals, dtype=np.float64)
    if x_axes is None:
        x_axes = np.where(abs(normal[..., :1]) < 0.9, [1.0, 0.0, 0.0], [0.0, 1.0, 0.0])
    x = np.asarray(x_axes, dtype=np.float64)
    x = x - np.sum(x * normal, axis=-1, keepdims=True) * normal
    length = np.linalg.norm(x, axis=-1, keepdims=True)
    if (length < 1e-6).any():
        raise InputError("An x axis is zero or parallel to its normal. Give one across the normal.")
    x = x / length
    return np.stack([x, np.cross(normal, x), normal], axis=-1)


def rotations(vectors: ArrayLike) -> Floats:
    """Rotation matrices (..., 3, 3) from rotation vectors (..., 3) in radians."""
    vector = np.asarray(vectors, dtype=np.float64)
    angle = np.linalg.norm(vector, axis=-1)[..., None, None]
    skew = np.cross(np.eye(3), vector[..., None, :])
    first, second = np.sinc(angle / np.pi), np.sinc(angle / (2 * np.pi)) ** 2 / 2
    return np.asarray(np.eye(3) + first * skew + second * (skew @ skew))


def angles_between(first: Floats, second: Floats) -> Floats:
    """Angles (...,) in radians between directions (..., 3), accurate near zero."""
    sine = np.linalg.norm(np.cross(first, second), axis=-1)
    return np.asarray(np.arctan2(sine, np.sum(first * second, axis=-1)))


def hexagonal_lattice(rings: int, pitch: float) -> Floats:
    """Points (n, 3) in the plane z = 0: a centre and `rings` hexagonal rings around it."""
    span = range(-rings, rings + 1)
    cells = [(i + j / 2, j * np.sqrt(3) / 2, 0) for i in span for j in span if abs(i + j) <= rings]
    return pitch * np.array(cells, dtype=np.float64)


def cap_directions(count: int, half_angle: float) -> Floats:
    """Unit vectors (count, 3) spread evenly within `half_angle` radians of +z."""
    index = np.arange(count)
    z = 1 - (1 - np.cos(half_angle)) * (index + 0.5) / count
    azimuth = index * np.pi * (3 - np.sqrt(5))
    across = np.sqrt(1 - z**2)
    return np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), z])
