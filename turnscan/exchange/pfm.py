"""PFM: an image of floats, stored bottom row first."""

import re
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from turnscan.exchange.cloud import check_count, check_whole

_HEADER = re.compile(rb"(P[fF])\s+(\d+)\s+(\d+)\s+([-+.\deE]+)[ \t]*\r?\n")
_HEADER_BYTES = 256  # the header is sought in so many


def write_pfm(path: Path, image: np.ndarray) -> None:
    rows, columns = image.shape
    path.write_bytes(f"Pf\n{columns} {rows}\n-1.0\n".encode() + image[::-1].astype("<f4").tobytes())


def read_pfm(path: Path) -> np.ndarray:
    """The values as stored. Of the header's scale only the sign counts, which gives the byte order."""
    with path.open("rb") as file:
        header = _HEADER.match(file.read(_HEADER_BYTES))
    if not header:
        raise InputError("it does not begin like a PFM file.")
    if header[1] == b"PF":
        raise InputError("it has three channels, and a range image has one.")
    columns, rows = int(header[2]), int(header[3])
    check_count(rows * columns, "pixels")
    values = np.fromfile(path, "<f4" if float(header[4]) < 0 else ">f4", count=rows * columns, offset=header.end())
    check_whole(len(values), rows * columns, "pixels")
    return values.reshape(rows, columns)[::-1].astype(np.float32)
