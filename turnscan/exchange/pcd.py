"""PCD, the Point Cloud Library's format: as text, binary or compressed."""

import re
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from acquisition.text import MAX_DATA_BYTES, read_text
from turnscan.exchange.cloud import Cloud, check_count, check_whole, from_columns

_LAST_HEADER_LINE = r"DATA +(ascii|binary_compressed|binary)[ \t]*(?:\r\n|\n|\r)"
_HEADER_BYTES = 1 << 14  # the header is sought in so many
_PACKED_COLOUR_BELOW = 1e-37  # 24 bits of colour, read as a float, are smaller than this


def read_pcd(path: Path) -> Cloud:
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES).replace(b"\0", b"").decode("latin-1")
    end = re.search(_LAST_HEADER_LINE, start)
    if not end:
        raise InputError("it does not begin with a PCD header.")
    names, layout, count = _parse_header(start[: end.start()])
    check_count(count, "points")
    if count * layout.itemsize > MAX_DATA_BYTES:
        raise InputError(f"its {count:,} points of {layout.itemsize:,} bytes are past the limit for such a file.")
    if end[1] == "ascii":
        fields = _text_fields(re.split(_LAST_HEADER_LINE, read_text(path, limit=MAX_DATA_BYTES))[2], layout, count)
    elif end[1] == "binary":
        records = np.fromfile(path, layout, count=count, offset=end.end())
        check_whole(len(records), count, "points")
        fields = [records[name] for name in layout.names or ()]
    else:
        fields = _compressed_fields(path.read_bytes()[end.end() :], layout, count)
    columns = {name: field[:, 0] for name, field in zip(names, fields, strict=True)}
    packed = columns.get("rgb", columns.get("rgba"))
    if packed is not None and packed.itemsize == 4:
        columns["b"], columns["g"], columns["r"], _ = np.ascontiguousarray(packed).view("u1").reshape(-1, 4).T
    return from_columns(columns)


def _parse_header(text: str) -> tuple[list[str], np.dtype, int]:
    header = {words[0]: words[1:] for words in map(str.split, text.lower().splitlines()) if words}
    try:
        names = header["fields"]
        fields = zip(header["type"], header["size"], header.get("count", ["1"] * len(names)), strict=True)
        layout = np.dtype([("", f"<{kind}{size}", (int(repeats),)) for kind, size, repeats in fields])
        count = int(header["points"][0]) if "points" in header else int(header["width"][0]) * int(header["height"][0])
    except (LookupError, TypeError, ValueError):
        raise InputError("its header lacks FIELDS, SIZE, TYPE or POINTS, or they disagree.") from None
    return names, layout, count


def _text_fields(text: str, layout: np.dtype, count: int) -> list[np.ndarray]:
    kinds = [layout[name] for name in layout.names or ()]
    ends = np.cumsum([kind.shape[0] for kind in kinds])
    numbers = np.array(text.replace(",", ".").split(), float)
    check_whole(len(numbers) // ends[-1], count, "points")
    fields = np.hsplit(numbers[: count * ends[-1]].reshape(count, ends[-1]), ends[:-1])
    return [_as_declared(field, kind.base) for field, kind in zip(fields, kinds, strict=True)]


def _as_declared(field: np.ndarray, kind: np.dtype) -> np.ndarray:
    """Text keeps all its digits, unless it is a colour packed into the bits of a tiny float, or an integer."""
    return field.astype(kind) if kind.kind != "f" or (np.abs(field) < _PACKED_COLOUR_BELOW).all() else field


def _compressed_fields(data: bytes, layout: np.dtype, count: int) -> list[np.ndarray]:
    """The compressed form stores one field after the other."""
    from imagecodecs import lzf_decode

    size = int.from_bytes(data[:4], "little")
    check_whole(len(data), size + 8, "bytes")
    plain = lzf_decode(data[8 : 8 + size], out=count * layout.itemsize) if count else b""
    check_whole(len(plain) // layout.itemsize, count, "points")
    return [np.frombuffer(plain, kind, count, offset * count) for kind, offset, *_ in (layout.fields or {}).values()]
