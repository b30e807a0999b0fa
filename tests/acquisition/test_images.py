import struct
import subprocess
import sys
import zlib

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from acquisition.errors import InputError
from acquisition.images import image_size, list_images, read_image, read_mask, read_photograph
from tests.acquisition.test_text import seeded

pytestmark = pytest.mark.filterwarnings("ignore:::PIL.*")  # as the reader does, whose filters pytest resets

RAMPS = np.indices((48, 64))
PICTURE = np.dstack([5 * RAMPS[0], 4 * RAMPS[1], 200 - RAMPS.sum(axis=0)]).astype(np.uint8)


def tagged(orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    return exif.tobytes()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".JPG", ".png", ".tif", ".bmp", ".ppm", ".webp", ".avif", ".HEIC"])
def test_every_format_is_read_as_stored(tmp_path, suffix, orientation):
    if suffix == ".HEIC":
        pytest.importorskip("pillow_heif", reason="needs the heic extra").register_heif_opener()
    path = tmp_path / f"груша 梨{suffix}"
    Image.fromarray(PICTURE[..., ::-1]).save(path, exif=tagged(orientation))
    assert image_size(path) == (64, 48)
    assert np.abs(read_image(path) - PICTURE.astype(int)).mean() < 3


@pytest.mark.parametrize("stated", [1, 3])
def test_a_heic_is_turned_back_by_its_own_rotation_whatever_its_exif_says(tmp_path, stated):
    pytest.importorskip("pillow_heif", reason="needs the heic extra").register_heif_opener()
    Image.fromarray(PICTURE[..., ::-1]).save(path := tmp_path / "a.heic", exif=tagged(6))
    assert tagged(6)[6:] in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(tagged(6)[6:], tagged(stated)[6:]))
    assert image_size(path) == (64, 48)
    assert np.abs(read_image(path) - PICTURE.astype(int)).mean() < 3


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize(
    ("stored", "meant"),
    [
        (PICTURE.astype(np.uint16) * 257, PICTURE),
        (np.round(PICTURE * (4095 / 255)).astype(np.uint16), PICTURE),
        (np.dstack([np.round(PICTURE * (4095 / 255)), np.full(RAMPS[0].shape, 65535)]).astype(np.uint16), PICTURE),
        (PICTURE[..., 0], PICTURE[..., [0, 0, 0]]),
        (PICTURE[..., 0].astype(np.uint16) * 257, PICTURE[..., [0, 0, 0]]),
        (np.dstack([PICTURE, np.uint8(255 * (RAMPS[0] > 9))]), PICTURE * (RAMPS[0] > 9)[..., None]),
    ],
)
def test_depths_and_channels(tmp_path, suffix, stored, meant):
    (tmp_path / f"a{suffix}").write_bytes(cv2.imencode(suffix, stored)[1])
    assert np.array_equal(read_image(tmp_path / f"a{suffix}"), meant)


@seeded
@given(suffix=st.sampled_from([".jpg", ".png", ".tif", ".bmp", ".ppm", ".webp"]), share=st.floats(0, 0.97))
def test_a_cut_off_file_is_noticed(tmp_path, suffix, share):
    whole = cv2.imencode(suffix, PICTURE)[1].tobytes()
    (tmp_path / f"a{suffix}").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match="cut off"):
        read_image(tmp_path / f"a{suffix}")


def test_neither_a_thumbnail_nor_a_trailer_misleads_about_a_jpegs_end(tmp_path):
    plain = cv2.imencode(".jpg", PICTURE)[1].tobytes()
    whole = plain[:2] + b"\xff\xe5" + struct.pack(">H", len(plain) + 2) + plain + plain[2:]
    (tmp_path / "a.jpg").write_bytes(whole + b"the film of a motion photo")
    assert read_image(tmp_path / "a.jpg").shape == PICTURE.shape
    (tmp_path / "a.jpg").write_bytes(whole[:-50] + bytes(50))
    with pytest.raises(InputError, match="cut off"):
        read_image(tmp_path / "a.jpg")


def test_a_jpeg_that_ends_early_is_told_from_one_that_is_grey(tmp_path, capfd):
    whole = cv2.imencode(".jpg", np.vstack([PICTURE, np.full_like(PICTURE, 128)]))[1].tobytes()
    (tmp_path / "a.jpg").write_bytes(whole)
    assert np.all(read_image(tmp_path / "a.jpg")[-9:] == 128) and capfd.readouterr().err == ""
    (tmp_path / "a.jpg").write_bytes(whole[:-300] + whole[-2:])
    with pytest.raises(InputError, match="cut off"):
        read_image(tmp_path / "a.jpg")


def test_too_many_images_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("acquisition.images.MAX_IMAGES", 2)
    for name in "abc":
        (tmp_path / f"{name}.jpg").touch()
    with pytest.raises(InputError, match="holds 3 images, and the limit is 2"):
        list_images(tmp_path)


@seeded
@given(suffix=st.sampled_from([".jpg", ".png", ".tif", ".bmp", ".ppm", ".webp"]), data=st.data())
def test_a_damaged_file_raises_nothing_but_input_errors(tmp_path, suffix, data):
    contents = bytearray(cv2.imencode(suffix, PICTURE[:8, :8])[1])
    for at, byte in data.draw(
        st.dictionaries(st.integers(0, len(contents) - 1), st.integers(0, 255), max_size=4)
    ).items():
        contents[at] = byte
    (tmp_path / f"a{suffix}").write_bytes(contents)
    try:
        assert read_image(tmp_path / f"a{suffix}").shape[2:] == (3,)
    except InputError as error:
        assert f"a{suffix}" in str(error)


@pytest.mark.parametrize("side", [13_000, 60_000])
def test_too_many_pixels_are_refused_from_the_header(tmp_path, side):
    png = cv2.imencode(".png", PICTURE)[1].tobytes()
    header = b"IHDR" + struct.pack(">II", side, side) + png[24:29]
    (tmp_path / "a.png").write_bytes(png[:12] + header + struct.pack(">I", zlib.crc32(header)) + png[33:])
    with pytest.raises(InputError, match="limit"):
        image_size(tmp_path / "a.png")


@pytest.mark.parametrize("shape", [(1, 1), (1, 640), (640, 1), (31, 40), (40, 4000)])
def test_a_sliver_is_no_photograph(tmp_path, shape):
    cv2.imwrite(str(tmp_path / "a.png"), np.zeros(shape, np.uint8))
    with pytest.raises(InputError, match=f"a.png is {shape[1]} x {shape[0]} pixels"):
        read_photograph(tmp_path / "a.png")


@pytest.mark.skipif(sys.platform != "linux", reason="limits the memory as Linux does")
def test_want_of_memory_is_not_called_damage(tmp_path):
    cv2.imwrite(str(tmp_path / "a.png"), np.zeros((4000, 4000, 3), np.uint8))
    script = """
import resource, sys
from acquisition.images import InputError, Path, read_image
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
for spare in (20e6, 70e6):
    resource.setrlimit(resource.RLIMIT_AS, (used + int(spare), resource.getrlimit(resource.RLIMIT_AS)[1]))
    try:
        print(read_image(Path(sys.argv[1])).shape)
    except InputError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "a.png"], capture_output=True, text=True)
    assert "a.png does not fit into this computer's free memory" in done.stdout
    assert "damaged" not in done.stdout and done.returncode == 0


def test_heic_without_the_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    (tmp_path / "a.jpg").write_bytes(b"\0\0\0\x10ftypheic\0\0\0\0")
    with pytest.raises(InputError, match="pip install pillow-heif"):
        read_image(tmp_path / "a.jpg")


@pytest.mark.parametrize(
    "names",
    [
        ["IMG_9.JPG", "img_10.jpg", "IMG_100.jpeg"],
        ["IMG_9998.JPG", "IMG_9999.JPG", "IMG_0001.JPG", "IMG_0002.JPG"],
        ["0000.png", "0005.png", "0355.png"],
    ],
)
def test_images_are_listed_as_they_were_taken(tmp_path, names):
    for name in [*names, "Thumbs.db", ".DS_Store", "._IMG_9.JPG", "model.stl", "report.html"]:
        (tmp_path / name).touch()
    (tmp_path / "result.jpg").mkdir()
    assert [path.name for path in list_images(tmp_path)] == names


@pytest.mark.parametrize("white", [1, 255])
def test_a_mask_is_brought_to_the_images_size(tmp_path, white):
    (tmp_path / "a.png").write_bytes(cv2.imencode(".png", np.uint8(white * (RAMPS[0] >= 10)))[1])
    assert np.array_equal(read_mask(tmp_path / "a.png", width=32, height=24), RAMPS[0, :24, :32] >= 5)


@pytest.mark.parametrize(("opaque_rows", "is_mask"), [(20, True), (44, False), (48, False), (0, False)])
def test_an_alpha_channel_is_a_mask_only_if_it_cuts_something_out(tmp_path, opaque_rows, is_mask):
    alpha = np.uint8(255 * (RAMPS[0] < opaque_rows))
    (tmp_path / "a.png").write_bytes(cv2.imencode(".png", np.dstack([PICTURE, alpha]))[1])
    image, mask = read_photograph(tmp_path / "a.png")
    assert np.array_equal(mask, alpha) if is_mask else mask is None
    assert np.array_equal(image, PICTURE if is_mask else read_image(tmp_path / "a.png"))
