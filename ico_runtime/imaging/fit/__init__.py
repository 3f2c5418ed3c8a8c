"""The likelihood of one frame, and its nearest maximum."""
