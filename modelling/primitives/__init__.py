"""The one set of primitive surfaces, and their fits by geometric distance."""
