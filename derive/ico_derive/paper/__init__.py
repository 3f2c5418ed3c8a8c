"""The paper's own derivation, redone from the vertices and compared with what is printed.

The paper splits the icosahedron into 20 tetrahedra that meet at its centre O. It integrates over the first, OBCA, whose
other corners are those of one face. As in `kernels`, wave(phase) is exp(RATE·phase), where RATE = -2πi.
"""
