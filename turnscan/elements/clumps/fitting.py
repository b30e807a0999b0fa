"""Spheres that follow a surface: chosen among its medial balls, and then fitted by least squares."""

import heapq

import numpy as np
from scipy.spatial import KDTree

from modelling.vectors import dot, length, unit
from turnscan.elements.clumps.spheres import Spheres

CANDIDATES, CANDIDATES_EACH = 800, 3  # medial balls: at least so many, and so many for each sphere
SHRINKINGS = 30  # of a medial ball; most have settled after five
ROUGHNESS = 0.004  # of the size: a point that is no deeper in a ball does not stop it, or each bump would
STEPS = 25  # of the fit
DAMPING = 0.02  # for each point of a sphere. A small cap hardly fixes its sphere's radius
LEAST_RADIUS = 0.02  # of the size. A smaller sphere would shorten a simulation's time step for nothing


def fit_spheres(points_mm: np.ndarray, normals: np.ndarray, count: int, size_mm: float) -> Spheres:
    """For points spread evenly over a closed surface, in no order, with their outward normals."""
    balls = _medial_balls(points_mm, normals, max(CANDIDATES, CANDIDATES_EACH * count), size_mm)
    spheres = _chosen(balls, points_mm, count)
    for _ in range(STEPS):
        spheres = _fitted(spheres, points_mm, normals, LEAST_RADIUS * size_mm)
    return spheres


def _medial_balls(points_mm: np.ndarray, normals: np.ndarray, count: int, size_mm: float) -> Spheres:
    """The largest inner ball that touches each of the first points. It shrinks until it holds no other."""
    tree, touched, inwards = KDTree(points_mm), points_mm[:count], -normals[:count]
    radii_mm, moving = np.full(len(touched), size_mm / 2), np.arange(len(touched))
    for _ in range(SHRINKINGS):
        gaps_mm, nearest = tree.query(touched[moving] + radii_mm[moving, None] * inwards[moving])
        within = gaps_mm < radii_mm[moving] - ROUGHNESS * size_mm
        moving, chords = moving[within], points_mm[nearest[within]] - touched[moving[within]]
        radii_mm[moving] = dot(chords, chords) / (2 * dot(chords, inwards[moving]))
    return Spheres(touched + radii_mm[:, None] * inwards, np.maximum(radii_mm, LEAST_RADIUS * size_mm))


def _chosen(balls: Spheres, points_mm: np.ndarray, count: int) -> Spheres:
    """The largest ball, and then each time the one that most lessens the squared gaps to the points.

    A ball's gain can only fall as others are chosen, so few need to be worked out again.
    """

    def squares(ball: int) -> np.ndarray:
        return np.maximum(length(points_mm - balls.centres_mm[ball]) - balls.radii_mm[ball], 0) ** 2

    chosen = [int(balls.radii_mm.argmax())]
    left, queue = squares(chosen[0]), [(-np.inf, ball) for ball in range(len(balls.radii_mm)) if ball != chosen[0]]
    while len(chosen) < count:
        own = squares(ball := heapq.heappop(queue)[1])
        change = float(np.minimum(own - left, 0).sum())
        if queue and change > queue[0][0]:
            heapq.heappush(queue, (change, ball))
        else:
            chosen.append(ball)
            left = np.minimum(left, own)
    return Spheres(balls.centres_mm[chosen], balls.radii_mm[chosen])


def _fitted(spheres: Spheres, points_mm: np.ndarray, normals: np.ndarray, least_mm: float) -> Spheres:
    """One damped Gauss-Newton step of each sphere, towards the points for which it is the union's surface.

    A point that faces its sphere draws it under its tangent plane, or the sphere would line a hollow from outside.
    """
    owners, count = spheres.gaps_mm(points_mm).argmin(axis=1), len(spheres.radii_mm)
    arms_mm = points_mm - spheres.centres_mm[owners]
    directions = np.where(dot(arms_mm, normals)[:, None] > 0, unit(arms_mm), normals)
    slopes, gaps_mm = np.c_[directions, np.ones(len(owners))], dot(arms_mm, directions) - spheres.radii_mm[owners]
    normal, right = np.zeros((count, 4, 4)), np.zeros((count, 4))
    np.add.at(normal, owners, slopes[:, :, None] * slopes[:, None])
    np.add.at(right, owners, slopes * gaps_mm[:, None])
    steps = np.linalg.solve(normal + DAMPING * (1 + normal[:, 3:, 3:]) * np.eye(4), right[..., None])[..., 0]
    return Spheres(spheres.centres_mm + steps[:, :3], np.maximum(spheres.radii_mm + steps[:, 3], least_mm))
