"""Bodies with a direct transform: the unit bodies, blobs, and sums of harmonics."""
