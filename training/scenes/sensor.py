"""What a lens, a sensor and a phone's software make of the light."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from training.scenes.mixes import Mix
from training.scenes.patterns import mixed, one_of, spread
from training.scenes.render import Rendering, render
from training.scenes.staging import random_scene

SIZE_PX = 288


@dataclass(frozen=True, eq=False)
class Shot:
    """All are of 8 bits."""

    image: np.ndarray  # (size, size, 3) BGR
    subject: np.ndarray  # how much of each pixel the object covers
    objects: np.ndarray  # and how much it or a neighbour does


def random_shot(random: Generator, mix: Mix) -> Shot:
    conditions = mix.some_conditions(random)
    return shot_of(random, mix.shape(random), conditions)


def random_planes(mix: Mix, random: Generator) -> list[np.ndarray]:
    """A random shot, as an album stores it."""
    shot = random_shot(random, mix)
    return [np.dstack([shot.image, shot.subject, shot.objects])]


def shot_of(random: Generator, shape: str, conditions: frozenset[str], size: int = SIZE_PX) -> Shot:
    scene = random_scene(random, shape, conditions)
    rendering = render(random, scene, size)
    image = photographed(random, rendering, scene.conditions)
    if "grey" in scene.conditions:
        image = cv2.cvtColor(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), cv2.COLOR_GRAY2BGR)
    if "cut out" in scene.conditions:
        image = mixed(np.full(3, one_of(random, 0, 255), np.float32), image, rendering.objects).astype(np.uint8)
    if random.random() < 0.6:
        stored = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, int(random.integers(65, 98))])[1]
        image = np.asarray(cv2.imdecode(stored, cv2.IMREAD_COLOR))
    return Shot(image, *(np.rint(255 * share).astype(np.uint8) for share in (rendering.subject, rendering.objects)))


def photographed(random: Generator, rendering: Rendering, conditions: frozenset[str]) -> np.ndarray:
    light = _focused(random, rendering, blurred="blurred" in conditions)
    return _developed(random, light * _exposure(random, rendering, conditions))


def _focused(random: Generator, rendering: Rendering, *, blurred: bool) -> np.ndarray:
    """Sharp about the object and softer behind it. A blurred picture is soft or shaken all over."""
    light = cv2.GaussianBlur(rendering.light, (0, 0), spread(random, 0.6, 2) if blurred else random.uniform(0.25, 0.6))
    if rendering.subject.any() and random.random() < 0.35:
        focus = np.median(rendering.depth[rendering.subject > 0]) - random.uniform(0, 0.8)
        softness = np.clip(np.abs(1 - float(focus) / rendering.depth) * spread(random, 1, 8), 0, 1)
        light = mixed(light, cv2.GaussianBlur(light, (0, 0), random.uniform(1, 3)), cv2.blur(softness, (3, 3)))
    if blurred and random.random() < 0.4:
        streak, half = np.zeros((7, 7), np.float32), random.integers(-3, 4, 2)
        cv2.line(streak, (3 - half).tolist(), (3 + half).tolist(), (1,))
        streak += streak[::-1, ::-1].copy()
        light = cv2.filter2D(light, -1, streak / streak.sum())
    return light


def _exposure(random: Generator, rendering: Rendering, conditions: frozenset[str]) -> np.ndarray:
    """The gain of each colour."""
    gain = min(0.85 / np.quantile(rendering.light[::4, ::4], 0.97), 4) * spread(random, 0.45, 1.25)
    gain *= spread(random, 1.5, 4) if "burnt out" in conditions else spread(random, 0.05, 0.4) ** ("dim" in conditions)
    return (gain * np.exp(random.normal(0, 0.09, 3))).astype(np.float32)


def _developed(random: Generator, light: np.ndarray) -> np.ndarray:
    grain = random.standard_normal(light.shape, np.float32) * np.sqrt(np.abs(light) + 0.003)
    shown = cv2.pow(np.clip(light + spread(random, 0.001, 0.025) * grain, 0, 1), 1 / random.uniform(1.8, 2.5))
    shown += random.uniform(0, 0.7) * shown * (1 - shown) * (2 * shown - random.uniform(0.5, 1))
    if random.random() < 0.5:
        shown += random.uniform(0.2, 1) * (shown - cv2.GaussianBlur(shown, (0, 0), random.uniform(0.6, 1.6)))
    return np.clip(255 * shown + 0.5, 0, 255).astype(np.uint8)
