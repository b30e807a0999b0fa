"""Which of a folder's photographs are used, ring by ring, and which way up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acquisition.errors import InputError
from acquisition.frames import MOST_PHOTOS, read_thumbnail
from acquisition.recorded import Scan
from calibration.geometry.camera import Z_UP, View
from matching.sparse.rings import distances_between, find_rings
from matching.sparse.sorting import best_of_repeats, quarter_turns
from matching.views.pairs import FEWEST_PAIRS, MOST_DEG, level_views, stereo_pairs
from modelling.parallel import parallel_map

FEWEST_UNPOSED = 8  # photographs, where they must give their own poses: a full turn in steps of 45 degrees


@dataclass(frozen=True, eq=False)
class Choice:
    numbers: np.ndarray  # (V,) among the scan's images
    places: np.ndarray  # (V,) in the order of the turn, before the set was thinned
    ring: np.ndarray  # (V,) from which place each was taken
    turns: np.ndarray  # (V,) the quarter turns that make each lie as the others do
    notes: tuple[str, ...] = ()


def choose_by_record(scan: Scan, pairs: int | None) -> Choice:
    """Where a rig's angles or a camera file say what the photographs show."""
    count, turns = len(scan.images), np.zeros(len(scan.images), int)
    if scan.angles_deg is None or scan.angles_guessed:
        numbers = _spread(count, min(count, 2 * pairs if pairs else MOST_PHOTOS))
    elif pairs or count > MOST_PHOTOS:
        numbers = np.unique(enough_pairs(level_views(scan.angles_deg), Z_UP, pairs))
    else:
        numbers = np.arange(count)
    if len({width > height for width, height in scan.sizes}) > 1:
        turns[:] = quarter_turns(parallel_map(lambda at: read_thumbnail(scan, at), range(count)))
    return Choice(numbers, numbers, 0 * numbers, turns[numbers])


def choose_by_content(scan: Scan, pairs: int | None) -> Choice:
    """One picture of each view, ring after ring. A large set is thinned only then, so that a small ring is not lost."""
    stored = parallel_map(lambda at: read_thumbnail(scan, at), range(len(scan.images)))
    turns = np.array(quarter_turns(stored))
    thumbnails = [np.ascontiguousarray(np.rot90(*each)) for each in zip(stored, turns, strict=True)]
    distances = distances_between(thumbnails)
    numbers, notes = np.unique(best_of_repeats(thumbnails, distances)), []
    if len(numbers) < FEWEST_UNPOSED:  # they are no brackets, but of an object that stood still
        numbers = np.arange(len(stored))
    elif len(numbers) < len(stored):
        repeats = np.setdiff1d(np.arange(len(stored)), numbers)
        notes.append(
            f"{scan.names[repeats[0]]} is left out{f', like {len(repeats) - 1} more' * (len(repeats) > 1)}. Another "
            "photograph shows the same view with a better exposure or focus."
        )
    ring = find_rings(distances[np.ix_(numbers, numbers)])
    rings = [np.flatnonzero(ring == number) for number in np.unique(ring)]
    shares = _fair_shares(np.array([*map(len, rings)]), 2 * pairs if pairs else MOST_PHOTOS)
    places = np.concatenate([own[_spread(len(own), share)] for own, share in zip(rings, shares, strict=True)])
    return Choice(numbers[places], places, ring[places], turns[numbers[places]], tuple(notes))


def enough_pairs(views: Sequence[View], up: np.ndarray, wanted: int | None = None) -> list[tuple[int, int]]:
    if len(pairs := stereo_pairs(views, up, wanted)) < FEWEST_PAIRS:
        raise InputError(
            f"Too few views: a scan needs {FEWEST_PAIRS} pairs of photographs side by side and at most "
            f"{MOST_DEG:.0f} degrees apart, and this has {len(pairs)}."
        )
    if wanted and wanted > len(pairs):
        raise InputError(f"--views {wanted} asks for more pairs than the {len(pairs)} that the photographs make.")
    return pairs


def _spread(count: int, wanted: int) -> np.ndarray:
    return np.arange(wanted) * count // max(wanted, 1)


def _fair_shares(sizes: np.ndarray, total: int) -> np.ndarray:
    """The largest rings are thinned first."""
    most = max(cap for cap in range(sizes.max() + 1) if np.minimum(sizes, cap).sum() <= total)
    return np.minimum(sizes, most)
