"""Poses from tracks alone, and the stances of an object that was turned over."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.bundle.adjust import Correspondences, Priors
from calibration.geometry.camera import Pose, View, turn
from calibration.geometry.lens import Lens
from calibration.geometry.observations import triangulate
from calibration.initial.levelling import as_turntable, ground_plane, levelled
from calibration.initial.stances import Sights, Stance, find_stances, lays
from calibration.initial.structure_from_motion import _Model, structure_from_motion
from tests.calibration.scenes import CAMERA, outlines, potato, rig_at, sightings

ANGLES_DEG = np.cumsum(np.random.default_rng(0).uniform(10, 26, 20))
PRIORS = Priors(ANGLES_DEG, 30.0, lens=Lens.HELD)
GROUND_MM = np.c_[np.random.default_rng(1).uniform(-70, 70, (250, 2)), np.zeros(250)]
OVER = Pose(Rotation.from_rotvec([1.9, 0.5, 0]).as_matrix(), np.array([10.0, 40, 50]))


def walked():
    rises = np.random.default_rng(2).uniform(35, 50, len(ANGLES_DEG))
    return [rig_at(rise, rise - 42).view(angle) for rise, angle in zip(rises, ANGLES_DEG, strict=True)]


def sliding():
    slides = np.random.default_rng(3).normal(0, 1.5, (len(ANGLES_DEG), 3)) * [1, 1, 0]
    poses = (turn(angle) @ Pose(np.eye(3), slide) for angle, slide in zip(ANGLES_DEG, slides, strict=True))
    return [View(CAMERA, rig_at(42).camera_from_table @ pose) for pose in poses], slides


def posed(true):
    tracks = sightings(true, GROUND_MM, np.tile([0, 0, 1.0], (250, 1)), noise_px=0.2, outlier_share=0.01)
    found = structure_from_motion(tracks, CAMERA, PRIORS)
    assert sorted(found) == list(range(len(true)))
    views = [found[at] for at in sorted(found)]
    points = triangulate(tracks, views)
    middle = np.median(points, axis=0)
    ground = ground_plane(views, middle, np.median(np.linalg.norm(points - middle, axis=1)), points)
    return levelled(views, middle, ground), tracks


def worst_deg(views, true):
    """Of the rotations, in a frame that may be turned about the axis only."""
    pairs = zip(views, true, strict=True)
    turns = Rotation.from_matrix([a.camera_from_object.rotation.T @ b.camera_from_object.rotation for a, b in pairs])
    tilt = np.arccos(turns.mean().as_matrix()[2, 2])
    return np.degrees(max((turns * turns.mean().inv()).magnitude().max(), tilt))


def test_a_walk_is_posed_and_levelled_by_a_flat_ground_and_is_no_turntable():
    motion, tracks = posed(walked())
    assert worst_deg(motion.views, walked()) < 0.3
    assert as_turntable(motion, Correspondences(features=tracks), PRIORS) is None


def test_an_adjustment_closes_a_hinge_though_every_track_across_it_misses():
    true = walked()
    tracks = sightings(true, GROUND_MM, np.tile([0, 0, 1.0], (250, 1)), noise_px=0.2)
    hinge = Pose(np.eye(3), np.array([4.0, 3, 3]))
    poses = {at: view.camera_from_object @ (hinge if at >= 10 else turn(0)) for at, view in enumerate(true)}
    hinged = _Model(tracks, CAMERA, PRIORS, poses)
    assert hinged.support() == 0 and hinged._adjusted().support() > 0.8 * len(tracks)


def test_a_plate_that_slides_is_a_turntable_with_uneven_steps_and_residuals():
    true, slides = sliding()
    motion, tracks = posed(true)
    table = as_turntable(motion, Correspondences(features=tracks), PRIORS)
    assert np.abs(np.diff(table.angles_deg)) == pytest.approx(np.diff(ANGLES_DEG), abs=0.5)
    assert table.wobble[:, 3:5].std() == pytest.approx(slides[:, :2].std(), rel=0.4)


@pytest.fixture(scope="module")
def stances():
    views, body = [rig_at().view(angle) for angle in ANGLES_DEG], potato()[::10]
    body = body + 8 * np.sin(body[:, [1, 2, 0]] / 19 + [1, 2, 3])
    return views, body, [outlines(views, points) for points in (body, OVER.apply(body))]


def test_two_stances_are_told_apart_and_one_is_not_parted(stances):
    views, _, (first, second) = stances
    both = Sights.of(type(first).joined([first, second]), views + views)
    assert [group.tolist() for group in find_stances(both, 0.006, any)] == [list(range(20)), list(range(20, 40))]
    assert len(find_stances(Sights.of(first, views), 0.006, any)) == 1


def test_outlines_lay_one_stance_on_the_other_with_its_scale(stances):
    views, body, contours = stances
    fixed, moving = (
        Stance(Sights.of(own, views), points, np.array([0, 0, 1.0]))
        for own, points in zip(contours, (body, OVER.apply(body)), strict=True)
    )
    larger = replace(moving.sights, centres_mm=1.2 * moving.sights.centres_mm)
    lay = lays(fixed, Stance(larger, 1.2 * moving.body_mm, moving.up), same_unit=False)[0]
    laid = lay.scale * 1.2 * moving.body_mm @ lay.rotation.T + lay.shift_mm
    assert np.abs(laid - body).max() < 0.5
