"""Curves and surfaces in the JSON of geomdl (NURBS-Python).

geomdl knows no periodic bases, so they are stored clamped. Our own key `seams` gives, for each direction, the number
of knots at the seam (0 where there is none), from which the reader restores them.
"""

import json
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from acquisition.errors import InputError
from modelling.nurbs.basis import Basis
from modelling.nurbs.curve import Curve
from modelling.nurbs.surface import Surface

VERSION = 1
Shape = TypeVar("Shape", Curve, Surface)


def write_surface_json(path: Path, surfaces: Sequence[Surface]) -> None:
    entries = []
    for surface in surfaces:
        cut = surface.on(surface.u.clamped(), surface.v.clamped())
        bases = _basis_entry(cut.u, "_u") | _basis_entry(cut.v, "_v") | {"size_u": cut.u.count, "size_v": cut.v.count}
        entries.append(bases | _net_entry(cut, surface.u, surface.v))
    _write(path, "surface", entries)


def write_curve_json(path: Path, curves: Sequence[Curve]) -> None:
    clamping = cache(lambda basis: basis.transfer(basis.clamped()))  # a skin's sections share their basis
    entries = []
    for curve in curves:
        cut = Curve.from_homogeneous(curve.basis.clamped(), clamping(curve.basis) @ curve.homogeneous)
        entries.append(_basis_entry(cut.basis, "") | _net_entry(cut, curve.basis))
    _write(path, "curve", entries)


def read_surface_json(path: Path) -> list[Surface]:
    def surface(entry: dict[str, Any]) -> Surface:
        u, v = _basis(entry, "_u"), _basis(entry, "_v")
        points, weights = _net(entry)
        stored = Surface(u, v, points.reshape(u.count, v.count, 3), weights.reshape(u.count, v.count))
        u_seam, v_seam = entry.get("seams", (0, 0))
        return stored.on(_restored(u, u_seam), _restored(v, v_seam))

    return _read(path, "surface", surface)


def read_curve_json(path: Path) -> list[Curve]:
    def curve(entry: dict[str, Any]) -> Curve:
        basis = _basis(entry, "")
        stored = Curve(basis, *_net(entry))
        start, end = basis.matrix([0, 1]) @ stored.homogeneous
        meets = bool(np.abs(end - start).max() < 1e-9)  # another program's closed curve
        return stored.on(_restored(basis, *entry.get("seams", [basis.degree * meets])))

    return _read(path, "curve", curve)


def _basis_entry(basis: Basis, suffix: str) -> dict[str, Any]:
    return {f"degree{suffix}": basis.degree, f"knotvector{suffix}": basis.knots.tolist()}


def _net_entry(cut: Curve | Surface, *bases: Basis) -> dict[str, Any]:
    points = cut.points.reshape(cut.weights.size, -1)
    return {
        "type": "spline",
        "rational": True,
        "dimension": points.shape[1],
        "control_points": {"points": points.tolist(), "weights": cut.weights.ravel().tolist()},
        "seams": [basis.seam if basis.periodic else 0 for basis in bases],
    }


def _write(path: Path, kind: str, entries: list[dict[str, Any]]) -> None:
    document = {"version": VERSION, "shape": {"type": kind, "count": len(entries), "data": entries}}
    path.write_text(json.dumps(document, allow_nan=False), encoding="utf-8")


def _read(path: Path, kind: str, build: Callable[[dict[str, Any]], Shape]) -> list[Shape]:
    try:
        document = json.loads(path.read_bytes())
        version, shape = document.get("version", VERSION), document["shape"]
        if version <= VERSION and shape["type"] == kind and shape["data"]:
            return [build(entry) for entry in shape["data"]]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except KeyError as error:
        raise InputError(f"{path} is not geomdl's JSON: it has no {error}.") from error
    except (ValueError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{path} holds no valid NURBS {kind}: {error}") from error
    if version > VERSION:
        raise InputError(f"{path} has version {version}, and this turnscan reads up to {VERSION}. Upgrade turnscan.")
    raise InputError(f"{path} holds no {kind}.")


def _basis(entry: dict[str, Any], suffix: str) -> Basis:
    degree, knots = int(entry[f"degree{suffix}"]), np.array(entry[f"knotvector{suffix}"], float)
    if degree < 1 or len(knots) < 2 * degree + 2 or not np.all(np.diff(knots) >= 0) or knots[degree] == knots[~degree]:
        raise ValueError("Its knots do not rise, or are too few for its degree.")
    return Basis(degree, (knots - knots[degree]) / (knots[~degree] - knots[degree]), False)


def _net(entry: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    points = np.array(entry["control_points"]["points"], float)
    weights = np.array(entry["control_points"].get("weights", np.ones(len(points))), float)
    if not (np.isfinite(points).all() and np.isfinite(weights).all() and weights.min() > 0):
        raise ValueError("Its control points must be finite, and their weights positive.")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), weights


def _restored(stored: Basis, seam: int) -> Basis:
    return Basis.through(stored.inner, degree=stored.degree, periodic=seam > 0, seam=seam)
