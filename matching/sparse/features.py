"""SIFT features, for steps that are too wide for Lucas-Kanade tracking."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from calibration.geometry.observations import Observations, triangulate
from matching.views.photo import Photo, angles_between
from modelling.parallel import parallel_map

LOWE_RATIO = 0.8  # a feature's best match is nearer than this share of the second best's distance
DIRECTION = 0.08  # its share of a descriptor: neighbours turn little, and a check looks the same after a quarter turn
SCALE = 0.75  # SIFT starts by doubling an image, which is more than it needs and most of its time
BLANK_PX = 15, 15  # the rim round a mask that stays sharp
LEAST_PX = 12  # a narrower mask has no room for a descriptor
SCENE_PX, SCENE_PAIRS, SCENE_DEG = 640, 6, 14.0  # of the frames that show a scene, and how far apart they are
INLIER_PX = 0.5  # the largest reprojection error of a scene point
STATIC_PX = 1.5  # a match that moves less belongs to the room or the lamps, as a fixed camera sees them


class Detector(NamedTuple):
    """SIFT's settings."""

    most: int = 575  # features in one image, with those on the rim of its mask
    contrast: float = 0.01  # the least. Skin and cloth have little
    sigma_px: float = 1.6  # of the finest blur


USUAL = Detector()


@dataclass(frozen=True, eq=False)
class Features:
    pixels: np.ndarray  # (N, 2)
    descriptors: np.ndarray  # (N, 130) of unit length, so that a product compares them

    @staticmethod
    def of(
        image: np.ndarray, mask: np.ndarray, detector: Detector = USUAL, scale: np.ndarray | float = SCALE
    ) -> "Features":
        """The strongest in the part of a BGR image that a mask covers, as seen at a scale along x and y."""
        left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
        box, size = np.s_[top : top + height, left : left + width], np.rint(scale * np.array([width, height]))
        if size.min() > LEAST_PX:
            sides = size.astype(int).tolist()
            grey = cv2.resize(cv2.cvtColor(image[box], cv2.COLOR_BGR2GRAY), sides, interpolation=cv2.INTER_AREA)
            covered = cv2.resize(mask[box].view(np.uint8), sides)
            # SIFT picks its strongest before it looks at the mask, so all else is blurred away.
            np.copyto(grey, cv2.blur(grey, BLANK_PX), where=cv2.dilate(covered, np.ones(BLANK_PX, np.uint8)) == 0)
            most, contrast, sigma_px = detector
            sift = cv2.SIFT.create(most, 3, contrast, sigma=sigma_px, enable_precise_upscale=True)
            points, bins = sift.detectAndCompute(cv2.normalize(grey, grey, 0, 255, cv2.NORM_MINMAX), covered)
            if len(points) > 1:
                pixels = (np.array([point.pt for point in points]) + 0.5) * [width, height] / size - 0.5
                return Features(pixels + np.array([left, top]), _descriptors(bins, [point.angle for point in points]))
        return Features(np.zeros((0, 2)), np.zeros((0, 130), np.float32))

    def __len__(self) -> int:
        return len(self.pixels)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Features":
        return Features(self.pixels[chosen], self.descriptors[chosen])

    def undirected(self) -> "Features":
        """For views that are far apart."""
        return Features(self.pixels, self.descriptors[:, :-2] / (1 - DIRECTION) ** 0.5)

    def matches(self, other: "Features") -> np.ndarray:
        """(K, 2) rows of this and the other, which choose each other and pass the ratio test."""
        if not (len(self) and len(other)):
            return np.zeros((0, 2), int)
        likeness = self.descriptors @ other.descriptors.T
        own, theirs = np.arange(len(self)), likeness.argmax(axis=1)
        best = likeness[own, theirs]
        mutual = best >= likeness.max(axis=0)[theirs]
        likeness[own, theirs] = 0
        return np.c_[own, theirs][mutual & (1 - best < LOWE_RATIO**2 * (1 - likeness.max(axis=1)))]

    def matched(self, other: "Features") -> np.ndarray:
        """(K, 2, 2) the pixels of those matches."""
        own, theirs = self.matches(other).T
        return np.stack([self.pixels[own], other.pixels[theirs]], axis=1)


def _descriptors(bins: np.ndarray, angles_deg: Sequence[float]) -> np.ndarray:
    """The roots of SIFT's histograms, and the features' directions."""
    angles = np.radians(angles_deg, dtype=np.float32)
    roots = np.sqrt((1 - DIRECTION) * bins / (bins.sum(axis=1, keepdims=True) + 1))
    return np.c_[roots, DIRECTION**0.5 * np.cos(angles), DIRECTION**0.5 * np.sin(angles)]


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
