"""A shape's formula sheet."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from ..formulas.effort import TooLongError, limited_to
from ..formulas.formulas import Formulas, fits_a_page, obstacle
from ..formulas.special import Symmetry
from ..kernels import moments, series, simplex, thresholds, triangle
from ..shapes.modulations import real_formula
from ..shapes.parts import Part
from ..shapes.polyhedron import MOST_PRINTED
from ..shapes.shape import Shape
from .framed import FramedShape
from .programs import Descent
from .render import render

_SERIES_DEGREES = (2, 4)  # the highest that fits is shown
_MOST_STEPS = 400_000  # of algebra, for one formula; one that takes more would hardly fit the page
_MOST_WHOLE = 8  # vertices; with more, F at a generic q is shown only by its kinds of vertex
_MOST_KINDS = 6  # of vertex
_SERIES_COEFFICIENTS = 5


@dataclass(frozen=True)
class Limit:
    name: str
    count: int
    q: sp.Tuple
    formula: sp.Expr | None  # None if it is too long for the page
    at: str  # as the command takes it


@dataclass(frozen=True)
class SolidSection:
    """The formulas of one solid, before it is placed."""

    part: Part  # the first copy of it
    whole: sp.Expr | None
    weights: list[tuple[list[int], sp.Expr]]  # each kind of vertex, and the weight of the first
    limits: list[Limit]


@dataclass(frozen=True)
class Method:
    """The formulas behind the generated code, which are the same for every shape."""

    flux: sp.Expr
    triangle: sp.Expr
    descent: sp.Expr
    coefficients: list[sp.Expr]
    series_reach: sp.Expr = series.SERIES_REACH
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


def _weights(formulas: Formulas, kinds: list[list[int]]) -> list[tuple[list[int], sp.Expr]]:
    """All of them, or none."""
    found = []
    for kind in kinds if len(kinds) <= _MOST_KINDS else []:
        weight = _if_short(formulas.vertex_weight, kind[0])
        if weight is None:
            return []
        found.append((kind, weight))
    return found


def _section(shape: Shape, part: Part) -> SolidSection:
    bare = Part(part.name, part.family)
    formulas, symmetry = Formulas(replace(shape, listed_parts=(bare,)), {}), Symmetry(part.family)
    whole = _if_short(formulas.form_factor) if len(part.family.vertices) <= _MOST_WHOLE else None
    limits = [
        Limit(own.name, own.count, sp.Tuple(*own.q), _if_short(formulas.form_factor, own.q), ", ".join(map(str, own.q)))
        for own in symmetry.special_sets(formulas.new_symbol("t"), formulas.q)
    ]
    return SolidSection(part, whole, _weights(formulas, symmetry.vertex_kinds), limits)


def _integrals(formulas: Formulas) -> dict[str, Any]:
    """By their LaTeX names. None for one that is too long."""
    found = {"V": _if_short(lambda: formulas.volume)}
    if found["V"] is not None and formulas.has_centroid:  # the others are longer
        found[r"\bar{r}"] = _if_short(lambda: sp.Tuple(*formulas.centroid))
        found["R_g"] = _if_short(lambda: formulas.gyration_radius)
    return found


def _series(formulas: Formulas) -> tuple[int, sp.Expr] | None:
    found = None
    for degree in _SERIES_DEGREES:
        series = _if_short(formulas.series, degree)
        if series is None:
            break
        found = degree, series
    return found


def formula_sheet(framed: FramedShape, command: str) -> str:
    shape = framed.shape
    formulas = None if obstacle(shape) else Formulas(shape, {})
    first_copies = [shape.parts[framed.solid_numbers.index(number)] for number in range(len(framed.solids))]
    r = sp.symbols("x y z")
    return render(
        "shape/sheet.md",
        framed=framed,
        command=command,
        formula_command=f"ico-derive formula {shlex.quote(shape.source)}",
        first_copies=first_copies,
        most_printed=MOST_PRINTED,
        obstacle=obstacle(shape),
        integrals=_integrals(formulas) if formulas else None,
        series=_series(formulas) if formulas else None,
        sections=[_section(shape, part) for part in first_copies] if formulas else [],
        modulations={name: real_formula(shape.modulation(name), r) for name in shape.modulations},
        matrix=sp.Matrix,
        descent=Descent.of(framed.longest_edge),
        method=Method(
            flux=triangle.flux_factor(),
            triangle=simplex.simplex_mean(triangle.CORNERS),
            descent=moments.descent().results[0],
            coefficients=[simplex.series_coefficient(3, order) for order in range(_SERIES_COEFFICIENTS)],
        ),
    )
