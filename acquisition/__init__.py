"""From devices or recorded files to photographs with their angles."""
