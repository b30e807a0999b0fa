"""From points and rays to surfaces and solids. Nothing here knows of cameras or files."""
