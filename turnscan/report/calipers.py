"""`calipers` in a report: the user's sizes beside the model's. That check owes nothing to the photographs."""

from collections.abc import Mapping
from itertools import combinations
from math import hypot, log
from typing import Any

from turnscan.reconstruction.body import Size

# Two sizes conflict beyond so many standard uncertainties, and this share more for a fruit held askew in the jaws.
SIGMAS, ASKEW = 2.5, 0.02
DENSITIES_KG_M3 = 300, 1600  # a hollow pepper has about 500, and a dry seed 1,400
ODD_DENSITY = "The density comes out at"


def with_calipers(
    report: Mapping[str, Any], given_mm: Mapping[str, float], model: Mapping[str, Size], *, sets_scale: bool
) -> dict[str, Any]:
    """The report with the entry, and doubtful if the sizes conflict. `model` has the sizes of the reported solid."""
    doubt = (_conflict(given_mm, model) or _odd_density(report)) if sets_scale else _misfit(given_mm, model)
    entry = {
        "given": dict(given_mm),
        "model": {name: size.mm for name, size in model.items()},
        "sigma": {name: size.sigma for name, size in model.items()},
        "sets_scale": sets_scale,
        "doubt": doubt,
        "verdict_without": report.get("verdict"),
    }
    doubted = {"verdict": "doubtful", "warnings": [doubt, *report["warnings"]]} if doubt else {}
    return {**report, "calipers": entry, **doubted}


def without_calipers(report: Mapping[str, Any]) -> dict[str, Any]:
    """As it was before `with_calipers`."""
    plain = {key: value for key, value in report.items() if key != "calipers"}
    if (entry := report.get("calipers")) and entry["doubt"]:
        plain |= {"verdict": entry["verdict_without"], "warnings": report["warnings"][1:]}
    return plain


def with_density_note(report: Mapping[str, Any]) -> dict[str, Any]:
    """With a warning if no fruit has its density, and without one on an earlier density."""
    note = _odd_density(report)
    warnings = [text for text in report["warnings"] if text == note or not text.startswith(ODD_DENSITY)]
    return {**report, "warnings": warnings + [note] * (note is not None and note not in warnings)}


def _odd_density(report: Mapping[str, Any]) -> str | None:
    if not (density := report.get("density_kg_m3")) or DENSITIES_KG_M3[0] < density < DENSITIES_KG_M3[1]:
        return None
    return (
        f"{ODD_DENSITY} {density:,.0f} kilograms per cubic metre, which no fruit has. Check the mass, and whatever "
        "gave the scale: a width may have been given for a length."
    )


def caliper_rows(report: Mapping[str, Any]) -> list[dict[str, str]]:
    """None where one size only set the scale, since the model then has it exactly."""
    entry = report.get("calipers")
    if not entry or len(entry["given"]) <= entry["sets_scale"]:
        return []
    pairs = ((name, mm, entry["model"][name]) for name, mm in entry["given"].items())
    return [
        {"Quantity": f"Calipers, {_word(name)}", "Value": f"{mm:g} mm; the model {model_mm / mm - 1:+z.1%}"}
        for name, mm, model_mm in pairs
    ]


def _conflict(given_mm: Mapping[str, float], model: Mapping[str, Size]) -> str | None:
    """Sizes that set the scale can check only one another."""

    def excess(pair: tuple[str, str]) -> float:
        one, other = (log(given_mm[name] / model[name].mm) for name in pair)
        return _excess(one - other, hypot(*(model[name].sigma for name in pair)))

    if (pair := max(combinations(given_mm, 2), key=excess, default=None)) is None or excess(pair) <= 1:
        return None
    one, other = pair
    return (
        f"By calipers the {_word(one)} is {given_mm[one] / given_mm[other]:.2f} times the {_word(other)}, and in the "
        f"model {model[one].mm / model[other].mm:.2f} times. Check both sizes, and that the length is along the stem."
    )


def _misfit(given_mm: Mapping[str, float], model: Mapping[str, Size]) -> str | None:
    def excess(name: str) -> float:
        return _excess(log(given_mm[name] / model[name].mm), model[name].sigma)

    if (name := max(given_mm, key=excess, default=None)) is None or excess(name) <= 1:
        return None
    return (
        f"By calipers the {_word(name)} is {given_mm[name]:g} mm, and in the model {model[name].mm:.1f} mm. "
        "Check that size, and the mat or rig that gave the scale."
    )


def _excess(log_ratio: float, sigma: float) -> float:
    return abs(log_ratio) / (SIGMAS * sigma + ASKEW)


def _word(name: str) -> str:
    return name.removesuffix("_mm").replace("widest", "greatest width")
