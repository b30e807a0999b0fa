"""A rig from the single-axis motion itself, with square pixels and a principal point near the centre."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from calibration.adjust import Adjustment, adjust
from calibration.axis import table_frame
from calibration.bundle import Observations
from calibration.camera import Camera, Pose, Rig
from calibration.errors import CalibrationError
from calibration.lens import Lens, centred_camera

DISTANCE_MM = 400.0  # from the camera to the axis. Images cannot tell it, so this sets the arbitrary scale
UNBOUND_DEG = 30.0
MIN_POINTS = 50
SEARCH_MATCHES = 600


@dataclass(frozen=True, eq=False)
class SelfCalibration:
    """A rig at an arbitrary scale, with z up."""

    rig: Rig
    angles_deg: np.ndarray  # with the sign that the images show
    points_mm: np.ndarray  # the tracked points that fit, of the object and of the table
    table_found: bool  # whether z = 0 is the table top. If not, it is near the lowest point
    noise_px: float
    focal_sigma_px: float
    notes: tuple[str, ...]


def self_calibrate(
    tracks: Observations,
    angles_deg: np.ndarray,
    *,
    size: tuple[int, int],
    camera: Camera | None = None,
    angle_sigma_deg: float = 0.1,
) -> SelfCalibration:
    """From tracks in images of this width and height, and nominal angles of either sign. A given camera is held."""
    if (count := len(np.unique(tracks.point))) < MIN_POINTS:
        raise CalibrationError(f"Only {count} points could be followed, too few to calibrate. Use a rig or a mat.")
    rig = _search(_Matches.of(tracks, angles_deg), camera or centred_camera(*size, 1.5 * max(size)), camera is None)
    lens = Lens.PLAIN if camera is None else Lens.HELD
    fit = adjust(tracks, rig, angles_deg, angle_sigma_deg=angle_sigma_deg, lens=lens)
    unbound = adjust(tracks, fit.rig, fit.angles_deg, angle_sigma_deg=UNBOUND_DEG, lens=lens)
    if unbound.noise_px < 0.85 * fit.noise_px:  # the images contradict the angles
        fit = unbound
    points_mm = _sound_points(fit, tracks)
    if len(points_mm) < max(MIN_POINTS, count / 3) or fit.noise_px > 1e-3 * max(size):
        raise CalibrationError(
            "The photographs do not fit one fixed camera and a turning table. Check their order and angles, "
            "take them closer together, or use a rig or a mat."
        )
    sign = _upward(fit.rig, points_mm)
    points_mm = points_mm * [sign, 1, sign]
    top_mm = _table_top_mm(points_mm)
    origin_mm = np.array([0, 0, np.percentile(points_mm[:, 2], 0.5) if top_mm is None else top_mm])
    upright = fit.rig.camera_from_table @ Pose(np.diag([sign, 1.0, sign]), np.zeros(3))
    return SelfCalibration(
        rig=Rig(fit.rig.camera, upright @ Pose(np.eye(3), origin_mm)),
        angles_deg=sign * fit.angles_deg + 0.0,
        points_mm=points_mm - origin_mm,
        table_found=top_mm is not None,
        noise_px=fit.noise_px,
        focal_sigma_px=fit.focal_sigma_px,
        notes=_doubts(fit, angles_deg, angle_sigma_deg, sound_share=len(points_mm) / count),
    )


def _doubts(fit: Adjustment, given_deg: np.ndarray, sigma_deg: float, *, sound_share: float) -> tuple[str, ...]:
    notes = []
    if (off_deg := np.abs(fit.angles_deg - given_deg).max()) > max(2, 5 * sigma_deg):
        notes.append(f"The photographs show angles up to {off_deg:.0f} degrees from the given ones. Check those.")
    if fit.focal_sigma_px > 0.03 * fit.rig.camera.focal_px:
        notes.append("The photographs hardly fix the focal length, so the proportions may be wrong.")
    if sound_share < 0.8:
        notes.append(f"Only {sound_share:.0%} of the followed points fit a turning table, so the cameras may be wrong.")
    return tuple(notes)


@dataclass(frozen=True, eq=False)
class _Matches:
    """A sample of pairs of sightings, and how far the table turned from one to the other."""

    pixels: np.ndarray  # (2, K, 2)
    turns_rad: np.ndarray  # (K,)

    @staticmethod
    def of(tracks: Observations, angles_deg: np.ndarray) -> "_Matches":
        tracks = tracks[np.argsort(tracks.point, kind="stable")]
        first = np.random.default_rng(0).permutation(np.flatnonzero(np.diff(tracks.point) == 0))[:SEARCH_MATCHES]
        turns_deg = angles_deg[tracks.view[first + 1]] - angles_deg[tracks.view[first]]
        return _Matches(tracks.pixels[[first, first + 1]], np.radians(turns_deg))

    def errors_px(self, rays: np.ndarray, rotation: np.ndarray, focal_px: float) -> np.ndarray:
        """Distances from the epipolar lines, for a camera on the table frame's -y axis with this rotation.

        Take the turn as half before and half after: the baseline is then along x, and matching rays have one slope.
        """
        x, y, z = np.moveaxis(rays @ rotation, -1, 0)
        half = np.outer([0.5, -0.5], self.turns_rad)
        y = x * np.sin(half) + y * np.cos(half)
        return focal_px * (y[0] * z[1] - y[1] * z[0]) / np.hypot(y, z).mean(axis=0)


def _search(matches: _Matches, camera: Camera, focal_free: bool) -> Rig:
    """Try every roll and elevation, and refine the best few. Upside down stands for the other sense of turning."""
    rays = camera.rays(matches.pixels)

    def errors_px(guess: np.ndarray) -> np.ndarray:
        zoom = np.exp(guess[3] * focal_free)
        rotation = Rotation.from_euler("xyz", guess[:3]).as_matrix()
        return matches.errors_px(rays / [zoom, zoom, 1], rotation, zoom * camera.focal_px)

    def misfit_px(guess: np.ndarray) -> float:
        return float(np.percentile(np.abs(errors_px(guess)), 40))

    def refined(guess: np.ndarray) -> np.ndarray:
        bounds = [-np.inf, -1, -np.inf, -1.5], [np.inf, 1, np.inf, 2.5]
        for _ in range(3):
            scale_px = 2 * misfit_px(guess) + 1e-3
            guess = least_squares(errors_px, guess, bounds=bounds, loss="cauchy", f_scale=scale_px, max_nfev=8).x
        return guess

    starts = [
        min((np.radians([90 + elevation, 0, roll, 0]) for roll in range(first, first + 180, 10)), key=misfit_px)
        for elevation in (-50, -25, -8, 8, 25, 50)
        for first in (-45, 135)
    ]
    best = min(map(refined, sorted(starts, key=misfit_px)[:8]), key=misfit_px)
    if focal_free:
        camera = centred_camera(camera.width, camera.height, camera.focal_px * np.exp(best[3]))
    _, away, up = Rotation.from_euler("xyz", best[:3]).as_matrix().T
    return Rig(camera, table_frame(up, DISTANCE_MM * away * np.sign(away[2])))  # the axis is in front


def _sound_points(fit: Adjustment, tracks: Observations) -> np.ndarray:
    """The points that fit all their sightings, and lie nearer to the axis than the camera does."""
    sound = np.setdiff1d(tracks.point, tracks.point[~fit.inliers])
    return fit.points_mm[sound[np.hypot(*fit.points_mm[sound, :2].T) < 0.8 * DISTANCE_MM]]


def _upward(rig: Rig, points_mm: np.ndarray) -> int:
    """1 if z is up, else -1. The camera, at z = 0, is above the object's middle or, if level with it, upright."""
    low_mm, high_mm = np.percentile(points_mm[:, 2], [2, 98])
    top_up = -rig.camera_from_table.rotation[1, 2]
    if low_mm < 0 < high_mm and abs(top_up) > 0.7:
        return 1 if top_up > 0 else -1
    return 1 if low_mm + high_mm < 0 else -1


def _table_top_mm(points_mm: np.ndarray) -> float | None:
    """The height of a thin layer of points that covers far more ground than those just above it, and all below."""
    thickness_mm = 0.01 * np.ptp(np.percentile(points_mm, [2, 98], axis=0), axis=0).max()
    heights_mm, cells = points_mm[:, 2], np.round(points_mm[:, :2] / (4 * thickness_mm)) @ [1, 1j]

    def between(level_mm: float, low: float, high: float) -> np.ndarray:
        return (heights_mm > level_mm + low * thickness_mm) & (heights_mm < level_mm + high * thickness_mm)

    def ground(level_mm: float, low: float, high: float) -> int:
        return len(np.unique(cells[between(level_mm, low, high)]))

    top_mm = max(np.percentile(heights_mm, np.arange(0.25, 20, 0.25)), key=lambda level_mm: ground(level_mm, -1, 1))
    for _ in range(5):
        top_mm = np.median(heights_mm[between(top_mm, -1, 1)])
    others = max(ground(top_mm, 2, 4), ground(top_mm, -np.inf, -3))
    return float(top_mm) if ground(top_mm, -1, 1) > max(2 * others, MIN_POINTS / 2) else None
