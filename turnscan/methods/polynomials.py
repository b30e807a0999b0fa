"""`--method polynomials`: a view split into regions, each with its surface type and its polynomial."""

from pathlib import Path
from typing import Any

import numpy as np

from modelling.errors import FitError
from modelling.layers.slicing import members
from modelling.ranges.curvature import TYPES
from modelling.ranges.grid import labelled_faces
from modelling.ranges.segmentation import RangeSegmentation, segment
from turnscan.exchange.cad import write_surfaces
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.stl import write_stl
from turnscan.methods import Outcome
from turnscan.methods.one_view import MarkedRange, rms, select, write_png, write_residuals
from turnscan.report.drawing import GREY, label_colours

LEAST_SHARE = 0.8  # of the points lie in a region, or the model leaves out too much of the view
_TYPE_COLOURS = {
    "peak": ("red", (230, 60, 50)),
    "ridge": ("orange", (250, 160, 50)),
    "saddle ridge": ("yellow", (240, 230, 80)),
    "flat": ("white", (255, 255, 255)),
    "minimal": ("green", (80, 200, 90)),
    "saddle valley": ("cyan", (90, 220, 230)),
    "valley": ("blue", (70, 120, 240)),
    "pit": ("purple", (160, 80, 220)),
}


def fit(cloud: Cloud, folder: Path, *, region: str | None = None, tolerance_mm: float | None = None) -> Outcome:
    view = select(cloud, region)
    found = segment(view.points_mm, tolerance_mm=tolerance_mm)
    if not found.polynomials:
        advice = " ".join(view.doubts) or "Give a larger --tolerance-mm."
        raise FitError(f"No polynomial fits any region to {found.tolerance_mm:.2g} mm. {advice}")

    surfaces = _write_model(folder, found)
    share, rms_mm = np.mean(found.labels > 0), rms(found.residuals_mm)
    doubt = f"Only {share:.0%} of the points are in a region. A larger --tolerance-mm takes in more."
    regions = "One region holds" if len(surfaces) == 1 else f"{len(surfaces)} regions hold"
    return Outcome(
        summary=f"{regions} {share:.0%} of {len(view.points_mm):,} points, to {rms_mm:.3g} mm (rms).",
        surfaces=surfaces,
        fields={"rms_mm": rms_mm, "tolerance_mm": found.tolerance_mm, "labelled_share": share},
        warnings=view.warnings,
        pictures=_write_pictures(folder, view, found),
        doubts=view.doubts or ([doubt] if share < LEAST_SHARE else []),
    )


def _write_model(folder: Path, found: RangeSegmentation) -> list[dict[str, Any]]:
    """Write the regions as Bézier patches and as a mesh. Gives their entries for report.json."""
    surfaces, patches, vertices = [], [], np.dstack([found.grid.nodes_mm, np.zeros(found.grid.shape)]).reshape(-1, 3)
    groups = (members(labels.ravel() - 1, len(found.polynomials)) for labels in (found.labels, found.node_labels))
    for polynomial, points, nodes in zip(found.polynomials, *groups, strict=True):
        vertices[nodes, 2] = polynomial.at(vertices[nodes])
        patches.append(polynomial.bezier(vertices[nodes, :2]))
        surfaces.append(
            {
                "type": "plane" if polynomial.order == 1 else "polynomial",
                "points": len(points),
                "rms_mm": rms(found.residuals_mm[points]),
                "order": polynomial.order,
                "surface_type": TYPES[polynomial.usual_type(vertices[nodes, :2])],
            }
        )
    write_surfaces(folder, patches)
    write_stl(folder / "model.stl", vertices, labelled_faces(found.node_labels))
    return surfaces


def _write_pictures(folder: Path, view: MarkedRange, found: RangeSegmentation) -> dict[str, np.ndarray]:
    """Write the labels and the residuals. Gives the page's pictures, by caption."""
    write_png(folder / "labels.png", view.image(found.labels.astype(np.uint16), 0))
    picture = view.picture(label_colours(found.labels - 1))
    write_png(folder / "picture.png", picture)
    palette = np.array([_TYPE_COLOURS[TYPES[key]][1] if key in TYPES else GREY for key in range(max(TYPES) + 1)])
    legend = ", ".join(f"{name} {colour}" for name, (colour, _) in _TYPE_COLOURS.items())
    return {
        "The regions; grey belongs to none": picture,
        f"Surface types: {legend}": view.picture(palette[found.types[found.grid.nearest(view.points_mm)]]),
        **write_residuals(folder, view, found.residuals_mm, found.labels - 1),
    }
