"""Atoms, materials, detectors, the Born limit and concentrations."""
