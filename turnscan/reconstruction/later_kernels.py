"""Run as a program, this takes a made-up ball through the stages after the poses, which compiles their kernels."""

import numpy as np

from calibration.geometry.camera import Camera, Pose, Rig
from matching.silhouettes.hull import Grid, Hull
from matching.silhouettes.outlines import trace
from matching.stereo.first_points import match_pair
from matching.stereo.multiview import measure
from matching.stereo.texture import Texture
from matching.views.photo import Photo
from modelling.skin.closed import closed_skin
from modelling.solid.evidence import Evidence
from modelling.solid.refinement import refine
from turnscan.reconstruction.points import cut_into

SIDE_PX = 120


def compile_later_kernels() -> None:
    grid = Grid.around(np.array([[-1.0] * 3, [1.0] * 3]), margin=0.1, voxels=20)
    hull = Hull(grid, (1 - np.linalg.norm(grid.centres(), axis=-1)).astype(np.float32))
    camera = Camera(SIDE_PX, SIDE_PX, np.array([[4, 0, 0.5], [0, 4, 0.5], [0, 0, 1 / SIDE_PX]]) * SIDE_PX)
    rig = Rig(camera, Pose(np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]), np.array([0, 0, 10.0])))
    image = np.random.default_rng(0).integers(0, 255, (SIDE_PX, SIDE_PX, 3), np.uint8)
    photos = [Photo("", image, rig.view(angle), np.full((SIDE_PX, SIDE_PX), 255, np.uint8)) for angle in (0, 10)]
    # The last stage comes first: the scan itself compiles from the other end, and neither repeats the other.
    vertices_mm = hull.mesh.vertices_mm
    refine(closed_skin(vertices_mm).surface, Evidence.of_points(vertices_mm, 0.01, spacing_mm=0.1), tolerance_mm=1)
    trace(photos, [hull.mesh], reach_px=2)
    cut_into(hull, measure([*map(Texture.of, photos)], [0], hull.mesh, levels=(1, 0)))
    match_pair(photos[0], photos[1], hull)


if __name__ == "__main__":
    compile_later_kernels()
