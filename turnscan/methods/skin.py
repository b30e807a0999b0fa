"""`--method skin`: a NURBS surface through fitted sections (Dimas et al., section 3)."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from acquisition.errors import InputError
from modelling.errors import FitError
from modelling.nurbs.closest import distances
from modelling.nurbs.measure import area, quadrature, volume
from modelling.nurbs.surface import Surface
from modelling.nurbs.tessellation import tessellate
from modelling.robust import robust_scale
from modelling.skin.chosen import Choices, skin_curves, skin_planes, skin_rows
from modelling.skin.closed import closed_skin, dense_points
from modelling.skin.skinning import Skin
from modelling.solid.crossing import crosses_itself
from modelling.solid.evidence import Evidence
from modelling.solid.refinement import refine
from turnscan.exchange.cad import write_stages, write_surfaces
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.geomdl_json import read_curve_json
from turnscan.exchange.ply import write_ply
from turnscan.exchange.stl import write_stl
from turnscan.methods import Outcome
from turnscan.methods.skin_options import read_choices, read_direction, read_heights, read_rows
from turnscan.report.drawing import draw, scale_colours

SAMPLES = 60_000  # points that stand for a larger cloud, or for a mesh
LEAST_SEEN = 0.6  # a cloud that covers less of a closed skin is a partial scan
FAR = 0.02  # of the object's size: a point this far from the surface is not modelled by it


def fit(
    cloud: Cloud,
    folder: Path,
    *,
    tolerance_mm: float | None = None,
    shape: str | None = None,
    direction: str | None = None,
    planes: str | None = None,
    slab_mm: float | None = None,
    sections: Path | None = None,
    section_degree: str | None = None,
    section_points: str | None = None,
    parameters: str | None = None,
    knots: str | None = None,
    degree_along: int | None = None,
    points_along: int | None = None,
    parameters_along: str | None = None,
) -> Outcome:
    """With no choice made, a whole body gets a skin that is refined against all its points. Otherwise the paper's."""
    stated = (section_degree, section_points, parameters, knots, degree_along, points_along, parameters_along)
    choices, sliced = read_choices(shape, *stated), any(flag is not None for flag in (direction, planes, slab_mm))
    if sections and sliced:
        raise InputError("--sections gives the sections, so --direction, --planes and --slab-mm do not apply.")
    points_mm = _surface_points(cloud)
    if sections:
        skin = _given(sections, points_mm, choices, shape)
        return _write(cloud, folder, skin, skin.surface, points_mm, tolerance_mm)

    whole = _whole_body(points_mm) if shape is None else closed_skin(points_mm) if shape == "closed" else None
    choices = replace(choices, shape=shape or ("closed" if whole else "open"))
    if whole and not sliced and all(flag is None for flag in stated):
        return _write(cloud, folder, whole, _refined(whole.surface, points_mm, tolerance_mm), points_mm, tolerance_mm)

    dense = dense_points(points_mm[:5000])[0]
    normal = read_direction(direction) if direction is not None else _natural_direction(dense, whole)
    heights_mm = read_heights(planes, dense @ normal)
    skin = skin_planes(points_mm, normal, heights_mm, choices, slab_mm=slab_mm)
    outcome = _write(cloud, folder, skin, skin.surface, points_mm, tolerance_mm)
    empty = len(heights_mm) - len(skin.sections)
    lost = [f"{empty} of the {len(heights_mm)} planes hold no usable section, and are left out."] * (empty > 0)
    return replace(outcome, warnings=outcome.warnings + lost)


def _surface_points(cloud: Cloud) -> np.ndarray:
    """The points in a random order; for a mesh, points spread evenly over its faces."""
    random = np.random.default_rng(0)
    if cloud.faces is None:
        return random.permutation(cloud.points_mm)[:SAMPLES]
    corners = cloud.points_mm[cloud.faces]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) + 1e-300
    picked = corners[random.choice(len(areas), SAMPLES, p=areas / areas.sum())]
    return np.einsum("ni,nij->nj", random.dirichlet(np.ones(3), SAMPLES), picked)


def _whole_body(points_mm: np.ndarray) -> Skin | None:
    """The closed skin, unless the points are a partial scan."""
    try:
        skin = closed_skin(points_mm)
    except FitError:
        return None
    return skin if _seen_share(skin.surface, points_mm) >= LEAST_SEEN else None


def _given(path: Path, points_mm: np.ndarray, choices: Choices, shape: str | None) -> Skin:
    """Without a stated shape, given sections make a tube if they all close, and otherwise an open surface."""
    if path.suffix.lower() != ".json":
        rows, closed = read_rows(path)
        return skin_rows(rows, points_mm, replace(choices, shape=shape or ("tube" if closed else "open")))
    curves = read_curve_json(path)
    if len(curves) < 2:
        raise InputError(f"{path} holds one curve, and a skin needs at least two.")
    if shape in ("closed", "tube") and not all(curve.basis.periodic for curve in curves):
        raise InputError(f"--shape {shape} needs closed sections, and {path} holds an open one.")
    return skin_curves(curves, points_mm, replace(choices, shape=shape or "open"))


def _natural_direction(points_mm: np.ndarray, whole: Skin | None) -> np.ndarray:
    """From pole to pole of a whole body; otherwise along the points' greatest extent."""
    if whole is None:
        return np.linalg.eigh(np.cov(points_mm.T))[1][:, 2]
    axis = whole.surface.points[0, -1] - whole.surface.points[0, 0]
    return axis / np.linalg.norm(axis)


def _refined(surface: Surface, points_mm: np.ndarray, tolerance_mm: float | None) -> Surface:
    sigma_mm = robust_scale(distances(surface, points_mm[:2000])) / 2
    evidence = Evidence.of_points(points_mm, sigma_mm, spacing_mm=np.sqrt(area(surface) / 30_000))
    return refine(surface, evidence, tolerance_mm=tolerance_mm).surface


def _seen_share(surface: Surface, points_mm: np.ndarray) -> float:
    """The share of the area that has a point nearby, as the points' own spacing goes."""
    places, areas = (part[::7] for part in quadrature(surface))
    sizes, tree = np.linalg.norm(areas, axis=1), cKDTree(points_mm)
    spacing_mm = np.median(tree.query(points_mm[:500], [min(8, tree.n)])[0])
    near = tree.query(places)[0] <= max(spacing_mm, FAR * np.ptp(places, axis=0).max())
    return float(sizes[near].sum() / sizes.sum())


def _write(
    cloud: Cloud, folder: Path, skin: Skin, surface: Surface, points_mm: np.ndarray, tolerance_mm: float | None
) -> Outcome:
    if surface.closed and crosses_itself(surface):
        raise FitError("The skin through these sections crosses itself. Try other planes, or leave the choices out.")
    mesh, gaps_mm = tessellate(surface), distances(surface, cloud.points_mm)
    write_surfaces(folder, [surface], name=cloud.name)
    write_stages(folder, skin)
    write_stl(folder / "model.stl", mesh.vertices, mesh.faces)
    write_ply(folder / "residuals.ply", cloud.points_mm, scalars={"residual_mm": gaps_mm})

    far_mm = max(FAR * np.ptp(mesh.vertices, axis=0).max(), tolerance_mm or 0)
    near, seen = np.abs(gaps_mm) <= far_mm, _seen_share(surface, points_mm)
    kept = np.abs(gaps_mm[near] if near.any() else gaps_mm)
    rms_mm, kind = float(np.sqrt(np.mean(kept**2))), "closed" if surface.closed else "open"
    doubts = {
        f"{1 - near.mean():.0%} of the points lie over {far_mm:.2g} mm from the skin, and are left out of its "
        "residuals. They are outliers, or parts that one skin cannot follow.": near.mean() < 0.97,
        f"{1 - seen:.0%} of the skin has no point near it, and is filled in.": seen < 0.95,
        f"The mean residual, {kept.mean():.2g} mm, misses the tolerance.": kept.mean() > (tolerance_mm or np.inf),
    }
    sizes = {"area_mm2": area(surface)} | ({"volume_mm3": volume(surface)} if surface.closed else {})
    net = {"degrees": [surface.u.degree, surface.v.degree], "control_points": list(surface.weights.shape)}
    enclosed = f" It encloses {sizes['volume_mm3']:,.0f} mm³." if surface.closed else ""
    colours = scale_colours(np.where(near, gaps_mm, np.nan), -3 * rms_mm, 3 * rms_mm)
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
            f"Residuals, from {-3 * rms_mm:.2g} mm (blue) to {3 * rms_mm:.2g} mm (red)": draw(cloud.points_mm, colours),
        },
    )
