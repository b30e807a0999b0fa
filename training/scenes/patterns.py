"""Square pictures to paint things with: skins, table tops, printed sheets and rooms."""

from collections.abc import Callable
from functools import cache
from typing import TypeVar

import cv2
import numpy as np
from numpy.random import Generator
from skimage import data

T = TypeVar("T")

# The photographs that come with scikit-image. None has a known copyright restriction.
PHOTOGRAPHS = "astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel", "rocket", "text"
PRODUCE_HUES_DEG = -25, 110  # from purple-red through yellow to green
LETTERS = list("abcdefghijklmnopqrstuvwxyzABCDEFGH0123456789      ")


def spread(random: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def one_of(random: Generator, *options: T) -> T:
    return options[random.integers(len(options))]


def colour(random: Generator, *, produce: bool = False) -> np.ndarray:
    """Any colour, often a grey or a brown. Those of produce are mostly warm and strong."""
    hue, saturation, value = random.uniform(0, 360), random.uniform(0, 0.95), random.uniform(0.15, 0.95)
    if produce and random.random() < 0.75:
        hue, saturation = random.uniform(*PRODUCE_HUES_DEG) % 360, random.uniform(0.3, 0.92)
    elif (kind := random.random()) < 0.45:
        saturation, value = random.uniform(0, 0.12), one_of(random, value, random.uniform(0.8, 0.95), 0.15)
    elif kind < 0.62:
        hue, saturation = random.uniform(10, 45), random.uniform(0.2, 0.75)
    return cv2.cvtColor(np.array([[[hue, saturation, value]]], np.float32), cv2.COLOR_HSV2BGR)[0, 0] ** 2.2 + 0.004


def noise(random: Generator, size: int, rows: float, columns: float | None = None) -> np.ndarray:
    """Smooth, with so many waves down and across, and a standard deviation of about 1."""
    cells = random.standard_normal((int(rows) + 2, int(columns or rows) + 2), np.float32)
    return cv2.resize(cells, (size, size), interpolation=cv2.INTER_CUBIC)


def _clouds(random: Generator, size: int) -> np.ndarray:
    waves, fading = spread(random, 2, 30), random.uniform(0.4, 1)
    return 0.6 * np.sum([noise(random, size, min(waves * 2.6**at, size)) * fading**at for at in range(3)], axis=0)


def _grain(random: Generator, size: int) -> np.ndarray:
    waves = spread(random, 8, 90)
    fibres = noise(random, size, random.uniform(1, 7), waves) + 0.5 * noise(random, size, 12, min(3 * waves, size))
    return _warped(random, fibres, random.uniform(0, 0.03))


def _veins(random: Generator, size: int) -> np.ndarray:
    field = noise(random, size, spread(random, 2, 12), spread(random, 2, 20))
    return 1 - 3 * np.exp(-np.square(field * spread(random, 2, 15)))


def _specks(random: Generator, size: int) -> np.ndarray:
    dots = np.clip((noise(random, size, spread(random, 20, 160)) - random.uniform(0.6, 1.7)) * 3, 0, 1)
    return dots * one_of(random, -3.0, 3.0)


def _patches(random: Generator, size: int) -> np.ndarray:
    return 1.5 * np.tanh(_clouds(random, size) * spread(random, 1, 12))


def _checks(random: Generator, size: int) -> np.ndarray:
    """Stripes, gingham, tiles or a chessboard."""
    phase = np.linspace(0, 2 * np.pi * spread(random, 3, 40), size, dtype=np.float32)
    band = np.tanh(6 * (np.sin(phase) - one_of(random, 0, 0, 0.6, 0.92)))
    kinds = band + 0 * band[:, None], band + band[:, None], band * band[:, None], np.maximum(band, band[:, None])
    return _warped(random, 1.2 * kinds[random.integers(4)], one_of(random, 0, 0, 0.01))


def _photographed(random: Generator, size: int) -> np.ndarray:
    grey = photograph(random, size).mean(axis=2) ** 0.45
    return (grey - grey.mean()) / (grey.std() + 0.02)


FIELDS: tuple[Callable[[Generator, int], np.ndarray], ...] = (
    *(_clouds, _clouds, _grain, _grain, _veins, _specks, _specks, _patches, _photographed, _photographed, _checks),
)


def _warped(random: Generator, picture: np.ndarray, share: float) -> np.ndarray:
    if not share:
        return picture
    size = len(picture)
    y, x = (at + np.float32(share * size) * noise(random, size, 3) for at in np.indices((size, size), np.float32))
    return cv2.remap(picture, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


@cache
def _stored(name: str) -> np.ndarray:
    picture = getattr(data, name)()
    return (np.broadcast_to(np.atleast_3d(picture), (*picture.shape[:2], 3))[..., ::-1] / np.float32(255)) ** 2.2


def photograph(random: Generator, size: int) -> np.ndarray:
    """A part of a real photograph."""
    whole = _stored(str(random.choice(PHOTOGRAPHS)))
    side = int(min(whole.shape[:2]) * random.uniform(0.3, 1))
    top, left = (random.integers(length - side + 1) for length in whole.shape[:2])
    part = np.rot90(whole[top : top + side, left : left + side], int(random.integers(4)))
    return cv2.resize(part.copy(), (size, size))


def mixed(first: np.ndarray, second: np.ndarray, share: np.ndarray) -> np.ndarray:
    """A picture that goes from one colour or picture to another as a share goes from 0 to 1."""
    if first.ndim == second.ndim == 1:
        return cv2.transform(cv2.merge([share, np.ones_like(share)]), np.column_stack([second - first, first]))
    return first + (second - first) * cv2.merge([share] * 3)


def textured(random: Generator, size: int, base: np.ndarray, *, strongest: float, produce: bool = False) -> np.ndarray:
    """A colour, shaded by one pattern and perhaps mixed with a second colour by another."""
    fields = FIELDS[: -1 if produce and random.random() < 0.8 else None]
    shading, mixing = (fields[random.integers(len(fields))](random, size) for _ in range(2))
    other = colour(random, produce=produce) if random.random() < 0.45 else base * np.float32(spread(random, 0.3, 1.6))
    share = np.clip(0.4 + 0.4 * mixing, 0, 1) * min(2 * strongest * random.random() ** 1.5, 1)
    shade = cv2.exp(shading * spread(random, strongest / 25, strongest))
    return np.minimum(mixed(base, other, share) * cv2.merge([shade] * 3), 0.92)


def skin(random: Generator, base: np.ndarray, size: int = 256) -> np.ndarray:
    """Plain or patterned, perhaps of two tones, with blemishes and a sticker."""
    picture = textured(random, size, base, strongest=one_of(random, 0.03, 0.2, 0.4, 0.6), produce=True)
    if random.random() < 0.35:
        cheek = noise(random, size, 2) + random.uniform(0, 0.7) * FIELDS[random.integers(3)](random, size)
        other = colour(random, produce=True) * np.minimum(picture.mean(axis=2, keepdims=True) / base.mean(), 1.2)
        picture = mixed(picture, other, 0.5 + 0.5 * np.tanh(cheek * spread(random, 0.8, 12)))
    for _ in range(one_of(random, 0, 0, 0, 1, 3, 8)):
        blemish = np.clip((noise(random, size, spread(random, 4, 16)) - 1.9) * spread(random, 1, 8), 0, 1)
        picture = mixed(picture, picture * np.array([0.1, 0.15, 0.25], np.float32), blemish)
    for _ in range(one_of(random, 0, 0, 0, 0, 1, 3)):
        middle, axes = random.integers(size // 5, 4 * size // 5, 2).tolist(), random.integers(8, 24, 2).tolist()
        cv2.ellipse(picture, middle, axes, random.uniform(0, 180), 0, 360, colour(random).tolist(), -1)
        cv2.circle(picture, middle, min(axes) // 2, colour(random).tolist(), 2)
    return picture


def _write(random: Generator, picture: np.ndarray) -> None:
    """Lines of print, or scattered words."""
    size, scale = len(picture), spread(random, 0.35, 1.2)
    ink, is_page = np.zeros((size, size), np.uint8), random.random() < 0.6
    for row in range(10, size, int(32 * scale)):
        words = "".join(random.choice(LETTERS, int(size / 14 / scale) if is_page else 6))
        cv2.putText(ink, words, (0 if is_page else int(random.integers(size)), row), 0, scale, (255,), 1 + int(scale))
    tone = colour(random) if random.random() < 0.4 else np.full(3, 0.03, np.float32)
    picture[:] = mixed(picture, tone, ink / np.float32(255))


def _litter(random: Generator, picture: np.ndarray, count: int, largest: float) -> None:
    """Flat boxes, discs and lines."""
    size = len(picture)
    for _ in range(count):
        middle, sides = random.uniform(0, size, 2), size * largest * random.uniform(0.05, 1, 2)
        tone, angle_deg = colour(random).tolist(), one_of(random, 0, random.uniform(0, 180))
        if random.random() < 0.25:
            cv2.circle(picture, middle.astype(int).tolist(), int(sides.min() / 2), tone, int(one_of(random, -1, -1, 2)))
        else:
            corners = cv2.boxPoints((middle.tolist(), sides.tolist(), angle_deg))
            cv2.fillConvexPoly(picture, corners.astype(np.int32), tone)


def surface(random: Generator, base: np.ndarray, size: int = 384) -> np.ndarray:
    """A table top, a cloth or a plate."""
    kind = random.random()
    if kind < 0.08:
        return np.minimum(photograph(random, size) * 2 * base**0.5, 0.9)
    if kind < 0.2:
        return mixed(base, colour(random), np.clip(0.5 + 0.25 * _checks(random, size), 0, 1))
    picture = textured(random, size, base, strongest=0.04 if kind < 0.45 else one_of(random, 0.3, 0.7))
    picture *= cv2.merge([cv2.exp(noise(random, size, spread(random, 80, size)) * spread(random, 0.005, 0.25))] * 3)
    if random.random() < 0.15:
        _litter(random, picture, int(random.integers(1, 14)), 0.15)
    if random.random() < 0.17:
        _write(random, picture)
    return picture


def markers(random: Generator, size: int = 512) -> np.ndarray:
    """A printed chessboard with markers in it, a grid of markers, or a ring of them."""
    count, bits, kind = int(random.integers(5, 14)), int(random.integers(4, 8)), one_of(random, "chess", "grid", "ring")
    gap = 2 if kind == "chess" else 1
    codes = np.pad(random.random((count, count, bits, bits)) < 0.5, [(0, 0), (0, 0), (1, 1), (1, 1)])
    cells = np.pad(codes, [(0, 0), (0, 0), (gap, gap), (gap, gap)], constant_values=True)
    if kind == "chess":
        cells[np.indices((count, count)).sum(axis=0) % 2 == 0] = False
    if kind == "ring":
        cells[1:-1, 1:-1] = True
    white = np.pad(np.hstack(list(np.hstack(list(cells)))), random.integers(1, 16), constant_values=True)
    share = cv2.resize(white.astype(np.float32), (size, size), interpolation=cv2.INTER_AREA)
    ink, paper = (np.full(3, tone, np.float32) for tone in (spread(random, 0.015, 0.08), random.uniform(0.6, 0.85)))
    return mixed(ink, paper, share)


def room(random: Generator, base: np.ndarray, size: int = 288) -> np.ndarray:
    """A backdrop or a cluttered wall, perhaps with a colour card."""
    kind = random.random()
    picture = photograph(random, size) if kind < 0.2 else surface(random, base, size)
    if kind > 0.75:
        _litter(random, picture, int(random.integers(3, 60)), 0.4)
    if random.random() < 0.1:
        side, (top, left) = int(random.integers(8, 26)), random.integers(0, size // 2, 2)
        picture[top : top + 4 * side + 2, left : left + 6 * side + 2] = 0.02
        for row, column in np.ndindex(4, 6):
            picture[top + 2 + row * side :, left + 2 + column * side :][: side - 2, : side - 2] = colour(random)
    return picture
