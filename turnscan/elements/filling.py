"""Netgen's tetrahedra, in the space that shells enclose."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from modelling.errors import FitError
from turnscan.elements.shell import Shell
from turnscan.elements.sizes import GRADING, SizeField
from turnscan.elements.tetrahedra import Tetrahedra

NETGEN_ORDER = [0, 2, 1, 3, 5, 7, 4, 6, 9, 8]  # its tetrahedra are left-handed, and it lists their edges otherwise
NOT_FILLED = "Netgen could not fill the solid. Try another --size-mm, or a model with a wider tolerance."
OPTIMISER_STEPS, REOPTIMISER_STEPS = 5, 3  # Netgen's passes over the first mesh, and over the one with split chords
ONE_THREAD = {"parallel_meshing": False}  # its four threads spin while they wait: seconds, where cores are few
SAME_NODE = 1e-9  # of the solid's extent: two nodes that are nearer differ by rounding


def filled(shell: Shell, sizes: SizeField) -> Tetrahedra:
    """The shell's nodes come first, in their own order, and its triangles are sides of the elements."""
    return _optimised(_first_mesh(shell, sizes), shell, sizes)


def _first_mesh(shell: Shell, sizes: SizeField) -> Tetrahedra:
    from netgen import meshing

    mesh = _boundary_mesh(shell.flat.vertices_mm, shell.flat.faces, sizes)
    with suppress(meshing.NgException):
        mesh.GenerateVolumeMesh(settings(sizes))
    return _curved(second_order(mesh), shell)


def _optimised(first: Tetrahedra, shell: Shell, sizes: SizeField) -> Tetrahedra:
    """With its flat elements along the surface split, and then moved, swapped and moved again by Netgen."""
    from netgen import meshing

    mesh = _boundary_mesh(first.nodes_mm, shell.flat.faces, sizes)
    corners = first.split_at_chords()[:, NETGEN_ORDER[:4]]
    mesh.AddElements(dim=3, index=1, data=np.ascontiguousarray(corners, np.int32), base=0)
    mesh.Compress()
    mesh.OptimizeVolumeMesh(meshing.MeshingParameters(optimize3d="msm", optsteps3d=REOPTIMISER_STEPS, **ONE_THREAD))
    return _curved(second_order(mesh), shell)


def _curved(straight: Tetrahedra, shell: Shell) -> Tetrahedra:
    """With the shell's nodes in place of those on its boundary."""
    outer = np.unique(straight.outer_triangles())
    gaps_mm, places = KDTree(shell.straightened().nodes_mm).query(straight.nodes_mm[outer])
    if len(outer) != len(shell.nodes_mm) or gaps_mm.max() > SAME_NODE * np.ptp(shell.nodes_mm):
        raise FitError(NOT_FILLED)
    inside = np.setdiff1d(straight.elements, outer)
    numbers = np.zeros(len(straight.nodes_mm), int)
    numbers[outer], numbers[inside] = places, len(outer) + np.arange(len(inside))
    return Tetrahedra(np.r_[shell.nodes_mm, straight.nodes_mm[inside]], numbers[straight.elements])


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


def settings(sizes: SizeField) -> Any:
    from netgen import meshing

    return meshing.MeshingParameters(
        maxh=sizes.size_mm, curvaturesafety=1, grading=GRADING, filldist=0, optsteps3d=OPTIMISER_STEPS, **ONE_THREAD
    )


def second_order(mesh: Any) -> Tetrahedra:
    if mesh is None or mesh.dim != 3 or not len(mesh.Elements3D()):
        raise FitError(NOT_FILLED)
    mesh.SecondOrder()
    return Tetrahedra(np.array(mesh.Coordinates()), mesh.Elements3D().NumPy()["nodes"][:, NETGEN_ORDER] - 1)
