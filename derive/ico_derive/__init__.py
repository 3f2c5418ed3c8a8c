"""Derives the transforms of polyhedra with SymPy, emits them as code, and verifies that code with mpmath."""

from importlib.metadata import version as _version

from ico_common.errors import InputError
from ico_common.warning import IcoWarning, InputWarning, ResultWarning, SetupWarning

from .api import derivation, generate, show, verify
from .comparing.comparison import compare
from .formulas.formulas import symbolic
from .shapes.shape_file import load_shape
from .values import form_factor

__version__ = _version("ico-scatter")

__all__ = ["InputError", "form_factor", "generate", "load_shape", "verify", "compare", "show", "symbolic", "derivation"]
__all__ += ["IcoWarning", "InputWarning", "ResultWarning", "SetupWarning"]
