"""A photograph together with the place that it was taken from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import cv2
import numpy as np

from calibration.geometry.camera import Camera, Plane, View
from modelling.parallel import parallel_map

HALF = 127  # a pixel of a mask above this is the object's
STAYING = 0.3  # an object whose image moves less than this share of its size may be before a fixed camera
SMALL_PX, MOST_ENLARGED = 200, 2.0  # a smaller object is enlarged, so that the filters of later stages suit it
PADDING_PX = 4  # of a window: read beyond its sides for the bicubic warp, and its least size
BOX_POINTS = 2000  # are enough to find the box round an object


@dataclass(frozen=True, eq=False)
class Photo:
    name: str
    image: np.ndarray  # (height, width, 3) BGR, 8 bits
    view: View
    mask: np.ndarray | None = None  # (height, width) 8 bits: 255 on the object, and between where that is unsure
    mask_is_given: bool = False  # by the user

    @cached_property
    def grey(self) -> np.ndarray:
        return grey_of(self.image)

    @cached_property
    def silhouette(self) -> np.ndarray:
        """The pixels that more likely show the object than not."""
        assert self.mask is not None
        return self.mask > HALF

    def colours_at(self, pixels: np.ndarray) -> np.ndarray:
        """Of the pixels nearest to (N, 2) positions."""
        x, y = np.rint(pixels).clip(0, np.subtract(self.image.shape[1::-1], 1)).astype(int).T
        return self.image[y, x]

    def pixel_mm(self, point_mm: np.ndarray) -> float:
        """What a pixel spans at a point."""
        return float(np.linalg.norm(self.view.centre_mm - point_mm)) / self.view.camera.focal_px

    def window(self, corner_px: np.ndarray, size_px: np.ndarray, scale: float) -> "Photo":
        """The part of the frame from `corner_px` on, reduced by `scale` and free of lens distortion.

        All later stages work on such windows, where a 3 x 4 matrix is the whole camera.
        """
        camera = self.view.camera
        if not camera.distortion.any():
            return self._cut(corner_px, size_px, scale)
        left, top = np.floor(corner_px * scale).astype(int).tolist()
        width, height = np.maximum(np.round(size_px * scale), 1).astype(int).tolist()
        pinhole = Camera(width, height, _cropped(camera.matrix, left / scale, top / scale, scale))
        x0, y0, x1, y1 = _source_box(camera, pinhole, scale)  # only this part of the frame is reduced
        source = _cropped(camera.matrix, x0, y0, scale)
        image = rescaled(self.image[y0:y1, x0:x1], scale)
        lenses = (array.astype(float).tobytes() for array in (source, camera.distortion, pinhole.matrix))
        warp = _undistortion(*lenses, image.shape[:2], (width, height))
        mask = None if self.mask is None else warp(rescaled(self.mask[y0:y1, x0:x1], scale))
        return replace(self, image=warp(image), view=View(pinhole, self.view.camera_from_object), mask=mask)

    def _cut(self, corner_px: np.ndarray, size_px: np.ndarray, scale: float) -> "Photo":
        """A window that needs no warp."""
        (left, top), (width, height) = corner_px.astype(int), np.maximum(size_px, PADDING_PX / scale).astype(int)
        box = np.s_[top : top + height, left : left + width]
        image = np.ascontiguousarray(rescaled(self.image[box], scale))
        camera = Camera(image.shape[1], image.shape[0], _cropped(self.view.camera.matrix, left, top, scale))
        mask = None if self.mask is None else np.ascontiguousarray(rescaled(self.mask[box], scale))
        return replace(self, image=image, view=View(camera, self.view.camera_from_object), mask=mask)

    def colourless(self) -> "Photo":
        """With one channel, which is quicker to warp."""
        return Photo(self.name, cv2.cvtColor(self.image, cv2.COLOR_BGR2GRAY), self.view)

    def cropped(self, corner_px: np.ndarray, size_px: np.ndarray) -> "Photo":
        """A part of a window, without its mask."""
        (left, top), (width, height) = np.maximum(corner_px, 0).astype(int), np.round(size_px).astype(int)
        image = self.image[top : top + height, left : left + width]
        camera = Camera(image.shape[1], image.shape[0], _cropped(self.view.camera.matrix, left, top, 1.0))
        return Photo(self.name, image, View(camera, self.view.camera_from_object))

    def shown(self, mask: np.ndarray, source: "Photo") -> np.ndarray:
        """A mask of another window of the same frame, in this one."""
        motion = self.view.camera.matrix @ np.linalg.inv(source.view.camera.matrix)
        return cv2.warpAffine(mask.view(np.uint8), motion[:2], self.image.shape[1::-1]) > 0

    def reduced(self, longest_px: float) -> "Photo":
        """The whole frame as a window, no longer than `longest_px`."""
        size = np.array(self.image.shape[1::-1])
        return self.window(np.zeros(2), size, min(1.0, longest_px / size.max()))


def _source_box(camera: Camera, window: Camera, scale: float) -> tuple[int, int, int, int]:
    """The left, top, right and bottom of the part of a distorted frame that an undistorted window shows."""
    grid = np.mgrid[0 : window.width : 5j, 0 : window.height : 5j].reshape(2, -1).T
    shown, frame = camera.project(window.rays(grid)), np.array([camera.width, camera.height])
    padding = PADDING_PX / scale
    x0, y0 = np.clip(shown.min(axis=0) - padding, 0, np.maximum(frame - 2 * padding, 0)).astype(int)
    x1, y1 = np.maximum(shown.max(axis=0) + padding, np.add([x0, y0], 2 * padding)).astype(int)
    return x0, y0, x1, y1


@lru_cache(maxsize=2)
def _undistortion(
    source: bytes, distortion: bytes, target: bytes, shape: tuple[int, int], size: tuple[int, int]
) -> Callable[[np.ndarray], np.ndarray]:
    """The windows of a fixed camera share their maps."""
    from matching.views.undistortion import Warp  # the first stages do without numba

    first, second = (np.frombuffer(matrix).reshape(3, 3) for matrix in (source, target))
    x, y = cv2.initUndistortRectifyMap(first, np.frombuffer(distortion), np.eye(3), second, size, cv2.CV_32FC1)
    x += first[0, 1] / first[1, 1] * (y - first[1, 2])  # the skew, which OpenCV leaves out
    return Warp.of(x, y, shape)


def grey_of(image: np.ndarray) -> np.ndarray:
    return image.astype(np.float32) if image.ndim == 2 else cv2.cvtColor(image.astype(np.float32), cv2.COLOR_BGR2GRAY)


def rescaled(image: np.ndarray, scale: float) -> np.ndarray:
    """By halves and then linearly, which is several times as fast as averaging over fractions of pixels."""
    while scale <= 0.5 and min(image.shape[:2]) > 1:
        image, scale = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), 2 * scale
    interpolation = cv2.INTER_CUBIC if scale > 1 else cv2.INTER_LINEAR
    return image if scale == 1 else cv2.resize(image, None, fx=scale, fy=scale, interpolation=interpolation)


def _cropped(matrix: np.ndarray, left: float, top: float, scale: float) -> np.ndarray:
    """The camera matrix for an image that is cut at these pixels and then reduced."""
    return [[scale, 0, (0.5 - left) * scale - 0.5], [0, scale, (0.5 - top) * scale - 0.5], [0, 0, 1]] @ matrix


def windows_round(
    photos: Sequence[Photo], points_mm: np.ndarray, *, margin: float, object_px: float, places: np.ndarray | None = None
) -> list[Photo]:
    """Windows of one size round the images of some points, scaled so that these span about `object_px`.

    The margin is a share of that span, which is the square root of the area of their bounding box. Photos from one
    of the (V,) `places`, by default all, get the same window, so that what stands still does so there too.
    """
    images = [photo.view.project(points_mm[:: len(points_mm) // BOX_POINTS + 1]) for photo in photos]
    boxes = np.array([(pixels.min(axis=0), pixels.max(axis=0)) for pixels in images])
    return windows_round_boxes(photos, boxes, margin=margin, object_px=object_px, places=places)


def windows_round_boxes(
    photos: Sequence[Photo], boxes_px: np.ndarray, *, margin: float, object_px: float, places: np.ndarray | None = None
) -> list[Photo]:
    """As `windows_round`, from the (V, 2, 2) corners of a box in each photo."""
    frames = np.array([photo.image.shape[1::-1] for photo in photos])
    boxes = np.clip(boxes_px, 0, frames[:, None])
    span = float(np.sqrt(np.prod(boxes[:, 1] - boxes[:, 0], axis=1).mean()))
    stays = places is None or np.ptp(boxes.mean(axis=1), axis=0).max() < STAYING * span
    together = (
        np.ones((len(photos), len(photos)), bool) if stays else np.equal.outer(np.asarray(places), np.asarray(places))
    )
    lows = np.maximum([boxes[row, 0].min(axis=0) - margin * span for row in together], 0)
    highs = np.minimum([boxes[row, 1].max(axis=0) + margin * span for row in together], frames)
    size = (highs - lows).max(axis=0)
    lows = np.clip((lows + highs - size) / 2, 0, np.maximum(frames - size, 0))
    return parallel_map(lambda photo, low: photo.window(low, size, _window_scale(span, object_px)), photos, lows)


def _window_scale(span_px: float, object_px: float) -> float:
    """Reduces an object of this span to `object_px`, and enlarges a small one."""
    return min(object_px / span_px, float(np.clip(SMALL_PX / span_px, 1, MOST_ENLARGED)))


def projection(view: View) -> np.ndarray:
    """The 3 x 4 matrix of a view that has no lens distortion. Its third row gives depth in millimetres."""
    pose = view.camera_from_object
    return view.camera.matrix @ np.column_stack([pose.rotation, pose.translation_mm])


def projected(view: View, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pixels and depths of an image of positions, in a view without lens distortion."""
    x, y, depths = cv2.split(cv2.transform(positions, projection(view)))
    return cv2.merge([cv2.divide(x, depths), cv2.divide(y, depths)]), depths


def plane_homography(source: View, target: View, plane: Plane) -> np.ndarray:
    """The homography that a plane induces from one view to another. Neither has lens distortion."""
    rays = source.camera_from_object.rotation.T @ np.linalg.inv(source.camera.matrix)
    descent = -plane.up @ rays / plane.heights(source.centre_mm)  # the inverse depth of the plane along each ray
    return projection(target) @ np.vstack([rays + np.outer(source.centre_mm, descent), descent])


def angles_between(views: Sequence[View]) -> np.ndarray:
    """(V, V) degrees between the directions in which the views look."""
    axes = np.array([view.camera_from_object.rotation[2] for view in views])
    return np.degrees(np.arccos(np.clip(axes @ axes.T, -1, 1)))


def thinned(photos: Sequence[Photo], most: int) -> list[Photo]:
    """At most so many of them, evenly spread."""
    count = min(len(photos), most)
    return [photos[at * len(photos) // count] for at in range(count)]
