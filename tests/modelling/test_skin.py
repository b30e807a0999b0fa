import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from benchmarks.skin import gap_errors_mm, papers_example
from hardware.simulated.shapes import fruit
from modelling.errors import FitError
from modelling.nurbs.basis import Basis
from modelling.nurbs.closest import distances
from modelling.nurbs.curve import Curve
from modelling.nurbs.measure import volume
from modelling.nurbs.shapes import circle
from modelling.skin.closed import closed_skin
from modelling.skin.fitting import fit_curve
from modelling.skin.parameters import averaged_knots, chain_parameters
from modelling.skin.skinning import skin_sections
from modelling.solid.crossing import crosses_itself


def ball(count, seed=0):
    directions = np.random.default_rng(seed).normal(size=(count, 3))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def test_the_two_step_fit_finds_a_circles_own_weights():
    true, t = circle(), np.linspace(0, 1, 100, endpoint=False)
    rational, polynomial = (fit_curve(true.at(t), t, true.basis, weight_ratio=ratio) for ratio in (2, 1))
    assert rational.weights == pytest.approx(true.weights / true.weights.mean(), abs=1e-6)
    assert np.abs(rational.at(t) - true.at(t)).max() < 1e-4 < 1e-2 < np.abs(polynomial.at(t) - true.at(t)).max()


@pytest.mark.parametrize("seed", range(5))
def test_weights_stay_positive_and_within_their_ratio_on_any_data(seed):
    random = np.random.default_rng(seed)
    basis = Basis.uniform(10, periodic=bool(seed % 2))
    weights = fit_curve(random.normal(size=(30, 3)), random.random(30), basis, weight_ratio=3).weights
    assert 0 < weights.max() <= 3 * weights.min()


def test_a_cubic_fit_converges_with_the_fourth_power_of_the_knot_spacing():
    t = np.arange(800) / 800
    points = np.c_[np.cos(2 * np.pi * t), np.sin(4 * np.pi * t)]
    fits = [fit_curve(points, t, Basis.uniform(count, periodic=True), weight_ratio=1) for count in (20, 40)]
    coarse, fine = (np.abs(curve.at(t) - points).max() for curve in fits)
    assert coarse / fine == pytest.approx(16, rel=0.2)


def test_parameters_follow_equations_17_to_19_and_averaged_knots_follow_the_data():
    points = np.array([[0.0, 0], [1, 0], [1, 4]])
    for rule, middle in {"uniform": 1 / 2, "chord": 1 / 5, "centripetal": 1 / 3}.items():
        assert chain_parameters(points, rule) == pytest.approx([0, middle, 1])
    assert np.median(averaged_knots(np.linspace(0, 1, 99) ** 3, 12, degree=3, periodic=False).inner) < 0.25


@pytest.mark.parametrize("seed", range(6))
def test_conics_halve_the_error_of_a_section_with_a_gap_and_outliers(seed):
    with_conics, without, _ = gap_errors_mm(seed)
    assert with_conics <= without / 2


def test_a_plane_that_grazes_the_rim_of_a_pears_eye_leaves_no_crease():
    least_weight, miss_mm, _ = papers_example("pear", 1)
    assert least_weight > 0 and miss_mm < 1e-9


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_a_skin_passes_through_sections_of_unlike_degrees_and_knots(degree):
    random, t, sections = np.random.default_rng(degree), np.linspace(0, 1, 50), []
    for height in range(6):
        basis = Basis.through(random.random(5 + height), degree=2 + height % 3, periodic=True)
        angles = 2 * np.pi * basis.greville
        points = np.c_[np.cos(angles), np.sin(angles), height + random.normal(0, 0.1, basis.count)]
        sections.append(Curve(basis, points, random.uniform(0.9, 1.1, basis.count)))
    surface, stations = skin_sections(sections, degree=degree, poles=np.array([[0, 0, -1], [0, 0, 6]]))
    assert surface.closed and surface.weights.min() > 0
    assert (
        max(np.abs(surface.section(v).at(t) - own.at(t)).max() for v, own in zip(stations, sections, strict=True))
        < 1e-9
    )


@pytest.mark.parametrize("kind", ["pear", "peach", "apple"])
def test_a_fruit_in_any_pose_with_outliers_gets_a_smooth_closed_skin(kind):
    random = np.random.default_rng(1)
    mesh = fruit(kind, random)
    vertices = Rotation.random(random_state=2).apply(mesh.vertices_mm) + 1e5
    true = trimesh.sample.sample_surface(trimesh.Trimesh(vertices, mesh.faces), 15_000, seed=0)[0]
    outliers = random.uniform(true.min(axis=0) - 10, true.max(axis=0) + 10, (1500, 3))
    skin = closed_skin(np.r_[true + random.normal(0, 0.05, true.shape), outliers])
    surface = skin.surface
    assert surface.closed and surface.weights.min() > 0.8 and not crosses_itself(surface)
    assert volume(surface) == pytest.approx(mesh.volume_mm3, rel=0.005)
    assert np.abs(distances(surface, true[:1000])).mean() < 0.2
    assert sum(bool(segments) for _, segments in skin.layers) >= 14
    for end in (0, 1):
        assert np.ptp(surface.normals(np.c_[np.arange(12) / 12, np.full(12, end)]), axis=0).max() < 1e-2
    if kind == "apple":  # the poles sit in the cavities
        assert np.linalg.norm(surface.points[0, [0, -1], None] - vertices[[0, -1]], axis=2).min(axis=0).max() < 4


def test_a_bent_fruit_without_an_underside_is_sliced_round_its_bend():
    x, y, z = (ball(30_000) * [90, 16, 16]).T
    true = np.c_[(80 + y) * np.sin(x / 80), (80 + y) * np.cos(x / 80), z]
    skin = closed_skin(true[z > -12])
    assert volume(skin.surface) == pytest.approx(4 / 3 * np.pi * 90 * 16**2, rel=0.02)
    assert skin.layers[0][0].axes[2] @ skin.layers[-1][0].axes[2] < 0


def test_a_round_body_takes_the_hint_and_its_missing_end_is_continued():
    points = 30 * ball(10_000)
    surface = closed_skin(points[points[:, 1] > -22], up=np.array([0, 1.0, 0])).surface
    assert volume(surface) == pytest.approx(36_000 * np.pi, rel=0.02)
    points = closed_skin(points, up=np.array([0, 1.0, 0])).surface.points
    assert np.abs(points[0, [0, -1]] - [[0, -30, 0], [0, 30, 0]]).max() < 0.5


def test_a_flat_body_is_sliced_about_its_short_axis():
    assert volume(closed_skin(ball(5000) * [40, 3, 40]).surface) == pytest.approx(6400 * np.pi, rel=0.03)


def knobbly(seed):
    """Points of a tuber with five knobs."""
    towards, knobs = ball(12_000, seed), ball(5, seed + 100)
    return towards * [34, 24, 20] * (1 + 0.6 * np.exp((towards @ knobs.T - 1) / 0.04).max(axis=1))[:, None]


@pytest.mark.parametrize("seed", [8, 14, 21])  # whose first spines leave flaps of 15 mm
def test_the_skin_of_a_knobbly_body_has_no_flaps(seed):
    surface = closed_skin(points := knobbly(seed)).surface
    places = surface.grid(surface.u.samples(3), surface.v.samples(3))[0]
    assert cKDTree(points).query(places)[0].max() < 8


@pytest.mark.parametrize("seed", range(2))
def test_a_figure_with_limbs_still_gets_a_sound_solid(seed):
    random = np.random.default_rng(seed)
    limbs = [
        Rotation.random(random_state=seed * 9 + k).apply(ball(1500, k) * [5, 5, 25] + [0, 0, 30]) for k in range(5)
    ]
    surface = closed_skin(np.concatenate([ball(5000) * random.uniform(15, 30, 3), *limbs])).surface
    assert surface.closed and volume(surface) > 0 and not crosses_itself(surface)


@pytest.mark.parametrize(
    "points", [ball(50), ball(900) * [1, 1, 0], ball(900) * [1, 0, 0], np.ones((900, 3)), np.empty((0, 3))]
)
def test_points_that_enclose_nothing_are_refused(points):
    with pytest.raises(FitError):
        closed_skin(points)
