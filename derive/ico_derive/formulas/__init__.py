"""A shape's transform and integrals as SymPy formulas, for reading. The kernels are what computes them."""
