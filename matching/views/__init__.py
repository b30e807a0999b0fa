"""Photographs, windows, depth maps, pairs and points, as values."""
