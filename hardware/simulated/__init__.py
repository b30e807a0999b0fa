"""A rig with no hardware: a scene of known shape, a camera that renders it, and controllers that turn it."""
