"""`--method quadrics`: a machined part's exact faces, and the solid that they bound."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from modelling.errors import FitError
from modelling.primitives.shapes import Primitive
from modelling.quadrics.cases import case_of
from modelling.quadrics.checking import MOST_CHECKED, Check, check, unfitted
from modelling.quadrics.inferred import InferredPlane, inferred_planes
from modelling.quadrics.model import Boundary, Bounding
from modelling.quadrics.noise import subsample
from modelling.quadrics.partition import BAND_SIGMAS
from modelling.quadrics.recognition import Recognition, recognise
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.kernel import Kernel
from turnscan.exchange.layers_json import write_layers
from turnscan.methods import Outcome
from turnscan.methods.faults import fault_pictures
from turnscan.methods.quadrics_doubts import ONLY_FACES, first_doubt, lacking_face, misfit
from turnscan.methods.segmented import LEAST_SHARE, write_segments

EDGES_VERSION = 1
EDGE_STEPS = 30  # dots that are drawn between two points of an open edge
NO_EXTRA = "Edges, inferred faces and model.step need Netgen, from the extra `cad`: pip install netgen-mesher"
KERNEL = Kernel("turnscan.exchange.boundary")


@dataclass(frozen=True, eq=False)
class Candidate:
    """The result of one attempt at a boundary model."""

    found: Recognition
    boundary: Boundary
    step: bytes
    check: Check


def fit(cloud: Cloud, folder: Path, *, tolerance_mm: float | None = None) -> Outcome:
    """`tolerance_mm` is how far a point may lie from its face. Without it, it follows from the noise."""
    if has_cad := find_spec("netgen"):
        KERNEL.start()
    found, labels = _recognised(cloud, None if tolerance_mm is None else tolerance_mm / BAND_SIGMAS)
    write_layers(folder / "layers.json", found.layers)
    if found.exact_share < LEAST_SHARE:
        return _outcome(cloud, folder, found, found.surfaces, labels, "No solid is written.")
    inferred = inferred_planes(found)
    if has_cad and (best := _best_candidate(found, inferred, on_table=cloud.on_table)):
        (folder / "model.step").write_bytes(best.step)
        _write_edges(folder / "edges.json", best.boundary)
        return _bounded(cloud, folder, labels, inferred, best)
    outcome = _outcome(cloud, folder, found, found.surfaces, labels, "No solid is written.")
    doubts = lacking_face(unfitted(found, subsample(found.points_mm, MOST_CHECKED)))
    if has_cad:
        return replace(outcome, doubts=doubts or [f"OpenCascade could make no faces of these surfaces. {ONLY_FACES}"])
    return replace(outcome, doubts=doubts, warnings=[*outcome.warnings, NO_EXTRA])


def _best_candidate(found: Recognition, inferred: list[InferredPlane], *, on_table: bool) -> Candidate | None:
    """The first solid that agrees with the points, or else the one that comes nearest, or else open faces."""
    candidates: list[Candidate] = []
    for attempt in Bounding:
        if candidates and not attempt.closed:
            break
        tried = replace(found.loosened() if attempt is Bounding.LOOSE else found, layers=[])
        with suppress(FitError):
            boundary, step = KERNEL.call("boundary_with_step", tried, inferred, attempt)
            surfaces = [*tried.surfaces, *(guess.plane for guess in inferred)]
            candidates.append(Candidate(tried, boundary, step, check(boundary, surfaces, tried, on_table=on_table)))
            if misfit(candidates[-1].check) <= 1:
                break
    return min(candidates, key=lambda candidate: misfit(candidate.check), default=None)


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


def _bounded(cloud: Cloud, folder: Path, labels: np.ndarray, inferred: list[InferredPlane], best: Candidate) -> Outcome:
    """The outcome where there is a boundary model. Its surfaces are that model's faces."""
    found, boundary, checked, volume_mm3 = best.found, best.boundary, best.check, best.boundary.volume_mm3
    surfaces = [*found.surfaces, *(guess.plane for guess in inferred)]
    faces, labels = [surfaces[face.surface] for face in boundary.faces], boundary.label(cloud.points_mm, labels)
    closure = f"They close into a solid of {volume_mm3:.6g} mm3." if volume_mm3 else "They do not close."
    outcome = _outcome(cloud, folder, found, faces, labels, closure)
    uncertainties_mm = {number: guess.uncertainty_mm for number, guess in enumerate(inferred, len(found.surfaces))}
    unsure_mm3 = 0.0
    for entry, face in zip(outcome.surfaces, boundary.faces, strict=True):
        entry["area_mm2"] = face.area_mm2
        if face.surface in uncertainties_mm:
            entry["uncertainty_mm"] = uncertainties_mm[face.surface]
            unsure_mm3 += uncertainties_mm[face.surface] * face.area_mm2

    doubts, far = first_doubt(found, boundary, checked, unsure_mm3), int(checked.far.sum())
    summary, warnings = outcome.summary, list(outcome.warnings)
    if found.layering and volume_mm3 and unsure_mm3 and not doubts:
        summary += f" The faces between layers leave that unsure by {unsure_mm3 / volume_mm3:.1%}."
    if far and not doubts:
        warnings.append(f"{far} points lie together off the solid, so it may lack a small face. The page shows where.")
    return replace(
        outcome,
        summary=summary,
        fields=outcome.fields | _boundary_fields(boundary, checked, unsure_mm3),
        doubts=doubts,
        warnings=warnings,
        pictures=(_faults(boundary, checked) if doubts or far else {}) | outcome.pictures,
    )


def _boundary_fields(boundary: Boundary, checked: Check, unsure_mm3: float) -> dict[str, Any]:
    return {
        "closed": bool(boundary.volume_mm3),
        "volume_mm3": boundary.volume_mm3,
        "inferred_volume_uncertainty_mm3": unsure_mm3,
        "area_mm2": boundary.area_mm2,
        "seen_share": 1 - float(checked.unseen[~checked.inferred].mean()),
        "far_share": float(checked.far.mean()),
        "open_edges": [
            {"edge": number, "face": edge.faces[0], "length_mm": edge.length_mm}
            for number, edge in boundary.open_edges.items()
        ],
    }


def _faults(boundary: Boundary, checked: Check) -> dict[str, np.ndarray]:
    """An open edge is marked like unseen surface, since there is no face beyond it to mark."""
    edges = [
        np.linspace(edge.points_mm[:-1], edge.points_mm[1:], EDGE_STEPS).reshape(-1, 3)
        for edge in boundary.open_edges.values()
    ]
    places = np.vstack([checked.probes_mm, *edges])
    unseen = np.append(checked.unseen, np.ones(sum(map(len, edges)), bool))
    return fault_pictures(places, unseen, checked.points_mm[checked.far])


def _outcome(
    cloud: Cloud,
    folder: Path,
    found: Recognition,
    faces: list[Primitive],
    labels: np.ndarray,
    closure: str,
) -> Outcome:
    outcome = write_segments(cloud, folder, faces, labels, noise_mm=found.roughness_mm, exact_share=found.exact_share)
    for number, (entry, face) in enumerate(zip(outcome.surfaces, faces, strict=True)):
        if found.layering and entry["points"]:
            entry["case"] = case_of(face, cloud.points_mm[labels == number], found.layering.normal)
    layers = len(found.layering.heights_mm) if found.layering else None
    widened = (
        f"Nearby points share their errors, so the tolerance was raised to {BAND_SIGMAS * found.noise_mm:.2g} mm. "
        "Finer features may be lost; --tolerance-mm sets it."
    )
    return replace(
        outcome,
        summary=f"{outcome.summary} {closure}",
        fields=outcome.fields | {"tolerance_mm": BAND_SIGMAS * found.noise_mm, "input_layers": layers, "closed": False},
        warnings=[widened] if found.noise_mm > found.roughness_mm and not outcome.doubts else [],
    )
