"""`--method quadrics`: a machined part's exact faces, and the solid that they bound."""

import json
from dataclasses import asdict, replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from modelling.errors import FitError
from modelling.primitives.shapes import Primitive
from modelling.quadrics.cases import case_of
from modelling.quadrics.growing import BAND_SIGMAS
from modelling.quadrics.inferred import InferredPlane, inferred_planes
from modelling.quadrics.model import Attempt, Boundary
from modelling.quadrics.recognition import Recognition, recognise
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.kernel import Kernel
from turnscan.exchange.layers_json import write_layers
from turnscan.methods import Outcome
from turnscan.methods.segmented import LEAST_SHARE, write_segments

EDGES_VERSION = 1
NO_EXTRA = "Edges, inferred faces and model.step need the extra `cad`: pip install 'turnscan[cad]'"
MOST_FREE = 0.02  # of the points may fit no face before a warning
LEAST_SEEN = 0.9  # of the area, likewise
KERNEL = Kernel("turnscan.exchange.boundary")


def fit(cloud: Cloud, folder: Path, *, tolerance_mm: float | None = None) -> Outcome:
    """`tolerance_mm` is how far a point may lie from its face. Without it, it follows from the noise."""
    if has_cad := find_spec("netgen"):
        KERNEL.start()
    found, labels = _recognised(cloud, None if tolerance_mm is None else tolerance_mm / BAND_SIGMAS)
    write_layers(folder / "layers.json", found.layers)
    if found.exact_share < LEAST_SHARE:
        return _outcome(cloud, folder, found, found.surfaces, labels, "No solid is written.", [])
    inferred, failure = inferred_planes(found), NO_EXTRA
    for attempt in Attempt if has_cad else ():
        try:
            boundary, step = KERNEL.call("boundary_with_step", replace(found, layers=[]), inferred, attempt)
        except FitError as error:
            failure = str(error)
            continue
        (folder / "model.step").write_bytes(step)
        _write_edges(folder / "edges.json", boundary)
        return _bounded(cloud, folder, found, labels, inferred, boundary)
    return _outcome(cloud, folder, found, found.surfaces, labels, "No solid is written.", [failure])


def _recognised(cloud: Cloud, noise_mm: float | None) -> tuple[Recognition, np.ndarray]:
    """The surfaces, and the one that each of the cloud's points lies on."""
    if cloud.faces is None:
        found = recognise(cloud.points_mm, noise_mm=noise_mm)
        return found, found.labels
    from modelling.quadrics.meshes import recognise_mesh  # trimesh is slow to load

    found = recognise_mesh(cloud.points_mm, cloud.faces, noise_mm=noise_mm)
    return found, found.label(cloud.points_mm)


def _write_edges(path: Path, boundary: Boundary) -> None:
    """The winged-edge model. An edge's faces are numbered as `surfaces` in report.json, from 0."""
    model = {"version": EDGES_VERSION, "vertices_mm": boundary.vertices_mm, "edges": list(map(asdict, boundary.edges))}
    path.write_text(json.dumps(model, default=lambda array: array.tolist()), encoding="utf-8")


def _bounded(
    cloud: Cloud,
    folder: Path,
    found: Recognition,
    labels: np.ndarray,
    inferred: list[InferredPlane],
    boundary: Boundary,
) -> Outcome:
    surfaces = [*found.surfaces, *(each.plane for each in inferred)]
    faces, labels = [surfaces[face.surface] for face in boundary.faces], boundary.label(cloud.points_mm, labels)
    seen_share, volume_mm3 = boundary.seen_share(found), boundary.volume_mm3
    verdict = f"They close into a solid of {volume_mm3:.6g} mm3." if volume_mm3 else "They do not close."
    outcome = _outcome(cloud, folder, found, faces, labels, verdict, _doubts(found, boundary, seen_share))
    guesses: list[InferredPlane | None] = [*[None] * len(found.surfaces), *inferred]
    doubt_mm3 = 0.0
    for entry, face in zip(outcome.surfaces, boundary.faces, strict=True):
        entry["area_mm2"] = face.area_mm2
        if guess := guesses[face.surface]:
            entry["uncertainty_mm"] = guess.uncertainty_mm
            doubt_mm3 += guess.uncertainty_mm * face.area_mm2
    fields = {
        "closed": bool(volume_mm3),
        "volume_mm3": volume_mm3,
        "inferred_volume_uncertainty_mm3": doubt_mm3,
        "area_mm2": sum(face.area_mm2 for face in boundary.faces),
        "seen_share": seen_share,
        "open_edges": [
            {"edge": number, "face": edge.faces[0], "length_mm": edge.length_mm}
            for number, edge in enumerate(boundary.edges)
            if len(edge.faces) < 2
        ],
    }
    return replace(outcome, fields=outcome.fields | fields)


def _doubts(found: Recognition, boundary: Boundary, seen_share: float) -> list[str]:
    open_edges = [edge for edge in boundary.edges if len(edge.faces) < 2]
    free = float(np.mean(found.labels < 0))
    checks = {
        f"model.step holds faces, not a solid: {len(open_edges)} edges are open, on faces "
        f"{', '.join(map(str, sorted({edge.faces[0] for edge in open_edges})))}. "
        "See open_edges in report.json, and edges.json.": not boundary.volume_mm3,
        f"{free:.1%} of the points fit no face, so the model may lack a feature. "
        "They are grey in surfaces.ply; --method regions also finds tori.": (free > MOST_FREE),
        f"Nearby points share their errors, so the tolerance was raised to {BAND_SIGMAS * found.noise_mm:.2g} mm. "
        "Finer features may be lost; --tolerance-mm sets it.": found.noise_mm > found.roughness_mm,
        f"Only {seen_share:.0%} of the fitted faces' area has points near it. The rest is their extension.": (
            seen_share < LEAST_SEEN
        ),
    }
    return [warning for warning, applies in checks.items() if applies]


def _outcome(
    cloud: Cloud,
    folder: Path,
    found: Recognition,
    faces: list[Primitive],
    labels: np.ndarray,
    verdict: str,
    warnings: list[str],
) -> Outcome:
    outcome = write_segments(cloud, folder, faces, labels, noise_mm=found.roughness_mm, exact_share=found.exact_share)
    for number, (entry, face) in enumerate(zip(outcome.surfaces, faces, strict=True)):
        if found.layering and entry["points"]:
            entry["case"] = case_of(face, cloud.points_mm[labels == number], found.layering.normal)
    layers = len(found.layering.heights_mm) if found.layering else None
    return replace(
        outcome,
        summary=f"{outcome.summary} {verdict}",
        fields=outcome.fields | {"tolerance_mm": BAND_SIGMAS * found.noise_mm, "input_layers": layers, "closed": False},
        warnings=[*outcome.warnings, *warnings],
    )
