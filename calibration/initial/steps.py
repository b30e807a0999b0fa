"""How far the table turned between neighbouring photographs, roughly, before the camera is known."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import cv2
import numpy as np

from calibration.geometry.observations import LEAST_AGREEING, RANSAC_TRIALS, Observations
from calibration.geometry.tangents import Contours

FEWEST_ON_TABLE, FEWEST_ON_SKIN = 12, 6  # matches that agree on a step
LEAST_TURN = 0.02  # radians. Whatever moves less against the outline is a highlight, or shading
AGREEING = 0.35  # of the usual speed of the skin, which is not quite a ball
LARGEST_STEP_DEG = 45.0  # nothing is tracked across a longer step
FEWEST_ON_SKIN_STEPS = 0.45  # of the steps. Skin that is tracked over fewer is plain, and the tracks are highlights
SURE_HEADING = 0.7  # over fewer, highlights may still have set the heading, and would make the object its mirror image
FEWEST_KNOWN = 0.3  # of the steps must be measured, for the others to be filled in
UNLIKE, UNLIKE_DEG = 0.6, 1  # two steps disagree if they differ by this share of the longer, plus this angle
ROUGH = 1.9  # the most by which the skin's steps are all too long or too short
RANSAC_SHARE, RANSAC_PX = 0.004, 0.5  # a homography's inliers miss by less than this share of their spread, plus this
MOST_STRETCH = 0.2  # per radian of a turn: by which the sizes of its eigenvalues, all 1 in theory, may differ
MOST_SIDEWAYS = 0.5  # of a step's speed along the heading. A step with more across it is an outlier
LEAST_INSIDE = 0.1  # of the radius. A match nearer to the outline is taken to be this far in, so its depth is not 0


@dataclass(frozen=True, eq=False)
class Matches:
    """Places that were found again in the next photograph of a ring. The first is the next of the last."""

    views: np.ndarray  # (K, 2)
    pixels: np.ndarray  # (K, 2, 2)
    on_object: np.ndarray  # (K,)

    @staticmethod
    def joined(parts: Sequence["Matches"]) -> "Matches":
        return Matches(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Matches)))

    @property
    def observations(self) -> Observations:
        return Observations.of_pairs(self.views, self.pixels)

    def __len__(self) -> int:
        return len(self.views)

    def __getitem__(self, chosen: np.ndarray) -> "Matches":
        return Matches(self.views[chosen], self.pixels[chosen], self.on_object[chosen])


@dataclass(frozen=True, eq=False)
class Steps:
    """From each view to the next, in degrees; NaN where nothing was followed."""

    by_table: np.ndarray  # (V,) good to a few percent
    by_skin: np.ndarray  # (V,) good to a third
    matches: Matches  # those that agree with them
    heading: np.ndarray | None  # (2,) unit: the way in which the near skin crosses the image

    @property
    def turns_deg(self) -> np.ndarray:
        return np.where(np.isnan(self.by_table), self.by_skin, self.by_table)

    @property
    def angles_deg(self) -> np.ndarray | None:
        """Their sums, made to close the turn if that is plausible. None if too few were measured."""
        turns, known, exact = self.turns_deg, np.isfinite(self.turns_deg), np.isfinite(self.by_table)
        if known.mean() < FEWEST_KNOWN:
            return None
        # What was not followed was a long step, unless it is the way back from a part of a turn.
        usual, rest = np.quantile(turns[known], 0.75), (360 - turns[known].sum()) / max(np.count_nonzero(~known), 1)
        turns[~known] = max(rest, usual) if rest < LARGEST_STEP_DEG else usual
        stretch = (360 - turns[exact].sum()) / max(turns[~exact].sum(), 1e-9)
        if (known[-1] or rest < LARGEST_STEP_DEG) and 1 / ROUGH < stretch < ROUGH:
            turns[~exact] *= stretch
        return np.r_[0, np.cumsum(turns[:-1])]

    def fitting(self, angles_deg: np.ndarray) -> Matches:
        """The matches of those steps that are about as long as these angles say."""
        return self.matches[~self._unlike(angles_deg)[self.matches.views[:, 0]]]

    def _unlike(self, angles_deg: np.ndarray) -> np.ndarray:
        supposed = (np.diff(angles_deg, append=angles_deg[0]) + 180) % 360 - 180
        longer = np.maximum(np.abs(supposed), np.abs(self.turns_deg))
        return np.abs(self.turns_deg - supposed) > UNLIKE * longer + UNLIKE_DEG


def measure_steps(matches: Matches, contours: Contours, count: int) -> Steps:
    """By the table top, whose motion is a turn in any view of it, and by the speed of the skin."""
    by_table, speeds, agreeing = np.full(count, np.nan), np.full((count, 2), np.nan), np.zeros(len(matches), bool)
    for view in range(count):
        own = matches.views[:, 0] == view
        rows = np.flatnonzero(own & ~matches.on_object)
        by_table[view], agreeing[rows] = _table_turn(matches.pixels[rows])
        rows = np.flatnonzero(own & matches.on_object)
        speeds[view], agreeing[rows] = _skin_speed(matches[rows], contours)
    by_table *= np.copysign(1, np.nansum(by_table))
    if np.isfinite(by_table).mean() < FEWEST_KNOWN:
        by_table[:] = np.nan
    if np.isfinite(speeds[:, 0]).mean() < FEWEST_ON_SKIN_STEPS:
        return Steps(by_table, np.full(count, np.nan), matches[agreeing & ~matches.on_object], None)
    heading = np.nanmedian(speeds, axis=0) / np.linalg.norm(np.nanmedian(speeds, axis=0))
    by_skin = _skin_steps_deg(speeds, heading, by_table)
    measured = np.where(matches.on_object, by_skin[matches.views[:, 0]], by_table[matches.views[:, 0]])
    inliers = matches[agreeing & np.isfinite(measured)]
    return Steps(by_table, by_skin, inliers, heading if _heading_is_sure(by_skin) else None)


def _skin_steps_deg(speeds: np.ndarray, heading: np.ndarray, by_table: np.ndarray) -> np.ndarray:
    """The steps that the skin's (V, 2) speeds give along the heading, with NaN for the outliers."""
    by_skin = np.degrees(speeds @ heading)
    by_skin[np.abs(speeds @ [heading[1], -heading[0]]) > MOST_SIDEWAYS * np.abs(speeds @ heading)] = np.nan
    by_skin[by_skin > LARGEST_STEP_DEG] = np.nan
    if np.isfinite(by_table).any():  # a step that the table's texture did not survive is a long one
        by_skin[np.isnan(by_table) & (by_skin < np.nanmedian(by_table))] = np.nan
    return by_skin


def _heading_is_sure(by_skin: np.ndarray) -> bool:
    """Whether most steps go forward, or their mean would add up to half a turn. Highlights move too slowly for that."""
    forward, count = by_skin[by_skin > 0], len(by_skin)
    return bool(len(forward) >= SURE_HEADING * count or forward.sum() * count > 180 * len(forward))


def _table_turn(pixels: np.ndarray) -> tuple[float, np.ndarray]:
    """A step in degrees, and its inliers. The homography of a turning plane has eigenvalues 1 and exp(+-i angle)."""
    failed = np.nan, np.zeros(len(pixels), bool)
    if len(pixels) < FEWEST_ON_TABLE:
        return failed
    first, second = (pixels - pixels.mean(axis=(0, 1))).swapaxes(0, 1)
    inlier_px = RANSAC_SHARE * first.std(axis=0).sum() + RANSAC_PX
    homography, inliers = cv2.findHomography(first, second, cv2.RANSAC, inlier_px, maxIters=RANSAC_TRIALS)
    if homography is None or inliers.sum() < max(FEWEST_ON_TABLE, LEAST_AGREEING * len(pixels)):
        return failed
    values = np.linalg.eigvals(homography)
    turn_deg, sizes = np.degrees(np.angle(values).max()), np.abs(values)
    plausible = np.degrees(LEAST_TURN) < turn_deg < LARGEST_STEP_DEG
    if not (plausible and np.ptp(sizes) / sizes.max() < MOST_STRETCH * np.radians(turn_deg)):
        return failed
    return np.copysign(turn_deg, homography[1, 0] - homography[0, 1]), inliers.ravel() > 0


def _skin_speed(matches: Matches, contours: Contours) -> tuple[np.ndarray, np.ndarray]:
    """The skin's turn in radians, as an image vector, and its inliers. Depths are those of a ball in the outline."""
    failed = np.full(2, np.nan), np.zeros(len(matches), bool)
    if len(matches) < FEWEST_ON_SKIN:
        return failed
    outlines = contours.pixels[matches.views[0]]
    centres = outlines.mean(axis=1)
    places, radius = matches.pixels - centres, np.linalg.norm(outlines - centres[:, None], axis=2).mean()
    inside = (
        np.linalg.norm(matches.pixels[:, :, None] - outlines, axis=3).min(axis=2).clip(LEAST_INSIDE * radius, radius)
    )
    speeds = (places[:, 1] - places[:, 0]) / np.sqrt(inside * (2 * radius - inside)).mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(speeds, axis=1)
    alike = (np.linalg.norm(speeds[:, None] - speeds, axis=2) < AGREEING * sizes[:, None]) & (sizes > LEAST_TURN)
    best = alike[alike.sum(axis=1).argmax()]
    if best.sum() < max(FEWEST_ON_SKIN, LEAST_AGREEING * np.count_nonzero(sizes > LEAST_TURN)):
        return failed
    usual = np.median(speeds[best], axis=0)
    return usual, np.linalg.norm(speeds - usual, axis=1) < 2 * AGREEING * np.linalg.norm(usual)
