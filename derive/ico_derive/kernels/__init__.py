"""The numerical algorithms of the generated code, written in the IR with SymPy expressions."""
