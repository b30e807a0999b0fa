"""Cut a cloud into layers, each with a plane frame of its own."""

from dataclasses import dataclass

import numpy as np

LEAST_SINE = 0.25  # a surface that is nearer than this to parallel with its layer slides no further


@dataclass(frozen=True, eq=False)
class Layer:
    """The points of one slab, in its middle plane."""

    origin_mm: np.ndarray  # (3,)
    axes: np.ndarray  # (3, 3), right-handed rows: the plane's x, its y, its normal
    indices: np.ndarray  # (n,) into the cloud
    points_mm: np.ndarray  # (n, 2)

    def to_space(self, points_mm: np.ndarray) -> np.ndarray:
        """(..., 2) points of the plane to (..., 3)."""
        return self.origin_mm + points_mm @ self.axes[:2]


def frame(normal: np.ndarray, x_hint: np.ndarray | None = None) -> np.ndarray:
    """Right-handed unit rows x, y and `normal`, with x as near to the hint as it can be."""
    z = normal / np.linalg.norm(normal)
    hint = np.eye(3)[np.argmin(np.abs(z))] if x_hint is None else x_hint
    x = hint - (hint @ z) * z
    x /= np.linalg.norm(x)
    return np.array([x, z[[1, 2, 0]] * x[[2, 0, 1]] - z[[2, 0, 1]] * x[[1, 2, 0]], z])


def slice_parallel(
    points_mm: np.ndarray,
    direction: np.ndarray,
    heights_mm: np.ndarray,
    *,
    thickness_mm: float = np.inf,
    normals: np.ndarray | None = None,
) -> list[Layer]:
    """One layer at each of the rising heights along `direction`.

    A point joins the nearest layer, if it is within half of `thickness_mm` of that plane. Given `normals`, of either
    sign, it slides into the plane along the surface, so a sloping surface does not blur its layer.
    """
    axes = frame(direction)
    nearest = np.searchsorted((heights_mm[1:] + heights_mm[:-1]) / 2, points_mm @ axes[2])
    return [
        _layer(points_mm, normals, indices, height * axes[2], axes, thickness_mm)
        for height, indices in zip(heights_mm, members(nearest, len(heights_mm)), strict=True)
    ]


def members(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """The indices that bear each label from 0 to `count` - 1."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(count + 1)))[1:-1]


def _layer(
    points_mm: np.ndarray,
    normals: np.ndarray | None,
    indices: np.ndarray,
    origin_mm: np.ndarray,
    axes: np.ndarray,
    thickness_mm: float,
) -> Layer:
    local = (points_mm[indices] - origin_mm) @ axes.T
    inside = np.abs(local[:, 2]) <= thickness_mm / 2
    indices, flat, height = indices[inside], local[inside, :2], local[inside, 2:]
    if normals is not None:
        turned = normals[indices] @ axes.T
        sine_squared = np.maximum(1 - turned[:, 2:] ** 2, LEAST_SINE**2)
        flat = flat + turned[:, :2] * height * turned[:, 2:] / sine_squared
    return Layer(origin_mm, axes, indices, flat)
