"""`split` of 1,000 photographs of 12 megapixels, beside the time that decoding them takes. It needs 4 GB of disk."""

import os
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import cv2
import numpy as np
from PIL import ExifTags, Image

from benchmarks.processes import CLI, run_python
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Scene, simulated_rig
from turnscan.trials.labels import label_picture

FRUIT, TURN, SIZE = 40, 24, (4032, 3024)
DECODING = """
import pathlib, sys, cv2
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(cv2.getNumberOfCPUs()) as pool:
    print(sum(pool.map(lambda path: len(cv2.imread(str(path))), pathlib.Path(sys.argv[1]).iterdir())))
"""


class Roll:
    """A camera that counts to 9999 and starts again, and notes the time of each photograph."""

    def __init__(self, folder: Path, *, number: int = 9990, timed: bool = True) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.number, self.timed, self.clock = folder, number, timed, datetime(2026, 9, 14, 9, 30)

    def next_path(self) -> Path:
        self.number = self.number % 9999 + 1
        return self.folder / f"IMG_{self.number:04}.JPG"

    def take(self, *pictures: np.ndarray, after_s: float = 3) -> list[str]:
        """Store BGR pictures, the first after this wait. Gives their names."""
        names = []
        for at, picture in enumerate(pictures):
            self.clock += timedelta(seconds=3 if at else after_s)
            exif = Image.Exif()
            if self.timed:
                exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DateTimeOriginal] = f"{self.clock:%Y:%m:%d %H:%M:%S}"
            Image.fromarray(picture[..., ::-1]).save(path := self.next_path(), quality=90, exif=exif)
            names.append(path.name)
        return names


def with_label(picture: np.ndarray, id: str, share: float = 0.7, turn_deg: float = 12) -> np.ndarray:
    """With a printed label over this share of its width, askew, in its upper left corner."""
    label, size = label_picture(id, ["Gala"]), picture.shape[1::-1]
    scale = share * size[0] / label.shape[1]
    label = cv2.resize(label, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    motion = cv2.getRotationMatrix2D((0, 0), turn_deg, 1) + np.array([[0, 0, 4], [0, 0, label.shape[1] / 4]])
    paper = cv2.cvtColor(label // 5 * 4 + 25, cv2.COLOR_GRAY2BGR)
    return cv2.warpAffine(paper, motion, size, picture.copy(), borderMode=cv2.BORDER_TRANSPARENT)


def main(shared: Path | None) -> None:
    renderer = Renderer(Scene("apple", background="clutter"), simulated_rig())
    grain = np.random.default_rng(0).normal(0, 3, (*SIZE[::-1], 1)).astype(np.float32)

    def enlarged(picture: np.ndarray) -> np.ndarray:
        return cv2.convertScaleAbs(cv2.resize(picture, SIZE) + grain)

    with tempfile.TemporaryDirectory() as scratch:
        turn, roll = Roll(Path(scratch, "turn"), timed=False), Roll(Path(scratch, "roll"), timed=False)
        names = [turn.take(enlarged(renderer.photograph(360 * step / TURN)))[0] for step in range(TURN)]
        for number in range(FRUIT):
            roll.take(with_label(enlarged(renderer.photograph(0)), f"plot-{number}", share=0.15))
            for name in names:
                os.link(turn.folder / name, roll.next_path())
        decoding = run_python("-c", DECODING, roll.folder)
        splitting = run_python(CLI, "split", roll.folder, "--out", Path(scratch, "fruit"))
        right = sum(len([*folder.iterdir()]) == TURN for folder in Path(scratch, "fruit").glob("plot-*"))
        megabytes = (turn.folder / names[0]).stat().st_size / 1e6
    print(f"{FRUIT * (TURN + 1)} photographs of {megabytes:.1f} MB: {right} of {FRUIT} folders are right.")
    print(f"Decoding {decoding.seconds:.0f} s, split {splitting.seconds:.0f} s in {splitting.peak_gb:.2f} GB.")
    print(f"That is {splitting.seconds / decoding.seconds:.2f} times as long.")
