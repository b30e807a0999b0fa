"""The two kinds of solid that a result can hold, and how Netgen fills each."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.errors import InputError
from modelling.errors import FitError
from modelling.nurbs.closest import closest, distances
from modelling.nurbs.measure import volume
from modelling.nurbs.surface import Surface
from turnscan.elements.nodes import spread_nodes
from turnscan.elements.sculpture import sculpted
from turnscan.elements.sizes import GRADING, SizeField
from turnscan.elements.tetrahedra import Tetrahedra
from turnscan.exchange.geomdl_json import read_surface_json
from turnscan.exchange.results import put_right

NETGEN_ORDER = [0, 2, 1, 3, 5, 7, 4, 6, 9, 8]  # its tetrahedra are left-handed, and it lists their edges otherwise
NOT_FILLED = "Netgen could not fill the solid. Try another --size-mm, or a model with a wider tolerance."
OPTIMISER_STEPS, REOPTIMISER_STEPS = 5, 3  # Netgen's passes over the first mesh, and over the one with split chords


class NurbsSolid:
    """One NURBS surface from pole to pole. Netgen's own surface mesher fails or never ends on a scan's creases."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface if volume(surface) > 0 else surface.reversed()
        self.volume_mm3 = volume(self.surface)

    def distance_mm(self, point_mm: np.ndarray) -> float:
        return float(abs(distances(self.surface, point_mm[None])[0]))

    def tetrahedralise(self, sizes: SizeField) -> Tetrahedra:
        return self._optimised(self._first_mesh(sizes), sizes)

    def _first_mesh(self, sizes: SizeField) -> Tetrahedra:
        """Our own triangles on the surface, filled by Netgen."""
        from netgen import meshing

        nodes_mm, normals = spread_nodes(self.surface, sizes)
        used, triangles = np.unique(sculpted(nodes_mm, normals), return_inverse=True)
        mesh = _boundary_mesh(nodes_mm[used], triangles.reshape(-1, 3), sizes)
        with suppress(meshing.NgException):
            mesh.GenerateVolumeMesh(_settings(sizes))
        curved = self._curved(mesh)
        if len(curved.outer_triangles()) != triangles.size // 3:
            raise FitError(NOT_FILLED)
        return curved

    def _optimised(self, first: Tetrahedra, sizes: SizeField) -> Tetrahedra:
        """With its flat elements along the surface split, and then moved, swapped and moved again by Netgen."""
        from netgen import meshing

        mesh = _boundary_mesh(first.nodes_mm, first.outer_triangles()[:, :3], sizes)
        corners = first.split_at_chords()[:, NETGEN_ORDER[:4]]
        mesh.AddElements(dim=3, index=1, data=np.ascontiguousarray(corners, np.int32), base=0)
        mesh.Compress()
        mesh.OptimizeVolumeMesh(meshing.MeshingParameters(optimize3d="msm", optsteps3d=REOPTIMISER_STEPS))
        return self._curved(mesh)

    def _curved(self, mesh: Any) -> Tetrahedra:
        """Second-order elements, with the outer mid-edge nodes projected onto the surface."""
        straight = _second_order(mesh)
        nodes_mm, middles = straight.nodes_mm.copy(), np.unique(straight.outer_triangles()[:, 3:])
        nodes_mm[middles] = self.surface.at(closest(self.surface, nodes_mm[middles]))
        return Tetrahedra(nodes_mm, straight.elements)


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

    def distance_mm(self, point_mm: np.ndarray) -> float:
        from netgen import occ

        return min(occ.Vertex(occ.Pnt(*point_mm)).Distance(face) for face in self._geometry.shape.faces)

    def tetrahedralise(self, sizes: SizeField) -> Tetrahedra:
        from netgen import meshing

        settings, mesh = _settings(sizes), None
        for x, y, z, size_mm in sizes.fine:
            settings.RestrictH(x=x, y=y, z=z, h=size_mm)
        with suppress(meshing.NgException):
            mesh = self._geometry.GenerateMesh(settings)
        return _second_order(mesh)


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


def _boundary_mesh(nodes_mm: np.ndarray, triangles: np.ndarray, sizes: SizeField) -> Any:
    """A Netgen mesh that has its outer triangles and its sizes."""
    from netgen import meshing

    mesh = meshing.Mesh()
    mesh.AddPoints(nodes_mm)
    mesh.SetMaterial(1, "SOLID")
    outer = mesh.Add(meshing.FaceDescriptor(surfnr=1, domin=1, bc=1))
    mesh.AddElements(dim=2, index=outer, data=np.ascontiguousarray(triangles, np.int32), base=0)
    mesh.CalcLocalH(GRADING, 1)
    for *place, size_mm in sizes.fine.tolist():
        mesh.RestrictLocalH(meshing.Pnt(*place), size_mm)
    return mesh


def _settings(sizes: SizeField) -> Any:
    from netgen import meshing

    return meshing.MeshingParameters(
        maxh=sizes.size_mm, curvaturesafety=1, grading=GRADING, filldist=0, optsteps3d=OPTIMISER_STEPS
    )


def _second_order(mesh: Any) -> Tetrahedra:
    if mesh is None or mesh.dim != 3 or not len(mesh.Elements3D()):
        raise FitError(NOT_FILLED)
    mesh.SecondOrder()
    return Tetrahedra(np.array(mesh.Coordinates()), mesh.Elements3D().NumPy()["nodes"][:, NETGEN_ORDER] - 1)
