"""Emission of a shape as a plug-in for SasView, on the C backend."""

import itertools
import re
import unicodedata

import numpy as np

from ico_common.errors import InputError
from ico_common.wedges import Wedge, wedge_of

from ..kernels.parameters import enclosed
from ..shapes.cavities import filled
from ..shapes.parts import Part
from ..shapes.shape import Shape
from ..verification import references
from ..verification.nesting import are_outer
from ..verification.particle import Particle
from .c import core
from .lowering import LoweredShape
from .render import render

_USUAL_RADIUS = 100  # Å; the default size is the power of ten that puts a small shape nearest to it
_AXIS_DECIMALS = 13  # so that all machines write the same
# sasmodels makes each parameter a field of a C struct, beside its own parameters.
_TAKEN = """
    sld sld_solvent size theta phi psi scale background volfraction radius_effective radius_effective_mode
    structure_factor_mode auto case char const default do double enum extern float goto inline int long register
    restrict short signed sizeof static struct switch typedef union unsigned void volatile
    complex constant kernel local pconstant pglobal I NAN INFINITY NULL
"""
_DISPERSITY = re.compile(r".*_(pd(_n|_nsigma|_type)?|M0|mtheta|mphi)|(M|ICO)_.*|up_(frac_[if]|theta|phi)")


def _require_usable_names(shape: Shape) -> None:
    for parameter in shape.parameters:
        if parameter.name in _TAKEN.split() or _DISPERSITY.fullmatch(parameter.name):
            raise InputError(
                f"{shape.source}: parameters.{parameter.name}: SasView or C uses this name; choose another"
            )


def _in_ascii(code: str) -> str:
    """Spell the comments in ASCII, since sasmodels writes the code in the system's encoding."""
    spelt = code.translate(str.maketrans({"π": " pi ", "·": "*", "≤": "<=", "²": "^2"}))
    return unicodedata.normalize("NFKD", spelt).encode("ascii", "replace").decode()


def wedge(lowered: LoweredShape) -> Wedge:
    """Find the wedge of directions to average over. The code averages q and -q, so one hemisphere always serves."""
    matrices = lowered.symmetry.matrices
    return wedge_of(np.vstack([matrices, -matrices]))


def _outline(shape: Shape) -> tuple[Part, ...]:
    """List the outermost parts with their cavities filled. It is empty unless one of them has a cavity."""
    solid_parts = tuple(map(filled, shape.parts))
    if all(solid is part for solid, part in zip(solid_parts, shape.parts)):
        return ()
    pairs = list(itertools.compress(zip(solid_parts, shape.parts), are_outer(Particle.at_defaults(solid_parts))))
    return tuple(solid for solid, _ in pairs) if any(solid is not part for solid, part in pairs) else ()


def plug_in(lowered: LoweredShape, command: str) -> str:
    """Print the plug-in of a shape. It places the centroid at the origin, whatever the shape file does."""
    shape = lowered.shape
    _require_usable_names(shape)
    axes, repeats, _ = wedge(lowered)
    is_outer = are_outer(Particle.at_defaults(shape.parts))
    outline = _outline(shape)
    code = render(
        "shape/sasview.c",
        **core(lowered, has_only_value=True, more=[enclosed(outline)] if outline else []),
        is_hollow=bool(outline),
        repeats=repeats,
        axes=axes.round(_AXIS_DECIMALS) + 0.0,
        is_outer=is_outer,
    )
    size = 1.0
    while size * lowered.radius < _USUAL_RADIUS / 10**0.5 and lowered.radius:
        size *= 10
    tests = references.tests(shape, is_outer, outline, size)
    return render(
        "shape/sasview.py",
        shape=shape,
        command=command,
        code=_in_ascii(code),
        is_hollow=bool(outline),
        size=size,
        tests=tests,
    )
