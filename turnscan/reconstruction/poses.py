"""The object's silhouettes and the photographs' poses, each found with the help of the other."""

from dataclasses import replace

import numpy as np

from calibration.lens import Lens
from calibration.mending import Mended, findings, mend
from matching.ties import tie_points
from turnscan.reconstruction.photos import Shots
from turnscan.reconstruction.silhouettes import Found, find, find_again
from turnscan.runtime.progress import Stopwatch

MENDING_ROUNDS = 4
AGREEING = 0.006  # poses agree with the masks if their hull leaves less of them unexplained
SETTLED_PX = 2.5  # poses that move the object less than this in its window need no further round


def settle(given: Shots, watch: Stopwatch) -> tuple[Shots, Found]:
    """Silhouettes guide the tie points, and tie points mend the poses, in turn until the poses stay put."""
    with watch.stage("silhouettes"):
        shots, found, mended = given, find(given), None
    for _ in range(MENDING_ROUNDS):
        if shots.rig is None:
            break
        with watch.stage("poses"):
            body, references = found.silhouettes.hull.body, [first for first, _ in shots.pairs]
            ties = tie_points(found.windows, shots.views, references, body, table=shots.table)
            better = mend(ties, shots.rig, shots.angles_deg, lens=shots.lens, trusted=found.unexplained < AGREEING)
        if better is None:
            break
        posed = shots.posed(better.rig, better.angles_deg, better.views)
        settled = _shift_px(shots, posed, found) < SETTLED_PX
        with watch.stage("silhouettes"):
            again = find_again(posed, found) if settled else find(posed)
        if not better.joined and (settled or again.unexplained > AGREEING):  # so it was the fruit that moved
            shots = shots.warned(*findings(shots.names, shots.rig, shots.angles_deg, better))
            return settle(part, watch) if (part := _larger_part(shots, better)) else (shots, found)
        if shots.lens is Lens.HELD and found.unexplained < AGREEING < again.unexplained:  # the outlines know better
            break
        shots, found, mended = posed, again, replace(better, joined=True)
        if settled or not better.joined:
            break
    if mended and given.rig and given.metric:
        shots = shots.warned(*findings(shots.names, given.rig, given.angles_deg, mended))
    return shots, found


def _shift_px(before: Shots, after: Shots, found: Found) -> float:
    """The most that new poses move the object in its windows."""
    corners = found.silhouettes.hull.body.vertices_mm[::500]
    shifts = [
        one.project(corners) - other.project(corners) for one, other in zip(before.views, after.views, strict=True)
    ]
    return np.abs(shifts).max() * found.windows[0].view.camera.focal_px / before.views[0].camera.focal_px


def _larger_part(shots: Shots, torn: Mended) -> Shots | None:
    """Only the photographs on one side of a tear, if those go most of the way round."""
    cut, count = torn.moved_at or 0, len(shots.photos)
    kept, lost = sorted([slice(0, cut), slice(cut, count)], key=lambda part: part.start - part.stop)
    if count < 12 or lost.stop - lost.start > count / 3:
        return None
    part = replace(shots, photos=shots.photos[kept], angles_deg=shots.angles_deg[kept])
    return part.warned(f"{shots.names[lost][0]} to {shots.names[lost][-1]} are left out.")
