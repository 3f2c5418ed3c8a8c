"""Checks of the derivations and of generated code against a test oracle: reference values from mpmath."""
