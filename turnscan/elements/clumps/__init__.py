"""Discrete elements: a clump of overlapping spheres that stands for a fruit."""
