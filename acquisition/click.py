"""`--at`: the pixel with which a user points out the object."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from acquisition.errors import InputError
from acquisition.images import find_images, image_size
from acquisition.recorded import Scan

NUMBER = r"\s*([-+]?\d+(?:\.\d*)?)\s*"


def clicked(scan: Scan, at: str | Sequence[float]) -> Scan:
    """The scan with a click at "X,Y" or (x, y) in its first image, or at "NAME:X,Y" in that one."""
    text = at if isinstance(at, str) else ",".join(map(str, at))
    if not (parts := re.fullmatch(rf"(?:(.+):)?{NUMBER},{NUMBER}", text)):
        raise InputError(f"--at is a pixel, as 640,480 or IMG_0007.JPG:640,480, and not {text!r}.")
    image = find_images([parts[1].strip()], scan.images, listed_in=Path("--at"))[0] if parts[1] else scan.images[0]
    (width, height), x, y = image_size(image), float(parts[2]), float(parts[3])
    if not (0 <= x < width and 0 <= y < height):
        raise InputError(
            f"--at {x:g},{y:g} lies outside {image}, which is stored as {width} x {height} pixels. Count from its top "
            "left corner, before any turn that a viewer applies."
        )
    return replace(scan, click=(scan.images.index(image), (x, y)))
