"""The files of an upload, as a scan folder has them.

A phone may call every photograph image.jpg, give each a random name, or send them in the order in which they were
tapped. So a file is known by its content, and its name is kept only as far as it is safe and keeps the turn in order.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from acquisition.errors import InputError
from acquisition.folder import RECORD
from acquisition.images import SUFFIXES, THUMBNAIL_SUFFIX, natural_key
from acquisition.kinds import DEVELOP_RAW, IMAGES, RAW_SUFFIXES, VIDEO_SUFFIXES, FileKind, kind_of
from acquisition.left_out import some_names
from acquisition.recorded import MIN_IMAGES
from turnscan.trials.ids import folder_name
from turnscan.trials.shots import as_counted, time_taken_s

BESIDE_PHOTOGRAPHS = ("angles.csv", "rig.json", RECORD)  # of a scan folder that is dropped in whole
LONGEST_STEM = 80  # characters of a name that are kept
TRANSPORT_STREAM = re.compile(rb"(.{4})?G(.{187}|.{191})G", re.DOTALL)  # a camcorder's MTS, by its first two packets


@dataclass(frozen=True)
class Sent:
    path: Path
    name: str  # as the browser gave it, which may be any text

    @property
    def plain(self) -> Path:
        """Its name, without folders and with nothing that a file system could take amiss."""
        given = PureWindowsPath(self.name)
        return Path((folder_name(given.stem[:LONGEST_STEM]) or "file") + re.sub(r"[^\w.]", "", given.suffix[:8]))

    @property
    def is_photograph(self) -> bool:
        return kind_of(self.path) in IMAGES and self.plain.suffix.lower() not in (*RAW_SUFFIXES, THUMBNAIL_SUFFIX)

    @property
    def is_video(self) -> bool:
        """By its content alone: a decoder would follow a playlist under a video's name to other files."""
        with self.path.open("rb") as file:
            return kind_of(self.path) is FileKind.VIDEO or bool(TRANSPORT_STREAM.match(file.read(200)))


def gather(files: Sequence[Sent], into: Path, *, is_roll: bool = False) -> list[str]:
    """Move what is of use into a new folder. Gives notes on the rest."""
    photographs = [file for file in files if file.is_photograph]
    beside = (
        {} if is_roll else {file: name for file in files if (name := file.plain.name.lower()) in BESIDE_PHOTOGRAPHS}
    )
    if len(photographs) >= MIN_IMAGES:
        names = _photographs(photographs, is_listed="angles.csv" in beside.values()) | beside
    elif not (is_roll or photographs) and len(videos := [file for file in files if file.is_video]) == 1:
        names = {videos[0]: _named(videos[0], VIDEO_SUFFIXES, ".mp4")}
    else:
        raise InputError(_why_no_scan(files, len(photographs), is_roll=is_roll))
    into.mkdir()
    for file, name in names.items():
        file.path.replace(into / name)
    others = [file.plain for file in files if file not in names]
    return [f"Left out, since they are no photographs that can be read: {some_names(others)}."] if others else []


def _photographs(files: Sequence[Sent], *, is_listed: bool) -> dict[Sent, str]:
    """By their times; else by the camera's counter; else as they were sent. Names that say otherwise are numbered."""
    names = {file: _named(file, SUFFIXES, f".{kind_of(file.path).lower()}") for file in files}
    by_name = {Path(name): file for file, name in names.items()}
    counted = [by_name[path] for path in as_counted(sorted(by_name, key=lambda path: natural_key(path.name)))]
    are_unique = len({path.stem.casefold() for path in by_name}) == len(files)
    is_series = are_unique and len({re.sub(r"\d+", "0", path.stem) for path in by_name}) == 1
    order = counted if is_series else [*files]
    if None not in (times := {file: time_taken_s(file.path) for file in files}).values():
        order = sorted(order, key=lambda file: times[file] or 0)
    if are_unique and (is_listed or order == counted):
        return names
    return {file: f"{number:03}-{names[file]}" for number, file in enumerate(order, 1)}


def _named(file: Sent, suffixes: Sequence[str], fitting: str) -> str:
    return file.plain.name if file.plain.suffix.lower() in suffixes else file.plain.stem + fitting


def _why_no_scan(files: Sequence[Sent], count: int, *, is_roll: bool) -> str:
    if any(file.plain.suffix.lower() in RAW_SUFFIXES for file in files):
        return f"Raw files cannot be read. {DEVELOP_RAW}"
    wanted = "Send the photographs of a whole roll." if is_roll else "Send about 24 from one full turn, or one video."
    if count:
        return f"There {'is only 1 photograph' if count == 1 else f'are only {count} photographs'}. {wanted}"
    return f"There is no photograph among {some_names([file.plain for file in files])}. {wanted}"
