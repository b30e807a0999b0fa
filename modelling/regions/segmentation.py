"""Split a mesh into regions of primitives (Sacchi, figure 4.2.1), with tolerances from its own noise."""

from dataclasses import dataclass, replace

import numpy as np

from modelling.layers.slicing import frame
from modelling.primitives.shapes import Primitive
from modelling.regions.curvature import estimate_curvature
from modelling.regions.growing import Grower, Region, sample_vertices
from modelling.regions.mesh import SHARP_RAD, LinkedMesh, flood
from modelling.regions.refinement import refine_regions, tiled_share, without_slivers
from modelling.regions.seeding import extract_regions

BAND_SIGMAS = 4.0  # the noise band: wide, since all three corners of a face must lie within it
EXACT, LOOSE = 1e-5, 1e-3  # of the size: the tolerance on an exact mesh, and for faces that are nearly primitives
LEAST_LOOSE_BANDS = 3  # the loose tolerance is used only if it is so many noise bands wide
UNEVEN_BANDS = 2  # the tolerance for a scan that is noisier on some faces than on others
ROUNDED_BANDS = 3  # how far from the faces such a scan rounds its edges off
SOME_AREA = 0.15  # of the area: more than the triangles that cut edges
LEAST_LEFT = SOME_AREA / 10  # of the area of a mesh that cuts its edges. Less is not worth a wider tolerance
MOST_CUTTING = 0.005  # of the triangles fit nothing though their corners all do, in a mesh that has true edges
COARSE_ON_EDGE = 1 / 3  # of the vertices. A mesh with more on sharp edges has true edges in any case
JITTER_SIGMAS = 6  # over a triangle's size: the bend in radians that noise may give a smooth edge

# The noise is measured about polynomial heights on small patches.
NOISE_PATCHES, NOISE_PATCH_FACES = 60, 60
NOISE_ORDER = 4
FEWEST_NOISE_VERTICES = 30  # twice the polynomial's terms


@dataclass(frozen=True, eq=False)
class Segmentation:
    surfaces: list[Primitive]  # largest first
    labels: np.ndarray  # (F,) into `surfaces`; -1 is free-form
    noise_mm: float
    tolerance_mm: float  # the widest that was used
    tiled_share: float  # of the area: in regions that only approximate a smooth shape


def segment(mesh: LinkedMesh, *, tolerance_mm: float | None = None, true_edges: bool = True) -> Segmentation:
    """Find the faces that are exact, then those within the noise, then those that are nearly primitives.

    A `tolerance_mm` takes the place of the last two. A mesh made from a cloud has no `true_edges`: it cuts corners.
    So does one from marching cubes. A scan is worse on some faces than on others, which get twice the tolerance.
    """
    size_mm = float(np.linalg.norm(np.ptp(mesh.vertices_mm, axis=0)))
    curvature, free = estimate_curvature(mesh), np.ones(len(mesh.faces), bool)

    exact_mm = min(EXACT * size_mm, tolerance_mm or np.inf)
    exact = extract_regions(Grower(mesh, _links(mesh, 0), free, exact_mm), curvature, strips=True) if true_edges else []

    noise_mm = _noise_mm(mesh, free) if mesh.areas[free].sum() > mesh.areas.sum() / 2 else 0.0
    band_mm = max(BAND_SIGMAS * noise_mm, exact_mm)
    regions, grower = list(exact), Grower(mesh, _links(mesh, noise_mm), free, tolerance_mm or band_mm)
    if tolerance_mm or noise_mm:
        regions += extract_regions(grower, curvature, strips=true_edges)

    cutting = free & np.isin(mesh.faces, mesh.faces[~free]).all(axis=1)
    true_edges &= bool(cutting.mean() < MOST_CUTTING or mesh.on_edge.mean() > COARSE_ON_EDGE)
    share_left = mesh.areas[free & ~cutting].sum() / mesh.areas.sum()
    if not tolerance_mm and (wider_mm := _wider_tolerance_mm(size_mm, band_mm, share_left, true_edges=true_edges)):
        grower = replace(grower, tolerance_mm=wider_mm)
        regions += extract_regions(grower, curvature, strips=true_edges)

    trusted = _enclosed(grower, regions) + (exact if noise_mm < exact_mm else []) if true_edges else []
    reach_mm = ROUNDED_BANDS * band_mm if grower.tolerance_mm == UNEVEN_BANDS * band_mm else grower.tolerance_mm
    surfaces, labels = refine_regions(grower, without_slivers(grower, regions, reach_mm, trusted=trusted), band_mm)
    return Segmentation(surfaces, labels, noise_mm, grower.tolerance_mm, tiled_share(grower, surfaces, labels, band_mm))


def _wider_tolerance_mm(size_mm: float, band_mm: float, share_left: float, *, true_edges: bool) -> float | None:
    """For the area that is still free, or None if another pass is not worth making."""
    if not (true_edges or share_left > LEAST_LEFT):
        return None
    if LEAST_LOOSE_BANDS * band_mm < LOOSE * size_mm:
        return LOOSE * size_mm
    return UNEVEN_BANDS * band_mm if SOME_AREA < share_left < 1 - SOME_AREA else None


def _enclosed(grower: Grower, regions: list[Region]) -> list[Region]:
    """The regions of more than two triangles that sharp edges bound all round."""
    return [region for region in regions if len(region.faces) > 2 and grower.is_enclosed(region.faces)]


def _noise_mm(mesh: LinkedMesh, among: np.ndarray) -> float:
    """The standard deviation about small patches, or zero for a mesh too coarse to show it.

    Section 5.2.1 takes it from one small plane. Not every part has a plane, so we fit quartic heights to many patches.
    """
    links, scatters_mm = _links(mesh, 0), []
    for seed in np.random.default_rng(0).permutation(np.flatnonzero(among))[:NOISE_PATCHES]:
        points, normals = sample_vertices(mesh, flood(links, among, np.array([seed]), NOISE_PATCH_FACES))
        if len(points) >= FEWEST_NOISE_VERTICES:
            x, y, z = frame(normals.sum(axis=0) + 1e-9) @ (points - points.mean(axis=0)).T
            terms = np.column_stack([x**i * y**j for i in range(NOISE_ORDER + 1) for j in range(NOISE_ORDER + 1 - i)])
            terms /= np.abs(terms).max(axis=0) + 1e-300
            residuals = z - terms @ np.linalg.lstsq(terms, z)[0]
            scatters_mm.append(np.sqrt(residuals @ residuals / (len(z) - terms.shape[1])))
    return float(np.median(scatters_mm)) if scatters_mm else 0.0


def _links(mesh: LinkedMesh, noise_mm: float) -> np.ndarray:
    """(F, 3): the neighbour beyond each edge that is not sharp, or -1."""
    jitter = JITTER_SIGMAS * noise_mm / np.sqrt(np.median(mesh.areas) + 1e-300)
    return np.where(mesh.bends <= min(np.hypot(SHARP_RAD, jitter), 2 * SHARP_RAD), mesh.neighbours, -1)
