"""A shape as a plug-in for SasView, on the C backend."""

import re
import unicodedata
from typing import Any

from ..errors import InputError
from ..shapes.axes import axes
from ..shapes.family import generic_values
from ..shapes.shape_file import Shape
from ..verification import references
from .render import render

_USUAL_RADIUS = 100  # Å; the default size is the power of ten that puts a small shape nearest to it
# sasmodels makes each parameter a field of a C struct, beside its own parameters.
_TAKEN = """
    sld sld_solvent size theta phi psi scale background volfraction radius_effective radius_effective_mode
    structure_factor_mode auto case char const default do double enum extern float goto inline int long register
    restrict short signed sizeof static struct switch typedef union unsigned void volatile
    complex constant kernel local pconstant pglobal I NAN INFINITY NULL
"""
_DISPERSITY = re.compile(r".*_(pd(_n|_nsigma|_type)?|M0|mtheta|mphi)|(M|ICO)_.*|up_(frac_[if]|theta|phi)")


def require_usable_names(shape: Shape) -> None:
    for own in shape.parameters:
        if own.name in _TAKEN.split() or _DISPERSITY.fullmatch(own.name):
            raise InputError(f"{shape.source}: parameters.{own.name}: SasView or C uses this name; choose another")


def _in_ascii(code: str) -> str:
    """sasmodels writes the code in the system's encoding. Only comments have other characters."""
    spelt = code.translate(str.maketrans({"π": " pi ", "·": "*", "≤": "<=", "²": "^2"}))
    return unicodedata.normalize("NFKD", spelt).encode("ascii", "replace").decode()


def plug_in(shape: Shape, values: dict[str, Any]) -> str:
    family = shape.family
    solids = [family.generic, family.at(generic_values(family.parameters, 1))] if family else [shape.solid]
    size = 1.0
    while size * shape.solid.radius < _USUAL_RADIUS / 10**0.5:
        size *= 10
    code = render("shape/sasview.c", axes=axes(solids), **values)
    return render("shape/sasview.py", code=_in_ascii(code), size=size, tests=references.tests(shape, size), **values)
