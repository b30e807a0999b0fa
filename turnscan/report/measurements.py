"""The customary measurements of a fruit. docs/measurements.md defines each."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from turnscan.report.body import Body, frame_about

COVERAGE = 1.96  # an uncertainty is the half-width of a 95% interval
SIZES = ("length", "width", "thickness")
PATCH_SHARE = 0.08  # radius of the patch that curvature is fitted over, as a share of the smallest size
ELONGATED = 1.1  # a body whose longest principal axis exceeds the next by this factor has its stem on that one
CAVITY_SHARE = 0.03  # of the body's size: a shallower hollow is too slight to show where the stem is


@dataclass(frozen=True)
class LoadingPoint:
    """Where one of two parallel plates touches. A radius is None where the surface is flat or hollow that way."""

    along: str  # one of SIZES
    point_mm: list[float]
    min_radius_mm: float | None
    max_radius_mm: float | None
    convex: bool
    seen: bool


@dataclass(frozen=True)
class Measurements:
    """Its fields are entries of report.json. Points and directions are in the result's frame."""

    volume_mm3: float
    volume_uncertainty_mm3: float
    area_mm2: float
    area_uncertainty_mm2: float
    length_mm: float
    length_uncertainty_mm: float
    width_mm: float
    width_uncertainty_mm: float
    thickness_mm: float
    thickness_uncertainty_mm: float
    sorted_extents_mm: list[float]
    geometric_mean_diameter_mm: float
    sphericity_mohsenin: float
    sphericity_wadell: float
    aspect_ratio: float
    stem_cavity_depth_mm: float | None  # None where that end was not seen
    calyx_basin_depth_mm: float | None
    mass_g: float | None
    density_kg_m3: float | None
    centroid_mm: list[float]
    inertia_mm5: list[list[float]]  # about the centroid, for unit density
    inertia_g_mm2: list[list[float]] | None
    axes: dict[str, list[float]]  # a unit vector for each of SIZES; that of length points to the stem
    axis_from: str
    loading_points: list[LoadingPoint]
    curvature_patch_radius_mm: float
    seen_share: float
    rests_on_unseen: list[str]  # names of the fields above


def measure(body: Body, *, scale_sigma: float = 0.0, mass_g: float | None = None) -> Measurements:
    """`scale_sigma` is the relative standard uncertainty of the scan's scale."""
    volume, area, centroid, second = body.moments
    axis, axis_from = _stem_axis(body)
    across = _widest_across(body, axis)
    axes = dict(zip(SIZES, (axis, across, np.cross(axis, across)), strict=True))
    ends = {name: (body.touch(direction), body.touch(-direction)) for name, direction in axes.items()}
    sizes = {name: float((one[1] - other[1]) @ axes[name]) for name, (one, other) in ends.items()}
    diameter, patch_mm = float(np.cbrt(np.prod([*sizes.values()]))), PATCH_SHARE * min(sizes.values())
    loading = [
        _loading_point(body, name, sign * axes[name], *end, patch_mm)
        for name in SIZES
        for sign, end in zip((1, -1), ends[name], strict=True)
    ]
    inertia, swell_mm3 = np.trace(second) * np.eye(3) - second, float(body.sigma_mm @ body.vertex_areas)
    seen_share = float(np.average(body.seen, weights=body.vertex_areas))
    depths = {"stem_cavity_depth_mm": _cavity_depth(body, axis), "calyx_basin_depth_mm": _cavity_depth(body, -axis)}

    def uncertainty(of_shape: float, value: float, dimensions: int) -> float:
        return COVERAGE * float(np.hypot(of_shape, dimensions * scale_sigma * value))

    def size_uncertainty(name: str) -> float:
        return uncertainty(sum(body.sigma_mm[vertex] for vertex, _ in ends[name]), sizes[name], 1)

    return Measurements(
        volume_mm3=volume,
        volume_uncertainty_mm3=uncertainty(swell_mm3, volume, 3),
        area_mm2=area,
        area_uncertainty_mm2=uncertainty(swell_mm3 * 2 * area / (3 * volume), area, 2),
        length_mm=sizes["length"],
        length_uncertainty_mm=size_uncertainty("length"),
        width_mm=sizes["width"],
        width_uncertainty_mm=size_uncertainty("width"),
        thickness_mm=sizes["thickness"],
        thickness_uncertainty_mm=size_uncertainty("thickness"),
        sorted_extents_mm=sorted(sizes.values(), reverse=True),
        geometric_mean_diameter_mm=diameter,
        sphericity_mohsenin=diameter / max(sizes.values()),
        sphericity_wadell=np.pi * body.size_mm**2 / area,
        aspect_ratio=sizes["width"] / sizes["length"],
        stem_cavity_depth_mm=depths["stem_cavity_depth_mm"][0],
        calyx_basin_depth_mm=depths["calyx_basin_depth_mm"][0],
        mass_g=mass_g,
        density_kg_m3=None if mass_g is None else 1e6 * mass_g / volume,
        centroid_mm=centroid.tolist(),
        inertia_mm5=inertia.tolist(),
        inertia_g_mm2=None if mass_g is None else (inertia * mass_g / volume).tolist(),
        axes={name: direction.tolist() for name, direction in axes.items()},
        axis_from=axis_from,
        loading_points=loading,
        curvature_patch_radius_mm=patch_mm,
        seen_share=seen_share,
        rests_on_unseen=_resting_on_unseen(seen_share, loading, mass_g is not None)
        + [name for name, (_, seen) in depths.items() if not seen],
    )


def _stem_axis(body: Body) -> tuple[np.ndarray, str]:
    """The direction from calyx to stem, and how it was found."""
    _, _, centroid, second = body.moments
    spreads, principal = np.linalg.eigh(second)
    short, middle, long = np.sqrt(spreads)
    if long < ELONGATED * middle:
        cavity = body.hollow(np.arange(len(body.vertices_mm)))
        if cavity and cavity.depth_mm > CAVITY_SHARE * body.size_mm:
            axis = cavity.centre_mm - centroid
            return axis / np.linalg.norm(axis), "line from the centroid through the deepest cavity"
    flat = middle - short > 3 * (long - middle) and long < ELONGATED * middle
    axis = principal[:, 0 if flat else 2]
    along = (body.vertices_mm - centroid) @ axis
    return axis * np.copysign(1, along.max() + along.min()), f"{'shortest' if flat else 'longest'} principal axis"


def _widest_across(body: Body, axis: np.ndarray) -> np.ndarray:
    plane = frame_about(axis)[:2]
    shadow = body.vertices_mm @ plane.T
    outline = shadow[ConvexHull(shadow).vertices]
    chords = (outline[:, None] - outline).reshape(-1, 2)
    chord = chords[np.linalg.norm(chords, axis=1).argmax()] @ plane
    for _ in range(4):  # the widest chord is square to both plates, which the mesh's vertices only come near
        chord = (body.touch(chord)[1] - body.touch(-chord)[1]) @ plane.T @ plane
    return chord / np.linalg.norm(chord)


def _loading_point(
    body: Body, along: str, direction: np.ndarray, vertex: int, point_mm: np.ndarray, patch_mm: float
) -> LoadingPoint:
    curvatures = body.curvatures(point_mm, direction, patch_mm)
    least, most = (float(1 / each) if each * body.size_mm > 0.01 else None for each in curvatures)
    return LoadingPoint(along, point_mm.tolist(), least, most, most is not None, _seen_around(body, vertex))


def _seen_around(body: Body, vertex: int, reach: float = 0.04) -> bool:
    """Whether most of the surface was seen, within this share of the body's size."""
    near = np.linalg.norm(body.vertices_mm - body.vertices_mm[vertex], axis=1) < reach * body.size_mm
    return bool(body.vertex_areas[near] @ (body.seen[near] - 0.5) > 0)


def _cavity_depth(body: Body, axis: np.ndarray) -> tuple[float | None, bool]:
    """Of the hollow at the end that `axis` points to, or 0; and whether its bottom was seen. None if little was."""
    offsets = body.vertices_mm - body.moments[2]
    cosines = offsets @ axis / np.linalg.norm(offsets, axis=1)
    cavity = body.hollow(np.flatnonzero(cosines > np.cos(np.radians(20))))
    if cavity is None or cavity.lid_normal @ axis < 0.5:
        return (0.0, True) if _seen_around(body, int(cosines.argmax())) else (None, False)
    seen = _seen_around(body, cavity.bottom)
    if seen or _seen_around(body, cavity.bottom, reach=0.2):
        return float(cavity.depth_mm / (cavity.lid_normal @ axis)), seen
    return None, False


def _resting_on_unseen(seen_share: float, loading: list[LoadingPoint], weighed: bool) -> list[str]:
    names = [f"{name}_mm" for name in SIZES if not all(point.seen for point in loading if point.along == name)]
    if {"length_mm", "width_mm"} & set(names):
        names.append("aspect_ratio")
    if names:
        names += ["sorted_extents_mm", "geometric_mean_diameter_mm", "sphericity_mohsenin"]
    if seen_share < 0.99:
        names += ["volume_mm3", "area_mm2", "sphericity_wadell", "centroid_mm", "inertia_mm5"]
        names += ["density_kg_m3", "inertia_g_mm2"] if weighed else []
    return names
