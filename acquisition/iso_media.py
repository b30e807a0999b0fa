"""What HEIC, AVIF, MP4 and MOV files say of their pictures, and the decoders do not pass on. All are nested boxes."""

import mmap
import re
import struct
from collections.abc import Iterator
from pathlib import Path

from acquisition.errors import InputError

Box = tuple[bytes, bytes]  # its type and its content


def picture_properties(path: Path) -> list[Box]:
    """Those of the main picture, in the order in which they apply. A thumbnail or a depth map has its own."""
    if not (header := _top_box(path, b"meta")):  # a sequence of pictures
        return []
    try:
        meta = dict(_boxes(header[4:]))
        groups = list(_boxes(meta[b"iprp"]))
        properties, main = list(_boxes(dict(groups)[b"ipco"])), int.from_bytes(meta[b"pitm"][4:])
        links = (link for kind, content in groups if kind == b"ipma" for link in _links(content))
        return [properties[number - 1] for item, number in links if item == main and number]
    except (KeyError, IndexError, struct.error) as error:
        raise InputError(f"{path} cannot be read as an image: it is cut off or damaged.") from error


def video_colour_codes(path: Path) -> tuple[int, int] | None:
    """The primaries and the curve of an MP4 or MOV file, by their codes in ITU-T H.273, if it states them."""
    found = re.search(rb"colrncl[cx]\0(.)\0(.)", _top_box(path, b"moov"), re.DOTALL)
    return (found[1][0], found[2][0]) if found else None


def _top_box(path: Path, wanted: bytes) -> bytes:
    """Its content, or nothing. The pixels, which are most of the file, are not read."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return next((data[content] for kind, content in _places(data) if kind == wanted), b"")


def _boxes(data: bytes) -> Iterator[Box]:
    return ((kind, data[content]) for kind, content in _places(data))


def _places(data: bytes | mmap.mmap) -> Iterator[tuple[bytes, slice]]:
    at = 0
    while at + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        header = 16 if size == 1 else 8
        size = int.from_bytes(data[at + 8 : at + 16]) if size == 1 else size or len(data) - at
        yield kind, slice(at + header, at + size)
        at += max(size, header)


def _links(ipma: bytes) -> Iterator[tuple[int, int]]:
    """Pairs of an item and the number of one of its properties."""
    item_format, number_format, mask = ">IB" if ipma[0] else ">HB", *(("H", 0x7FFF) if ipma[3] & 1 else ("B", 0x7F))
    at = 8
    for _ in range(int.from_bytes(ipma[4:8])):
        item, count = struct.unpack_from(item_format, ipma, at)
        at += struct.calcsize(item_format)
        yield from ((item, number & mask) for number in struct.unpack_from(f">{count}{number_format}", ipma, at))
        at += count * struct.calcsize(number_format)
