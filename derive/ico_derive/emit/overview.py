"""The mathematics that a module's docstring and a formula sheet state, so that a reader can check the code."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ..backends.text import literal
from ..formulas import composition
from ..formulas.composition import Addend
from ..formulas.scope import Scope
from ..kernels import moments, series, simplex, thresholds, triangle
from ..kernels.round_primitives import LENGTH, profile
from ..kernels.solid import Variant
from ..kernels.vertices import NORM, PHASE
from ..latex import text
from ..shapes.abbreviations import Abbreviation
from ..shapes.parts import Part, Round
from ..shapes.shape import Shape
from ..shapes.shape_file import built_in_name
from .lowering import LoweredShape

_SERIES_COEFFICIENTS = 5
_LONGEST_TERM = 400  # operations before it is tidied; more would hide the other parts


@dataclass(frozen=True)
class Method:
    """The formulas behind the generated code, which are the same for every shape."""

    series_largest_q: sp.Expr = series.SERIES_LARGEST_Q
    tight_spread: sp.Expr = triangle.TIGHT_SPREAD
    value_error: sp.Expr = sp.Float(thresholds.VALUE_ERROR.value, 2)
    on_mirror: sp.Expr = sp.Float(thresholds.ON_MIRROR.value, 2)

    @property
    def flux(self) -> sp.Expr:
        return triangle.flux_factor()

    @property
    def triangle(self) -> sp.Expr:
        return simplex.simplex_mean(triangle.CORNERS)

    @property
    def coefficients(self) -> list[sp.Expr]:
        return [simplex.series_coefficient(3, order) for order in range(_SERIES_COEFFICIENTS)]

    @property
    def reduction(self) -> sp.Expr:
        """The recurrence for a polynomial's coefficients c on the boundary, from its a within and the flow g."""
        source, m, n, p, *others = moments.recurrence_step().arguments
        a, c = sp.IndexedBase("a"), sp.IndexedBase("c")
        meanings = [*sp.symbols("g_x g_y g_z"), c[m + 1, n, p], c[m, n + 1, p], c[m, n, p + 1]]
        return moments.recurrence_step().results[0].xreplace({source: a[m, n, p], **dict(zip(others, meanings))})


def first_copies(shape: Shape) -> list[Part]:
    """Return the first part with each primitive."""
    primitives = composition.primitives_of(shape.parts)
    return [next(part for part in shape.parts if part.primitive == primitive) for primitive in primitives]


def short_addends(shape: Shape) -> list[Addend | None]:
    """Return each part's term, or None where that is too long to read."""
    primitives, found = composition.primitives_of(shape.parts), list[Addend | None]()
    scope = Scope(shape, {})
    q = tuple(scope.new_symbol(f"q{axis}") for axis in "xyz")
    for part in shape.parts:
        numbers = sp.Tuple(*part.placement.numbers, *(entry for wave in part.own_waves for entry in wave.expressions))
        if numbers.has(Abbreviation) or sp.count_ops(numbers) > _LONGEST_TERM:
            found.append(None)
        else:
            found.append(Addend.of(part, composition.placed_term(part, primitives.index(part.primitive), q, scope)))
    return found


@dataclass(frozen=True)
class Overview:
    """The values for the template `overview`. The variant is that of the module's kernels."""

    lowered: LoweredShape
    variant: Variant
    method: Method = Method()

    @property
    def series_unit(self) -> str:
        """The size of the coefficient of order n in the series of a tetrahedron's mean."""
        return str(simplex.series_coefficient(3, sp.Symbol("n")).xreplace({sp.I: -1}))

    @property
    def has_varying_density(self) -> bool:
        return any(part.density.constant is None for part in self.lowered.shape.parts)

    @property
    def has_own_polyhedra(self) -> bool:
        return not all(built_in_name(part.primitive) for part in first_copies(self.lowered.shape))

    @cached_property
    def terms(self) -> list[str]:
        lines = []
        for part, addend in zip(self.lowered.shape.parts, short_addends(self.lowered.shape)):
            images = f", at gᵀq for the {len(part.images)} operations g that give its images" * (len(part.images) > 1)
            term = text(addend.term) if addend else "too long to show; see the shape file"
            lines.append(f"{part.name}{images}: {term}")
        return lines

    @property
    def primitives(self) -> list[str]:
        lines = []
        for number, part in enumerate(first_copies(self.lowered.shape)):
            name = built_in_name(part.primitive)
            if isinstance(part.primitive, Round):
                formula = profile(part.primitive.name).transform.subs(LENGTH, sp.Symbol("|q|"))
                lines.append(f"F{number}(q) = {formula} is the transform of the unit {name}.")
            else:
                lines.append(f"F{number} is the transform of the {name or f'polyhedron of the part {part.name}'}.")
        return lines

    @property
    def numerator(self) -> str:
        """The numerator of the first vertex, with its constants as the code has them."""
        assert self.variant.vertex_form is not None
        term, names = self.variant.vertex_form.terms[0], {NORM: sp.Symbol("|q|") ** 2, PHASE: sp.Symbol("p")}
        addends = []
        for powers, coefficient in term.numerator.items():
            monomial = sp.prod(variable**power for variable, power in zip(term.variables, powers))
            addends.append(literal(coefficient) + f"*{monomial.xreplace(names)}" * (monomial != 1))
        return composition.joined(addends)

    @property
    def forms(self) -> list[tuple[str, str]]:
        """The forms of a polyhedron's transform, each with where it serves and the function that holds it."""
        variant, method = self.variant, self.method
        series = "_invariant_series" if variant.invariant_series else "_cone_sum"
        forms = [(f"Up to |q| = {method.series_largest_q}, Taylor's series", series)]
        if_small = "while an estimate of its rounding error is small enough"
        if variant.vertex_form:
            forms.append((f"The sum over the vertices, {if_small}", "_from_vertices"))
        elif variant.corner_form:
            forms.append((f"Brion's formula, which is a sum over the corners, {if_small}", "_corner_sum"))
        if variant.mirror_planes:
            forms.append(
                (f"Within {float(method.on_mirror):.0e} of a mirror plane, the limit there", "_mirror_sum_unrolled")
            )
        return [
            *forms,
            ("The sum over the triangles, with the mean as above", "_from_corners"),
            ("For a triangle with an edge nearly normal to q, the means along its edges", "_from_edges"),
            ("For a triangle that is itself nearly normal to q, a series about its centroid", "_from_series"),
        ]
