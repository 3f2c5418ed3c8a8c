"""The intermediate form. A `Routine` is a formula for one point; a `Kernel` is an algorithm for a batch of points."""
