"""A boundary model as STEP and as `edges.json`. This needs the `cad` extra."""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from modelling.quadrics.boundary import Boundary

VERSION = 1


def write_boundary(folder: Path, boundary: Boundary) -> None:
    """model.step, and the winged-edge model. An edge's faces are numbered as `surfaces` in report.json, from 0."""
    with tempfile.TemporaryDirectory() as scratch:  # OpenCascade cannot open every name that a folder may have
        boundary.shape.WriteStep(written := str(Path(scratch, "model.step")))
        shutil.copyfile(written, folder / "model.step")
    model = {"version": VERSION, "vertices_mm": boundary.vertices_mm, "edges": list(map(asdict, boundary.edges))}
    (folder / "edges.json").write_text(json.dumps(model, default=lambda array: array.tolist()), encoding="utf-8")


@contextmanager
def quiet() -> Iterator[None]:
    """OpenCascade prints statistics straight to the process's standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
