"""Check a rig and its angles against tie points, and mend or name what does not fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.adjust import Adjustment, adjust
from calibration.bundle import Observations, triangulate
from calibration.camera import Rig, View
from calibration.lens import Lens

FEWEST_TIES = 12  # in a view, for it to count as checked
NOTABLE_DEG, NOTABLE_FOCAL = 1.0, 0.02  # smaller corrections of an angle, and of the focal length, are routine
NOTABLE_AIM_DEG = 0.15
WEAK_DEG = 0.12  # tie points that fix the angles no better than this are weak


@dataclass(frozen=True, eq=False)
class Mended:
    rig: Rig
    angles_deg: np.ndarray
    views: Sequence[View]
    moved_at: int | None = None  # from this view on the object is elsewhere, so `views` are not the rig's
    joined: bool = True  # if not, no tie point crosses `moved_at`, and `views` take it that the camera was knocked


def misfit_px(ties: Observations, views: Sequence[View]) -> float:
    """The median distance of the tie points from where these views would put them."""
    return float(np.median(np.linalg.norm(ties.residuals_px(views, triangulate(ties, views)), axis=1)))


def turns_backwards(ties: Observations, rig: Rig, angles_deg: np.ndarray) -> bool:
    """Whether the table plainly turns against its angles."""
    forwards, backwards = (misfit_px(ties, [rig.view(sign * angle) for angle in angles_deg]) for sign in (1, -1))
    return backwards < forwards / 2


def mend(ties: Observations, rig: Rig, angles_deg: np.ndarray, *, lens: Lens, trusted: bool) -> Mended | None:
    """Better poses, or None if the tie points are too few or the given poses fit them about as well.

    Poses are `trusted` if other evidence speaks for them. Weak tie points, as on plain skin, then change nothing.
    """
    counts = np.bincount(ties.view, minlength=len(angles_deg))
    if np.median(counts) < FEWEST_TIES:
        return None
    found = adjust(ties, rig, angles_deg, lens=lens)
    if lens is Lens.HELD and trusted and found.angle_sigmas_deg.max() > WEAK_DEG:
        return None
    if lens is Lens.HELD and np.nanmedian(found.before_px) > 1.3 * np.nanmedian(found.after_px):
        zoomed = adjust(ties, found.rig, found.angles_deg, lens=Lens.FOCAL)
        change_px = abs(zoomed.rig.camera.focal_px - rig.camera.focal_px)
        if change_px > max(NOTABLE_FOCAL * rig.camera.focal_px, 8 * zoomed.focal_sigma_px):
            return Mended(zoomed.rig, zoomed.angles_deg, zoomed.views)
    heights_mm = found.points_mm[ties.point, 2]
    own = ties[heights_mm > 0.1 * np.quantile(heights_mm, 0.95)]  # the table does not follow a fruit that rolls
    for some in (ties, own):
        if (cut := _tear(some, found)) is not None:
            loose = adjust(some, rig, angles_deg, lens=lens, loose_views=range(cut, len(angles_deg)))
            if _tear(some, loose) is None:
                return Mended(loose.rig, loose.angles_deg, loose.views, cut)
    if cut is not None:
        return Mended(rig, angles_deg, _aimed_apart(ties, rig, angles_deg, cut), cut, joined=False)
    better = (found.before_px > 1.5 * found.after_px)[counts >= FEWEST_TIES]
    return Mended(found.rig, found.angles_deg, found.views) if better.any() or lens is not Lens.HELD else None


def _aimed_apart(ties: Observations, rig: Rig, angles_deg: np.ndarray, cut: int) -> list[View]:
    """The views, with one aim of the camera before the cut and another from it on."""
    views: list[View] = []
    for part in (np.arange(cut), np.arange(cut, len(angles_deg))):
        inside = ties[np.isin(ties.view, part)]
        inside = inside[np.bincount(inside.point)[inside.point] > 1]
        enough = len(inside.point) > 4 * FEWEST_TIES
        aimed = adjust(inside, rig, angles_deg, angle_sigma_deg=0).rig if enough else rig
        views += [aimed.view(angle_deg) for angle_deg in angles_deg[part]]
    return views


def _tear(ties: Observations, fit: Adjustment) -> int | None:
    """The view before which the tie points break off, or fit far worse than between any others, if there is one."""
    errors = np.linalg.norm(ties.residuals_px(fit.views, fit.points_mm), axis=1)
    count, points = len(fit.views), len(fit.points_mm)
    seen = np.zeros((points, count), bool)
    seen[ties.point, ties.view] = True
    worst = np.zeros(points)
    np.maximum.at(worst, ties.point, errors)
    across = [
        worst[seen[:, max(cut - 3, 0) : cut].any(axis=1) & seen[:, cut : cut + 3].any(axis=1)] for cut in range(count)
    ]
    counts, steps_deg = np.array([len(part) for part in across]), np.abs(np.diff(fit.angles_deg, prepend=np.nan))
    for cut in range(2, count - 2):
        expected = min(counts[max(cut - 2, 1)], counts[cut + 2])
        usual_step = steps_deg[cut] < 1.3 * np.quantile(steps_deg[1:], 0.75)
        if usual_step and counts[cut] < FEWEST_TIES and expected > max(3 * FEWEST_TIES, 8 * counts[cut]):
            return cut
    misfits = np.array([np.median(part) if len(part) >= FEWEST_TIES else 0 for part in across])
    return int(misfits.argmax()) if misfits.any() and misfits.max() > 4 * np.median(misfits[misfits > 0]) else None


def findings(names: Sequence[str], rig: Rig, angles_deg: np.ndarray, mended: Mended) -> list[str]:
    """What the user should know of the difference between the given poses and the mended ones."""
    found = []
    slips = np.diff(mended.angles_deg - angles_deg)
    if np.abs(slips).max() > NOTABLE_DEG:
        worst = int(np.abs(slips).argmax())
        found.append(
            f"Before {names[worst + 1]} the table turned {abs(slips[worst]):.1f} degrees "
            f"{'more' if slips[worst] * np.diff(angles_deg)[worst] > 0 else 'less'} than recorded. "
            "The angles were mended from the photographs. If the motor lost steps, turn more slowly."
        )
    if mended.moved_at is not None:
        sequel = "The later poses were mended, but a new scan is safer." if mended.joined else "Scan it again."
        found.append(f"The fruit rolled or the camera was knocked just before {names[mended.moved_at]}. {sequel}")
    zoom = mended.rig.camera.focal_px / rig.camera.focal_px - 1
    turn = mended.rig.camera_from_table.rotation @ rig.camera_from_table.rotation.T
    aim_deg = np.degrees(np.arccos(np.clip((np.trace(turn) - 1) / 2, -1, 1)))
    if abs(zoom) > NOTABLE_FOCAL or aim_deg > NOTABLE_AIM_DEG:
        found.append(
            f"The rig file does not fit: the camera's aim is off by {aim_deg:.1f} degrees and its focal length by "
            f"{abs(zoom):.1%}. The shape was mended, but its size may be wrong. Run `turnscan calibrate` again."
        )
    return found
