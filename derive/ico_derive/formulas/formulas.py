"""A shape's formulas, as users ask for them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from ..arguments import (
    PathName,
    checked_powers,
    exact_expression,
    exact_parameters,
    named_shape,
    three,
    whole_number,
)
from ..errors import InputError, blaming
from ..kernels.simplex import RATE
from ..latex import latex
from ..shapes.expressions import names_in
from ..shapes.modulations import CONSTANT, MAX_DEGREE, Wave
from ..shapes.parameters import Parameter, by_symbol, generic_values, require_known
from ..shapes.shape import Shape
from ..vectors import Vector, dot, minus
from . import particle
from .algebra import irrationals
from .effort import MAX_STEPS, TooLongError, limited_to
from .particle import SymbolicPart
from .tidy import gathered, product, tidied, with_tangents

MAX_VERTICES = 240  # of all parts together
MAX_IRRATIONALS = 32  # different roots, sines and the like in them; each is one more variable of every polynomial
MOST_SHOWN = 250  # operations in a formula that fits a page
_MOST_RENDERED = 12  # vertices; with more, F at a generic q is always longer than that
_ANALYTIC = (sp.sin, sp.cos, sp.tan, sp.cot, sp.asin, sp.acos, sp.atan, sp.exp, sp.log)


def vertex_count(shape: Shape) -> int:
    return sum(len(part.family.vertices) for part in shape.parts)


def obstacle(shape: Shape) -> str | None:
    """Why the shape is too large for closed forms, if it is."""
    if vertex_count(shape) > MAX_VERTICES:
        return f"{vertex_count(shape):,} vertices, above the limit of {MAX_VERTICES} for a formula"
    coordinates = {entry for part in shape.parts for vertex in part.family.vertices for entry in vertex}
    count = len(set().union(*map(irrationals, coordinates)))
    if count > MAX_IRRATIONALS:
        what = "different roots, sines and cosines in the vertices"
        return f"{count} {what}, above the limit of {MAX_IRRATIONALS} for a formula"
    return None


def _symbol(parameter: Parameter) -> sp.Symbol:
    """With the sign that its bounds give it, which lets SymPy take it out of a root."""
    low, high = parameter.bounds
    sign = "positive" if low > 0 else "nonnegative" if low == 0 else "negative" if high < 0 else "real"
    return sp.Symbol(parameter.name, **{sign: True})


def _require_bounds(parameters: Sequence[Parameter], fixed: Mapping[str, sp.Expr]) -> None:
    """A bound that follows a free parameter counts as the widest that it gets."""
    require_known(parameters, fixed)
    known = {own.symbol: fixed[own.name] for own in parameters if own.name in fixed}
    for own in (own for own in parameters if own.name in fixed):
        ends = zip((own.low, own.high), own.bounds)
        low, high = (end if end.free_symbols <= known.keys() else sp.Rational(widest) for end, widest in ends)
        replace(own, low=low, high=high).require_within(fixed[own.name], known, own.name)


class Formulas:
    """The formulas of one shape, as SymPy expressions. `symbolic` makes them.

    Lengths are in the shape file's unit, and q is in cycles per that unit. A formula holds wherever its divisors are
    not 0. Near there it loses digits, which the generated module does not.

    Attributes:
        q: Three real symbols.
        parameters: The symbol of each free parameter, by name.
        defaults: The default value of each free parameter, by name.
    """

    def __init__(self, shape: Shape, fixed: Mapping[str, sp.Expr]) -> None:
        if reason := obstacle(shape):
            raise TooLongError(f"{shape.source}: {reason}")
        _require_bounds(shape.parameters, fixed)
        self._shape = shape
        self.parameters = {own.name: _symbol(own) for own in shape.parameters if own.name not in fixed}
        self.defaults = {own.name: own.value for own in shape.parameters if own.name not in fixed}
        self._symbols = {own.symbol: fixed.get(own.name, _symbol(own)) for own in shape.parameters}
        generic = by_symbol(shape.parameters, generic_values(shape.parameters))
        self._generic = {self._symbols[own]: value for own, value in generic.items() if own.name not in fixed}
        self._names = {own.name: value for own, value in self._symbols.items()}
        self._parts = [SymbolicPart.of(part, self._symbols) for part in shape.parts]
        self.q = tuple(self.new_symbol(f"q{axis}") for axis in "xyz")

    def new_symbol(self, name: str) -> sp.Symbol:
        """A real symbol called `name`, or with a longer name if a parameter has that one."""
        return self.new_symbol(f"{name}0") if name in self._names else sp.Symbol(name, real=True)

    @cached_property
    @limited_to(MAX_STEPS)
    def _low_moments(self) -> list[Vector]:
        return particle.phase_integrals(self._parts, self.q, 2, self._generic)

    @cached_property
    def volume(self) -> sp.Expr:
        """Of several parts, each counts with its density; so this is always F at q = 0."""
        return gathered(self._low_moments[0])

    @cached_property
    @limited_to(MAX_STEPS)
    def centroid(self) -> sp.ImmutableMatrix:
        """The mean position, weighted by the density, as a column of three."""
        by_axis = ([sp.diff(own, component) for own in self._low_moments[1]] for component in self.q)
        return sp.ImmutableMatrix([self._mean(first_moments) for first_moments in by_axis])

    @cached_property
    @limited_to(MAX_STEPS)
    def gyration_radius(self) -> sp.Expr:
        """The root mean square distance from the centroid, weighted by the density."""
        second_moments = [sum(sp.diff(own, component, 2) for component in self.q) / 2 for own in self._low_moments[2]]
        return sp.sqrt(self._short(self._mean(second_moments) - dot(self.centroid, self.centroid)))

    @cached_property
    def has_centroid(self) -> bool:
        """False if the parts' densities cancel, so that the volume is 0."""
        return bool(tidied(self.volume, self._generic) != 0)

    def _mean(self, integrals: Sequence[sp.Expr]) -> sp.Expr:
        """From each part's integral."""
        if not self.has_centroid:
            raise InputError(f"{self._shape.source}: the densities add up to 0, so there is no centroid")
        return self._short(gathered(tidied(own, self._generic) for own in integrals) / self.volume)

    def _short(self, value: sp.Expr) -> sp.Expr:
        """Multiplied out, a sum over several parts with parameters only gets longer."""
        return value if len(self._parts) > 1 and value.free_symbols else tidied(value, self._generic)

    def form_factor(self, q: Sequence[Any] | str | None = None, modulation: str | None = None) -> sp.Expr:
        """F at a generic q, or its limit on a line, on a plane or at a point.

        Args:
            q: Three SymPy expressions, numbers or texts, such as (0, 0, t) or "s, t, s + t". A float means its exact
                binary value. By default q is generic.
            modulation: The name of one in the shape file, by which the density is multiplied.

        Returns:
            An expression with no removable singularity left.
        """
        waves = [Wave({CONSTANT: sp.S.One}, {})] if modulation is None else self._shape.modulation(modulation)
        return self._transform(q, [wave.substituted(self._symbols) for wave in waves])

    def moment(self, powers: Sequence[int], q: Sequence[Any] | str | None = None) -> sp.Expr:
        """The transform of x^m y^n z^p times the density, for `powers` = (m, n, p). `q` is as for `form_factor`."""
        return self._transform(q, [Wave({checked_powers(powers): sp.S.One}, {})])

    @limited_to(MAX_STEPS)
    def series(self, degree: int) -> sp.Expr:
        """The Taylor polynomial of F in the components of q, up to and including this `degree`."""
        highest = whole_number("degree", degree, 0, MAX_DEGREE)
        particle.require_few_terms(self._parts, [{(highest, 0, 0): sp.S.One}])
        integrals = particle.phase_integrals(self._parts, self.q, highest, self._generic)
        return sp.Add(*(product([RATE**n / sp.factorial(n), gathered(own)]) for n, own in enumerate(integrals)))

    @limited_to(MAX_STEPS)
    def vertex_weight(self, vertex: int) -> sp.Expr:
        """The weight w of the `vertex` with this index, in F = Σ w·exp(-2πi q·v). The shape must be one solid."""
        if len(self._parts) > 1:
            raise InputError(f"{self._shape.source}: only a single solid has weights by vertex")
        index = whole_number("vertex", vertex, 0, vertex_count(self._shape) - 1)
        return particle.vertex_weight(self._parts[0], index, self.q, self._generic)

    @limited_to(MAX_STEPS)
    def _transform(self, q: Sequence[Any] | str | None, waves: Sequence[Wave]) -> sp.Expr:
        point = self.q if q is None else self._point(q)
        particle.require_few_terms(self._parts, [wave.polynomial for wave in waves])
        addends = []
        for wave in waves:
            shifted = tuple(map(with_tangents, minus(point, wave.shift)))
            addends.append(particle.transform(self._parts, shifted, wave.polynomial, self._generic))
        return gathered(addends)

    def _point(self, q: Sequence[Any] | str) -> Vector:
        if isinstance(q, str):
            q = (q.strip()[1:-1] if _is_bracketed(q.strip()) else q).split(",")
        entries = three("q", q)
        point = tuple(map(self._component, entries))
        self._warn_of_taken_name(entries)
        for call in sp.Tuple(*point).atoms(sp.Function):
            if not isinstance(call, _ANALYTIC):  # one generic value could not stand for all
                raise InputError(f"q cannot hold {call.func.__name__}; give each case by itself")
        return point

    def _warn_of_taken_name(self, entries: Sequence[Any]) -> None:
        """In "0, 0, t" a user means a variable, even if the shape has a thickness t."""
        texts = [entry.strip().lstrip("+-") for entry in entries if isinstance(entry, str)]
        for name in sorted(set(texts) & {own.name for own in self._shape.parameters}):
            warnings.warn(
                f"q: {name} is a parameter of the shape, and stands for that; for a variable, choose another name",
                stacklevel=4,
            )

    def _component(self, entry: Any) -> sp.Expr:
        """A name is the parameter of that name, if there is one."""
        with blaming("q"):
            new_names = set(names_in(entry)) - {"pi"} if isinstance(entry, str) else set()
        value = exact_expression("q", entry, {name: sp.Symbol(name, real=True) for name in new_names})
        return value.xreplace({own: self._names[own.name] for own in value.free_symbols if own.name in self._names})

    def __repr__(self) -> str:
        return f"<formulas of {self._shape.name}, in {', '.join(map(str, [*self.q, *self.parameters]))}>"

    def _repr_latex_(self) -> str:
        """What a notebook shows: those of the main formulas that fit a page."""
        rows = {"V": self.volume}
        if self.has_centroid:
            rows |= {r"\bar{\mathbf{r}}": self.centroid.T, "R_g": self.gyration_radius}
        rows["F(q)"] = self.form_factor() if vertex_count(self._shape) <= _MOST_RENDERED else None
        lines = [f"{name} &= {latex(value)}" for name, value in rows.items() if fits_a_page(value)]
        if not fits_a_page(rows["F(q)"]):
            series = self.series(2)
            lines += [rf"F(q) &= {latex(series)} + O(q^3)"] if fits_a_page(series) else []
            lines.append(r"&\text{form\_factor() gives all of } F")
        return r"$\displaystyle \begin{aligned} " + r" \\ ".join(lines) + r" \end{aligned}$"


def fits_a_page(formula: Any) -> bool:
    return formula is not None and sp.count_ops(formula) <= MOST_SHOWN


def _is_bracketed(text: str) -> bool:
    """Whether it starts with a bracket that closes only at its end."""
    depth = 0
    for character in text[:-1]:
        depth += (character in "([") - (character in ")]")
        if depth == 0:
            return False
    return True


def symbolic(shape: PathName | Shape = "icosahedron", parameters: Mapping[str, Any] | None = None) -> Formulas:
    """Derives the formulas of a shape, as SymPy expressions.

    Args:
        shape: "icosahedron", "tetrahedron" or a shape file.
        parameters: Exact values for some of the shape's parameters, by name. The others stay symbols.

    Returns:
        Its `Formulas`: the volume, centroid and radius of gyration, F and its limits, moments and series.
    """
    return Formulas(named_shape(shape), exact_parameters(parameters))
