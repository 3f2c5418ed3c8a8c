"""Writes the results as tables, files and pages."""
