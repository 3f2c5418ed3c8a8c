"""The intermediate representation (IR), which the backends print.

A `Routine` is a formula for one point, and a `Kernel` is an algorithm for a batch of points.
"""
