"""The two kinds of solid that a result can hold, and how Netgen fills each."""

import shutil
import tempfile
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from modelling.inertia import inertia_of
from modelling.nurbs.closest import distances
from modelling.nurbs.measure import volume
from modelling.nurbs.surface import Surface
from turnscan.elements.filling import filled, second_order, settings
from turnscan.elements.shell import Shell
from turnscan.elements.sizes import SizeField
from turnscan.elements.tetrahedra import Tetrahedra
from turnscan.exchange.geomdl_json import read_surface_json
from turnscan.exchange.results import put_right
from turnscan.reconstruction.body import Body


class NurbsSolid:
    """One NURBS surface from pole to pole. Netgen's own surface mesher fails or never ends on a scan's creases."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface if volume(surface) > 0 else surface.reversed()
        self.volume_mm3 = volume(self.surface)

    @cached_property
    def body(self) -> Body:
        return Body.exact(self.surface)

    @property
    def inertia_mm5(self) -> np.ndarray:
        return inertia_of(self.body.moments.second_mm5)

    def distance_mm(self, point_mm: np.ndarray) -> float:
        return float(abs(distances(self.surface, point_mm[None])[0]))

    def tetrahedralise(self, sizes: SizeField) -> Tetrahedra:
        return filled(Shell.over(self.surface, sizes), sizes)


class StepSolid:
    """Faces that meet in edges, as in a machine part, read from STEP."""

    def __init__(self, path: Path) -> None:
        from netgen import meshing, occ

        with tempfile.TemporaryDirectory() as scratch:  # OpenCascade cannot open every name that a folder may have
            try:
                self._geometry = occ.OCCGeometry(str(shutil.copyfile(path, Path(scratch, "model.step"))))
            except meshing.NgException as error:
                raise InputError(f"{path} cannot be read as STEP.") from error
        if not len(self._geometry.shape.solids) or self._geometry.shape.mass <= 0:
            raise InputError(f"{path} holds no closed solid, so it cannot be filled with elements.")
        self.volume_mm3 = float(self._geometry.shape.mass)

    @property
    def inertia_mm5(self) -> np.ndarray:
        inertia = self._geometry.shape.inertia
        return np.array([[inertia[row, column] for column in range(3)] for row in range(3)])

    def distance_mm(self, point_mm: np.ndarray) -> float:
        from netgen import occ

        return min(occ.Vertex(occ.Pnt(*point_mm)).Distance(face) for face in self._geometry.shape.faces)

    def tetrahedralise(self, sizes: SizeField) -> Tetrahedra:
        from netgen import meshing

        options, mesh = settings(sizes), None
        for x, y, z, size_mm in sizes.fine:
            options.RestrictH(x=x, y=y, z=z, h=size_mm)
        with suppress(meshing.NgException):
            mesh = self._geometry.GenerateMesh(options)
        return second_order(mesh)


Solid = NurbsSolid | StepSolid


def read_solid(result: Path) -> Solid:
    put_right(result)
    if not (result / "model.step").is_file():
        raise InputError(f"{result} has no model.step. Give the folder that `reconstruct` or `model` wrote.")
    try:
        from netgen import meshing
    except ImportError as error:
        raise InputError("Meshing needs Netgen, from the extra `cad`: pip install netgen-mesher") from error
    meshing.SetMessageImportance(0)
    surfaces = read_surface_json(result / "model.json") if (result / "model.json").exists() else []
    if len(surfaces) == 1 and surfaces[0].closed and all(surfaces[0].poles):
        return NurbsSolid(surfaces[0])
    return StepSolid(result / "model.step")
