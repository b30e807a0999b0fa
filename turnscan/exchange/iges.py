"""NURBS surfaces as IGES 5.3, in millimetres: one rational B-spline surface (entity 128) each."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from modelling.nurbs.surface import Surface

REALS_A_LINE = 3  # of at most 21 characters with the comma, in a field of 64


def write_iges(path: Path, surfaces: Sequence[Surface], *, name: str = "model") -> None:
    directory: list[str] = []
    parameters: list[str] = []
    for surface in surfaces:
        lines, pointer = _parameters(surface), _fields(len(directory) + 1)
        directory.append(_fields(128, len(parameters) + 1, 0, 0, 0, 0, 0, 0, "00000000"))
        directory.append(_fields(128, 0, 0, len(lines), 0, "", "", "", 0))
        parameters += [line.ljust(64) + pointer for line in lines]
    reach_mm = max(float(np.abs(surface.points).max()) for surface in surfaces)
    sections = {"S": ["NURBS model from turnscan"], "G": _globals(name, reach_mm), "D": directory, "P": parameters}
    sections["T"] = ["".join(f"{letter}{len(lines):>7}" for letter, lines in sections.items())]
    numbered = (f"{line:<72}{letter}{n:>7}\n" for letter, lines in sections.items() for n, line in enumerate(lines, 1))
    path.write_text("".join(numbered), encoding="ascii")


def _parameters(surface: Surface) -> list[str]:
    cut = surface.on(surface.u.clamped(), surface.v.clamped())
    closed = int(surface.u.periodic), int(surface.v.periodic)
    head = [128, cut.u.count - 1, cut.v.count - 1, cut.u.degree, cut.v.degree, *closed, 0, 0, 0]
    values = np.r_[cut.u.knots, cut.v.knots, cut.weights.T.ravel(), cut.points.swapaxes(0, 1).ravel(), 0, 1, 0, 1]
    whole, rest = divmod(len(values), REALS_A_LINE)
    layout = ("%.13E," * REALS_A_LINE + "\n") * whole + "%.13E," * rest
    reals = layout % tuple(values.round(30).tolist())  # rounded, so that no exponent has three digits
    return ["".join(f"{value}," for value in head), *(reals.rstrip(",\n") + ";").splitlines()]


def _globals(name: str, reach_mm: float) -> list[str]:
    """The global section, field by field. IGES is ASCII, so a name loses its accents."""
    bare = "".join(sign for sign in unicodedata.normalize("NFKD", name) if not unicodedata.combining(sign))
    product, system = _text(re.sub("[^!-~]", "_", bare)[:60] or "model"), _text("turnscan")
    now = _text(f"{datetime.now(UTC):%Y%m%d.%H%M%S}")
    fields = ["1H,", "1H;", product, product, system, system, 32, 38, 6, 308, 15, product, "1.0", 2, "2HMM", 1, "1.0"]
    fields += [now, "1.0E-06", f"{reach_mm:.6E}", "", "", 11, 0]
    spaced = " ".join(f"{field}," for field in fields) + f" {now};"
    return [line.replace(" ", "") for line in textwrap.wrap(spaced, 72, break_on_hyphens=False)]


def _text(value: str) -> str:
    return f"{len(value)}H{value}"


def _fields(*values: int | str) -> str:
    return "".join(f"{value:>8}" for value in values)
