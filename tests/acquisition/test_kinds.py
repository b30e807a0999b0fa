import zipfile

import numpy as np
import pytest
import tifffile
from PIL import Image

from acquisition.errors import InputError
from acquisition.images import image_size, list_images, read_image
from acquisition.recorded import read_scan
from acquisition.video import is_video
from tests.acquisition.test_images import PICTURE

MP4 = b"\0\0\0\x14ftypisom\0\0\0\0isom"


def save(path, kind="JPEG"):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(PICTURE[..., ::-1]).save(path, kind)


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "BMP", "PPM", "WEBP", "AVIF", "HEIF"])
def test_an_image_is_known_by_its_content(tmp_path, kind):
    if kind == "HEIF":
        pytest.importorskip("pillow_heif", reason="needs the heic extra").register_heif_opener()
    names = ["1.jfif", "2.JPG", "3.avif", "4.HIF", "5.heic", "6.tif", "7", "8.dat"]
    for name in names:
        save(tmp_path / name, kind)
    scan = read_scan(tmp_path)
    assert (scan.names, scan.notes) == (names, ())
    for path in scan.images:
        assert np.abs(read_image(path) - PICTURE.astype(int)).mean() < 3


def test_pictures_that_are_left_out_are_named_and_other_files_are_not(tmp_path):
    for name in ["1.jpg", "2.jpg", "3.jpg", "4.jpg", "1.jpg.bak", "2.jpg_original", "clip.THM"]:
        save(tmp_path / name)
    save(tmp_path / "1.NEF", "TIFF")
    save(tmp_path / "5.gif", "GIF")
    (tmp_path / "clip.3gp").write_bytes(MP4)
    (tmp_path / "notes.txt").write_text("BMI of the panel\nP1 2 3")
    with zipfile.ZipFile(tmp_path / "masses.xlsx", "w") as sheet:
        sheet.writestr("sheet.xml", "")
    scan = read_scan(tmp_path)
    assert scan.names == ["1.jpg", "2.jpg", "3.jpg", "4.jpg"]
    named = [note.partition(": ")[2] for note in scan.notes]
    assert named == ["1.jpg.bak, 2.jpg_original, clip.THM.", "1.NEF.", "5.gif.", "clip.3gp."]


@pytest.mark.parametrize(
    ("name", "contents", "advice"),
    [
        ("a.ARW", b"II*\0\x08\0\0\0", "raw files: a.ARW. Export raw files as JPEG or TIFF"),
        ("a.CR3", b"\0\0\0\x18ftypcrx ", "raw files: a.CR3. Export"),
        ("DCIM/100NIKON/a.NEF", b"MM\0*", "100NIKON has raw files: a.NEF. Export"),
        ("DCIM/100APPLE/a.JPG", b"\xff\xd8\xff", r"Did you mean .*100APPLE\? Copy one object's"),
        ("kiwi.zip", b"PK\x03\x04", "kiwi.zip. Unpack"),
        ("a.jxl", b"\xff\x0a", "a.jxl. Save such images as JPEG"),
        ("a.mp4", MP4, "a.mp4. To use a video"),
    ],
)
def test_a_folder_without_images_says_what_to_do(tmp_path, name, contents, advice):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_bytes(contents)
    with pytest.raises(InputError, match=f"holds no images.*{advice}"):
        read_scan(tmp_path)


@pytest.mark.parametrize(("name", "advice"), [("kiwi.zip", "Unpack it"), ("a.jpg", "Give the folder")])
def test_a_file_in_place_of_the_folder_says_what_to_do(tmp_path, name, advice):
    (tmp_path / name).write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match=advice):
        list_images(tmp_path / name)


def test_a_raw_file_under_another_name_is_not_read_as_its_preview(tmp_path):
    tifffile.imwrite(tmp_path / "a.JPG", PICTURE, extratags=[(50706, "B", 4, (1, 4, 0, 0))])
    with pytest.raises(InputError, match=r"a\.JPG is a raw file\. Export"):
        image_size(tmp_path / "a.JPG")


def test_a_video_is_known_by_its_content(tmp_path):
    (tmp_path / "clip").write_bytes(MP4)
    assert is_video(tmp_path / "clip")
