"""What makes the segmenter's weights: random scenes, two networks, their training and their export."""
