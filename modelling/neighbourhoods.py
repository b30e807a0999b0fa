"""A cloud's neighbourhoods: tangent planes from each point's nearest neighbours, and means over cubes or groups."""

import numpy as np
from scipy.spatial import cKDTree


def tangent_frames(points_mm: np.ndarray, at_mm: np.ndarray, *, count: int = 16) -> tuple[np.ndarray, np.ndarray]:
    """At (M, 3) places: (M, 3, 3) rows of two tangents and a normal of either sign; and the (M, count) neighbours."""
    neighbours = cKDTree(points_mm).query(at_mm, min(count, len(points_mm)))[1]
    around = points_mm[neighbours]
    around -= around.mean(axis=1, keepdims=True)
    return np.linalg.eigh(around.mT @ around)[1].mT[:, ::-1], neighbours


def cube_numbers(positions: np.ndarray) -> np.ndarray:
    """For (N, 3) positions, which of the occupied unit cubes each lies in, counted from 0."""
    return np.unique(np.floor(positions).astype(np.int64) @ [1, 2**20, 2**40], return_inverse=True)[1]


def group_means(values: np.ndarray, groups: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The mean of the (N, C) values in each group. Groups are counted from 0, and none is empty."""
    weighted = values.T if weights is None else weights * values.T
    return np.column_stack([np.bincount(groups, column) for column in weighted]) / np.bincount(groups, weights)[:, None]
