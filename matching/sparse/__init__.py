"""What ties photographs to each other: features, tracks, rings, and the screening of a set."""
