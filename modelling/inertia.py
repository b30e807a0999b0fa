"""Inertia tensors, and their principal moments and axes."""

import numpy as np


def inertia_of(second: np.ndarray) -> np.ndarray:
    """From the integral of x xᵀ over a body."""
    return np.trace(second) * np.eye(3) - second


def principal(inertia: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The moments, least first, and their axes as the rows of a rotation.

    The largest component of each of the first two axes is positive. Two equal moments leave their axes arbitrary.
    """
    moments, columns = np.linalg.eigh(inertia)
    first, second = (axis * np.sign(axis[abs(axis).argmax()]) for axis in columns.T[:2])
    return moments, np.array([first, second, np.cross(first, second)])
