"""Tetrahedra for Abaqus and CalculiX, Gmsh and ParaView. The body is named SOLID and its surface OUTER."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from turnscan.elements.tetrahedra import Tetrahedra

GMSH_ORDER = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]
GMSH_TRIANGLE6, GMSH_TETRAHEDRON10, VTK_TETRAHEDRON10 = 9, 11, 24


def write_inp(path: Path, mesh: Tetrahedra) -> None:
    """The mesh alone, for a job's own deck to include. Its numbers fit the 20 characters that CalculiX reads."""
    _write(
        path,
        ["** turnscan mesh, in millimetres. With N and s, stress is in MPa and density in t/mm^3."],
        ["*NODE, NSET=ALL_NODES"],
        _numbered(mesh.nodes_mm, ", "),
        ["*ELEMENT, TYPE=C3D10, ELSET=SOLID"],
        _numbered(mesh.elements + 1, ", "),
        ["*NSET, NSET=OUTER_NODES"],
        (f"{node + 1}," for node in np.unique(mesh.outer_triangles())),
        ["*SURFACE, NAME=OUTER, TYPE=ELEMENT"],
        (f"{element + 1}, S{side + 1}" for element, side in zip(*mesh.outer_sides(), strict=True)),
    )


def write_msh(path: Path, mesh: Tetrahedra) -> None:
    """Gmsh's format 2.2, which the most programs read."""
    triangles = [[GMSH_TRIANGLE6, 2, 1, 1, *nodes] for nodes in (mesh.outer_triangles() + 1).tolist()]
    solids = [[GMSH_TETRAHEDRON10, 2, 2, 1, *nodes] for nodes in (mesh.elements[:, GMSH_ORDER] + 1).tolist()]
    _write(
        path,
        ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"],
        ["$PhysicalNames", "2", '2 1 "OUTER"', '3 2 "SOLID"', "$EndPhysicalNames"],
        ["$Nodes", str(len(mesh.nodes_mm)), *_numbered(mesh.nodes_mm, " "), "$EndNodes"],
        ["$Elements", str(len(triangles) + len(solids)), *_numbered(triangles + solids, " "), "$EndElements"],
    )


def write_vtu(path: Path, mesh: Tetrahedra) -> None:
    def array(name: str, kind: str, values: np.ndarray, components: int = 1) -> list[str]:
        head = f'<DataArray Name="{name}" type="{kind}" NumberOfComponents="{components}" format="ascii">'
        return [head, *(_line(row, " ") for row in values.reshape(len(values), -1).tolist()), "</DataArray>"]

    nodes, count = len(mesh.nodes_mm), len(mesh.elements)
    outer = np.isin(np.arange(nodes), mesh.outer_triangles()).astype(int)
    _write(
        path,
        ['<?xml version="1.0"?>', '<VTKFile type="UnstructuredGrid" version="1.0">', "<UnstructuredGrid>"],
        [f'<Piece NumberOfPoints="{nodes}" NumberOfCells="{count}">'],
        ["<PointData>", *array("OUTER", "UInt8", outer), "</PointData>"],
        ["<CellData>", *array("shape", "Float32", mesh.shapes())],
        [*array("jacobian_ratio", "Float32", mesh.jacobian_ratios()), "</CellData>"],
        ["<Points>", *array("position_mm", "Float64", mesh.nodes_mm, 3), "</Points>"],
        ["<Cells>", *array("connectivity", "Int64", mesh.elements)],
        array("offsets", "Int64", 10 * np.arange(1, count + 1)),
        [*array("types", "UInt8", np.full(count, VTK_TETRAHEDRON10)), "</Cells>"],
        ["</Piece>", "</UnstructuredGrid>", "</VTKFile>"],
    )


def _numbered(rows: np.ndarray | list[list[int]], separator: str) -> list[str]:
    listed = rows.tolist() if isinstance(rows, np.ndarray) else rows
    return [_line([number, *row], separator) for number, row in enumerate(listed, 1)]


def _line(values: list, separator: str) -> str:
    return separator.join(f"{value:.12g}" for value in values)


def _write(path: Path, *blocks: Iterable[str]) -> None:
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"{line}\n" for block in blocks for line in block)
