"""A stored result, brought up to date with corrected caliper sizes or a corrected mass, without its photographs."""

import json
from collections.abc import Mapping
from math import log, sqrt
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.errors import InputError
from turnscan.exchange.results import whole_folder
from turnscan.exchange.stored import read_report
from turnscan.reconstruction.body import Size
from turnscan.reconstruction.scale import fitted_scale
from turnscan.reconstruction.verdict import SIZES_MM
from turnscan.report.calipers import with_calipers, with_density_note, without_calipers
from turnscan.report.rescaling import DIMENSIONS, scaled_entries, write_scaled
from turnscan.report.scan_page import rewrite_scan_page
from turnscan.report.source import asked, stamped, today
from turnscan.report.tables import uncertainty_key
from turnscan.traits.measurements import COVERAGE, WEIGHED, reported_sizes

Report = Mapping[str, Any]

STEERING = ("tolerance_mm", "support_mm")  # options that are lengths, so that the fit depends on the scale
MOST_STEERED = 0.02  # the change of scale that such a fit bears
MOST_SPOTTED = 0.2  # and that the count of blemishes bears, whose least size is in millimetres
RESCALED = "the scale was changed too much after they were counted"
NO_SCALE_NOTES = ("The scale is unknown", "There is no density without a scale")  # how those warnings begin


def measured_by_hand(report: Report) -> dict[str, float]:
    """The caliper sizes and the mass that a result was given, by keyword."""
    mass_g = report.get("mass_g") or report.get("source", {}).get("options", {}).get("mass_g")
    return report.get("calipers", {}).get("given", {}) | ({"mass_g": mass_g} if mass_g else {})


def revise(result: Path, out: Path, by_hand: Mapping[str, float]) -> None:
    """Write the result to `out`, which may be its own folder, as it is with these sizes and this mass alone.

    Raises `InputError` where only a new reconstruction can give that.
    """
    earlier = read_report(result)
    try:
        report, scale = _revised(earlier, by_hand, result)
        with whole_folder(out) as staged:
            write_scaled(result, staged, scale, name=out.name)
            (staged / "report.json").write_text(json.dumps(report, indent=2) + "\n", encoding="utf-8")
            rewrite_scan_page(result / "report.html", staged / "report.html", out.name, earlier, report)
    except InputError:
        raise
    except (ValueError, LookupError) as error:
        raise InputError(f"{result} has a damaged file, so it cannot be updated. Reconstruct it again.") from error


def _revised(earlier: Report, by_hand: Mapping[str, float], result: Path) -> tuple[dict[str, Any], float]:
    """The new report, and the factor of its lengths."""
    given_mm = {name: value for name, value in by_hand.items() if name != "mass_g"}
    entry, options = earlier.get("calipers"), earlier.get("source", {}).get("options", {})
    sets_scale, model = entry["sets_scale"] if entry else not earlier["metric"], reported_sizes(earlier)
    model |= {name: Size(mm, entry["sigma"][name]) for name, mm in entry["model"].items()} if entry else {}
    if unknown := sorted(given_mm.keys() - model.keys()):
        raise InputError(f"{result} does not hold its {unknown[0]}. Give its photographs, or a length or a width.")
    if sets_scale and earlier["metric"] and not given_mm:
        raise InputError(f"{result} has its scale from a size that is no longer given.")
    report, scale = without_calipers(earlier), 1.0
    if sets_scale and given_mm:
        scale, sigma = fitted_scale(given_mm, model)
        sizes_mm = [np.cbrt(6 / np.pi * earlier["volume_mm3"]) * factor for factor in (1, scale)[not entry :]]
        steered = any(map(options.get, STEERING)) and abs(log(scale)) > MOST_STEERED
        if steered or not all(SIZES_MM[0] < size_mm < SIZES_MM[1] for size_mm in sizes_mm):
            raise InputError(f"{result} would change its scale {scale:.3g} times, which needs its photographs.")
        report = _rescaled(report, scale, sigma**2 - (fitted_scale(entry["given"], model)[1] ** 2 if entry else 0))
    report = _weighed(report, by_hand.get("mass_g"))
    if given_mm:
        scaled = {name: Size(scale * size.mm, size.sigma) for name, size in model.items()}
        report = with_calipers(report, given_mm, scaled, sets_scale=sets_scale)
    report = with_density_note(report)
    kept = {name: value for name, value in options.items() if name not in measured_by_hand(earlier)}
    source = earlier.get("source") or stamped(asked(result, {})) | {"version": None, "date": None}
    return report | {"source": source | {"options": kept | dict(by_hand), "revised": today()}}, scale


def _rescaled(report: Report, scale: float, added_variance: float) -> dict[str, Any]:
    """The variance is that of the scale, as a share, and may be negative."""
    new = scaled_entries({key: value for key, value in report.items() if key != "source"}, scale)
    for key in [key for key in new if uncertainty_key(key) in new]:
        per_share = COVERAGE * DIMENSIONS[key[key.rfind("_") :]] * new[key]
        new[uncertainty_key(key)] = sqrt(max(new[uncertainty_key(key)] ** 2 + per_share**2 * added_variance, 0))
    if "not_measured" in new and (abs(log(scale)) > MOST_SPOTTED or not report["metric"]):
        new |= {"blemish_area_mm2": None, "not_measured": new["not_measured"] | {"blemish_area_mm2": RESCALED}}
    return new | {"metric": True, "warnings": [text for text in new["warnings"] if not text.startswith(NO_SCALE_NOTES)]}


def _weighed(report: Report, mass_g: float | None) -> dict[str, Any]:
    unseen = [key for key in report["rests_on_unseen"] if key not in WEIGHED]
    if not (mass_g and report["metric"]):
        return {**report, "mass_g": None, **dict.fromkeys(WEIGHED), "rests_on_unseen": unseen}
    density = mass_g / report["volume_mm3"]
    return {
        **report,
        "mass_g": mass_g,
        "density_kg_m3": 1e6 * density,
        "inertia_g_mm2": (density * np.array(report["inertia_mm5"])).tolist(),
        "rests_on_unseen": unseen + [*WEIGHED] * ("volume_mm3" in unseen),
    }
