"""A mesh of flesh, with a skin and a core that share its nodes."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from modelling.errors import FitError
from turnscan.elements.filling import filled
from turnscan.elements.shell import Shell
from turnscan.elements.sizes import SizeField
from turnscan.elements.skin import STRAIGHTENING, SkinLayer
from turnscan.elements.tetrahedra import MIN_JACOBIAN_RATIO, Tetrahedra
from turnscan.elements.wedges import INNER, OUTER, OUTER_SIDE, PILLARS, Wedges

MOST_ROUNDS = 30  # in which the skin and the flesh straighten their shared edges in turn
MOVED_MM = 1e-6  # a node that moved by less did so by rounding


@dataclass(frozen=True, eq=False)
class Layers:
    """Elements are counted through the flesh, the core and then the skin. A plain mesh is all flesh."""

    tetrahedra: Tetrahedra  # with the skin's nodes too
    straightened_mm: np.ndarray  # how far each mid-side node was moved, of those that were
    in_core: int = 0  # so many of the tetrahedra
    wedges: np.ndarray = field(default_factory=lambda: np.empty((0, 15), int))

    @property
    def nodes_mm(self) -> np.ndarray:
        return self.tetrahedra.nodes_mm

    @cached_property
    def skin(self) -> Wedges:
        return Wedges(self.nodes_mm[self.wedges[:, INNER]], self.nodes_mm[self.wedges[:, OUTER]])

    @cached_property
    def sets(self) -> dict[str, np.ndarray]:
        """The elements of each layer. A plain mesh has none."""
        count = len(self.tetrahedra.elements)
        parts = np.split(np.arange(count + len(self.wedges)), [count - self.in_core, count])
        sets = {name: part for name, part in zip(("FLESH", "CORE", "SKIN"), parts, strict=True) if len(part)}
        return sets if len(sets) > 1 else {}

    def outer_sides(self) -> tuple[np.ndarray, np.ndarray]:
        if len(self.wedges):
            return self.sets["SKIN"], np.full(len(self.wedges), OUTER_SIDE)
        return self.tetrahedra.outer_sides()

    def outer_triangles(self) -> np.ndarray:
        return self.wedges[:, OUTER] if len(self.wedges) else self.tetrahedra.outer_triangles()

    def volumes_mm3(self) -> np.ndarray:
        return np.r_[self.tetrahedra.volumes_mm3(), self.skin.volumes_mm3()]

    def jacobian_ratios(self) -> np.ndarray:
        return np.r_[self.tetrahedra.jacobian_ratios(), self.skin.jacobian_ratios()]

    def shapes(self) -> np.ndarray:
        return np.r_[self.tetrahedra.shapes(), self.skin.shapes()]

    def with_nodes(self, nodes_mm: np.ndarray) -> "Layers":
        return replace(self, tetrahedra=replace(self.tetrahedra, nodes_mm=nodes_mm))


def plain(curved: Tetrahedra) -> Layers:
    untangled = curved.untangled()
    return Layers(untangled, _moves_mm(curved, untangled))


def layered(outside: SkinLayer | Shell, core: Shell | None, sizes: SizeField) -> Layers:
    """Fill a skin, or a bare shell, with flesh, and a core within it."""
    wall = outside.inner if isinstance(outside, SkinLayer) else outside
    if core is None:
        curved, in_core = filled(wall, sizes), 0
    elif len(wall.around(core).crossed()):
        raise FitError("At this element size the core touches the skin. Give a smaller --size-mm or --core.")
    else:
        flesh, kernel = filled(wall.around(core), sizes), filled(core, sizes)
        curved, in_core = _welded(wall, flesh, kernel), len(kernel.elements)
    if not isinstance(outside, SkinLayer):
        return replace(plain(curved), in_core=in_core)
    skin, untangled = _untangled_together(outside, curved)
    tetrahedra, wedges = _with_wedges(skin, untangled)
    return Layers(tetrahedra, _moves_mm(curved, untangled), in_core, wedges)


def _welded(wall: Shell, *parts: Tetrahedra) -> Tetrahedra:
    """One mesh, with one node in each place. The wall's nodes come first, as they do in a filling of it."""
    blocks = [wall.nodes_mm, *(part.nodes_mm for part in parts)]
    nodes_mm, starts = np.concatenate(blocks), np.cumsum([*map(len, blocks)])
    _, first, same = np.unique(nodes_mm, axis=0, return_index=True, return_inverse=True)
    elements = np.concatenate([start + part.elements for start, part in zip(starts, parts, strict=False)])
    return Tetrahedra(nodes_mm[np.sort(first)], np.argsort(np.argsort(first))[same.ravel()][elements])


def _untangled_together(skin: SkinLayer, mesh: Tetrahedra) -> tuple[SkinLayer, Tetrahedra]:
    """The skin follows an edge that is straightened under it. A wedge that this folds is straightened in turn."""
    count = len(skin.inwards_mm)
    for _ in range(MOST_ROUNDS):
        mesh = mesh.untangled()
        skin = replace(skin, outer=replace(skin.outer, nodes_mm=mesh.nodes_mm[:count] - skin.inwards_mm))
        folded = skin.wedges.jacobian_ratios() < MIN_JACOBIAN_RATIO
        if not folded.any():
            break
        middles = np.unique(skin.outer.triangles[folded, 3:])
        outer, inner = (shell.straightened(middles, keep=STRAIGHTENING) for shell in (skin.outer, skin.inner))
        skin = SkinLayer(outer, inner.nodes_mm - outer.nodes_mm)
        mesh = replace(mesh, nodes_mm=np.r_[inner.nodes_mm, mesh.nodes_mm[count:]])
    return skin, mesh


def _with_wedges(skin: SkinLayer, mesh: Tetrahedra) -> tuple[Tetrahedra, np.ndarray]:
    """The mesh with the skin's further nodes, and the (W, 15) wedges on them."""
    triangles, outer_mm = skin.outer.triangles, skin.outer.nodes_mm
    pillars_mm = (outer_mm + skin.inwards_mm / 2)[: len(skin.outer.flat.vertices_mm)]
    wedges = np.empty((len(triangles), 15), int)
    wedges[:, INNER], wedges[:, OUTER] = triangles, len(mesh.nodes_mm) + triangles
    wedges[:, PILLARS] = len(mesh.nodes_mm) + len(outer_mm) + triangles[:, :3]
    return replace(mesh, nodes_mm=np.r_[mesh.nodes_mm, outer_mm, pillars_mm]), wedges


def _moves_mm(before: Tetrahedra, after: Tetrahedra) -> np.ndarray:
    moves_mm = np.linalg.norm(after.nodes_mm - before.nodes_mm, axis=1)
    return moves_mm[moves_mm > MOVED_MM]
