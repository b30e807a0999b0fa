"""Undo the small image motion that a phone's focus and stabiliser cause, measured on the static background."""

from collections.abc import Sequence

import cv2
import numpy as np

from matching.views.photo import rescaled
from modelling.parallel import parallel_map

WORKING_PX = 1100  # larger frames are reduced to this, for speed
CORNERS, FEWEST_CORNERS = 300, 25  # that are tracked, and that must be static to fix a similarity
CORNER_QUALITY = 0.02  # of the strongest corner. It is low, since the room may have less texture than the object
CORNERS_ACROSS = 60  # at most, along the frame, which spreads them
WINDOW = 24, 24  # OpenCV follows one several times as fast if its side is a multiple of 8
MEAN_GREY, MOST_GAIN = 110, 1.5  # each image is scaled to this mean level, but not so far that highlights clip widely
INLIER_PX = 0.5  # a corner this near to where the picture's motion puts it stands still
STATIC_SHARE = 0.7  # the share of the frames in which a corner of the room does so; skin and table do in few
LEAST_SPREAD = 0.12  # of the room's corners, as a share of the frame. A shadow or a highlight spreads less
NOTABLE_PX = 0.4  # a picture that moves less is left alone


def picture_motions(images: Sequence[np.ndarray]) -> np.ndarray:
    """(V, 3, 3): for each BGR image of one ring, the similarity from the ring's mean picture to it.

    They are the identity if the picture is steady, or if too little of the room has the texture to tell.
    """
    steady = np.tile(np.eye(3), (len(images), 1, 1))
    scale = min(1.0, WORKING_PX / max(images[0].shape))
    first, *trials = parallel_map(lambda fifth: _grey(images[len(images) * fifth // 5], scale), range(5))
    corners = cv2.goodFeaturesToTrack(first, CORNERS, CORNER_QUALITY, max(first.shape) / CORNERS_ACROSS)
    if corners is None:
        return steady
    fits = parallel_map(lambda grey: _fit(first, grey, corners), trials)
    room = corners[np.mean([inliers for _, inliers in fits], axis=0) > STATIC_SHARE]
    if len(room) < FEWEST_CORNERS or np.sqrt(room.var(axis=0).sum()) < LEAST_SPREAD * max(first.shape):
        return steady
    if np.median([np.abs(cv2.transform(room, motion[:2]) - room).max() for motion, _ in fits]) < NOTABLE_PX:
        return steady
    motions = np.array(
        [motion for motion, _ in parallel_map(lambda image: _fit(first, _grey(image, scale), room), images)]
    )
    working = np.array([[scale, 0, (scale - 1) / 2], [0, scale, (scale - 1) / 2], [0, 0, 1]])
    return np.linalg.inv(working) @ motions @ np.linalg.inv(motions.mean(axis=0)) @ working


def _grey(image: np.ndarray, scale: float) -> np.ndarray:
    """With its exposure evened out."""
    grey = rescaled(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), scale)
    return cv2.convertScaleAbs(grey, alpha=min(MEAN_GREY / (cv2.mean(grey)[0] + 1), MOST_GAIN))


def _fit(first: np.ndarray, other: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The similarity from one image to another, by RANSAC on the tracked corners, and its inliers."""
    places, found, _ = cv2.calcOpticalFlowPyrLK(first, other, corners, corners.copy(), winSize=WINDOW)
    motion, inliers = cv2.estimateAffinePartial2D(corners, places, ransacReprojThreshold=INLIER_PX)
    if motion is None or inliers.sum() < FEWEST_CORNERS / 2:
        return np.eye(3), np.zeros(len(corners), bool)
    return np.vstack([motion, [0, 0, 1]]), np.logical_and(inliers, found).ravel()
