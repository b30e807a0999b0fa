"""The spline core: B-spline bases, rational curves and surfaces, and what is measured on them."""
