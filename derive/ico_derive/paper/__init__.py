"""The paper's own derivation, redone from the vertices and compared with what is printed."""
