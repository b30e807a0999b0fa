"""Where the object is in each photograph: the segmenter and its weights, the visual hull, and outlines."""
