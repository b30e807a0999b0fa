"""Whether a closed surface passes through itself."""

import numpy as np

from modelling import compiled
from modelling.nurbs.surface import Surface
from modelling.nurbs.tessellation import grid_mesh
from modelling.vectors import bounds

LINES = 300  # across the body each way
PLACE_BIT, DEPTH_STEPS = 22, 1 << 15  # a hit is one number, which sorts fast: its place, above its face and its sign
# The lines' frame is oblique, so that they do not run along the mesh's edges.
OBLIQUE = np.linalg.qr(np.array([[0.8, 0.31, 0.52], [-0.43, 0.9, 0.17], [0.29, -0.37, 0.83]]))[0]


def crosses_itself(surface: Surface) -> bool:
    return len(crossings(surface)) > 0


def crossings(surface: Surface) -> np.ndarray:
    """(N, 3) points of the surface that lie inside the solid, or face into it.

    Along any line, a valid solid's winding number is 0 or 1. This tests a grid of parallel lines.
    """
    per_span = max(2, round(LINES / 2 / surface.u.count))  # a fold that a coarse net hides would show on the next
    mesh = grid_mesh(surface, surface.u.samples(per_span), surface.v.samples(per_span))
    vertices = mesh.vertices_mm @ OBLIQUE
    low, high = bounds(vertices)
    vertices = 0.5 + (vertices - low) / (high - low) * (LINES - 1)
    hits = np.empty(8 * LINES**2, np.int64)
    hits = np.sort(hits[: _intersect_lines(vertices, mesh.faces, hits)])
    signs, faces = 2 * (hits & 1) - 1, hits % (1 << PLACE_BIT) >> 1
    winding = -np.cumsum(signs) * round(np.linalg.det(OBLIQUE))
    wrong = (winding < 0) | (winding > 1)
    return mesh.vertices_mm[mesh.faces[faces[wrong | np.roll(wrong, 1)], 0]]


@compiled.kernel
def _intersect_lines(vertices: np.ndarray, faces: np.ndarray, hits: np.ndarray) -> int:
    """Note each hit as its place (by line, then along it), its face, and 1 or 0 for out or in."""
    count = 0
    for face in range(len(faces)):
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        xa, xb, xc = vertices[a, 0], vertices[b, 0], vertices[c, 0]
        ya, yb, yc = vertices[a, 1], vertices[b, 1], vertices[c, 1]
        area = (xb - xa) * (yc - ya) - (xc - xa) * (yb - ya)
        for y in range(int(min(ya, yb, yc)) + 1, int(max(ya, yb, yc) - 1e-9) + 1):
            for x in range(int(min(xa, xb, xc)) + 1, int(max(xa, xb, xc) - 1e-9) + 1):
                s = ((x - xa) * (yc - ya) - (xc - xa) * (y - ya)) / (area + 1e-300)
                t = ((xb - xa) * (y - ya) - (x - xa) * (yb - ya)) / (area + 1e-300)
                if s > 0 and t > 0 and s + t < 1 and count < len(hits):
                    depth = (1 - s - t) * vertices[a, 2] + s * vertices[b, 2] + t * vertices[c, 2]
                    place = int(((y * LINES + x) * LINES + depth) * DEPTH_STEPS)
                    hits[count] = (place << PLACE_BIT) + 2 * face + (area > 0)
                    count += 1
    return count
