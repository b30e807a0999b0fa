"""Walks, plates and turned-over fruit on a patterned sheet, and what people do to such folders: all simulated.

It counts the results that are good and within 3% of the true volume. A seed fixes the fruit, its skin and the steps.
"""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

import turnscan
from benchmarks.conditions import widest_mm
from hardware.simulated.render import Renderer
from hardware.simulated.scene import FRUITS, Printout, Scene, simulated_rig
from modelling.mesh import Mesh

SEEDS = range(10, 16)
SIZE, FIELD_MM = (512, 384), 175
RIGHT = 0.03  # of the volume
Images = list[np.ndarray]


def scene_of(seed: int) -> Scene:
    random = np.random.default_rng(seed)
    pattern = cv2.resize(random.integers(30, 230, (55, 55), np.uint8), (660, 660), interpolation=cv2.INTER_CUBIC)
    return Scene(FRUITS[seed % len(FRUITS)], seed=seed, gloss=random.uniform(0, 0.6), sheet=Printout.lying(pattern, 3))


def _angles_deg(count: int, random: np.random.Generator) -> np.ndarray:
    steps = random.uniform(0.7, 1.3, count)
    return np.cumsum(steps) * 360 / steps.sum()


def plate(scene: Scene, count: int = 20, size: tuple[int, int] = SIZE) -> Images:
    rig = simulated_rig(size=size, elevation_deg=28, aim_mm=(2, 0, 35), field_mm=FIELD_MM)
    renderer, angles_deg = Renderer(scene, rig), _angles_deg(count, np.random.default_rng(scene.seed))
    return [renderer.photograph(angle_deg, shot=shot) for shot, angle_deg in enumerate(angles_deg)]


def walk(scene: Scene, count: int = 20, size: tuple[int, int] = SIZE) -> Images:
    """The height, the distance, the aim and the roll change with each photograph."""
    random, images = np.random.default_rng(scene.seed), list[np.ndarray]()
    for shot, angle_deg in enumerate(_angles_deg(count, random)):
        elevation_deg, back, aside_mm, roll_deg = random.normal([35, 1, 0, 0], [2, 0.04, 5, 3])
        rig = simulated_rig(
            size=size,
            elevation_deg=elevation_deg + 7 * np.sin(np.radians(2 * angle_deg)),
            distance_mm=380 * back,
            field_mm=FIELD_MM * back,
            aim_mm=(aside_mm, 0, 30),
            roll_deg=roll_deg,
        )
        images.append(Renderer(scene, rig).photograph(angle_deg, shot=shot))
    return images


def turned_over(scene: Scene, count: int = 32, size: tuple[int, int] = SIZE) -> Images:
    """The simulator's texture is fixed in space, so only the outlines can join the two stances."""
    over, other = Rotation.from_rotvec([1.9, 0.4, 0]).apply(scene.body.vertices_mm), replace(scene)
    vars(other)["body"] = Mesh(over - [*over.mean(axis=0)[:2], over[:, 2].min()], scene.body.faces)
    return plate(scene, count // 2, size) + plate(other, count // 2, size)


def _some(change: Callable[[np.ndarray], np.ndarray]) -> Callable[[Images], Images]:
    return lambda images: [change(image) if shot % 3 == 1 else image for shot, image in enumerate(images)]


def _zoomed(image: np.ndarray) -> np.ndarray:
    size = image.shape[1::-1]
    return cv2.warpAffine(image, cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), 0, 1.15), size)


WAYS = {"plate": plate, "walk": walk, "turned over": turned_over}
HABITS: dict[str, Callable[[Images], Images]] = {
    "in any order": lambda images: [images[at] for at in np.random.default_rng(0).permutation(len(images))],
    "some on their side": _some(np.rot90),
    "some upside down": _some(lambda image: np.rot90(image, 2)),
    "all on their side": lambda images: [*map(np.rot90, images)],
    "some smaller": _some(lambda image: cv2.resize(image, None, fx=0.75, fy=0.75, interpolation=cv2.INTER_AREA)),
    "some zoomed, with no tag": _some(_zoomed),
    "zoomed from halfway on": lambda images: [*images[: len(images) // 2], *map(_zoomed, images[len(images) // 2 :])],
    "focus stacks": lambda images: [one for image in images for one in (cv2.GaussianBlur(image, (0, 0), 2), image)],
    "each saved twice": lambda images: [image for image in images for _ in range(2)],
}


def write(images: Images, folder: Path) -> Path:
    folder.mkdir()
    for shot, image in enumerate(images):
        cv2.imwrite(str(folder / f"IMG_{shot:04}.jpg"), image)
    return folder


def is_right(label: str, scene: Scene, images: Images) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            photos = write(images, Path(scratch, "photos"))
            report = turnscan.reconstruct(photos, widest_mm=widest_mm(scene.body), out=Path(scratch, "result"))
        except (turnscan.InputError, turnscan.CalibrationError, turnscan.FitError) as error:
            print(f"{label:32} refused: {str(error).partition(': ')[2][:80]}", flush=True)
            return False
    off = report["volume_mm3"] / scene.body.volume_mm3 - 1
    print(f"{label:32} {report['verdict']:8} {off:+.2%}  {''.join(report['warnings'][:1])[:70]}", flush=True)
    return report["verdict"] == "good" and abs(off) <= RIGHT


def main(shared: Path | None) -> None:
    scenes = [*map(scene_of, SEEDS)]
    for name, way in WAYS.items():
        right = sum(is_right(f"{name}, {scene.subject}", scene, way(scene)) for scene in scenes)
        print(f"{name}: {right} of {len(scenes)} are right.")
    images = plate(scenes[0])
    right = sum(is_right(name, scenes[0], habit(images)) for name, habit in HABITS.items())
    print(f"habits: {right} of {len(HABITS)} are right.")
