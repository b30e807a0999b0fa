"""TIFF files of any layout, byte order, depth and compression."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.errors import InputError
from acquisition.kinds import DEVELOP_RAW
from acquisition.text import parse_number

MAX_CHANNELS = 5  # CMYK and alpha
FIRST_PAGES = 4  # the picture is looked for among these, since a thumbnail may come first

logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # it logs damaged tags, which are not used


@dataclass(frozen=True)
class TiffHeader:
    size: tuple[int, int]
    pixels: int  # that decoding allocates: a tile may be larger than the image
    focal_35mm: object  # the lens tag's value, if any
    icc: bytes | None  # the colour profile


def read_tiff_header(path: Path) -> TiffHeader:
    with _page(path) as page:
        if "DNGVersion" in page.tags or (page.is_reduced and page.subifds):  # a preview, and the sensor's data below it
            raise InputError(f"{path} is a raw file. {DEVELOP_RAW}")
        width, height, exif = int(page.imagewidth), int(page.imagelength), page.tags.valueof("ExifTag")
        pixels = max(width * height * page.imagedepth, page.tilewidth * page.tilelength * page.tiledepth)
        focal_35mm = exif.get("FocalLengthIn35mmFilm") if isinstance(exif, dict) else None
        icc = page.tags.valueof("InterColorProfile")
        return TiffHeader((width, height), pixels, focal_35mm, icc if isinstance(icc, bytes) else None)


def read_tiff_values(path: Path) -> np.ndarray:
    """(height, width, channels) measurements as stored. What GDAL marks as no data is masked."""
    with _page(path) as page:
        values = _samples(page)
        if page.photometric.name == "PALETTE":
            return page.colormap.T[values[..., 0]]
        no_data = parse_number(page.tags.valueof("GDAL_NODATA", ""))
        return values if no_data is None else np.ma.array(values, mask=values == no_data)


def read_tiff_picture(path: Path) -> np.ndarray:
    """Grey, BGR or BGRA, as stored and in the file's depth."""
    with _page(path) as page:
        samples, kind = _samples(page), page.photometric.name
        white = 1 if samples.dtype.kind == "f" else 2**page.bitspersample - 1
        if (count := _colour_channels(page, samples)) is None:
            raise InputError(f"{path} holds {kind} colours. Save it as RGB.")
        colours, extra = samples[..., :count], samples[..., count : count + 1]
        if kind == "PALETTE":
            colours = page.colormap.T[colours[..., 0]]
        elif kind == "SEPARATED":
            colours = (1 - colours[..., :3] / np.float32(white)) * (1 - colours[..., 3:] / np.float32(white))
        elif kind == "MINISWHITE":
            colours = white - colours
        if page.bitspersample < 8 and kind != "PALETTE":
            colours = colours / np.float32(white)
        # Associated alpha is already multiplied in, and an unspecified channel is no alpha.
        if not extra.size or tuple(page.extrasamples[:1]) in ((0,), (1,)):
            return colours[..., 0] if colours.shape[2] == 1 else colours[..., ::-1]
        return np.dstack([np.broadcast_to(colours, (*colours.shape[:2], 3))[..., ::-1], extra])


def _colour_channels(page: Any, samples: np.ndarray) -> int | None:
    """How many of the channels hold colour; None for a colour space that cannot be read."""
    kind = page.photometric.name
    if kind == "YCBCR" and page.compression.name.endswith("JPEG"):  # its decoder gives RGB
        return 3
    if kind == "MINISBLACK" and samples.shape[2] == 3:  # as GDAL and numpy's writers store three bands
        return 3
    return {"MINISBLACK": 1, "MINISWHITE": 1, "PALETTE": 1, "RGB": 3, "SEPARATED": 4}.get(kind)


@contextmanager
def _page(path: Path) -> Iterator[Any]:
    import tifffile

    try:
        with tifffile.TiffFile(path, is_lsm=False, is_ndpi=False, is_scanimage=False) as file:
            pages = [page.aspage() for page in islice(file.pages, FIRST_PAGES)]
            yield min(pages, key=lambda page: bool(page.subfiletype & tifffile.FILETYPE.REDUCEDIMAGE))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # tifffile and its codecs raise many kinds
        raise InputError(f"{path} cannot be read as an image: it is cut off or damaged ({error}).") from error


def _samples(page: Any) -> np.ndarray:
    """(height, width, channels), whether the channels are stored pixel by pixel or plane by plane."""
    if page.samplesperpixel > MAX_CHANNELS:
        raise InputError(f"{page.parent.filehandle.path} has {page.samplesperpixel} channels. Save it as grey or RGB.")
    if max(np.add(page.dataoffsets, page.databytecounts)) > page.parent.filehandle.size:
        raise ValueError("its pixels end early")
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    if planes.dtype.kind not in "biuf" or not planes.size:
        raise ValueError(f"it holds {planes.size} values of the type {planes.dtype}")
    samples = planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)
    return samples.astype(np.uint8) if samples.dtype == bool else samples
