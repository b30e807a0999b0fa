"""One parametrisation for all fruit, so that a node of one is the same place on another.

A fruit is straightened and scaled into a ball about its stem axis, and its nodes are where fixed rays from the ball's
centre meet the skin. They are held as (AROUND, RINGS, 3) `nodes`: from the calyx's pole to the stem's, each in the
radial, tangential and axial direction of its own meridian. A turn about the axis is then a shift along the first index.
"""

import numpy as np
from scipy import fft
from scipy.spatial import cKDTree

from modelling.nurbs.basis import Basis
from modelling.nurbs.surface import Surface
from modelling.skin.fitting import fit_curve
from modelling.skin.skinning import skin_sections
from turnscan.reconstruction.body import Body, frame_about

AROUND, RINGS = 96, 49  # nodes, which are then 3.75 degrees apart both ways
CONTROL_AROUND = 64  # control points of the skin through them
TRIAL_TURNS = 1440  # about the axis, in aligning two fruit: a quarter of a degree apart
BEND_DEGREE = 4  # of the polynomial that straightens a fruit
# Length over width. A round fruit is not straightened, which keeps its poles on its axis, and a slender one fully.
ROUND_RATIO, SLENDER_RATIO = 1.3, 2.0
MAX_SLOPE = 3.0  # the most that the skin is taken to slope against a ray, between a vertex and the node beside it

AZIMUTHS = np.arange(AROUND)[:, None] * 2 * np.pi / AROUND
_POLAR = np.linspace(0, np.pi, RINGS)
WEIGHTS = (np.sin(_POLAR) / np.sin(_POLAR).sum() / AROUND).astype(np.float32)  # of each ring's nodes; all sum to 1
_RAYS = np.dstack(
    np.broadcast_arrays(np.sin(_POLAR) * np.cos(AZIMUTHS), np.sin(_POLAR) * np.sin(AZIMUTHS), -np.cos(_POLAR))
).reshape(-1, 3)


def nodes_of(body: Body, axis: np.ndarray) -> np.ndarray:
    """A fruit's nodes about its centroid, with z along `axis`. Their turn about that axis is arbitrary."""
    frame = frame_about(axis)
    volume_mm3, _, centroid_mm, second_moments = body.moments
    points = (body.vertices_mm - centroid_mm) @ frame.T
    covariance = frame @ second_moments @ frame.T / volume_mm3
    spread_mm = np.sqrt(covariance[2, 2])
    powers = np.vander(points[:, 2] / spread_mm, BEND_DEGREE + 1)
    bend, across = _fit_bend(points, body.normals @ frame.T * body.vertex_areas[:, None], powers, covariance)
    values, vectors = np.linalg.eigh(across)
    widths = vectors * np.sqrt(values) @ vectors.T  # the matrix square root, which whitens the cross-sections
    ball = np.c_[(points[:, :2] - powers @ bend) @ np.linalg.inv(widths), points[:, 2] / spread_mm]
    hits = _RAYS * _radii(Body(ball, body.faces, body.seen, body.sigma_mm))[:, None]
    xy = (hits[:, :2] @ widths + np.vander(hits[:, 2], BEND_DEGREE + 1) @ bend) @ [1, 1j]
    meridional = xy.reshape(AROUND, RINGS) * np.exp(-1j * AZIMUTHS)
    return np.dstack([meridional.real, meridional.imag, spread_mm * hits[:, 2].reshape(AROUND, RINGS)]).astype(
        np.float32
    )


def _fit_bend(
    points: np.ndarray, areas: np.ndarray, powers: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The polynomials in z that fit x and y over the volume, and the covariance of x and y about them."""
    flux = points[:, :2] * areas[:, :2]  # by the divergence theorem, each column integrates a function of z
    products = powers.T * flux.mean(axis=1) @ powers / flux[:, 0].sum()
    bend = np.linalg.solve(products, powers.T @ (flux * points[:, :2] / 2) / flux[:, 0].sum())
    explained = bend.T @ products @ bend
    length_over_width = np.sqrt(2 * covariance[2, 2] / np.trace(covariance[:2, :2] - explained))
    share = np.interp(length_over_width, [ROUND_RATIO, SLENDER_RATIO], [0, 1])
    return share * bend, covariance[:2, :2] - share * (2 - share) * explained


def _radii(ball: Body) -> np.ndarray:
    """Where each ray meets the tangent plane of the vertex that lies most nearly on it."""
    radii = np.linalg.norm(ball.vertices_mm, axis=1)
    directions = ball.vertices_mm / radii[:, None]
    apart, nearest = cKDTree(directions, balanced_tree=False, compact_nodes=False).query(_RAYS)
    normals = ball.normals[nearest]
    rise = np.sum((directions[nearest] - _RAYS) * normals, axis=1) / np.maximum(np.sum(_RAYS * normals, axis=1), 1e-3)
    return radii[nearest] * (1 + np.clip(rise, -MAX_SLOPE * apart, MAX_SLOPE * apart))


def points_of(nodes: np.ndarray) -> np.ndarray:
    """The nodes as x, y and z."""
    xy = (nodes[..., 0] + 1j * nodes[..., 1]) * np.exp(1j * AZIMUTHS)
    return np.dstack([xy.real, xy.imag, nodes[..., 2]])


def surface_of(nodes: np.ndarray) -> Surface:
    """The closed skin through the nodes."""
    rings, basis = points_of(nodes).swapaxes(0, 1), Basis.uniform(CONTROL_AROUND, periodic=True)
    sections = [fit_curve(ring, np.arange(AROUND) / AROUND, basis, weight_ratio=1) for ring in rings[1:-1]]
    return skin_sections(sections, poles=rings[[0, -1]].mean(axis=1))[0]


def volume_of(nodes: np.ndarray) -> float:
    """Of the polyhedron on the nodes, which is a few thousandths less than the skin's."""
    points = points_of(nodes)
    beside = np.roll(points, -1, axis=0)
    areas = np.cross(beside[:, 1:] - points[:, :-1], points[:, 1:] - beside[:, :-1]) / 2
    return float(np.sum(areas * (points[:, 1:] + points[:, :-1] + beside[:, 1:] + beside[:, :-1])) / 12)


def rms(nodes: np.ndarray) -> float:
    """The root mean square length of nodes, or of their differences."""
    return float(np.sqrt(np.sum(nodes**2 * WEIGHTS[:, None])))


def upside_down(nodes: np.ndarray) -> np.ndarray:
    """After half a turn about x."""
    return nodes[-np.arange(AROUND), ::-1] * np.array([1, -1, -1], np.float32)


def turned(nodes: np.ndarray, angle: float) -> np.ndarray:
    """With the meridian at this azimuth brought to x."""
    phases = np.exp(1j * angle * np.arange(AROUND // 2 + 1)).astype(np.complex64)
    return fft.irfft(fft.rfft(nodes, axis=0) * phases[:, None, None], AROUND, axis=0)


def aligned(nodes: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, bool]:
    """The nodes turned, and perhaps inverted, to fit the reference best by cross-correlation; and whether inverted."""
    ends, target = np.array([nodes, upside_down(nodes)]), fft.rfft(reference * WEIGHTS[:, None], axis=0).conj()
    spectra = np.sum(fft.rfft(ends, axis=1) * target, axis=(2, 3), dtype=complex)
    end, turn = divmod(int(fft.irfft(spectra, TRIAL_TURNS).argmax()), TRIAL_TURNS)
    return turned(ends[end], 2 * np.pi * turn / TRIAL_TURNS), bool(end)
