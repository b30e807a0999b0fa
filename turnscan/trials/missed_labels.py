"""Labels that the first, quick look missed. One that stays missed would put two fruit in one folder."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from acquisition.errors import InputError
from acquisition.images import read_image
from turnscan.trials.changes import BESIDE, OTHER_COLOURS
from turnscan.trials.shots import Code, Shot, find_code

LABEL_LIKE = 0.7  # a stray is a label if it is at most this share as far from a label as from the fruit beside it
SIDES_PX = (8000, 1000, 500)  # a small code needs every pixel, and a blurred one reads better reduced
SHARPENING_PX = 2.0


def with_missed_labels(shots: Sequence[Shot]) -> list[Shot]:
    """Each photograph that is unlike those beside it is read again. If it looks like the labels, it is one."""
    colours = np.array([shot.appearance.colours for shot in shots])
    labels = colours[[bool(shot.code and shot.code.text) for shot in shots]].astype(np.float32)
    plain = [at for at, shot in enumerate(shots) if not shot.code]
    found = [_mended(shot, shot.code) if shot.code and not shot.code.text else shot for shot in shots]
    for place, at in enumerate(plain):
        sides = plain[max(place - BESIDE, 0) : place], plain[place + 1 : place + 1 + BESIDE]
        own = colours[at].astype(np.float32)
        apart = min((np.median(np.linalg.norm(colours[side] - own, axis=1)) for side in sides if side), default=0)
        if apart > OTHER_COLOURS:
            label_like = len(labels) and np.linalg.norm(labels - own, axis=1).min() < LABEL_LIKE * apart
            found[at] = _mended(shots[at], Code(None, 1.0) if label_like else None)
    return found


def _mended(shot: Shot, otherwise: Code | None) -> Shot:
    """With the code that can be read at another size, or sharpened."""
    try:
        whole = cv2.cvtColor(read_image(shot.path), cv2.COLOR_BGR2GRAY)
    except InputError:  # the quick look is less strict
        return shot
    for scale in dict.fromkeys(min(side / max(whole.shape), 1) for side in SIDES_PX):
        grey = cv2.resize(whole, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        sharpened = cv2.addWeighted(grey, 3, cv2.GaussianBlur(grey, (0, 0), SHARPENING_PX), -2, 0)
        if code := next((code for code in map(find_code, (grey, sharpened)) if code and code.text), None):
            return replace(shot, code=code)
    return replace(shot, code=otherwise)
