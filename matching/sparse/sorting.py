"""What thumbnails tell of some pictures: which lie turned, which repeat a view, and their order."""

from collections.abc import Sequence

import cv2
import numpy as np

from matching.sparse.rings import contrast_of
from modelling.parallel import parallel_map

COMPARED = 24  # pictures are enough to say which way is up
UPSIDE_DOWN = 0.75  # a picture is so if half a turn leaves this share of its distance from the others
LEVELS = np.linspace(0, 100, 33)  # the percentiles by which two exposures are made alike
DETAIL_PX, BOX = (1.0, 4.0), (7, 7)  # the band of detail that is compared, as two sigmas, and over what box
MOVED, NOISE, STILL = 0.5, 1.5, 0.002  # a pixel moved by this share of its detail plus these levels; and how few may
OTHER_EXPOSURE, OTHER_FOCUS = 1.2, 1.15  # the ratios of brightness and of sharpness that flicker does not reach
MID_GREY, CLIPPED = 118, 250  # levels: of a good exposure, and of one that is burnt out
INFORMATIVE, ORDERED = 0.92, 0.4  # a tour's steps over those of chance; and the names' share of what the tour gains


def quarter_turns(thumbnails: Sequence[np.ndarray]) -> list[int]:
    """How often `np.rot90` must turn each picture for it to lie as most do."""
    is_wide = np.array([one.shape[1] > one.shape[0] for one in thumbnails])
    usual = np.flatnonzero(is_wide == (np.mean(is_wide) + 1e-3 * (is_wide[0] - 0.5) > 0.5))
    compared = usual[:: len(usual) // COMPARED + 1]
    contrasts = np.array([contrast_of(thumbnails[at]) for at in compared])

    def turns_of(at: int) -> int:
        def distance(turns: int) -> float:
            own = contrast_of(np.ascontiguousarray(np.rot90(thumbnails[at], turns)))
            return float(np.abs(contrasts[compared != at] - own).mean(axis=1).mean())

        if at not in usual:
            return min((1, 3), key=distance)
        others = (1, 2, 3) if thumbnails[at].shape[0] == thumbnails[at].shape[1] else (2,)
        return min((0, *others), key=lambda turns: distance(turns) / (UPSIDE_DOWN if turns else 1))

    return parallel_map(turns_of, range(len(thumbnails))) if len(usual) > 1 else [0] * len(thumbnails)


def best_of_repeats(thumbnails: Sequence[np.ndarray], distances: np.ndarray) -> np.ndarray:
    """(V,) the picture that stands for each: itself, or the best of its bracket or focus stack."""
    greys = [cv2.cvtColor(one, cv2.COLOR_BGR2GRAY) for one in thumbnails]
    brightness = np.array([grey.mean() + 1 for grey in greys])
    sharpness = np.array([cv2.norm(cv2.Laplacian(grey, cv2.CV_16S)) + 1 for grey in greys]) / brightness
    nearest = np.argsort(distances + np.diag(np.full(len(greys), np.inf)), axis=1)[:, :2].tolist()
    pairs = {(min(at, other), max(at, other)) for at, own in enumerate(nearest) for other in (*own, max(at - 1, 0))}

    def differs(values: np.ndarray, ratio: float, pair: tuple[int, int]) -> bool:
        return bool(abs(np.log(values[pair[0]] / values[pair[1]])) > np.log(ratio))

    varied = [
        pair for pair in pairs if differs(brightness, OTHER_EXPOSURE, pair) or differs(sharpness, OTHER_FOCUS, pair)
    ]
    group = np.arange(len(greys))
    still = parallel_map(lambda pair: _stands_still(greys[pair[0]], greys[pair[1]]), varied)
    for (first, second), is_still in zip(varied, still, strict=True):
        group[group == group[second]] = group[first if is_still else second]
    burnt = np.array([np.mean(grey > CLIPPED) for grey in greys])
    faults = np.abs(np.log(brightness / MID_GREY)) + 10 * burnt - np.log(sharpness)
    return np.array([np.where(group == own, faults, np.inf).argmin() for own in group])


def _stands_still(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two grey pictures are one view. The darker gets the brighter's tones, and so burns out alike."""
    if one.shape != other.shape:
        return False
    dark, bright = sorted((one, other), key=np.mean)
    toned = np.interp(np.arange(256), np.percentile(dark[::2, ::2], LEVELS), np.percentile(bright[::2, ::2], LEVELS))
    first, second = (
        cv2.GaussianBlur(grey, (0, 0), DETAIL_PX[0]) - cv2.GaussianBlur(grey, (0, 0), DETAIL_PX[1])
        for grey in (toned.astype(np.float32)[dark], bright.astype(np.float32))
    )
    change, detail = cv2.blur(np.abs(first - second), BOX), cv2.blur(np.abs(first) + np.abs(second), BOX)
    return bool(np.mean(change > MOVED * detail + NOISE) < STILL)


def turning_order(distances: np.ndarray) -> np.ndarray:
    """That of the names, unless it is little better than chance. Then the shortest tour, cut at its longest step."""
    count = len(distances)
    named, chance = np.diagonal(distances, 1).mean(), distances.sum() / (count * (count - 1))
    tour = _shortest_tour(distances)
    steps = distances[tour, np.roll(tour, 1)]
    if steps.mean() > INFORMATIVE * chance or chance - named > ORDERED * (chance - steps.mean()):
        return np.arange(count)
    return np.roll(tour, -steps.argmax())


def _shortest_tour(distances: np.ndarray) -> np.ndarray:
    """From nearest neighbour to nearest neighbour, and then with each crossing undone (2-opt)."""
    walk = [0]
    for _ in distances[1:]:
        ahead = distances[walk[-1]].copy()
        ahead[walk] = np.inf
        walk.append(int(ahead.argmin()))
    tour = np.array(walk)
    while True:
        after = np.roll(tour, -1)
        steps = distances[tour, after]
        gains = np.triu(steps[:, None] + steps - distances[np.ix_(tour, tour)] - distances[np.ix_(after, after)], 2)
        if gains.max() < 1e-6 * steps.mean() + 1e-12:
            return tour
        first, last = np.unravel_index(gains.argmax(), gains.shape)
        tour[first + 1 : last + 1] = tour[last:first:-1].copy()
