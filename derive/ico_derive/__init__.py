"""Derives the transforms of polyhedra with SymPy, emits them as code, and verifies that code with mpmath."""

from importlib.metadata import version as _version

from .api import form_factor, generate, verify
from .errors import InputError
from .shapes.shape_file import load_shape

__version__ = _version("ico-scatter")

__all__ = ["InputError", "form_factor", "generate", "load_shape", "verify"]
