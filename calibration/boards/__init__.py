"""Printed boards and mats: their corners, and the poses that those give."""
