"""Photographs to a solid. `pipeline` lists the stages, and each has a module of its own."""
