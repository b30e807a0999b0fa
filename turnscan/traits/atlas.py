"""A NURBS skin laid flat, as a map lays out the globe: columns run round it, and rows from pole to pole."""

from dataclasses import dataclass

import cv2
import numpy as np

from modelling.nurbs.surface import Surface
from modelling.vectors import unit

CELLS = 16_000  # a cell is then a sixtieth of a round fruit's diameter, and narrower than most highlights
SAMPLES = 96  # of each parameter, to measure lengths along it


@dataclass(frozen=True, eq=False)
class Atlas:
    """A grid of cells. It shows the skin from outside, with v = 1 at the top; its left edge meets its right."""

    positions_mm: np.ndarray  # (rows, columns, 3) of the cells' middles
    normals: np.ndarray  # (rows, columns, 3)
    areas_mm2: np.ndarray  # (rows, columns)
    lengths: np.ndarray  # (2, SAMPLES) the share of the way round and along, at even steps of u and of v

    @property
    def shape(self) -> tuple[int, ...]:
        return self.areas_mm2.shape

    @property
    def cell_mm(self) -> float:
        """The side of a cell at the skin's widest."""
        return float(np.sqrt(self.areas_mm2.mean(axis=1).max()))

    def places(self, uv: np.ndarray) -> np.ndarray:
        """Where (N, 2) parameters lie, as shares of the width from the left and of the height from the top."""
        even = np.linspace(0, 1, SAMPLES)
        return np.c_[np.interp(uv[:, 0], even, self.lengths[0]), 1 - np.interp(uv[:, 1], even, self.lengths[1])]


def unwrap(surface: Surface) -> Atlas:
    """With cells at even steps of length."""
    even = np.linspace(0, 1, SAMPLES)
    points = surface.grid(even, even)[0]
    around, along = (np.linalg.norm(np.diff(points, axis=axis), axis=2) for axis in (0, 1))
    aspect = around.sum(axis=0).max() / along.sum(axis=1).mean()
    lengths = np.pad(np.cumsum([around.mean(axis=1), along.mean(axis=0)], axis=1), ((0, 0), (1, 0)))
    lengths /= lengths[:, -1:]
    u_edges, v_edges = (
        np.interp(np.linspace(0, 1, round(np.sqrt(count)) + 1), shares, even)
        for count, shares in zip((CELLS * aspect, CELLS / aspect), lengths, strict=True)
    )
    u, v = ((edges[1:] + edges[:-1]) / 2 for edges in (u_edges, v_edges))
    positions, along_u, along_v = (each.swapaxes(0, 1)[::-1] for each in surface.grid(u, v, order=1))
    areas = np.cross(along_u, along_v) * np.outer(np.diff(v_edges)[::-1], np.diff(u_edges))[..., None]
    return Atlas(positions.astype("f4", "C"), unit(areas).astype("f4", "C"), np.linalg.norm(areas, axis=2), lengths)


def bordered(cells: np.ndarray) -> np.ndarray:
    """With one more cell on each side, for interpolation across the seam and up to the poles."""
    wrapped = cv2.copyMakeBorder(cells, 0, 0, 1, 1, cv2.BORDER_WRAP)
    return cv2.copyMakeBorder(wrapped, 1, 1, 0, 0, cv2.BORDER_REPLICATE)


def enlarged(cells: np.ndarray, zoom: int) -> np.ndarray:
    """Values at the cells, interpolated at `zoom` x `zoom` texels in each."""
    return cv2.resize(bordered(cells.astype(np.float32)), None, fx=zoom, fy=zoom)[zoom:-zoom, zoom:-zoom]
