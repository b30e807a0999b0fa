"""Which photographs overlap, and the tracks of the features that they share.

The features are those that move with the object: on its skin, and on the ground round it, which is a plate, a sheet,
or the whole desk when the camera moves. What stands still in the frame is left out.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import combinations

import cv2
import numpy as np
from scipy import sparse

from calibration.geometry.observations import LEAST_AGREEING, NOTHING_SEEN, RANSAC_TRIALS, Observations
from matching.silhouettes.masks import bounding_box, grown
from matching.sparse.features import Detector, Features
from matching.views.photo import HALF, Photo, grey_of, thinned
from modelling.parallel import parallel_map

# With each detector, the side of a square that has as many pixels as are searched.
QUICK = Detector(690, contrast=0.003, sigma_px=1.2), 240
THOROUGH = Detector(1725), 420  # a wooden table needs the pixels, and a cloth whose strongest repeat needs the features
ON_SKIN = Detector(690), 300
MOST_ENLARGED = 1.3  # beyond which a picture has no more to show
REACH = 2.2, 1.6  # of the ground that is searched, across the view and along it, in sizes of the object
SQUEEZE = 1.8  # across the view. It undoes the ground's foreshortening as seen from 15 to 60 degrees, nearly enough
MOTION_PX, MOTION_PHOTOS, MOTION_BOX = 400, 7, (7, 7)  # the frames in which motion is looked for, and over what box
CHANGING, NOISE = 0.7, 0.5  # a pixel moves if it changes by this share of its detail, plus so many grey levels
MISS, STILL = 0.008, 0.006  # of the object's size: an inlier's residual, and the motion of a match that stands still
FEWEST_MATCHES = 14  # that agree on one motion, for two photographs to overlap
WEAK = 60  # matches, of which few may be seen in a third photograph
DEEP = 1.1  # a ground has depth, as a table above a floor has, if that explains this many times as many matches
PROBES, TRIED = 150, 4  # features by which all pairs are ranked, and how many pairs of each photograph are then matched
TRACKS = 60  # through each link. With fewer, first poses may drift so far that one stance looks like two
Pair = tuple[int, int]
Links = dict[Pair, np.ndarray]  # the (K, 2) matching features of each pair that was tried


def ground_tracks(frames: Sequence[Photo]) -> Iterator[Observations]:
    """The tracks on whatever moves round the object: of a quick search if that joins all firmly, then of a thorough."""
    (moving, stretch), size_px = _moving(frames), _size_px(frames)
    for search in (QUICK, THOROUGH):
        features = parallel_map(partial(_of_ground, moving, stretch, *search), frames)
        links = _links(features, size_px, flat=True)
        if search is THOROUGH or not _groups(links, len(frames)).any():
            yield _chained(features, links)


def skin_tracks(frames: Sequence[Photo]) -> Observations:
    """The tracks on the object."""
    size_px, (detector, side_px) = _size_px(frames), ON_SKIN
    scale = min(side_px / size_px, MOST_ENLARGED)
    features = parallel_map(
        lambda frame: Features.of(frame.image, grown(frame.silhouette, -2 * MISS * size_px), detector, scale), frames
    )
    return _chained(features, _links(features, size_px, flat=False))


def _size_px(frames: Sequence[Photo]) -> float:
    boxes = np.array([bounding_box(np.asarray(frame.mask)) for frame in frames])
    return float(np.median(np.sqrt(np.prod(boxes[:, 1] - boxes[:, 0], axis=1))))


def _moving(frames: Sequence[Photo]) -> tuple[np.ndarray, np.ndarray]:
    """The pixels beside the object that change from one photograph to the next, and (2,) how to stretch them.

    Foreshortening crowds the ground's pattern along the view, which tells whether the camera lies on its side.
    """
    small = parallel_map(lambda frame: frame.reduced(MOTION_PX), thinned(frames, MOTION_PHOTOS))
    greys = np.array([grey_of(one.image) for one in small])
    greys *= greys.mean() / (greys.mean(axis=(1, 2), keepdims=True) + 1)
    details = np.array([grey - cv2.blur(grey, MOTION_BOX) for grey in greys])
    change, detail = (
        cv2.blur(np.median(np.abs(one), axis=0), MOTION_BOX) for one in (details - np.roll(details, 1, axis=0), details)
    )
    beside = np.mean([grown(one.silhouette, MOTION_BOX[0]) for one in small], axis=0) < 0.5
    moving = change > CHANGING * detail + NOISE
    along_y, along_x = (np.abs(slopes[:, moving & beside]).sum() for slopes in np.gradient(greys, axis=(1, 2)))
    moving = cv2.resize(moving.view(np.uint8), frames[0].image.shape[1::-1], interpolation=cv2.INTER_NEAREST) > 0
    return moving, np.array([1, SQUEEZE] if along_y >= along_x else [SQUEEZE, 1])


def _of_ground(moving: np.ndarray, stretch: np.ndarray, detector: Detector, side_px: int, frame: Photo) -> Features:
    box = np.asarray(bounding_box(np.asarray(frame.mask)))
    size_px = np.sqrt(np.prod(box[1] - box[0]))
    reach_px = size_px * np.where(stretch > 1, REACH[1], REACH[0])
    (left, top), (right, bottom) = np.maximum(box.mean(axis=0) + reach_px * [[-1], [1]], 0).astype(int)
    searched, window = np.zeros_like(moving), np.s_[top:bottom, left:right]
    searched[window] = moving[window] & ~grown(np.asarray(frame.mask)[window] > HALF, 2 * MISS * size_px)
    area = np.prod(cv2.boundingRect(searched.view(np.uint8))[2:]) * SQUEEZE + 1
    scale = stretch * min(side_px / np.sqrt(area), MOST_ENLARGED / SQUEEZE)
    return Features.of(frame.image, searched, detector, scale)


def _links(features: Sequence[Features], size_px: float, *, flat: bool) -> Links:
    """Neighbours by name are tried first. Only if those leave gaps are all pairs ranked."""
    count, links = len(features), Links()

    def link(pairs: Iterable[Pair]) -> None:
        new = sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]} - links.keys())
        found = parallel_map(lambda pair: _agreeing(features[pair[0]], features[pair[1]], size_px, flat), new)
        links.update(zip(new, found, strict=True))

    if np.median([*map(len, features)]) < 2 * FEWEST_MATCHES:
        return links
    link((at, (at + step) % count) for at in range(count) for step in (1, 2))
    if not all(len(links[at, at + 1]) for at in range(count - 1)):
        link(_likeliest(features))
    for at in range(count - 1):  # a long step turns the ground's features
        if len(links[at, at + 1]) < WEAK and np.diff(_groups(links, count))[at]:
            turned = _agreeing(features[at].undirected(), features[at + 1].undirected(), size_px, flat)
            links[at, at + 1] = max(links[at, at + 1], turned, key=len)
    return links


def _groups(links: Links, count: int) -> np.ndarray:
    """The group of each photograph, from 0. Links that are not weak join them."""
    return _components(np.array([pair for pair, rows in links.items() if len(rows) >= WEAK], int).reshape(-1, 2), count)


def _components(ends: np.ndarray, count: int) -> np.ndarray:
    graph = sparse.coo_matrix((np.ones(len(ends)), ends.T), shape=(count, count))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def _likeliest(features: Sequence[Features]) -> list[Pair]:
    """For each photograph, the few others in which most of its probes are found."""
    probes, pairs = [one[:: len(one) // PROBES + 1] for one in features], [*combinations(range(len(features)), 2)]
    votes = np.zeros((len(features), len(features)))
    votes[*np.transpose(pairs)] = parallel_map(lambda pair: len(probes[pair[0]].matches(features[pair[1]])), pairs)
    ranked = np.argsort(-votes - votes.T, axis=1, kind="stable")[:, :TRIED].tolist()
    return [(at, other) for at, others in enumerate(ranked) for other in others]


def _agreeing(one: Features, other: Features, size_px: float, flat: bool) -> np.ndarray:
    """(K, 2) the matches that move as one plane does, or as one rigid body; or none if too few do."""
    rows = one.matches(other)
    rows = rows[np.linalg.norm(one.pixels[rows[:, 0]] - other.pixels[rows[:, 1]], axis=1) > STILL * size_px]
    if len(rows) < FEWEST_MATCHES:
        return rows[:0]
    first, second, miss_px = one.pixels[rows[:, 0]], other.pixels[rows[:, 1]], max(MISS * size_px, 1.5)

    def inliers(fit: tuple[np.ndarray | None, np.ndarray]) -> np.ndarray:
        return rows[:0] if fit[0] is None else rows[fit[1].ravel() > 0]

    found = (
        inliers(cv2.findHomography(first, second, cv2.RANSAC, 1.5 * miss_px, maxIters=RANSAC_TRIALS))
        if flat
        else rows[:0]
    )
    if len(found) + FEWEST_MATCHES * flat < len(rows):
        in_depth = inliers(cv2.findFundamentalMat(first, second, cv2.FM_RANSAC, miss_px / 2, 0.99, RANSAC_TRIALS))
        found = in_depth if len(in_depth) > DEEP * len(found) + FEWEST_MATCHES * flat else found
    return found if len(found) >= max(FEWEST_MATCHES, LEAST_AGREEING * len(rows)) else rows[:0]


def _chained(features: Sequence[Features], links: Links) -> Observations:
    """The matches joined into tracks, of which the longest through each link are kept."""
    if not links:
        return NOTHING_SEEN
    firsts = np.cumsum([0, *map(len, features)])
    ends = np.concatenate([rows + firsts[list(pair)] for pair, rows in links.items()])
    point = _components(ends, firsts[-1])
    view = np.repeat(np.arange(len(features)), np.diff(firsts))
    lengths, places = np.bincount(point), np.unique(point * len(features) + view) // len(features)
    lengths[np.bincount(places) < lengths] = 0  # it passes one photograph twice
    merit, kept = lengths + np.random.default_rng(0).random(len(lengths)), np.zeros(len(lengths), bool)
    for pair, rows in links.items():
        own = point[rows[:, 0] + firsts[pair[0]]]
        kept[own[np.argsort(-merit[own])[:TRACKS]]] = True
    seen = Observations(point, view, np.concatenate([one.pixels for one in features]))
    return seen[(kept & (lengths > 1))[point]].renumbered()
