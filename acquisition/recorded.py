"""A folder of recorded images, with whatever is known of the cameras."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path, PureWindowsPath

import numpy as np

from acquisition.angles import read_angles
from acquisition.camera_files import read_cameras
from acquisition.errors import InputError
from acquisition.folder import read_record
from acquisition.images import (
    MAX_IMAGES,
    common_folder,
    find_images,
    image_size,
    list_images,
    list_images_below,
    plain_name,
)
from acquisition.left_out import colour_notes, no_images, some_names, unread_notes
from acquisition.rig_file import read_rig_file
from calibration.geometry.camera import Camera, Rig, View

MIN_IMAGES = 4  # to see the object from all sides
THUMBNAIL, MOST_STRAYS = 0.3, 0.25  # of the usual size, below which an image is one; and of the images
Frame = tuple[np.ndarray, np.ndarray | None]  # a BGR image, and the user's 8-bit mask of it if there is one


@dataclass(frozen=True, eq=False)
class Scan:
    """Images in the order of their names. What the folder and the options do not tell is None."""

    images: tuple[Path, ...]
    masks: tuple[Path | None, ...]
    angles_deg: np.ndarray | None = None
    angles_guessed: bool = False  # as those of a video are, from its speed
    camera: Camera | None = None  # from a rig file, for the images' size
    rig: Rig | None = None
    views: tuple[View, ...] | None = None  # from rig and angles, or from a camera file
    metric: bool = False  # whether the rig or the views are in millimetres
    table_known: bool = False  # whether their frame has the table top at z = 0
    simulated: bool = False
    notes: tuple[str, ...] = ()  # what the user should be told
    click: tuple[int, tuple[float, float]] | None = None  # an image's number, and a pixel of it on the object
    read_ahead: Mapping[int, Future[Frame]] = field(default_factory=dict)  # see `acquisition.frames`

    @cached_property
    def names(self) -> list[str]:
        """The images' file names, with their sub-folders if they lie in several."""
        folder = common_folder(self.images)
        return [image.relative_to(folder).as_posix() for image in self.images]

    @cached_property
    def sizes(self) -> list[tuple[int, int]]:
        return [image_size(image) for image in self.images]

    @property
    def usual_size(self) -> tuple[int, int]:
        """The commonest, lying as most images do."""
        short, long = Counter(tuple(sorted(size)) for size in self.sizes).most_common(1)[0][0]
        is_wide = Counter(width > height for width, height in self.sizes).most_common(1)[0][0]
        return (long, short) if is_wide else (short, long)


def read_scan(
    folder: Path,
    *,
    rig: Path | None = None,
    step_deg: float | None = None,
    cameras: Path | None = None,
    unit_mm: float | None = None,
) -> Scan:
    """Read all but the pixels. `rig` and `cameras` are looked for in the working folder, then in `folder`."""
    if cameras is not None and (rig is not None or step_deg is not None):
        raise InputError("--cameras gives every pose, so it cannot be combined with --rig or --step.")
    if unit_mm is not None and (cameras is None or not 0 < unit_mm < np.inf):
        raise InputError("--unit-mm is the length of one unit of a --cameras file, and must be more than 0.")
    check_step(step_deg)
    if cameras is not None:
        return _with_record(_with_cameras(folder, _locate(cameras, folder), unit_mm), folder)
    if not (images := list_images(folder)):
        raise no_images(folder)
    scan = _without_strays(_with_angles(images, child(folder, "angles.csv"), step_deg))
    rig = child(folder, "rig.json") if rig is None else _locate(rig, folder)
    return _with_record(scan if rig is None else _with_rig(scan, rig, scan.usual_size), folder)


def own_camera_files(path: Path, folder: Path, flipped: Path) -> tuple[Path, Path]:
    """What `--cameras` means for a scan and for its flipped one. Their photographs often have the same names, so one
    file would seem to suit both. Each takes the file in its own folder, and only the first may have it elsewhere."""
    homes = [scan.resolve() for scan in (folder, flipped) if path.exists() and scan.resolve() in path.resolve().parents]
    inner = path.resolve().relative_to(max(homes)) if homes else path
    first = (folder / inner if (folder / inner).exists() else _locate(path, folder)).resolve()
    for second in (flipped / inner, flipped / path.name):
        if second.exists() and not second.samefile(first):
            return first, second.resolve()
    raise InputError(
        f"{folder} and {flipped} each need their own poses, and there is only {first}. "
        f"Put each one's {path.name} in its folder, or a copy if the cameras stood exactly alike."
    )


def check_step(step_deg: float | None) -> None:
    if step_deg is not None and not 0 < abs(step_deg) < 180:
        raise InputError("--step is the turn between two images, and must be between 0 and 180 degrees either way.")


def common_size(images: Sequence[Path]) -> tuple[int, int]:
    """The width and height that the images of one fixed camera share."""
    sizes = [image_size(image) for image in images]
    width, height = Counter(sizes).most_common(1)[0][0]
    for image, size in zip(images, sizes, strict=True):
        if size != (width, height):
            cause = "A program has turned it: use the original" if size == (height, width) else "Move it elsewhere"
            raise InputError(f"{image} is {size[0]} x {size[1]} pixels, and the others {width} x {height}. {cause}.")
    return width, height


def _without_strays(scan: Scan) -> Scan:
    """A photograph may have been turned or scaled. One of other proportions, or a thumbnail, is no view of the scan."""
    short, long = sorted(scan.usual_size)
    fits = [
        _same_aspect_ratio((min(size), max(size)), (short, long)) and max(size) > THUMBNAIL * long
        for size in scan.sizes
    ]
    if not (strays := [image for image, is_fit in zip(scan.images, fits, strict=True) if not is_fit]):
        return scan
    text = "{} x {} pixels".format(*scan.usual_size)
    if len(strays) > MOST_STRAYS * len(fits) or sum(fits) < MIN_IMAGES:
        raise InputError(
            f"{strays[0]} and {len(strays) - 1} more are of another shape than the others, which are {text}. "
            "Use the photographs as the camera stored them, or crop all alike."
        )
    return replace(
        scan,
        images=tuple(compress(scan.images, fits)),
        masks=tuple(compress(scan.masks, fits)),
        angles_deg=None if scan.angles_deg is None else scan.angles_deg[fits],
        notes=(*scan.notes, f"Left out, because they are not like the others' {text}: {some_names(strays)}."),
    )


def _locate(path: Path, folder: Path) -> Path:
    for place in (path, folder / path):
        if place.exists():
            return place
    raise InputError(f"{path} is neither in the working folder nor in {folder}.")


def child(folder: Path, name: str) -> Path | None:
    """The file or folder of this name, in any letter case."""
    return max((path for path in folder.iterdir() if path.name.lower() == name), default=None)


def _scan_of_listed(images: Sequence[Path], listed: Collection[Path], source: Path, folder: Path) -> Scan:
    """The scan of those images that `source` lists."""
    used = tuple(image for image in images if image in listed)
    folders = {image.parent for image in used}
    unread = tuple(note for place in sorted(folders) for note in unread_notes(place))
    if len(used) < MIN_IMAGES:
        too_few = f"Too few views: {source} has {len(used)} images, and a scan needs at least {MIN_IMAGES}."
        raise InputError(" ".join([too_few, *unread]))
    others = [image for image in images if image not in listed and image.parent in folders]
    lister = source.name if source.is_file() else f"the camera model in {Path(*source.parts[-2:])}"
    notes = (f"Some photographs are left out, since {lister} lacks them: {some_names(others)}.",) if others else ()
    return Scan(used, _masks(used, folder), notes=notes + unread + colour_notes(used))


def _masks(images: Sequence[Path], scan_folder: Path) -> tuple[Path | None, ...]:
    """`masks` lies in the scan folder or beside the images. It has sub-folders if they lie in several."""
    top = common_folder(images)
    if (folder := child(top, "masks") or child(scan_folder, "masks")) is None:
        return (None,) * len(images)
    known = {path.relative_to(folder).with_suffix("").as_posix().casefold(): path for path in list_images_below(folder)}
    names = (image.relative_to(top) for image in images)
    masks = tuple(
        known.get(name.with_suffix("").as_posix().casefold()) or known.get(name.as_posix().casefold()) for name in names
    )
    if known and not any(masks):
        raise InputError(f"No mask in {folder} is named after an image. The first would be {images[0].stem}.png.")
    for image, mask in zip(images, masks, strict=True):
        if mask is not None and not _same_aspect_ratio(image_size(mask), image_size(image)):
            raise InputError(f"{mask} has other proportions than {image.name}, so it cannot be its mask.")
    return masks


def _with_angles(images: Sequence[Path], path: Path | None, step_deg: float | None) -> Scan:
    if path is None:
        stem, count = Counter(image.stem for image in images).most_common(1)[0]
        if count > 1:
            raise InputError(f"{images[0].parent} holds the image {stem} in {count} formats. Keep one format there.")
        scan = _scan_of_listed(images, set(images), images[0].parent, images[0].parent)
        return scan if step_deg is None else replace(scan, angles_deg=float(step_deg) * np.arange(len(images)))
    angles = read_angles(path, images)
    angles_deg = angles.by_image_deg
    scan = _scan_of_listed(images, angles_deg, path, path.parent)
    notes = () if step_deg is None else (f"--step is not used, because {path.name} gives the angles.",)
    unwrapped_deg = np.unwrap([angles_deg[image] for image in scan.images], period=360)
    return replace(scan, angles_deg=unwrapped_deg, notes=scan.notes + angles.notes + notes)


def _with_rig(scan: Scan, path: Path, size: tuple[int, int]) -> Scan:
    stored = read_rig_file(path, size=size)
    camera, notes = _for_size(stored.camera, size, path)
    rig = replace(stored, camera=camera).rig
    scan = replace(scan, camera=camera, simulated=stored.simulated, notes=scan.notes + notes)
    if rig is None:
        return scan
    views = None if scan.angles_deg is None else tuple(rig.view(angle_deg) for angle_deg in scan.angles_deg)
    return replace(scan, rig=rig, views=views, metric=True, table_known=stored.table_height_known)


def _with_cameras(folder: Path, path: Path, unit_mm: float | None) -> Scan:
    if not (images := list_images(folder) or list_images_below(folder)):
        raise no_images(folder)
    names, posed = zip(*read_cameras(path, images, unit_mm=unit_mm or 1.0), strict=True)
    if len(names) > MAX_IMAGES:
        raise InputError(f"{path} lists {len(names):,} images, and the limit is {MAX_IMAGES:,}.")
    if _missing(names, images):  # they may lie in sub-folders
        images = list_images_below(folder)
    if len(missing := _missing(names, images)) > MOST_STRAYS * len(names):
        missing = []  # so that the first of them is named in an error
    present = [at for at, name in enumerate(names) if name not in missing]
    listed = find_images([names[at] for at in present], images, listed_in=path)
    stored = dict(zip(listed, (posed[at] for at in present), strict=True))
    scan = _scan_of_listed(images, stored, path, folder)
    lost = [f"{path.name} lists photographs that are missing: {some_names([*map(Path, missing)])}."] * bool(missing)
    views, notes = [], dict.fromkeys([*scan.notes, *lost])
    for image in scan.images:
        camera, scaled = _for_size(stored[image].camera, image_size(image), path)
        views.append(replace(stored[image], camera=camera))
        notes |= dict.fromkeys(scaled)
    return replace(scan, views=tuple(views), metric=unit_mm is not None, notes=tuple(notes))


def _missing(names: Sequence[str], images: Sequence[Path]) -> list[str]:
    """The listed names that no image has, with or without its ending."""
    known = {plain_name(name) for image in images for name in (image.name, image.stem)}
    return [name for name in names if plain_name(PureWindowsPath(name).name) not in known]


def _with_record(scan: Scan, folder: Path) -> Scan:
    """Add what the capture noted, if turnscan made this folder."""
    if (record := read_record(folder)) is None:
        return scan
    unfinished = () if record.finished else (f"The scan in {folder} is not finished. `scan --resume` goes on with it.",)
    return replace(scan, simulated=scan.simulated or record.simulated, notes=scan.notes + record.warnings + unfinished)


def _for_size(camera: Camera, size: tuple[int, int], source: Path) -> tuple[Camera, tuple[str, ...]]:
    """The camera for images that may have been scaled down since its calibration, and a note if they were."""
    if size == (camera.width, camera.height):
        return camera, ()
    sizes = f"{source} is for images of {camera.width} x {camera.height} pixels, and these are {size[0]} x {size[1]}."
    if size[0] > camera.width or not _same_aspect_ratio(size, (camera.width, camera.height)):
        raise InputError(f"{sizes} They are not a scaled-down copy, so calibrate at the size that you scan at.")
    return camera.resized(*size), (f"{sizes} They are taken as scaled down, not cropped.",)


def _same_aspect_ratio(one: tuple[int, int], other: tuple[int, int]) -> bool:
    """Whether two sizes have the same proportions, but for rounding to whole pixels."""
    return abs(one[0] * other[1] - one[1] * other[0]) < max(*one, *other)
