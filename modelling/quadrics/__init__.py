"""Machined parts: from the conics in layers to planes and quadrics, and on to a boundary model (Wang et al.)."""
