"""A shape's formula sheet."""

import contextlib
import shlex
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from ..errors import InputError
from ..formulas.effort import TooLongError, limited_to
from ..formulas.formulas import Formulas, general_lines, quiet_formulas
from ..formulas.singularities import Singularity
from ..formulas.sizes import fits_a_page, obstacle
from ..formulas.special import GeneralSymmetry, Symmetry
from ..formulas.typesetting import environment, in_markdown
from ..kernels import moments, series, simplex, thresholds, triangle
from ..latex import latex
from ..shapes.abbreviations import Abbreviation
from ..shapes.densities import Density
from ..shapes.modulations import real_formula
from ..shapes.parts import Part, Round
from ..shapes.polyhedron import MOST_PRINTED
from ..shapes.shape import Shape
from ..shapes.shape_file import BUILT_IN, built_in
from ..vectors import Vector
from .framed import FramedShape
from .programs import Descent
from .render import render

_SERIES_DEGREES = (2, 4)  # the highest that fits is shown
_MOST_STEPS = 400_000  # of algebra, for one formula; one that takes more would hardly fit the page
_GENERAL_EFFORT = 2  # times as much, since F at a generic q is tried in two forms
_SERIES_COEFFICIENTS = 5
_LONGEST_INLINED = 3  # operations in a constant; a longer one keeps its name in a density


@dataclass(frozen=True)
class Limit:
    name: str
    count: int
    q: sp.Tuple
    formula: sp.Expr | None  # None if it is too long for the page
    at: str  # as the command takes it
    singularities: list[Singularity]


@dataclass(frozen=True)
class Method:
    """The formulas behind the generated code, which are the same for every shape."""

    flux: sp.Expr
    triangle: sp.Expr
    descent: sp.Expr
    coefficients: list[sp.Expr]
    series_largest_q: sp.Expr = series.SERIES_LARGEST_Q
    tight_spread: sp.Expr = triangle.TIGHT_SPREAD
    value_error: sp.Expr = sp.Float(thresholds.VALUE_ERROR.value, 2)
    on_mirror: sp.Expr = sp.Float(thresholds.ON_MIRROR.value, 2)


def _if_short(derivation: Callable[..., Any], *arguments: Any) -> Any:
    """The formula that it gives, or None if that does not fit a page."""
    try:
        with limited_to(_MOST_STEPS):
            formula = derivation(*arguments)
    except TooLongError:
        return None
    return formula if fits_a_page(formula) else None


def _general_formula(shape: Shape, part: Part) -> str | None:
    """That of the part's solid, before it is placed. None if it does not fit a page."""
    formulas = quiet_formulas(replace(shape, parts=(Part(part.name, part.primitive),)))
    try:
        with limited_to(_MOST_STEPS * _GENERAL_EFFORT):
            lines = general_lines(formulas, "F_0" if shape.lists_parts else "F")
    except TooLongError:
        return None
    return in_markdown(environment(lines)) if lines else None


def _limits(symmetry: Symmetry | GeneralSymmetry, formulas: Formulas) -> list[Limit]:
    """On each kind of axis and mirror plane of the whole particle."""
    limits = []
    for special in symmetry.special_sets(formulas.new_symbol("t"), formulas.q):
        formula = _if_short(formulas.form_factor, special.q)
        singularities = [] if formula is None else formulas.singularities(formula)
        at = ", ".join(map(str, special.q))
        limits.append(Limit(special.name, special.count, sp.Tuple(*special.q), formula, at, singularities))
    return limits


def _integrals(formulas: Formulas) -> dict[str, Any]:
    """By their LaTeX names. None for one that is too long."""
    found = {"V": _if_short(lambda: formulas.volume)}
    if found["V"] is not None and formulas.has_centroid:  # the others are longer
        found[r"\bar{r}"] = _if_short(lambda: sp.Tuple(*formulas.centroid))
        found["R_g"] = _if_short(lambda: formulas.gyration_radius)
    with contextlib.suppress(InputError):  # it may have no area, or its faces may overlap in part
        found["S"] = _if_short(lambda: formulas.area)
    return found


def _series(formulas: Formulas) -> tuple[int, sp.Expr] | None:
    found = None
    for degree in _SERIES_DEGREES:
        series = _if_short(formulas.series, degree)
        if series is None:
            break
        found = degree, series
    return found


def _cell(value: Any) -> str:
    """For the table of parts."""
    formula = sp.S(value)
    return "too long for this page" if formula.has(Abbreviation) else f"${latex(formula)}$"


def _primitive_name(first_copy: Part) -> str:
    """Give a built-in primitive's own name, or else that of the first part that has it."""
    if isinstance(first_copy.primitive, Round):
        return first_copy.primitive.name
    same = (name for name in BUILT_IN if built_in(name).solid.vertices == first_copy.family.vertices)
    return next(same, first_copy.name)


def _long_constants(shape: Shape) -> dict[str, sp.Expr]:
    """Give the constants that a density which varies shows by their names."""
    names = (pair for part in shape.parts if part.density.constant is None for pair in part.density.names)
    return {name: value for name, value in names if sp.count_ops(value) > _LONGEST_INLINED and not value.is_Rational}


def _density_formula(density: Density, r: Vector, named: Collection[str]) -> sp.Expr:
    if density.constant is not None:
        return density.constant
    names = tuple((name, sp.Symbol(name) if name in named else value) for name, value in density.names)
    real, imaginary = (real_formula(Density(text, names=names).waves, r) for text in (density.real, density.imaginary))
    return (real + sp.I * imaginary).replace(lambda call: isinstance(call, sp.Function), sp.factor_terms)


def formula_sheet(framed: FramedShape, command: str) -> str:
    shape = framed.shape
    formulas = None if obstacle(shape) else quiet_formulas(shape)
    firsts = {part.primitive: part for part in reversed(shape.parts)}  # the first part with each primitive
    first_copies = [part for part in shape.parts if firsts[part.primitive] is part]
    r = sp.symbols("x y z")
    constants = _long_constants(shape)
    return render(
        "shape/sheet.md",
        framed=framed,
        command=command,
        formula_command=f"ico-derive formula {shlex.quote(shape.source)}" if shape.has_file else "ico_derive.symbolic",
        first_copies=first_copies,
        primitive_names=[
            _primitive_name(firsts[part.primitive]) if shape.lists_parts else part.name for part in shape.parts
        ],
        constants=constants,
        densities=[_density_formula(part.density, r, constants) for part in shape.parts],
        most_printed=MOST_PRINTED,
        obstacle=obstacle(shape),
        integrals=_integrals(formulas) if formulas else None,
        series=_series(formulas) if formulas else None,
        general=[(part, _general_formula(shape, part)) for part in first_copies] if formulas else [],
        q=formulas.q if formulas else (),
        limits=_limits(framed.symmetry, formulas) if formulas else [],
        modulations={name: real_formula(shape.modulation(name), r) for name in shape.modulations},
        matrix=sp.Matrix,
        symbol=sp.Symbol,
        cell=_cell,
        descent=Descent.of(framed.longest_edge),
        method=Method(
            flux=triangle.flux_factor(),
            triangle=simplex.simplex_mean(triangle.CORNERS),
            descent=moments.descent().results[0],
            coefficients=[simplex.series_coefficient(3, order) for order in range(_SERIES_COEFFICIENTS)],
        ),
    )
