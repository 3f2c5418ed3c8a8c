"""Bodies with a transform of their own: the unit bodies, blobs, and sums of harmonics."""
