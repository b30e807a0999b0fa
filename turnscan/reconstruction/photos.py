"""The photographs that will be used: read, made alike, screened and steadied."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from acquisition.errors import InputError
from acquisition.frames import frame_of, working_size
from acquisition.images import tagged_focal
from acquisition.recorded import MIN_IMAGES, Scan
from calibration.geometry.camera import Camera, View, turn
from calibration.geometry.lens import USUAL_FOCAL, centred_camera
from matching.silhouettes.masks import bounding_box
from matching.sparse.screening import spoilt_photos
from matching.sparse.steadying import picture_motions
from matching.views.photo import Photo, windows_round_boxes
from matching.views.resampling import moved_view, placing, resampled
from modelling.parallel import parallel_map
from turnscan.reconstruction.choice import FEWEST_UNPOSED, choose_by_content, choose_by_record

if TYPE_CHECKING:
    from calibration.geometry.tangents import Contours

OBJECT_PX, MARGIN = 260, 0.12  # the object's size in the windows that pose and carve it; their margin, as a share of it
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
    to_files: np.ndarray  # (V, 3, 3) the similarity from each frame to its file's pixels
    tagged_focal_px: float | None
    warnings: tuple[str, ...]
    traced: dict[str, "Contours"] = field(default_factory=dict)  # by name. No pose changes them, so copies share them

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
            to_files=self.to_files[rows],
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
        """Round their masks, and in one place of the frame."""
        return _round_masks(self.frames, None)

    @property
    def contours(self) -> "Contours":
        from calibration.geometry.tangents import Contours  # the first stages do without numba
        from matching.silhouettes.contours import convex_contours

        if new := [frame for frame in self.frames if frame.name not in self.traced]:
            found = convex_contours(_round_masks(new, np.arange(len(new))), self.camera)
            self.traced.update({frame.name: found[np.array([at])] for at, frame in enumerate(new)})
        return Contours.joined([self.traced[name] for name in self.names])

    def posed(self, views: Sequence[View]) -> "Photos":
        return replace(self, frames=[replace(frame, view=view) for frame, view in zip(self.frames, views, strict=True)])

    def masked(self, masks: Mapping[int, np.ndarray]) -> "Photos":
        """With the segmenter's masks for some of them."""
        frames = [
            replace(frame, mask=masks[at], mask_is_given=False) if at in masks else frame
            for at, frame in enumerate(self.frames)
        ]
        traced = {
            name: self.traced[name] for at, name in enumerate(self.names) if name in self.traced and at not in masks
        }
        return replace(self, frames=frames, traced=traced)

    def resampled(self, motions: np.ndarray) -> "Photos":
        """By the (V, 3, 3) similarity from each new frame to the present one."""
        return replace(self, frames=parallel_map(resampled, self.frames, motions), to_files=self.to_files @ motions)

    def stored_views(self) -> dict[str, View]:
        """By name, the views of the files themselves."""
        views = map(moved_view, (frame.view for frame in self.frames), self.to_files, self.stored_sizes)
        return dict(
            sorted(zip(self.names, views, strict=True), key=lambda pair: self.numbers[self.names.index(pair[0])])
        )


def _round_masks(frames: Sequence[Photo], places: np.ndarray | None) -> list[Photo]:
    boxes = np.array([bounding_box(np.asarray(frame.mask)) for frame in frames])
    return windows_round_boxes(frames, boxes, margin=MARGIN, object_px=OBJECT_PX, places=places)


def read_photos(scan: Scan, *, pairs: int | None = None, on_mat: bool = False) -> Photos:
    """All of a scan's usable photographs, unless fewer were asked for or there are more than would help."""
    source = Source.MAT if on_mat else Source.RIG if scan.rig else Source.FILE if scan.views else Source.MOTION
    # Without a rig the angles are only a prior, and do not get to choose unless pairs were asked for.
    by_angles = scan.angles_deg is not None and bool(scan.rig or pairs) and not (scan.angles_guessed or on_mat)
    choice = choose_by_record(scan, pairs) if by_angles or source is Source.FILE else choose_by_content(scan, pairs)
    numbers, camera = choice.numbers.tolist(), scan.camera
    focals = [None if camera or scan.views else tagged_focal(scan.images[at]) for at in numbers]
    focal = statistics.median_low(tagged) if (tagged := [*filter(None, focals)]) else None
    zooms = [own / focal if own and focal else 1.0 for own in focals]
    read = parallel_map(partial(_read, scan, focal), numbers[::-1], choice.turns[::-1], zooms[::-1])
    frames, to_files = zip(*read[::-1], strict=True)  # the first are being read ahead
    photos = Photos(
        frames=frames,
        source=source,
        self_posed=not (on_mat or scan.views),
        numbers=choice.numbers,
        places=choice.places,
        ring=choice.ring if source is Source.MOTION else 0 * choice.ring,
        stored_sizes=[scan.sizes[at] for at in numbers],
        to_files=np.array(to_files),
        tagged_focal_px=focal and frames[0].view.camera.focal_px,
        warnings=scan.notes + choice.notes,
    )
    photos = _screened(photos[np.lexsort((photos.numbers, photos.ring)).tolist()], scan)
    return _steadied(photos) if source is Source.MOTION else photos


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


def _read(scan: Scan, focal_diagonals: float | None, at: int, turns: int, zoom: float) -> tuple[Photo, np.ndarray]:
    """The frame as the usual photograph lies, at its size and zoom; and the similarity from it to the file."""
    (image, mask), (width, height) = frame_of(scan, at), working_size(scan.usual_size)
    stored = np.array(scan.sizes[at])
    if scan.views and not scan.rig:  # each has a lens of its own, and may have other proportions
        height, width = np.rot90(image, turns).shape[:2]
    focal_px = focal_diagonals * np.hypot(width, height) if focal_diagonals else USUAL_FOCAL * max(width, height)
    camera = scan.camera.resized(width, height) if scan.camera else centred_camera(width, height, focal_px)
    photo = Photo(scan.names[at], image, View(camera, turn(0)), mask, mask_is_given=mask is not None)
    to_picture = placing((width, height), image.shape[1::-1], turns, zoom)
    return resampled(photo, to_picture), placing(image.shape[1::-1], stored) @ to_picture


def _screened(photos: Photos, scan: Scan) -> Photos:
    if all(np.array_equal(frame.image, photos.frames[0].image) for frame in photos.frames[1:]):
        raise InputError(f"{scan.images[0].parent} holds copies of one picture, so nothing turns.")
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
    return photos.resampled(shakes)
