"""A video of a turn, made into a scan folder of its sharpest frames."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from acquisition.decoding import MAX_PIXELS
from acquisition.errors import InputError
from acquisition.folder import check_unused
from acquisition.iso_media import video_colour_codes
from acquisition.kinds import VIDEO_SUFFIXES, FileKind, kind_of
from acquisition.recorded import MIN_IMAGES, Scan, check_step, read_scan
from acquisition.video_turn import FilmedTurn, find_turn, frame_times, sharpest_frames
from acquisition.writing import write_whole

MAX_FRAMES = 20_000  # every frame is decoded, so this bounds the time
MOST_TURNS = 1.25  # at most one turn is used of a video, so a --step that adds up to more is not per frame
UNDECODED = -1  # OpenCV's format for a stream's packets as they are
WIDE_PRIMARIES, HIGH_RANGE_CURVES = (9, 11, 12), (16, 18)  # BT.2020 and P3; PQ and HLG. By their codes in ITU-T H.273
THUMBNAIL_PX = (64, 48)  # small enough to hold one for every frame


def is_video(path: Path) -> bool:
    return kind_of(path) is FileKind.VIDEO or (path.suffix.lower() in VIDEO_SUFFIXES and not path.is_dir())


def read_video(video: Path, folder: Path, *, rig: Path | None = None, step_deg: float | None = None) -> Scan:
    """Store sharp frames, evenly spread in time, in `folder`, and read that as a scan. It is new, or holds the same.

    The angles take the table's speed as constant. Without `step_deg` they are only a guess, as is their sign.
    """
    check_step(step_deg)
    _check_limits(video)
    measured = [(*_thumbnail_and_sharpness(frame), timestamp) for frame, timestamp in _frames(video)]
    if len(measured) < MIN_IMAGES:
        raise InputError(f"{video} cannot be read as a video, or has fewer than {MIN_IMAGES} frames.")
    thumbnails, sharpness, timestamps = map(np.array, zip(*measured, strict=True))
    times = frame_times(timestamps)
    turn = find_turn(thumbnails, times)
    kept = sharpest_frames(turn, times, sharpness)
    shares = (times[kept] - times[kept[0]]) / turn.duration
    _store_scan(video, folder, kept, 360 * shares if turn.is_full else None)

    scan = read_scan(folder, rig=rig if rig is None or rig.exists() else _beside(video, rig))
    notes = [] if turn.is_full else [f"{video.name} does not come back to its first view, so it is not a full turn."]
    notes += _colour_notes(video)
    if step_deg is None:
        return replace(scan, angles_guessed=True, views=None, notes=(*notes, *scan.notes))
    steps, step_notes = _count_steps(step_deg, turn, len(kept))
    angles_deg = step_deg * steps * shares
    views = None if scan.rig is None else tuple(map(scan.rig.view, angles_deg))
    return replace(scan, angles_deg=angles_deg, views=views, notes=(*notes, *step_notes, *scan.notes))


def _colour_notes(video: Path) -> list[str]:
    """The decoder follows the colour tags, but fits a wider gamut or range into sRGB by changing every colour."""
    codes = video_colour_codes(video)
    if codes is None or not (codes[0] in WIDE_PRIMARIES or codes[1] in HIGH_RANGE_CURVES):
        return []
    return [f"{video.name} has HDR or wide colours, so the skin's may be 8 ΔE off. To measure them, take photographs."]


def _beside(video: Path, rig: Path) -> Path:
    if not (video.parent / rig).exists():
        raise InputError(f"{rig} is neither in the working folder nor beside {video}.")
    return video.parent / rig


def _count_steps(step_deg: float, turn: FilmedTurn, kept: int) -> tuple[float, list[str]]:
    """How many steps the turn has: one a video frame or, with a note, one a kept frame if only that is plausible."""
    turns_by_frame, turns_by_kept = abs(step_deg) * turn.duration / 360, abs(step_deg) * kept / 360
    if turns_by_frame > MOST_TURNS >= turns_by_kept:
        return kept, [
            f"{step_deg:g} degrees a frame would make {turns_by_frame:.1f} turns, which the video "
            f"does not show. So --step was taken to be the turn between two of the {kept} frames that are kept."
        ]
    return turn.duration, []


def _store_scan(video: Path, folder: Path, kept: np.ndarray, angles_deg: np.ndarray | None) -> None:
    names = {index: f"{at:03}.png" for at, index in enumerate(kept.tolist())}
    ours = {*names.values(), *(["angles.csv"] if angles_deg is not None else [])}
    if not folder.is_dir() or {path.name for path in folder.glob("[!.]*")} - ours:
        check_unused(folder)
    with ThreadPoolExecutor(2) as pool:  # encoding takes longer than decoding
        frames = (frame for index, (frame, _) in enumerate(islice(_frames(video), max(names) + 1)) if index in names)
        for name, encoded in zip(names.values(), pool.map(partial(cv2.imencode, ".png"), frames), strict=False):
            _store(folder / name, encoded[1].tobytes())
    if angles_deg is not None:
        rows = [f"{name},{angle_deg:.3f}\n" for name, angle_deg in zip(names.values(), angles_deg, strict=True)]
        _store(folder / "angles.csv", "".join(["image,angle_deg\n", *rows]).encode())


def _store(path: Path, contents: bytes) -> None:
    if not path.exists():
        write_whole(path, contents)
    elif path.read_bytes() != contents:
        raise InputError(f"{path} is not from this video, and photographs are never replaced. Give another --out.")


def _check_limits(video: Path) -> None:
    """Count the frames without decoding them, since a header's count may be missing, or a guess from the duration."""
    if not video.is_file():
        raise InputError(f"{video} does not exist.")
    with _opened(video) as capture:
        if capture.get(cv2.CAP_PROP_FRAME_WIDTH) * capture.get(cv2.CAP_PROP_FRAME_HEIGHT) > MAX_PIXELS:
            raise InputError(f"{video} is past the limit of {MAX_PIXELS:,} pixels a frame. Scale it down.")
        capture.set(cv2.CAP_PROP_FORMAT, UNDECODED)
        if all(capture.grab() for _ in range(MAX_FRAMES + 1)):
            raise InputError(f"{video} is past the limit of {MAX_FRAMES:,} frames. Trim it to one turn.")


def _frames(video: Path) -> Iterator[tuple[np.ndarray, float]]:
    """The frames as stored, whatever the orientation tag, with their timestamps."""
    with _opened(video) as capture:
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
        while (frame := capture.read()[1]) is not None:
            yield frame, capture.get(cv2.CAP_PROP_POS_MSEC)


@contextmanager
def _opened(video: Path) -> Iterator[cv2.VideoCapture]:
    capture = cv2.VideoCapture(str(video.absolute()))
    try:
        yield capture
    finally:
        capture.release()


def _thumbnail_and_sharpness(frame: np.ndarray) -> tuple[np.ndarray, float]:
    """A thumbnail that flicker does not change, and the frame's sharpness."""
    grey = cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)
    thumbnail = cv2.resize(grey, THUMBNAIL_PX, interpolation=cv2.INTER_AREA).astype(np.float32).ravel()
    return thumbnail / (thumbnail.mean() + 1), cv2.norm(cv2.Laplacian(grey, cv2.CV_16S))
