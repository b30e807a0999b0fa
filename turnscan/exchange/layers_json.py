"""`layers.json`: each layer's plane, and the lines and conics in it."""

import json
from collections.abc import Sequence
from pathlib import Path

from modelling.layers.segments import Segment
from modelling.layers.slicing import Layer

VERSION = 1


def write_layers(path: Path, layers: Sequence[tuple[Layer, Sequence[Segment]]]) -> None:
    """A segment is A xx + B xy + C yy + D x + E y + F = 0, with x and y from its `origin_mm` in the plane."""
    entries = [
        {
            "origin_mm": layer.origin_mm.tolist(),
            **dict(zip(("x_axis", "y_axis", "normal"), layer.axes.tolist(), strict=True)),
            "points": len(layer.indices),
            "segments": [_segment(layer, segment) for segment in segments],
        }
        for layer, segments in layers
    ]
    path.write_text(json.dumps({"version": VERSION, "layers": entries}, indent=1), encoding="utf-8")


def _segment(layer: Layer, segment: Segment) -> dict:
    points_mm = layer.points_mm[segment.indices]
    return {
        "type": segment.conic.kind,
        "coefficients": segment.conic.coefficients.tolist(),
        "origin_mm": segment.conic.origin_mm.tolist(),
        "start_mm": points_mm[0].tolist(),
        "end_mm": points_mm[-1].tolist(),
        "points": len(points_mm),
        "rms_mm": float((segment.conic.distances_mm(points_mm) ** 2).mean() ** 0.5),
    }
