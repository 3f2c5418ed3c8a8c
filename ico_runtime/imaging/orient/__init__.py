"""The global search for a frame's size and orientation."""
