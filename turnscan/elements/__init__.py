"""Models to simulate: finite elements in a result's solid, a clump of spheres, and the files that solvers read."""
