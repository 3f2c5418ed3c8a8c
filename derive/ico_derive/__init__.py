"""Derives the transforms of polyhedra with SymPy, emits them as code, and verifies that code with mpmath."""

from .api import form_factor, generate, verify
from .errors import InputError
from .shapes.shape_file import load_shape

__all__ = ["InputError", "form_factor", "generate", "load_shape", "verify"]
