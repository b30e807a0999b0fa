"""PLY: points or a mesh. Written in binary; read in either byte order or as text."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from acquisition.text import MAX_DATA_BYTES, read_text
from turnscan.exchange.cloud import Cloud, check_count, check_whole, from_columns, triangles

_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    "int8": "i1", "uint8": "u1", "int16": "i2", "uint16": "u2", "int32": "i4", "uint32": "u4",
    "float": "f4", "double": "f8", "float32": "f4", "float64": "f8", "int64": "i8", "uint64": "u8",
}  # fmt: skip
_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_SINGLE_PRECISION_MM = 10_000  # beyond this, a float is coarser than a micrometre
_HEADER_BYTES = 1 << 16  # the header is sought in so many


def write_ply(
    path: Path,
    points_mm: np.ndarray,
    *,
    faces: np.ndarray | None = None,
    normals: np.ndarray | None = None,
    colours: np.ndarray | None = None,
    face_colours: np.ndarray | None = None,
    scalars: dict[str, np.ndarray] | None = None,
) -> None:
    """Write points, or with `faces` a triangle mesh. Colours are 8-bit RGB; `scalars` holds one number a point."""
    far = (np.abs(points_mm) > _SINGLE_PRECISION_MM).any()
    vertex = _columns("x y z", "double" if far else "float", points_mm)
    vertex += _columns("nx ny nz", "float", normals) + _columns("red green blue", "uchar", colours)
    for name, values in (scalars or {}).items():
        vertex.append((name, "float" if values.dtype.kind == "f" else "int", values))
    header = ["ply", "format binary_little_endian 1.0", "comment turnscan, millimetres"]
    header += [f"element vertex {len(points_mm)}", *(f"property {kind} {name}" for name, kind, _ in vertex)]
    body = _pack(vertex)
    if faces is not None:
        painted = _columns("red green blue", "uchar", face_colours)
        header += [f"element face {len(faces)}", "property list uchar int vertex_indices"]
        header += [f"property {kind} {name}" for name, kind, _ in painted]
        body += _pack([("corners", "uchar", np.full(len(faces), 3)), *_columns("a b c", "int", faces), *painted])
    path.write_bytes("\n".join([*header, "end_header", ""]).encode() + body)


def _columns(names: str, kind: str, values: np.ndarray | None) -> list[tuple[str, str, np.ndarray]]:
    return [] if values is None else [(name, kind, values[:, index]) for index, name in enumerate(names.split())]


def _pack(columns: list[tuple[str, str, np.ndarray]]) -> bytes:
    records = np.empty(len(columns[0][2]), [(name, "<" + _TYPES[kind]) for name, kind, _ in columns])
    for name, _, values in columns:
        records[name] = values
    return records.tobytes()


@dataclass(frozen=True)
class _Element:
    name: str
    count: int
    properties: list[tuple[str, str, str | None]]  # name, type, and for a list the type of its length


def read_ply(path: Path) -> Cloud:
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    header = re.match(rb"(?s).{0,3}ply\s.*?end_header[ \t]*(\r\n|\n|\r)", start.replace(b"\0", b""))
    if not header:
        raise InputError("it does not begin with a PLY header.")
    byte_order, elements = _parse_header(header[0].decode("latin-1"))
    if byte_order:
        data, position = path.read_bytes(), header.end()
    else:  # text is read as if it were binary, with every number a double
        words = read_text(path, limit=MAX_DATA_BYTES).partition("end_header")[2].replace(",", ".").split()
        data, position = np.array(words, float).tobytes(), 0

    found: dict[str, dict] = {}
    while {element.name for element in elements} & {"vertex", "face"}:
        element = elements.pop(0)
        found[element.name], position = _read_element(data, position, element, byte_order)
    face = found.get("face", {})
    polygons = face.get("vertex_indices", face.get("vertex_index", []))
    return from_columns(found.get("vertex", {}), faces=triangles(polygons))


def _parse_header(header: str) -> tuple[str, list[_Element]]:
    byte_order, elements = "", []
    for line in header.splitlines():
        try:
            match line.split():
                case ["format", name, _]:
                    byte_order = _BYTE_ORDERS[name]
                case ["element", name, count]:
                    elements.append(_Element(name, int(count), []))
                case ["property", "list", length, kind, name]:
                    elements[-1].properties.append((name.lower(), _TYPES[kind], _TYPES[length]))
                case ["property", kind, name]:
                    elements[-1].properties.append((name.lower(), _TYPES[kind], None))
        except (LookupError, ValueError):
            raise InputError(f"the header line {line!r} is not PLY.") from None
    for element in elements:
        check_count(element.count, f"{element.name} entries")
    return byte_order, elements


def _read_element(data: bytes, position: int, element: _Element, byte_order: str) -> tuple[dict, int]:
    """The element's columns, and where it ends. All at once if its lists are equally long, else record by record."""
    if not element.count or not element.properties:
        return {name: np.empty(0) for name, _, length in element.properties if not length}, position
    layout = _record_dtype(data, position, element, byte_order)
    stored = (len(data) - position) // layout.itemsize
    lists = [name for name, _, length in element.properties if length]
    records = np.frombuffer(data, layout, min(stored, element.count), position)
    if not lists or (stored >= element.count and all(np.ptp(records[f"{name} length"]) == 0 for name in lists)):
        check_whole(stored, element.count, f"{element.name} entries")
        return {name: records[name] for name, _, _ in element.properties}, position + records.nbytes
    rows = []
    for _ in range(element.count):
        layout = _record_dtype(data, position, element, byte_order)
        if position + layout.itemsize > len(data):
            break
        rows.append(np.frombuffer(data, layout, 1, position)[0])
        position += layout.itemsize
    check_whole(len(rows), element.count, f"{element.name} entries")
    return {name: [row[name] for row in rows] for name, _, _ in element.properties}, position


def _record_dtype(data: bytes, position: int, element: _Element, byte_order: str) -> np.dtype:
    """The layout of the record that begins at `position`, with the lengths that its lists have there."""
    fields: list[tuple] = []
    for name, kind, length_kind in element.properties:
        shape: tuple[int, ...] = ()
        if length_kind:
            length = np.dtype(byte_order + length_kind if byte_order else "f8")
            start = position + np.dtype(fields).itemsize
            shape = (int(np.frombuffer(data[start : start + length.itemsize].ljust(8, b"\0"), length, 1)[0]),)
            fields.append((f"{name} length", length))
        fields.append((name, byte_order + kind if byte_order else "f8", shape))
    return np.dtype(fields)
