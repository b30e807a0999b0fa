"""The scale of a scan that has none, from lengths that were measured on the object."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull

from modelling.layers.slicing import frame
from modelling.solid.evidence import Evidence, find_contact
from modelling.solid.trimming import Core
from modelling.vectors import unit
from turnscan.reconstruction.body import Body, Size
from turnscan.reconstruction.complexion import rays_on_skin
from turnscan.reconstruction.findings import notes
from turnscan.reconstruction.solid import Solid
from turnscan.reconstruction.survey import Survey

HEIGHT_SIGMA, WIDTH_SIGMA = 0.005, 0.002  # of the scale, as shares. Calipers repeat an apple to 0.15 mm
UNSEEN_BASE_SIGMA = 0.02  # where a height starts at a base that was filled in
ROUGHLY = ("widest_mm", "width_mm", "thickness_mm", "height_mm", "length_mm")  # the least misled by a stand first
PEAK_POINTS = 10  # fewer may be chance
SIDEWAYS = 0.35  # a ray shows where a jaw rests if it is this near to parallel with the jaw, as a sine
CLEAR, GOOD_QUANTILE = 2.5, 0.25  # and if its sigma is within so many times this quantile of all rays' sigmas
PEAK_PHOTOS = 3  # photographs that must show a peak
KNOB = 0.04  # what stands out further than this share of the radius is a stalk
SURE = 0.004  # of the size: the sigma of skin that lies between outlines, and no guess
NO_BASE = (
    "The table top shows no texture, so --height-mm is taken from the object's unseen underside. --widest-mm is surer."
)


@dataclass(frozen=True)
class Ruler:
    """Lengths that were measured on the object. At least one is set.

    L, W and T are defined with the traits, which so supply `extents`: a body's direction and size for each.
    """

    height_mm: float | None = None  # from the table top to the highest point
    widest_mm: float | None = None  # square to the axis, without stalk or stand
    length_mm: float | None = None
    width_mm: float | None = None
    thickness_mm: float | None = None
    extents: Callable[[Body], Mapping[str, tuple[np.ndarray, Size]]] = lambda body: {}
    sets_scale: bool = True  # or else the scan has its own, and the lengths only check it

    @property
    def given_mm(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if name in ROUGHLY and value}

    @property
    def has_extents(self) -> bool:
        return bool(self.length_mm or self.width_mm or self.thickness_mm)


def roughly_scaled(survey: Survey, ruler: Ruler | None) -> Survey:
    """Scaled by its rough body, to a few percent, so that the lengths that steer the fit are in millimetres."""
    if ruler is None or not ruler.sets_scale:
        return survey
    rough, vertices = survey.rough, survey.rough.mesh.vertices_mm
    name, given_mm = min(ruler.given_mm.items(), key=lambda given: ROUGHLY.index(given[0]))
    if name == "height_mm":
        return survey.scaled(given_mm / _above_table(survey, vertices, (vertices @ survey.up).max()))
    core = vertices[Core.of(rough.inside_mm, rough.grid.origin_mm, rough.grid.voxel_mm).contains(vertices)]
    if name == "widest_mm":
        return survey.scaled(given_mm / float(np.linalg.norm(_widest(core, survey.up))))
    body = Body(vertices, rough.mesh.faces, np.ones(len(vertices), bool), np.zeros(len(vertices)))
    return survey.scaled(given_mm / np.ptp(core @ ruler.extents(body)[name][0]))


def exactly_scaled(survey: Survey, solid: Solid, ruler: Ruler | None) -> tuple[Survey, Solid]:
    """With the solid's own sizes by the ruler, and scaled so that those are the ruler's as nearly as they can be."""
    solid = replace(solid, sizes=_sizes(survey, solid, ruler)) if ruler else solid
    if ruler is None or not ruler.sets_scale:
        return survey, solid
    scale, sigma = fitted_scale(ruler.given_mm, solid.sizes)
    if ruler.height_mm and survey.table_mm is None:
        survey = survey.with_findings(*notes(NO_BASE))
    return replace(survey.scaled(scale), scale_sigma=sigma), solid.scaled(scale)


def _sizes(survey: Survey, solid: Solid, ruler: Ruler) -> dict[str, Size]:
    """By keyword, those that the ruler has."""
    body = solid.body
    sizes = {name: size for name, (_, size) in ruler.extents(body).items()} if ruler.has_extents else {}
    if ruler.widest_mm:
        sizes["widest_mm"] = caliper_width(survey, solid)
    if ruler.height_mm:
        height_mm = _above_table(survey, body.vertices_mm, _top(survey, body.vertices_mm, body.roughness_mm))
        sizes["height_mm"] = Size(height_mm, UNSEEN_BASE_SIGMA if survey.table_mm is None else HEIGHT_SIGMA)
    return sizes


def fitted_scale(given_mm: Mapping[str, float], model: Mapping[str, Size]) -> tuple[float, float]:
    """The factor for the model, by weighted least squares, and its sigma as a share. Sizes that disagree widen that."""
    logs = np.log([mm / model[name].mm for name, mm in given_mm.items()])
    weights = np.array([model[name].sigma ** -2 for name in given_mm])
    mean = np.average(logs, weights=weights)
    scatter = weights @ (logs - mean) ** 2 / max(len(logs) - 1, 1)
    return float(np.exp(mean)), float(np.sqrt(max(scatter, 1) / weights.sum()))


def caliper_width(survey: Survey, solid: Solid) -> Size:
    """A caliper's jaws rest on the skin's peaks and knobs. The solid smooths those away, but the outlines show them.

    They are laid only on skin that was measured. Where the guessed skin is wider, the width is that much less sure.
    """
    body, rays = solid.body, survey.outlines
    measured_mm = body.vertices_mm[np.isfinite(solid.residual_mm) | (body.sigma_mm < SURE * body.size_mm)]
    measured_mm = measured_mm if len(measured_mm) > PEAK_POINTS else body.vertices_mm
    span_mm, guessed_mm = (_widest(vertices_mm, survey.up) for vertices_mm in (measured_mm, body.vertices_mm))
    clear = rays.sigma_mm <= CLEAR * np.quantile(rays.sigma_mm, GOOD_QUANTILE)
    clear &= rays_on_skin(survey, body.moments.centroid_mm)

    # An oblique ray says where a jaw rests only at the place where it grazes the solid.
    touches_mm = find_contact(solid.surface, Evidence(rays.touches_mm, rays.directions, rays.sigma_mm)).positions_mm
    touches_mm = touches_mm if body.surface else rays.touches_mm

    def peak(outward: np.ndarray, chosen: np.ndarray | bool) -> float:
        sideways = (np.abs(rays.directions @ outward) < SIDEWAYS) & chosen
        farthest_mm = np.full(len(survey.photos), -np.inf)
        np.maximum.at(farthest_mm, rays.photo[sideways], touches_mm[sideways] @ outward)
        return float(np.sort(farthest_mm)[-PEAK_PHOTOS])

    def jaw(outward: np.ndarray) -> float:
        smooth_mm = float((measured_mm @ outward).max())
        by_stalk = peak(outward, True) > smooth_mm + KNOB * survey.rough.radius_mm
        return max(smooth_mm + body.roughness_mm, -np.inf if by_stalk else peak(outward, clear))

    width_mm, seen_mm = jaw(unit(span_mm)) + jaw(-unit(span_mm)), np.linalg.norm(span_mm)
    unsure_mm = np.hypot(width_mm - seen_mm, np.linalg.norm(guessed_mm) - seen_mm) / 2
    return Size(width_mm, float(np.hypot(WIDTH_SIGMA, unsure_mm / width_mm)))


def _widest(points_mm: np.ndarray, up: np.ndarray) -> np.ndarray:
    """The longest span of some points square to the axis, as a vector."""
    axes = frame(up)[:2]
    corners = (flat := points_mm @ axes.T)[ConvexHull(flat).vertices]
    spans = (corners[:, None] - corners).reshape(-1, 2)
    return spans[np.linalg.norm(spans, axis=1).argmax()] @ axes


def _above_table(survey: Survey, vertices_mm: np.ndarray, top_mm: float) -> float:
    return top_mm - float((vertices_mm @ survey.up).min() if survey.table_mm is None else survey.table_mm)


def _top(survey: Survey, vertices_mm: np.ndarray, roughness_mm: float) -> float:
    """A ruler rests on the skin's peaks, or on a stalk, which the points show."""
    points = survey.points.positions_mm[survey.hull.depth_inside(survey.points.positions_mm) > 0]
    skin_mm = (vertices_mm @ survey.up).max() + roughness_mm
    return float(np.sort(np.r_[np.full(PEAK_POINTS, skin_mm), points @ survey.up])[-PEAK_POINTS])
