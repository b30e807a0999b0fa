"""SIFT features, for steps that are too wide for Lucas-Kanade tracking."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from calibration.geometry.observations import Observations, triangulate
from matching.views.photo import Photo, angles_between
from modelling.parallel import parallel_map

MOST_FEATURES = 500  # in one image
LEAST_CONTRAST = 0.01  # SIFT's least contrast. Skin and cloth have little
LOWE_RATIO = 0.8  # a feature's best match is nearer than this share of the second best's distance
SCALE = 0.75  # SIFT starts by doubling an image, which is more than it needs and most of its time
LEAST_PX = 16  # a narrower mask has no room for a descriptor
SCENE_PX, SCENE_PAIRS, SCENE_DEG = 640, 6, 14.0  # of the frames that show a scene, and how far apart they are
INLIER_PX = 0.5  # the largest reprojection error of a scene point
STATIC_PX = 1.5  # a match that moves less is the room, seen by a fixed camera


@dataclass(frozen=True, eq=False)
class Features:
    pixels: np.ndarray  # (N, 2)
    descriptors: np.ndarray  # (N, 128)

    @staticmethod
    def of(image: np.ndarray, mask: np.ndarray) -> "Features":
        """The strongest in the part of a BGR image that a mask covers."""
        left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
        box = np.s_[top : top + height, left : left + width]
        if min(width, height) > LEAST_PX:
            grey, covered = (
                cv2.resize(one, None, fx=SCALE, fy=SCALE, interpolation=cv2.INTER_AREA)
                for one in (cv2.cvtColor(image[box], cv2.COLOR_BGR2GRAY), mask[box].view(np.uint8))
            )
            sift = cv2.SIFT.create(contrastThreshold=LEAST_CONTRAST)
            points, descriptors = sift.detectAndCompute(cv2.normalize(grey, grey, 0, 255, cv2.NORM_MINMAX), covered)
            if len(strongest := np.argsort([-point.response for point in points])[:MOST_FEATURES]) > 1:
                pixels = (np.array([point.pt for point in points])[strongest] + 0.5) / SCALE - 0.5
                return Features(pixels + np.array([left, top]), descriptors[strongest])
        return Features(np.zeros((0, 2)), np.zeros((0, 128), np.float32))

    def matched(self, other: "Features") -> np.ndarray:
        """(K, 2, 2) pixels in this image and the other, of the matches that pass the ratio test."""
        ranked = cv2.BFMatcher().knnMatch(self.descriptors, other.descriptors, 2) if len(other.pixels) else []
        found = [
            (best.queryIdx, best.trainIdx) for best, second in ranked if best.distance < LOWE_RATIO * second.distance
        ]
        own, theirs = np.array(found, int).reshape(-1, 2).T
        return np.stack([self.pixels[own], other.pixels[theirs]], axis=1)


def scene_points(photos: Sequence[Photo]) -> np.ndarray:
    """(N, 3) points of the object and its surroundings, from a few pairs of whole frames with known poses."""
    apart_deg = angles_between([photo.view for photo in photos])

    def of_pair(first: int) -> np.ndarray:
        pair = [photos[at].reduced(SCENE_PX) for at in (first, np.abs(apart_deg[first] - SCENE_DEG).argmin())]
        one, other = (Features.of(photo.image, np.ones(photo.image.shape[:2], bool)) for photo in pair)
        pixels, views = one.matched(other), [photo.view for photo in pair]
        pixels = pixels[np.linalg.norm(pixels[:, 0] - pixels[:, 1], axis=1) > STATIC_PX]
        seen = Observations.of_pairs(np.tile([0, 1], (len(pixels), 1)), pixels)
        points_mm = triangulate(seen, views)
        ahead = views[0].camera_from_object.apply(points_mm)[:, 2] > 0
        return points_mm[ahead & (seen.errors_px(views, points_mm)[::2] < INLIER_PX)]

    return np.concatenate(parallel_map(of_pair, np.unique(np.arange(SCENE_PAIRS) * len(photos) // SCENE_PAIRS)))
