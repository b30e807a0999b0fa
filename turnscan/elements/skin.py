"""The skin: a second shell under the outer one, and a wedge between each two of their triangles."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from modelling.errors import FitError
from modelling.mesh import Mesh
from modelling.nurbs.surface import Surface
from modelling.vectors import dot, unit
from turnscan.elements.nodes import spread_nodes
from turnscan.elements.sculpture import sculpted
from turnscan.elements.shell import Shell
from turnscan.elements.sizes import SizeField
from turnscan.elements.tetrahedra import MIN_JACOBIAN_RATIO
from turnscan.elements.wedges import Wedges

MOST_THINNING = 0.015  # of the mean thickness. A skin that has to give up more does not fit
LEAST_COSINE = 0.3  # between a triangle's normal and its corners': a more slanted wedge is a sliver
SMOOTHED_COSINE = 0.6  # likewise, for a direction that is slanted by choice
FILM_RATIO = 2.5 * MIN_JACOBIAN_RATIO  # for a skin of no thickness, which leaves room for a real one
FILM = 1e-6  # of the fruit's extent: as good as no thickness
STRAIGHTENING, THINNING = 0.7, 0.85  # what one step leaves of a bulge, and of a thickness
SMOOTHINGS = 10  # of the directions under a tight bend, before the skin is thinned there
MOST_STEPS = 200  # of any repair. Each step shrinks a fault by a constant factor
NOT_LAID = "No skin can be laid on this solid, whose surface folds over itself. Try another --size-mm."


@dataclass(frozen=True, eq=False)
class SkinLayer:
    outer: Shell
    inwards_mm: np.ndarray  # (N, 3) from each node to the one under it

    @cached_property
    def inner(self) -> Shell:
        return replace(self.outer, nodes_mm=self.outer.nodes_mm + self.inwards_mm)

    @cached_property
    def wedges(self) -> Wedges:
        return Wedges(self.inner.nodes_mm[self.outer.triangles], self.outer.nodes_mm[self.outer.triangles])

    @property
    def mean_mm(self) -> float:
        return float(np.average(self.wedges.thicknesses_mm(), weights=self.wedges.areas_mm2()))

    def folded(self, least_ratio: float = MIN_JACOBIAN_RATIO) -> np.ndarray:
        """Which wedges are nearly inverted, or would be with straight edges, as Netgen sees them."""
        straight = Wedges(*(shell.straightened().nodes_mm[shell.triangles] for shell in (self.inner, self.outer)))
        return ~(np.minimum(self.wedges.jacobian_ratios(), straight.jacobian_ratios()) >= least_ratio)


@dataclass(frozen=True, eq=False)
class Ground:
    """An outer shell that can carry a skin, and the outward unit normal at each of its corners."""

    shell: Shell
    normals: np.ndarray

    @staticmethod
    def of(surface: Surface, sizes: SizeField) -> "Ground":
        ground = _without_folds(surface, *spread_nodes(surface, sizes))
        for _ in range(MOST_STEPS):
            if not (folded := ground._folds()).any():
                return ground
            middles = np.unique(ground.shell.triangles[folded, 3:])
            ground = replace(ground, shell=ground.shell.straightened(middles, keep=STRAIGHTENING))
        raise FitError(NOT_LAID)

    def skin(self, thickness_mm: float) -> SkinLayer | None:
        """None if it does not fit. Under a bend that is tighter than the skin is thick, it is thinned."""
        flat, ground = self.shell.flat, self
        depths_mm, least_mm = np.full(len(self.normals), thickness_mm), (1 - MOST_THINNING) * thickness_mm
        for step in range(MOST_STEPS):
            skin = ground._offset(depths_mm)
            if np.average(depths_mm, weights=flat.vertex_areas) < least_mm:
                return None
            faulty = flat.faces[skin.folded()]
            if not len(faulty) and not len(faulty := skin.inner.crossed()):
                return skin if skin.mean_mm >= least_mm else None
            if step < SMOOTHINGS:
                ground = ground._smoothed(np.unique(faulty))
            else:  # the deepest corner first, so that the thickness changes gently
                np.minimum.at(depths_mm, faulty, THINNING * depths_mm[faulty].max(axis=1, keepdims=True))
        return None

    def thickest_mm(self, too_thick_mm: float) -> float:
        """The most that fits, to two digits."""
        trials = np.outer(10.0 ** np.arange(-2, 1), np.arange(10, 100)).ravel()
        trials = np.round(trials * 10 ** (power := math.floor(math.log10(too_thick_mm)) - 1), 2 - power)
        fits, fails = -1, int(np.searchsorted(trials, too_thick_mm))
        while fails - fits > 1:
            middle = (fits + fails) // 2
            fits, fails = (middle, fails) if self.skin(trials[middle]) else (fits, middle)
        if fits < 0:
            raise FitError(NOT_LAID)
        return float(trials[fits])

    def _offset(self, depths_mm: np.ndarray) -> SkinLayer:
        """The middle of an edge takes the mean direction and the mean depth of its ends."""
        edges = self.shell.edges
        directions = np.r_[self.normals, unit(self.normals[edges].sum(axis=1))]
        return SkinLayer(self.shell, -directions * np.r_[depths_mm, depths_mm[edges].mean(axis=1)][:, None])

    def _folds(self) -> np.ndarray:
        """Which triangles would carry a poor wedge, however thin. Where there is none, thinning always ends."""
        film_mm = FILM * np.ptp(self.shell.nodes_mm, axis=0).max()
        return self._offset(np.full(len(self.normals), film_mm)).folded(FILM_RATIO)

    def _smoothed(self, corners: np.ndarray) -> "Ground":
        """With the mean of their neighbours' normals at these corners, where that suits their triangles."""
        flat = self.shell.flat
        means = unit(np.column_stack([flat.to_vertices(part[flat.faces].sum(axis=1)) for part in self.normals.T]))
        taken = np.isin(np.arange(len(means)), corners) & (_least_cosines(flat, means) >= SMOOTHED_COSINE)
        while taken.any():
            ground = replace(self, normals=np.where(taken[:, None], means, self.normals))
            if not (folded := ground._folds()).any():
                return ground
            taken[flat.faces[folded]] = False
        return self


def _without_folds(surface: Surface, nodes_mm: np.ndarray, normals: np.ndarray) -> Ground:
    """Leaves out each node that has no inward direction which suits all its triangles. That rounds a crease."""
    for _ in range(MOST_STEPS):
        used, triangles = np.unique(sculpted(nodes_mm, normals), return_inverse=True)
        nodes_mm, normals = nodes_mm[used], normals[used]
        flat = Mesh(nodes_mm, triangles.reshape(-1, 3))
        chosen = np.where(_least_cosines(flat, normals)[:, None] < LEAST_COSINE, flat.normals, normals)
        if (sound := _least_cosines(flat, chosen) >= LEAST_COSINE).all():
            return Ground(Shell.on(surface, flat), chosen)
        nodes_mm, normals = nodes_mm[sound], normals[sound]
    raise FitError(NOT_LAID)


def _least_cosines(flat: Mesh, normals: np.ndarray) -> np.ndarray:
    """(V,) between each corner's normal and those of its triangles."""
    least = np.ones(len(normals))
    np.minimum.at(least, flat.faces, dot(unit(flat.face_areas)[:, None], normals[flat.faces]))
    return least
