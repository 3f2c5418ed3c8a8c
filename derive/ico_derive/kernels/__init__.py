"""The formulas that ship, as routines of SymPy expressions."""
