"""What makes the weights of the segmenter and the sounder: random scenes, the networks, training and export."""
