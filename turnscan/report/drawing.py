"""Shaded pictures of points and meshes, and the colours for them. All are 8-bit RGB."""

import cv2
import numpy as np

GREY = (190, 190, 190)
SIDE_PX = 520
VIEWS_DEG = ((-60.0, 25.0), (120.0, -25.0))  # azimuth and elevation: from the front above, and from behind below
LAMP = np.array([-0.35, 0.6, 0.72])


def label_colours(labels: np.ndarray) -> np.ndarray:
    """A colour of its own for each whole number, and grey for negative ones."""
    hsv = np.stack([labels * 0.618034 % 1 * 360, 0.75 - 0.2 * (labels % 3), np.full(len(labels), 0.95)], axis=1)
    colours = cv2.cvtColor(hsv[None].astype(np.float32), cv2.COLOR_HSV2RGB)[0] * 255
    return np.where(labels[:, None] < 0, GREY, colours).astype(np.uint8)


def scale_colours(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Blue at `low`, through green, to red at `high`; grey where a value is not finite."""
    known = np.isfinite(values)
    level = 20 + 215 * np.clip((np.where(known, values, low) - low) / (high - low or 1.0), 0, 1)
    scale = cv2.applyColorMap(np.arange(256, dtype=np.uint8)[:, None], cv2.COLORMAP_TURBO)[:, 0, ::-1]
    return np.where(known[..., None], scale[level.astype(int)], np.array(GREY, np.uint8))


def view_axes(azimuth_deg: float, elevation_deg: float) -> np.ndarray:
    """Rows: right, up and towards a viewer in that direction, who has z upwards."""
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
    towards = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    return np.array([right, np.cross(towards, right), towards])


def draw(points: np.ndarray, colours: np.ndarray | None = None, *, faces: np.ndarray | None = None) -> np.ndarray:
    """Points, or the mesh on them, from two opposite sides. There is a colour for each point, or for each face."""
    colours = np.full(points.shape, GREY) if colours is None else colours
    if faces is not None and len(colours) != len(faces):
        colours = colours[faces].mean(axis=1)
    placed = [to_pixels(points @ view_axes(*view).T) for view in VIEWS_DEG]
    return np.hstack([_points(at, colours) if faces is None else _mesh(at, faces, colours) for at in placed])


def sketch(grid: np.ndarray) -> np.ndarray:
    """A surface from one side, by a coarse (U, V, 3) grid of its points."""
    at = np.arange(grid[..., 0].size).reshape(grid.shape[:2])
    quads = np.stack([at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]], axis=-1).reshape(-1, 4)
    faces = quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return _mesh(to_pixels(grid.reshape(-1, 3) @ view_axes(*VIEWS_DEG[0]).T), faces, np.full(faces.shape, GREY))


def to_pixels(points: np.ndarray) -> np.ndarray:
    """Points given as right, up and perhaps towards, fitted into a picture of SIDE_PX: column, row and height."""
    low, high = points.min(axis=0), points.max(axis=0)
    scaled = (points - (low + high) / 2) * (0.92 * SIDE_PX / ((high - low)[:2].max() or 1.0))
    scaled[:, 1] *= -1
    return scaled + SIDE_PX / 2


def _mesh(pixels: np.ndarray, faces: np.ndarray, colours: np.ndarray) -> np.ndarray:
    corners = pixels[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    shaded = colours * _light(normals)[:, None]
    picture, order = np.full((SIDE_PX, SIDE_PX, 3), 255, np.uint8), np.argsort(corners[..., 2].sum(axis=1))
    for triangle, colour in zip((16 * corners[order, :, :2]).astype(np.int32), shaded[order].tolist(), strict=True):
        cv2.fillConvexPoly(picture, triangle, colour, cv2.LINE_8, 4)
    return picture


def _points(pixels: np.ndarray, colours: np.ndarray) -> np.ndarray:
    """Each point is a square wide enough to close the gaps, and the shading comes from the slope of the depth."""
    order = np.argsort(pixels[:, 2])
    rank = np.zeros((SIDE_PX, SIDE_PX), np.float32)
    np.maximum.at(rank, tuple(pixels[order, 1::-1].astype(int).T), np.arange(1, len(order) + 1, dtype=np.float32))
    width = int(np.clip(2.4 * SIDE_PX / np.sqrt(len(order)), 2, 7))
    front = cv2.dilate(rank, np.ones((width, width))).astype(int)
    shown = order[np.minimum(front, len(order)) - 1]
    covered = (front > 0).astype(float)
    height = cv2.GaussianBlur(pixels[shown, 2] * covered, (0, 0), width) / (
        cv2.GaussianBlur(covered, (0, 0), width) + 1e-9
    )
    down, across = np.gradient(height)
    light = _light(np.dstack([-across, -down, np.ones_like(height)]))
    return np.where(front[..., None] > 0, colours[shown] * light[..., None], 255).astype(np.uint8)


def _light(normals: np.ndarray) -> np.ndarray:
    """Brightness from normals in column, row and height, whichever way they point."""
    return 0.35 + 0.65 * abs(normals @ (LAMP * [1, -1, 1])) / (np.linalg.norm(normals, axis=-1) + 1e-30)
