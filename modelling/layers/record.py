"""A layer's lines and conics as plain values, for `layers.json`."""

from typing import Any

from modelling.layers.segments import Segment
from modelling.layers.slicing import Layer


def describe(layer: Layer, segments: list[Segment]) -> dict[str, Any]:
    """A segment's coefficients are A to F of A xx + B xy + C yy + D x + E y + F = 0, about its own `origin_mm`."""
    return {
        "origin_mm": layer.origin_mm.tolist(),
        "axes": layer.axes.tolist(),
        "points": len(layer.indices),
        "segments": [
            {
                "type": segment.conic.kind,
                "points": len(segment.indices),
                "origin_mm": segment.conic.origin_mm.tolist(),
                "coefficients": segment.conic.coefficients.tolist(),
                "ends_mm": layer.points_mm[segment.indices[[0, -1]]].tolist(),
            }
            for segment in segments
        ],
    }
