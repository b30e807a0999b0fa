"""The volume's error on the rendered scans with a rig, split by where on the true skin it arises."""

import json
import shlex
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial import ConvexHull, cKDTree

from acquisition.recorded import read_scan
from modelling.nurbs.closest import distances
from turnscan.reconstruction.pipeline import model_survey, survey_scan
from turnscan.reconstruction.solid import Solid
from turnscan.reconstruction.survey import Survey
from turnscan.runtime.progress import Stages

SAMPLES = 30_000
HOLLOW_MM = 1.5  # skin this far under the convex hull lies in a cavity
MATCHED_MM = 1.0  # and with a point this near, it was matched
PLACES = ("matched skin", "outlines", "underside", "cavities")


def split(truth: trimesh.Trimesh, seen: np.ndarray, survey: Survey, solid: Solid) -> np.ndarray:
    """Each place's part of the error, as a share of the volume. `seen` marks the faces that two photographs show."""
    samples, faces = trimesh.sample.sample_surface(truth, SAMPLES, seed=0)[:2]
    planes = ConvexHull(samples[::10]).equations
    hollow = (samples @ planes[:, :3].T + planes[:, 3]).max(axis=1) < -HOLLOW_MM
    matched = np.isfinite(cKDTree(survey.points.positions_mm).query(samples, distance_upper_bound=MATCHED_MM)[0])
    below = ~seen[faces] & (truth.face_normals[faces] @ survey.up < 0)
    place = np.select([below, hollow, matched], [2, 3, 0], 1)
    excess_mm = -distances(solid.surface, samples)
    return np.bincount(place, excess_mm, len(PLACES)) * truth.area / SAMPLES / truth.volume


def main(shared: Path | None) -> None:
    if shared is None:
        print("These need the reference scans.")
        return
    print(f"{'':24}{'volume':>8}" + "".join(f"{place:>14}" for place in PLACES))
    rows = []
    for name, case in json.loads((shared / "cases.json").read_text()).items():
        if case["group"] != "accuracy":
            continue
        data, flags = np.load(shared / "truth" / case["scan"] / "surface.npz"), shlex.split(case.get("flags", ""))
        truth = trimesh.Trimesh(data["vertices"], data["faces"], process=False)
        survey = survey_scan(read_scan(shared / "scans" / case["scan"]), Stages())
        support_mm = float(flags[1]) if flags else None
        solid = model_survey(survey, Stages(), ruler=None, support_mm=support_mm)[1]
        rows.append([solid.body.moments.volume_mm3 / truth.volume - 1, *split(truth, data["seen"], survey, solid)])
        print(_line(name, rows[-1]), flush=True)
    print(_line("mean", np.mean(rows, axis=0).tolist()))


def _line(name: str, shares: list[float]) -> str:
    return f"{name:24}{shares[0]:+8.2%}" + "".join(f"{share:+14.2%}" for share in shares[1:])
