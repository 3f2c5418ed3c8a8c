"""Work over many frames: in parallel, in bounded memory, and resumable."""
