"""Single-particle imaging: simulating frames, and fitting them."""
