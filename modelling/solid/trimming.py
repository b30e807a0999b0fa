"""What is not fruit: thin parts, and stands."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

THIN = 0.13  # a part is a stalk or a leaf if it is thinner than this share of the body's thickness
OFF_VOXELS = 2.5  # farther than this from the core, a place is not on the fruit
WAIST = 0.012  # a waist this deep, as a share of the widest radius, is taken for a stand
HIGHEST_WAIST = 0.35  # of the height. A higher waist is the fruit's own
WIDEST_WAIST = 0.65  # of the widest radius, and so is a wider one
CONE_SLOPE = 0.9  # the hull's cone lasts while it widens at this share of its fastest rate
INTO_CONE = 0.15  # a stand's top is put this share of the way from the waist to the cone's end
SIDES, STEEPEST_SIDE = 0.6, 1.5  # a fruit's sides widen by less than this share of the cone's rate, and than this rate
# A strawberry ends in a point, which is no ellipse. Its bulk, where the sections have this share of the largest area,
# reaches so many times as far below that one as above it.
BULK, POINTED = 0.6, 1.3
FEWEST_SECTIONS = 5  # of the sides, to fit an ellipse to
BLUNTER = 0.05  # a fruit ends short of that ellipse by this share of its half-axis
# Shares of the radius:
HIGH_SIDES, ALOFT = 0.4, 0.09  # the sides of a fruit on the table end below the first, or close below the second


@dataclass(frozen=True, eq=False)
class Core:
    """A rough body without its thin parts: a morphological opening."""

    outside: np.ndarray  # how far every second voxel lies outside it, in voxels
    origin_mm: np.ndarray
    voxel_mm: float

    @staticmethod
    def of(inside: np.ndarray, origin_mm: np.ndarray, voxel_mm: float) -> "Core":
        """From a field that is positive inside the body."""
        depth = ndimage.distance_transform_edt(np.pad(inside[::2, ::2, ::2] > 0, 1))[1:-1, 1:-1, 1:-1]
        radius = max(THIN * depth.max(), 1.0)
        pieces, _ = ndimage.label(depth > radius)
        deep = pieces == 1 + np.bincount(pieces.ravel(), minlength=2)[1:].argmax()
        return Core(2 * (ndimage.distance_transform_edt(~deep) - radius), origin_mm, voxel_mm)

    def voxels_off(self, positions_mm: np.ndarray) -> np.ndarray:
        where = np.moveaxis((positions_mm - self.origin_mm) / (2 * self.voxel_mm), -1, 0)
        return ndimage.map_coordinates(self.outside, where, order=1, mode="nearest")

    def contains(self, positions_mm: np.ndarray) -> np.ndarray:
        return self.voxels_off(positions_mm) < OFF_VOXELS

    @property
    def centre_mm(self) -> np.ndarray:
        return self.origin_mm + 2 * self.voxel_mm * np.argwhere(self.outside < 0).mean(axis=0)


@dataclass(frozen=True)
class Stand:
    height_mm: float
    clear_mm: float  # above this height the outlines are the body's own


def find_stand(areas_mm2: np.ndarray, heights_mm: np.ndarray, *, known_mm: float | None = None) -> Stand | None:
    """A stand under a body, from the areas of their hull's level sections at even heights above the table.

    Fruit widens ever more slowly from the table up. On a cap or on putty it has a narrow foot, and then a waist: a
    camera above cannot see into the corner between the two, so the hull fills that with a cone.
    """
    radii = np.sqrt(areas_mm2 / np.pi)
    below = slice(0, max(int(radii.argmax()), 2) + 1)
    top_mm, radii, heights_mm = heights_mm[-1], radii[below], heights_mm[below]
    widening = np.diff(radii) / np.diff(heights_mm)
    waist = (
        (_concave_envelope(radii) - radii)
        * (heights_mm < HIGHEST_WAIST * top_mm)
        * (radii < WIDEST_WAIST * radii.max())
    )
    if known_mm == 0 or (known_mm is None and waist.max() < WAIST * radii.max()):
        return None
    seen_mm = known_mm or float(heights_mm[waist.argmax()])
    widening = ndimage.uniform_filter1d(widening, 3) * (heights_mm[1:] >= seen_mm)
    clear_mm = max(float(heights_mm[1:][widening >= CONE_SLOPE * widening.max()].max()), seen_mm)
    return Stand(known_mm or seen_mm + INTO_CONE * (clear_mm - seen_mm), clear_mm)


def hidden_stand(areas_mm2: np.ndarray, heights_mm: np.ndarray, elevation: float) -> Stand | None:
    """A stand that a round fruit hides from a camera at this elevation, in radians, so that the hull has no waist.

    The fruit's sides, continued as an ellipse, then close well above the hull's lowest point.
    """
    radii_mm, widest = np.sqrt(areas_mm2 / np.pi), int(areas_mm2.argmax())
    radius_mm = np.cbrt(areas_mm2.sum() * np.diff(heights_mm).mean() * 3 / (4 * np.pi))
    widening = ndimage.uniform_filter1d(np.gradient(radii_mm, heights_mm), 3)[:widest]
    in_cone = np.flatnonzero(widening > min(SIDES / np.tan(max(elevation, 1e-3)), STEEPEST_SIDE))
    sides = slice(in_cone.max(initial=0) + 1, widest + 1)
    if len(heights_mm[sides]) < FEWEST_SECTIONS or heights_mm[sides.start] - heights_mm[0] < HIGH_SIDES * radius_mm:
        return None
    low, high = np.flatnonzero(areas_mm2 > BULK * areas_mm2[widest])[[0, -1]]
    if widest - low > POINTED * (high - widest):
        return None
    closing_mm = np.roots(np.polyfit(heights_mm[sides], areas_mm2[sides], 2)).real.min()
    if not heights_mm[0] + ALOFT * radius_mm < closing_mm < heights_mm[sides.start]:
        return None
    short_mm = BLUNTER * (heights_mm[widest] - closing_mm)
    return Stand(float(closing_mm + short_mm), float(closing_mm + 2 * short_mm))


def _concave_envelope(values: np.ndarray) -> np.ndarray:
    """The least concave function above evenly spaced values, none negative."""
    at = np.arange(len(values))
    corners = np.sort(ConvexHull(np.c_[np.r_[at, 0, at[-1]], np.r_[values, -1, -1]]).vertices)[:-2]
    return np.interp(at, corners, values[corners])
