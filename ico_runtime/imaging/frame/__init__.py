"""The fit of one frame: its pixels, bins and likelihood, the searches, and its classification."""
