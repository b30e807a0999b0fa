"""The mean fruit as a result folder."""

import filecmp
import itertools
import json
import tempfile
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from turnscan.batches.correspondence import rms
from turnscan.batches.mean import MeanFruit
from turnscan.batches.plots import mode_drawings
from turnscan.batches.stored import Report, is_mean
from turnscan.exchange.cad import write_surfaces
from turnscan.exchange.geomdl_json import write_surface_json
from turnscan.exchange.results import MANIFEST, whole_folder
from turnscan.exchange.stl import write_stl
from turnscan.exchange.stored import REPORT_VERSION
from turnscan.reconstruction.body import Body
from turnscan.report.drawing import GREY
from turnscan.report.page import write_page
from turnscan.report.source import asked, stamped
from turnscan.report.tables import LEGEND, loading_rows, measurement_rows, uncertainty_key
from turnscan.report.viewer import Colouring, viewer_page
from turnscan.traits.axes import Axis
from turnscan.traits.measurements import WEIGHED, measure

STEM = Axis(np.array([0.0, 0, 1]), "axis on which the fruit were aligned")
T_QUANTILE = 0.975  # of Student's t, for a two-sided 95% interval
MAX_MISSING_SHARE = 0.5  # the mean has a cavity's depth only if no more of its fruit than this lack one


def mean_folder(out: Path, scans: Collection[str], stem: str = "mean") -> Path:
    """The stem, unless a scan's result or something else has that name: then `mean-2`, and so on."""
    taken = {name.casefold() for name in scans}
    folders = (out / (stem if number == 1 else f"{stem}-{number}") for number in itertools.count(1))
    return next(one for one in folders if one.name.casefold() not in taken and (not one.exists() or _may_replace(one)))


def _may_replace(folder: Path) -> bool:
    """Whether it is a mean that we wrote, or an empty folder."""
    return (is_mean(folder) and (folder / MANIFEST).is_file()) or (folder.is_dir() and not any(folder.iterdir()))


def remove_mean(folder: Path) -> None:
    """Remove an earlier mean, which would be taken for that of this batch. Files that we did not write stay."""
    if is_mean(folder) and _may_replace(folder):
        with whole_folder(folder):
            pass
        (folder / MANIFEST).unlink()
        with suppress(OSError):
            folder.rmdir()


def write_mean(
    folder: Path, mean: MeanFruit, reports: Mapping[str, Report], group: Mapping[str, str]
) -> dict[str, Any]:
    """Gives the content of its report.json, with `folder` added. A mesh there stays while the solid is the same.

    `group` has the column and the value that its fruit share, and is empty for the whole batch.
    """
    members = [reports[name] for name in mean.names]
    body = Body.exact(mean.surface)
    source = stamped(asked([Path(member["folder"]) for member in members], group))
    report: dict[str, Any] = _report(mean, body, members) | {"source": source}
    with whole_folder(folder, keep_earlier=_has_same_surface(folder, mean)) as staged:
        write_surfaces(staged, [mean.surface], name="mean")
        write_stl(staged / "model.stl", body.vertices_mm, body.faces)
        (staged / "report.json").write_text(json.dumps(report, indent=2) + "\n", encoding="utf-8")
        plain = Colouring("Mean", np.full(body.vertices_mm.shape, GREY), "Drag to turn, scroll to zoom.")
        write_page(
            staged / "report.html",
            f"The mean of {len(members)} fruit"
            + "".join(f" of {value}" for value in group.values())
            + ", with simulated ones" * report["simulated"],
            summary=f"The intervals include the scatter among the fruit. {LEGEND}",
            warnings=report["warnings"],
            tables={"Measurements": measurement_rows(report), "Where parallel plates touch": loading_rows(report)},
            pictures=mode_drawings(mean.variation),
            viewer=viewer_page(body.vertices_mm, body.faces, [plain]),
        )
    return {**report, "folder": str(folder)}


def _has_same_surface(folder: Path, mean: MeanFruit) -> bool:
    with tempfile.TemporaryDirectory() as scratch, suppress(OSError):
        write_surface_json(new := Path(scratch, "model.json"), [mean.surface])
        return filecmp.cmp(new, folder / "model.json", shallow=False)
    return False


def _report(mean: MeanFruit, body: Body, members: list[Report]) -> dict[str, Any]:
    found = mean.variation
    places = zip(mean.compared, found.scores.tolist(), found.distances_mm.tolist(), found.odd.tolist(), strict=True)
    return {
        "version": REPORT_VERSION,
        "verdict": "good" if all(member.get("verdict") for member in members) else None,
        "simulated": any(member["simulated"] for member in members),
        "metric": True,
        "model": "nurbs",
        **_measurements(body, members),
        "mean_of": mean.names,
        "left_out": mean.left_out,
        "modes": [
            {"share": float(of), "rms_mm": rms(mode)} for of, mode in zip(found.shares, found.modes, strict=True)
        ],
        "fruit": {name: {"scores": scores, "distance_mm": far, "odd": odd} for name, scores, far, odd in places},
        "warnings": mean.warnings,
    }


def _measurements(body: Body, members: list[Report]) -> dict[str, Any]:
    """The mean solid's measurements. Their uncertainties, and what rests on unseen skin, come from its fruit."""

    def of_fruit(key: str) -> np.ndarray:
        return np.array([member.get(key) for member in members], float)

    rough = replace(body, roughness_mm=float(of_fruit("skin_roughness_mm").mean()))
    entries = asdict(measure(rough, stem=STEM))
    on_unseen = [key for key in entries if any(key in member["rests_on_unseen"] for member in members)]
    interval_per_sd = stdtrit(len(members) - 1, T_QUANTILE) / np.sqrt(len(members))
    for key in [key for key in entries if uncertainty_key(key) in entries]:
        own, scatter = of_fruit(uncertainty_key(key)).mean(), interval_per_sd * of_fruit(key).std(ddof=1)
        entries[uncertainty_key(key)] = float(np.hypot(own, scatter))  # one rig's errors do not average out
    for key in ("stem_cavity_depth_mm", "calyx_basin_depth_mm"):
        entries[key] = None if np.isnan(of_fruit(key)).mean() > MAX_MISSING_SHARE else entries[key]
    for point in entries["loading_points"]:
        point["seen"] = f"{point['along']}_mm" not in on_unseen
    on_unseen = [key for key in on_unseen if key not in WEIGHED]  # it has no mass
    return entries | {"seen_share": float(of_fruit("seen_share").mean()), "rests_on_unseen": on_unseen}
