"""Icosahedral solids and shells, meshes, and generated shapes."""
