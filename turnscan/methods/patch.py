"""`--method patch`: the dominant surface of a region, as one rational Bézier patch."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from acquisition.errors import InputError
from modelling.nurbs.tessellation import tessellate
from modelling.ranges.grid import spacing
from modelling.ranges.least_median import depth_noise
from modelling.ranges.patch import Patch, extract_patch
from turnscan.exchange.cad import write_surfaces
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.stl import write_stl
from turnscan.methods import Outcome
from turnscan.methods.one_view import MarkedRange, rms, select, write_png, write_residuals

HIGHEST_DEGREE = 4
LEAST_SHARE = 0.45  # of the region. A least-median fit is sure only of a surface that has about half
MISFIT_SIGMAS, MISFIT_SPACINGS = 3, 0.01  # the RMS residual of one simple surface is within the sum of these
SEEN_SPACINGS, SEEN_SIGMAS = 2, 3  # model.stl keeps the triangles within the sum of these of an inlier
INLIER_COLOUR, OUTLIER_COLOUR = (90, 200, 110), (235, 120, 100)


def fit(cloud: Cloud, folder: Path, *, region: str | None = None, degree: int = 2) -> Outcome:
    if not 1 <= degree <= HIGHEST_DEGREE:
        raise InputError(
            f"--degree of a patch is 1 to {HIGHEST_DEGREE}, not {degree}: a higher one would follow the background too."
        )
    view = select(cloud, region)
    patch = extract_patch(view.points_mm, degree=degree)
    inliers, rms_mm = view.points_mm[patch.inliers], rms(patch.distances_mm[patch.inliers])
    spacing_mm, noise_mm, share = spacing(inliers), depth_noise(inliers), patch.inliers.mean()
    surface = {
        "type": "bezier",
        "points": len(inliers),
        "rms_mm": rms_mm,
        "degree": degree,
        "polynomial_rms_mm": patch.polynomial_rms_mm,
        "weights": patch.surface.weights,
    }
    return Outcome(
        summary=f"A rational patch of degree {degree} x {degree} fits {share:.0%} of {len(view.points_mm):,} points "
        f"to {rms_mm:.3g} mm (rms).",
        surfaces=[surface],
        fields={"rms_mm": rms_mm, "noise_mm": noise_mm, "inlier_share": share},
        warnings=view.warnings,
        pictures=_write_files(folder, view, patch, seen_mm=SEEN_SPACINGS * spacing_mm + SEEN_SIGMAS * rms_mm),
        doubts=view.doubts or _first_doubt(share=share, rms_mm=rms_mm, noise_mm=noise_mm, spacing_mm=spacing_mm),
    )


def _first_doubt(*, share: float, rms_mm: float, noise_mm: float, spacing_mm: float) -> list[str]:
    if share < LEAST_SHARE:
        return [
            f"The patch holds only {share:.0%} of the region, so it may not be the surface you mean. "
            "Mark that surface with --region."
        ]
    if rms_mm > MISFIT_SIGMAS * noise_mm + MISFIT_SPACINGS * spacing_mm:
        return [
            f"The patch misses its points by {rms_mm:.2g} mm, and their noise is {noise_mm:.2g} mm: they are not one "
            "simple surface. Use --method grid."
        ]
    return []


def _write_files(folder: Path, view: MarkedRange, patch: Patch, *, seen_mm: float) -> dict[str, np.ndarray]:
    """Gives the page's pictures, by caption. The mesh is trimmed to within `seen_mm` of the inliers."""
    write_surfaces(folder, [patch.surface])
    mesh = tessellate(patch.surface)
    seen = np.isfinite(KDTree(view.points_mm[patch.inliers]).query(mesh.vertices_mm, distance_upper_bound=seen_mm)[0])
    write_stl(folder / "model.stl", mesh.vertices_mm, mesh.faces[seen[mesh.faces].any(axis=1)])
    write_png(folder / "mask.png", view.image(255 * patch.inliers.astype(np.uint8), 0))
    picture = view.picture(np.where(patch.inliers[:, None], INLIER_COLOUR, OUTLIER_COLOUR))
    write_png(folder / "picture.png", picture)
    return {
        "The patch's points (green) and the rest of the region (red)": picture,
        **write_residuals(folder, view, patch.distances_mm, patch.inliers - 1),
    }
