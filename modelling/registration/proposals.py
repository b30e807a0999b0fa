"""Starting poses, from discs of the two surfaces that look alike.

One pair of discs, with the turn about the normal at which they agree, fixes a whole pose. The right pose is the one
that many pairs propose.
"""

import numpy as np

from modelling.ranges.monomials import monomials, powers
from modelling.registration.icp import separations
from modelling.registration.samples import Samples

_DISC_POINTS = 120
_ORDER = 6  # of the polynomials that describe a disc
_TURNINGS = np.array([[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in np.radians(range(0, 360, 12))])
_MOVING_DISCS, _FIXED_DISCS = 200, 6000
_MATCHES_A_DISC = 2
_POSES = 20
DAMP = 0.02


def propose(moving: Samples, fixed: Samples) -> np.ndarray:
    """Distinct 4 x 4 poses, best supported first."""
    radius_mm = float(np.median(moving.tree.query(moving.points_mm[::10], [_DISC_POINTS])[0]))
    moving_frames, moving_discs = _discs(moving, _MOVING_DISCS, radius_mm, _TURNINGS)
    fixed_frames, fixed_discs = _discs(fixed, _FIXED_DISCS, radius_mm, _TURNINGS[:1])

    def best_supported(unlike: np.ndarray) -> np.ndarray:
        poses, likeness = _matches(unlike, moving_frames, fixed_frames)
        near = separations(poses, poses, moving.points_mm) < radius_mm / 2
        support = near @ np.log1p(likeness)
        chosen: list[int] = []
        while len(chosen) < _POSES and support.max() > 0:
            chosen.append(int(support.argmax()))
            support[near[chosen[-1]]] = 0
        return poses[chosen]

    by_shape = _unlikeness(moving_discs[:, :, :1], fixed_discs[:, :, :1])
    if not moving.pattern.size:
        return best_supported(by_shape)
    by_skin = _unlikeness(moving_discs[:, :, 1:], fixed_discs[:, :, 1:])
    # Either may be mere noise, as a ball's shape and a plain fruit's skin are, so each also proposes alone.
    return np.vstack(
        [
            best_supported(by_shape)[: _POSES // 2 + 2],
            best_supported(by_skin)[:3],
            best_supported(by_shape + by_skin)[:5],
        ]
    )


def _matches(unlike: np.ndarray, moving_frames: np.ndarray, fixed_frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The poses that lay each moving disc on the fixed ones most like it, and how far those stand out."""
    least = unlike.min(axis=1)
    movers = np.repeat(np.arange(len(least)), _MATCHES_A_DISC)
    partners = np.argpartition(least, _MATCHES_A_DISC, axis=1)[:, :_MATCHES_A_DISC].ravel()
    turned = np.tile(np.eye(4), (len(movers), 1, 1))
    turned[:, :2, :2] = _TURNINGS[unlike[movers, :, partners].argmin(axis=1)]
    poses = fixed_frames[partners] @ turned @ np.linalg.inv(moving_frames[movers])
    return poses, np.median(least, axis=1)[movers] / (least[movers, partners] + 1e-6)


def _discs(samples: Samples, count: int, radius_mm: float, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each disc's frame (4 x 4), and its height and pattern as vectors (disc, turn, channel, term)."""
    centres = np.random.default_rng(0).permutation(len(samples.points_mm))[: 2 * count]
    distances, neighbours = samples.tree.query(samples.points_mm[centres], _DISC_POINTS)
    inside = distances < radius_mm
    local = (samples.points_mm[neighbours] - samples.points_mm[centres, None]) @ samples.frames[centres] / radius_mm
    lopsided = np.linalg.norm(local[..., :2].mean(axis=1), axis=1)  # at a rim or a hole, the disc is not whole
    whole = np.argsort(lopsided)[: min(count, len(centres) * 4 // 5)]
    centres, neighbours, inside, local = centres[whole], neighbours[whole], inside[whole], local[whole]

    side = np.where(local[..., 2].mean(axis=1) > 0, -1, 1)  # both clouds turn the normal to the disc's convex side
    flip = np.column_stack([np.ones(len(side)), side, side])[:, None]
    local *= flip
    frames = np.tile(np.eye(4), (len(centres), 1, 1))
    frames[:, :3, :3], frames[:, :3, 3] = samples.frames[centres] * flip, samples.points_mm[centres]

    grid = _unit_disc()
    basis, to_orthonormal = np.linalg.qr(monomials(grid, _ORDER))
    terms = (monomials(local[..., :2].astype(np.float32), _ORDER) * inside[..., None]) @ np.linalg.inv(
        to_orthonormal
    ).astype(np.float32)
    values = np.concatenate([local[..., 2:], samples.pattern[neighbours]], axis=2).astype(np.float32)
    damping = DAMP * _DISC_POINTS / len(grid) * np.eye(basis.shape[1], dtype=np.float32)
    vectors = np.linalg.solve(terms.mT @ terms + damping, terms.mT @ values)
    turned = np.array([basis.T @ monomials(grid @ turn, _ORDER) @ np.linalg.inv(to_orthonormal) for turn in turns])
    return frames, (turned[:, 3:].astype(np.float32) @ vectors[:, None]).mT  # level and tilt say nothing


def _unlikeness(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Squared distances (moving disc, turn, fixed disc), in units of the discs' variety.

    The higher orders are weaker but tell more, so they are weighted up.
    """
    import os

    orders = powers(_ORDER).sum(axis=1)[3:]
    variety = np.median((fixed - np.median(fixed, axis=0)) ** 2, axis=(0, 1)) + 1e-18
    variety = variety @ (orders[:, None] == orders) / (orders + 1)
    scale = variety ** -float(os.environ.get("WH", 0.25))
    scale = (scale / np.sqrt((variety * scale**2).sum())).astype(np.float32)
    a, b = (moving * scale).reshape(*moving.shape[:2], -1), (fixed * scale).reshape(len(fixed), -1)
    products = (-2 * a.reshape(-1, b.shape[1]) @ b.T).reshape(*a.shape[:2], -1)
    products += (a**2).sum(axis=2)[..., None]
    products += (b**2).sum(axis=1)
    return np.abs(products, out=products)


def _unit_disc() -> np.ndarray:
    """Places that cover it evenly."""
    return (np.sqrt((np.arange(8) + 0.5) / 8)[:, None, None] * _TURNINGS[:, 0]).reshape(-1, 2)
