"""Finite elements: ten-node tetrahedra in a result's solid, and the files that solvers read."""
