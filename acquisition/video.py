"""A video of one full turn, made into a scan folder of its sharpest frames."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from acquisition.errors import InputError
from acquisition.folder import check_unused
from acquisition.images import MAX_PIXELS
from acquisition.recorded import MIN_IMAGES, Scan, read_scan
from acquisition.writing import write_whole

VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".avi", ".mkv", ".webm", ".mts")
MAX_FRAMES = 20_000
FRAMES_KEPT = 48
THUMBNAIL_PX = (64, 48)


def is_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES and not path.is_dir()


def read_video(video: Path, folder: Path, *, rig: Path | None = None) -> Scan:
    """Store evenly spread sharp frames in `folder`, and read that as a scan. It is new, or holds the same frames.

    The angles take the table's speed as constant, so they are only a guess, as is their sign.
    """
    looks = [_look(frame) for frame in _frames(video)]
    if len(looks) < MIN_IMAGES:
        raise InputError(f"{video} cannot be read as a video, or has fewer than {MIN_IMAGES} frames.")
    thumbnails, sharpness = map(np.array, zip(*looks, strict=True))
    start, end = _one_turn(thumbnails)
    turn = np.arange(start, len(looks) if end is None else min(end, len(looks)))
    parts = np.array_split(turn, min(FRAMES_KEPT, len(turn)))
    middles = [part[len(part) // 5 : len(part) - len(part) // 5] for part in parts]  # keeps the frames apart
    names = {int(middle[sharpness[middle].argmax()]): f"{at:03}.png" for at, middle in enumerate(middles)}

    ours = {*names.values(), *(["angles.csv"] if end is not None else [])}
    if not folder.is_dir() or {path.name for path in folder.glob("[!.]*")} - ours:
        check_unused(folder)
    with ThreadPoolExecutor(2) as pool:  # encoding takes longer than decoding
        kept = (frame for index, frame in enumerate(_frames(video)) if index in names)
        for name, encoded in zip(names.values(), pool.map(partial(cv2.imencode, ".png"), kept), strict=False):
            _store(folder / name, encoded[1].tobytes())
    if end is not None:
        rows = [f"{name},{360 * (index - min(names)) / (end - start):.3f}\n" for index, name in names.items()]
        _store(folder / "angles.csv", "".join(["image,angle_deg\n", *rows]).encode())
    scan = read_scan(folder, rig=rig)
    notes = [f"{video.name} does not come back to its first view, so it is not a full turn."] * (end is None)
    return replace(scan, angles_guessed=True, views=None, notes=(*notes, *scan.notes))


def _store(path: Path, contents: bytes) -> None:
    if not path.exists():
        write_whole(path, contents)
    elif path.read_bytes() != contents:
        raise InputError(f"{path} is not from this video, and photographs are never replaced. Give another --out.")


def _frames(video: Path) -> Iterator[np.ndarray]:
    """The frames as stored, whatever the orientation tag."""
    if not video.is_file():
        raise InputError(f"{video} does not exist.")
    capture = cv2.VideoCapture(str(video.absolute()))
    try:
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
        pixels = capture.get(cv2.CAP_PROP_FRAME_WIDTH) * capture.get(cv2.CAP_PROP_FRAME_HEIGHT)
        if capture.get(cv2.CAP_PROP_FRAME_COUNT) > MAX_FRAMES or pixels > MAX_PIXELS:
            raise InputError(f"{video} is past the limit of {MAX_FRAMES:,} frames of {MAX_PIXELS:,} pixels.")
        for _ in range(MAX_FRAMES):
            found, frame = capture.read()
            if not found:
                return
            yield frame
    finally:
        capture.release()


def _look(frame: np.ndarray) -> tuple[np.ndarray, float]:
    """A thumbnail that flicker does not change, and the frame's sharpness."""
    grey = cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)
    thumbnail = cv2.resize(grey, THUMBNAIL_PX, interpolation=cv2.INTER_AREA).astype(np.float32).ravel()
    return thumbnail / (thumbnail.mean() + 1), cv2.norm(cv2.Laplacian(grey, cv2.CV_16S))


def _one_turn(thumbnails: np.ndarray) -> tuple[int, int | None]:
    """The frame at which the table starts, and the one, perhaps just past the last, at which it is back there."""
    distances = np.linalg.norm(thumbnails - thumbnails[0], axis=1)
    far, last = np.percentile(distances, 75), len(distances) - 1
    leaving, away = (int(np.argmax(distances >= share * far)) for share in (0.3, 0.8))
    start = leaving - _descent(distances[leaving::-1], reach=len(distances) // 100 + 2)
    step = np.median(np.linalg.norm(np.diff(thumbnails[start : away + 2], axis=0), axis=1))
    soonest = min(2 * away - start + 1, last)
    nearest = distances[soonest:].min()
    if nearest > max(0.6 * step, 0.3 * far) and distances[last] < 1.5 * step:  # few frames, ending one step short
        return start, last + 1
    if nearest >= 0.4 * far:
        return start, None
    returning = soonest + int(np.argmax(distances[soonest:] <= nearest + 0.15 * far))
    end = returning + _descent(distances[returning:], reach=len(distances) // 100 + 2)
    return start, end + (round(distances[end] / step) if end == last else 0)


def _descent(distances: np.ndarray, *, reach: int) -> int:
    """For how many frames the distances go on falling, before they reach their noise or rise again."""
    ahead = np.lib.stride_tricks.sliding_window_view(np.pad(distances, (0, reach), "edge"), reach + 1)
    return int(np.argmax(0.9 * distances <= ahead.min(axis=1)))
