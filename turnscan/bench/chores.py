"""The process that makes a video into photographs, or a roll into fruit. Either can be run again if it is cut off."""

import shutil
import sys
from pathlib import Path

from acquisition.errors import InputError
from acquisition.scratch import scratch_folder
from turnscan.runtime.parent import end_with_parent


def unpack_video(video: Path) -> None:
    """Put its sharpest frames beside it, and then move it to `video/`. That leaves an ordinary scan folder."""
    from acquisition.video import read_video

    with scratch_folder(video.parent.parent) as scratch:
        for frame in read_video(video, scratch / "frames").images:
            frame.replace(video.with_name(frame.name))
    (video.parent / "video").mkdir(exist_ok=True)
    shutil.move(video, video.parent / "video")


def cut_roll(path: Path) -> None:
    from turnscan.bench.rolls import Roll
    from turnscan.trials.splitting import split_roll

    roll = Roll(path)
    done = split_roll(roll.photographs, out=roll.fruit, progress=lambda *counts: print(*counts, file=sys.stderr))
    roll.conclude(done["summary"], done["warnings"])


if __name__ == "__main__":
    end_with_parent()
    try:
        {"video": unpack_video, "roll": cut_roll}[sys.argv[1]](Path(sys.argv[2]))
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
