"""A boundary model as STEP. This needs the `cad` extra, and runs in the process of `kernel.py`."""

import math
from pathlib import Path
from tempfile import TemporaryDirectory

from netgen import occ

from modelling.errors import FitError
from modelling.quadrics.boundary import build_boundary
from modelling.quadrics.inferred import InferredPlane
from modelling.quadrics.model import Boundary, Bounding
from modelling.quadrics.recognition import Recognition


def boundary_with_step(found: Recognition, inferred: list[InferredPlane], attempt: Bounding) -> tuple[Boundary, bytes]:
    """The model that the attempt gives, and the content of its STEP file."""
    shape, boundary = build_boundary(found, inferred, attempt)
    with TemporaryDirectory() as scratch:
        shape.WriteStep(str(path := Path(scratch, "model.step")))
        if boundary.volume_mm3 and not math.isclose(_volume_mm3(path), boundary.volume_mm3, rel_tol=1e-3):
            raise FitError("The STEP file does not hold the solid.")
        return boundary, path.read_bytes()


def _volume_mm3(path: Path) -> float:
    try:
        return sum(solid.mass for solid in occ.OCCGeometry(str(path)).shape.solids)
    except Exception:  # netgen's errors have no common class
        return 0.0
