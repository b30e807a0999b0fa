"""Image files: which there are, in what order, and their pixels as stored."""

import os
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial
from itertools import chain, takewhile
from operator import eq
from pathlib import Path

import cv2
import numpy as np
from PIL import ExifTags, Image

from acquisition.errors import InputError
from acquisition.heif import Box, picture_properties
from acquisition.kinds import CONVERT_IMAGE, DEVELOP_RAW, IMAGES, Kind, kind_of
from acquisition.text import read_bytes
from acquisition.tiff import read_tiff_header, read_tiff_picture

MAX_PIXELS = 160_000_000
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

warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)  # MAX_PIXELS stands in its place
warnings.filterwarnings("ignore", module="PIL.TiffImagePlugin")  # of damaged EXIF tags, which are not used


def list_images(folder: Path) -> list[Path]:
    """A folder's images as they were taken: IMG_9 before IMG_10, and IMG_9999 before IMG_0001.

    A file counts by its content, or by its name, so that a damaged photograph is refused rather than overlooked.
    """
    files = list_files(folder)
    usual = {path for path in files if path.suffix.lower() in USUAL_SUFFIXES}
    originals = {name for path in usual for name in (path.name, path.stem)}
    images = [path for path in files if path in usual or _is_further_image(path, originals)]
    if len(images) > MAX_IMAGES:
        raise InputError(f"{folder} holds {len(images):,} images, and the limit is {MAX_IMAGES:,}.")
    counters = [int(found[1]) for path in images if (found := re.search(r"(?<!\d)(\d{4})$", path.stem))]
    if len(counters) == len(images) > 1 and counters[-1] > 9000 and np.diff(counters).max() > 5000:
        first = int(np.diff(counters).argmax()) + 1
        return images[first:] + images[:first]
    return images


def _is_further_image(path: Path, originals: Collection[str]) -> bool:
    """A second copy is none, such as `a.jpg.bak`, `a.jpg_original` or `a.avif` beside `a.jpg`."""
    suffix = path.suffix.lower()
    if path.stem in originals or suffix == THUMBNAIL_SUFFIX:
        return False
    return suffix in SUFFIXES or kind_of(path) in IMAGES


def list_files(folder: Path) -> list[Path]:
    """Those that are not hidden, by name."""
    try:
        files = [path for path in folder.iterdir() if not path.name.startswith(".") and not path.is_dir()]
    except OSError as error:
        if kind_of(folder) is Kind.ARCHIVE:
            raise InputError(f"{folder} is an archive. Unpack it, and give the folder of photographs.") from error
        if folder.is_file():
            raise InputError(f"{folder} is one file. Give the folder that holds all the photographs.") from error
        raise InputError(f"{folder} cannot be read as a folder of images: {error.strerror}.") from error
    return sorted(files, key=lambda path: _natural(path.name))


def list_folders(folder: Path) -> list[Path]:
    """The sub-folders that may hold photographs, by name."""
    below = (path for path in folder.glob("[!.]*/") if path.name.lower() != "masks" and os.access(path, os.R_OK))
    return sorted(below, key=lambda path: _natural(path.name))


def _natural(name: str) -> tuple[list[int | str], str]:
    parts = re.split(r"(\d+)", _plain(name))
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], name


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def list_images_below(folder: Path, *, depth: int = SUBFOLDER_DEPTH) -> list[Path]:
    """The images in a folder and in its sub-folders, but for masks."""
    nested = (list_images_below(path, depth=depth - 1) for path in (list_folders(folder) if depth else []))
    return [*list_images(folder), *chain.from_iterable(nested)]


def find_images(names: Sequence[str], images: Sequence[Path], *, listed_in: Path) -> list[Path]:
    """The images that a file lists, whatever their letter case, and with or without their folders or a suffix."""
    exact, loose, stems = (defaultdict[str, list[Path]](list) for _ in range(3))
    for path in images:
        for known, key in ((exact, path.name), (loose, _plain(path.name)), (stems, _plain(path.stem))):
            known[key].append(path)
    found: dict[Path, None] = {}
    for name in names:
        *folders, file = re.split(r"[/\\]", name)
        if not (alike := exact.get(file) or loose.get(_plain(file)) or stems.get(_plain(file))):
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
    own = [_plain(part) for part in reversed(path.parent.parts)]
    shared = sum(takewhile(bool, map(eq, own, map(_plain, reversed(folders)))))
    return shared, -len(own), own[shared : shared + 1] == ["images"]


def common_folder(images: Sequence[Path]) -> Path:
    return Path(os.path.commonpath([image.parent for image in images]))


def image_size(path: Path) -> tuple[int, int]:
    """Width and height as stored, from the header alone."""
    if kind_of(path) is Kind.TIFF:
        header = read_tiff_header(path)
        if header.pixels > MAX_PIXELS:
            raise _too_large(path)
        return header.size
    with _open(path) as image:
        quarter_turns = sum(content[0] for kind, content in _applied_turns(image, path) if kind == b"irot")
        return (image.height, image.width) if quarter_turns % 2 else image.size


def tagged_focal(path: Path) -> float | None:
    """The focal length that the file's lens tag states, in diagonals of the image."""
    if kind_of(path) is Kind.TIFF:
        equivalent_mm = read_tiff_header(path).focal_35mm
    else:
        with _open(path) as image:
            equivalent_mm = image.getexif().get_ifd(ExifTags.IFD.Exif).get(ExifTags.Base.FocalLengthIn35mmFilm)
    return equivalent_mm / FILM_DIAGONAL_MM if isinstance(equivalent_mm, int) and equivalent_mm > 0 else None


def read_image(path: Path) -> np.ndarray:
    """(height, width, 3) 8-bit BGR as stored: orientation tags are ignored, and what is transparent is black.

    Safe to call from several threads, and they do decode side by side.
    """
    return _as_bgr(_stored_pixels(path))


def read_photograph(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """As `read_image`. But an alpha channel that cuts out an object hides nothing, and is given as an 8-bit mask."""
    pixels = _stored_pixels(path)
    if pixels.shape[2:] == (4,):
        alpha = _eight_bit(pixels[..., 3])
        if 0 < np.mean(alpha[::2, ::2] > 127) < MOST_OPAQUE:
            return _eight_bit(pixels[..., :3]), alpha
    return _as_bgr(pixels), None


def _stored_pixels(path: Path) -> np.ndarray:
    if kind_of(path) is Kind.TIFF:
        image_size(path)  # refuses too many pixels
        return read_tiff_picture(path)
    with _open(path) as image:
        pixels = _decode_heif(image, path) if image.format in ("HEIF", "AVIF") else _decode(path)
        return _turn_back(pixels, _applied_turns(image, path))


def read_mask(path: Path, *, width: int, height: int) -> np.ndarray:
    """(height, width) booleans, true where the mask is white."""
    grey = cv2.resize(read_image(path).max(axis=2), (width, height), interpolation=cv2.INTER_AREA)
    return grey > grey.max() / 2


def _open(path: Path) -> Image.Image:
    if (kind := kind_of(path)) is Kind.HEIC:
        try:
            import pillow_heif
        except ImportError as error:
            raise InputError(f"{path} is HEIC, which needs one more package: pip install pillow-heif") from error
        pillow_heif.register_heif_opener()
    elif kind is Kind.RAW:
        raise InputError(f"{path} is a raw file. {DEVELOP_RAW}")
    try:
        image = Image.open(path)
    except Image.DecompressionBombError as error:
        raise _too_large(path) from error
    except (OSError, ValueError, SyntaxError, EOFError, RuntimeError) as error:
        if kind is Kind.UNREAD_IMAGE:
            raise InputError(f"{path} holds an image of a format that is not read. {CONVERT_IMAGE}") from error
        cause = getattr(error, "strerror", None) or "it is empty, cut off or of an unknown kind"
        raise InputError(f"{path} cannot be read as an image: {cause}.") from error
    if image.width * image.height > MAX_PIXELS:
        image.close()
        raise _too_large(path)
    return image


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} has more than {MAX_PIXELS:,} pixels, which is the limit. Scale the images down.")


def _applied_turns(image: Image.Image, path: Path) -> list[Box]:
    """The rotations and mirrorings that the decoder applies unasked, as that for HEIC does."""
    properties = picture_properties(path) if image.format == "HEIF" else []
    return [(kind, content) for kind, content in properties if kind in (b"irot", b"imir") and content]


def _turn_back(pixels: np.ndarray, turns: Sequence[Box]) -> np.ndarray:
    for kind, content in reversed(turns):
        pixels = np.rot90(pixels, -content[0]) if kind == b"irot" else np.flip(pixels, content[0] & 1)
    return np.ascontiguousarray(pixels)


def _decode(path: Path) -> np.ndarray:
    data = read_bytes(path, limit=16 * MAX_PIXELS)
    pixels = _whole_jpeg(data) if data.startswith(b"\xff\xd8") else _pixels(data)
    if pixels is None:
        raise InputError(f"{path} cannot be read as an image: it is cut off or damaged. Copy it from the camera again.")
    return pixels


def _pixels(data: bytes) -> np.ndarray | None:
    try:
        return cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        return None


def _whole_jpeg(data: bytes) -> np.ndarray | None:
    """The decoder fills what is missing with mid-grey. That is told from a grey picture by offering it more data."""
    if (end := _jpeg_end(data)) < 0 or (pixels := _pixels(data)) is None:
        return None
    if np.all(pixels[-4:, -4:] == 128):
        offered = _pixels(data[:end] + bytes(4096) + data[end:])
        return pixels if offered is not None and np.array_equal(pixels, offered) else None
    return pixels


def _jpeg_end(data: bytes) -> int:
    """Where the end mark is, or -1. The headers are stepped over, since a thumbnail in them has an end mark too."""
    at = 2
    while (marker := data[at : at + 2]).startswith(b"\xff") and marker != b"\xff\xda":
        at += 1 if marker == b"\xff\xff" else 2 + int.from_bytes(data[at + 2 : at + 4])
    return data.find(b"\xff\xd9", at)


def _decode_heif(image: Image.Image, path: Path) -> np.ndarray:
    try:
        return cv2.cvtColor(np.asarray(image.convert("RGBA")), cv2.COLOR_RGBA2BGRA)
    except (OSError, ValueError, SyntaxError, EOFError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read as an image: it is cut off or damaged.") from error


def _as_bgr(pixels: np.ndarray) -> np.ndarray:
    if pixels.ndim == 2:
        return cv2.cvtColor(_eight_bit(pixels), cv2.COLOR_GRAY2BGR)
    if pixels.shape[2] == 4:
        return cv2.multiply(_eight_bit(pixels[..., :3]), _eight_bit(pixels[..., [3, 3, 3]]), scale=1 / 255)
    return _eight_bit(pixels)


def _eight_bit(pixels: np.ndarray) -> np.ndarray:
    """Laboratory cameras store 10 or 12 bits in 16, so white is the least full scale that holds the image."""
    if pixels.dtype == np.uint8:
        return np.ascontiguousarray(pixels)
    values = np.fmax(pixels, 0)  # also in place of NaN
    if pixels.dtype.kind == "f":
        brightest = float(np.quantile(np.nan_to_num(values[::2, ::2], posinf=0), FLOAT_WHITE_QUANTILE, method="lower"))
        white = next((scale for scale, most in FLOAT_SCALES.items() if brightest <= most), brightest)
    else:
        white = next((scale for scale in FULL_SCALES if values.max() <= scale), float(values.max()))
    return cv2.convertScaleAbs(np.minimum(values / np.float32(white), 1).astype(np.float32), alpha=255)
