"""The inside of a long fruit's bend, which is on no outline of a low camera.

The visual hull spans it with a web that thins towards the chord. The fit would keep that web, since a ray that grazes
the fruit grazes the web too. So the fit starts from the largest balls that the hull holds along its length.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from modelling.vectors import length

SLICES, SAMPLES = 16, 80  # that each give a ball, and of the line through their centres
DEGREE = 3  # of that line: enough for one uneven bend
CANDIDATES = 4000  # places inside, among which the balls' centres are looked for
LONG = 2.2  # a body is long from this many times its thickness
BENT = 0.25  # and bent if its line leaves the chord by this share of its radius


def without_web(outer_mm: np.ndarray, inner_mm: np.ndarray) -> np.ndarray | None:
    """A hull's vertices, with those inside its bend drawn in to the balls; or None unless it is long and bent.

    `inner_mm` are places that fill the hull.
    """
    skin, inner_mm = cKDTree(outer_mm), inner_mm[:: len(inner_mm) // CANDIDATES + 1]
    axis = np.linalg.svd(inner_mm - inner_mm.mean(axis=0), full_matrices=False)[2][0]
    along, depths = inner_mm @ axis, skin.query(inner_mm)[0]
    if np.ptp(along) < LONG * 2 * depths.max():
        return None
    slices = (SLICES * (along - along.min()) / np.ptp(along)).astype(int).clip(max=SLICES - 1)
    deepest = [np.argmax(depths * (slices == one)) for one in np.unique(slices)]
    middle, ends = along.mean(), along[[deepest[0], deepest[-1]]]
    line = polynomial.polyfit(along[deepest] - middle, inner_mm[deepest], DEGREE, w=depths[deepest])
    centres_mm = polynomial.polyval(np.linspace(*ends, SAMPLES) - middle, line).T
    inward, radii_mm = centres_mm[[0, -1]].mean(axis=0) - centres_mm[SAMPLES // 2], skin.query(centres_mm)[0]
    if np.linalg.norm(inward) < BENT * radii_mm.max():
        return None
    ball = (cdist(outer_mm, centres_mm) - radii_mm).argmin(axis=1)
    arms_mm = outer_mm - centres_mm[ball]
    on_web = (arms_mm @ inward > 0) & (ball > 0) & (ball < SAMPLES - 1)
    return centres_mm[ball] + arms_mm * np.where(on_web, radii_mm[ball] / length(arms_mm), 1)[:, None]
