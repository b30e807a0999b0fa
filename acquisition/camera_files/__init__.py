"""Poses that other programs wrote. A format is a module here, and a row of `FORMATS`."""

import re
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from acquisition.camera_files.colmap import read_colmap
from acquisition.camera_files.meshroom import read_meshroom
from acquisition.camera_files.metashape import read_metashape
from acquisition.camera_files.middlebury import read_middlebury
from acquisition.camera_files.nerfstudio import read_nerfstudio
from acquisition.camera_files.opencv import read_projections
from acquisition.errors import InputError
from acquisition.text import read_start
from calibration.geometry.camera import Pose, View


@dataclass(frozen=True)
class Format:
    name: str
    signature: str  # a regular expression, searched for in the file's name, a newline and the start of its text
    read: Callable[[Path, Sequence[Path]], list[tuple[str, View]]]  # from the file and the images: names and views


FORMATS = (  # the first whose signature is found is taken
    Format("nerfstudio's transforms.json", r'"transform_matrix"|\Atransforms.*\.json\n', read_nerfstudio),
    Format("Meshroom's cameras.sfm", r'"viewId"|"intrinsicId"|\A.*\.sfm\n', read_meshroom),
    Format("Metashape's XML", r"<document\b", read_metashape),
    Format("OpenCV's XML or YAML", r"opencv-matrix|\A.*\.(xml|ya?ml)\n", read_projections),
    Format("a COLMAP model", r"\A(.*/|(cameras|images|points3D)\.(txt|bin))\n", lambda path, _: read_colmap(path)),
    Format("Middlebury's *_par.txt", r"([ \t]+[-+\d.,e]+){9}|\A.*par\.txt\n", read_middlebury),
)


def read_cameras(path: Path, images: Sequence[Path], *, unit_mm: float) -> list[tuple[str, View]]:
    """The name and view of each image that the file has a pose for, in the file's own frame but in millimetres."""
    start = f"{path.name}/\n" if path.is_dir() else f"{path.name}\n{read_start(path)}"
    if (kind := next((kind for kind in FORMATS if re.search(kind.signature, start, re.IGNORECASE)), None)) is None:
        raise InputError(f"{path} is none of what --cameras reads: {', '.join(kind.name for kind in FORMATS)}.")
    try:
        named = kind.read(path, images)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit into this computer's memory. Export it without its points.") from error
    except (LookupError, ValueError, TypeError, AttributeError, ArithmeticError, SyntaxError, struct.error) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is cut off or damaged, and cannot be read as {kind.name}: {cause}.") from error
    if not named:
        raise InputError(f"{path} holds no cameras with a pose.")
    return [(name, _in_mm(view, unit_mm)) for name, view in named]


def _in_mm(view: View, unit_mm: float) -> View:
    pose = view.camera_from_object
    return View(view.camera, Pose(pose.rotation, unit_mm * pose.translation_mm))
