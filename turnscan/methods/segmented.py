"""What the methods that split an object into primitives write and say in common."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from modelling.layers.slicing import members
from modelling.primitives.fitting import report_entry
from modelling.primitives.shapes import Primitive
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.ply import write_ply
from turnscan.methods import Outcome
from turnscan.report.drawing import draw, label_colours

LEAST_SHARE = 0.8  # of a part lies on its primitives
LEAST_TILED = 0.02  # of the object. A smaller gap between the fitted and the exact share is not worth a mention
NOT_A_PART = "so this does not look like a machined part. For a fruit or any free-form shape, use --method skin."


def write_segments(
    cloud: Cloud,
    folder: Path,
    surfaces: Sequence[Primitive],
    labels: np.ndarray,
    *,
    noise_mm: float,
    exact_share: float,
) -> Outcome:
    """Write surfaces.ply. `labels` index `surfaces` for each point or vertex, and are -1 where it fits none.

    `exact_share` of the object is on true faces, and not on primitives that merely tile a smooth shape.
    """
    colours, share = label_colours(labels), float(np.mean(labels >= 0))
    write_ply(folder / "surfaces.ply", cloud.points_mm, faces=cloud.faces, colours=colours, scalars={"surface": labels})
    groups = members(labels, len(surfaces))
    entries = [report_entry(surface, cloud.points_mm[group]) for surface, group in zip(surfaces, groups, strict=True)]
    counts = ", ".join(f"{kind} x {count}" for kind, count in Counter(face["type"] for face in entries).most_common())
    tiled = f", but only {exact_share:.0%} lie on true faces" if exact_share < share - LEAST_TILED else ""
    doubt = f"Primitives fit {share:.0%} of the points{tiled}, {NOT_A_PART}"
    return Outcome(
        summary=f"{share:.1%} of the points fit {counts or 'no primitive'}. The noise is {noise_mm:.2g} mm.",
        surfaces=entries,
        fields={"fitted_share": share, "exact_share": exact_share, "noise_mm": noise_mm},
        doubts=[doubt] if exact_share < LEAST_SHARE else [],
        pictures={"One colour a surface; grey fits none": draw(cloud.points_mm, colours, faces=cloud.faces)},
    )
