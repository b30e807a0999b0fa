"""Layers of points, and the lines and conics in them (Wang et al., section 1)."""
