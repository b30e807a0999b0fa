"""The underside of a fruit that lies on its side, from the look of its top.

Smoothness alone makes an underside bulge until it lies flat on the table. But a lying fruit is nearly its own mirror
image in a level plane, hollows and knobs included. The belt that is seen above and below gives that plane, and shows
how the two halves differ. That difference is carried under the fruit as a Gaussian process.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from modelling.nurbs.closest import closest
from modelling.nurbs.surface import Surface
from modelling.robust import cauchy_weights, robust_scale
from modelling.solid.floor import Floor
from modelling.vectors import dot, unit

LYING = 1.12  # times its height is the least length of a fruit that lies
BELT, BELOW = 250, -0.15  # places that are compared at most, and the sine from which a normal points down
STEPS = 4  # of Gauss-Newton on the plane
TRUST = 0.8  # the share of the mirror's correction that is made, since the top has lumps of its own
# Lengths are shares of the body's radius.
SEEN, HIDDEN = 0.05, 0.2  # from the nearest measurement: the correction fades in between them
CARRIED = 0.6  # how far a difference between the halves reaches
ROUGH = 0.05  # the share of that difference's variance that reaches nowhere
UNLIKE = 0.04  # halves that differ by so much in the belt halve the trust
MOST = 0.15  # of a correction


def with_mirrored_underside(surface: Surface, floor: Floor, measured_mm: np.ndarray, radius_mm: float) -> Surface:
    """`measured_mm` are the places where the skin was measured."""
    nodes, normals = surface.tangent_planes(surface.greville.reshape(-1, 2))
    heights, feet = floor.heights(nodes), floor.feet(nodes)
    longest_mm = np.ptp(feet @ np.linalg.svd(feet - feet.mean(axis=0), full_matrices=False)[2][0])
    tree = cKDTree(measured_mm, balanced_tree=False, compact_nodes=False)
    apart, rising = tree.query(nodes, distance_upper_bound=HIDDEN * radius_mm)[0] / radius_mm, normals @ floor.up
    belt, under = (np.flatnonzero(some & (rising < BELOW)) for some in (apart < SEEN, apart >= SEEN))
    if longest_mm < LYING * np.ptp(heights) or min(len(belt), len(under)) < BELT / 5:
        return surface
    belt = belt[:: len(belt) // BELT + 1]
    middle_mm = feet.mean(axis=0) + floor.up * (heights.min() + heights.max()) / 2
    plane = _mirror_plane(surface, nodes[belt] - middle_mm, middle_mm, floor.up)
    known_mm, fatter_mm = (_beyond(surface, nodes[some] - middle_mm, middle_mm, plane)[0] for some in (belt, under))

    def covariance(some: np.ndarray, others: np.ndarray) -> np.ndarray:
        steps = cdist(nodes[some], nodes[others]) / (CARRIED * radius_mm)
        return (1 + steps) * np.exp(-steps)

    weights = linalg.solve(covariance(belt, belt) + ROUGH * np.eye(len(belt)), known_mm, assume_a="pos")
    excess_mm = (fatter_mm - covariance(under, belt) @ weights).clip(-MOST * radius_mm, MOST * radius_mm)
    trust = TRUST / (1 + np.mean(known_mm**2) / (UNLIKE * radius_mm) ** 2)
    fade = np.sin(np.pi / 2 * ((apart[under] - SEEN) / (HIDDEN - SEEN)).clip(0, 1)) ** 2
    moved = nodes[under] - (trust * fade * excess_mm)[:, None] * normals[under]
    # It still rests where it did.
    lowest = int(floor.heights(moved).argmin())
    sag = fade * covariance(under, under[[lowest]])[:, 0] / max(fade[lowest], 0.5)
    moved -= np.outer(sag * (floor.heights(moved)[lowest] - heights.min()), floor.up)
    shifts_mm = np.zeros_like(nodes)
    shifts_mm[under] = moved - nodes[under]
    shifts_mm = shifts_mm.reshape(surface.points.shape)
    shifts_mm[:, :2], shifts_mm[:, -2:] = shifts_mm[0, 0], shifts_mm[0, -1]  # a pole keeps its tangent plane
    return replace(surface, points=surface.points + shifts_mm)


def _mirror_plane(surface: Surface, belt_mm: np.ndarray, middle_mm: np.ndarray, up: np.ndarray) -> np.ndarray:
    """(4,) its normal and its offset from the middle, from which `belt_mm` is taken too."""
    plane, across = np.r_[up, 0], linalg.null_space(up[None]).T
    for _ in range(STEPS):
        gaps_mm, normals = _beyond(surface, belt_mm, middle_mm, plane)
        towards, heights_mm = normals @ plane[:3], belt_mm @ plane[:3] - plane[3]
        tilts = towards[:, None] * (belt_mm @ across.T) + heights_mm[:, None] * (normals @ across.T)
        roots = np.sqrt(cauchy_weights(gaps_mm, robust_scale(gaps_mm) + 1e-9))
        step = np.linalg.lstsq(2 * np.c_[tilts, -towards] * roots[:, None], gaps_mm * roots)[0]
        plane = np.r_[unit(plane[:3] + step[:2] @ across), plane[3] + step[2]]
    return plane


def _beyond(
    surface: Surface, places_mm: np.ndarray, middle_mm: np.ndarray, plane: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How far the mirror images of some places lie outside the skin, and its normals there."""
    images_mm = middle_mm + places_mm - 2 * np.outer(places_mm @ plane[:3] - plane[3], plane[:3])
    feet, normals = surface.tangent_planes(closest(surface, images_mm))
    return dot(images_mm - feet, normals), normals
