"""The files and figures of `--method skin`."""

from pathlib import Path

import numpy as np

from modelling.errors import FitError
from modelling.mesh import Mesh
from modelling.nurbs.closest import closest
from modelling.nurbs.measure import area, volume
from modelling.nurbs.surface import Surface
from modelling.nurbs.tessellation import tessellate
from modelling.skin.skinning import Skin
from modelling.solid.crossing import crosses_itself
from modelling.support import in_patches
from turnscan.exchange.cad import write_stages, write_surfaces
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.ply import write_ply
from turnscan.exchange.stl import write_stl
from turnscan.methods import Outcome
from turnscan.methods.faults import fault_pictures
from turnscan.methods.skin_doubts import FAR, MOST_FAR, MOST_UNSEEN, coverage, first_doubt, unseen
from turnscan.report.drawing import draw, scale_colours

BATCH = 200_000  # points that are projected at once, and at most drawn
OVER_COSINE = 0.9  # a point whose offset from an edge is further from the normal than this lies beyond the edge
BIAS_POINTS = 5000  # evenly spread, that the mean residual is measured on
COLOUR_SIGMAS = 3  # the ends of the residuals' colour scale
SURFACE_DOTS, SECTION_DOTS = 300, 600  # that are drawn each way on the skin, and along a section


def write_skin(
    cloud: Cloud, folder: Path, skin: Skin, surface: Surface, points_mm: np.ndarray, tolerance_mm: float | None
) -> Outcome:
    """`surface` is the skin's own, or a refinement of it. `points_mm` are spread evenly over the cloud or mesh."""
    if surface.closed and crosses_itself(surface):
        raise FitError("The closed skin crosses itself. Try other planes, or for a partial scan --shape open.")
    mesh, batches = tessellate(surface), len(cloud.points_mm) // BATCH + 1
    residuals_mm = np.concatenate([_residuals(surface, batch) for batch in np.array_split(cloud.points_mm, batches)])
    if np.isnan(residuals_mm).all():
        raise FitError(f"No point of {cloud.name} lies over the skin. Are the sections in its frame and unit?")
    write_surfaces(folder, [surface], name=cloud.name)
    write_stages(folder, skin)
    write_stl(folder / "model.stl", mesh.vertices_mm, mesh.faces)
    write_ply(folder / "residuals.ply", cloud.points_mm, scalars={"residual_mm": residuals_mm})

    far_mm = max(FAR * np.ptp(mesh.vertices_mm, axis=0).max(), tolerance_mm or 0)
    over, near, far = np.isfinite(residuals_mm), np.abs(residuals_mm) <= far_mm, np.abs(residuals_mm) > far_mm
    distances_mm = np.abs(residuals_mm[near if near.any() else over])
    rms_mm = float(np.sqrt(np.mean(distances_mm**2)))
    sizes = {"area_mm2": area(surface)} | ({"volume_mm3": volume(surface)} if surface.closed else {})

    seen, underside = coverage(surface, points_mm)
    missed = in_patches(cloud.points_mm, far)
    bias = _mean_residual_mm(surface, points_mm, far_mm) * sizes["area_mm2"] / sizes.get("volume_mm3", np.inf)
    doubts = first_doubt(missed=missed.mean(), beyond=1 - over.mean(), seen=seen, underside=underside, bias=bias)
    warnings = [] if doubts else _warnings(far.mean(), far_mm, seen, distances_mm.mean(), tolerance_mm)

    faults = _faults(surface, points_mm, cloud.points_mm[missed]) if doubts or warnings else {}
    shown_mm = np.where(near, residuals_mm, np.nan)[::batches]
    net = {"degrees": [surface.u.degree, surface.v.degree], "control_points": list(surface.weights.shape)}
    return Outcome(
        summary=_summary(surface, len(skin.sections), rms_mm, sizes),
        surfaces=[{"type": "nurbs", "points": int(near.sum()), "rms_mm": rms_mm, "closed": surface.closed, **net}],
        fields={"model": "nurbs", **sizes, "seen_share": seen, "sections": len(skin.sections)},
        doubts=doubts,
        warnings=warnings,
        pictures=faults | _pictures(mesh, skin, cloud.points_mm[::batches], shown_mm, COLOUR_SIGMAS * rms_mm),
    )


def _summary(surface: Surface, sections: int, rms_mm: float, sizes: dict[str, float]) -> str:
    enclosed = f" It encloses {sizes['volume_mm3']:,.0f} mm³." if surface.closed else ""
    return (
        f"The skin is {'closed' if surface.closed else 'open'}, with {surface.u.count} x {surface.v.count} control "
        f"points from {sections} sections, and leaves {rms_mm:.2g} mm RMS.{enclosed}"
    )


def _warnings(far: float, far_mm: float, seen: float, mean_mm: float, tolerance_mm: float | None) -> list[str]:
    """`far` is a share of the points, and `seen` one of the area."""
    warnings = []
    if far > MOST_FAR:
        warnings.append(
            f"{far:.0%} of the points lie over {far_mm:.2g} mm from the skin, and are left out as outliers."
        )
    if 1 - seen > MOST_UNSEEN / 2:
        warnings.append(f"{1 - seen:.0%} of the skin has no point near it, and is filled in.")
    if tolerance_mm and mean_mm > tolerance_mm:
        warnings.append(f"The mean residual, {mean_mm:.2g} mm, misses the tolerance.")
    return warnings


def _pictures(
    mesh: Mesh, skin: Skin, points_mm: np.ndarray, residuals_mm: np.ndarray, limit_mm: float
) -> dict[str, np.ndarray]:
    sections_mm = np.concatenate([section.at(np.linspace(0, 1, SECTION_DOTS)) for section in skin.sections])
    colours = scale_colours(residuals_mm, -limit_mm, limit_mm)
    return {
        "The skin": draw(mesh.vertices_mm, faces=mesh.faces),
        "Its sections": draw(sections_mm),
        f"Residuals, from {-limit_mm:.2g} mm (blue) to {limit_mm:.2g} mm (red)": draw(points_mm, colours),
    }


def _mean_residual_mm(surface: Surface, points_mm: np.ndarray, far_mm: float) -> float:
    """Signed. An outlier, or a point beyond an edge, counts as zero."""
    residuals_mm = np.nan_to_num(_residuals(surface, points_mm[:BIAS_POINTS]))
    return float(np.mean(residuals_mm * (np.abs(residuals_mm) <= far_mm)))


def _residuals(surface: Surface, points_mm: np.ndarray) -> np.ndarray:
    """Signed distances; NaN for a point beyond an edge, whose distance says nothing of the fit."""
    uv = closest(surface, points_mm)
    offsets = points_mm - surface.at(uv)
    lengths, heights = np.linalg.norm(offsets, axis=1), (offsets * surface.normals(uv)).sum(axis=1)
    at_edge = (np.isin(uv, (0, 1)) & [not surface.u.periodic, not surface.closed]).any(axis=1)
    return np.where(at_edge & (np.abs(heights) < OVER_COSINE * lengths - 1e-6), np.nan, np.copysign(lengths, heights))


def _faults(surface: Surface, points_mm: np.ndarray, missed_mm: np.ndarray) -> dict[str, np.ndarray]:
    steps = np.linspace(0, 1, SURFACE_DOTS)
    places = surface.grid(steps, steps)[0].reshape(-1, 3)
    return fault_pictures(places, unseen(places, points_mm), missed_mm)
