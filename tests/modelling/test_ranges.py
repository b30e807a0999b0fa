import numpy as np
import pytest

from benchmarks.range_scenes import composed_scene, depths, marked_region, rightly_labelled, ripples, step
from benchmarks.ranges import overshoot, patch_figures, region_share, ripple_error_mm
from modelling.ranges.curvature import TYPES, surface_types
from modelling.ranges.grid import HeightGrid, lattice, natural_grid, spacing
from modelling.ranges.gridding import fit_grid
from modelling.ranges.patch import extract_patch
from modelling.ranges.segmentation import segment

NOISE_MM = 0.05


@pytest.mark.parametrize("shape", ["sphere", "cylinder"])
def test_patch_leaves_out_the_background(shape):
    labelled, off_mm, _ = patch_figures(3, shape, NOISE_MM)
    assert labelled > 0.98 and off_mm < NOISE_MM / 3


@pytest.mark.parametrize("shape", ["sphere", "cylinder"])
def test_weights_make_the_patch_exact(shape):
    assert patch_figures(0, shape, 0)[2] > 20


def test_patch_takes_a_shuffled_cloud_with_scattered_outliers_far_from_the_origin():
    random = np.random.default_rng(0)
    xy = random.uniform(-20, 20, (3000, 2))
    wild = random.random(3000) < 0.35
    z = np.sqrt(35**2 - (xy**2).sum(axis=1)) + random.normal(0, NOISE_MM, 3000) + wild * random.uniform(1, 20, 3000)
    patch = extract_patch(np.c_[xy, z] + 1e6)
    assert np.mean(patch.inliers != wild) > 0.98 and patch.surface.weights.min() > 0


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize("scheme", ["median", "regression", "variational", "weighted"])
def test_grids_ignore_outliers(scheme, scattered):
    assert ripple_error_mm(scheme, 0, scattered=scattered, outliers=0.3) < NOISE_MM


@pytest.mark.parametrize("scattered", [False, True])
@pytest.mark.parametrize("scheme", ["triangular", "bilinear"])
def test_interpolation_reproduces_a_plane_between_the_points(scheme, scattered):
    points = depths(ripples, 0, scattered=scattered)
    points[:, 2] = points[:, :2] @ [0.3, -0.2]
    grid = HeightGrid.over(points, 0.7)
    errors = (fit_grid(points, grid, scheme=scheme).depth_mm - grid.nodes_mm @ [0.3, -0.2])[3:-3, 3:-3]
    assert np.abs(errors).max() < 0.002


def test_only_the_weighted_spline_keeps_a_step():
    assert overshoot("weighted", 1, scattered=True) < 0.02 < overshoot("variational", 1, scattered=True)
    points = depths(step, 0, scattered=False)
    grid = natural_grid(points)
    depth = fit_grid(points, grid, smoothing_mm=4).depth_mm
    assert np.abs(depth - step(*grid.nodes_mm.transpose(2, 0, 1))).max() < 0.2


def test_holes_are_filled_and_marked_but_the_outside_is_not():
    points = depths(ripples, 0, scattered=False)
    radii = np.hypot(*(points[:, :2] - 32).T)
    grid = natural_grid(points)
    found = fit_grid(points[(radii > 5) & (radii < 30)], grid)
    assert found.depth_mm[32, 32] == pytest.approx(ripples(32, 32), abs=0.3) and not found.measured[32, 32]
    assert np.isnan(found.depth_mm[0, 0])


def test_a_lattice_is_recognised_through_rounding():
    points = marked_region(0, "sphere").points_mm * [1 / 3, 1, 1]
    grid = lattice(points.round(4))
    assert grid.shape == (80, 80) and grid.step_mm == pytest.approx([1 / 6, 1 / 2], rel=1e-4)
    assert lattice(depths(ripples, 0, scattered=True)) is None


@pytest.mark.parametrize(
    ("name", "height"),
    {
        "flat": lambda x, y: 0.3 * x - 0.1 * y,
        "peak": lambda x, y: np.sqrt(900 - x**2 - y**2),
        "pit": lambda x, y: 0.02 * x**2 + 0.03 * y**2,
        "ridge": lambda x, y: np.sqrt(400 - (0.8 * x + 0.6 * y) ** 2),
        "valley": lambda x, y: 0.03 * x**2 + 0.2 * y,
        "minimal": lambda x, y: 20 * np.log(np.cos(x / 20) / np.cos(y / 20)),  # Scherk's
        "saddle ridge": lambda x, y: 0.01 * x**2 - 0.03 * y**2,
        "saddle valley": lambda x, y: 0.03 * x**2 - 0.01 * y**2,
    }.items(),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_eight_surface_types(name, height):
    y, x = np.mgrid[-10:10:0.5, -10:10:0.5]
    types = surface_types(height(x, y), np.array([0.5, 0.5]), noise_mm=1e-6)
    assert {TYPES[key] for key in types[3:-3, 3:-3].ravel()} == {name}

    noise = np.random.default_rng(0).normal(0, 0.02, x.shape)
    (polynomial,) = segment(np.dstack([x, y, height(x, y) + noise]).reshape(-1, 3)).polynomials
    assert TYPES[polynomial.usual_type(np.c_[x.ravel(), y.ravel()])] == name


@pytest.mark.parametrize("scattered", [False, True])
def test_a_composed_scene_falls_into_its_surfaces(scattered):
    scene = composed_scene(0, side=400 if scattered else 160)
    kept = np.random.default_rng(0).random(len(scene.labels)) < (0.15 if scattered else 1)
    points = scene.points_mm[kept] + scattered * np.random.default_rng(1).uniform(-0.01, 0.01, (kept.sum(), 3))
    found = segment(points)
    assert rightly_labelled(found.labels, scene.labels[kept]) > 0.95
    assert found.polynomials[0].order == 1 and {2, 4} <= {polynomial.order for polynomial in found.polynomials}
    for label, polynomial in enumerate(found.polynomials, 1):
        on_patch = polynomial.bezier(points[found.labels == label, :2]).at(np.array([[0.2, 0.7], [0.5, 0.4]]))
        assert polynomial.at(on_patch) == pytest.approx(on_patch[:, 2])


@pytest.mark.parametrize(("empty", "wild"), [(0.4, 0), (0, 0.2)])
def test_regions_grow_across_pinholes_and_spikes(empty, wild):
    assert region_share(0, noise_mm=NOISE_MM, empty=empty, wild=wild) > 0.95


def test_scan_lines_far_apart_are_one_surface():
    random = np.random.default_rng(0)
    xy = np.c_[random.uniform(-30, 30, 6000), 4.0 * random.integers(-7, 8, 6000)] @ [[0.8, 0.6], [-0.6, 0.8]]
    points = np.c_[xy, np.sqrt(80**2 - (xy**2).sum(axis=1)) + random.normal(0, NOISE_MM, 6000)]
    assert spacing(points) == pytest.approx(2, rel=0.25)
    assert extract_patch(points).inliers.mean() > 0.98 and np.mean(segment(points).labels == 1) > 0.98
    grid = natural_grid(points)
    errors = fit_grid(points, grid).depth_mm - np.sqrt(80**2 - (grid.nodes_mm**2).sum(axis=2))
    assert np.median(np.abs(errors[np.isfinite(errors)])) < NOISE_MM and np.isfinite(errors).mean() > 0.45
