"""Trace the boundary curves of regions."""

from collections import defaultdict

import numpy as np

from modelling.layers.slicing import members
from modelling.regions.mesh import LinkedMesh


def boundaries(mesh: LinkedMesh, labels: np.ndarray, count: int) -> list[list[np.ndarray]]:
    """For each region, its boundary curves as chains of vertices. A closed one ends where it starts."""
    faces, edges = np.nonzero((mesh.neighbours < 0) | (labels[mesh.neighbours] != labels[:, None]))
    ends = np.c_[mesh.faces[faces, edges], mesh.faces[faces, (edges + 1) % 3]]
    return [_chains(ends[group]) for group in members(labels[faces], count)]


def _chains(edges: np.ndarray) -> list[np.ndarray]:
    onwards = defaultdict(list)
    for start, end in edges.tolist():
        onwards[start].append(end)
    chains = []
    for start in list(onwards):
        while onwards[start]:
            chain = [start]
            while onwards[chain[-1]]:
                chain.append(onwards[chain[-1]].pop())
            chains.append(np.array(chain))
    return sorted(chains, key=len, reverse=True)
