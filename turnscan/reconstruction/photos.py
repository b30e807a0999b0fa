"""A scan's photographs with their first poses: from a rig, a camera file, a mat, or the motion itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from acquisition.errors import InputError
from acquisition.images import read_image, read_mask
from acquisition.pairs import choose_pairs, widest_gap_deg
from acquisition.recorded import Scan
from calibration.board import Board
from calibration.camera import Camera, Pose, Rig, View
from calibration.corners import find_corners
from calibration.lens import Lens
from calibration.mat import calibrate_on_mat
from calibration.mending import turns_backwards
from matching.errors import NoObjectError
from matching.photo import Photo, each
from matching.screening import spoilt
from matching.tracks import track_windows

LONGEST_PX = 2800  # larger frames are reduced as they are read
MOST_PHOTOS = 48
WIDEST_GAP_DEG = 70


@dataclass(frozen=True, eq=False)
class Shots:
    photos: Sequence[Photo]  # whole frames
    angles_deg: np.ndarray  # about the axis; with a rig, the table's
    rig: Rig | None  # None where the poses are not a turning table's to mend
    lens: Lens  # how much of the lens is still to be found
    up: np.ndarray  # the axis
    table: bool  # whether z = 0 is the table top
    metric: bool
    scale_sigma: float  # relative
    warnings: tuple[str, ...]

    @property
    def views(self) -> list[View]:
        return [photo.view for photo in self.photos]

    @property
    def names(self) -> list[str]:
        return [photo.name for photo in self.photos]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return choose_pairs(self.angles_deg)

    def posed(self, rig: Rig, angles_deg: np.ndarray, views: Sequence[View] | None = None) -> "Shots":
        views = views or [rig.view(angle_deg) for angle_deg in angles_deg]
        photos = [replace(photo, view=view) for photo, view in zip(self.photos, views, strict=True)]
        return replace(self, photos=photos, rig=rig, angles_deg=angles_deg)

    def warned(self, *warnings: str) -> "Shots":
        return replace(self, warnings=(*self.warnings, *warnings))


def load_shots(scan: Scan, *, pairs: int | None = None, mat: Board | None = None) -> Shots:
    """Read the photographs that will be used, leave out the spoilt ones, and give each a pose."""
    up, angles_deg = np.array([0.0, 0.0, 1.0]), scan.angles_deg
    if scan.views and scan.rig is None:
        up, angles_deg = _axis_and_angles(scan.views)
    if angles_deg is None and mat is None:
        raise InputError(
            f"{scan.images[0].parent} has no angles.csv. Give the turn between photographs with --step, "
            "or the poses with --cameras, or the board under the object with --mat."
        )
    used = _chosen(len(scan.images), None if mat else angles_deg, pairs)
    photos = each(lambda index: _read(scan.images[index], scan.masks[index]), used)
    faults = spoilt([photo.image for photo in photos])
    warnings = [
        *scan.notes,
        *(f"{photos[at].name} {fault}, so it is left out." for at, fault in sorted(faults.items())),
    ]
    if len(faults) > len(photos) / 2:
        first = min(faults)
        raise InputError(
            f"{scan.images[used[first]]} {faults[first]}, and {len(faults) - 1} more are of no use either."
        )
    sound = [at for at in range(len(used)) if at not in faults]
    used, photos = [used[at] for at in sound], [photos[at] for at in sound]
    angles_deg = np.empty(0) if angles_deg is None else angles_deg[used]
    height, width = photos[0].image.shape[:2]
    camera = scan.camera and scan.camera.resized(width, height)
    shots = Shots(photos, angles_deg, None, Lens.HELD, up, scan.table_known, scan.metric, 0.0005, tuple(warnings))

    if mat:
        shots = _on_mat(shots, mat, camera)
    elif scan.views and scan.rig is None:
        views = [replace(scan.views[at], camera=scan.views[at].camera.resized(width, height)) for at in used]
        shots = replace(shots, photos=[*map(_with_view, photos, views)])
    elif scan.rig and camera:
        shots = _sense_checked(shots.posed(replace(scan.rig, camera=camera), angles_deg))
    else:
        shots = _self_calibrated(shots, angles_deg, camera)
    if (gap := widest_gap_deg(shots.angles_deg)) > WIDEST_GAP_DEG:
        return shots.warned(f"No photograph was taken over {gap:.0f} degrees of the turn, so that side is a guess.")
    return shots


def _chosen(count: int, angles_deg: np.ndarray | None, pairs: int | None) -> list[int]:
    """All photographs, unless fewer were asked for or there are more than would help."""
    if angles_deg is None:
        wanted = min(count, 2 * pairs if pairs else MOST_PHOTOS)
        return (np.arange(wanted) * count // wanted).tolist()
    paired = np.unique(choose_pairs(angles_deg, pairs)).tolist()
    return paired if pairs or count > MOST_PHOTOS else list(range(count))


def _read(path: Path, mask_path: Path | None) -> Photo:
    """A photo whose view is a placeholder."""
    image = read_image(path)
    while max(image.shape) > LONGEST_PX:
        image = cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2), interpolation=cv2.INTER_AREA)
    height, width = image.shape[:2]
    mask = None if mask_path is None else read_mask(mask_path, width=width, height=height).astype(np.uint8) * 255
    return Photo(path.name, image, View(Camera(width, height, np.eye(3)), Pose(np.eye(3), np.zeros(3))), mask)


def _with_view(photo: Photo, view: View) -> Photo:
    return replace(photo, view=view)


def _axis_and_angles(views: Sequence[View]) -> tuple[np.ndarray, np.ndarray]:
    """The axis of the ring of camera centres, towards the side that they look from, and their angles about it."""
    centres = np.array([view.centre_mm for view in views])
    first, second, axis = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[2]
    sights = np.array([view.camera_from_object.rotation[2] for view in views])
    return -np.copysign(1, sights.sum(axis=0) @ axis) * axis, np.degrees(np.arctan2(sights @ second, sights @ first))


def _on_mat(shots: Shots, mat: Board, camera: Camera | None) -> Shots:
    sights = each(lambda photo: find_corners(photo.image, mat), shots.photos)
    found = calibrate_on_mat(sights, mat, camera=camera)
    unused = [
        f"{photo.name} is left out: {sights[at].trouble}"
        for at, photo in enumerate(shots.photos)
        if at not in found.used
    ]
    photos = [_with_view(shots.photos[at], view) for at, view in zip(found.used, found.views, strict=True)]
    posed = replace(shots, photos=photos, angles_deg=found.angles_deg, table=True, metric=True, scale_sigma=0.001)
    return posed.warned(*unused, *found.notes)


def _self_calibrated(shots: Shots, angles_deg: np.ndarray, camera: Camera | None) -> Shots:
    from calibration.self_calibration import self_calibrate  # its optimiser is slow to import

    tracks = track_windows([photo.image for photo in shots.photos], angles_deg)
    frame = shots.photos[0].view.camera
    found = self_calibrate(tracks, angles_deg, size=(frame.width, frame.height), camera=camera)
    shots = replace(shots, lens=Lens.HELD if camera else Lens.PLAIN, table=found.table_found, scale_sigma=0.005)
    return shots.posed(found.rig, found.angles_deg).warned(*found.notes)


def _sense_checked(shots: Shots) -> Shots:
    """Mend what would keep the object from being found at all: a table that turns the other way."""
    assert shots.rig
    some = np.unique(shots.pairs[:: len(shots.pairs) // 3])
    try:
        ties = track_windows([shots.photos[at].image for at in some], shots.angles_deg[some], working_px=480)
    except NoObjectError:
        return shots
    if turns_backwards(ties, shots.rig, shots.angles_deg[some]):
        warning = "The table turns the other way than the angles say, so their signs were changed."
        return shots.posed(shots.rig, -shots.angles_deg).warned(warning)
    return shots
