"""Checks of the derivations and of generated code against mpmath."""
