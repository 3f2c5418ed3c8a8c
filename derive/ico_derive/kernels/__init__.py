"""The numerical algorithms of the generated code, written in the IR with SymPy expressions.

A phase is in cycles, and its wave is exp(RATE·phase), where RATE = -2πi. A gap is the difference of two phases, and a
fixed solid is one whose vertices depend on no parameter. A solid's normalised coordinates centre it, make it isotropic
and scale it into the unit ball, and u is q in those coordinates.
"""
