"""`--method regions`: planes, spheres, cylinders, cones and tori grown on a mesh (Sacchi)."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from modelling.layers.slicing import members
from modelling.regions.boundaries import boundaries
from modelling.regions.clouds import label_points, triangulate
from modelling.regions.mesh import LinkedMesh
from modelling.regions.segmentation import Segmentation, segment
from modelling.support import in_patches
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.ply import write_ply
from turnscan.methods import Outcome
from turnscan.methods.segmented import write_segments
from turnscan.report.drawing import draw, label_colours

BOUNDARIES_VERSION = 1
MOST_FREE = 0.02  # of the object may lie in patches of no region


def fit(cloud: Cloud, folder: Path, *, tolerance_mm: float | None = None) -> Outcome:
    """Besides the labelled points, write the labelled triangles, regions.ply, and their borders, boundaries.json."""
    if cloud.faces is None:
        mesh = triangulate(cloud.points_mm)
        found = segment(mesh, tolerance_mm=tolerance_mm, true_edges=False)
        surfaces, labels = label_points(cloud.points_mm, mesh, found)
    else:
        mesh = LinkedMesh(cloud.points_mm, cloud.faces.astype(np.int64))
        found = segment(mesh, tolerance_mm=tolerance_mm, true_edges=True)
        surfaces, labels = found.surfaces, _vertex_labels(mesh, found)
    areas = np.bincount(found.labels + 1, mesh.areas, len(surfaces) + 1)[1:]
    area_share = float(areas.sum() / mesh.areas.sum())
    if cloud.faces is None:
        fitted, free = float(np.mean(labels >= 0)), float(in_patches(cloud.points_mm, labels < 0).mean())
    else:
        fitted, free = area_share, 1 - area_share

    exact_share = fitted * (1 - found.tiled_share)
    outcome = write_segments(cloud, folder, surfaces, labels, noise_mm=found.noise_mm, exact_share=exact_share)
    colours = label_colours(found.labels)
    write_ply(folder / "regions.ply", mesh.vertices_mm, faces=mesh.faces, face_colours=colours)
    _write_boundaries(folder / "boundaries.json", mesh, found)
    doubt = (
        f"{free:.1%} of the object is free-form, or too small a face to name, and is left out. "
        "A larger --tolerance-mm takes in more."
    )
    return replace(
        outcome,
        doubts=outcome.doubts or ([doubt] if free > MOST_FREE else []),
        surfaces=[face | {"area_mm2": area} for face, area in zip(outcome.surfaces, areas, strict=True)],
        fields=outcome.fields | {"fitted_area_share": area_share, "tolerance_mm": found.tolerance_mm},
        pictures={"One colour a region; grey is free-form": draw(mesh.vertices_mm, colours, faces=mesh.faces)},
    )


def _write_boundaries(path: Path, mesh: LinkedMesh, found: Segmentation) -> None:
    regions = [
        {"surface": number, "curves_mm": [mesh.vertices_mm[chain].tolist() for chain in chains]}
        for number, chains in enumerate(boundaries(mesh, found.labels, len(found.surfaces)))
    ]
    path.write_text(json.dumps({"version": BOUNDARIES_VERSION, "regions": regions}), encoding="utf-8")


def _vertex_labels(mesh: LinkedMesh, found: Segmentation) -> np.ndarray:
    """A vertex on a border goes to any of its regions, but to one that has no other vertex first."""
    labels = np.full(len(mesh.vertices_mm), -1)
    labelled = np.random.default_rng(0).permutation(np.flatnonzero(found.labels >= 0))
    labels[mesh.faces[labelled]] = found.labels[labelled, None]
    for label, faces in enumerate(members(found.labels, len(found.surfaces))):
        counts, own = np.bincount(labels + 1, minlength=len(found.surfaces) + 1)[1:], mesh.faces[faces].ravel()
        if not counts[label]:
            labels[own[counts[labels[own]].argmax()]] = label
    return labels
