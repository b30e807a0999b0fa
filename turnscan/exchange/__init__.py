"""Cloud, mesh and CAD formats."""
