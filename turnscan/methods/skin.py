"""`--method skin`: a NURBS surface through fitted sections (Dimas et al., section 3)."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from modelling.errors import FitError
from modelling.nurbs.closest import distances
from modelling.nurbs.measure import area
from modelling.nurbs.surface import Surface
from modelling.robust import robust_scale
from modelling.skin.chosen import Choices, skin_curves, skin_planes, skin_rows
from modelling.skin.closed import closed_skin, dense_points
from modelling.skin.skinning import Skin
from modelling.solid.evidence import Evidence
from modelling.solid.refinement import refine
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.geomdl_json import read_curve_json
from turnscan.exchange.results import PathLike
from turnscan.methods import Outcome
from turnscan.methods.skin_doubts import coverage
from turnscan.methods.skin_options import read_choices, read_direction, read_heights, read_rows
from turnscan.methods.skin_result import write_skin

SAMPLES = 60_000  # points that stand for a larger cloud, or for a mesh
LEAST_SEEN = 0.6  # a cloud that covers less of a closed skin is a partial scan
EXTENT_POINTS, NOISE_POINTS = 5000, 2000  # of those, that the planes are placed by, and that the noise is measured on
NOISE_SHARE = 0.5  # of the residuals about the first skin is taken for noise, and the rest for its form error
EVIDENCE_CELLS = 30_000  # about so many over the skin, in which the points are averaged for refinement


def fit(
    cloud: Cloud,
    folder: Path,
    *,
    tolerance_mm: float | None = None,
    shape: str | None = None,
    direction: str | None = None,
    planes: str | None = None,
    slab_mm: float | None = None,
    sections: PathLike | None = None,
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
        skin = _given(Path(sections), points_mm, choices, shape)
        return write_skin(cloud, folder, skin, skin.surface, points_mm, tolerance_mm)

    whole = _whole_body(points_mm, shape)
    choices = replace(choices, shape=shape or ("closed" if whole else "open"))
    if whole and not sliced and all(flag is None for flag in stated):
        surface = _refined(whole.surface, points_mm, tolerance_mm)
        return write_skin(cloud, folder, whole, surface, points_mm, tolerance_mm)

    dense = dense_points(points_mm[:EXTENT_POINTS])[0]
    normal = read_direction(direction) if direction is not None else _natural_direction(dense, whole)
    heights_mm = read_heights(planes, dense @ normal)
    skin = skin_planes(points_mm, normal, heights_mm, choices, slab_mm=slab_mm)
    outcome = write_skin(cloud, folder, skin, skin.surface, points_mm, tolerance_mm)
    if empty := len(heights_mm) - len(skin.sections):
        warning = f"{empty} of the {len(heights_mm)} planes hold no usable section, and are left out."
        return replace(outcome, warnings=[*outcome.warnings, warning])
    return outcome


def _surface_points(cloud: Cloud) -> np.ndarray:
    """The points in a random order; for a mesh, points spread evenly over its faces."""
    random = np.random.default_rng(0)
    if cloud.faces is None:
        return random.permutation(cloud.points_mm)[:SAMPLES]
    corners = cloud.points_mm[cloud.faces]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) + 1e-300
    picked = corners[random.choice(len(areas), SAMPLES, p=areas / areas.sum())]
    return np.einsum("ni,nij->nj", random.dirichlet(np.ones(3), SAMPLES), picked)


def _whole_body(points_mm: np.ndarray, shape: str | None) -> Skin | None:
    """The closed skin, if that shape is stated, or if none is and the points are no partial scan."""
    if shape is not None:
        return closed_skin(points_mm) if shape == "closed" else None
    try:
        skin = closed_skin(points_mm)
    except FitError:
        return None
    return skin if coverage(skin.surface, points_mm)[0] >= LEAST_SEEN else None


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
    sigma_mm = robust_scale(distances(surface, points_mm[:NOISE_POINTS])) * NOISE_SHARE
    evidence = Evidence.of_points(points_mm, sigma_mm, spacing_mm=np.sqrt(area(surface) / EVIDENCE_CELLS))
    return refine(surface, evidence, tolerance_mm=tolerance_mm).surface
