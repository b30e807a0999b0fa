"""The ways in which people photograph a turn, simulated with no rig file and no angles: the volume's error of each.

A seed changes the fruit and its skin.
"""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist

import turnscan
from calibration.boards.board import parse_board
from calibration.geometry.camera import Rig
from hardware.simulated.render import Renderer
from hardware.simulated.scene import CUT_OUT, FRUITS, Printout, Scene, simulated_rig
from modelling.mesh import Mesh

SEEDS = range(1, 5)
SIZE = (480, 360)
MAT = "aruco:5x5:22:6:DICT_4X4_50"
MAT_PX_PER_MM = 4


def _rig(size: tuple[int, int] = SIZE, **changes: Any) -> Rig:
    return simulated_rig(size=size, **changes)


def _even(count: int) -> np.ndarray:
    return np.arange(count) * 360 / count


def _by_hand(count: int) -> np.ndarray:
    steps = np.random.default_rng(count).uniform(0.5, 1.5, count)
    return np.r_[0, np.cumsum(steps)[:-1]] * 360 / steps.sum()


def _shaken(image: np.ndarray, shot: int) -> np.ndarray:
    """As a phone's focus and stabiliser leave it."""
    random = np.random.default_rng(shot)
    motion = cv2.getRotationMatrix2D((SIZE[0] / 2, SIZE[1] / 2), random.normal(0, 0.1), random.normal(1, 0.004))
    motion = motion + np.c_[np.zeros((2, 2)), random.normal(0, 2, 2)]
    return cv2.warpAffine(image, motion, SIZE, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def _hand_beside(image: np.ndarray, shot: int) -> np.ndarray:
    return cv2.circle(image, (SIZE[0], SIZE[1]), SIZE[1] // 4, (120, 150, 205), -1) if shot in (0, 5) else image


def marker_sheet() -> Printout:
    """With one marker missing."""
    picture = parse_board(MAT).image(MAT_PX_PER_MM)
    picture[: 24 * MAT_PX_PER_MM, : 24 * MAT_PX_PER_MM] = 255
    return Printout.lying(np.pad(picture, 8 * MAT_PX_PER_MM, constant_values=255), MAT_PX_PER_MM)


def widest_mm(body: Mesh) -> float:
    flat = body.vertices_mm[:, :2]
    return float(pdist(flat[ConvexHull(flat).vertices]).max())


@dataclass(frozen=True, eq=False)
class Condition:
    scene: Scene
    rings: tuple[tuple[Rig, np.ndarray], ...]  # each camera with the angles that it sees
    picture: Callable[[np.ndarray, int], np.ndarray] = lambda image, shot: image
    video: bool = False
    mat: str | None = None

    def seeded(self, seed: int) -> "Condition":
        """Odd seeds have a glossy skin with next to no texture."""
        plain = {"contrast": 0.08, "gloss": 0.8} if seed % 2 else {"contrast": 1.0, "gloss": 0.2}
        changes: dict[str, Any] = {"subject": FRUITS[seed % len(FRUITS)], "seed": seed, **plain}
        return replace(self, scene=replace(self.scene, **changes))

    def photographs(self) -> Iterator[np.ndarray]:
        shot = 0
        for rig, angles_deg in self.rings:
            renderer = Renderer(self.scene, rig)
            for angle_deg in angles_deg:
                yield self.picture(renderer.photograph(angle_deg, shot=shot), shot)
                shot += 1

    def write(self, folder: Path) -> Path:
        folder.mkdir()
        if not self.video:
            for shot, image in enumerate(self.photographs()):
                cv2.imwrite(str(folder / f"IMG_{shot}.jpg"), image)
            return folder
        film = cv2.VideoWriter(str(folder / "turn.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 25, SIZE)
        for image in self.photographs():
            film.write(image)
        film.release()
        return folder / "turn.avi"

    @property
    def widest_mm(self) -> float:
        return widest_mm(self.scene.body)

    def reconstruct(self, folder: Path) -> dict[str, Any]:
        """In `folder`, which gets `photos` and `result`."""
        scale = None if self.mat else self.widest_mm
        return turnscan.reconstruct(self.write(folder / "photos"), out=folder / "result", mat=self.mat, widest_mm=scale)


SWINGING_DEG = np.linspace(0, 372, 40) + 25 * np.sin(np.linspace(0, 372, 40) * np.pi / 180)
PAIRED_DEG = np.ravel(_even(10)[:, None] + [0, 5])
CONDITIONS = {
    "by hand, clockwise": Condition(Scene("apple", background="clutter"), ((_rig(), -_by_hand(20)),)),
    "in pairs, before a card": Condition(Scene("peach", card=True), ((_rig(), PAIRED_DEG),)),
    "cut out, in steps of 30 degrees": Condition(
        Scene("apple", background=CUT_OUT), ((_rig(elevation_deg=15), _even(12)),)
    ),
    "on a spindle, with a hand beside it": Condition(
        Scene("pear", background="white", pin_mm=40),
        ((_rig(elevation_deg=3, roll_deg=100, aim_mm=(0, 0, 85)), _even(15)),),
        _hand_beside,
    ),
    "small and level": Condition(
        Scene("peach"), ((_rig(elevation_deg=2, distance_mm=1500, field_mm=280), -_even(18)),)
    ),
    "two rings": Condition(
        Scene("apple", seed=4),
        (
            (_rig(elevation_deg=12), _even(14)),
            (_rig(elevation_deg=42, distance_mm=330, field_mm=143.3), 70 - _even(14)),
        ),
    ),
    "phone": Condition(
        Scene("peach", background="clutter"), ((_rig(distance_mm=220, elevation_deg=20), _by_hand(18)),), _shaken
    ),
    "pale on white": Condition(Scene("apple", background="white", pale=True), ((_rig(), _even(16)),)),
    "video whose speed swings": Condition(Scene("pear"), ((_rig(), SWINGING_DEG),), video=True),
    "walked round a marker sheet": Condition(
        Scene("apple", sheet=marker_sheet()),
        tuple(
            (
                _rig(
                    size=(640, 480), elevation_deg=35 + 8 * np.sin(at), aim_mm=(9 * np.cos(2 * at), 0, 20), field_mm=190
                ),
                angle[None],
            )
            for at, angle in enumerate(_by_hand(16))
        ),
        mat=MAT,
    ),
}


def main(shared: Path | None) -> None:
    errors, silent = [], 0
    for name, condition in CONDITIONS.items():
        for seed in SEEDS:
            one = condition.seeded(seed)
            label = f"{name:36} {one.scene.subject:5} {'plain' if seed % 2 else '':5}"
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    report = one.reconstruct(Path(scratch))
                except (turnscan.InputError, turnscan.CalibrationError, turnscan.FitError) as error:
                    print(f"{label} refused: {str(error)[-100:]}", flush=True)
                    continue
            errors.append(100 * (report["volume_mm3"] / one.scene.body.volume_mm3 - 1))
            silent += abs(errors[-1]) > 3 and report["verdict"] == "good"
            print(
                f"{label} volume {errors[-1]:+.2f}%  {'; '.join(warning[:40] for warning in report['warnings'])}",
                flush=True,
            )
    print(f"{len(errors)} of {len(CONDITIONS) * len(SEEDS)} give a solid.")
    print(f"Median error {np.median(np.abs(errors)):.2f}%, worst {np.abs(errors).max():.2f}%.")
    print(f"More than 3% off and called good: {silent}.")
