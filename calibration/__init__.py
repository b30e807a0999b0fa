"""Camera geometry as values, and the fits that find it: lens, table axis, self-calibration."""
