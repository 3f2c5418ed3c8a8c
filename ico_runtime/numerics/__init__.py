"""Numerical tools that the models share."""
