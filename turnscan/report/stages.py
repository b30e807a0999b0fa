"""The method in pictures, from a normal pair to the model's outline. All are 8-bit RGB."""

from collections.abc import Sequence

import cv2
import numpy as np

from calibration.geometry.camera import Camera, View
from matching.stereo.first_points import MatchedPair
from matching.views.depth import cover
from matching.views.photo import Photo
from modelling.layers.segments import Segment
from modelling.layers.slicing import Layer
from modelling.mesh import Mesh
from modelling.nurbs.tessellation import tessellate
from modelling.skin.skinning import Skin
from modelling.vectors import bounds
from turnscan.reconstruction.body import Body
from turnscan.report.drawing import GREY, SIDE_PX, VIEWS_DEG, scale_colours, to_pixels, view_axes

BLUE, GREEN, ORANGE, MAGENTA = (20, 90, 200), (0, 150, 80), (230, 120, 0), (255, 0, 255)
CONIC_COLOURS = {"line": BLUE, "circle": GREEN, "ellipse": ORANGE}  # any other is magenta
TILE_PX, PREVIEW_PX = 300, 160
OUTLINE_EDGE = 0.025  # of the body's size: a mesh of such edges is within a pixel of a tile
OUTLINE_LEGEND = "The magenta line is the model's outline. It should hug the object."


def skin_pictures(skin: Skin) -> dict[str, np.ndarray]:
    conics = "lines (blue), circles (green), ellipses (orange) and other conics (magenta)"
    return {
        f"Some layers: their points (grey), split into {conics}.": _layers(skin.layers),
        "The NURBS sections that were skinned, from two sides. The skin was then refined.": _sections(skin),
    }


def pair_pictures(matched: MatchedPair, up: np.ndarray) -> dict[str, np.ndarray]:
    turns = 2 if matched.views.left.camera_from_object.rotation[1] @ up > 0 else 0  # to stand the object upright
    left, disparity = np.rot90(matched.left[..., ::-1], turns), np.rot90(matched.disparity, turns)
    pair = np.rot90(np.hstack([matched.left, matched.right])[..., ::-1], turns).copy()
    pair[len(pair) // 8 :: max(len(pair) // 4, 1)] = 255
    pictures = {"A normal pair: each point of the object is in the same row of both images.": pair}
    if (known := disparity[np.isfinite(disparity)]).size:
        low, high = np.percentile(known, [1, 99])
        caption = f"Its disparity, from {low:.0f} px (blue, far) to {high:.0f} px (red, near). Grey has no sure match."
        pictures[caption] = np.hstack([left, scale_colours(disparity, low, high)])
    return pictures


def outline_pictures(body: Body, photos: Sequence[Photo]) -> dict[str, np.ndarray]:
    """The model's outline over each photograph, by its name."""
    mesh = tessellate(body.surface, edge_mm=OUTLINE_EDGE * body.size_mm) if body.surface else body
    return {f"{at + 1}: {photo.name}": _outlined(mesh, photo) for at, photo in enumerate(photos)}


def preview(body: Body, photo: Photo, up: np.ndarray) -> np.ndarray:
    """The fruit as it was photographed, small and upright."""
    right, down = photo.view.camera_from_object.rotation[:2] @ up
    upright = np.rot90(_tile(body, photo)[0], round(np.arctan2(right, -down) / (np.pi / 2)))
    return cv2.resize(upright, (PREVIEW_PX, PREVIEW_PX), interpolation=cv2.INTER_AREA)


def _tile(body: Mesh, photo: Photo) -> tuple[np.ndarray, float, np.ndarray]:
    """The square round the body, and the scale and the shift that lead there."""
    low, high = bounds(photo.view.project(body.vertices_mm))
    scale = 0.88 * TILE_PX / (high - low).max()
    shift = TILE_PX / 2 - scale * (low + high) / 2
    tile = cv2.warpAffine(photo.image, np.c_[scale * np.eye(2), shift], (TILE_PX, TILE_PX), borderValue=GREY)
    return cv2.cvtColor(tile, cv2.COLOR_BGR2RGB), scale, shift


def _outlined(body: Mesh, photo: Photo) -> np.ndarray:
    tile, scale, shift = _tile(body, photo)
    matrix = np.array([[scale, 0, shift[0]], [0, scale, shift[1]], [0, 0, 1]]) @ photo.view.camera.matrix
    shadow = cover(body, View(Camera(TILE_PX, TILE_PX, matrix), photo.view.camera_from_object)).view(np.uint8)
    tile[shadow > cv2.erode(shadow, np.ones((3, 3)))] = MAGENTA
    return tile


def _layers(layers: Sequence[tuple[Layer, list[Segment]]]) -> np.ndarray:
    """Eight of them, evenly chosen, at one scale."""
    filled = [(layer, segments) for layer, segments in layers if len(layer.points_mm)]
    side = SIDE_PX // 2
    picture = np.full((2 * side, 4 * side, 3), 255, np.uint8)
    scale = 0.46 * side / max((abs(layer.points_mm).max() for layer, _ in filled), default=1)
    for place, index in enumerate(np.unique(np.arange(8) * (len(filled) - 1) // 7) if filled else []):
        (layer, segments), centre = filled[index], side * (np.array([place % 4, place // 4]) + 0.5)
        for dot in np.rint(centre + scale * layer.points_mm).astype(int).tolist():
            cv2.circle(picture, dot, 2, GREY, cv2.FILLED)
        for segment in segments:
            points, conic = layer.points_mm[segment.indices], segment.conic
            gradients = conic.gradients(points)
            feet = points - gradients * (conic.values(points) / (np.sum(gradients**2, axis=1) + 1e-24))[:, None]
            _lines(picture, (centre + scale * feet)[None], CONIC_COLOURS.get(conic.kind, MAGENTA), width=2)
    return picture


def _sections(skin: Skin) -> np.ndarray:
    curves = np.array([section.at(np.linspace(0, 1, 60)) for section in skin.sections])
    sides = np.full((len(VIEWS_DEG), SIDE_PX, SIDE_PX, 3), 255, np.uint8)
    for side, view in zip(sides, VIEWS_DEG, strict=True):
        pixels = to_pixels(curves.reshape(-1, 3) @ view_axes(*view).T).reshape(curves.shape)
        steps = np.stack([pixels[:, :-1], pixels[:, 1:]], axis=2).reshape(-1, 2, 3)
        near = steps[:, 0, 2] > SIDE_PX / 2
        _lines(side, steps[~near, :, :2], GREY, width=1)
        _lines(side, steps[near, :, :2], BLUE, width=2)
    return np.hstack(list(sides))


def _lines(picture: np.ndarray, pixels: np.ndarray, colour: tuple[int, ...], *, width: int) -> None:
    """Draw (count, corners, 2) open polygons, placed to a sixteenth of a pixel."""
    cv2.polylines(picture, list(np.round(16 * pixels).astype(np.int32)), False, colour, width, cv2.LINE_AA, 4)
