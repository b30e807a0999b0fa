"""The files, figures and doubts of `--method skin`."""

from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from modelling.errors import FitError
from modelling.nurbs.closest import closest
from modelling.nurbs.measure import area, quadrature, volume
from modelling.nurbs.surface import Surface
from modelling.nurbs.tessellation import tessellate
from modelling.skin.skinning import Skin
from modelling.solid.crossing import crosses_itself
from turnscan.exchange.cad import write_stages, write_surfaces
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.ply import write_ply
from turnscan.exchange.stl import write_stl
from turnscan.methods import Outcome
from turnscan.report.drawing import draw, scale_colours

FAR = 0.02  # of the object's size: a point this far from the surface is not modelled by it
_BATCH = 200_000  # points


def seen_share(surface: Surface, points_mm: np.ndarray) -> float:
    """The share of the area that has a point nearby, as the points' own spacing goes."""
    places, areas = (part[::7] for part in quadrature(surface))
    sizes, tree = np.linalg.norm(areas, axis=1), cKDTree(points_mm)
    spacing_mm = np.median(tree.query(points_mm[:500], [min(8, tree.n)])[0])
    near = tree.query(places)[0] <= max(spacing_mm, FAR * np.ptp(places, axis=0).max())
    return float(sizes[near].sum() / sizes.sum())


def _residuals(surface: Surface, points_mm: np.ndarray) -> np.ndarray:
    """Signed distances; NaN for a point beyond an edge, whose distance says nothing of the fit."""
    uv = closest(surface, points_mm)
    gaps = points_mm - surface.at(uv)
    lengths, heights = np.linalg.norm(gaps, axis=1), (gaps * surface.normals(uv)).sum(axis=1)
    at_edge = (np.isin(uv, (0, 1)) & [not surface.u.periodic, not surface.closed]).any(axis=1)
    return np.where(at_edge & (np.abs(heights) < 0.9 * lengths - 1e-6), np.nan, np.copysign(lengths, heights))


def write_skin(
    cloud: Cloud, folder: Path, skin: Skin, surface: Surface, points_mm: np.ndarray, tolerance_mm: float | None
) -> Outcome:
    if surface.closed and crosses_itself(surface):
        raise FitError("The closed skin crosses itself. Try other planes, or for a partial scan --shape open.")
    mesh, batches = tessellate(surface), len(cloud.points_mm) // _BATCH + 1
    gaps_mm = np.concatenate([_residuals(surface, batch) for batch in np.array_split(cloud.points_mm, batches)])
    if np.isnan(gaps_mm).all():
        raise FitError(f"No point of {cloud.name} lies over the skin. Are the sections in its frame, and in mm?")
    write_surfaces(folder, [surface], name=cloud.name)
    write_stages(folder, skin)
    write_stl(folder / "model.stl", mesh.vertices, mesh.faces)
    write_ply(folder / "residuals.ply", cloud.points_mm, scalars={"residual_mm": gaps_mm})

    far_mm = max(FAR * np.ptp(mesh.vertices, axis=0).max(), tolerance_mm or 0)
    over, seen = np.isfinite(gaps_mm), seen_share(surface, points_mm)
    near, far = np.abs(gaps_mm) <= far_mm, np.abs(gaps_mm) > far_mm
    kept = np.abs(gaps_mm[near if near.any() else over])
    rms_mm, kind = float(np.sqrt(np.mean(kept**2))), "closed" if surface.closed else "open"
    doubts = {
        f"{far.mean():.0%} of the points lie over {far_mm:.2g} mm from the skin, and are left out of its "
        "residuals. They are outliers, or parts that one skin cannot follow.": far.mean() > 0.03,
        f"{1 - over.mean():.0%} of the points lie beyond the skin's edges, and are left out of its residuals. "
        "More or other sections may reach them.": over.mean() < 0.9,
        f"{1 - seen:.0%} of the skin has no point near it, and is filled in.": seen < 0.95,
        "The volume rests on what was filled in, and may be far off.": surface.closed and seen < 0.75,
        f"The mean residual, {kept.mean():.2g} mm, misses the tolerance.": kept.mean() > (tolerance_mm or np.inf),
    }
    sizes = {"area_mm2": area(surface)} | ({"volume_mm3": volume(surface)} if surface.closed else {})
    net = {"degrees": [surface.u.degree, surface.v.degree], "control_points": list(surface.weights.shape)}
    enclosed = f" It encloses {sizes['volume_mm3']:,.0f} mm³." if surface.closed else ""
    colours = scale_colours(np.where(near, gaps_mm, np.nan)[::batches], -3 * rms_mm, 3 * rms_mm)
    shown = cloud.points_mm[::batches]
    curves = np.concatenate([section.at(np.linspace(0, 1, 600)) for section in skin.sections])
    return Outcome(
        summary=f"The skin is {kind}, with {surface.u.count} x {surface.v.count} control points from "
        f"{len(skin.sections)} sections, and leaves {rms_mm:.2g} mm RMS.{enclosed}",
        surfaces=[{"type": "nurbs", "points": int(near.sum()), "rms_mm": rms_mm, "closed": surface.closed, **net}],
        fields={"model": "nurbs", **sizes, "seen_share": seen, "sections": len(skin.sections)},
        warnings=[doubt for doubt, holds in doubts.items() if holds],
        pictures={
            "The skin": draw(mesh.vertices, faces=mesh.faces),
            "Its sections": draw(curves),
            f"Residuals, from {-3 * rms_mm:.2g} mm (blue) to {3 * rms_mm:.2g} mm (red)": draw(shown, colours),
        },
    )
