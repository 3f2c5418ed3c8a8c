"""Checks of arguments, units, geometry, and the choice of backend."""
