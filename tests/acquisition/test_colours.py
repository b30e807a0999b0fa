"""Five patches of known sRGB, stored in other colour spaces. The matrices here are the published ones."""

import io
import struct

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image, PngImagePlugin

from acquisition.images import read_image, read_mask, read_photograph
from acquisition.recorded import read_scan
from acquisition.video import _colour_notes, _frames

SRGB = np.array([(180, 35, 40), (235, 130, 30), (140, 170, 60), (200, 110, 70), (128, 128, 128)])
LIGHT = ((SRGB / 255 + 0.055) / 1.055) ** 2.4
P3 = LIGHT @ np.array([[0.82246, 0.17754, 0], [0.03319, 0.96681, 0], [0.01708, 0.07240, 0.91052]]).T
ADOBE = LIGHT @ np.array([[0.71513, 0.28487, 0], [0, 1, 0], [0, 0.04116, 0.95884]]).T
BT2020 = LIGHT @ np.array([[0.62740, 0.32928, 0.04331], [0.06910, 0.91954, 0.01136], [0.01639, 0.08801, 0.89560]]).T
P3_XY = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06)


def srgb(light):
    return 1.055 * light ** (1 / 2.4) - 0.055


def pq(light):
    power = (light * 203 / 10_000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(light):
    shown = light * 0.203
    scene = shown * (shown @ [0.2627, 0.6780, 0.0593])[:, None] ** (1 / 1.2 - 1)
    return np.where(scene < 1 / 12, np.sqrt(3 * scene), 0.17883277 * np.log(abs(12 * scene - 0.28466892)) + 0.55991073)


def p3_profile(gamma):
    primaries = np.c_[np.reshape(P3_XY, (3, 2)), np.ones(3)].ravel().tolist()
    return imagecodecs.cms_profile("rgb", whitepoint=(0.3127, 0.329, 1), primaries=primaries, gamma=gamma)


def patches(values, dtype=np.uint8):
    levels = np.round(values * np.iinfo(dtype).max).astype(dtype)
    return np.ascontiguousarray(levels[None].repeat(32, axis=0).repeat(32, axis=1))


def error(bgr):
    return np.abs(bgr[16, 16::32, ::-1] - SRGB).max()


@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP", "AVIF", "HEIF"])
def test_a_profile_is_honoured_in_every_format(tmp_path, capfd, kind, mode):
    if kind == "HEIF":
        pytest.importorskip("pillow_heif", reason="needs the heic extra").register_heif_opener()
    image = Image.fromarray(patches(P3 ** (1 / 2.2))).convert("RGB" if kind == "JPEG" else mode)
    image.save(tmp_path / "a", kind, icc_profile=p3_profile(2.2), **({} if kind == "TIFF" else {"quality": 100}))
    assert error(read_image(tmp_path / "a")) <= (1 if kind in ("PNG", "TIFF") else 5)
    assert np.array_equal(read_photograph(tmp_path / "a")[0], read_image(tmp_path / "a"))
    assert capfd.readouterr() == ("", "")


def test_a_bitmaps_profile_is_honoured(tmp_path):
    pixels, icc = patches(P3 ** (1 / 2.2))[..., ::-1].tobytes(), p3_profile(2.2)
    header = struct.pack("<IiiHH40x4s52xII4x", 124, 160, 32, 1, 24, b"DEBM", 124 + len(pixels), len(icc))
    (tmp_path / "a.bmp").write_bytes(struct.pack("<2s8xI", b"BM", 138) + header + pixels + icc)
    assert error(read_image(tmp_path / "a.bmp")) <= 1


@pytest.mark.parametrize("stored", [patches(P3, np.uint16), patches(P3, np.uint16) / np.float32(65535)])
def test_linear_light_is_converted_before_it_loses_its_depth(tmp_path, stored):
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", iccprofile=p3_profile(1.0))
    assert error(read_image(tmp_path / "a.tif")) == 0


def test_a_grey_profile_applies_to_a_grey_picture_but_not_to_a_colour_one_or_a_mask(tmp_path):
    linear, path = imagecodecs.cms_profile("gray", gamma=1.0), tmp_path / "a.png"
    Image.new("L", (8, 8), 55).save(path, icc_profile=linear)
    assert np.all(read_image(path) == 128)
    Image.fromarray(patches(SRGB / 255)).save(tmp_path / "a.tif", icc_profile=linear)
    assert error(read_image(tmp_path / "a.tif")) == 0
    Image.fromarray(np.eye(8, dtype=np.uint8)).save(path, icc_profile=imagecodecs.cms_profile("gray", gamma=2.2))
    assert np.array_equal(read_mask(path, width=8, height=8), np.eye(8))


def test_an_srgb_profile_changes_nothing(tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(64, 64, 3), dtype=np.uint8)
    Image.fromarray(noise).save(tmp_path / "a.png", icc_profile=imagecodecs.cms_profile("srgb"))
    assert np.array_equal(read_image(tmp_path / "a.png"), noise[..., ::-1])


def test_a_camera_says_adobe_rgb_in_its_exif_alone(tmp_path):
    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.ColorSpace: 0xFFFF, ExifTags.IFD.Interop: {1: "R03"}}
    Image.fromarray(patches(ADOBE ** (1 / 2.2))).save(tmp_path / "_DSC1.JPG", exif=exif, quality=100)
    assert error(read_image(tmp_path / "_DSC1.JPG")) <= 2


@pytest.mark.parametrize(
    ("stored", "chunks"),
    [
        (srgb(P3), {b"cICP": bytes([12, 13, 0, 1])}),
        (P3**0.5, {b"gAMA": (50_000,), b"cHRM": (31270, 32900, *(round(1e5 * value) for value in P3_XY))}),
        (SRGB / 255, {b"gAMA": (45_455,)}),
    ],
)
def test_a_pngs_chunks_are_honoured(tmp_path, stored, chunks):
    info = PngImagePlugin.PngInfo()
    for name, values in chunks.items():
        info.add(name, values if isinstance(values, bytes) else struct.pack(f">{len(values)}I", *values))
    Image.fromarray(patches(stored)).save(tmp_path / "a.png", pnginfo=info)
    assert error(read_image(tmp_path / "a.png")) <= 1


@pytest.mark.parametrize("kind", ["AVIF", "HEIF"])
@pytest.mark.parametrize(
    ("stored", "codes", "most"), [(srgb(P3), (12, 13), 3), (hlg(BT2020), (9, 18), 6), (pq(BT2020), (9, 16), 9)]
)
def test_colour_codes_are_honoured(tmp_path, kind, stored, codes, most):
    """Eight bits are coarse for a high dynamic range."""
    if kind == "HEIF":
        pytest.importorskip("pillow_heif", reason="needs the heic extra").register_heif_opener()
    Image.fromarray(patches(stored)).save(file := io.BytesIO(), kind, quality=100, matrix_coefficients=6)
    before, mark, after = file.getvalue().partition(b"colrnclx")
    (tmp_path / "a").write_bytes(before + mark + struct.pack(">HH", *codes) + after[4:])
    assert error(read_image(tmp_path / "a")) <= most


def test_a_damaged_profile_is_passed_over_with_a_note(tmp_path):
    for name, icc in {"a": p3_profile(2.2)[:200], "b": b"nonsense", "c": None, "d": None}.items():
        Image.fromarray(patches(SRGB / 255)).save(tmp_path / f"{name}.tif", icc_profile=icc)
    (note,) = read_scan(tmp_path).notes
    assert "Colours may be wrong" in note and note.endswith("a.tif, b.tif.")
    assert error(read_image(tmp_path / "a.tif")) == 0


def write_video(path, stored, codes, red, blue):
    """One frame of raw 4:2:2 in QuickTime, with its colour tags. `red` and `blue` are their shares of the luma."""

    def box(kind, *parts):
        return struct.pack(">I4s", 8 + sum(map(len, parts)), kind) + b"".join(parts)

    def table(kind, *values):
        return box(kind, struct.pack(f">4x{len(values)}I", *values))

    luma = stored @ [red, 1 - red - blue, blue]
    cb, cr = ((stored[:, channel] - luma) / (2 - 2 * share) for channel, share in ((2, blue), (0, red)))
    frame = patches(np.c_[128 + 224 * cb, 16 + 219 * luma, 128 + 224 * cr, 16 + 219 * luma] / 255)[:, ::2].tobytes()
    entry = box(
        b"2vuy", struct.pack(">6xH16xHH46xhh", 1, 160, 32, 24, -1), box(b"colr", struct.pack(">4s3H", b"nclc", *codes))
    )
    samples = [table(b"stts", 1, 1, 1), table(b"stsc", 1, 1, 1, 1), table(b"stsz", len(frame), 1), table(b"stco", 1, 8)]
    described = box(b"minf", box(b"stbl", box(b"stsd", struct.pack(">4xI", 1), entry), *samples))
    media = box(b"mdia", table(b"mdhd", 0, 0, 25, 1, 0), box(b"hdlr", b"\0\0\0\0mhlrvide", bytes(13)), described)
    path.write_bytes(box(b"mdat", frame) + box(b"moov", box(b"trak", media)))


def lab(bgr):
    return cv2.cvtColor(np.float32(bgr / 255).reshape(1, -1, 3), cv2.COLOR_BGR2Lab)[0]


@pytest.mark.parametrize(
    ("stored", "codes", "luma", "most"),
    [
        (SRGB / 255, (1, 1, 1), (0.2126, 0.0722), 2),
        (SRGB / 255, (1, 1, 6), (0.299, 0.114), 2),
        (hlg(BT2020), (9, 18, 9), (0.2627, 0.0593), 8),
    ],
)
def test_a_videos_colour_tags_are_honoured(tmp_path, stored, codes, luma, most):
    write_video(tmp_path / "a.mov", stored, codes, *luma)
    ((frame, _),) = _frames(tmp_path / "a.mov")
    assert bool(_colour_notes(tmp_path / "a.mov")) == (codes[0] == 9)
    assert np.linalg.norm(lab(frame[16, 16::32]) - lab(SRGB[:, ::-1]), axis=1).max() <= most
