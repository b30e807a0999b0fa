"""A QR label for each row of a sheet, on pages to print."""

import io
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import zxingcpp
from PIL import Image

from acquisition.errors import InputError
from acquisition.writing import write_whole
from turnscan.exchange.results import PathLike, numbered
from turnscan.trials.ids import LONGEST_BYTES
from turnscan.trials.sheet import Row, read_sheet, refuse

PX_PER_MM = 8
# A4 with 21 labels, as sheets of stickers are commonly cut.
PAGE_MM, LABEL_MM, CORNER_MM, PITCH_MM = (210, 297), (63.5, 38.1), (7.2, 15.1), (66.0, 38.1)
COLUMNS, ROWS = 3, 7
CODE_MM, MARGIN_MM = 27, 4.5  # the margin is the blank that a reader needs round a code
ID_PX, DETAIL_PX, LEAST_PX = 44, 26, 16  # the height of letters
DETAILS = 3  # of the user's own columns
MAKER = "turnscan labels"


def write_labels(sheet: PathLike, *, out: PathLike | None = None) -> dict[str, Any]:
    """Write a PDF with a QR label for each row of a CSV or xlsx sheet.

    Gives the `file`, the `ids`, the number of `pages`, and `notes` on the sheet. Raises `InputError` for bad input.
    """
    read, path = read_sheet(Path(sheet)), Path(out) if out else numbered("labels", ".pdf")
    path = path if path.suffix.lower() == ".pdf" else path / "labels.pdf"
    too_long = [row for row in read.rows if len(row.id.encode()) > LONGEST_BYTES]
    refuse(read.path, [f"row {row.number}: the id is too long for a label and a folder." for row in too_long])
    if path.exists() and not (path.is_file() and MAKER.encode("utf-16-be") in path.read_bytes()):
        raise InputError(f"{path} does not hold earlier labels, so it stays. Give another --out.")
    starts = range(0, len(read.rows), COLUMNS * ROWS)
    with io.BytesIO() as pdf:
        for start in starts:  # one at a time, since each takes 4 MB
            page = Image.fromarray(label_page(read.rows[start : start + COLUMNS * ROWS]) > 127)
            page.save(pdf, "PDF", append=start > 0, resolution=25.4 * PX_PER_MM, creator=MAKER, title="Labels")
        write_whole(path, pdf.getvalue())
    return {"file": str(path), "ids": [row.id for row in read.rows], "pages": len(starts), "notes": read.notes}


def label_page(rows: list[Row]) -> np.ndarray:
    """8-bit grey, filled row by row."""
    page = np.full(PX_PER_MM * np.array(PAGE_MM[::-1]), 255, np.uint8)
    for at, row in enumerate(rows):
        left, top = np.rint(PX_PER_MM * np.add(CORNER_MM, np.multiply(PITCH_MM, divmod(at, COLUMNS)[::-1]))).astype(int)
        details = [f"{key} {cell}" if cell.isdigit() else cell for key, cell in row.cells.items() if cell]
        label = label_picture(row.id, details[:DETAILS])
        page[top : top + len(label), left : left + label.shape[1]] = label
    return page


def label_picture(id: str, details: list[str]) -> np.ndarray:
    """8-bit grey: the code, and beside it the id and the details in print."""
    width, height = (int(PX_PER_MM * side) for side in LABEL_MM)
    label, margin = np.full((height, width), 255, np.uint8), int(PX_PER_MM * MARGIN_MM)
    modules = np.array(zxingcpp.create_barcode(id, zxingcpp.BarcodeFormat.QRCode).to_image(add_quiet_zones=False))
    zoom = PX_PER_MM * CODE_MM // len(modules)
    side = zoom * len(modules)
    label[(height - side) // 2 :, margin:][:side, :side] = modules.repeat(zoom, axis=0).repeat(zoom, axis=1)
    printed = _printed(id, details, width - side - 2 * margin - PX_PER_MM, height - 2 * margin)
    label[margin:-margin, side + 2 * margin : -PX_PER_MM] = printed
    return label


def _printed(id: str, details: list[str], width: int, height: int) -> np.ndarray:
    """A long line is set smaller, and then wraps."""
    area, font, y = np.full((height, width), 255, np.uint8), cv2.FontFace("sans"), 0
    for text, most_px, weight in [(id, ID_PX, 600), *((detail, DETAIL_PX, 400) for detail in details)]:
        natural = cv2.getTextSize((0, 0), text, (0, 0), font, most_px, weight)[2]
        size = int(np.clip(0.95 * most_px * width / max(natural, 1), LEAST_PX, most_px))
        (_, y), _ = cv2.putText(area, text, (0, y + size * 4 // 3), (0,), font, size, weight, cv2.PUT_TEXT_WRAP)
    return area
