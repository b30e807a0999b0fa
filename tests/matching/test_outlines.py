"""Hull, outlines and carving, on drawn photographs of a ball."""

import cv2
import numpy as np
import pytest

from calibration.camera import TABLE_TOP, Camera, Rig
from hardware.simulated.scene import simulated_rig
from matching.silhouettes.edges import by_contour
from matching.silhouettes.hull import Grid, carve
from matching.silhouettes.outlines import edge_share, trace
from matching.stereo.carving import cut_within_outlines
from matching.views.colour_spaces import LINEAR
from matching.views.photo import Photo
from matching.views.points import Points, pixel_rays
from modelling.vectors import unit
from turnscan.reconstruction.points import cut_into

CENTRE, RADIUS = np.array([4.0, -3, 30]), 30.0


def ball_photo(view, radius=RADIUS):
    fine = view.camera.resized(4 * view.camera.width, 4 * view.camera.height)
    rays = unit(pixel_rays(type(view)(fine, view.camera_from_object)))
    inside = np.linalg.norm(np.cross(rays, CENTRE - view.centre_mm), axis=2) < radius
    light = cv2.resize(inside.astype(np.float32), None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)
    grey = np.searchsorted(LINEAR, 0.05 + 0.5 * cv2.GaussianBlur(light, (0, 0), 0.7)).astype(np.uint8)
    return Photo("ball", np.dstack([grey] * 3), view), light > 0.5


@pytest.fixture(scope="module")
def ball():
    rig = simulated_rig(size=(200, 200), elevation_deg=15)
    rig = Rig(Camera(200, 200, rig.camera.matrix), rig.camera_from_table)
    photos, masks = zip(*(ball_photo(rig.view(angle)) for angle in range(0, 360, 30)), strict=True)
    grid = Grid.around(CENTRE + np.array([[-RADIUS], [RADIUS]]), margin=0.1, voxels=60)
    return photos, masks, carve([photo.view for photo in photos], masks, grid, table=TABLE_TOP)


def test_the_hull_is_a_little_larger_than_the_ball(ball):
    assert 1 < ball[2].volume_mm3 / (4 / 3 * np.pi * RADIUS**3) < 1.04


def test_one_notched_mask_hardly_carves_the_hull(ball):
    photos, masks, hull = ball
    notched = masks[0].copy()
    notched[:, 110:] = False
    carved = carve([photo.view for photo in photos], [notched, *masks[1:]], hull.grid, table=TABLE_TOP)
    assert carved.volume_mm3 > 0.88 * hull.volume_mm3


def test_outline_rays_touch_the_ball_to_a_tenth_of_a_pixel(ball):
    photos, _, hull = ball
    rays = trace(photos, [hull.mesh], reach_px=3)
    misses_mm = np.linalg.norm(np.cross(rays.directions, CENTRE - rays.touches_mm), axis=1) - RADIUS
    pixel_mm = 380 / photos[0].view.camera.focal_px
    assert len(misses_mm) > 1000 and np.quantile(np.abs(misses_mm), 0.9) < 0.1 * pixel_mm


def test_an_outline_off_the_edges_is_known(ball):
    photos, _, hull = ball
    assert edge_share(photos, hull.mesh) > 0.95
    assert edge_share([ball_photo(photo.view, 40)[0] for photo in photos[:2]], hull.mesh) < 0.05


def test_a_contour_moves_onto_the_edge(ball):
    photo, mask = ball[0][0], ball[1][0]
    moved = by_contour(np.roll(mask, 3, axis=1), photo.grey, np.zeros(mask.shape, np.float32), reach_px=5)
    assert (moved & mask).sum() / (moved | mask).sum() > 0.97


def test_points_that_would_unfill_an_outline_do_not_carve(ball):
    photos, _, hull = ball
    places = CENTRE + np.c_[np.full(3000, 15.0), np.random.default_rng(0).uniform(-20, 20, (3000, 2))]
    towards = np.tile([1.0, 0, 0], (3000, 1))
    false = Points(places, towards, towards, np.full(3000, 0.1), np.zeros((3000, 3), np.uint8))
    lost = hull.volume_mm3 - cut_into(hull, false).volume_mm3
    kept = cut_within_outlines(hull, false, [photo.view for photo in photos], cut_into)
    assert lost > 0.1 * hull.volume_mm3 and hull.volume_mm3 - kept.volume_mm3 < lost / 4
