"""Hull, outlines and carving, on drawn photographs of a ball."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from calibration.geometry.camera import TABLE_TOP, Camera, Rig
from hardware.simulated.scene import simulated_rig
from matching.silhouettes.contours import convex_contours
from matching.silhouettes.hull import Grid, carve
from matching.silhouettes.outlines import CLEAR_PX, outline_offsets, trace
from matching.silhouettes.voting import common_ball, vote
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
    return Photo("ball", np.dstack([grey] * 3), view, np.uint8(255 * light))


@pytest.fixture(scope="module")
def ball():
    rig = simulated_rig(size=(200, 200), elevation_deg=15)
    rig = Rig(Camera(200, 200, rig.camera.matrix), rig.camera_from_table)
    photos = [ball_photo(rig.view(angle)) for angle in range(0, 360, 30)]
    grid = Grid.around(CENTRE + np.array([[-RADIUS], [RADIUS]]), margin=0.1, voxels=60)
    return photos, carve(photos, grid, table=TABLE_TOP)


def test_the_hull_is_a_little_larger_than_the_ball(ball):
    assert 1 < ball[1].volume_mm3 / (4 / 3 * np.pi * RADIUS**3) < 1.04


def test_one_notched_mask_hardly_carves_the_hull(ball):
    photos, hull = ball
    notched = photos[0].mask.copy()
    notched[:, 110:] = 0
    carved = carve([replace(photos[0], mask=notched), *photos[1:]], hull.grid, table=TABLE_TOP)
    assert carved.volume_mm3 > 0.88 * hull.volume_mm3


def test_outline_rays_touch_the_ball_to_a_tenth_of_a_pixel(ball):
    photos, hull = ball
    rays = trace(photos, [hull.mesh], reach_px=3)
    misses_mm = np.linalg.norm(np.cross(rays.directions, CENTRE - rays.touches_mm), axis=1) - RADIUS
    pixel_mm = 380 / photos[0].view.camera.focal_px
    assert len(misses_mm) > 1000 and np.quantile(np.abs(misses_mm), 0.9) < 0.1 * pixel_mm


def test_an_outline_off_the_edges_is_known_whatever_the_mask_says(ball):
    photos, hull = ball
    larger = replace(ball_photo(photos[0].view, 40), mask=photos[0].mask)
    on, off = (np.mean(outline_offsets(photo, hull.mesh, 2)[2] < CLEAR_PX) for photo in (photos[0], larger))
    assert on > 0.95 and off < 0.05


def misses_px(photo, hull):
    rays = trace([photo], [hull.mesh], reach_px=3)
    misses_mm = np.linalg.norm(np.cross(rays.directions, CENTRE - rays.touches_mm), axis=1) - RADIUS
    return misses_mm / photo.pixel_mm(CENTRE), rays.sigma_mm / photo.pixel_mm(CENTRE)


def test_a_stronger_edge_beside_the_mask_is_not_followed(ball):
    photo = ball[0][0]
    shadow = cv2.dilate(photo.mask, np.ones((7, 7), np.uint8))[..., None] > 127
    misses, _ = misses_px(replace(photo, image=np.where(shadow, photo.image // 3 + 20, np.uint8(255))), ball[1])
    assert len(misses) > 80 and abs(np.median(misses)) < 0.4


def test_an_unsure_border_weighs_less(ball):
    blank = replace(ball[0][0], image=np.zeros_like(ball[0][0].image))
    sharp, soft, softest = (replace(blank, mask=cv2.GaussianBlur(blank.mask, (0, 0), px)) for px in (0.3, 1.5, 4))
    assert np.median(misses_px(soft, ball[1])[1]) > 1.5 * np.median(misses_px(sharp, ball[1])[1])
    assert not len(misses_px(softest, ball[1])[1])
    sure = convex_contours([sharp, softest], blank.view.camera).sure
    assert sure[0].all() and not sure[1].any()


def test_masks_that_lack_a_part_are_outvoted(ball):
    photos = list(ball[0])
    photos[2] = replace(photos[2], mask=np.roll(photos[2].mask, 70, axis=1))
    photos[7] = replace(photos[7], mask=photos[7].mask * (np.arange(200) > 105)[:, None])
    middle_mm, reach_mm = common_ball(photos)
    assert np.linalg.norm(middle_mm - CENTRE) < 0.3 * RADIUS
    assert [np.flatnonzero(one).tolist() for one in vote(photos, middle_mm, reach_mm)] == [[2, 7], [2]]


def test_the_few_views_along_a_rod_are_not_outvoted(ball):
    rod = CENTRE + np.linspace(-60, 60, 60)[:, None] * [0, 1, 0]
    photos = []
    for photo in ball[0]:
        ends = np.rint(photo.view.project(rod)).astype(np.int32)
        photos.append(replace(photo, mask=cv2.polylines(np.zeros_like(photo.mask), [ends], False, 255, 15)))
    assert not np.any(vote(photos, *common_ball(photos)))


def test_points_that_would_unfill_an_outline_do_not_carve(ball):
    photos, hull = ball
    places = CENTRE + np.c_[np.full(3000, 15.0), np.random.default_rng(0).uniform(-20, 20, (3000, 2))]
    towards = np.tile([1.0, 0, 0], (3000, 1))
    false = Points(places, towards, towards, np.full(3000, 0.1), np.zeros((3000, 3), np.uint8))
    lost = hull.volume_mm3 - cut_into(hull, false).volume_mm3
    kept = cut_within_outlines(hull, false, [photo.view for photo in photos], cut_into)
    assert lost > 0.1 * hull.volume_mm3 and hull.volume_mm3 - kept.volume_mm3 < lost / 4
