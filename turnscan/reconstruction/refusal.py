"""A scan that gives no model, with all that was found before it was given up."""

from collections.abc import Sequence
from functools import cached_property

import cv2
import numpy as np

from calibration.geometry.camera import Z_UP, View
from matching.silhouettes.agreement import Silhouettes
from matching.views.depth import cover
from matching.views.photo import Photo
from modelling.parallel import parallel_map
from turnscan.reconstruction.photos import Photos
from turnscan.reconstruction.poses import Poses
from turnscan.runtime.progress import Stages

THUMBNAIL_PX, WINDOW_PX = 96, 320
STANDING_OUT = 2.0  # times the median misfit, plus the noise
MASK_NOISE, IMAGE_NOISE = 0.02, 1.0  # as a share of a mask, and in grey levels: so a median near 0 blames nothing


class Refusal:
    """`masks` and `covers` (the hull's images) belong to `windows`. Each list is empty if its stage was not reached."""

    def __init__(self, reason: str, photos: Photos, run: Stages) -> None:
        poses, silhouettes = run.latest(Poses), run.latest(Silhouettes)
        self.reason, self.frames = reason, (poses.photos if poses else photos).frames
        self.views: Sequence[View] = poses.views if poses else []
        self.up = poses.up if poses else Z_UP
        self.covers: list[np.ndarray] = []
        self.windows: Sequence[Photo] = [frame.reduced(WINDOW_PX) for frame in self.frames]
        if poses and silhouettes and len(silhouettes.windows) == len(poses.views):
            self.windows = silhouettes.windows
            self.covers = parallel_map(lambda window: cover(silhouettes.hull.mesh, window.view), self.windows)
        is_masked = all(window.mask is not None for window in self.windows)
        self.masks = [window.silhouette for window in self.windows] if is_masked else []

    def __str__(self) -> str:
        return self.reason

    @cached_property
    def unexplained(self) -> list[float]:
        """The share of each mask and cover that the other lacks."""
        pairs = zip(self.masks, self.covers, strict=False)
        return [float((mask ^ image).sum() / max((mask | image).sum(), 1)) for mask, image in pairs]

    @cached_property
    def culprit(self) -> int | None:
        """The first photograph that fits the hull far worse than most, or differs far more from the one before."""
        size = (THUMBNAIL_PX, THUMBNAIL_PX)
        thumbs = parallel_map(lambda photo: cv2.resize(photo.image, size, interpolation=cv2.INTER_AREA), self.frames)
        changes = np.r_[0, np.abs(np.diff(np.array(thumbs, np.float32), axis=0)).mean(axis=(1, 2, 3))]
        for misfits, noise in ((np.array(self.unexplained), MASK_NOISE), (changes, IMAGE_NOISE)):
            if len(misfits) and (out := misfits > STANDING_OUT * np.median(misfits) + noise).any():
                return int(out.argmax())
        return None
