"""diagnosis.html: what was made of a scan's photographs, where they were refused or the result is doubtful."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from calibration.geometry.camera import View
from matching.views.pairs import common_aim
from matching.views.photo import Photo, angles_between
from modelling.layers.slicing import frame
from modelling.parallel import parallel_map
from turnscan.reconstruction.body import Body
from turnscan.reconstruction.refusal import Refusal
from turnscan.reconstruction.survey import Survey
from turnscan.report.page import write_page
from turnscan.report.stages import OUTLINE_LEGEND, outline_pictures

PLAN = "The cameras that were found, seen along the axis. They should go round the object."
TILE_PX, PLAN_PX = 320, 560
ORANGE, GREEN, RED, INK = (255, 140, 0), (0, 200, 80), (220, 30, 30), (60, 60, 60)


def write_doubts(path: Path, name: str, warnings: Sequence[str], body: Body, survey: Survey) -> None:
    views = [photo.view for photo in survey.photos]
    write_page(
        path,
        name,
        verdict="doubtful",
        warnings=warnings,
        summary=OUTLINE_LEGEND,
        thumbnails=outline_pictures(body, survey.photos),
        pictures={PLAN: _plan(views, survey.up, None)},
        tables={"Photographs": _rows(survey.photos, views, [])},
    )


def write_diagnosis(path: Path, name: str, refusal: Refusal) -> None:
    frames, views, culprit = refusal.frames, refusal.views, refusal.culprit
    tiles = parallel_map(lambda at: _tile(refusal, at), range(len(frames)))
    captions = [f"{at + 1}: {photo.name}" + " (here it breaks)" * (at == culprit) for at, photo in enumerate(frames)]
    legend = [
        "Orange is what was taken for the object." if refusal.masks else "No object was outlined.",
        "Green is the one body that the poses make of those outlines: the two should agree." * bool(refusal.covers),
        f"The chain breaks at {frames[culprit].name}, which is framed in red."
        if culprit is not None
        else "No one photograph stands out.",
    ]
    found = {"Photographs": len(frames), "Outlined": sum(mask.any() for mask in refusal.masks), "Posed": len(views)}
    write_page(
        path,
        name,
        verdict="refused",
        warnings=[str(refusal)],
        summary=" ".join(filter(None, legend)),
        thumbnails=dict(zip(captions, tiles, strict=True)),
        pictures={PLAN: _plan(views, refusal.up, culprit)} if views else {},
        tables={"Found": [found], "Photographs": _rows(frames, views, refusal.unexplained)},
    )


def _tile(refusal: Refusal, at: int) -> np.ndarray:
    thumb = refusal.frames[at].reduced(TILE_PX)
    tile = cv2.cvtColor(thumb.image, cv2.COLOR_BGR2RGB)
    for masks, colour in ((refusal.covers, GREEN), (refusal.masks, ORANGE)):
        if masks:
            _outline(tile, thumb, refusal.windows[at], masks[at], colour)
    if at == refusal.culprit:
        cv2.rectangle(tile, (0, 0), (tile.shape[1] - 1, tile.shape[0] - 1), RED, 12)
    return tile


def _outline(tile: np.ndarray, thumb: Photo, window: Photo, mask: np.ndarray, colour: tuple[int, ...]) -> None:
    borders, _ = cv2.findContours(thumb.shown(mask, window).view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    cv2.drawContours(tile, borders, -1, colour, 2, cv2.LINE_AA)


def _plan(views: Sequence[View], up: np.ndarray, culprit: int | None) -> np.ndarray:
    flat = (np.array([view.centre_mm for view in views]) - common_aim(views)) @ frame(up)[:2].T
    flat *= [1, -1] / (np.linalg.norm(flat, axis=1).max() + 1e-12)
    places, labels = (np.rint(PLAN_PX * (0.5 + share * flat)).astype(np.int32) for share in (0.4, 0.455))
    plan = np.full((PLAN_PX, PLAN_PX, 3), 255, np.uint8)
    cv2.circle(plan, (PLAN_PX // 2, PLAN_PX // 2), 14, ORANGE, -1, cv2.LINE_AA)
    cv2.polylines(plan, [places], False, (170, 170, 170), 1, cv2.LINE_AA)
    for at, (place, label) in enumerate(zip(places.tolist(), (labels + np.array([-9, 5])).tolist(), strict=True)):
        colour = RED if at == culprit else INK
        cv2.circle(plan, place, 4, colour, -1, cv2.LINE_AA)
        cv2.putText(plan, str(at + 1), label, cv2.FONT_HERSHEY_SIMPLEX, 0.45, colour, 1, cv2.LINE_AA)
    return plan


def _rows(frames: Sequence[Photo], views: Sequence[View], unexplained: Sequence[float]) -> list[Mapping[str, Any]]:
    rows: list[dict[str, Any]] = [{"": at + 1, "File": photo.name} for at, photo in enumerate(frames)]
    if views:
        for row, step_deg in zip(rows[1:], np.diagonal(angles_between(views), 1), strict=True):
            row["Degrees from the one before"] = f"{step_deg:.1f}"
    for row, share in zip(rows, unexplained, strict=False):
        row["Outline that does not fit"] = f"{share:.0%}"
    return list(rows)
