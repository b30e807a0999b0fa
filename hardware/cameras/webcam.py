"""Webcams, through OpenCV."""

import os
from pathlib import Path

import cv2
import numpy as np

from hardware.devices import Camera, Photo
from hardware.errors import DeviceError

STALE_FRAMES = 5  # V4L2 queues four, and a fifth may be under way
ADAPTING_FRAMES = 30  # for the automatic controls to settle before they are locked
LARGEST = (10_000, 10_000)  # a driver answers with the nearest size that it has

os.environ.setdefault("OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT", "3")  # seconds for which a dead camera blocks a read


class Webcam(Camera):
    """Exposure, focus and white balance are locked: at the given values, or where the camera's own choice settles."""

    def __init__(
        self,
        device: str,
        *,
        size: tuple[int, int] | None = None,
        focus: float | None = None,
        exposure: float | None = None,
    ) -> None:
        self.name = f"Camera {device}"
        self._capture = _open(device)
        try:
            if not self._capture.isOpened():
                raise DeviceError(f"{self.name} cannot be opened: {_why_not(device)}")
            self._set_size(size)
            self._lock(focus, exposure)
        except BaseException:
            self.close()
            raise

    def take(self) -> Photo:
        return Photo.of(self._fresh(STALE_FRAMES))

    def close(self) -> None:
        self._capture.release()

    def _fresh(self, skipped: int) -> np.ndarray:
        if all(self._capture.grab() for _ in range(skipped)):
            delivered, frame = self._capture.read()
            if delivered:
                return frame
        raise DeviceError(f"{self.name} went away: it delivers no frames. Check its cable.")

    def _set_size(self, size: tuple[int, int] | None) -> None:
        self._capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))  # USB is too slow for large raw frames
        self._capture.set(cv2.CAP_PROP_FRAME_WIDTH, (size or LARGEST)[0])
        self._capture.set(cv2.CAP_PROP_FRAME_HEIGHT, (size or LARGEST)[1])
        height, width = self._fresh(0).shape[:2]
        if size and size != (width, height):
            raise DeviceError(f"{self.name} delivers {width} x {height} pixels when asked for {size[0]} x {size[1]}.")

    def _lock(self, focus: float | None, exposure: float | None) -> None:
        v4l2 = self._capture.getBackendName().startswith("V4L")
        manual, automatic = (1, 3) if v4l2 else (0, 1)
        self._capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, automatic)  # the camera remembers the last program's locks
        self._capture.set(cv2.CAP_PROP_AUTO_WB, 1)
        has_autofocus = self._capture.set(cv2.CAP_PROP_AUTOFOCUS, int(focus is None))
        brightness = float(self._fresh(ADAPTING_FRAMES).mean())
        locked = {
            "exposure": self._hold(cv2.CAP_PROP_AUTO_EXPOSURE, manual, cv2.CAP_PROP_EXPOSURE, exposure),
            "white balance": self._capture.set(cv2.CAP_PROP_AUTO_WB, 0),
            "focus": self._hold(cv2.CAP_PROP_AUTOFOCUS, 0, cv2.CAP_PROP_FOCUS, focus),
        }
        if locked["exposure"] and exposure is None:
            self._expose_for(brightness, logarithmic=not v4l2)
        if locked["focus"]:
            self.focus = self._capture.get(cv2.CAP_PROP_FOCUS)
        elif focus is not None:
            raise DeviceError(f"{self.name} will not take the focus {focus:g}. Is it the camera that was calibrated?")
        elif v4l2 and not has_autofocus:
            del locked["focus"]  # its lens is fixed
        if loose := [control for control, held in locked.items() if not held]:
            self.notes = (f"{self.name} does not let its {' or '.join(loose)} be locked. Keep the light steady.",)

    def _hold(self, mode: int, manual: int, control: int, value: float | None) -> bool:
        value = self._capture.get(control) if value is None else value
        accepted = self._capture.set(mode, manual) and self._capture.set(control, value)
        return accepted and abs(self._capture.get(control) - value) <= 0.02 * abs(value) + 0.5

    def _expose_for(self, brightness: float, *, logarithmic: bool) -> None:
        """Many cameras do not report the exposure that they chose, so find it again by the picture's brightness."""
        for _ in range(4):
            stops = 2.2 * float(np.log2((brightness + 1) / (self._fresh(2 * STALE_FRAMES).mean() + 1)))
            if abs(stops) < 0.6:
                return
            value = self._capture.get(cv2.CAP_PROP_EXPOSURE)
            self._capture.set(cv2.CAP_PROP_EXPOSURE, round(value + stops if logarithmic else max(value * 2**stops, 1)))


def list_webcams() -> dict[str, str]:
    """Each camera that opens, by number, with the frame size that it starts at."""
    found = {}
    for number in map(str, range(6)):
        capture = _open(number)
        if capture.isOpened():
            size = capture.get(cv2.CAP_PROP_FRAME_WIDTH), capture.get(cv2.CAP_PROP_FRAME_HEIGHT)
            found[number] = f"starts at {size[0]:.0f} x {size[1]:.0f}"
        capture.release()
    return found


def _open(device: str) -> cv2.VideoCapture:
    """Without the lines that OpenCV logs for each backend that fails."""
    level = cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        return cv2.VideoCapture(int(device) if device.isdecimal() else device)
    finally:
        cv2.utils.logging.setLogLevel(level)


def _why_not(device: str) -> str:
    node = Path(f"/dev/video{device}" if device.isdecimal() else device)
    if node.exists() and not os.access(node, os.R_OK | os.W_OK):
        return "permission denied. Join the video group (`sudo usermod -aG video $USER`), and log in again."
    return "it is unplugged, another program holds it, or the privacy settings bar it. `doctor` lists the cameras."
