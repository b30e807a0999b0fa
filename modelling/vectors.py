"""Arithmetic on arrays of vectors, along their last axis. On axes this short, numpy's general routines are slow."""

import numpy as np


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    products = np.multiply(first, second)
    size = products.shape[-1]
    return (products.reshape(-1, size) @ np.ones(size, products.dtype)).reshape(products.shape[:-1])[()]


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: np.ndarray) -> np.ndarray:
    """A zero vector stays zero."""
    lengths = length(vectors)
    return vectors / (lengths + (lengths == 0))[..., None]


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    crossed = np.empty(np.broadcast_shapes(first.shape, second.shape), np.result_type(first, second))
    for axis, (a, b) in enumerate(((1, 2), (2, 0), (0, 1))):
        np.subtract(first[..., a] * second[..., b], first[..., b] * second[..., a], out=crossed[..., axis])
    return crossed


def bounds(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest of each coordinate."""
    coordinates = np.ascontiguousarray(points.reshape(-1, points.shape[-1]).T)
    return coordinates.min(axis=1), coordinates.max(axis=1)


def spread_directions(count: int) -> np.ndarray:
    """(count, 3) unit vectors, spread evenly along a Fibonacci spiral."""
    heights, turns = (2 * np.arange(count) + 1) / count - 1, np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.cos(turns), np.sin(turns)], heights]
