"""From photographs to measurements: normal images, differential matching, outlines, points."""
