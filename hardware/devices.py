"""What every turntable and every camera can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import cv2
import numpy as np

JPEG_QUALITY = 95


class Turntable(ABC):
    """A table that counts its position in its controller's units, from zero where it was opened."""

    name: str  # for messages, such as "GRBL on COM3"
    degrees_per_unit: float = 1.0  # negative if counting up turns it clockwise; a guess until `calibrate` measures it
    position: float = 0.0  # as last reported
    by_hand: bool = False
    notes: tuple[str, ...] = ()  # what the user should be told about its set-up

    @abstractmethod
    def move_to(self, position: float) -> float:
        """Move, wait until the motion has ended, and return the position that the table reports.

        Only ever count up, so that the gears always meet on the same side.
        """

    def close(self) -> None:  # noqa: B027
        """Let go of the device. Never raises."""


@dataclass(frozen=True, eq=False)
class Photo:
    """One photograph: its pixels, and the file that holds them."""

    image: np.ndarray  # (height, width, 3) uint8, in OpenCV's BGR order
    encoded: bytes
    suffix: str

    @staticmethod
    def of(image: np.ndarray) -> "Photo":
        full_colour = [cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444]
        _, encoded = cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY, *full_colour])
        return Photo(image, encoded.tobytes(), ".jpg")


class Camera(ABC):
    """A device that takes photographs. Its geometry is a `calibration.camera.Camera`."""

    name: str
    focus: float | None = None  # where the lens is locked, in the device's own unit, if it says
    notes: tuple[str, ...] = ()  # what the user should be told about its set-up

    @abstractmethod
    def take(self) -> Photo:
        """A photograph exposed after this call began."""

    def close(self) -> None:  # noqa: B027
        """Let go of the device. Never raises."""
