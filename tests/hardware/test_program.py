import subprocess
import sys
from types import SimpleNamespace

import pytest

from hardware import program
from hardware.cameras.still import StillCamera
from hardware.errors import DeviceError
from tests.hardware.test_network_camera import JPEG


def test_on_windows_a_late_programs_tree_is_ended_while_its_root_lives(monkeypatch):
    def taskkill(words, **_):
        calls.append((words[0].name, *words[1:], started[0].poll()))

    calls, started, start = [], [], subprocess.Popen
    monkeypatch.setattr(program, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(subprocess, "run", taskkill)
    monkeypatch.setattr(subprocess, "Popen", lambda *words, **keys: started.append(start(*words, **keys)) or started[0])
    with pytest.raises(DeviceError, match="did not finish"):
        program.Program("camera", f'"{sys.executable}"').run(["-c", "while True: pass"], limit_s=0.01, if_late="")
    assert calls == [("taskkill.exe", "/T", "/F", "/PID", str(started[0].pid), None)]
    assert started[0].returncode is not None


def test_a_still_camera_that_gives_half_a_frame_is_asked_again(tmp_path):
    (tmp_path / "1.jpg").write_bytes(JPEG[: len(JPEG) // 2] + JPEG[-2:])
    (tmp_path / "2.jpg").write_bytes(JPEG)
    script = "import glob, shutil, sys; shutil.move(min(glob.glob(sys.argv[1])), sys.argv[2])"
    assert StillCamera(f'"{sys.executable}" -c "{script}" "{tmp_path}/*.jpg" {{file}}').take().encoded == JPEG
