"""The 22 ways in which parallel planes cut a plane or a quadric (Wang et al., sections 2.1 to 2.4)."""

import numpy as np

from modelling.layers.slicing import frame
from modelling.primitives.quadric import Quadric
from modelling.primitives.shapes import Cone, Primitive, Sphere

FLAT = 0.01  # below this ratio, one coefficient of a section counts as zero beside another

# What the sections are, and where their vertices lie (for lines: where they pierce a perpendicular plane).
CASES = (
    ("lines", "a line", "plane"),
    ("lines", "an ellipse", "elliptic cylinder"),
    ("lines", "a hyperbola", "hyperbolic cylinder"),
    ("lines", "a parabola", "parabolic cylinder"),
    ("ellipses", "crossing lines", "elliptic cone"),
    ("ellipses", "parallel lines", "elliptic cylinder"),
    ("ellipses", "an ellipse", "ellipsoid"),
    ("ellipses", "a parabola", "elliptic paraboloid"),
    ("ellipses", "one branch of a hyperbola", "hyperboloid of two sheets"),
    ("ellipses", "both branches of a hyperbola", "hyperboloid of one sheet"),
    ("parabolas", "a line, and their width changes", "elliptic cone"),
    ("parabolas", "a line, and their width stays", "parabolic cylinder"),
    ("parabolas", "a parabola that opens their way", "elliptic paraboloid"),
    ("parabolas", "a parabola that opens against them", "hyperbolic paraboloid"),
    ("parabolas", "a hyperbola that opens against them", "hyperboloid of one sheet"),
    ("parabolas", "a hyperbola that opens their way", "hyperboloid of two sheets"),
    ("hyperbolas", "crossing lines", "elliptic cone"),
    ("hyperbolas", "parallel lines", "hyperbolic cylinder"),
    ("hyperbolas", "a parabola", "hyperbolic paraboloid"),
    ("hyperbolas", "both branches of a hyperbola", "hyperboloid of two sheets"),
    ("hyperbolas", "a hyperbola", "hyperboloid of one sheet"),
    ("hyperbolas", "an ellipse", "hyperboloid of one sheet"),
)
GENERAL_NAME = {"cylinder": "elliptic cylinder", "cone": "elliptic cone", "sphere": "ellipsoid"}


def case_of(surface: Primitive, points_mm: np.ndarray, layer_normal: np.ndarray) -> int | None:
    """The number, from 1, of the case that a surface shows in the layers through its points.

    It is read from the fitted surface, because the vertex of one noisy arc is too uncertain to go by.
    """
    name = GENERAL_NAME.get(surface.kind, surface.kind)
    if name == "plane":
        return 1
    if name == "torus":
        return None
    matrix = _in_layers_frame(surface, points_mm, layer_normal)
    sections = _kind_of_sections(matrix, surface.normals(points_mm) @ frame(layer_normal)[:2].T)
    numbers = [number for number, case in enumerate(CASES, 1) if (case[0], case[2]) == (sections, name)]
    if len(numbers) == 2:
        # The vertices lie on an ellipse in the layers that cross the waist between its tangent planes.
        schur = matrix[2:, 2:] - matrix[2:, :2] @ np.linalg.solve(matrix[:2, :2], matrix[:2, 2:])
        return numbers[int(schur[0, 0] * schur[1, 1] < 0)]
    return numbers[0] if numbers else None


def _in_layers_frame(surface: Primitive, points_mm: np.ndarray, layer_normal: np.ndarray) -> np.ndarray:
    """The 4 x 4 matrix of its equation, with z along the layers' normal and the origin at the points' centroid."""
    surface_from_layers = np.eye(4)
    surface_from_layers[:3, :3] = surface.axes @ frame(layer_normal).T
    surface_from_layers[:3, 3] = surface.local(points_mm).mean(axis=1)
    return surface_from_layers.T @ _matrix(surface) @ surface_from_layers


def _kind_of_sections(matrix: np.ndarray, level_normals: np.ndarray) -> str:
    """From the matrix in the layers' frame, and the (N, 2) parts of the surface's normals within the layers."""
    squares = np.linalg.eigvalsh(matrix[:2, :2])
    small, large = squares[np.argsort(np.abs(squares))]
    if abs(small) > FLAT * abs(large) and abs(large) > FLAT**2 * np.abs(matrix[:3, :3]).max():
        return "ellipses" if small * large > 0 else "hyperbolas"
    straight = np.linalg.svd(level_normals, compute_uv=False)[1] < FLAT * np.sqrt(len(level_normals))
    return "lines" if straight else "parabolas"


def _matrix(surface: Primitive) -> np.ndarray:
    """Of its equation, in its own frame."""
    if isinstance(surface, Quadric):
        return surface.matrix
    radius = np.array([0, 0, np.tan(surface.sizes[1]) if isinstance(surface, Cone) else 0, surface.sizes[0]])
    return np.diag([1.0, 1, isinstance(surface, Sphere), 0]) - np.outer(radius, radius)
