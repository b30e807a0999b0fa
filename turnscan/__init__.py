"""Photographs of a fruit on a turntable go in; a closed NURBS solid in millimetres comes out."""
