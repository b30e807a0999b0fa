"""Where each format of image states its colour space. A file that states none is sRGB."""

import os
import struct
from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

from acquisition.colour_spaces import (
    ADOBE_GAMMA,
    ADOBE_RGB,
    BT709,
    ColourSpace,
    UnknownColoursError,
    of_chromaticities,
    of_codes,
    of_profile,
    power_curve,
    srgb_curve,
)
from acquisition.decoding import opened
from acquisition.iso_media import picture_properties
from acquisition.kinds import FileKind, kind_of
from acquisition.tiff import read_tiff_header

UNCALIBRATED, ADOBE_INDEX = 0xFFFF, "R03"  # how a camera's EXIF says Adobe RGB, with no profile
PNG_SRGB_GAMMA, PNG_TOLERANCE = 1 / 2.2, 0.005  # programs write this gamma and the primaries of sRGB when they mean it
BMP_PROFILE = struct.Struct("<70x4s52xII")  # its kind, its offset from the end of the file's header, and its size
BMP_FILE_HEADER_BYTES = 14


def colour_space(path: Path) -> ColourSpace | None:
    """None for sRGB. Raises `UnknownColoursError` if the statement cannot be used."""
    if (kind := kind_of(path)) is FileKind.TIFF:
        return of_profile(icc) if (icc := read_tiff_header(path).icc) else None
    with opened(path) as image:
        if kind is FileKind.PNG and (codes := _png_codes(path)):  # they outrank a profile
            return of_codes(*codes)
        if icc := _bmp_profile(path) if kind is FileKind.BMP else image.info.get("icc_profile"):
            return of_profile(icc)
        if "icc_profile" in image.info and kind in (FileKind.JPEG, FileKind.PNG):  # Pillow could not put it together
            raise UnknownColoursError
        if kind in (FileKind.HEIC, FileKind.AVIF):
            return _heif_space(path)
        return _png_space(image) if kind is FileKind.PNG else _exif_space(image)


def _heif_space(path: Path) -> ColourSpace | None:
    for kind, content in picture_properties(path):
        if kind == b"colr" and content.startswith(b"nclx"):
            return of_codes(int.from_bytes(content[4:6]), int.from_bytes(content[6:8]))
    return None


def _png_codes(path: Path) -> tuple[int, int] | None:
    """Those of the chunk cICP, which comes before the pixels."""
    with path.open("rb") as file, suppress(struct.error):
        file.seek(8)
        while (head := struct.unpack(">I4s", file.read(8)))[1] != b"IDAT":
            if head[1] == b"cICP":
                return struct.unpack("BB", file.read(2))
            file.seek(head[0] + 4, os.SEEK_CUR)
    return None


def _png_space(image: Image.Image) -> ColourSpace | None:
    gamma, chromaticities = image.info.get("gamma") or PNG_SRGB_GAMMA, image.info.get("chromaticity", BT709)
    usual_curve = abs(gamma - PNG_SRGB_GAMMA) < PNG_TOLERANCE
    usual_primaries = len(chromaticities) == len(BT709) and np.allclose(chromaticities, BT709, atol=PNG_TOLERANCE)
    if "srgb" in image.info or (usual_curve and usual_primaries):
        return None
    return of_chromaticities(chromaticities, power_curve(1 / gamma) if "gamma" in image.info else srgb_curve)


def _bmp_profile(path: Path) -> bytes | None:
    with path.open("rb") as file, suppress(struct.error):
        kind, offset, size = BMP_PROFILE.unpack(file.read(BMP_PROFILE.size))
        if kind == b"DEBM":
            file.seek(BMP_FILE_HEADER_BYTES + offset)
            return file.read(min(size, path.stat().st_size))
    return None


def _exif_space(image: Image.Image) -> ColourSpace | None:
    with suppress(KeyError, SyntaxError, ValueError, TypeError, struct.error):  # tags that are missing or damaged
        exif = image.getexif()
        if (
            exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ColorSpace] == UNCALIBRATED
            and exif.get_ifd(ExifTags.IFD.Interop)[ExifTags.Interop.InteropIndex] == ADOBE_INDEX
        ):
            return of_chromaticities(ADOBE_RGB, power_curve(ADOBE_GAMMA))
    return None
