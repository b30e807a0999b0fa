"""What a HEIC or AVIF file says of its picture, and the decoders do not pass on (ISO/IEC 23008-12)."""

import struct
from collections.abc import Iterator
from pathlib import Path

from acquisition.errors import InputError

Box = tuple[bytes, bytes]  # its type and its content
HEADER_BYTES = 1 << 20  # the box `meta` comes before the pixels, and has a few kilobytes


def picture_properties(path: Path) -> list[Box]:
    """Those of the main picture, in the order in which they apply. A thumbnail or a depth map has its own."""
    with path.open("rb") as file:
        start = file.read(HEADER_BYTES)
        top = dict(_boxes(start))
        if b"meta" not in top:
            top = dict(_boxes(start + file.read()))
    if b"meta" not in top:  # a sequence of pictures
        return []
    try:
        meta = dict(_boxes(top[b"meta"][4:]))
        groups = list(_boxes(meta[b"iprp"]))
        properties, main = list(_boxes(dict(groups)[b"ipco"])), int.from_bytes(meta[b"pitm"][4:])
        links = (link for kind, content in groups if kind == b"ipma" for link in _links(content))
        return [properties[number - 1] for item, number in links if item == main and number]
    except (KeyError, IndexError, struct.error) as error:
        raise InputError(f"{path} cannot be read as an image: it is cut off or damaged.") from error


def _boxes(data: bytes) -> Iterator[Box]:
    at = 0
    while at + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, at)
        header = 16 if size == 1 else 8
        size = int.from_bytes(data[at + 8 : at + 16]) if size == 1 else size or len(data) - at
        yield kind, data[at + header : at + size]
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
