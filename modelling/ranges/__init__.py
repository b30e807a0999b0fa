"""Surfaces z = f(x, y) from one view: robust patches, grids and splines, and polynomial regions."""
