"""Wavefront OBJ: the vertices, their colours and the faces."""

from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from acquisition.text import read_text
from turnscan.exchange.cloud import Cloud, bytes_of_colour, check_lines, triangles


def read_obj(path: Path) -> Cloud:
    check_lines(path, per_point=5)  # a vertex, its normal and texture, and two faces
    vertices: list[list[float]] = []
    polygons = []
    for number, line in enumerate(read_text(path).replace("\\\n", " ").splitlines(), 1):
        keyword, *words = line.partition("#")[0].split() or [""]
        try:
            if keyword == "v":
                x, y, z, *rest = (float(word.replace(",", ".")) for word in words)
                vertices.append([x, y, z, *(rest[:3] if len(rest) >= 3 else [np.nan] * 3)])
            elif keyword == "f":
                corners = [int(word.partition("/")[0]) for word in words]
                polygons.append(np.array([corner + len(vertices) if corner < 0 else corner - 1 for corner in corners]))
        except ValueError:
            raise InputError(f"line {number} is not a vertex or a face: {line[:60]!r}.") from None
    points, colours = np.hsplit(np.array(vertices).reshape(-1, 6), 2)
    return Cloud(points, triangles(polygons), colours=None if np.isnan(colours).any() else bytes_of_colour(colours))
