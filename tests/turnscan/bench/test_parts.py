"""The sheet's cells, an upload's names, a look at a photograph, and a video's frames."""

import cv2
import numpy as np
import pytest
from PIL import ExifTags, Image

from acquisition.errors import InputError
from acquisition.images import list_images
from benchmarks.rolls import Roll
from benchmarks.spoilt import SCENE
from calibration.geometry.camera import Camera, Pose, View
from hardware.simulated.render import Renderer
from hardware.simulated.scene import simulated_rig
from modelling.nurbs.shapes import ellipsoid
from tests.turnscan.bench.conftest import photographs
from turnscan.bench.chores import packed_video
from turnscan.bench.looking import Picture, look
from turnscan.bench.marks import painted_mask
from turnscan.bench.naming import Sent, gather
from turnscan.bench.sheet import write_cells
from turnscan.reconstruction.body import Body
from turnscan.traits.sides import seen_by_side
from turnscan.trials.sheet import read_sheet


def test_a_persons_sheet_changes_only_in_the_cells_that_are_meant(tmp_path):
    path = tmp_path / "sheet.csv"
    path.write_text("Trial 4;;;\nSample ID;Length (cm);Note;Excluded\n007;9,2;ripe, soft;\n008;8,1;;split\n")
    write_cells(path, {"007": {"length_mm": 91.125, "mass_g": 180.5, "at": None}, "008": {"exclude": None}, "9": {}})
    assert path.read_text(encoding="utf-8-sig").splitlines() == [
        "Trial 4;;;;",
        "Sample ID;Length (cm);Note;Excluded;mass_g",
        "007;91,1250 mm;ripe, soft;;180,5",
        "008;8,1;;;",
        "9;;;;",
    ]
    assert [row.options for row in read_sheet(path).rows] == [
        {"length_mm": 91.125, "mass_g": 180.5},
        {"length_mm": 81},
        {},
    ]


def test_an_id_that_a_sheet_would_change_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot hold the id"):
        write_cells(tmp_path / "sheet.csv", {"'1": {}})
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("names", "timed", "order_sent", "first"),
    [
        (["image.jpg"] * 4, True, [2, 0, 3, 1], "001-image.jpg"),
        (["image.jpg"] * 4, False, [0, 1, 2, 3], "001-image.jpg"),
        (["f3.jpeg", "9a.jpeg", "c07.jpeg", "blob"], True, [3, 2, 1, 0], "001-f3.jpeg"),
        (["f3.jpeg", "9a.jpeg", "c07.jpeg", "blob"], False, [0, 1, 2, 3], "001-f3.jpeg"),
        (["IMG_9998.JPG", "IMG_9999.JPG", "IMG_0001.JPG", "IMG_0002.JPG"], False, [2, 0, 3, 1], "IMG_9998.JPG"),
    ],
)
def test_a_turn_keeps_its_order_whatever_a_phone_calls_it(tmp_path, names, timed, order_sent, first):
    roll = Roll(tmp_path / "roll", timed=timed)
    paths = [roll.folder / name for name in roll.take(*(np.full((40, 40, 3), 50 * at, np.uint8) for at in range(4)))]
    taken = [path.read_bytes() for path in paths]
    assert gather([Sent(paths[at], names[at]) for at in order_sent], tmp_path / "scan") == []
    stored = list_images(tmp_path / "scan")
    assert [path.read_bytes() for path in stored] == taken and stored[0].name == first


@pytest.fixture(scope="module")
def peach():
    return Renderer(SCENE, simulated_rig(size=(800, 600))).photograph(0)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (np.copy, []),
        (lambda image: cv2.resize(image, None, fx=0.4, fy=0.4, interpolation=cv2.INTER_AREA), ["Too small"]),
        (lambda image: image[:, :480], ["Cut off"]),
        (lambda image: cv2.GaussianBlur(image, (0, 0), 5), ["Blurred"]),
        (lambda image: cv2.convertScaleAbs(image, alpha=2), ["Burnt out"]),
        (lambda image: image // 9, ["Too dark"]),
        (np.zeros_like, ["No fruit was found"]),
    ],
)
def test_a_test_shot_names_its_fault(peach, spoil, words):
    picture = Picture(image := spoil(peach), None, 0, image.shape[1::-1])
    assert [check["word"] for check in look(picture, picture.mask())["checks"] if not check["ok"]] == words


@pytest.mark.parametrize(("orientation", "corner"), [(1, (0, 0)), (3, (1, 1)), (6, (1, 0)), (8, (0, 1))])
def test_marks_on_the_upright_picture_land_on_the_stored_pixels(tmp_path, orientation, corner):
    stored, exif = np.zeros((40, 60), np.uint8), Image.Exif()
    stored[:10, :10], exif[ExifTags.Base.Orientation] = 255, orientation
    Image.fromarray(stored).save(tmp_path / "a.png", exif=exif)
    picture = Picture.read(tmp_path / "a.png")
    assert picture.image[-corner[1], -corner[0]].all() and picture.stored_pixel(corner) == (0, 0)
    assert picture.stored_pixel(picture.shares((7, 31))) == (7, 31)
    cv2.imwrite(tmp_path / "painting.png", picture.image)
    (tmp_path / "mask.png").write_bytes(painted_mask(tmp_path / "painting.png", picture))
    assert np.array_equal(cv2.imread(tmp_path / "mask.png", 0), stored)
    assert np.array_equal(picture.mask(given=tmp_path / "mask.png"), picture.image[..., 0] > 0)


def test_a_video_is_not_unpacked_over_photographs(tmp_path):
    (video := tmp_path / "turn.mp4").write_bytes(b"\0\0\0\x18ftypmp42")
    assert packed_video(tmp_path) == video
    (tmp_path / "000.png").write_bytes(photographs()[0][1])
    assert packed_video(tmp_path) is None
    (tmp_path / "video").mkdir()  # as an unpacking that was cut off leaves it
    assert packed_video(tmp_path) == video


def test_the_sides_are_named_as_the_first_camera_saw_them():
    ball = Body.exact(ellipsoid((20, 20, 20)))
    along_y = View(Camera(8, 8, np.eye(3)), Pose(np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]), np.zeros(3)))
    for side, direction in {"underside": (0, 0, -1), "back": (0, 1, 0), "right": (1, 0, 0)}.items():
        body = Body(ball.vertices_mm, ball.faces, ball.normals @ direction < 0.7, ball.sigma_mm)
        shares = seen_by_side(body, np.array([0.0, 0, 1]), along_y)
        assert shares.pop(side) < 0.2 and min(shares.values()) > 0.95
