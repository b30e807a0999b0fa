"""Image files: which there are, in what order, and their pixels in sRGB."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, takewhile
from operator import eq
from pathlib import Path

import cv2
import numpy as np
from PIL import ExifTags

from acquisition.colour_spaces import IccProfile, UnknownColoursError
from acquisition.colour_tags import colour_space
from acquisition.decoding import image_size as image_size
from acquisition.decoding import opened, stored_inks, stored_pixels
from acquisition.errors import InputError
from acquisition.kinds import IMAGES, FileKind, kind_of
from acquisition.tiff import read_tiff_header

FEWEST_SIDE_PX = 32  # of a photograph. No object can be found in less
MOST_ELONGATION = 16  # of a photograph. A narrower one has too few rows left once it is reduced
MAX_IMAGES = 5_000
SUBFOLDER_DEPTH = 3
FULL_SCALES = (1, 255, 1023, 4095, 65535)  # of integer pixels
FLOAT_SCALES = {1: 16, 255: 400, 1023: 1600, 4095: 6400, 65535: 100_000}  # white, and how far highlights may pass it
FLOAT_WHITE_QUANTILE = 0.999  # so that a hot pixel does not set the scale
MOST_OPAQUE = 0.75  # of a frame. An alpha channel that leaves more only trims a straightened picture's corners
FILM_DIAGONAL_MM = 43.27  # of the 35 mm format
USUAL_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".bmp", ".ppm", ".pgm", ".pnm", ".webp", ".heic", ".heif")
SUFFIXES = (*USUAL_SUFFIXES, ".jfif", ".jpe", ".avif", ".hif")
THUMBNAIL_SUFFIX = ".thm"  # of the small JPEG that a camera stores beside a video or a raw file


def list_images(folder: Path) -> list[Path]:
    """A folder's images as they were taken: IMG_9 before IMG_10, and IMG_9999 before IMG_0001."""
    images = images_among(list_files(folder))
    if len(images) > MAX_IMAGES:
        raise InputError(f"{folder} holds {len(images):,} images, and the limit is {MAX_IMAGES:,}.")
    counters = [int(found[1]) for path in images if (found := re.search(r"(?<!\d)(\d{4})$", path.stem))]
    if len(counters) == len(images) > 1 and counters[-1] > 9000 and np.diff(counters).max() > 5000:
        first = int(np.diff(counters).argmax()) + 1
        return images[first:] + images[:first]
    return images


def images_among(files: Sequence[Path]) -> list[Path]:
    """A file counts by its content, or by its name, so that a damaged photograph is refused rather than overlooked."""
    usual = {path for path in files if path.suffix.lower() in USUAL_SUFFIXES}
    originals = {name for path in usual for name in (path, path.with_name(path.stem))}
    return [path for path in files if path in usual or _is_further_image(path, originals)]


def _is_further_image(path: Path, originals: Collection[Path]) -> bool:
    """A second copy is none, such as `a.jpg.bak`, `a.jpg_original` or `a.avif` beside `a.jpg`."""
    suffix = path.suffix.lower()
    if path.with_name(path.stem) in originals or suffix == THUMBNAIL_SUFFIX:
        return False
    return suffix in SUFFIXES or kind_of(path) in IMAGES


def list_files(folder: Path) -> list[Path]:
    """Those that are not hidden, by name."""
    try:
        files = [path for path in folder.iterdir() if not path.name.startswith(".") and not path.is_dir()]
    except OSError as error:
        if kind_of(folder) is FileKind.ARCHIVE:
            raise InputError(f"{folder} is an archive. Unpack it, and give the folder of photographs.") from error
        if folder.is_file():
            raise InputError(f"{folder} is one file. Give the folder that holds all the photographs.") from error
        raise InputError(f"{folder} cannot be read as a folder of images: {error.strerror}.") from error
    return sorted(files, key=lambda path: natural_key(path.name))


def list_folders(folder: Path) -> list[Path]:
    """The sub-folders that may hold photographs, by name."""
    below = (path for path in folder.glob("[!.]*/") if path.name.lower() != "masks" and os.access(path, os.R_OK))
    return sorted(below, key=lambda path: natural_key(path.name))


def natural_key(name: str) -> tuple[list[int | str], str]:
    parts = re.split(r"(\d+)", plain_name(name))
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], name


def plain_name(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def list_images_below(folder: Path, *, depth: int = SUBFOLDER_DEPTH) -> list[Path]:
    """The images in a folder and in its sub-folders, but for masks."""
    nested = (list_images_below(path, depth=depth - 1) for path in (list_folders(folder) if depth else []))
    return [*list_images(folder), *chain.from_iterable(nested)]


def find_images(names: Sequence[str], images: Sequence[Path], *, listed_in: Path) -> list[Path]:
    """The images that a file lists, whatever their letter case, and with or without their folders or a suffix."""
    exact, loose, stems = (defaultdict[str, list[Path]](list) for _ in range(3))
    for path in images:
        for known, key in ((exact, path.name), (loose, plain_name(path.name)), (stems, plain_name(path.stem))):
            known[key].append(path)
    found: dict[Path, None] = {}
    for name in names:
        *folders, file = re.split(r"[/\\]", name)
        if not (alike := exact.get(file) or loose.get(plain_name(file)) or stems.get(plain_name(file))):
            raise InputError(f"{listed_in} lists the image {name!r}, which is missing from {common_folder(images)}.")
        *others, path = sorted(alike, key=partial(_likeness, folders))
        if others and others[-1].parent != path.parent and _likeness(folders, others[-1]) == _likeness(folders, path):
            raise InputError(f"{listed_in} lists {name!r}, which may be {others[-1]} or {path}. Name the right folder.")
        if path in found:
            raise InputError(f"{listed_in} lists the image {name!r} twice, or another of that name is missing.")
        found[path] = None
    return list(found)


def _likeness(folders: Sequence[str], path: Path) -> tuple[int, int, bool]:
    """Of images with one name, the likeliest is in the listed folders, then least deep, then in COLMAP's own."""
    own = [plain_name(part) for part in reversed(path.parent.parts)]
    shared = sum(takewhile(bool, map(eq, own, map(plain_name, reversed(folders)))))
    return shared, -len(own), own[shared : shared + 1] == ["images"]


def common_folder(images: Sequence[Path]) -> Path:
    return Path(os.path.commonpath([image.parent for image in images]))


def tagged_focal(path: Path) -> float | None:
    """The focal length that the file's lens tag states, in diagonals of the image."""
    if kind_of(path) is FileKind.TIFF:
        equivalent_mm = read_tiff_header(path).focal_35mm
    else:
        with opened(path) as image:
            equivalent_mm = image.getexif().get_ifd(ExifTags.IFD.Exif).get(ExifTags.Base.FocalLengthIn35mmFilm)
    return equivalent_mm / FILM_DIAGONAL_MM if isinstance(equivalent_mm, int) and equivalent_mm > 0 else None


def read_image(path: Path) -> np.ndarray:
    """(height, width, 3) 8-bit BGR in sRGB. Orientation tags are ignored, and what is transparent is black.

    Safe to call from several threads, and they do decode side by side.
    """
    with _within_memory(path):
        colours, alpha = _split(stored_pixels(path))
        return _over_black(_in_srgb(colours, path), alpha)


def read_photograph(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """As `read_image`. But an alpha channel that cuts out an object hides nothing, and is given as an 8-bit mask."""
    with _within_memory(path):
        colours, alpha = _split(stored_pixels(path))
        height, width = colours.shape[:2]
        if min(width, height) < max(FEWEST_SIDE_PX, max(width, height) / MOST_ELONGATION):
            raise InputError(f"{path} is {width} x {height} pixels, which is too small or narrow to show an object.")
        if alpha is not None and 0 < np.mean(alpha[::2, ::2] > 127) < MOST_OPAQUE:
            return _in_srgb(colours, path), alpha
        return _over_black(_in_srgb(colours, path), alpha), None


def read_mask(path: Path, *, width: int, height: int) -> np.ndarray:
    """(height, width) booleans, true where the mask is white. Its values are labels, so no profile applies."""
    with _within_memory(path):
        colours, alpha = _split(stored_pixels(path))
        grey = _over_black(_as_bgr(colours), alpha).max(axis=2)
    grey = cv2.resize(grey, (width, height), interpolation=cv2.INTER_AREA)
    return grey > grey.max() / 2


@contextmanager
def _within_memory(path: Path) -> Iterator[None]:
    try:
        yield
    except (MemoryError, cv2.error) as error:
        if isinstance(error, cv2.error) and not re.search("Insufficient memory|bad.alloc", str(error)):
            raise
        raise InputError(
            f"{path} does not fit into this computer's free memory. Close other programs, or scale the images down."
        ) from error


def _split(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Grey or BGR in its own depth, and the 8-bit alpha if there is one."""
    return (pixels[..., :3], _at_depth(pixels[..., 3], 8)) if pixels.shape[2:] == (4,) else (pixels, None)


def _over_black(image: np.ndarray, alpha: np.ndarray | None) -> np.ndarray:
    return image if alpha is None else cv2.multiply(image, cv2.merge([alpha] * 3), scale=1 / 255)


def _in_srgb(colours: np.ndarray, path: Path) -> np.ndarray:
    """A profile that is damaged, or for other channels than the image has, is passed over, as viewers do."""
    space = None
    with suppress(UnknownColoursError):  # `colour_notes` tells the user
        space = colour_space(path)
    model = space.model if isinstance(space, IccProfile) else None
    if space and model == "CMYK":
        inks = stored_inks(path)
        return _as_bgr(colours) if inks is None else space.to_srgb(inks)
    if space is None or (model == "GRAY" and colours.ndim == 3 and np.ptp(colours, axis=2).any()):
        return _as_bgr(colours)
    return space.to_srgb(_as_bgr(colours, bits=8 if colours.dtype == np.uint8 else 16))


def _as_bgr(colours: np.ndarray, bits: int = 8) -> np.ndarray:
    levels = _at_depth(colours, bits)
    return cv2.cvtColor(levels, cv2.COLOR_GRAY2BGR) if levels.ndim == 2 else levels


def _at_depth(pixels: np.ndarray, bits: int) -> np.ndarray:
    """Laboratory cameras store 10 or 12 bits in 16, so white is the least full scale that holds the image."""
    if pixels.dtype == np.uint8:
        return np.ascontiguousarray(pixels)
    values = np.fmax(pixels, 0)  # also in place of NaN
    if pixels.dtype.kind == "f":
        brightest = float(np.quantile(np.nan_to_num(values[::2, ::2], posinf=0), FLOAT_WHITE_QUANTILE, method="lower"))
        white = next((scale for scale, most in FLOAT_SCALES.items() if brightest <= most), brightest)
    else:
        white = next((scale for scale in FULL_SCALES if values.max() <= scale), float(values.max()))
    shares = np.minimum(values / np.float32(white), 1).astype(np.float32, copy=False)
    shares *= 2**bits - 1
    return np.rint(shares, out=shares).astype(f"uint{bits}", order="C")
