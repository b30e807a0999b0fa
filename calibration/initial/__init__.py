"""First poses for the bundle adjustment, from what the photographs show."""
