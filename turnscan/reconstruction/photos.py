"""The photographs that will be used: read, sorted into rings, screened and steadied."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from acquisition.errors import InputError
from acquisition.frames import MOST_PHOTOS, frame_of
from acquisition.images import image_size, tagged_focal
from acquisition.pairs import choose_pairs
from acquisition.recorded import MIN_IMAGES, Scan
from calibration.geometry.camera import Camera, View, turn
from calibration.geometry.lens import USUAL_FOCAL, centred_camera
from calibration.geometry.tangents import Contours
from matching.silhouettes.contours import convex_contours
from matching.silhouettes.masks import bounding_box
from matching.sparse.rings import find_rings
from matching.sparse.screening import spoilt_photos
from matching.sparse.steadying import picture_motions, steadied, unsteadied
from matching.views.photo import Photo, windows_round_boxes
from modelling.parallel import parallel_map

FEWEST_UNPOSED = 8  # photographs, where they must give their own poses: a full turn in steps of 45 degrees
WINDOW_PX, WINDOW_MARGIN = 260, 0.2  # windows that show the motion: the object's size, and their margin as a share
MOST_FAULTY = 0.5  # of the photographs. With more, the scan itself is at fault


class Source(Enum):
    """Of the poses."""

    RIG = auto()
    FILE = auto()
    MAT = auto()
    MOTION = auto()


@dataclass(frozen=True, eq=False)
class Photos:
    """Whole frames. Until they have poses, their views hold only the lens that is expected."""

    frames: Sequence[Photo]
    source: Source
    self_posed: bool  # whether they must give their own poses, or a rig's angles
    numbers: np.ndarray  # (V,) their places among the scan's images
    places: np.ndarray  # (V,) their places in the order of the turn, before any was left out
    ring: np.ndarray  # (V,) from which place each was taken
    stored_sizes: Sequence[tuple[int, int]]
    shakes: np.ndarray  # (V, 3, 3) the similarity from each frame to the picture as it was taken
    tagged_focal_px: float | None
    warnings: tuple[str, ...]

    def __getitem__(self, chosen: Sequence[int]) -> "Photos":
        frames, sizes = [self.frames[at] for at in chosen], [self.stored_sizes[at] for at in chosen]
        rows = np.array(chosen, int)
        return replace(
            self,
            frames=frames,
            numbers=self.numbers[rows],
            places=self.places[rows],
            ring=self.ring[rows],
            stored_sizes=sizes,
            shakes=self.shakes[rows],
        )

    @property
    def names(self) -> list[str]:
        return [frame.name for frame in self.frames]

    @property
    def camera(self) -> Camera:
        return self.frames[0].view.camera

    @property
    def rings(self) -> list[list[int]]:
        return [np.flatnonzero(self.ring == ring).tolist() for ring in np.unique(self.ring)]

    @cached_property
    def windows(self) -> list[Photo]:
        """Round their masks."""
        boxes = np.array([bounding_box(np.asarray(frame.mask)) for frame in self.frames])
        return windows_round_boxes(self.frames, boxes, margin=WINDOW_MARGIN, object_px=WINDOW_PX)

    @cached_property
    def contours(self) -> Contours:
        return convex_contours(self.windows, self.camera)

    def posed(self, views: Sequence[View]) -> "Photos":
        return replace(self, frames=[replace(frame, view=view) for frame, view in zip(self.frames, views, strict=True)])

    def masked(self, masks: Mapping[int, np.ndarray]) -> "Photos":
        """With the segmenter's masks for some of them."""
        frames = [
            replace(frame, mask=masks[at], mask_is_given=False) if at in masks else frame
            for at, frame in enumerate(self.frames)
        ]
        return replace(self, frames=frames)

    def stored_views(self) -> dict[str, View]:
        """By name, the views of the files themselves."""
        views = (unsteadied(frame.view, shake) for frame, shake in zip(self.frames, self.shakes, strict=True))
        sized = (
            replace(view, camera=view.camera.resized(*size))
            for view, size in zip(views, self.stored_sizes, strict=True)
        )
        return dict(zip(self.names, sized, strict=True))


def read_photos(scan: Scan, *, pairs: int | None = None, on_mat: bool = False) -> Photos:
    """All of a scan's usable photographs, unless fewer were asked for or there are more than would help."""
    # Without a rig the angles are only a prior, and do not get to choose unless pairs were asked for.
    recorded = scan.angles_deg is not None and bool(scan.rig or pairs) and not (scan.angles_guessed or on_mat)
    numbers = _chosen(len(scan.images), scan.angles_deg if recorded else None, pairs)
    focal = tagged_focal(scan.images[numbers[0]])
    frames = parallel_map(lambda at: _read(scan, at, focal), numbers[::-1])[::-1]  # the first are being read ahead
    source = Source.MAT if on_mat else Source.RIG if scan.rig else Source.FILE if scan.views else Source.MOTION
    unposed = source is Source.MOTION
    photos = Photos(
        frames=frames,
        source=source,
        self_posed=not (on_mat or scan.views),
        numbers=np.array(numbers),
        places=np.array(numbers),
        ring=find_rings([frame.image for frame in frames]) if unposed else np.zeros(len(frames), int),
        stored_sizes=[image_size(scan.images[at]) for at in numbers],
        shakes=np.tile(np.eye(3), (len(frames), 1, 1)),
        tagged_focal_px=focal and frames[0].view.camera.focal_px,
        warnings=scan.notes,
    )
    photos = _screened(photos[np.argsort(photos.ring, kind="stable").tolist()], scan)
    return _steadied(photos) if unposed else photos


def without(photos: Photos, reasons: Mapping[int, str], scan: Scan) -> Photos:
    """With a note on each photograph that is left out. Enough must remain."""
    usable = photos[[at for at in range(len(photos.frames)) if at not in reasons]]
    if len(usable.frames) < (fewest := FEWEST_UNPOSED if photos.self_posed else MIN_IMAGES):
        raise InputError(
            f"Too few views: {scan.images[0].parent} has {len(usable.frames)} usable photographs, and this scan needs "
            f"{fewest}. Take one at least every 30 degrees of a full turn."
        )
    left_out = left_out_notes({photos.names[at]: reason for at, reason in sorted(reasons.items())})
    return replace(usable, warnings=(*photos.warnings, *left_out))


def _chosen(count: int, angles_deg: np.ndarray | None, pairs: int | None) -> list[int]:
    if angles_deg is None:
        wanted = min(count, 2 * pairs if pairs else MOST_PHOTOS)
        return (np.arange(wanted) * count // wanted).tolist()
    paired = np.unique(choose_pairs(angles_deg, pairs)).tolist()
    return paired if pairs or count > MOST_PHOTOS else list(range(count))


def _read(scan: Scan, at: int, focal_diagonals: float | None) -> Photo:
    (image, mask), camera = frame_of(scan, at), scan.camera
    height, width = image.shape[:2]
    focal_px = focal_diagonals * np.hypot(width, height) if focal_diagonals else USUAL_FOCAL * max(width, height)
    camera = camera.resized(width, height) if camera else centred_camera(width, height, focal_px)
    return Photo(scan.names[at], image, View(camera, turn(0)), mask, mask_is_given=mask is not None)


def _screened(photos: Photos, scan: Scan) -> Photos:
    faults = {
        ring[at]: fault
        for ring in photos.rings
        for at, fault in spoilt_photos([photos.frames[at].image for at in ring]).items()
    }
    if len(faults) > MOST_FAULTY * len(photos.frames):
        first = min(faults)
        raise InputError(
            f"{scan.images[photos.numbers[first]]} {faults[first]}, and {len(faults) - 1} more are of no use either."
        )
    return without(photos, {at: f"It {fault}" for at, fault in faults.items()}, scan)


def left_out_notes(reasons: Mapping[str, str]) -> list[str]:
    """One note for each reason, however many photographs it holds for."""
    texts = []
    for reason in dict.fromkeys(reasons.values()):
        first, *others = (name for name in reasons if reasons[name] == reason)
        texts.append(f"{first} is left out{f', like {len(others)} more' * bool(others)}. {reason}.")
    return texts


def _steadied(photos: Photos) -> Photos:
    shakes = np.concatenate([picture_motions([photos.frames[at].image for at in ring]) for ring in photos.rings])
    return replace(photos, frames=parallel_map(steadied, photos.frames, shakes), shakes=shakes)
