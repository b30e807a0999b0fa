"""A camera roll's photographs, each looked at once: when it was taken, the code in it, and how it looks."""

import hashlib
import io
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain, pairwise
from pathlib import Path

import cv2
import numpy as np
import zxingcpp
from PIL import ExifTags, Image

from acquisition.decoding import opened
from acquisition.errors import InputError
from acquisition.images import images_among, list_files, list_folders, read_image
from turnscan.report.page import jpeg
from turnscan.trials.changes import Appearance, appearance
from turnscan.trials.ids import plain_id

READ_PX = 1400  # a JPEG is decoded at the least fraction of its size that leaves its longest side this long
THUMBNAIL_PX = 160
MOST_THREADS = 4  # each holds a photograph
CODES = zxingcpp.barcode_formats_from_str("QRCode,DataMatrix,Code128")
RIVAL = 0.7  # a code this large beside the largest may as well be the one that was meant
COUNTER_GAP = 5000  # a camera counts to 9999 and starts again, which leaves such a gap among its numbers


@dataclass(frozen=True)
class Code:
    text: str | None  # None where it was found, and could not be read
    size: float  # as a share of the frame's diagonal


@dataclass(frozen=True, eq=False)
class Shot:
    path: Path
    digest: str  # of its contents
    taken_s: float | None
    code: Code | None
    appearance: Appearance
    thumbnail: bytes  # a JPEG file


def read_roll(rolls: Sequence[Path], tell: Callable[[int, int], object]) -> tuple[list[Shot], list[str]]:
    """In the order in which they were taken, and notes on what was left out. `tell` hears the count and the total."""
    files = list(dict.fromkeys(path for roll in rolls for path in _files(roll.resolve())))
    paths = images_among(files)
    shots, faults = [], []
    pool = ThreadPoolExecutor(min(cv2.getNumberOfCPUs(), MOST_THREADS))
    try:
        for count, future in enumerate([pool.submit(_shot, path) for path in paths], 1):
            try:
                shots.append(future.result())
            except InputError as error:
                faults.append(str(error))
            tell(count, len(paths))
    finally:
        pool.shutdown(cancel_futures=True)
    if not shots:
        raise InputError(faults[0] if faults else f"{rolls[0]} holds no photographs.")
    notes = [f"{fault} It is left out." for fault in faults]
    if others := sorted({*files} - {*paths}):
        notes.append(f"Second copies and other files are left out: {others[0].name}, of {len(others)} in all.")
    return _as_taken(shots, notes), notes


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _files(roll: Path) -> list[Path]:
    """Those in a folder and below it, as the camera counted them."""
    if not roll.is_dir():
        raise InputError(f"{roll} is not a folder. Give the camera's folder, such as DCIM/100PHONE.")
    below = (_files(folder) for folder in list_folders(roll) if not folder.is_symlink())
    return [*as_counted(list_files(roll)), *chain.from_iterable(below)]


def _counter(path: Path) -> int | None:
    found = re.fullmatch(r"\D*0?(\d{4})", path.stem)
    return int(found[1]) if found else None


def as_counted(paths: list[Path]) -> list[Path]:
    counted = [(at, number) for at, path in enumerate(paths) if (number := _counter(path)) is not None]
    first = next((at for (_, before), (at, after) in pairwise(counted) if after - before > COUNTER_GAP), 0)
    return paths[first:] + paths[:first]


def _as_taken(shots: list[Shot], notes: list[str]) -> list[Shot]:
    """By their times, and within a second by their names. One with no time follows the name before it."""
    times = [next((shot.taken_s for shot in shots if shot.taken_s is not None), 0.0)]
    for shot in shots:
        times.append(times[-1] if shot.taken_s is None else shot.taken_s)
    backwards = np.flatnonzero(np.diff(times) < 0)
    if len(backwards) == 1 and times[-1] > times[0]:
        before, after = (_counter(shots[backwards[0] + step].path) for step in (-1, 0))
        if before is not None and after == before + 1:
            notes.append(f"The camera's clock was put back at {shots[backwards[0]].path.name}, so its counter is used.")
            return shots
    return [shots[at] for at in np.argsort(times[1:], kind="stable")]


def _shot(path: Path) -> Shot:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    picture = _reduced_jpeg(data)
    picture = read_image(path) if picture is None else picture
    while max(picture.shape) >= 2 * READ_PX:
        picture = cv2.resize(picture, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    small = picture[:: (every := max(max(picture.shape) // (4 * THUMBNAIL_PX), 1)), ::every]
    size = [max(round(side * THUMBNAIL_PX / max(small.shape)), 1) for side in small.shape[1::-1]]
    small = cv2.resize(small, size, interpolation=cv2.INTER_AREA)[..., ::-1]
    code = find_code(cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY))
    return Shot(path, hashlib.sha256(data).hexdigest(), time_taken_s(path), code, appearance(small), jpeg(small, 80))


def _reduced_jpeg(data: bytes) -> np.ndarray | None:
    """8-bit BGR. None for another format, and for a damaged file, whose fault `read_image` names."""
    with suppress(OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        image = Image.open(io.BytesIO(data), formats=["JPEG"])
        image.draft("RGB", (image.width * READ_PX // max(image.size), image.height * READ_PX // max(image.size)))
        return cv2.cvtColor(np.asarray(image if image.mode == "RGB" else image.convert("RGB")), cv2.COLOR_RGB2BGR)
    return None


def time_taken_s(path: Path) -> float | None:
    with suppress(OSError, ValueError, SyntaxError, KeyError, TypeError), opened(path) as image:
        tags = image.getexif().get_ifd(ExifTags.IFD.Exif)
        taken = datetime.strptime(tags[ExifTags.Base.DateTimeOriginal][:19], "%Y:%m:%d %H:%M:%S").replace(tzinfo=UTC)
        with suppress(ValueError, KeyError, TypeError):
            taken = taken.replace(tzinfo=datetime.strptime(tags[ExifTags.Base.OffsetTimeOriginal], "%z").tzinfo)
        fraction = re.match(r"\d*", str(tags.get(ExifTags.Base.SubsecTimeOriginal, "")))
        return taken.timestamp() + float(f"0.{fraction[0] if fraction else 0}")
    return None


def find_code(grey: np.ndarray) -> Code | None:
    """Of several, as on a page of labels, the one in the middle."""
    found = zxingcpp.read_barcodes(grey, formats=CODES, try_invert=False, return_errors=True)
    read = [one for one in found if one.valid and plain_id(one.text)]
    if not (found := read or [one for one in found if one.format == zxingcpp.BarcodeFormat.QRCode]):
        return None
    frame = np.array(grey.shape[::-1])
    ends = np.array([[(end.x, end.y) for end in (one.position.top_left, one.position.bottom_right)] for one in found])
    sizes = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / np.linalg.norm(frame)
    off_centre = np.linalg.norm(ends.mean(axis=1) - frame / 2, axis=1)
    best = int(np.argmin(np.where(sizes >= RIVAL * sizes.max(), off_centre, np.inf)))
    return Code(plain_id(found[best].text) if read else None, float(sizes[best]))
