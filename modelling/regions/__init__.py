"""Curvature-led segmentation of a triangle mesh into planes, spheres, cylinders, cones and tori (Sacchi)."""
