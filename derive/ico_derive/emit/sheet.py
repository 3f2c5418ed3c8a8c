"""Emission of a shape's formula sheet."""

import contextlib
import shlex
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import sympy as sp

from ico_common.errors import InputError

from ..disk_cache import disk_cached
from ..formulas.budget import TooLongError, limited_to
from ..formulas.composition import ANY_Q, Composition, latex_lines
from ..formulas.formulas import Formulas, composed_lines, general_lines, quiet_formulas
from ..formulas.readable import simplified
from ..formulas.scope import Scope
from ..formulas.singularities import Singularity
from ..formulas.sizes import MOST_SHOWN, fits_a_page, obstacle
from ..formulas.special import GeneralSymmetry, Symmetry
from ..formulas.tidy import with_tangents
from ..formulas.typesetting import displayed, environment, in_markdown
from ..latex import latex, users_names
from ..shapes.abbreviations import Abbreviation, written_out
from ..shapes.densities import Density
from ..shapes.modulations import real_formula
from ..shapes.parts import Part
from ..shapes.polyhedron import MOST_PRINTED
from ..shapes.shape import Shape
from ..shapes.shape_file import built_in, built_in_name
from ..vectors import Vector
from .lowering import LoweredShape
from .overview import Method, first_copies, short_addends
from .programs import Reduction
from .render import render

_SERIES_DEGREES = (2, 4)  # the highest that fits is shown
_SERIES_GROWTH = 3  # the next is at least about this many times as long, so it is not tried if that would not fit
_MOST_STEPS = 400_000  # of algebra, for one formula; one that takes more would hardly fit the page
_GENERAL_BUDGET_FACTOR = 2  # times as much, since F at a generic q is tried in two forms
_LONGEST_INLINED = 3  # operations in a constant; a longer one keeps its name in a density


@dataclass(frozen=True)
class Limit:
    name: str
    count: int
    q: sp.Tuple
    display: str | None  # None if it is too long for the page
    at: str  # as the command takes it
    singularities: list[Singularity]


def _if_short(derivation: Callable[..., Any], *arguments: Any) -> Any:
    """Run a derivation and return its formula, or None if that does not fit a page."""
    try:
        with limited_to(_MOST_STEPS):
            formula = derivation(*arguments)
    except TooLongError:
        return None
    return formula if fits_a_page(formula) else None


def _general_formula(shape: Shape, part: Part, name: str) -> str | None:
    """Display the transform of the part's solid before it is placed, or give None if it does not fit a page."""
    if not part.is_round and (solid := built_in_name(part.primitive)):
        return _formula_of_built_in(solid, name)
    return _displayed_transform(quiet_formulas(replace(shape, parts=(Part(part.name, part.primitive),))), name)


@disk_cached
def _formula_of_built_in(solid: str, name: str) -> str | None:
    """Display a built-in solid's transform. All shapes share the result, so no shape's names may affect it."""
    with users_names([]):
        return _displayed_transform(quiet_formulas(built_in(solid)), name)


def _displayed_transform(formulas: Formulas, name: str) -> str | None:
    with contextlib.suppress(TooLongError), limited_to(_MOST_STEPS * _GENERAL_BUDGET_FACTOR):
        if lines := general_lines(formulas, name):
            return in_markdown(environment(lines))
    return None


def _sum_over_parts(shape: Shape) -> str | None:
    addends = [addend for addend in short_addends(shape) if addend]
    if len(addends) < len(shape.parts) or not fits_a_page(sp.Tuple(*(addend.term for addend in addends))):
        return None
    return in_markdown(environment(latex_lines(Composition(sp.Function("F")(ANY_Q), addends))))


def _limit_at(formulas: Formulas, q: Vector) -> tuple[str | None, Any]:
    """Return the limit as it is displayed, by its primitives if that is shorter; and the formulas in it."""
    with contextlib.suppress(TooLongError), limited_to(_MOST_STEPS):
        if by_parts := composed_lines(formulas, q):
            return in_markdown(environment(by_parts[0])), by_parts[1]
    formula = _if_short(formulas.form_factor, q)
    return None if formula is None else displayed(f"F{latex(sp.Tuple(*q))}", formula), formula


def _limits(symmetry: Symmetry | GeneralSymmetry, formulas: Formulas) -> list[Limit]:
    """List the limits of F on each kind of axis and mirror plane of the whole particle."""
    limits = []
    for special in symmetry.special_sets(formulas.new_symbol("t"), formulas.q):
        display, formula = _limit_at(formulas, special.q)
        singularities = [] if formula is None else formulas.singularities(formula)
        at = ", ".join(map(str, special.q))
        limits.append(Limit(special.name, special.count, sp.Tuple(*special.q), display, at, singularities))
    return limits


def _integrals(formulas: Formulas) -> dict[str, Any]:
    """Return the volume, centroid, radius of gyration and area by their names in the command, or None if too long."""
    found = {"volume": _if_short(lambda: formulas.volume)}
    if found["volume"] is None:  # the others are longer
        found |= {"centroid": None, "gyration-radius": None}
    elif formulas.has_centroid:
        found["centroid"] = _if_short(lambda: sp.Tuple(*formulas.centroid))
        found["gyration-radius"] = _if_short(lambda: formulas.gyration_radius)
    with contextlib.suppress(InputError):  # it may have no area, or its faces may overlap in part
        found["area"] = _if_short(lambda: formulas.area)
    return found


def _series(formulas: Formulas) -> tuple[int, sp.Expr] | None:
    found = None
    for degree in _SERIES_DEGREES:
        series = _if_short(formulas.series, degree)
        if series is None:
            break
        found = degree, series
        if _SERIES_GROWTH * sp.count_ops(series) > MOST_SHOWN:
            break
    return found


def _cell(value: Any) -> str:
    """Typeset a value for the table of parts."""
    formula = sp.S(value)
    return "too long for this page" if formula.has(Abbreviation) else f"${latex(formula)}$"


def _long_constants(shape: Shape) -> dict[str, sp.Expr]:
    """Return the constants that a density which varies shows by their names."""
    names = (pair for part in shape.parts if part.density.constant is None for pair in part.density.names)
    return {name: value for name, value in names if sp.count_ops(value) > _LONGEST_INLINED and not value.is_Rational}


def _density_formula(density: Density, r: Vector, named: Collection[str]) -> sp.Expr:
    if density.constant is not None:
        return density.constant
    names = tuple((name, sp.Symbol(name) if name in named else value) for name, value in density.names)
    real, imaginary = (real_formula(Density(text, names=names).waves, r) for text in (density.real, density.imaginary))
    return (real + sp.I * imaginary).replace(lambda call: isinstance(call, sp.Function), sp.factor_terms)


def _simplified_vertices(shape: Shape, part: Part) -> list[Vector]:
    """Simplify a part's vertices. Symmetry repeats each coordinate many times, so each is done once."""
    scope = Scope(shape, {})

    @cache
    def short(entry: sp.Expr) -> sp.Expr:
        with contextlib.suppress(TooLongError), limited_to(_MOST_STEPS):
            return simplified(with_tangents(written_out(entry).xreplace(scope.meanings)), scope.generic)
        return entry

    return [tuple(map(short, vertex)) for vertex in part.family.vertices]


def formula_sheet(lowered: LoweredShape, command: str) -> str:
    with users_names(lowered.shape.names):
        return _sheet(lowered, command)


def _sheet(lowered: LoweredShape, command: str) -> str:
    shape = lowered.shape
    formulas = None if obstacle(shape) else quiet_formulas(shape)
    firsts = {part.primitive: part for part in first_copies(shape)}
    names = [f"F_{{{number}}}" if shape.lists_parts else "F" for number in range(len(firsts))]
    general = []
    if formulas:
        general = [(part, _general_formula(shape, part, name)) for part, name in zip(firsts.values(), names)]
    r = sp.symbols("x y z")
    constants = _long_constants(shape)
    return render(
        "shape/sheet.md",
        lowered=lowered,
        command=command,
        formula_command=f"ico-derive formula {shlex.quote(shape.source)}" if shape.has_file else "ico_derive.symbolic",
        first_copies=list(firsts.values()),
        sum_over_parts=_sum_over_parts(shape) if shape.lists_parts else None,
        primitive_names=[
            (shape.lists_parts and built_in_name(part.primitive)) or firsts[part.primitive].name for part in shape.parts
        ],
        constants=constants,
        densities=[_density_formula(part.density, r, constants) for part in shape.parts],
        vertices_of=partial(_simplified_vertices, shape),
        most_printed=MOST_PRINTED,
        obstacle=obstacle(shape),
        integrals=_integrals(formulas) if formulas else None,
        series=_series(formulas) if formulas else None,
        general=general,
        q=formulas.q if formulas else (),
        limits=_limits(lowered.symmetry, formulas) if formulas else [],
        modulations={name: real_formula(shape.modulation(name), r) for name in shape.modulations},
        matrix=sp.Matrix,
        symbol=sp.Symbol,
        cell=_cell,
        reduction=Reduction.of(lowered.longest_edge),
        method=Method(),
    )
