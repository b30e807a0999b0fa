"""Shots of fruit with furrows and cavities, and of things with none, each with its visual hull from a full turn."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from calibration.geometry.camera import TABLE_TOP, Camera, Pose, View
from matching.silhouettes.hull import Grid, Hull, carve
from matching.stereo.sounding import DEPTH_UNIT, RADIUS_PX, hull_as_seen, steepness
from matching.views.depth import cover, depth_map
from matching.views.photo import Photo
from modelling.mesh import Mesh
from training.scenes.mixes import HOLLOWS
from training.scenes.patterns import spread
from training.scenes.render import render
from training.scenes.sensor import photographed
from training.scenes.staging import Eye, random_lamps, random_scene

SIZE_PX, OUTLINE_PX, VOXELS = 128, 200, 66  # of a shot, of the masks that carve a hull, and of the hull
SHOTS_PER_SCENE = 4
LEVELS_PER_UNIT, NO_DEPTH = 60, 20  # depths are stored in 8 bits: the levels of a DEPTH_UNIT, and the level of none


def hollow_shots(random: Generator) -> Iterator[np.ndarray]:
    """(size, size, 7) of 8 bits each: a picture, its hull's normals about 128, and the skin's depth under the hull."""
    conditions = HOLLOWS.some_conditions(random)
    scene = random_scene(random, HOLLOWS.shape(random), conditions)
    body = Mesh.joined([mesh for thing in scene.things for mesh in thing.meshes])
    middle, distance = body.vertices_mm.mean(axis=0), spread(random, 3.5, 12)
    rise_deg, count = random.uniform(8, 50), int(random.integers(14, 30))
    rises_deg = rise_deg + random.normal(0, 6, count) * ("walked round" in conditions)
    headings_deg = 360 / count * (np.arange(count) + random.normal(0, 0.2, count))
    eyes = [_eye(middle, distance, *angles) for angles in zip(rises_deg, headings_deg, strict=True)]
    if (hull := _hull(body, eyes)) is None:
        return
    smooth = hull.smoothed().mesh
    for at in random.choice(count, SHOTS_PER_SCENE, replace=False):
        roll = Rotation.from_rotvec([0, 0, random.normal(0, 0.1)]).as_matrix()
        focal = RADIUS_PX * spread(random, 0.9, 1.1) / SIZE_PX * distance / hull.radius_mm
        eye = Eye(eyes[at].place, roll @ eyes[at].axes, focal)
        lamps = random_lamps(random, conditions)
        turn = Rotation.from_euler("z", headings_deg[at], degrees=True)
        lit = replace(scene, eye=eye, lamps=replace(lamps, directions=turn.apply(lamps.directions)))
        image = photographed(random, render(random, lit, SIZE_PX), conditions)
        depth, normals = hull_as_seen(smooth, view := _view(eye, SIZE_PX))
        true = depth_map(body, view)
        under = np.where(np.isfinite(true), true - depth, 0) * steepness(normals) / hull.radius_mm / DEPTH_UNIT
        planes = np.dstack([image, 128 + 127 * normals, NO_DEPTH + LEVELS_PER_UNIT * under])
        yield np.rint(planes).clip(0, 255).astype(np.uint8)


def _eye(middle: np.ndarray, distance: float, rise_deg: float, heading_deg: float) -> Eye:
    """It has a thing of unit radius in view."""
    axes = Rotation.from_euler("xz", [-90 - rise_deg, heading_deg], degrees=True).as_matrix().T
    return Eye(middle - distance * axes[2], axes, distance / 2.6)


def _view(eye: Eye, size: int) -> View:
    matrix = np.array([[eye.focal * size, 0, (size - 1) / 2], [0, eye.focal * size, (size - 1) / 2], [0, 0, 1]])
    return View(Camera(size, size, matrix), Pose(eye.axes, -eye.axes @ eye.place))


def _hull(body: Mesh, eyes: list[Eye]) -> Hull | None:
    views = [_view(eye, OUTLINE_PX) for eye in eyes]
    masks = [cover(body, view) * np.uint8(255) for view in views]
    windows = [Photo("", mask, view, mask) for mask, view in zip(masks, views, strict=True)]
    return carve(windows, Grid.around(body.vertices_mm, margin=0.15, voxels=VOXELS), table=TABLE_TOP)
