"""Still cameras, through any program that writes a photograph to a file."""

import math
import tempfile
from contextlib import suppress
from pathlib import Path

from hardware.devices import CameraDevice, Exposure
from hardware.errors import DeviceError
from hardware.program import Program

PLACEHOLDER = "{file}"
# Each option's spellings, and its value if it takes one. One that the user gave is not given again.
PRESETS: dict[str, dict[str, str | None]] = {
    "gphoto2": {"--capture-image-and-download": None, "--force-overwrite": None, "--filename": "{file}.%C"},
    "rpicam-still": {
        "-n --nopreview": None,
        "-t --timeout": "1000",
        "--autofocus-mode": "manual",
        "-o --output": "{file}",
    },
}
USUAL_LENS_POSITION = 3.0  # in 1/m: sharp at 33 cm, where the fruit of most rigs is
TIMEOUT_S = 20  # for the program to focus, expose and download
TRIES = 2  # for a photograph that arrives in part
USB_TAKEN = "Could not claim the USB device"


class _DamagedError(DeviceError):
    """The program wrote a file that is no whole photograph."""


class StillCamera(CameraDevice):
    """`command` holds {file}, or is a preset's name with any further arguments.

    `calibrated` says that a rig file is in use, so that the lens must stay where it was then.
    """

    def __init__(self, command: str, *, focus: float | None = None, calibrated: bool = False) -> None:
        self._program, self._preset = Program("camera", command), PLACEHOLDER not in command
        self.name, self._words = self._program.name, list(self._program.arguments)
        if self._preset and self._program.word == "rpicam-still":
            self._fix_focus(focus, calibrated=calibrated)
        for spellings, value in PRESETS[self._program.word].items() if self._preset else ():
            option = spellings.split()[0]
            if self._option_value(*spellings.split()) is None:
                self._words += [option] if value is None else [option, value]
            elif value and PLACEHOLDER in value:
                raise DeviceError(f"{self.name} must write to {PLACEHOLDER}. Leave out {option}, which turnscan adds.")

    def take(self) -> Exposure:
        try:
            for _ in range(TRIES - 1):
                with suppress(_DamagedError):
                    return self._shoot()
            return self._shoot()
        except DeviceError as error:
            if USB_TAKEN not in str(error):
                raise
            advice = "Another program, often the file manager, holds the camera: unmount it there."
            raise DeviceError(f"{error} {advice}") from error

    def _shoot(self) -> Exposure:
        with tempfile.TemporaryDirectory(prefix="turnscan-") as folder:  # empty, so no old photograph passes for new
            file = str(Path(folder, "shot.jpg"))
            words = [
                word.replace(PLACEHOLDER, file.replace("%", "%%") if self._preset else file) for word in self._words
            ]
            output = self._program.run(words, limit_s=TIMEOUT_S, if_late="Is the camera on and awake?")
            files = sorted(Path(folder).iterdir(), key=lambda path: path.suffix.lower() not in (".jpg", ".jpeg"))
            for path in files:  # a camera that is set to RAW+JPEG gives two
                if photo := Exposure.decode(path.read_bytes()):
                    return photo
        if files:
            raise _DamagedError(
                f"{self.name} wrote a file that is cut off or no image (set the camera to JPEG).{output}"
            )
        raise DeviceError(f"{self.name} wrote no photograph.{output}")

    def _fix_focus(self, focus: float | None, *, calibrated: bool) -> None:
        """In manual focus, rpicam-still moves the lens only if it is told where to."""
        if (own := self._option_value("--lens-position")) is not None:
            self.focus = float(own) if own.replace(".", "", 1).isdecimal() else None
            if focus is not None and not (self.focus is not None and math.isclose(self.focus, focus)):
                raise DeviceError(
                    f"{self.name} has --lens-position {own}, but the rig file or the settings have the focus "
                    f"{focus:g}. Leave one out, or calibrate again."
                )
        elif (
            self._option_value("--autofocus-mode") not in (None, "manual")
            or self._option_value("--autofocus-on-capture") is not None
        ):
            self.notes = (f"{self.name} focuses for itself, which changes the lens between photographs.",)
        elif focus is None and calibrated:
            self._words += ["--lens-position", "default"]
        else:
            self.focus = USUAL_LENS_POSITION if focus is None else focus
            self._words += ["--lens-position", f"{self.focus:g}"]

    def _option_value(self, *spellings: str) -> str | None:
        """The value of an option of the user's, written as `--name value`, `--name=value` or `-nvalue`."""
        words = self._program.arguments
        for word, following in zip(words, [*words[1:], ""], strict=False):
            for spelling in spellings:
                if word == spelling:
                    return following
                if word.startswith(prefix := f"{spelling}=" if spelling.startswith("--") else spelling):
                    return word.removeprefix(prefix)
        return None


def is_command(text: str) -> bool:
    return PLACEHOLDER in text or text.partition(" ")[0] in PRESETS
