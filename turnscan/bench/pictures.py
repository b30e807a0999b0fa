"""The pictures that the page asks for, other than a look at a photograph."""

import base64
from importlib import resources
from pathlib import Path

import cv2
import numpy as np
import zxingcpp

from acquisition.errors import InputError
from turnscan.bench.catalogue import Entry
from turnscan.bench.folder import BenchFolder
from turnscan.bench.looking import Picture
from turnscan.report.deliver import PREVIEW
from turnscan.report.page import jpeg, read_page
from turnscan.report.stages import PREVIEW_PX
from turnscan.trials.shots import find_code

MODULE_PX = 8  # of a QR code


def thumbnail(folder: BenchFolder, entry: Entry, photographs: list[Path]) -> bytes | None:
    """A JPEG file: the result's own, or the middle of the first photograph."""
    if entry.stored and (path := folder.results / entry.fruit.name / PREVIEW).is_file():
        return folder.inside(path).read_bytes()
    if not photographs:
        return None
    image = Picture.read(photographs[0]).image
    side, middle = min(image.shape[:2]), np.divide(image.shape[1::-1], 2).tolist()
    square = cv2.getRectSubPix(image, (side, side), middle)
    return jpeg(cv2.resize(square, (PREVIEW_PX, PREVIEW_PX), interpolation=cv2.INTER_AREA)[..., ::-1])


def viewer(page: Path) -> str:
    """The 3D view of a result's page, which the arrow keys then turn too."""
    if (view := read_page(page)[0]) is None:
        raise InputError(f"{page} has no 3D view.")
    start, end, rest = view.rpartition("</body>")
    return start + (resources.files(__package__) / "assets" / "viewer-keys.html").read_text("utf-8") + end + rest


def qr_code(text: str) -> str:
    """As a data URL."""
    code = np.array(zxingcpp.create_barcode(text, zxingcpp.BarcodeFormat.QRCode).to_image(scale=MODULE_PX))
    return "data:image/png;base64," + base64.b64encode(cv2.imencode(".png", code)[1].tobytes()).decode()


def id_on_label(path: Path) -> str:
    code = find_code(cv2.cvtColor(Picture.read(path).image, cv2.COLOR_BGR2GRAY))
    if not (code and code.text):
        raise InputError("No label can be read in that photograph. Take it closer and squarely, or type the id.")
    return code.text
