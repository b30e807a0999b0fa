"""A clump seen along each principal axis, with the fruit's outline over it."""

import cv2
import numpy as np

from modelling.mesh import Mesh
from turnscan.elements.clumps.spheres import Spheres
from turnscan.report.drawing import LAMP, SIDE_PX, label_colours

VIEWS = {"x right, y up": (0, 1, 2), "z right, x up": (2, 0, 1), "y right, z up": (1, 2, 0)}  # right, up, towards
FILLED = 0.86  # of a view's width
INK = (30, 30, 30)


def draw_clump(spheres: Spheres, fruit: Mesh) -> np.ndarray:
    """8-bit RGB. The three views have one scale."""
    reach_mm = max(abs(fruit.vertices_mm).max(), (abs(spheres.centres_mm) + spheres.radii_mm[:, None]).max())
    px_per_mm, views = FILLED * SIDE_PX / (2 * reach_mm), []
    for caption, axes in VIEWS.items():
        view = _shaded(px_per_mm * spheres.centres_mm[:, axes], px_per_mm * spheres.radii_mm)
        cv2.polylines(
            view, _outlines(px_per_mm * fruit.vertices_mm[:, axes[:2]], fruit.faces), True, INK, 1, cv2.LINE_AA
        )
        views.append(np.ascontiguousarray(view[::-1]))
        cv2.putText(views[-1], caption, (12, SIDE_PX - 12), cv2.FONT_HERSHEY_SIMPLEX, 0.5, INK, 1, cv2.LINE_AA)
    return np.hstack(views)


def _shaded(centres_px: np.ndarray, radii_px: np.ndarray) -> np.ndarray:
    """Its rows run upwards."""
    view, front = np.full((SIDE_PX, SIDE_PX, 3), 255, np.uint8), np.full((SIDE_PX, SIDE_PX), -np.inf)
    owners, places = np.zeros(front.shape, int), np.arange(SIDE_PX) - SIDE_PX / 2
    for at, ((x, y, z), radius) in enumerate(zip(centres_px, radii_px, strict=True)):
        rows, columns = (slice(*places.searchsorted([middle - radius, middle + radius])) for middle in (y, x))
        squares = radius**2 - (places[rows, None] - y) ** 2 - (places[columns] - x) ** 2
        heights = np.where(squares > 0, z + np.sqrt(abs(squares)), -np.inf)
        owners[rows, columns][heights > front[rows, columns]] = at
        front[rows, columns] = np.maximum(front[rows, columns], heights)
    row, column = shown = np.nonzero(np.isfinite(front))
    normals = (np.c_[places[column], places[row], front[shown]] - centres_px[owners[shown]]) / radii_px[
        owners[shown], None
    ]
    view[shown] = (
        label_colours(np.arange(len(radii_px)))[owners[shown]] * (0.45 + 0.55 * np.clip(normals @ LAMP, 0, 1))[:, None]
    )
    return view


def _outlines(vertices_px: np.ndarray, faces: np.ndarray) -> list[np.ndarray]:
    shadow = np.zeros((SIDE_PX, SIDE_PX), np.uint8)
    for triangle in np.rint(vertices_px + SIDE_PX / 2).astype(np.int32)[faces]:
        cv2.fillConvexPoly(shadow, triangle, 1)
    return list(cv2.findContours(shadow, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0])
