"""Starting poses, from discs of the two surfaces that look alike.

One pair of discs, with the turn about the normal at which they agree, fixes a whole pose. The right pose is the one
that many pairs propose.
"""

import numpy as np

from modelling.ranges.monomials import monomials, powers
from modelling.registration.icp import separations
from modelling.registration.samples import Samples

_DISC_POINTS = 120  # samples in a disc: about four for each term of its polynomial
_ORDER = 6  # of the polynomials that describe a disc
_PLANE_TERMS = 3  # the first of them, for level and tilt, say nothing of a disc
_DAMPING = 0.02  # of the information that a whole disc gives each term, for discs with holes
_WHITENING = 0.25  # each order is divided by this power of its variance; 0.5 would make them all equal
_TURN_STEP_DEG = 12  # between the turns about the normal at which discs are compared
_MOVING_DISCS, _FIXED_DISCS = 200, 6000  # a few of the one cloud are sought among nearly all of the other
_MOST_WHOLE = 0.8  # of the discs are used. The least symmetric lie at a rim or a hole
_MATCHES_A_DISC = 2
_SAME_POSE = 0.5  # disc radii, RMS: poses this near each other support each other
_POSES = 20  # that clouds without colours get
_POSES_BY_SHAPE, _POSES_BY_PATTERN, _POSES_BY_BOTH = 12, 3, 5  # and those with colours

_TURNS = np.array(
    [[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in np.radians(range(0, 360, _TURN_STEP_DEG))]
)


def propose(moving: Samples, fixed: Samples) -> np.ndarray:
    """Distinct 4 x 4 poses, best supported first."""
    radius_mm = float(np.median(moving.tree.query(moving.points_mm[::10], [_DISC_POINTS])[0]))
    moving_frames, moving_discs = _discs(moving, _MOVING_DISCS, radius_mm, _TURNS)
    fixed_frames, fixed_discs = _discs(fixed, _FIXED_DISCS, radius_mm, _TURNS[:1])

    def best_supported(distances: np.ndarray) -> np.ndarray:
        poses, distinctness = _matches(distances, moving_frames, fixed_frames)
        near = separations(poses, poses, moving.points_mm) < _SAME_POSE * radius_mm
        support = near @ np.log1p(distinctness)
        chosen: list[int] = []
        while len(chosen) < _POSES and support.max() > 0:
            chosen.append(int(support.argmax()))
            support[near[chosen[-1]]] = 0
        return poses[chosen]

    by_shape = _descriptor_distances(moving_discs[:, :, :1], fixed_discs[:, :, :1])
    if not moving.pattern.size:
        return best_supported(by_shape)
    by_pattern = _descriptor_distances(moving_discs[:, :, 1:], fixed_discs[:, :, 1:])
    # Either may be mere noise, as a ball's shape and a plain fruit's skin are, so each also proposes alone.
    return np.vstack(
        [
            best_supported(by_shape)[:_POSES_BY_SHAPE],
            best_supported(by_pattern)[:_POSES_BY_PATTERN],
            best_supported(by_shape + by_pattern)[:_POSES_BY_BOTH],
        ]
    )


def _matches(
    distances: np.ndarray, moving_frames: np.ndarray, fixed_frames: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The poses that lay each moving disc on the fixed ones most like it, and how far those stand out."""
    least = distances.min(axis=1)
    moving = np.repeat(np.arange(len(least)), _MATCHES_A_DISC)
    fixed = np.argpartition(least, _MATCHES_A_DISC, axis=1)[:, :_MATCHES_A_DISC].ravel()
    turned = np.tile(np.eye(4), (len(moving), 1, 1))
    turned[:, :2, :2] = _TURNS[distances[moving, :, fixed].argmin(axis=1)]
    poses = fixed_frames[fixed] @ turned @ np.linalg.inv(moving_frames[moving])
    return poses, np.median(least, axis=1)[moving] / (least[moving, fixed] + 1e-6)


def _discs(samples: Samples, count: int, radius_mm: float, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each disc's frame (4 x 4), and the descriptors of its height and pattern (disc, turn, channel, term)."""
    centres = np.random.default_rng(0).permutation(len(samples.points_mm))[: 2 * count]
    distances, neighbours = samples.tree.query(samples.points_mm[centres], _DISC_POINTS)
    inside = distances < radius_mm
    local = (samples.points_mm[neighbours] - samples.points_mm[centres, None]) @ samples.frames[centres] / radius_mm
    asymmetry = np.linalg.norm(local[..., :2].mean(axis=1), axis=1)
    whole = np.argsort(asymmetry)[: min(count, int(_MOST_WHOLE * len(centres)))]
    centres, neighbours, inside, local = centres[whole], neighbours[whole], inside[whole], local[whole]

    side = np.where(local[..., 2].mean(axis=1) > 0, -1, 1)  # both clouds turn the normal to the disc's convex side
    flip = np.column_stack([np.ones(len(side)), side, side])[:, None]
    local *= flip
    frames = np.tile(np.eye(4), (len(centres), 1, 1))
    frames[:, :3, :3], frames[:, :3, 3] = samples.frames[centres] * flip, samples.points_mm[centres]
    values = np.concatenate([local[..., 2:], samples.pattern[neighbours]], axis=2)
    return frames, _descriptors(local[..., :2], values, inside, turns)


def _descriptors(places: np.ndarray, values: np.ndarray, inside: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Fit (disc, point, channel) values by polynomials that are orthonormal on the unit disc, and turn the fits."""
    grid = _unit_disc()
    basis, triangular = np.linalg.qr(monomials(grid, _ORDER))
    to_orthonormal = np.linalg.inv(triangular)
    terms = (monomials(places.astype(np.float32), _ORDER) * inside[..., None]) @ to_orthonormal.astype(np.float32)
    damping = _DAMPING * _DISC_POINTS / len(grid) * np.eye(basis.shape[1], dtype=np.float32)
    coefficients = np.linalg.solve(terms.mT @ terms + damping, terms.mT @ values.astype(np.float32))
    turned = np.array([basis.T @ monomials(grid @ turn, _ORDER) @ to_orthonormal for turn in turns])
    return (turned[:, _PLANE_TERMS:].astype(np.float32) @ coefficients[:, None]).mT


def _descriptor_distances(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Squared distances (moving disc, turn, fixed disc), over the descriptors' variance.

    The higher orders are weaker but tell more, so they are weighted up.
    """
    orders = powers(_ORDER).sum(axis=1)[_PLANE_TERMS:]
    variance = np.median((fixed - np.median(fixed, axis=0)) ** 2, axis=(0, 1)) + 1e-18
    variance = variance @ (orders[:, None] == orders) / (orders + 1)
    scale = variance**-_WHITENING
    scale = (scale / np.sqrt((variance * scale**2).sum())).astype(np.float32)
    a, b = (moving * scale).reshape(*moving.shape[:2], -1), (fixed * scale).reshape(len(fixed), -1)
    products = (-2 * a.reshape(-1, b.shape[1]) @ b.T).reshape(*a.shape[:2], -1)
    products += (a**2).sum(axis=2)[..., None]
    products += (b**2).sum(axis=1)
    return np.abs(products, out=products)


def _unit_disc() -> np.ndarray:
    """Places that cover it evenly, on eight rings."""
    return (np.sqrt((np.arange(8) + 0.5) / 8)[:, None, None] * _TURNS[:, 0]).reshape(-1, 2)
