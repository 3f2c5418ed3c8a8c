"""A shape's transform and integrals as SymPy formulas, for reading. The kernels are what computes them.

Throughout, RATE is -2πi, the *phase* of a point r is q·r, in cycles, and its *wave* is exp(RATE·phase).
An argument called `generic` gives each free parameter a value that has no special relation to any other number.
"""
