"""The segmenter by itself, on single simulated photographs: each shape and each condition of its training scenes.

Their seeds are none that it was trained on. But the renderer is the same, so real photographs will do worse.
"""

from pathlib import Path

import cv2
import numpy as np

from matching.silhouettes.choosing import find_masks
from matching.views.photo import HALF
from training.scenes.mixes import HARD, USUAL
from training.scenes.sensor import Shot, shot_of

SHOTS, SEED = 24, 1_000_000  # of each case; and the first word of their seeds, which training's is not
SHAPES = list({**USUAL.shapes, **HARD.shapes})
CASES = [*SHAPES, *(name for name in HARD.conditions if name != "empty")]


def case_shot(case: str, number: int, size: int = 320) -> Shot:
    """A shape on a plain table, or a fruit in one condition."""
    shape, conditions = (case, []) if case in SHAPES else ("fruit", [case])
    return shot_of(np.random.default_rng([SEED, number, *case.encode()]), shape, frozenset(conditions), size)


def overlap(mask: np.ndarray | None, true: np.ndarray) -> float:
    if mask is None:
        return 0.0
    return float(np.count_nonzero(np.minimum(mask, true) > HALF) / np.count_nonzero(np.maximum(mask, true) > HALF))


def border_error_px(mask: np.ndarray | None, true: np.ndarray) -> float:
    """The area between the two borders, over the length of the true one."""
    if mask is None:
        return np.inf
    found, wanted = (cv2.resize(one, None, fx=4, fy=4) > HALF for one in (mask, true))
    borders, _ = cv2.findContours(wanted.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_TC89_L1)
    return float(np.count_nonzero(found ^ wanted) / sum(cv2.arcLength(border, True) for border in borders) / 4)


def scores(case: str, count: int) -> np.ndarray:
    """(count, 2) the overlap and the border's error of each shot."""
    shots = (case_shot(case, number) for number in range(count))
    pairs = ((find_masks([shot.image], {})[0], shot.subject) for shot in shots)
    return np.array([(overlap(*pair), border_error_px(*pair)) for pair in pairs])


def main(shared: Path | None) -> None:
    found = {case: scores(case, SHOTS) for case in CASES}
    for case, rows in (found | {"all": np.concatenate([*found.values()])}).items():
        overlaps, errors_px = rows.T
        print(
            f"{case:12} median overlap {np.median(overlaps):.3f}, over 0.9 in {np.mean(overlaps > 0.9):4.0%}; "
            f"median error of the border {np.median(errors_px):.2f} px"
        )
    seen = sum(find_masks([case_shot("empty", number).image], {})[0] is not None for number in range(SHOTS))
    print(f"An object is seen on {seen} of {SHOTS} empty tables.")
