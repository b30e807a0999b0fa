"""Choose the pieces that are faces of the part. This needs the `cad` extra.

An integer programme keeps those that have the most points in the least area, such that two meet at every edge.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array, eye_array, hstack

from modelling.errors import FitError
from modelling.quadrics.model import containing
from modelling.quadrics.partition import BAND_SIGMAS
from modelling.quadrics.pieces import Pieces
from modelling.quadrics.recognition import Recognition
from modelling.quadrics.sheets import Shape, real_edges

# The cost of a unit of area, where a unit that is covered with points gains about 1.
PLAIN_COST = 0.002  # of any piece
INFERRED_COST = 0.008  # on an inferred plane
MISSED_COST = 0.04  # of an empty piece that the layers should have shown
BURIED_COST = 1.0  # below the table

MISSED_HEIGHT, MISSED_SIDE = 1.6, 8  # gaps between layers: a piece this high and this large would hold points
MOST_GAPS = 90  # the gap counts as at least the height over this, since a scan may stop short of a tip
LEAST_VOTE = 0.02  # of its surface's points lie on a face of an open model; fewer are strays past an edge
LEAST_COVERED = 0.7  # of a surface's points lie on the chosen pieces, or the surface counts as left out
MOST_LEFT_OUT = 0.03  # of all points may lie on surfaces that a solid leaves out, as artefacts of its edges
OPTIMALITY_GAP = 1e-8  # relative. The costs that decide an empty piece are tiny beside the gains


def choose_faces(pieces: Pieces, voters_mm: list[np.ndarray], found: Recognition, *, closed: bool) -> np.ndarray:
    """The indices of the pieces to keep. `voters_mm` are some points of each surface that was found."""
    counts = list(map(len, found.inliers_mm))
    votes, areas_mm2 = _votes(pieces, voters_mm), pieces.areas_mm2
    gains = votes * np.append(counts, 0)[np.minimum(pieces.owners, len(counts))]
    density = gains.sum() / areas_mm2[votes > 0].sum()
    if closed:
        kept = _cheapest_closed(pieces.shapes, _area_costs(pieces, votes, found) * areas_mm2 * density - gains)
    else:
        kept = np.flatnonzero(votes > LEAST_VOTE)
    covered = np.bincount(pieces.owners[kept], votes[kept], len(counts))[: len(counts)]
    if np.dot(covered < LEAST_COVERED, counts) > (MOST_LEFT_OUT * sum(counts) if closed else 0):
        raise FitError("a surface is left out.")
    return kept


def _votes(pieces: Pieces, voters_mm: list[np.ndarray]) -> np.ndarray:
    """For each piece, the share of its surface's voters that lie on it."""
    votes = np.zeros(len(pieces.shapes))
    for label, points in enumerate(voters_mm):
        if len(own := np.flatnonzero(pieces.owners == label)):
            meshes = [pieces.triangles_mm[piece] for piece in own]
            votes[own] = np.bincount(containing(meshes, points), minlength=len(own)) / len(points)
    return votes


def _area_costs(pieces: Pieces, votes: np.ndarray, found: Recognition) -> np.ndarray:
    inferred = pieces.owners >= len(found.surfaces)
    costs = np.where(inferred, INFERRED_COST, PLAIN_COST)
    if found.layering:
        heights_mm = np.array([np.ptp(mesh @ found.layering.normal) for mesh in pieces.triangles_mm])
        gap_mm = max(found.layering.gap_mm, np.ptp(found.layering.heights_mm) / MOST_GAPS)
        large = (heights_mm > MISSED_HEIGHT * gap_mm) & (pieces.areas_mm2 > (MISSED_SIDE * gap_mm) ** 2)
        costs[(votes == 0) & large] = MISSED_COST
    elif inferred.any():  # the table is among the pieces, and the part does not go through it
        costs[[mesh[..., 2].mean() < -BAND_SIGMAS * found.noise_mm for mesh in pieces.triangles_mm]] = BURIED_COST
    return costs


def _cheapest_closed(pieces: list[Shape], costs: np.ndarray) -> np.ndarray:
    """The cheapest choice of pieces, perhaps none, in which two meet at every edge."""
    numbers: dict[Shape, int] = {}
    uses = [(numbers.setdefault(edge, len(numbers)), k) for k, piece in enumerate(pieces) for edge in real_edges(piece)]
    incidence = coo_array((np.ones(len(uses)), tuple(np.reshape(uses, (-1, 2)).T)), shape=(len(numbers), len(pieces)))
    objective = np.append(costs, np.zeros(len(numbers)))
    two_or_none = LinearConstraint(hstack([incidence, -2 * eye_array(len(numbers))]), 0, 0)
    best = milp(
        objective, constraints=two_or_none, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": OPTIMALITY_GAP}
    )
    return np.flatnonzero(best.x[: len(pieces)] > 0.5)
