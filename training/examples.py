"""From a shot to one example for a network: a random crop in random colours, with the hints that a scan would give."""

import cv2
import numpy as np
from numpy.random import Generator

from matching.silhouettes.inputs import FINDER_PX, brightened, finder_input, tracer_input
from matching.stereo.sounding import sounder_input
from training.scenes.hollows import LEVELS_PER_UNIT, NO_DEPTH
from training.scenes.patterns import noise, one_of, spread
from training.scenes.sensor import Shot

PATCH_PX, SOUNDED_PX = 80, 96  # the sides of the tracer's examples, and of the sounder's
LEAST_FOUND_PX, LEAST_TRACED_PX = 30, 3000  # the least area of an object that is cropped to, and that is traced
Example = tuple[np.ndarray, np.ndarray]  # what a network is shown, and what it should answer


def finder_example(random: Generator, shot: Shot) -> Example:
    """The whole shot or a crop round an object. The answers are that object's mask, and that of all objects."""
    hint, target = one_of(random, "none", "none", "click", "guess", "guess", "guess"), shot.subject
    if hint != "none" and random.random() < 0.3:
        target = _neighbour(random, shot)
    is_close = cv2.countNonZero(target) > LEAST_FOUND_PX and random.random() < (0.75 if hint == "guess" else 0.35)
    box = _box(random, target, is_close=is_close)
    image, target, objects = _mirrored(random, *(_resized(one[box]) for one in (shot.image, target, shot.objects)))
    target, objects = target / np.float32(255), objects / np.float32(255)
    inside = np.argwhere(target > 0.5)
    click = inside[random.integers(len(inside)), ::-1] if hint == "click" and len(inside) else None
    guess = _rough_guess(random, target) if hint == "guess" else None
    answers = [cv2.resize(one, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) for one in (target, objects)]
    return finder_input(brightened(_recoloured(random, image)), click, guess), np.stack(answers)


def tracer_examples(random: Generator, shot: Shot, count: int) -> list[Example]:
    """Patches on the object's border, with a guess that is a few pixels off. There are none if the object is small."""
    if np.count_nonzero(shot.subject) < LEAST_TRACED_PX:
        return []
    image, mask = _mirrored(random, shot.image, shot.subject)
    if random.random() < 0.5:
        scale = spread(random, 0.75, 1.7)
        how = cv2.INTER_AREA if scale < 1 else one_of(random, cv2.INTER_LINEAR, cv2.INTER_CUBIC)
        image, mask = (cv2.resize(one, None, fx=scale, fy=scale, interpolation=how) for one in (image, mask))
    border = cv2.findNonZero(cv2.morphologyEx((mask > 127).view(np.uint8), cv2.MORPH_GRADIENT, np.ones((3, 3))))
    if border is None:
        return []
    picture, border, examples = brightened(_recoloured(random, image)), border.reshape(-1, 2), []
    for middle in border[random.integers(len(border), size=count)] + random.integers(-20, 21, (count, 2)):
        left, top = np.clip(middle - PATCH_PX // 2, 0, len(mask) - PATCH_PX)
        box = np.s_[top : top + PATCH_PX, left : left + PATCH_PX]
        guess = _near_guess(random, mask, left, top)
        examples.append((tracer_input(picture[box], guess), mask[None, *box] / np.float32(255)))
    return examples


def sounder_example(random: Generator, planes: np.ndarray) -> Example:
    """A patch of one of `hollow_shots`. The answers are the depth under the hull, and how squarely that is seen."""
    step, (top, left) = one_of(random, 1, -1), random.integers(len(planes) - SOUNDED_PX + 1, size=2)
    planes = np.ascontiguousarray(planes[:, ::step])
    normals = (planes[..., 3:6] - np.float32(128)) / np.float32(127) * np.array([step, 1, 1], np.float32)
    under = (planes[..., 6] - np.float32(NO_DEPTH)) / LEVELS_PER_UNIT
    dusk = np.exp(-one_of(random, 0, random.uniform(0, 0.15)) * under)  # the lamps' shadows miss the sky's in a furrow
    image = _recoloured(random, planes[..., :3].copy()) * dusk[..., None].astype(np.float32)
    box = np.s_[:, top : top + SOUNDED_PX, left : left + SOUNDED_PX]
    return sounder_input(image, normals)[box], np.stack([under, np.maximum(-normals[..., 2], 0)])[box]


def crowded(random: Generator, shot: Shot) -> Shot:
    """With a copy of the object close behind it, in its own colours or in others. Few scenes have one so near."""
    left, top, width, height = cv2.boundingRect((shot.subject > 127).view(np.uint8))
    middle, size = np.array([left + width / 2, top + height / 2]), np.array([width, height])
    heading, scale = random.uniform(-0.15, np.pi + 0.15), random.uniform(0.55, 1.15)
    place = middle + size * (1 + scale) / 2 * random.uniform(0.5, 1) * np.array([np.cos(heading), -np.sin(heading)])
    linear = cv2.getRotationMatrix2D((0, 0), random.normal(0, 20), scale)[:, :2] * [one_of(random, 1, -1), 1]
    moving, blur = np.column_stack([linear, place - linear @ middle]), spread(random, 0.3, 2)
    copy, cover = (cv2.warpAffine(one, moving, shot.subject.shape) for one in (shot.image.copy(), shot.subject.copy()))
    if random.random() < 0.6:
        copy = cv2.transform(copy, np.eye(3)[random.permutation(3)] * np.exp(random.normal(0, 0.35, (3, 1))))
    cover = cv2.GaussianBlur(cover, (0, 0), blur) / np.float32(255) * (1 - shot.subject / np.float32(255))
    image = cv2.blendLinear(shot.image.copy(), cv2.GaussianBlur(copy, (0, 0), blur), 1 - cover, cover)
    return Shot(image, shot.subject, cv2.add(shot.objects.copy(), cv2.convertScaleAbs(cover, alpha=255)))


def _neighbour(random: Generator, shot: Shot) -> np.ndarray:
    """The mask of one, or else of the object."""
    others = cv2.subtract(shot.objects, shot.subject)
    _, pieces, stats, _ = cv2.connectedComponentsWithStats((others > 64).view(np.uint8))
    large = np.flatnonzero(stats[1:, cv2.CC_STAT_AREA] > 10 * LEAST_FOUND_PX) + 1
    return others * (pieces == random.choice(large)) if len(large) else shot.subject


def _box(random: Generator, target: np.ndarray, *, is_close: bool) -> tuple[slice, slice]:
    size = len(target)
    left, top, *sides = cv2.boundingRect((target > 127).view(np.uint8))
    middle = np.array([left, top]) + np.divide(sides, 2)
    if is_close:
        extent = np.maximum(sides, max(max(sides) / 1.7, 24)) * spread(random, 1.1, 1.8) * random.uniform(0.9, 1.1, 2)
        middle += random.normal(0, 0.06, 2) * extent
    else:
        extent = size * random.uniform(0.85, 1) * random.permutation([1, random.uniform(0.56, 1)])
        middle += random.normal(0, 0.15, 2) * extent
    extent = np.minimum(extent, size).astype(int)
    left, top = np.clip(middle - extent / 2, 0, size - extent).astype(int)
    return np.s_[top : top + extent[1], left : left + extent[0]]


def _resized(image: np.ndarray) -> np.ndarray:
    how = cv2.INTER_AREA if min(image.shape[:2]) > 1.3 * FINDER_PX else cv2.INTER_LINEAR
    return cv2.resize(np.ascontiguousarray(image), (FINDER_PX, FINDER_PX), interpolation=how)


def _mirrored(random: Generator, *images: np.ndarray) -> list[np.ndarray]:
    """Left for right, and now and then on its side or upside down."""
    quarters, step = int(random.integers(4)) * (random.random() < 0.2), one_of(random, 1, -1)
    return [np.ascontiguousarray(np.rot90(image[:, ::step], quarters)) for image in images]


def _recoloured(random: Generator, image: np.ndarray) -> np.ndarray:
    order = random.permutation(3) if random.random() < 0.25 else np.arange(3)
    saturation = one_of(random, 0.0, *random.uniform(0.55, 1.3, 24))
    mixing = (saturation * np.eye(3)[order] + (1 - saturation) / 3) * np.exp(random.normal(0, 0.04, (3, 1)))
    levels = 255 * np.linspace(0, 1, 256) ** spread(random, 0.7, 1.45) * spread(random, 0.75, 1.2)
    return cv2.LUT(cv2.transform(image, mixing), np.minimum(levels + one_of(random, 0, 0, 0, 20), 255).astype(np.uint8))


def _rough_guess(random: Generator, target: np.ndarray) -> np.ndarray:
    """As a first look, another photograph or a hull gives it: out of place, and with parts missing or added."""
    if target.sum() < 1:
        anywhere = random.integers(40, 120, 2).tolist()
        return cv2.circle(np.zeros_like(target), anywhere, int(random.integers(8, 50)), (1,), -1)
    size, error = float(np.sqrt(target.sum())), spread(random, 0.02, 0.2)
    middle = np.argwhere(target > target.max() / 2).mean(axis=0)[::-1]
    linear = np.eye(2) + random.normal(0, error, (2, 2))
    moving = np.column_stack([linear, middle - linear @ middle + random.normal(0, 0.6 * error * size, 2)])
    guess = cv2.blur(cv2.warpAffine(target, moving, target.shape), (int(size / 6) + 1,) * 2)
    guess = (guess + 0.15 * noise(random, FINDER_PX, 3 * FINDER_PX / size) * (guess > 0.02) > 0.5).astype(np.float32)
    for _ in range(one_of(random, 0, 0, 1, 2)):
        place, radius = middle + random.normal(0, 0.45 * size, 2), size * random.uniform(0.15, 0.5)
        cv2.circle(guess, place.astype(int).tolist(), int(radius), (one_of(random, 0, 1),), -1)
    return guess


def _near_guess(random: Generator, mask: np.ndarray, left: int, top: int) -> np.ndarray:
    """A patch of a mask as the finder might draw it: bent, swollen or shrunk, and without its thinnest parts."""
    error_px, waves = spread(random, 0.6, 5), int(random.integers(1, 4))
    y, x = (at + error_px * noise(random, PATCH_PX, waves) for at in np.indices((PATCH_PX, PATCH_PX), np.float32))
    bent = cv2.remap(mask, x + float(left), y + float(top), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    soft = cv2.GaussianBlur(bent / np.float32(255), (0, 0), spread(random, 1, 4.5))
    return np.clip(0.5 + (soft - random.uniform(0.35, 0.65)) * spread(random, 1.5, 6), 0, 1)
