"""The page that shows what `split` did: a strip of photographs for each take."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import cv2
import numpy as np

from turnscan.report.page import Markup, figures_of, write_page
from turnscan.trials.shots import THUMBNAIL_PX, Shot
from turnscan.trials.takes import Take

SHOWN = 6  # of a take's photographs, from the first to the last
CELL_PX = THUMBNAIL_PX + 6


def write_contact_sheet(path: Path, folders: Mapping[Take, str], summary: str, warnings: Sequence[str]) -> None:
    strips = "".join(figures_of({_caption(take, folder): _strip(take)}) for take, folder in folders.items())
    write_page(path, "The roll, as it was cut", summary=summary, warnings=warnings, lead=Markup(strips))


def _caption(take: Take, folder: str) -> str:
    if not take.shots:
        return f"{take.id}: {take.aside}"
    span = f"{len(take.shots)} photographs, {take.shots[0].path.name} to {take.shots[-1].path.name}"
    return f"{take.id}: {span}, {'kept aside ' * bool(take.aside)}in {folder}. {take.aside or take.doubt or ''}"


def _strip(take: Take) -> np.ndarray:
    """The label, and then the photographs. Those that were kept aside are pale."""
    chosen = [take.shots[round(at)] for at in np.linspace(0, len(take.shots) - 1, min(SHOWN, len(take.shots)))]
    cells = ({0: take.labels[-1]} if take.labels else {}) | dict(enumerate(chosen, 1))
    pictures = {at: _thumbnail(shot) for at, shot in cells.items()}
    strip = np.full((max(map(len, pictures.values())), CELL_PX * (1 + SHOWN), 3), 255, np.uint8)
    for at, picture in pictures.items():
        strip[: len(picture), at * CELL_PX :][:, : picture.shape[1]] = picture
    return strip // 2 + 128 if take.aside else strip


def _thumbnail(shot: Shot) -> np.ndarray:
    return np.asarray(cv2.imdecode(np.frombuffer(shot.thumbnail, np.uint8), cv2.IMREAD_COLOR_RGB))
