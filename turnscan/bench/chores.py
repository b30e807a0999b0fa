"""The process that makes a video into photographs, or a roll into fruit. Either can be run again if it is cut off."""

import sys
from pathlib import Path

from acquisition.errors import InputError
from acquisition.folder import RECORD, Record, ScanFolder
from acquisition.images import list_files, list_images
from acquisition.plan import Plan
from acquisition.scratch import scratch_folder
from acquisition.video import is_video, read_video
from turnscan.bench.rolls import Roll
from turnscan.runtime.parent import end_with_parent
from turnscan.trials.splitting import split_roll

UNPACKED = "video"  # in a scan folder. It is made before the first frame comes, and gets the video after the last


def packed_video(scan: Path) -> Path | None:
    """The one video of a folder that has no photographs, or only the frames of an unpacking that was cut off."""
    videos = [path for path in list_files(scan) if is_video(path)]
    is_cut_off = (scan / UNPACKED).is_dir() and not list_files(scan / UNPACKED)
    return videos[0] if len(videos) == 1 and (is_cut_off or not list_images(scan)) else None


def unpack_video(video: Path) -> None:
    """Put its sharpest frames in its place, which makes an ordinary scan folder. Their angles are left to be found."""
    scan = video.parent
    with scratch_folder(scan.parent) as scratch:
        read = read_video(video, scratch / "frames")
        (scan / UNPACKED).mkdir(exist_ok=True)
        for frame in read.images:
            if not (scan / frame.name).exists():
                frame.rename(scan / frame.name)
    if read.notes and not (scan / RECORD).exists():
        ScanFolder(scan, Record(Plan(), simulated=False, warnings=read.notes), {}).finish()
    video.rename(scan / UNPACKED / video.name)


def cut_roll(path: Path) -> None:
    roll = Roll(path)
    done = split_roll(roll.photographs, out=roll.fruit, progress=lambda *counts: print(*counts, file=sys.stderr))
    roll.conclude(done["summary"], done["warnings"])


if __name__ == "__main__":
    end_with_parent()
    try:
        {"video": unpack_video, "roll": cut_roll}[sys.argv[1]](Path(sys.argv[2]))
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
