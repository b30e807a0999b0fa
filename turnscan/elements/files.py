"""A mesh for Abaqus and CalculiX, Gmsh and ParaView. The body is named SOLID and its surface OUTER."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from turnscan.elements.layers import Layers

GMSH_TETRAHEDRON_ORDER = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]
GMSH_WEDGE_ORDER = [0, 1, 2, 3, 4, 5, 6, 8, 12, 7, 13, 14, 9, 11, 10]
GMSH_TRIANGLE6, GMSH_TETRAHEDRON10, GMSH_WEDGE15 = 9, 11, 18
VTK_TETRAHEDRON10, VTK_WEDGE15 = 24, 26
LAYER_NUMBERS = {"SKIN": 3, "FLESH": 4, "CORE": 5}  # Gmsh's physical groups, after OUTER and SOLID


def write_inp(path: Path, mesh: Layers) -> None:
    """The mesh alone, for a job's own deck to include. Its numbers fit the 20 characters that CalculiX reads."""
    tetrahedra = mesh.tetrahedra.elements
    _write(
        path,
        ["** turnscan mesh, in millimetres. With N and s, stress is in MPa and density in t/mm^3."],
        ["*NODE, NSET=ALL_NODES"],
        _numbered(mesh.nodes_mm, ", "),
        ["*ELEMENT, TYPE=C3D10, ELSET=SOLID"],
        _numbered(tetrahedra + 1, ", "),
        ["*ELEMENT, TYPE=C3D15, ELSET=SOLID"] if len(mesh.wedges) else [],
        _numbered(mesh.wedges + 1, ", ", first=len(tetrahedra) + 1),
        *([f"*ELSET, ELSET={name}", *(f"{element}," for element in part + 1)] for name, part in mesh.sets.items()),
        ["*NSET, NSET=OUTER_NODES"],
        (f"{node + 1}," for node in np.unique(mesh.outer_triangles())),
        ["*SURFACE, NAME=OUTER, TYPE=ELEMENT"],
        (f"{element + 1}, S{side + 1}" for element, side in zip(*mesh.outer_sides(), strict=True)),
    )


def write_msh(path: Path, mesh: Layers) -> None:
    """Gmsh's format 2.2, which the most programs read. Layers need 4.1, where an element can be in two groups."""
    _write(path, *(_msh_4(mesh) if mesh.sets else _msh_2(mesh)))


def _msh_2(mesh: Layers) -> list[list[str]]:
    triangles = [[GMSH_TRIANGLE6, 2, 1, 1, *nodes] for nodes in (mesh.outer_triangles() + 1).tolist()]
    tetrahedra = mesh.tetrahedra.elements[:, GMSH_TETRAHEDRON_ORDER] + 1
    solids = [[GMSH_TETRAHEDRON10, 2, 2, 1, *nodes] for nodes in tetrahedra.tolist()]
    return [
        _section("MeshFormat", "2.2 0 8"),
        _physical_names(mesh),
        _section("Nodes", str(len(mesh.nodes_mm)), *_numbered(mesh.nodes_mm, " ")),
        _section("Elements", str(len(triangles) + len(solids)), *_numbered(triangles + solids, " ")),
    ]


def _msh_4(mesh: Layers) -> list[list[str]]:
    """Each layer is a volume, in its own group and in SOLID. Elements keep the numbers that they have in mesh.inp."""
    nodes, triangles = len(mesh.nodes_mm), mesh.outer_triangles() + 1
    box = _line([*mesh.nodes_mm.min(axis=0), *mesh.nodes_mm.max(axis=0)], " ")
    volumes, blocks, count = [], [], 0
    for name, part in mesh.sets.items():
        if name == "SKIN":
            kind, rows = GMSH_WEDGE15, mesh.wedges[:, GMSH_WEDGE_ORDER]
        else:
            kind, rows = GMSH_TETRAHEDRON10, mesh.tetrahedra.elements[part][:, GMSH_TETRAHEDRON_ORDER]
        volumes += [f"{LAYER_NUMBERS[name]} {box} 2 {LAYER_NUMBERS[name]} 2 0"]
        blocks += [f"3 {LAYER_NUMBERS[name]} {kind} {len(rows)}", *_numbered(rows + 1, " ", first=count + 1)]
        count += len(rows)
    blocks += [f"2 1 {GMSH_TRIANGLE6} {len(triangles)}", *_numbered(triangles, " ", first=count + 1)]
    count += len(triangles)
    places = [*map(str, range(1, nodes + 1)), *(_line(row, " ") for row in mesh.nodes_mm.tolist())]
    return [
        _section("MeshFormat", "4.1 0 8"),
        _physical_names(mesh),
        _section("Entities", f"0 0 1 {len(volumes)}", f"1 {box} 1 1 0", *volumes),
        _section("Nodes", f"1 {nodes} 1 {nodes}", f"3 {LAYER_NUMBERS['FLESH']} 0 {nodes}", *places),
        _section("Elements", f"{len(volumes) + 1} {count} 1 {count}", *blocks),
    ]


def _physical_names(mesh: Layers) -> list[str]:
    names = ['2 1 "OUTER"', '3 2 "SOLID"', *(f'3 {LAYER_NUMBERS[name]} "{name}"' for name in mesh.sets)]
    return _section("PhysicalNames", str(len(names)), *names)


def _section(name: str, *lines: str) -> list[str]:
    return [f"${name}", *lines, f"$End{name}"]


def write_vtu(path: Path, mesh: Layers) -> None:
    def array(name: str, kind: str, values: np.ndarray, components: int = 1) -> list[str]:
        head = f'<DataArray Name="{name}" type="{kind}" NumberOfComponents="{components}" format="ascii">'
        return [head, *(_line(row, " ") for row in values.reshape(len(values), -1).tolist()), "</DataArray>"]

    tetrahedra, wedges = mesh.tetrahedra.elements, mesh.wedges
    nodes, counts = len(mesh.nodes_mm), [len(tetrahedra), len(wedges)]
    outer = np.isin(np.arange(nodes), mesh.outer_triangles()).astype(int)
    _write(
        path,
        ['<?xml version="1.0"?>', '<VTKFile type="UnstructuredGrid" version="1.0">', "<UnstructuredGrid>"],
        [f'<Piece NumberOfPoints="{nodes}" NumberOfCells="{sum(counts)}">'],
        ["<PointData>", *array("OUTER", "UInt8", outer), "</PointData>"],
        ["<CellData>", *array("shape", "Float32", mesh.shapes())],
        *(array(name, "UInt8", np.bincount(part, minlength=sum(counts))) for name, part in mesh.sets.items()),
        [*array("jacobian_ratio", "Float32", mesh.jacobian_ratios()), "</CellData>"],
        ["<Points>", *array("position_mm", "Float64", mesh.nodes_mm, 3), "</Points>"],
        ["<Cells>", *array("connectivity", "Int64", np.r_[tetrahedra.ravel(), wedges.ravel()])],
        array("offsets", "Int64", np.repeat([10, 15], counts).cumsum()),
        [*array("types", "UInt8", np.repeat([VTK_TETRAHEDRON10, VTK_WEDGE15], counts)), "</Cells>"],
        ["</Piece>", "</UnstructuredGrid>", "</VTKFile>"],
    )


def _numbered(rows: np.ndarray | list[list[int]], separator: str, first: int = 1) -> list[str]:
    listed = rows.tolist() if isinstance(rows, np.ndarray) else rows
    return [_line([number, *row], separator) for number, row in enumerate(listed, first)]


def _line(values: list, separator: str) -> str:
    return separator.join(f"{value:.12g}" for value in values)


def _write(path: Path, *blocks: Iterable[str]) -> None:
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"{line}\n" for block in blocks for line in block)
