"""Where a model and its points disagree: the picture, and the usual advice."""

import numpy as np

from turnscan.report.drawing import GREY, SIDE_PX, VIEWS_DEG, draw, to_pixels, view_axes

UNSEEN, FAR = (225, 40, 40), (30, 90, 235)
CAPTION = "Red: surface with no point near it. Blue: points far from the model. Paler where hidden"
SCAN_MORE = "Scan that side too, join the clouds with `turnscan register`, and model its points.ply."
SHOW_MORE = "Dust that side with speckles, and place the camera so that it faces it."
MOST_DRAWN = 100_000  # points of each kind


def fault_pictures(surface_mm: np.ndarray, unseen: np.ndarray, far_mm: np.ndarray) -> dict[str, np.ndarray]:
    """By its caption, or none if nothing is to be marked. `unseen` is a mask of the places on the surface."""
    if not (unseen.any() or len(far_mm)):
        return {}
    step, far_mm = len(surface_mm) // MOST_DRAWN + 1, far_mm[:: len(far_mm) // MOST_DRAWN + 1]
    places = np.vstack([surface_mm[::step], far_mm])
    colours = np.vstack([np.where(unseen[::step, None], UNSEEN, GREY), np.full(far_mm.shape, FAR)])
    picture, marked = draw(places, colours), (colours != GREY).any(axis=1)
    for number, view in enumerate(VIEWS_DEG):  # a fault may lie inside a bore, so it shows through
        columns, rows = to_pixels(places @ view_axes(*view).T)[marked, :2].astype(int).T
        columns += number * SIDE_PX
        picture[rows, columns] = (picture[rows, columns] + colours[marked]) // 2
    return {CAPTION: picture}
