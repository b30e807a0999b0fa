"""Why the solid of `--method quadrics` may be wrong. Only the first cause is given, since the others follow from it."""

import numpy as np

from modelling.quadrics.checking import Check
from modelling.quadrics.model import Boundary
from modelling.quadrics.partition import BAND_SIGMAS
from modelling.quadrics.recognition import Recognition
from turnscan.methods.faults import SCAN_MORE, SHOW_MORE

MOST_FAR = 0.001  # of the points may lie in patches far from every face
MOST_UNSEEN = 0.0005  # of the area. A larger gap may be the mouth of a bore that takes 0.5% of the volume
MOST_UNMATCHED = 0.005  # of the area, for points from photographs: a turntable's camera always misses a little
MOST_UNSURE = 0.025  # of the volume may lie between layers, beyond or within an inferred plane
WIDEST_TOLERANCE = 0.5  # of the solid's volume over its area, which is half the thickness of a wall
ONLY_FACES = "--method regions gives the faces without joining them."


def misfit(check: Check) -> float:
    """How far a model and its points disagree, as a multiple of what is allowed."""
    return max(_unseen_excess(check), float(check.far.mean()) / MOST_FAR)


def _unseen_excess(check: Check) -> float:
    return float(check.unseen.mean()) / (MOST_UNMATCHED if check.on_table else MOST_UNSEEN)


def lacking_face(unfitted: np.ndarray) -> list[str]:
    if unfitted.mean() <= MOST_FAR:
        return []
    return [
        f"{unfitted.mean():.1%} of the points lie together and far from every face, so the model lacks a feature. "
        "If they are not of the part, crop them; if it is small, scan it more densely."
    ]


def first_doubt(found: Recognition, boundary: Boundary, check: Check, unsure_mm3: float) -> list[str]:
    """`unsure_mm3` is the volume's uncertainty from the inferred planes."""
    if lacking := lacking_face(check.unfitted):
        return lacking
    if not boundary.volume_mm3:
        return [_not_closed(boundary)]
    advice = SHOW_MORE if check.on_table else SCAN_MORE
    if check.far.mean() > MOST_FAR:
        return [f"{check.far.mean():.1%} of the points lie off the solid, for want of a face beside them. {advice}"]
    if _unseen_excess(check) > 1:
        return [f"{check.unseen.mean():.2%} of the solid's surface has no point near it, and is a guess. {advice}"]
    if found.layering and (unsure := unsure_mm3 / boundary.volume_mm3) > MOST_UNSURE:
        return [
            f"The faces that lie between layers leave the volume unsure by {unsure:.1%}. "
            "Scan in more layers, or with the part tilted."
        ]
    tolerance_mm = BAND_SIGMAS * found.noise_mm
    if tolerance_mm > WIDEST_TOLERANCE * boundary.volume_mm3 / boundary.area_mm2:
        return [
            f"A tolerance of {tolerance_mm:.2g} mm can hide walls and steps of so thin a part. "
            "Give a smaller --tolerance-mm, if the scanner's noise allows."
        ]
    return []


def _not_closed(boundary: Boundary) -> str:
    faces = sorted({edge.faces[0] for edge in boundary.open_edges.values()})
    if not faces:
        return f"model.step holds faces that could not be joined into a solid. {ONLY_FACES}"
    count = len(boundary.open_edges)
    return (
        f"model.step holds faces, not a solid: {count} {'edge is' if count == 1 else 'edges are'} open, on "
        f"face{'s' * (len(faces) > 1)} {', '.join(map(str, faces))}. "
        f"If points are missing there, {SCAN_MORE.lower()}"
    )
