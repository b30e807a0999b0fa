"""The customary measurements of a fruit. docs/measurements.md defines each."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from modelling.vectors import length
from turnscan.reconstruction.body import Body, Size, frame_about
from turnscan.reconstruction.scale import UNSEEN_BASE_SIGMA, WIDTH_SIGMA
from turnscan.traits.axes import Axis, stem_axis, widest_across
from turnscan.traits.cavities import cavity_depth
from turnscan.traits.shape import measure_shape

COVERAGE = 1.96  # an uncertainty is the half-width of a 95% interval
SIZES = ("length", "width", "thickness")
WEIGHED = ("density_kg_m3", "inertia_g_mm2")  # what a mass gives
PATCH_SHARE = 0.08  # radius of the patch that curvature is fitted over, as a share of the smallest size
FLAT = 0.01  # a curvature below this, per size of the body, has no meaningful radius
ALL_SEEN = 0.99  # of the area. With less, the integrals over the body rest on filled-in surface
MARK_DEG = 25  # the cavity or knob that gives the axis lies this near to it, as seen from the centroid
AXIS_DEG = 0.3  # the standard uncertainty of a size's direction
UNSEEN_AXIS_DEG = 2.0  # and so much more, if the cavity that gives the axis was not seen at all
DOUBTFUL_AXIS_DEG = 30.0  # or if it may be the wrong one


@dataclass(frozen=True)
class LoadingPoint:
    """Where one of two parallel plates touches. A radius is None where the surface is flat or hollow that way."""

    along: str  # one of SIZES
    point_mm: list[float]
    min_radius_mm: float | None
    max_radius_mm: float | None
    convex: bool
    seen: bool


def shown(name: str, unit: str = "", *, on_terminal: bool = True) -> dict[str, tuple[str, str, bool]]:
    """Marks a field for the page, the terminal and a batch's table."""
    return {"shown": (name, unit, on_terminal)}


@dataclass(frozen=True)
class Measurements:
    """Its fields are entries of report.json. Points and directions are in the result's frame."""

    volume_mm3: float = field(metadata=shown("Volume", "mm³"))
    volume_uncertainty_mm3: float
    area_mm2: float = field(metadata=shown("Surface area", "mm²"))
    area_uncertainty_mm2: float
    length_mm: float = field(metadata=shown("Length L, along the stem axis", "mm"))
    length_uncertainty_mm: float
    width_mm: float = field(metadata=shown("Width W, the most across it", "mm"))
    width_uncertainty_mm: float
    thickness_mm: float = field(metadata=shown("Thickness T, square to both", "mm"))
    thickness_uncertainty_mm: float
    skin_roughness_mm: float  # each size includes it at both ends
    sorted_extents_mm: list[float]
    geometric_mean_diameter_mm: float = field(metadata=shown("Geometric mean diameter Dg", "mm"))
    sphericity_mohsenin: float = field(metadata=shown("Sphericity, Dg / largest size"))
    sphericity_wadell: float = field(metadata=shown("Sphericity, Wadell"))
    aspect_ratio: float = field(metadata=shown("Aspect ratio W / L"))
    centre_line_length_mm: float = field(metadata=shown("Centre line's length", "mm"))
    crookedness: float = field(metadata=shown("Crookedness, inner arc / chord"))
    widest_at: float = field(metadata=shown("Widest at, from stem 0 to 1"))  # 0 at the stem, 1 at the calyx
    convexity: float = field(metadata=shown("Convexity, volume / hull's"))
    # A depth is None where that end was not seen.
    stem_cavity_depth_mm: float | None = field(metadata=shown("Stem cavity depth", "mm"))
    calyx_basin_depth_mm: float | None = field(metadata=shown("Calyx basin depth", "mm"))
    mass_g: float | None
    density_kg_m3: float | None = field(metadata=shown("Density", "kg/m³"))
    centroid_mm: list[float] = field(metadata=shown("Centroid", "mm", on_terminal=False))
    inertia_mm5: list[list[float]]  # about the centroid, for unit density
    inertia_g_mm2: list[list[float]] | None
    axes: dict[str, list[float]]  # a unit vector for each of SIZES; that of length points to the stem
    axis_from: str
    loading_points: list[LoadingPoint]
    curvature_patch_radius_mm: float
    seen_share: float
    rests_on_unseen: list[str]  # names of the fields above


@dataclass(frozen=True, eq=False)
class _Extent:
    """A body between two parallel plates."""

    direction: np.ndarray
    ends: tuple[tuple[int, np.ndarray], ...]  # the support points, along the direction and against it
    size_mm: float


def measure(
    body: Body,
    *,
    scale_sigma: float = 0.0,
    cubed_sigma: float | None = None,
    mass_g: float | None = None,
    stem: Axis | None = None,
) -> Measurements:
    """Without `stem`, the shape gives it.

    `scale_sigma` is the relative standard uncertainty of any length of the scan. `cubed_sigma` is that of its volume,
    which is less than three times as much if the lengths do not all err together.
    """
    volume, area, centroid, second = body.moments
    stem = stem or stem_axis(body)
    axis, shape = stem.direction, measure_shape(body, stem.direction)
    extents = _extents(body, axis)
    sizes = {name: extent.size_mm for name, extent in extents.items()}
    diameter, patch_mm = float(np.cbrt(np.prod([*sizes.values()]))), PATCH_SHARE * min(sizes.values())
    loading = [point for name in SIZES for point in _loading_points(body, name, extents[name], patch_mm)]
    depths = {"stem_cavity_depth_mm": cavity_depth(body, axis), "calyx_basin_depth_mm": cavity_depth(body, -axis)}
    inertia = np.trace(second) * np.eye(3) - second
    seen_share = float(np.average(body.seen, weights=body.vertex_areas))
    volume_sigma, axis_sigma = body.volume_sigma_mm3, _axis_sigma(body, stem)

    def uncertainty(of_shape: float, value: float, of_scale: float) -> float:
        return COVERAGE * float(np.hypot(of_shape, of_scale * value))

    def size_uncertainty(name: str) -> float:
        return uncertainty(_extent_sigma(body, extents[name], axis_sigma), sizes[name], scale_sigma)

    return Measurements(
        volume_mm3=volume,
        volume_uncertainty_mm3=uncertainty(volume_sigma, volume, cubed_sigma or 3 * scale_sigma),
        area_mm2=area,
        area_uncertainty_mm2=uncertainty(volume_sigma * 2 * area / (3 * volume), area, 2 * scale_sigma),
        length_mm=sizes["length"],
        length_uncertainty_mm=size_uncertainty("length"),
        width_mm=sizes["width"],
        width_uncertainty_mm=size_uncertainty("width"),
        thickness_mm=sizes["thickness"],
        thickness_uncertainty_mm=size_uncertainty("thickness"),
        skin_roughness_mm=body.roughness_mm,
        sorted_extents_mm=sorted(sizes.values(), reverse=True),
        geometric_mean_diameter_mm=diameter,
        sphericity_mohsenin=diameter / max(sizes.values()),
        sphericity_wadell=np.pi * body.size_mm**2 / area,
        aspect_ratio=sizes["width"] / sizes["length"],
        centre_line_length_mm=shape.centre_line_length_mm,
        crookedness=shape.crookedness,
        widest_at=shape.widest_at,
        convexity=shape.convexity,
        stem_cavity_depth_mm=depths["stem_cavity_depth_mm"].mm,
        calyx_basin_depth_mm=depths["calyx_basin_depth_mm"].mm,
        mass_g=mass_g,
        density_kg_m3=None if mass_g is None else 1e6 * mass_g / volume,
        centroid_mm=centroid.tolist(),
        inertia_mm5=inertia.tolist(),
        inertia_g_mm2=None if mass_g is None else (inertia * mass_g / volume).tolist(),
        axes={name: extent.direction.tolist() for name, extent in extents.items()},
        axis_from=stem.found_from,
        loading_points=loading,
        curvature_patch_radius_mm=patch_mm,
        seen_share=seen_share,
        rests_on_unseen=_resting_on_unseen(seen_share, loading, mass_g is not None)
        + [name for name, depth in depths.items() if not depth.seen]
        + shape.rests_on_unseen,
    )


def caliper_extents(body: Body) -> dict[str, tuple[np.ndarray, Size]]:
    """The direction and the size of L, W and T, by keyword, for a `Ruler`."""
    stem = stem_axis(body)
    axis_sigma, found = _axis_sigma(body, stem), {}
    for name, extent in _extents(body, stem.direction).items():
        unseen = not all(body.is_seen_around(vertex) for vertex, _ in extent.ends)
        found[f"{name}_mm"] = extent.direction, _size(extent.size_mm, _extent_sigma(body, extent, axis_sigma), unseen)
    return found


def reported_sizes(report: Mapping[str, Any]) -> dict[str, Size]:
    """The same from a report. Their sigmas then include that of its scale."""
    sigmas_mm = {f"{name}_mm": report[f"{name}_uncertainty_mm"] / COVERAGE for name in SIZES}
    return {key: _size(report[key], sigma, key in report["rests_on_unseen"]) for key, sigma in sigmas_mm.items()}


def _size(size_mm: float, sigma_mm: float, unseen: bool) -> Size:
    """One that ends on the filled-in base is as unsure as a height from there."""
    return Size(size_mm, float(np.hypot(sigma_mm / size_mm, UNSEEN_BASE_SIGMA if unseen else WIDTH_SIGMA)))


def _extents(body: Body, axis: np.ndarray) -> dict[str, _Extent]:
    """For each of SIZES."""
    across, extents = widest_across(body, axis), {}
    for name, direction in zip(SIZES, (axis, across, np.cross(axis, across)), strict=True):
        (_, one_mm), (_, other_mm) = ends = body.support_point(direction), body.support_point(-direction)
        extents[name] = _Extent(direction, ends, float((one_mm - other_mm) @ direction) + 2 * body.roughness_mm)
    return extents


def _extent_sigma(body: Body, extent: _Extent, axis_sigma: float) -> float:
    """From the surface at both ends, the skin's roughness and the direction."""
    at_ends = sum(body.sigma_mm[vertex] for vertex, _ in extent.ends)
    return float(np.linalg.norm([at_ends, body.roughness_mm, _change_if_turned(body, extent.direction, axis_sigma)]))


def _axis_sigma(body: Body, stem: Axis) -> float:
    """In radians."""
    unseen_deg = stem.by_mark * UNSEEN_AXIS_DEG * _unseen_share_of_mark(body, stem.direction)
    return np.radians(AXIS_DEG + unseen_deg + stem.doubtful * DOUBTFUL_AXIS_DEG)


def _unseen_share_of_mark(body: Body, axis: np.ndarray) -> float:
    """The share of the cavity or knob on this axis that was filled in."""
    offsets = body.vertices_mm - body.moments.centroid_mm
    near = offsets @ axis > np.cos(np.radians(MARK_DEG)) * length(offsets)
    return float(body.vertex_areas[near] @ ~body.seen[near] / max(body.vertex_areas[near].sum(), 1e-300))


def _change_if_turned(body: Body, direction: np.ndarray, angle: float) -> float:
    """The most that the extent changes when its direction turns by this angle. Shoulders make that large."""
    aside = frame_about(direction)[:2]
    turned = np.cos(angle) * direction + np.sin(angle) * np.r_[aside, -aside]
    return float(np.abs(np.ptp(turned @ body.vertices_mm.T, axis=1) - np.ptp(body.vertices_mm @ direction)).max())


def _loading_points(body: Body, along: str, extent: _Extent, patch_mm: float) -> list[LoadingPoint]:
    points = []
    for sign, (vertex, point_mm) in zip((1, -1), extent.ends, strict=True):
        curvatures = body.curvatures(point_mm, sign * extent.direction, patch_mm)
        least, most = (float(1 / each) if each * body.size_mm > FLAT else None for each in curvatures)
        points.append(
            LoadingPoint(along, point_mm.tolist(), least, most, most is not None, body.is_seen_around(vertex))
        )
    return points


def _resting_on_unseen(seen_share: float, loading: list[LoadingPoint], weighed: bool) -> list[str]:
    names = [f"{name}_mm" for name in SIZES if not all(point.seen for point in loading if point.along == name)]
    if {"length_mm", "width_mm"} & set(names):
        names.append("aspect_ratio")
    if names:
        names += ["sorted_extents_mm", "geometric_mean_diameter_mm", "sphericity_mohsenin"]
    if seen_share < ALL_SEEN:
        names += ["volume_mm3", "area_mm2", "sphericity_wadell", "centroid_mm", "inertia_mm5"]
        names += WEIGHED if weighed else []
    return names
