"""What every turntable and every camera can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import cv2
import numpy as np

from hardware.jpeg import START, is_whole_jpeg

JPEG_QUALITY = 95  # of 100: high, since matching needs the skin's fine texture
SIGNATURES = {START: ".jpg", b"\x89PNG": ".png"}  # files that are kept byte for byte


class Turntable(ABC):
    """A table that counts its position in its controller's units, from zero where it was opened."""

    name: str  # for messages, such as "GRBL on COM3"
    degrees_per_unit: float = 1.0  # negative if counting up turns it clockwise; a guess until `calibrate` measures it
    position: float = 0.0  # as last reported
    by_hand: bool = False
    counts_degrees: bool = False  # whether its unit is meant to be one degree, one way or the other
    notes: tuple[str, ...] = ()  # what the user should be told about its set-up

    @abstractmethod
    def move_to(self, position: float) -> float:
        """Move, wait until the motion has ended, and return the position that the table reports.

        Only ever count up, so that the gears always meet on the same side. If interrupted, stop the table.
        """

    def close(self) -> None:  # noqa: B027
        """Leave the device as it was found. Never raises."""


@dataclass(frozen=True, eq=False)
class Exposure:
    """One photograph: its pixels, and the file that holds them."""

    image: np.ndarray  # (height, width, 3) uint8, in OpenCV's BGR order
    encoded: bytes
    suffix: str

    @staticmethod
    def of(image: np.ndarray) -> "Exposure":
        full_colour = [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444]
        _, encoded = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY, *full_colour])
        return Exposure(image, encoded.tobytes(), ".jpg")

    @staticmethod
    def decode(data: bytes) -> "Exposure | None":
        """The photograph in a file's contents, or None if they are cut off or no image."""
        flags = cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
        if not data or (image := cv2.imdecode(np.frombuffer(data, np.uint8), flags)) is None:
            return None
        if data.startswith(START) and not is_whole_jpeg(data, image):
            return None
        suffix = next((suffix for signature, suffix in SIGNATURES.items() if data.startswith(signature)), None)
        return Exposure(image, data, suffix) if suffix else Exposure.of(image)


class CameraDevice(ABC):
    """A device that takes photographs. Its geometry is a `calibration.geometry.camera.Camera`."""

    name: str
    focus: float | None = None  # where the lens is locked, in the device's own unit, if it says
    notes: tuple[str, ...] = ()  # what the user should be told about its set-up

    @abstractmethod
    def take(self) -> Exposure:
        """A photograph exposed after this call began."""

    def close(self) -> None:  # noqa: B027
        """Let go of the device. Never raises."""
