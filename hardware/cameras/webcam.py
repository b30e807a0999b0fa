"""Webcams, through OpenCV."""

import os
from pathlib import Path

import cv2
import numpy as np

from hardware.devices import CameraDevice, Exposure
from hardware.errors import DeviceError

STALE_FRAMES = 5  # V4L2 queues four, and a fifth may be under way
ADAPTING_FRAMES = 30  # for the automatic controls to settle before they are locked
LARGEST = (10_000, 10_000)  # a driver answers with the nearest size that it has
FOCUS_ENDS = (1023, 1000, 255, 250, 127, 100, 40, 15)  # a range's top is not reported, so these are tried
FOCUS_STEPS = 10  # in each of the two sweeps, coarse and fine
MIN_SHARPNESS_GAIN = 1.2  # of the best focus over the worst; with less, there is nothing to focus on
READBACK_SHARE, READBACK_UNITS = 0.02, 0.5  # a driver rounds a control's value; within their sum, it has accepted it
EXPOSURE_ROUNDS = 4  # of correcting the exposure by the picture's brightness
GAMMA = 2.2  # takes a ratio of pixel values to one of light
EXPOSURE_TOLERANCE_STOPS = 0.6  # over half a stop, since some drivers set only whole ones
LISTED_WEBCAMS = 6  # device numbers that are tried, since OpenCV cannot list them

os.environ.setdefault("OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT", "3")  # seconds for which a dead camera blocks a read


class Webcam(CameraDevice):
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
            self._backend = self._capture.getBackendName()
            self._set_size(size)
            if self._backend == "AVFOUNDATION":
                self._read_after(ADAPTING_FRAMES)
                self.notes = (
                    f"{self.name} cannot be locked on macOS, so `focus` and `exposure` do nothing. A lens that "
                    "refocuses spoils the calibration: lock it with its maker's program, or use a phone as the camera.",
                )
            else:
                self._lock(focus, exposure)
        except BaseException:
            self.close()
            raise

    def take(self) -> Exposure:
        return Exposure.of(self._read_after(STALE_FRAMES))

    def close(self) -> None:
        self._capture.release()

    def _read_after(self, skipped: int) -> np.ndarray:
        """The frame that follows so many skipped ones."""
        if all(self._capture.grab() for _ in range(skipped)):
            delivered, frame = self._capture.read()
            if delivered:
                return frame
        raise DeviceError(f"{self.name} went away: it delivers no frames. Check its cable.")

    def _set_size(self, size: tuple[int, int] | None) -> None:
        self._capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))  # USB is too slow for large raw frames
        self._capture.set(cv2.CAP_PROP_FRAME_WIDTH, (size or LARGEST)[0])
        self._capture.set(cv2.CAP_PROP_FRAME_HEIGHT, (size or LARGEST)[1])
        height, width = self._read_after(0).shape[:2]
        if size and size != (width, height):
            raise DeviceError(f"{self.name} delivers {width} x {height} pixels when asked for {size[0]} x {size[1]}.")

    def _lock(self, focus: float | None, exposure: float | None) -> None:
        v4l2 = self._backend.startswith("V4L")
        manual, automatic = (1, 3) if v4l2 else (0, 1)
        self._capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, automatic)  # the camera remembers the last program's locks
        self._capture.set(cv2.CAP_PROP_AUTO_WB, 1)
        has_autofocus = focus is None and self._capture.set(cv2.CAP_PROP_AUTOFOCUS, 1)
        brightness = float(self._read_after(ADAPTING_FRAMES).mean())
        held = self._lock_control(cv2.CAP_PROP_AUTO_EXPOSURE, manual, cv2.CAP_PROP_EXPOSURE, exposure)
        if held is not None and exposure is None:
            self._match_brightness(brightness, held, logarithmic=not v4l2)
        if focus is None and self._backend == "MSMF":
            self.focus = self._find_focus()
        else:
            self.focus = self._lock_control(cv2.CAP_PROP_AUTOFOCUS, 0, cv2.CAP_PROP_FOCUS, focus)
        if self.focus is None and focus is not None:
            raise DeviceError(f"{self.name} will not take the focus {focus:g}. Is it the camera that was calibrated?")
        locked = {
            "exposure": held is not None,
            "white balance": self._capture.set(cv2.CAP_PROP_AUTO_WB, 0),
            "focus": self.focus is not None or not has_autofocus,  # or its lens is fixed
        }
        if unlocked := [control for control, is_locked in locked.items() if not is_locked]:
            self.notes = (f"{self.name} does not let its {' or '.join(unlocked)} be locked. Keep the light steady.",)

    def _lock_control(self, mode: int, manual: int, control: int, value: float | None) -> float | None:
        """Lock a control, by default where it reads. Returns its value, or None if the camera refuses.

        On Windows' MSMF, `get` gives a control's default whatever its value, and setting a value also selects manual.
        """
        value = self._capture.get(control) if value is None else value
        is_manual = self._capture.set(mode, manual)
        if self._backend == "MSMF":
            return value if self._capture.set(control, value) else None
        accepted, read = is_manual and self._capture.set(control, value), self._capture.get(control)
        return read if accepted and abs(read - value) <= READBACK_SHARE * abs(value) + READBACK_UNITS else None

    def _match_brightness(self, brightness: float, value: float, *, logarithmic: bool) -> None:
        """Many cameras do not report the exposure that they chose, so find it again by the picture's brightness."""
        for _ in range(EXPOSURE_ROUNDS):
            stops = GAMMA * float(np.log2((brightness + 1) / (self._read_after(2 * STALE_FRAMES).mean() + 1)))
            if abs(stops) < EXPOSURE_TOLERANCE_STOPS:
                return
            wanted = round(value + stops if logarithmic else max(value * 2**stops, 1))
            while wanted != round(value) and not self._capture.set(cv2.CAP_PROP_EXPOSURE, wanted):  # out of range
                wanted = round(value) + int((wanted - round(value)) / 2)
            value = wanted if self._backend == "MSMF" else self._capture.get(cv2.CAP_PROP_EXPOSURE)

    def _find_focus(self) -> float | None:
        """MSMF cannot say where the autofocus settled, so sweep the lens for the sharpest middle of the frame."""
        top = next((end for end in FOCUS_ENDS if self._capture.set(cv2.CAP_PROP_FOCUS, end)), 0)
        sharpness: dict[int, float] = {}
        best, reach = top // 2, top / 2
        for _ in range(2):
            sweep = np.linspace(best - reach, best + reach, FOCUS_STEPS + 1).clip(0, top)
            for value in sweep.round().astype(int).tolist():
                if value not in sharpness and self._capture.set(cv2.CAP_PROP_FOCUS, value):
                    sharpness[value] = _sharpness(self._read_after(2 * STALE_FRAMES))
            best, reach = max(sharpness, key=sharpness.__getitem__, default=0), 2 * reach / FOCUS_STEPS
        if sharpness and sharpness[best] > MIN_SHARPNESS_GAIN * min(sharpness.values()):
            self._capture.set(cv2.CAP_PROP_FOCUS, best)
            self._read_after(STALE_FRAMES)
            return float(best)
        self._capture.set(cv2.CAP_PROP_AUTOFOCUS, 1)
        return None


def _sharpness(image: np.ndarray) -> float:
    """The mean squared slope of the frame's middle, smoothed a little against noise."""
    height, width = image.shape[:2]
    middle = cv2.cvtColor(image[height // 4 : -height // 4, width // 4 : -width // 4], cv2.COLOR_BGR2GRAY)
    down, across = np.gradient(cv2.GaussianBlur(middle.astype(np.float32), (0, 0), 1))
    return float(np.mean(down**2 + across**2))


def list_webcams() -> dict[str, str]:
    """Each camera that opens, by number, with the frame size that it starts at."""
    found = {}
    for number in map(str, range(LISTED_WEBCAMS)):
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
