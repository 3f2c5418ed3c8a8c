"""A shape as a plug-in for SasView, on the C backend."""

import re
import unicodedata
from dataclasses import replace

from ..backends import BACKENDS
from ..errors import InputError
from ..form.program import Program
from ..kernels import solid, waves
from ..kernels.thresholds import CONSTANTS
from ..shapes.axes import common_axes
from ..shapes.nesting import are_outer
from ..shapes.parameters import generic_values
from ..shapes.shape import Shape
from ..verification import references
from . import programs
from .framed import FramedShape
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


def _require_usable_names(shape: Shape) -> None:
    for own in shape.parameters:
        if own.name in _TAKEN.split() or _DISPERSITY.fullmatch(own.name):
            raise InputError(f"{shape.source}: parameters.{own.name}: SasView or C uses this name; choose another")


def _in_ascii(code: str) -> str:
    """sasmodels writes the code in the system's encoding. Only comments have other characters."""
    spelt = code.translate(str.maketrans({"π": " pi ", "·": "*", "≤": "<=", "²": "^2"}))
    return unicodedata.normalize("NFKD", spelt).encode("ascii", "replace").decode()


def plug_in(framed: FramedShape, command: str) -> str:
    """It places the centroid at the origin, whatever the shape file does."""
    shape, backend = framed.shape, BACKENDS["c"]
    _require_usable_names(shape)
    variant = programs.specialised(framed, backend)
    is_real = variant.is_real or (variant.is_symmetric and len(shape.parts) == 1)
    entry = solid.value_entry(replace(variant, is_centred=is_real))
    program = Program([entry], waves.wave_routines(), CONSTANTS, programs.geometry_routines(framed))
    settings = [generic_values(shape.parameters, variety) for variety in range(2 if shape.parameters else 1)]
    axes = common_axes([[part.placed.at(values) for part in shape.parts] for values in settings])
    is_outer = are_outer(shape.parts)
    code = render(
        "shape/sasview.c",
        framed=framed,
        backend=backend,
        program=program,
        is_real=is_real,
        axes=axes,
        is_outer=list(map(int, is_outer)),
    )
    size = 1.0
    while size * framed.radius < _USUAL_RADIUS / 10**0.5 and framed.radius:
        size *= 10
    tests = references.tests(shape, is_outer, size)
    return render("shape/sasview.py", shape=shape, command=command, code=_in_ascii(code), size=size, tests=tests)
