"""Which photographs to match with which, from their angles alone."""

import numpy as np

from acquisition.errors import InputError

# The turn within a pair. A smaller one triangulates poorly, and across a larger one the windows no longer match.
BEST_DEG, LEAST_DEG, MOST_DEG = 5.0, 1.5, 31.0
FEWEST_PAIRS = 4  # to see the object from all sides
USUAL_PAIRS, MOST_PAIRS = 12, 24  # the range of the default, which is half the photographs; each pair costs time
# A pair's turn must be under this multiple of that quantile of all turns. That drops the gaps between recorded pairs.
MAX_GAP_RATIO, GAP_QUANTILE = 1.7, 0.25
ANGLE_DECIMALS = 1  # angles that agree to this many are one view, as the first and last of a full turn are


def choose_pairs(angles_deg: np.ndarray, wanted: int | None = None) -> list[tuple[int, int]]:
    """Pairs a few degrees apart, spread evenly round the turn, as indices in the order of their first.

    A set that was taken in pairs gives those; an evenly spaced one gives neighbours.
    """
    ahead = (angles_deg - angles_deg[:, None]) % 360
    ahead = np.where((ahead >= LEAST_DEG) & (ahead <= MOST_DEG), ahead, np.inf)
    partners = np.abs(np.log(ahead / BEST_DEG)).argmin(axis=1)
    gaps = ahead[np.arange(len(ahead)), partners]
    firsts = np.flatnonzero(gaps < MAX_GAP_RATIO * np.quantile(gaps, GAP_QUANTILE, method="lower"))
    firsts = firsts[np.unique(np.round(angles_deg[firsts] % 360, ANGLE_DECIMALS) % 360, return_index=True)[1]]
    if min(len(firsts), wanted or FEWEST_PAIRS) < FEWEST_PAIRS:
        raise InputError(
            f"Too few views: a scan needs {FEWEST_PAIRS} pairs of photographs {LEAST_DEG:g} to {MOST_DEG - 1:g} "
            f"degrees apart, and this has {min(len(firsts), wanted or len(firsts))}."
        )
    if wanted and wanted > len(firsts):
        raise InputError(f"--views {wanted} asks for more pairs than the {len(firsts)} that the photographs make.")
    count = wanted or min(len(firsts), max(USUAL_PAIRS, min(len(angles_deg) // 2, MOST_PAIRS)))
    chosen = firsts[np.arange(count) * len(firsts) // count]
    return sorted((int(first), int(partners[first])) for first in chosen)


def widest_gap_deg(angles_deg: np.ndarray) -> float:
    """The largest part of the turn from which there is no photograph."""
    around = np.sort(angles_deg % 360)
    return float(np.diff(around, append=around[0] + 360).max())
