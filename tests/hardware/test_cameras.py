import os
import sys
from collections import deque

import cv2
import numpy as np
import pytest

from hardware.cameras import still
from hardware.cameras.still import StillCamera
from hardware.cameras.webcam import Webcam, list_webcams
from hardware.errors import DeviceError


class FakeCapture:
    """A V4L2 webcam: four queued frames, two sizes, and an automatic exposure that it does not report."""

    def __init__(self, backend="V4L2"):
        self.backend, self.plugged, self.light, self.size = backend, True, 100, (64, 48)
        self.controls = {cv2.CAP_PROP_AUTO_EXPOSURE: 3, cv2.CAP_PROP_EXPOSURE: 50, cv2.CAP_PROP_AUTO_WB: 1}
        self.controls |= {cv2.CAP_PROP_AUTOFOCUS: 1, cv2.CAP_PROP_FOCUS: 35}
        self.queue = deque([0] * 4)

    def isOpened(self):
        return self.plugged

    def getBackendName(self):
        return self.backend

    def release(self):
        pass

    def get(self, control):
        return self.controls.get(control, -1)

    def set(self, control, value):
        if control == cv2.CAP_PROP_FRAME_HEIGHT:
            self.size = (128, 96) if value > 48 else (64, 48)
            return True
        if control in self.controls:
            self.controls[control] = value
        return control in self.controls

    def grab(self):
        manual = self.get(cv2.CAP_PROP_AUTO_EXPOSURE) == 1
        self.queue.append(self.light * ((self.get(cv2.CAP_PROP_EXPOSURE) / 300) ** (1 / 2.2) if manual else 1))
        self.level = self.queue.popleft()
        return self.plugged

    def read(self):
        return (True, np.full((*self.size[::-1], 3), round(self.level), np.uint8)) if self.grab() else (False, None)


@pytest.fixture
def device(monkeypatch):
    device = FakeCapture()
    monkeypatch.setattr(cv2, "VideoCapture", lambda _: device)
    return device


def test_a_webcam_is_locked_at_the_brightness_it_chose_and_gives_no_stale_frame(device):
    camera = Webcam("0")
    modes = [device.get(mode) for mode in (cv2.CAP_PROP_AUTO_EXPOSURE, cv2.CAP_PROP_AUTOFOCUS, cv2.CAP_PROP_AUTO_WB)]
    assert (modes, camera.focus, camera.notes) == ([1, 0, 0], 35, ())
    assert camera.take().image.shape == (96, 128, 3)
    device.light = 200
    assert camera.take().image.mean() == pytest.approx(200, abs=10)


def test_manual_exposure_is_another_number_on_windows(device):
    device.backend = "MSMF"
    Webcam("0", exposure=-6)
    assert (device.get(cv2.CAP_PROP_AUTO_EXPOSURE), device.get(cv2.CAP_PROP_EXPOSURE)) == (0, -6)


def test_size_and_focus_are_restored_or_refused(device):
    assert Webcam("0", size=(64, 48), focus=80).focus == 80
    with pytest.raises(DeviceError, match="delivers 128 x 96 pixels when asked for 100 x 80"):
        Webcam("0", size=(100, 80))
    del device.controls[cv2.CAP_PROP_FOCUS], device.controls[cv2.CAP_PROP_AUTOFOCUS]
    with pytest.raises(DeviceError, match="focus 80"):
        Webcam("0", focus=80)


def test_a_control_that_cannot_be_locked_is_named(device):
    del device.controls[cv2.CAP_PROP_AUTO_WB]
    assert "white balance" in Webcam("0").notes[0]


def test_a_webcam_that_goes_away_is_named(device):
    camera = Webcam("0")
    device.plugged = False
    with pytest.raises(DeviceError, match="Camera 0 went away"):
        camera.take()
    with pytest.raises(DeviceError, match="cannot be opened"):
        Webcam("0")
    assert list_webcams() == {}


@pytest.fixture
def photograph(tmp_path):
    path = tmp_path / "a; $photograph.png"
    path.write_bytes(cv2.imencode(".png", np.random.default_rng(0).integers(0, 255, (20, 30, 3), np.uint8))[1])
    return path


def python(code, *arguments):
    return StillCamera(" ".join(f'"{word}"' for word in (sys.executable, "-S", "-c", code, *arguments, "{file}")))


def test_a_commands_file_is_kept_byte_for_byte_and_no_shell_reads_its_arguments(photograph):
    photo = python("import shutil, sys; shutil.copy(*sys.argv[1:])", photograph).take()
    assert (photo.encoded, photo.suffix, photo.image.shape) == (photograph.read_bytes(), ".png", (20, 30, 3))


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("print('Could not capture.')", "wrote no photograph. It said: Could not capture"),
        ("raise SystemExit('Could not claim the USB device')", "status 1.*Another program"),
        ("import sys; open(sys.argv[1], 'wb').write(bytes([255, 216, 255]))", "cut off"),
    ],
)
def test_a_failed_command_is_explained(code, cause):
    with pytest.raises(DeviceError, match=cause):
        python(code).take()


def test_a_command_that_hangs_or_is_missing_is_named(monkeypatch):
    monkeypatch.setattr(still, "TIMEOUT_S", 0.05)
    with pytest.raises(DeviceError, match="did not finish"):
        python("import time; time.sleep(30)").take()
    with pytest.raises(DeviceError, match="no-such-program is not installed"):
        StillCamera("no-such-program {file}")


@pytest.mark.skipif(os.name == "nt", reason="the stand-in programs are scripts with a #! line")
@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("gphoto2 --port usb:", "--port usb: --capture-image-and-download --force-overwrite --filename"),
        ("rpicam-still", "--lens-position 4 -n -t 1000 --autofocus-mode manual -o"),
    ],
)
def test_the_presets(command, expected, photograph, tmp_path, monkeypatch):
    program = tmp_path / command.split()[0]
    program.write_text(
        f"#!{sys.executable} -S\nimport shutil, sys\nassert ' '.join(sys.argv[1:-1]) == {expected!r}\n"
        f"open(sys.argv[-1].replace('%C', 'cr2'), 'w').write('raw')\n"
        f"shutil.copy({str(photograph)!r}, sys.argv[-1].replace('%C', 'jpg'))\n"
    )
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert StillCamera(command, focus=4).take().encoded == photograph.read_bytes()
