"""The light that a scene sends to the camera, and which of it comes from the object."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from hardware.simulated.kernels import rasterise, surface_at
from modelling.mesh import Mesh
from training.scenes.light import CENTRE, FLOOR_CELLS, FLOOR_REACH, illuminate, surroundings
from training.scenes.patterns import mixed, noise, spread
from training.scenes.staging import Eye, Finish, Role, Scene

FINER = 2  # samples along each side of a pixel
NEAREST = 0.3  # nothing nearer to the camera is drawn
ROW = 1024  # OpenCV samples a long list of places in rows of this many


@dataclass(frozen=True, eq=False)
class Rendering:
    light: np.ndarray  # (size, size, 3)
    depth: np.ndarray
    subject: np.ndarray  # the share of each pixel that the object covers, also where a finger or a stand hides it
    objects: np.ndarray  # the share that shows the object or a neighbour


def render(random: Generator, scene: Scene, size: int) -> Rendering:
    fine, table = FINER * size, scene.table
    subject, objects = np.zeros((2, fine, fine), np.float32)
    if not scene.things:
        light, depth = _room(random, scene, np.ones((FLOOR_CELLS, FLOOR_CELLS, 3), np.float32), fine)
    else:
        mesh, owners = _joined(scene)
        roles = np.array([*(thing.role for thing in scene.things), Role.PROP])
        on_vertices, on_table = illuminate(random, mesh, mesh.faces[roles[owners] != Role.DISH], scene.lamps)
        below = (table.desk if table.plate is None else table.plate)[::8, ::8].mean(axis=(0, 1)) * on_table[0, 0]
        on_vertices += below * (1 - mesh.normals[:, 2:]) / 2 * (0.2 + 0.6 * np.tanh(2 * mesh.vertices_mm[:, 2:]))
        on_vertices += 0.08 * scene.lamps.ambient
        light, depth = _room(random, scene, _tinted(random, on_table, scene.things[0].finish), fine)
        values = np.hstack([mesh.vertices_mm, mesh.normals, on_vertices])
        if table.mirror:
            image, mirrored = np.zeros_like(light), Mesh(mesh.vertices_mm * [1, 1, -1], mesh.faces[:, ::-1].copy())
            _draw(random, scene, mirrored, owners, values, below, image)
            light += table.mirror * cv2.GaussianBlur(image, (0, 0), spread(random, 0.5, 6))
        shown, nearness = _draw(random, scene, mesh, owners, values, below, light)
        depth = np.where(shown >= 0, 1 / np.maximum(nearness, 1e-3), depth)
        objects = (roles > Role.PROP).astype(np.float32)[shown]
        own = Mesh(mesh.vertices_mm, mesh.faces[roles[owners] == Role.SUBJECT])
        subject = (_seen(own, scene.eye, fine)[1] >= 0).astype(np.float32)
    maps = light, depth, subject, objects
    return Rendering(*(cv2.resize(one, (size, size), interpolation=cv2.INTER_AREA) for one in maps))


def _joined(scene: Scene) -> tuple[Mesh, np.ndarray]:
    """All things as one mesh, and the thing that each face is of."""
    owners, meshes = zip(*((at, mesh) for at, thing in enumerate(scene.things) for mesh in thing.meshes), strict=True)
    return Mesh.joined(meshes), np.repeat(owners, [len(mesh.faces) for mesh in meshes])


def _tinted(random: Generator, on_table: np.ndarray, finish: Finish) -> np.ndarray:
    """A shadow takes on the colour of what casts it."""
    lost = np.maximum(on_table[0, 0] - on_table, 0)
    return on_table + lost * finish.picture[::8, ::8].mean(axis=(0, 1)) * random.uniform(0, 0.6)


def _room(random: Generator, scene: Scene, on_table: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The light and the depth of the plate, the desk and the wall."""
    eye, table = scene.eye, scene.table
    ticks = (((np.arange(size) + 0.5) / size - 0.5) / eye.focal).astype(np.float32)
    dx, dy, dz = (right * ticks + down * ticks[:, None] + ahead for right, down, ahead in eye.axes.T.tolist())
    (x0, y0, z0), descent = eye.place.tolist(), 1 / np.maximum(-dz, 1e-3)
    heading = random.uniform(0, 2 * np.pi)
    turn = np.array([[np.cos(heading), np.sin(heading)], [-np.sin(heading), np.cos(heading)]])

    def on_plane(height: float) -> np.ndarray:
        return cv2.merge([x0 + (z0 - height) * descent * dx, y0 + (z0 - height) * descent * dy])

    def sampled(picture: np.ndarray, places: np.ndarray, matrix: np.ndarray, border: int) -> np.ndarray:
        pixels = cv2.transform(places, len(picture) / 2 * np.column_stack([matrix, np.ones(2)]))
        return cv2.remap(picture, pixels.clip(-2000, 2000), None, cv2.INTER_LINEAR, borderMode=border)

    top, desk = on_plane(0), on_plane(-table.drop)
    light = sampled(table.desk, desk, turn * 2 / table.desk_size, cv2.BORDER_REFLECT)
    if table.plate is not None:
        to_plate, middle = turn[::-1] / table.plate_size[:, None], random.normal(0, 0.12, 2) * table.plate_size

        def within(places: np.ndarray) -> np.ndarray:
            u, v = cv2.split(cv2.transform(places, np.column_stack([to_plate, -to_plate @ middle])))
            return (u * u + v * v < 1 if table.is_round else np.maximum(np.abs(u), np.abs(v)) < 1).view(np.uint8)

        if table.drop and random.random() < 0.6:
            cv2.copyTo(np.full_like(light, spread(random, 0.01, 0.4)), within(desk), light)
        cv2.copyTo(
            sampled(table.plate, top - middle.astype(np.float32), to_plate, cv2.BORDER_REFLECT), within(top), light
        )
    light *= sampled(on_table, top, np.eye(2) / FLOOR_REACH, cv2.BORDER_REPLICATE)
    beyond = desk[..., 1] > max(table.wall_distance, 1.3 * table.plate_size.max())
    cv2.copyTo(cv2.resize(table.wall * on_table[0, 0], (size, size)), (beyond | (dz >= 0)).view(np.uint8), light)
    unevenness = noise(random, size, int(random.integers(1, 5))) * spread(random, 0.02, 0.35)
    light *= np.exp(unevenness)[..., None]
    return light, np.minimum(z0 * descent, (table.wall_distance - y0) / np.maximum(dy, 1e-3))


def _seen(mesh: Mesh, eye: Eye, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The vertices' pixels; and at each pixel the nearest face, or -1, and 1 over its depth."""
    seen = (mesh.vertices_mm - eye.place) @ eye.axes.T
    depths = np.maximum(seen[:, 2], NEAREST)
    pixels = (seen[:, :2] / depths[:, None] * eye.focal + 0.5) * size - 0.5
    faces, nearness = rasterise(pixels, depths, mesh.faces, (size, size), CENTRE)
    return pixels, faces[..., 0], nearness[..., 0]


def _draw(
    random: Generator,
    scene: Scene,
    mesh: Mesh,
    owners: np.ndarray,
    values: np.ndarray,
    below: np.ndarray,
    light: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Paint the things into `light`. Returns the thing at each pixel, or -1, and 1 over its depth."""
    pixels, faces, nearness = _seen(mesh, scene.eye, len(light))
    shown = np.r_[owners, -1][faces]
    for at, thing in enumerate(scene.things):
        own = np.flatnonzero(shown == at)
        if not len(own):
            continue
        own = np.resize(own, -(-len(own) // ROW) * ROW)
        places = np.column_stack([own % len(light), own // len(light)]).astype(float)
        surface = surface_at(places, mesh.faces.take(faces.take(own), axis=0), pixels, values).reshape(-1, ROW, 9)
        middle = np.mean([part.vertices_mm.mean(axis=0) for part in thing.meshes], axis=0)
        light.reshape(-1, 3)[own] = _shaded(random, scene, thing.finish, surface, middle, below).reshape(-1, 3)
    return shown, nearness


def _shaded(
    random: Generator, scene: Scene, finish: Finish, surface: np.ndarray, middle: np.ndarray, below: np.ndarray
) -> np.ndarray:
    """The light from an image of places, normals and diffuse light."""
    places, normals, diffuse = (np.ascontiguousarray(surface[..., at : at + 3]) for at in (0, 3, 6))
    x, y, z = cv2.split(cv2.transform(places, np.column_stack([finish.from_place, -finish.from_place @ middle])))
    u, v = (np.arctan2(y, x) / np.pi, z) if finish.wrapped else (x + 0.3 * z * z, y + 0.3 * z * x)

    def sampled(picture: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        half = (len(picture) - 1) / 2
        return cv2.remap(picture, half * (u + 1), half * (v + 1), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)

    albedo = sampled(finish.picture, u, v)
    if finish.bumps:
        waves = spread(random, 12, 120)
        bumps = sampled(cv2.merge([noise(random, 192, waves) * float(finish.bumps) for _ in range(3)]), u, v)
        normals += bumps / 2
        albedo *= cv2.exp(cv2.transform(bumps, np.tile(scene.lamps.directions[0], (3, 1))))
    if not finish.shine:
        return albedo * diffuse
    sight = (middle - scene.eye.place) / np.linalg.norm(middle - scene.eye.place)
    facing = np.clip(cv2.transform(normals, -sight[None]), 0, 1)
    x, y, z = (float(along) + 2 * facing * normal for along, normal in zip(sight, cv2.split(normals), strict=True))
    room = surroundings(scene.lamps, finish.roughness, below, scene.table.wall)
    grazing = np.square(np.square(1 - facing)) * (1 - facing) * float((1 - finish.shine) * (1 - finish.roughness) ** 2)
    return mixed(albedo * diffuse, sampled(room, np.arctan2(y, x) / np.pi, z), float(finish.shine) + 0.8 * grazing)
