"""A triangle mesh with its adjacency."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from modelling import compiled
from modelling.mesh import Mesh
from modelling.vectors import unit

SHARP_RAD = np.radians(30)  # no region grows across an edge that bends more, once noise is allowed for


@dataclass(frozen=True, eq=False)
class LinkedMesh(Mesh):
    """Edge k of a face runs from its corner k to the next. Its `normals` are those of equation 3.3."""

    @cached_property
    def areas(self) -> np.ndarray:
        return np.linalg.norm(self.face_areas, axis=1)

    @cached_property
    def face_normals(self) -> np.ndarray:
        return unit(self.face_areas)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(F, 3): the face beyond each edge, or -1."""
        return np.where(self._twins < 0, -1, self._twins // 3)

    @cached_property
    def bends(self) -> np.ndarray:
        """(F, 3): the angle in radians by which the surface turns at each edge, whichever way the faces are wound."""
        winding = np.where(self.faces.ravel()[self._twins] == self.faces, -1, 1)
        cosines = winding * np.einsum("fi,fki->fk", self.face_normals, self.face_normals[self.neighbours])
        return np.where(self._twins < 0, np.pi, np.arccos(np.clip(cosines, -1, 1)))

    @cached_property
    def on_edge(self) -> np.ndarray:
        """(V,): whether a vertex lies on a sharp edge or a border."""
        return np.bincount(self.faces[self.bends > SHARP_RAD], minlength=len(self.vertices_mm)) > 0

    @cached_property
    def _twins(self) -> np.ndarray:
        """(F, 3): the flat index of the same edge in another face, or -1."""
        ends = np.sort(np.stack([self.faces, np.roll(self.faces, -1, axis=1)]).reshape(2, -1), axis=0).astype(np.int64)
        keys = ends[0] * len(self.vertices_mm) + ends[1]
        order = np.argsort(keys, kind="stable")
        same = np.flatnonzero(np.diff(keys[order]) == 0)
        twins = np.full(len(keys), -1)
        twins[order[same]], twins[order[same + 1]] = order[same + 1], order[same]
        return twins.reshape(-1, 3)


@compiled.kernel
def flood(links: np.ndarray, allowed: np.ndarray, starts: np.ndarray, most: int) -> np.ndarray:
    """At most `most` allowed faces that (F, 3) `links` join to the starts, nearest first."""
    waiting, found, count = allowed.copy(), np.empty(len(links), np.int64), 0
    for face in starts:
        if waiting[face]:
            waiting[face], found[count] = False, face
            count += 1
    done = 0
    while done < count < most:
        for face in links[found[done]]:
            if face >= 0 and waiting[face]:
                waiting[face], found[count] = False, face
                count += 1
        done += 1
    return found[:count].copy()
