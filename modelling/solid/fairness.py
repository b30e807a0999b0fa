"""Smoothness, as the change of mean curvature from place to place.

Bending energy would flatten whatever the camera did not see. This costs nothing on a sphere or a cylinder, so the skin
carries the curvature that it has into its gaps.
"""

import numpy as np
from scipy import sparse

from modelling.nurbs.surface import Surface
from modelling.vectors import cross, dot

MOST_CURVATURE_SQUARED = 4.0  # the |k|^2 that counts at most, times the squared radius of the body: twice a ball's
LEAST_SINE_SQUARED = 1e-3  # between the two tangents, so that a sheared metric can still be inverted
MOST_ASPECT = 50  # of a cell of the net. Those beside a pole are slivers, and would take all the weight


def curvature_changes(surface: Surface, radius_mm: float) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
    """The change of mean curvature H between neighbouring nodes of a closed bicubic skin, one to a control point.

    Also gives its derivative by the control points' outward displacements d, from dH = -(Laplacian d + |k|^2 d) / 2,
    and the weights with which the squared changes sum to the integral of |grad H|^2.

    A tight knob would even out its curvature by swelling into a bubble. With |k|^2 capped, it flattens instead.
    """
    u, v = _nodes(surface)
    points, su, sv, suu, suv, svv = surface.grid(u, v, order=2)
    e, f, g = dot(su, su), dot(su, sv), dot(sv, sv)
    area2 = np.maximum(e * g - f * f, LEAST_SINE_SQUARED * e * g) + 1e-30
    normals = cross(su, sv) / np.sqrt(area2)[..., None]
    uu, uv, vv = g / area2, -f / area2, e / area2  # the inverse of the metric
    bend = uu[..., None] * suu + 2 * uv[..., None] * suv + vv[..., None] * svv
    mean = -dot(bend, normals) / 2
    gauss = (dot(suu, normals) * dot(svv, normals) - dot(suv, normals) ** 2) / area2
    factors = {
        (2, 0): uu,
        (1, 1): 2 * uv,
        (0, 2): vv,
        (1, 0): -uu * dot(bend, su) - uv * dot(bend, sv),
        (0, 1): -uv * dot(bend, su) - vv * dot(bend, sv),
        (0, 0): np.minimum(4 * mean**2 - 2 * gauss, MOST_CURVATURE_SQUARED / radius_mm**2),
    }
    (u_at, in_u), (v_at, in_v) = surface.u.local(u, 2), surface.v.local(v, 2)
    table = np.zeros((*mean.shape, 3, 3))
    for (a, b), factor in factors.items():
        table[..., a, b] = -factor / 2
    values = in_u.mT[:, None] @ table @ in_v
    columns = u_at[:, None, :, None] * surface.v.count + v_at[None, :, None, :]
    starts = np.arange(mean.size + 1) * (columns.size // mean.size)
    jacobian = sparse.csr_array((np.ravel(values), columns.ravel(), starts), shape=(mean.size, surface.weights.size))
    jacobian.data[np.abs(jacobian.data) < 1e-12] = 0
    jacobian.eliminate_zeros()

    nodes = np.arange(mean.size).reshape(mean.shape)
    first = np.r_[nodes.ravel(), nodes[:, :-1].ravel()]
    second = np.r_[np.roll(nodes, -1, axis=0).ravel(), nodes[:, 1:].ravel()]
    around = np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=2)
    along = np.linalg.norm(np.gradient(points, axis=1), axis=2)
    aspect = np.clip(along / around, 1 / MOST_ASPECT, MOST_ASPECT)
    return (
        mean.ravel()[second] - mean.ravel()[first],
        jacobian[second] - jacobian[first],
        np.r_[aspect.ravel(), 2 / (aspect[:, :-1] + aspect[:, 1:]).ravel()],
    )


def _nodes(surface: Surface) -> tuple[np.ndarray, np.ndarray]:
    """The middle knot of each cubic function. Only three are in play there, which keeps the normal equations narrow.

    A pole has no second derivatives, so the rings beside the poles take their Greville parameters instead.
    """
    u, v = (basis.inside(basis.knots[2 : 2 + basis.count]) for basis in (surface.u, surface.v))
    return u, np.r_[surface.v.greville[1], v[2:-2], surface.v.greville[-2]]


def at_changes(of_control_points: np.ndarray) -> np.ndarray:
    """Values that belong to the control points, in the order of `curvature_changes`."""
    nodes = of_control_points[:, 1:-1]
    return np.r_[nodes.ravel(), nodes[:, :-1].ravel()]
