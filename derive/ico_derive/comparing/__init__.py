"""Checks a function that the user wrote against the oracle."""
