"""Ten-node tetrahedra and their quality. Nodes are in the order of Abaqus, CalculiX and VTK."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

EDGES = np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])  # the corners between which nodes 4 to 9 lie
SIDES = np.array([(0, 2, 1, 6, 5, 4), (0, 1, 3, 4, 8, 7), (1, 2, 3, 5, 9, 8), (2, 0, 3, 6, 7, 9)])  # S1 to S4, outward
MIN_JACOBIAN_RATIO = 0.1  # an element with less is nearly inverted
STRAIGHTENING_SHARE, MAX_STRAIGHTENINGS = 0.2, 100  # of an edge's bulge in one step; small, so that little is lost
RESTORED_SHARES = np.linspace(1, 0.1, 10)  # of a node's way back to the surface, tried in this order


@dataclass(frozen=True, eq=False)
class Tetrahedra:
    nodes_mm: np.ndarray  # (N, 3)
    elements: np.ndarray  # (E, 10), counted from 0

    def outer_sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The element and the row of SIDES of each side that has no neighbour."""
        corners = np.sort(self.elements[:, SIDES[:, :3]], axis=2).reshape(-1, 3)
        _, first, count = np.unique(corners, axis=0, return_index=True, return_counts=True)
        return np.divmod(np.sort(first[count == 1]), 4)

    def outer_triangles(self) -> np.ndarray:
        element, side = self.outer_sides()
        return self.elements[element[:, None], SIDES[side]]

    def jacobians(self) -> np.ndarray:
        """(E, 20) Bernstein coefficients of each element's Jacobian, a cubic that lies between them everywhere."""
        powers = np.array([each for each in itertools.product(range(4), repeat=4) if sum(each) == 3])
        at = powers / 3
        multinomials = [6 / math.prod(map(math.factorial, each)) for each in powers]
        bernstein = multinomials * np.prod(at[:, None] ** powers, axis=2)
        slopes = np.zeros((20, 10, 4))  # of each shape function, by barycentric coordinate
        slopes[:, range(4), range(4)] = 4 * at - 1
        for one, other in (EDGES.T, EDGES.T[::-1]):
            slopes[:, range(4, 10), one] = 4 * at[:, other]
        nodes = self.nodes_mm[self.elements]
        values = [np.linalg.det((slope[:, 1:] - slope[:, :1]).T @ nodes) for slope in slopes]
        return np.linalg.solve(bernstein, values).T

    def jacobian_ratios(self) -> np.ndarray:
        """A lower bound on each element's least Jacobian over its greatest: 1 if straight, 0 or less if inverted."""
        jacobians = self.jacobians()
        return jacobians.min(axis=1) / abs(jacobians).max(axis=1)

    def volumes_mm3(self) -> np.ndarray:
        return self.jacobians().mean(axis=1) / 6

    def shapes(self) -> np.ndarray:
        """The mean ratio of each element's corners: 1 for a regular tetrahedron, 0 for a flat one."""
        corners = self.nodes_mm[self.elements[:, :4]]
        volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
        return 12 * np.cbrt(3 * volumes) ** 2 / np.sum(np.diff(corners[:, EDGES], axis=2) ** 2, axis=(1, 2, 3))

    def split_at_chords(self) -> np.ndarray:
        """(E, 4) corners, once the inner edges of nearly folded elements that join two outer nodes are halved.

        Such an element lies flat along the surface. Its new corner is free to move inwards.
        """
        outer = np.isin(np.arange(len(self.nodes_mm)), self.outer_triangles())
        folded, corners = self.elements[self.jacobian_ratios() < MIN_JACOBIAN_RATIO], self.elements[:, :4]
        chords = outer[folded[:, EDGES]].all(axis=2) & ~outer[folded[:, 4:]]
        for middle, (one, other) in dict(zip(folded[:, 4:][chords], folded[:, EDGES][chords], strict=True)).items():
            around = np.any(corners == one, axis=1) & np.any(corners == other, axis=1)
            halves = [np.where(corners[around] == end, middle, corners[around]) for end in (one, other)]
            corners = np.vstack([corners[~around], *halves])
        return corners

    def untangled(self) -> "Tetrahedra":
        """Where following the surface has nearly folded an element, its most bent edge is straightened in steps."""
        nodes, suspects = self.nodes_mm.copy(), self.elements
        for _ in range(MAX_STRAIGHTENINGS):
            folded = suspects[Tetrahedra(nodes, suspects).jacobian_ratios() < MIN_JACOBIAN_RATIO]
            if not len(folded):
                break
            bulges = nodes[folded[:, 4:]] - nodes[folded[:, EDGES]].mean(axis=2)
            chords = np.linalg.norm(np.diff(nodes[folded[:, EDGES]], axis=2)[:, :, 0], axis=2)
            worst = np.arange(len(folded)), np.argmax(np.linalg.norm(bulges, axis=2) / chords, axis=1)
            nodes[folded[:, 4:][worst]] -= STRAIGHTENING_SHARE * bulges[worst]
            suspects = self.elements[np.isin(self.elements[:, 4:], folded[:, 4:]).any(axis=1)]
        return replace(self, nodes_mm=self._curvature_restored(nodes))

    def _curvature_restored(self, nodes: np.ndarray) -> np.ndarray:
        """Straightening one edge may have made another's needless. Each node returns as far as its elements allow."""
        moved = np.linalg.norm(nodes - self.nodes_mm, axis=1)
        for node in np.argsort(-moved)[: np.count_nonzero(moved)]:
            around = self.elements[np.any(self.elements == node, axis=1)]
            steps = RESTORED_SHARES[:, None] * (self.nodes_mm[node] - nodes[node])
            trials = nodes[around] + (around == node)[..., None] * steps[:, None, None]
            ratios = Tetrahedra(trials.reshape(-1, 3), np.arange(trials.size // 3).reshape(-1, 10)).jacobian_ratios()
            valid = ratios.reshape(len(RESTORED_SHARES), -1).min(axis=1) >= MIN_JACOBIAN_RATIO
            nodes[node] += steps[valid.argmax()] * valid.any()
        return nodes
