import cv2
import numpy as np
import pytest

from acquisition.errors import InputError
from acquisition.images import read_image
from acquisition.video import read_video

DISC = cv2.resize(np.random.default_rng(0).integers(0, 255, (12, 12), np.uint8), (96, 96), interpolation=0)


def turned(angle_deg):
    return cv2.warpAffine(DISC, cv2.getRotationMatrix2D((48, 48), angle_deg, 1), (96, 96))


def film(path, angles_deg):
    """Every other frame is blurred."""
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), 25, (96, 96), isColor=False)
    for index, angle_deg in enumerate(angles_deg):
        frame = cv2.blur(turned(angle_deg), (3, 3)) if index % 2 and len(angles_deg) > 99 else turned(angle_deg)
        writer.write(cv2.add(frame, np.random.default_rng(index).integers(0, 4, frame.shape, np.uint8)))
    writer.release()
    return path


@pytest.mark.parametrize(
    "angles_deg",
    [np.arange(0, 360, 10.0), np.arange(0, 360, 1.0), np.arange(0, 800, 1.0), np.arange(-30, 400, 1.0).clip(0, 360)],
    ids=["coarse", "exact", "longer", "waiting"],
)
def test_one_turn_is_found_and_its_sharp_frames_are_kept(tmp_path, angles_deg):
    scan = read_video(film(tmp_path / "turn.avi", angles_deg), tmp_path / "scan")
    assert len(scan.images) == min(48, len(angles_deg))
    candidates = np.array([turned(angle_deg) for angle_deg in range(360)], np.uint8)
    kept = [read_image(path)[..., 0].copy() for path in scan.images]
    misfits = np.array([[cv2.norm(one, other, cv2.NORM_L1) for other in candidates] for one in kept]) / DISC.size
    shown_deg = misfits.argmin(axis=1)
    assert misfits.min(axis=1).max() < 5
    assert scan.angles_deg == pytest.approx(shown_deg - shown_deg[0], abs=2)


def test_half_a_turn_gets_no_angles(tmp_path):
    scan = read_video(film(tmp_path / "turn.avi", np.arange(0, 200, 4.0)), tmp_path / "scan")
    assert scan.angles_deg is None
    assert "not a full turn" in scan.notes[0]


def test_a_second_run_uses_the_same_frames_and_replaces_no_others(tmp_path):
    video, folder = film(tmp_path / "turn.avi", np.arange(0, 360, 10.0)), tmp_path / "scan"
    first = read_video(video, folder)
    first.images[5].unlink()
    assert read_video(video, folder).images == first.images
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    for angles_deg in (np.arange(5, 365, 10.0), np.arange(0, 360, 12.0)):
        with pytest.raises(InputError, match="never replaced"):
            read_video(film(video, angles_deg), folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == stored


def test_a_file_that_is_no_video(tmp_path):
    (tmp_path / "turn.mp4").write_text("no")
    with pytest.raises(InputError, match="cannot be read as a video"):
        read_video(tmp_path / "turn.mp4", tmp_path / "scan")
