"""Starting poses, from discs of the two surfaces that look alike.

One pair of discs, with the turn about the normal at which they agree, fixes a whole pose. The right pose is the one
that many pairs propose.
"""

import numpy as np

from modelling.registration.icp import separations
from modelling.registration.samples import Samples

_DISC_POINTS = 120
_POWERS = np.array([(i, order - i) for order in range(7) for i in range(order + 1)])  # discs are fitted with sextics
_TURNS = np.linspace(0, 2 * np.pi, 30, endpoint=False)
_MOVING_DISCS, _FIXED_DISCS = 200, 6000
_MATCHES_A_DISC = 2
_POSES = 20


def propose(moving: Samples, fixed: Samples) -> np.ndarray:
    """Distinct 4 x 4 poses, best supported first."""
    radius_mm = float(np.median(moving.tree.query(moving.points_mm[::10], [_DISC_POINTS])[0]))
    moving_frames, moving_discs = _discs(moving, _MOVING_DISCS, radius_mm, _TURNS)
    fixed_frames, fixed_discs = _discs(fixed, _FIXED_DISCS, radius_mm, _TURNS[:1])

    unlike = _unlikeness(moving_discs, fixed_discs)  # (moving disc, turn, fixed disc)
    least = unlike.min(axis=1)
    movers = np.repeat(np.arange(len(least)), _MATCHES_A_DISC)
    partners = np.argpartition(least, _MATCHES_A_DISC, axis=1)[:, :_MATCHES_A_DISC].ravel()
    turns = _TURNS[unlike[movers, :, partners].argmin(axis=1)]
    turned = np.tile(np.eye(4), (len(turns), 1, 1))
    turned[:, :2, :2] = np.transpose([[np.cos(turns), np.sin(turns)], [-np.sin(turns), np.cos(turns)]], (2, 0, 1))
    poses = fixed_frames[partners] @ turned @ np.linalg.inv(moving_frames[movers])

    near = separations(poses, poses, moving.points_mm) < radius_mm / 2
    likeness = np.median(least, axis=1)[movers] / (least[movers, partners] + 1e-6)
    support = near @ np.log1p(likeness)
    chosen: list[int] = []
    while len(chosen) < _POSES and support.max() > 0:
        chosen.append(int(support.argmax()))
        support[near[chosen[-1]]] = 0
    return poses[chosen]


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
    basis, to_orthonormal = np.linalg.qr(_terms(grid))
    terms = (_terms(local[..., :2]) * inside[..., None]) @ np.linalg.inv(to_orthonormal).astype(np.float32)
    values = np.concatenate([local[..., 2:], samples.pattern[neighbours]], axis=2).astype(np.float32)
    damping = 0.02 * _DISC_POINTS / len(grid) * np.eye(len(_POWERS), dtype=np.float32)
    vectors = np.linalg.solve(terms.mT @ terms + damping, terms.mT @ values)
    turned = np.array([basis.T @ _terms(_turned(grid, turn)) @ np.linalg.inv(to_orthonormal) for turn in turns])
    tilt = _POWERS.sum(axis=1) <= 1
    return frames, (turned[:, ~tilt].astype(np.float32) @ vectors[:, None]).mT


def _unlikeness(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Squared distances between discs, with shape and colour each in units of its own variety."""
    channels = moving.shape[2]
    variety = np.median(((fixed - np.median(fixed, axis=0)) ** 2).sum(axis=3), axis=(0, 1)) + 1e-12
    scale = np.sqrt(np.r_[1, np.ones(channels - 1) / 2] / variety).astype(np.float32)[:, None]
    a, b = (moving * scale).reshape(*moving.shape[:2], -1), (fixed * scale).reshape(len(fixed), -1)
    products = (-2 * a.reshape(-1, b.shape[1]) @ b.T).reshape(*a.shape[:2], -1)
    products += (a**2).sum(axis=2)[..., None]
    products += (b**2).sum(axis=1)
    return np.abs(products, out=products)


def _terms(xy: np.ndarray) -> np.ndarray:
    x, y = (np.vander(xy[..., axis].ravel().astype(np.float32), _POWERS.max() + 1, increasing=True) for axis in (0, 1))
    return (x[:, _POWERS[:, 0]] * y[:, _POWERS[:, 1]]).reshape(*xy.shape[:-1], -1)


def _unit_disc() -> np.ndarray:
    radii, angles = np.meshgrid(np.sqrt((np.arange(8) + 0.5) / 8), _TURNS)
    return np.column_stack([(radii * np.cos(angles)).ravel(), (radii * np.sin(angles)).ravel()])


def _turned(xy: np.ndarray, turn: float) -> np.ndarray:
    return xy @ np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
