"""Checks of a result against its own photographs. A result that may be wrong says so."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.spatial import cKDTree

from matching.hull import Hull
from matching.photo import Photo, each
from turnscan.report.body import Body
from turnscan.survey import Survey

UNEXPLAINED = 0.03  # of an outline's area
PLAIN = 0.4  # skin is plain where less of it than this could be matched
UNSURE = 0.025  # of the volume, as a 95% interval


def of_outlines(photos: Sequence[Photo], masks: Sequence[np.ndarray], hull: Hull) -> list[str]:
    """Outlines of one rigid body, seen from the right poses, are all filled by their hull."""

    def unexplained(photo: Photo, mask: np.ndarray) -> float:
        cover = cv2.dilate(np.isfinite(hull.body.depth(photo.view)).view(np.uint8), np.ones((3, 3), np.uint8))
        return np.count_nonzero(mask > cover) / max(np.count_nonzero(mask), 1)

    some = slice(None, None, max(len(photos) // 12, 1))
    if (share := float(np.quantile(each(unexplained, photos[some], masks[some]), 0.8))) < UNEXPLAINED:
        return []
    return [
        f"The outlines do not agree: {share:.0%} of several is left outside the body, which is likely too small. "
        "Check the rig file and the angles, keep the object still, and give it a background of another colour."
    ]


def of_body(survey: Survey, body: Body) -> list[str]:
    warnings = []
    if (cut := _cut_count(survey.photos, body)) > len(survey.photos) / 4:
        warnings.append(
            f"The object leaves the frame in {cut} of {len(survey.photos)} photographs, so a part may be missing. "
            "Move the camera back."
        )
    shown = body.vertices_mm[::11][survey.shows(body.vertices_mm[::11], body.normals[::11])]
    tree = cKDTree(survey.points.positions_mm[:: len(survey.points) // 20_000 + 1], balanced_tree=False)
    matched = np.isfinite(tree.query(shown, distance_upper_bound=0.025 * body.size_mm)[0]).sum() / max(len(shown), 1)
    if matched < PLAIN:
        warnings.append(
            f"Only {matched:.0%} of the skin in view could be matched, so the shape rests on outlines, which show no "
            "hollows. For those, dust the skin with speckles, or take sharper and larger photographs."
        )
    if (unsure := 1.96 * float(body.sigma_mm @ body.vertex_areas) / body.moments[0]) > UNSURE:
        warnings.append(
            f"So much is filled in that the volume is unsure by {unsure:.1%}. Lower the camera, or add a scan of the "
            "object turned over with --flipped."
        )
    return warnings


def _cut_count(photos: Sequence[Photo], body: Body) -> int:
    """The windows have a margin round the object, except where the frame ends."""
    vertices = body.vertices_mm[::5]

    def cut(photo: Photo) -> bool:
        pixels = photo.view.project(vertices)
        return bool(np.mean((pixels < 1) | (pixels > np.subtract(photo.image.shape[1::-1], 2))) > 0.002)

    return sum(map(cut, photos))
