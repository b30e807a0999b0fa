"""Photographs of a scene. Light is mixed linearly and then gamma-encoded, as in a camera."""

import cv2
import numpy as np

from calibration.geometry.camera import Pose, Rig, View, turn
from hardware.simulated.kernels import rasterise, surface_at
from hardware.simulated.scene import CUT_OUT, Printout, Scene
from hardware.simulated.skin import LIGHTS, MATERIALS, albedo, lighting
from modelling.mesh import Mesh

TABLE_RADIUS_MM = 115
TABLE_PX_PER_MM = 3  # the resolution of the table top's texture
SHADOW_CELL_MM = 2.0  # that of the shadow map, which is blurred anyway
BLUR_PX = 0.55  # the sigma of the lens's blur
NOISE_LEVELS = 1.2  # of 255
GAMMA = 2.2
# Nine places in a pixel, its centre first. No two share a row or a column, and their mean is the centre.
SAMPLES_PX = ((np.arange(9)[:, None] * [1, 4] + 4) % 9 - 4) / 9
FLICKER = 0.004  # the sigma of a photograph's gain
PENUMBRA_MM = 3  # the sigma of a shadow's edge
INK, PAPER_OVER_INK = 0.03, 0.7  # a print's reflectance where it is black, and what white adds
EDGE_JUMP_PX = 12  # a step in depth of this many pixels' width within one pixel is an occluding edge
MIN_FACING = 0.15  # the cosine of the view's slant at which a pixel's footprint stops growing
LIT_CENTRE_MM = (0, 0, 40)  # about a fruit's middle, from which the directions to the lamps and the camera are taken


class Renderer:
    """Holds what stays the same from one photograph of a scene to the next."""

    def __init__(self, scene: Scene, rig: Rig) -> None:
        self.scene, self.rig, self._light = scene, rig, LIGHTS[scene.light]
        random, camera = np.random.default_rng(scene.seed), rig.camera
        self._size = camera.width, camera.height
        self._lattice = random.standard_normal((64, 64, 64), np.float32)
        self._rays = _pixel_rays(rig)
        self._table_mm, self._table_share = _table_top(self._rays, rig.camera_from_table)
        side = 2 * TABLE_RADIUS_MM * TABLE_PX_PER_MM + 9
        tone = {"white": 0.62, CUT_OUT: 0.0}.get(scene.background, 0.11)
        self._table = tone * (1 + 0.03 * _value_noise((side, side), (48, 14, 4), random))
        room = _room(scene.background, self._size, random)
        self._room = (_with_card(room, random) if scene.card else room) * (1 - self._table_share[..., None])
        vignette = (1 + np.sum(self._rays[:2] ** 2, axis=0)) ** -2
        self._vignette = cv2.cvtColor(vignette, cv2.COLOR_GRAY2BGR)

    def photograph(self, angle_deg: float, *, shot: int = 0) -> np.ndarray:
        """The BGR image with the table at this angle. Each `shot` has its own noise and flicker."""
        sheet = self.scene.sheet
        light = cv2.cvtColor(self._table_light(angle_deg), cv2.COLOR_GRAY2BGR)
        light += self._room
        if sheet:
            self._draw_sheet(light, sheet, self.rig.view(0 if sheet.held else angle_deg))
        if self.scene.things:
            self._draw_things(light, angle_deg)
        random = np.random.default_rng([self.scene.seed, shot])
        light = cv2.GaussianBlur(light, (5, 5), BLUR_PX)
        light *= self._vignette
        encoded = np.power(light, np.float32(1 / GAMMA), out=light)
        # Uniform bytes are several times faster to draw than normal deviates, and JPEG mixes them anyway.
        noise = random.bit_generator.random_raw(light.size // 8 + 1).view(np.int8)[: light.size].reshape(light.shape)
        gain = 255 * random.normal(1, FLICKER)
        return cv2.addWeighted(encoded, gain, noise, NOISE_LEVELS * 12**0.5 / 256, 0, dtype=cv2.CV_8U)

    def _table_light(self, angle_deg: float) -> np.ndarray:
        object_from_table = turn(-angle_deg).rotation[:2, :2]
        texture = _sample(self._table, self._table_mm, object_from_table * TABLE_PX_PER_MM)
        shadows = _sample(self._shadows(angle_deg), self._table_mm, np.eye(2) / SHADOW_CELL_MM)
        return texture * shadows * self._table_share

    def _shadows(self, angle_deg: float) -> np.ndarray:
        """The light that reaches the table top: each lamp's view of the things, blurred by the lamp's width."""
        side = int(2 * TABLE_RADIUS_MM / SHADOW_CELL_MM) + 8
        lit = np.full((side, side), self._light.ambient + self._light.powers.sum(), np.float32)
        points = [turn(angle_deg).apply(thing.vertices_mm).T for thing in self.scene.things.values()]
        for lamp, power in zip(self._light.lamps_mm, self._light.powers, strict=True):
            hidden = np.zeros_like(lit)
            for x, y, z in points:  # vertices lie closer together than the cells
                stretch = lamp[2] / (lamp[2] - z)
                cast_mm = np.array([lamp[1] + (y - lamp[1]) * stretch, lamp[0] + (x - lamp[0]) * stretch])
                hidden[tuple((cast_mm / SHADOW_CELL_MM + side / 2).astype(int).clip(0, side - 1))] = 1
            lit -= power * cv2.GaussianBlur(hidden, (0, 0), PENUMBRA_MM / SHADOW_CELL_MM)
        return lit

    def _draw_sheet(self, light: np.ndarray, sheet: Printout, view: View) -> None:
        """Warp it to an undistorted image three times as fine, average that down, and distort it."""
        pose, focal_px = view.camera_from_object @ sheet.pose, view.camera.focal_px
        height, width = sheet.picture.shape
        sheet_from_picture = np.array([[1, 0, (1 - width) / 2], [0, 1, (1 - height) / 2], [0, 0, sheet.px_per_mm]])
        camera_from_picture = np.column_stack([pose.rotation[:, :2], pose.translation_mm]) @ sheet_from_picture
        half = np.ceil(np.abs(self._rays[:2]).max(axis=(1, 2)) * focal_px).astype(int) + 2
        fine_from_camera = np.array([[3 * focal_px, 0, 3 * half[0] + 1], [0, 3 * focal_px, 3 * half[1] + 1], [0, 0, 1]])

        def seen(picture: np.ndarray) -> np.ndarray:
            size = 2 * half + 1
            fine = cv2.warpPerspective(picture, fine_from_camera @ camera_from_picture, (3 * size).tolist())
            ideal = cv2.resize(fine, size.tolist(), interpolation=cv2.INTER_AREA).astype(np.float32) / 255
            return _sample(ideal, self._rays[:2], np.eye(2) * focal_px)[..., None]

        paper = seen(np.full_like(sheet.picture, 255))
        light += paper * (INK - light) + PAPER_OVER_INK * seen(sheet.picture)

    def _draw_things(self, light: np.ndarray, angle_deg: float) -> None:
        """Shade a pixel once, at its centre, or at all its samples if an outline crosses it."""
        view = self.rig.view(angle_deg)
        vertices, faces, starts = _joined(list(self.scene.things.values()))
        in_camera = view.camera_from_object.apply(vertices[:, :3])
        pixels = view.camera.project(in_camera)
        window, corner = _window_round(light, pixels)
        pixels -= corner
        nearest, inverse_depth = rasterise(pixels, in_camera[:, 2], faces, window.shape[1::-1], SAMPLES_PX)

        pixel_mm = float(in_camera[:, 2].mean()) / view.camera.focal_px
        jump = np.abs(inverse_depth - inverse_depth[..., :1]) @ np.ones(len(SAMPLES_PX), np.float32)
        crossed = jump > EDGE_JUMP_PX * pixel_mm / in_camera[:, 2].mean() ** 2
        whole = np.nonzero(~crossed & (nearest[..., 0] >= 0))
        rows, columns = (index.repeat(len(SAMPLES_PX)) for index in np.nonzero(crossed))
        samples = np.arange(len(rows)) % len(SAMPLES_PX)

        def colours(rows: np.ndarray, columns: np.ndarray, samples: np.ndarray) -> np.ndarray:
            corners = faces.take(nearest[rows, columns, samples], axis=0)
            places = np.column_stack([columns, rows]) + SAMPLES_PX.take(samples, axis=0)
            surface = surface_at(places, corners, pixels, vertices)
            return self._shade(surface, starts.searchsorted(corners[:, 0], "right") - 1, angle_deg, pixel_mm)

        mixed, covered = window[rows, columns], nearest[rows, columns, samples] >= 0
        mixed[covered] = colours(rows[covered], columns[covered], samples[covered])
        window[crossed] = mixed.reshape(-1, len(SAMPLES_PX), 3).mean(axis=1)
        window[whole] = colours(whole[0], whole[1], np.zeros_like(whole[0]))

    def _shade(self, surface: np.ndarray, owners: np.ndarray, angle_deg: float, pixel_mm: float) -> np.ndarray:
        """(N, 3) light from rows of object point and normal, each on the thing that `owners` numbers."""
        points, normals = surface[:, :3], surface[:, 3:]
        normals = normals / np.sqrt(np.einsum("ij,ij->i", normals, normals))[:, None]
        sources = np.vstack([self.rig.view(0).centre_mm, self._light.lamps_mm]) - LIT_CENTRE_MM
        towards = turn(-angle_deg).apply(sources / np.linalg.norm(sources, axis=1, keepdims=True)).astype(np.float32)
        diffuse, highlight = lighting(self._light, normals, towards[0], towards[1:], self.scene.gloss)
        footprint_mm = pixel_mm / np.maximum(normals @ towards[0], MIN_FACING)
        colour = self._skin(points, footprint_mm)
        for owner, name in enumerate(list(self.scene.things)[1:], start=1):
            own = owners == owner
            colour[own] = albedo(MATERIALS[name], points[own], footprint_mm[own], self._lattice, 1.0)
        return colour * diffuse[:, None] + highlight[:, None]

    def _skin(self, points_mm: np.ndarray, footprint_mm: np.ndarray) -> np.ndarray:
        def of(material: str) -> np.ndarray:
            return albedo(MATERIALS[material], points_mm, footprint_mm, self._lattice, self.scene.contrast)

        if (paint := self.scene.paint) is None:
            return of("pale" if self.scene.pale else self.scene.subject)
        colour = of("ground")
        for material, cover in (("blush", paint.blush(points_mm)), ("spot", paint.spots(points_mm))):
            colour += cover[:, None] * (of(material) - colour)
        return colour


def _joined(meshes: list[Mesh]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(V, 6) points with their normals, the faces, and the index of each mesh's first vertex."""
    starts = np.cumsum([0, *(len(mesh.vertices_mm) for mesh in meshes)])
    vertices = np.vstack([np.hstack([mesh.vertices_mm, mesh.normals]) for mesh in meshes])
    return vertices, np.vstack([mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)]), starts


def _window_round(image: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A view of the image's part that holds these pixels, and its top-left corner."""
    left, top, width, height = cv2.boundingRect(pixels.astype(np.float32))
    corner = np.maximum([left, top], 0)
    return image[corner[1] : max(top + height + 1, 0), corner[0] : max(left + width + 1, 0)], corner


def _pixel_rays(rig: Rig) -> np.ndarray:
    """(3, height, width) rays in the camera frame."""
    camera = rig.camera
    x, y = cv2.initInverseRectificationMap(
        camera.matrix, camera.distortion, np.eye(3), np.eye(3), (camera.width, camera.height), cv2.CV_32FC1
    )
    return np.stack([x, y, np.ones_like(x)])


def _table_top(rays: np.ndarray, camera_from_table: Pose) -> tuple[np.ndarray, np.ndarray]:
    """Where each ray meets the table's plane, and the share of its pixel that the table fills."""
    centre_mm = camera_from_table.inverse().translation_mm.astype(np.float32)
    directions = np.tensordot(camera_from_table.rotation.T.astype(np.float32), rays, axes=1)
    table_mm = centre_mm[:2, None, None] + directions[:2] * (centre_mm[2] / np.maximum(-directions[2], 1e-3))
    radius_mm = np.hypot(*table_mm)
    mm_per_px = np.maximum(np.hypot(*np.gradient(radius_mm)), 1e-6)
    share = np.clip(0.5 + (TABLE_RADIUS_MM - radius_mm) / mm_per_px, 0, 1) * (radius_mm < 2 * TABLE_RADIUS_MM)
    return table_mm.clip(-2 * TABLE_RADIUS_MM, 2 * TABLE_RADIUS_MM), share


def _sample(picture: np.ndarray, places: np.ndarray, to_pixels: np.ndarray) -> np.ndarray:
    """A picture at (2, height, width) places, which a 2x2 matrix takes to pixels from its middle."""
    middle = (np.array(picture.shape[::-1]) - 1) / 2
    x, y = (cv2.addWeighted(places[0], a, places[1], b, c) for a, b, c in np.column_stack([to_pixels, middle]))
    return cv2.remap(picture, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _value_noise(size: tuple[int, int], grains_px: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    cells = [random.standard_normal((size[1] // grain + 2, size[0] // grain + 2), np.float32) for grain in grains_px]
    return np.sum([cv2.resize(values, size, interpolation=cv2.INTER_CUBIC) for values in cells], axis=0)


def _room(background: str, size: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """What stands still behind the table."""
    tone = {"dark": 0.03, "clutter": 0.25, "white": 0.75, CUT_OUT: 0.0}[background]
    room = np.full((size[1], size[0], 3), tone, np.float32)
    if background != "clutter":
        return room * (1 + 0.01 * _value_noise(size, (max(size) // 6,), random))[..., None]
    for _ in range(70):
        box = (random.uniform(0, size).tolist(), (random.uniform(0.01, 0.25, 2) * max(size)).tolist(), 0.0)
        corners = cv2.boxPoints((*box[:2], random.normal(0, 15))).astype(np.int32)
        cv2.fillConvexPoly(room, corners, (random.uniform(0.04, 0.4) * random.uniform(0.4, 1.4, 3)).tolist())
    return cv2.GaussianBlur(room * np.exp(0.12 * _value_noise(size, (40, 12, 4), random))[..., None], (0, 0), 1)


def _with_card(room: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Patches of all colours, which reach behind the subject."""
    side, top, left = len(room) // 14, len(room) // 12, room.shape[1] // 5
    for row, column in np.ndindex(4, 6):
        room[top + row * side :, left + column * side :][: side - 2, : side - 2] = random.uniform(0.02, 0.6, 3)
    return room
