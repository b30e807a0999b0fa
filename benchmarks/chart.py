"""One simulated fruit and a colour chart, under a warm and a cool light: how far the two colours are apart."""

import tempfile
from pathlib import Path

import cv2
import numpy as np

import turnscan
from acquisition.simulated import write_simulated_scan
from hardware.simulated.scene import FRUITS, Scene
from matching.views.colour_spaces import LINEAR, XYZ_FROM_RGB, encoded
from turnscan.traits.chart import true_patches

CONES_FROM_XYZ = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])  # Bradford
# A light's white as XYZ, at about 4000 and 9000 K, and the exposure under it.
WARM, COOL = ((1.01, 1.0, 0.64), 0.7), ((0.96, 1.0, 1.37), 0.95)
Light = tuple[tuple[float, float, float], float]


def with_chart(image: np.ndarray, share: float = 0.24) -> np.ndarray:
    """A chart over this share of a BGR picture's width stands in its upper left corner, a little turned away."""
    chart = np.full((4 * 50 + 10, 6 * 50 + 10, 3), 25, np.uint8)
    for at, colour in enumerate(encoded(0.85 * true_patches())):
        chart[10 + 50 * (at // 6) :, 10 + 50 * (at % 6) :][:40, :40] = np.rint(colour[::-1])
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32) * np.array(chart.shape[1::-1], np.float32)
    placed = share * image.shape[1] * np.array([[0.04, 0.08], [1.02, 0.04], [1.04, 0.68], [0.06, 0.78]], np.float32)
    warp = cv2.getPerspectiveTransform(corners, placed)
    return cv2.warpPerspective(chart, warp, image.shape[1::-1], image.copy(), borderMode=cv2.BORDER_TRANSPARENT)


def lit(image: np.ndarray, light: Light, *, contrast: float = 0.0) -> np.ndarray:
    """As a camera that is set to daylight stores a BGR picture under this light. `contrast` bends its tone curve."""
    cones = CONES_FROM_XYZ @ XYZ_FROM_RGB
    gains = light[1] * (CONES_FROM_XYZ @ light[0]) / cones.sum(axis=1)
    stored = encoded(LINEAR[image[..., ::-1]] @ (np.linalg.inv(cones) * gains @ cones).T.astype(np.float32)) / 255
    return np.rint(255 * (stored - contrast * np.sin(2 * np.pi * stored) / (2 * np.pi))).astype(np.uint8)[..., ::-1]


def _colour(scene: Scene, light: Light, contrast: float, *, chart: bool) -> np.ndarray:
    with tempfile.TemporaryDirectory() as scratch:
        scan = write_simulated_scan(Path(scratch, "scan"), scene)
        for path in scan.glob("*.jpg"):
            image = np.asarray(cv2.imread(str(path)))
            cv2.imwrite(str(path), lit(with_chart(image) if chart else image, light, contrast=contrast))
        return np.array(turnscan.reconstruct(scan, out=Path(scratch, "out"))["colour_lab"])


def main(shared: Path | None) -> None:
    cases = [(FRUITS[0], 0.0, False), *((fruit, contrast, True) for fruit in FRUITS for contrast in (0.0, 0.3))]
    for fruit, contrast, chart in cases:
        warm, cool = (_colour(Scene(fruit, seed=100), light, contrast, chart=chart) for light in (WARM, COOL))
        setting = f"{'a' if chart else 'no'} chart, {'a phone' if contrast else 'sRGB'}'s tone curve"
        print(f"{fruit}, {setting}: {np.linalg.norm(warm - cool):.2f} Delta E", flush=True)
