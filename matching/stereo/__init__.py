"""Dense measurements of the skin: normal images, differential matching, multi-view depth and shading."""
