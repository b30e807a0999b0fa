"""Cameras, lenses, poses, motion and observations, as values."""
