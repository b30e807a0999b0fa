"""The mean fruit of a batch: which results are included, their alignment, and the surface through their mean."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from modelling.errors import FitError
from modelling.nurbs.surface import Surface
from modelling.solid.crossing import crosses_itself
from turnscan.batches.correspondence import nodes_of, surface_of, volume_of
from turnscan.batches.stored import Report, is_doubtful, stored_body
from turnscan.batches.variation import Variation, align, variation

MAX_VOLUME_ERROR = 0.02  # nodes that miss a fruit's volume by more than this share do not follow it
WIDE_SPREAD = 0.09  # of the radius; a kiwi is 0.10 to 0.19 from a pear, and bananas may differ as much
SAME_AXIS_DEG = 25  # a principal axis this near to the stem axis is no alternative to it


@dataclass(frozen=True, eq=False)
class MeanFruit:
    surface: Surface
    variation: Variation
    compared: list[str]  # the fruit of `variation`, in its order
    left_out: dict[str, str]  # by name, the reason

    @property
    def names(self) -> list[str]:
        return [name for name in self.compared if name not in self.left_out]

    @property
    def warnings(self) -> list[str]:
        spread = self.variation.spread
        wide = f"The fruit differ in shape by up to {spread:.0%} of their radius. Check that they are of one kind."
        return [wide] if spread > WIDE_SPREAD else []


def mean_fruit(reports: Mapping[str, Report], known: dict[str, np.ndarray] | None = None) -> MeanFruit:
    """Of the good, metric NURBS results. Raises `FitError`, with a sentence for the user, if they have no mean.

    `known` keeps each fruit's nodes, for its group's mean.
    """
    known = {} if known is None else known
    left_out = {name: reason for name, report in reports.items() if (reason := _reason_to_leave_out(report))}
    compared, fruit = [], []
    for name in sorted(reports.keys() - left_out.keys()):
        try:
            fruit.append(known[name] if name in known else known.setdefault(name, _nodes(reports[name])))
            compared.append(name)
        except (InputError, FitError) as error:
            left_out[name] = str(error)
    if len(fruit) < 2:
        why = "".join(f" {name} is left out: {reason}" for name, reason in list(left_out.items())[:1])
        raise FitError(f"It takes two good NURBS results in millimetres, and has {len(fruit)}.{why}")
    found = variation(align(np.array(fruit), lambda at: _about_other_axes(reports[compared[at]])))
    if found is None or crosses_itself(surface := surface_of(found.mean)):
        raise FitError(
            f"The {len(fruit)} fruit differ too much in shape or size. Give each kind of fruit a batch of its own."
        )
    outliers = [name for name, counted in zip(compared, found.counted, strict=True) if not counted]
    return MeanFruit(surface, found, compared, left_out | dict.fromkeys(outliers, "It is too unlike the others."))


def _reason_to_leave_out(report: Report) -> str | None:
    reasons = {
        "Its verdict is doubtful.": is_doubtful(report),
        "It has no scale.": not report["metric"],
        "It is a fused mesh.": report["model"] != "nurbs",
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _nodes(report: Report) -> np.ndarray:
    body = stored_body(Path(report["folder"]), report)
    nodes = nodes_of(body, np.array(report["axes"]["length"]))
    if not abs(volume_of(nodes) / body.moments.volume_mm3 - 1) < MAX_VOLUME_ERROR:
        raise FitError("It is too bent or too lobed to be compared with others.")
    return nodes


def _about_other_axes(report: Report) -> Iterator[np.ndarray]:
    body = stored_body(Path(report["folder"]), report)
    for axis in np.linalg.eigh(body.moments.second_mm5)[1].T:
        if abs(axis @ report["axes"]["length"]) < np.cos(np.radians(SAME_AXIS_DEG)):
            yield nodes_of(body, axis)
