"""Still cameras, through any program that writes a photograph to a file."""

import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np

from hardware.devices import Camera, Photo
from hardware.errors import DeviceError

PLACEHOLDER = "{file}"
PRESETS = {
    "gphoto2": ["--capture-image-and-download", "--force-overwrite", "--filename", "{file}.%C"],
    "rpicam-still": ["-n", "-t", "1000", "--autofocus-mode", "manual", "-o", "{file}"],
}
SIGNATURES = {b"\xff\xd8": ".jpg", b"\x89PNG": ".png"}  # files that are kept byte for byte
TIMEOUT_S = 20


class StillCamera(Camera):
    """`command` holds {file}, or is a preset's name with any further arguments. No shell runs it."""

    def __init__(self, command: str, *, focus: float | None = None) -> None:
        try:
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise DeviceError(f"The camera command `{command}` cannot be read: {error}.") from error
        self.name, self._preset = f"The camera command {words[0]}", PLACEHOLDER not in command
        if not (program := shutil.which(words[0])):
            raise DeviceError(f"{self.name} is not installed, or not on the PATH.")
        self._words = [program, *words[1:]]
        if self._preset and words[0] == "rpicam-still" and focus is not None:
            self.focus = focus
            self._words += ["--lens-position", f"{focus:g}"]
        if self._preset:
            self._words += PRESETS[words[0]]

    def take(self) -> Photo:
        with tempfile.TemporaryDirectory(prefix="turnscan-") as folder:  # empty, so no old photograph passes for new
            file = str(Path(folder, "shot.jpg"))
            said = self._run(file.replace("%", "%%") if self._preset else file)
            files = sorted(Path(folder).iterdir(), key=lambda path: path.suffix.lower() not in (".jpg", ".jpeg"))
            for path in files:  # a camera that is set to RAW+JPEG gives two
                if photo := _decoded(path.read_bytes()):
                    return photo
        cause = "a file that is cut off or no image (set the camera to JPEG)" if files else "no photograph"
        raise DeviceError(f"{self.name} wrote {cause}.{said}")

    def _run(self, file: str) -> str:
        """Run the command, and return its last words as a sentence."""
        words = [word.replace(PLACEHOLDER, file) for word in self._words]
        try:
            done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, timeout=TIMEOUT_S, check=False)
        except subprocess.TimeoutExpired as error:
            raise DeviceError(f"{self.name} did not finish in {TIMEOUT_S} s. Is the camera on and awake?") from error
        except OSError as error:
            raise DeviceError(f"{self.name} cannot be run: {error.strerror}.") from error
        output = " ".join((done.stdout + b" " + done.stderr).decode(errors="replace").split())
        said = f" It said: {output[-300:]}" if output else ""
        if "Could not claim the USB device" in output:
            said += " Another program, often the file manager, holds the camera: unmount it there."
        if done.returncode:
            raise DeviceError(f"{self.name} failed with status {done.returncode}.{said}")
        return said


def is_command(text: str) -> bool:
    return PLACEHOLDER in text or text.partition(" ")[0] in PRESETS


def _decoded(data: bytes) -> Photo | None:
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
    if not data or (image := cv2.imdecode(np.frombuffer(data, np.uint8), flags)) is None:
        return None
    suffix = next((suffix for signature, suffix in SIGNATURES.items() if data.startswith(signature)), None)
    return Photo(image, data, suffix) if suffix else Photo.of(image)
