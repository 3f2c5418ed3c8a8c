"""Atomic structures from PDB and mmCIF files."""

from .reading import read_structure

__all__ = ["read_structure"]
