"""A shape's formulas, as users ask for them."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import sympy as sp

from ico_common.errors import InputError, error_context
from ico_common.warning import ResultWarning, warn

from ..arguments import ShapeSource, checked_powers, exact_parameters, named_shape, whole_number
from ..kernels.simplex import RATE
from ..latex import latex, users_names
from ..shapes.modulations import CONSTANT, COORDINATES, MAX_DEGREE, SQUARED_DISTANCE, UNIFORM, Polynomial
from ..shapes.parts import Part, Primitive
from ..shapes.placements import uniform_scale
from ..shapes.shape import Shape
from ..vectors import Vector, dot, transformed, transposed
from . import areas, composition, particle, typesetting
from .budget import MAX_STEPS, TooLongError, limited_to
from .by_name import ByName, SymbolValues
from .composition import ANY_Q, Addend, Composition, Definition
from .curved_areas import require_area, sphere_interfaces
from .general_parts import GeneralPart
from .integrals import Density
from .means import mean_intensity_coefficients
from .orbit_sums import OrbitSum, orbit_sum
from .particle import SymbolicPart
from .readable import readable, with_reduced_radicals
from .scope import Scope
from .singularities import Divisors, Singularity
from .sizes import fits_a_page, obstacle, vertex_count
from .special import Symmetry
from .styles import STYLES, Signature
from .tidy import gathered, product, tidied

_MOST_RENDERED = 60  # vertices; with more, a notebook would wait too long for F at a generic q
_MOST_WHOLE = 8  # vertices; with more, F at a generic q fits a page only as a sum over the symmetries
_ONE: Polynomial = {CONSTANT: sp.S.One}

Point = Sequence[Any] | str | None


class Formulas:
    """The formulas of one shape, as SymPy expressions. `symbolic` makes them.

    Lengths are in the shape file's unit, and q is in cycles per that unit. A formula holds wherever its divisors are
    not 0. Near there it loses digits, which the generated module does not.

    Attributes:
        q: Three real symbols.
        parameters: The symbol of each free parameter, by name.
        defaults: The default value of each free parameter, by name, which `subs` takes too. To change one,
            write `defaults | {"side": 3}`. One that would break a bound is left out.
    """

    def __init__(self, scope: Scope, density: Density | None = None, warns: bool = True) -> None:
        shape = scope.shape
        if reason := obstacle(shape):
            raise TooLongError(f"{shape.source}: {reason}")
        self._shape, self._scope, self._warns = shape, scope, warns
        solids = [SymbolicPart.of(part, scope.meanings) for part in shape.parts if part.is_uniform_solid]
        others = [self._general(part) for part in shape.parts if not part.is_uniform_solid]
        self._density = density or Density(solids, others, [UNIFORM], scope.generic)
        self.parameters = ByName({symbol.name: symbol for symbol in scope.free})
        self.defaults = SymbolValues(scope.defaults)
        self.q = tuple(self.new_symbol(f"q{axis}") for axis in "xyz")

    def _general(self, part: Part) -> GeneralPart:
        return GeneralPart.of(part, self._scope.meanings, self._scope.generic)

    def new_symbol(self, name: str) -> sp.Symbol:
        """Return a real symbol called `name`, or with a longer name if a parameter or a constant has that one."""
        return self._scope.new_symbol(name)

    def modulated(self, modulation: str | None) -> "Formulas":
        """Return the formulas of the same particle, with its density multiplied by one of the shape file's modulations.

        Args:
            modulation: Its name. None changes nothing.

        Returns:
            An object like this one. Its `volume` is F at q = 0, and its `gyration_radius` gives the Guinier law.
        """
        if modulation is None:
            return self
        if self._is_modulated:
            raise InputError("these formulas are modulated already; write the product as one modulation")
        waves = [wave.substituted(self._scope.meanings) for wave in self._shape.modulation(modulation)]
        return Formulas(self._scope, replace(self._density, waves=waves), self._warns)

    @property
    def _is_modulated(self) -> bool:
        return list(self._density.waves) != [UNIFORM]

    @property
    def _is_one_uniform_solid(self) -> bool:
        return len(self._shape.parts) == 1 and self._shape.has_only_uniform_solids and not self._is_modulated

    # ---- The transform ----

    @limited_to(MAX_STEPS)
    def form_factor(self, q: Point = None, modulation: str | None = None) -> sp.Expr:
        """Return F at a generic q, or its limit on a line, on a plane or at a point.

        Args:
            q: Three SymPy expressions, numbers or texts, such as (0, 0, t) or "s, t, s + t". A float means its exact
                binary value. By default q is generic.
            modulation: The name of a modulation in the shape file, by which the density is multiplied.

        Returns:
            An expression with no removable singularity left.
        """
        return self._checked(self.modulated(modulation)._density.transform(self._point(q), _ONE))

    @limited_to(MAX_STEPS)
    def moment(self, powers: Sequence[int], q: Point = None) -> sp.Expr:
        """Return the transform of x^m y^n z^p times the density, for `powers` = (m, n, p).

        `q` is as for `form_factor`.
        """
        return self._checked(self._density.transform(self._point(q), {checked_powers(powers): sp.S.One}))

    @limited_to(MAX_STEPS)
    def series(self, degree: int, q: Point = None, modulation: str | None = None) -> sp.Expr:
        """Return the Taylor polynomial of F about q = 0.

        Args:
            degree: The highest degree that it includes.
            q: A line or a plane through the origin, as for `form_factor`. By default q is generic.
            modulation: As for `form_factor`.

        Returns:
            A polynomial in the components of q, or in the variables of that line or plane.
        """
        highest, point = whole_number("degree", degree, 0, MAX_DEGREE), self._point(q)
        variables = sorted(sp.Tuple(*point).free_symbols - self._scope.free.keys(), key=str)
        if not all(_is_linear(component, variables) for component in point):
            raise InputError("q: a series needs a straight line or a plane through the origin, such as 0, t, 2*t")
        integrals = self.modulated(modulation)._density.phase_integrals(point, highest)
        return self._checked(
            sp.Add(*(product([RATE**n / sp.factorial(n), integral]) for n, integral in enumerate(integrals)))
        )

    @limited_to(MAX_STEPS)
    def vertex_weight(self, vertex: int) -> sp.Expr:
        """Return the weight w of the `vertex` with this index, in F = Σ w·exp(-2πi q·v).

        The shape must be one solid.
        """
        if not self._is_one_uniform_solid:
            raise InputError(f"{self._shape.source}: only a single uniform solid has weights by vertex")
        index = whole_number("vertex", vertex, 0, vertex_count(self._shape) - 1)
        return particle.vertex_weight(self._density.parts[0], index, self.q, self._scope.generic)

    def _point(self, q: Point) -> Vector:
        return self.q if q is None else self._scope.point(q)

    # ---- What small-angle scattering measures ----

    @cached_property
    @limited_to(MAX_STEPS)
    def volume(self) -> sp.Expr:
        """The volume, in cubic lengths. Each of several parts counts with its density, so this is always F at q = 0."""
        return self._checked(self._density.integral(_ONE))

    @cached_property
    @limited_to(MAX_STEPS)
    def centroid(self) -> sp.ImmutableMatrix:
        """The mean position, weighted by the density, as a column of three."""
        return self._checked(sp.ImmutableMatrix([self._mean({axis: sp.S.One}) for axis in COORDINATES.values()]))

    @cached_property
    @limited_to(MAX_STEPS)
    def gyration_radius(self) -> sp.Expr:
        """The root mean square distance from the centroid, weighted by the density.

        With densities of both signs the mean square may be negative, and the radius is then imaginary.
        """
        mean_square = self._mean(SQUARED_DISTANCE)
        return self._checked(sp.sqrt(self._short(mean_square - dot(self.centroid, self.centroid))))

    @cached_property
    def has_centroid(self) -> bool:
        """Whether there is a centroid. There is none if the parts' densities cancel, so that the volume is 0."""
        return bool(self.volume != 0)

    def _mean(self, polynomial: Polynomial) -> sp.Expr:
        if not self.has_centroid:
            raise InputError(f"{self._shape.source}: the densities add up to 0, so there is no centroid")
        return self._short(self._density.integral(polynomial) / self.volume)

    def _short(self, value: sp.Expr) -> sp.Expr:
        """Simplify a value, unless multiplying out a sum over several parts would only make it longer."""
        if len(self._shape.parts) == 1 or not value.free_symbols:
            return tidied(value, self._scope.generic)
        return min(value, tidied(value, self._scope.generic), key=sp.count_ops) if fits_a_page(value) else value

    @cached_property
    @limited_to(MAX_STEPS)
    def _interfaces(self) -> list[areas.Interface]:
        with error_context(self._shape.source):
            if self._is_modulated:
                raise InputError("a modulation varies over each face, so it has no area or Porod constant here")
            for other in self._density.others:
                require_area(other)
            round_parts = [other for other in self._density.others if other.source.is_round]
            spheres = sphere_interfaces(round_parts, self._scope, self._warns)
            images = [part.image(matrix) for part in self._shape.parts if not part.is_round for matrix in part.images]
            if reason := obstacle(replace(self._shape, parts=tuple(images))):
                raise TooLongError(f"with their images, its parts have {reason}")
            solids = [SymbolicPart.of(image, self._scope.meanings) for image in images]
            return spheres + (areas.interfaces(solids, self._scope, self._warns) if solids else [])

    @cached_property
    def area(self) -> sp.Expr:
        """The area of all surfaces across which the density changes.

        A face between parts of one density does not count.
        """
        return with_reduced_radicals(gathered(interface.area for interface in self._interfaces))

    @cached_property
    def porod_constant(self) -> sp.Expr:
        """The constant K in Porod's law: far out, the mean of |F|² over directions oscillates about K/|q|⁴.

        It is Σ |Δρ|²·area/(8π³), over the steps Δρ in density. For Q = 2πq, the constant is (2π)⁴ times as large.
        """
        weighted_area = gathered(product([_squared_magnitude(step), area]) for step, area in self._interfaces)
        return with_reduced_radicals(product([areas.porod_factor(), weighted_area]))

    @limited_to(MAX_STEPS)
    def mean_intensity_series(self, degree: int, k: sp.Symbol | None = None, modulation: str | None = None) -> sp.Expr:
        """Return the mean of |F|² over all directions of q, as a Taylor polynomial. It starts with Guinier's law.

        Args:
            degree: The highest power of k that it includes. Only even powers occur.
            k: The symbol for |q|, in cycles per length. By default it is a new one, called k.
            modulation: As for `form_factor`.

        Returns:
            A polynomial in k.
        """
        highest = whole_number("degree", degree, 0, MAX_DEGREE) // 2 * 2
        k = self.new_symbol("k") if k is None else k
        if not isinstance(k, sp.Expr) or {symbol.name for symbol in k.free_symbols} & self.parameters.keys():
            raise InputError(f"k must be a SymPy symbol that is not named like a parameter of the shape, not {k!r}")
        integrals = self.modulated(modulation)._density.phase_integrals(self.q, highest)
        coefficients = mean_intensity_coefficients(integrals, self.q, self._scope.generic)
        return self._checked(sp.Add(*(product([coefficient, k**power]) for power, coefficient in coefficients.items())))

    # ---- Where a formula fails ----

    def singularities(self, formula: Any) -> list[Singularity]:
        """Find the values of the parameters at which a formula divides by 0 for every q.

        Args:
            formula: One that this object gave.

        Returns:
            Those within the parameters' range. Each prints as a condition, and has its SymPy `equations`. To get the
            formula at such values, give them to `symbolic`.
        """
        return Divisors(sp.S(formula), self._scope.free).singularities()

    def _checked(self, formula: Any) -> Any:
        """Return the formula, after a warning if it is singular at the defaults."""
        if self._warns and Divisors(formula, self._scope.free).vanish_at(self._scope.defaults):
            values = ", ".join(f"{name} = {value}" for name, value in self.defaults.items())
            warn(
                ResultWarning(
                    f"this formula divides by 0 at the defaults ({values}); to get the one that holds there, fix those "
                    "values first, with --set or `parameters`"
                )
            )
        return formula

    # ---- Printing ----

    def latex(self, formula: Any = None, name: str = "F") -> str:
        """Print a formula as LaTeX that fits a page. A long one gets named parts, and is broken into lines.

        Args:
            formula: One that this object gave. By default it is F at a generic q, as a sum over the parts or
                over the solid's symmetries.
            name: The LaTeX on the left of the equals sign, if there are several lines.

        Returns:
            Text for LaTeX's mathematics mode, with the package amsmath.
        """
        if formula is not None:
            with self._naming(sp.S(formula)):
                return STYLES["latex"](sp.S(formula), self._signature("formula", name, False))
        with self._naming():
            if by_parts := self._composition():
                return typesetting.environment(composition.latex_lines(by_parts, name))
            return STYLES["latex"](self.form_factor(), self._signature("form_factor", rf"{name}(\mathbf{{q}})", True))

    def _naming(self, formula: Any = sp.S.Zero) -> AbstractContextManager[None]:
        """Keep apart the shape's names and the variables that a user chose for this formula."""
        variables = formula.free_symbols - {*self.q, ANY_Q}
        return users_names([*self.parameters, *(symbol.name for symbol in variables)])

    def _signature(self, name: str, left: str, is_of_any_q: bool) -> Signature:
        """Collect what a printer needs to know of one of these formulas."""
        is_plain_transform = name == "form_factor" and is_of_any_q
        return Signature(
            name,
            left,
            variables=self.q if is_of_any_q else (),
            defaults={name: self.defaults.get(name) for name in self.parameters},
            ranges=self._scope.ranges,
            orbit_sum=self._orbit_sum if is_plain_transform else lambda: None,
        )

    def _of_primitive(self, primitive: Primitive) -> "Formulas":
        return Formulas(self._scope.of_primitive(primitive), warns=self._warns)

    @limited_to(MAX_STEPS)
    def _composition(self, q: Point = None) -> Composition | None:
        """Return F as a sum over the parts, with each primitive once, or None if that would be no shorter."""
        parts = self._shape.parts
        if self._is_modulated or sum(len(part.images) for part in parts) == 1:
            return None
        return self._composition_at_any_q() if q is None else self._composition_at(self._point(q))

    def _composition_at_any_q(self) -> Composition:
        """Compose F at a generic q. A part with a polynomial density needs derivatives, so it is written out."""
        parts, addends, definitions = self._shape.parts, [], []
        primitives = composition.primitives_of([part for part in parts if not part.density.degree])
        for part in parts:
            if part.density.degree:
                term = self._general(part).of_one_image(self.q)
            else:
                term = composition.placed_term(part, primitives.index(part.primitive), self.q, self._scope)
            addends.append(Addend.of(part, self._checked(term)))
        for number, alone in enumerate(map(self._of_primitive, primitives)):
            definitions.append(
                Definition(composition.call(number, [ANY_Q]), cache(alone.form_factor), _by_orbits(alone))
            )
        return Composition(sp.Function("F")(ANY_Q), addends, definitions)

    def _composition_at(self, q: Vector) -> Composition | None:
        """Compose F on a line or a plane through the origin, where parts that differ only in size share a limit."""
        parts, meanings = self._shape.parts, self._scope.meanings
        variables = sorted(sp.Tuple(*q).free_symbols - self._scope.free.keys(), key=str)
        is_plain = all(part.density.constant is not None and len(part.images) == 1 for part in parts)
        if not is_plain or not variables or not all(_is_linear(component, variables) for component in q):
            return None
        primitives, addends, definitions = composition.primitives_of(parts), [], {}
        for part in parts:
            number, matrix = primitives.index(part.primitive), SymbolicPart.of(part, meanings).placement.matrix
            point = transformed(transposed(matrix), q) if uniform_scale(matrix) is None else q
            left = composition.call(number, point)
            definitions[left] = Definition(left, cache(partial(self._of_primitive(part.primitive).form_factor, point)))
            addends.append(Addend.of(part, composition.placed_term(part, number, q, self._scope, is_any_q=False)))
        found = Composition(sp.Function("F")(*q), addends, list(definitions.values()))
        return found if len(definitions) < len(parts) else None

    def _orbit_sum(self) -> OrbitSum | None:
        if not self._is_one_uniform_solid:
            return None
        return orbit_sum(Symmetry(self._shape.parts), self.q, self.vertex_weight, self._scope)

    def __repr__(self) -> str:
        return f"<formulas of {self._shape.name}, in {', '.join(map(str, [*self.q, *self.parameters]))}>"

    def _repr_latex_(self) -> str:
        """Show in a notebook those of the main formulas that fit a page."""
        with self._naming():
            return r"$\displaystyle " + typesetting.environment(self._main_lines()) + "$"

    def _main_lines(self) -> list[str]:
        rows = {"V": self.volume}
        if self.has_centroid:
            rows |= {r"\bar{\mathbf{r}}": self.centroid.T, "R_g": self.gyration_radius}
        lines = [f"{name} &= {latex(readable(value))}" for name, value in rows.items() if fits_a_page(value)]
        general = general_lines(self, "F") if vertex_count(self._shape) <= _MOST_RENDERED else None
        if general is None and fits_a_page(series := self.series(2)):
            lines += typesetting.equation_lines(r"F(\mathbf{q})", series, self.q, "O(q^3)")
        return lines + (general or [r"&\text{form\_factor() gives all of } F"])


def _by_orbits(formulas: Formulas) -> OrbitSum | None:
    """Return one solid's F at a generic q as a sum over its symmetries, unless all of it fits a line."""
    if vertex_count(formulas._shape) <= _MOST_WHOLE:
        whole = latex(readable(formulas.form_factor()))
        if typesetting.fits_a_line(rf"F_0(\mathbf{{q}}) = {whole}"):
            return None
    return formulas._orbit_sum()


def sum_over_parts(formulas: Formulas) -> Composition | None:
    """Return F at a generic q as the command prints it for a particle, or None for a shape that it prints whole."""
    return formulas._composition()


def composed_lines(formulas: Formulas, q: Point = None) -> tuple[list[str], sp.Tuple] | None:
    """Return F by its parts as the lines of an `align`, and the formulas in them. None if it has no such short form."""
    if (by_parts := formulas._composition(q)) is None:
        return None
    pieces = by_parts.typeset_formulas()
    return (composition.latex_lines(by_parts), pieces) if all(map(fits_a_page, pieces)) else None


def general_lines(formulas: Formulas, name: str) -> list[str] | None:
    """Return F at a generic q as the lines of an `align`, or None if it does not fit a page."""
    left = rf"{name}(\mathbf{{q}})"
    if by_parts := composed_lines(formulas):
        return by_parts[0]
    if (by_orbits := _by_orbits(formulas)) is not None and fits_a_page(by_orbits.term):
        return typesetting.orbit_sum_lines(left, by_orbits)
    is_small = vertex_count(formulas._shape) <= _MOST_WHOLE and all(len(p.images) == 1 for p in formulas._shape.parts)
    whole = readable(formulas.form_factor()) if is_small else None
    if whole is not None and typesetting.fits_a_line(f"{left} = {latex(whole)}"):
        return [f"{left} &= {latex(whole)}"]
    return typesetting.equation_lines(left, whole) if fits_a_page(whole) else None


def _squared_magnitude(value: sp.Expr) -> sp.Expr:
    return sp.expand(value * value.xreplace({sp.I: -sp.I})) if value.has(sp.I) else value**2


def _is_linear(component: sp.Expr, variables: Sequence[sp.Symbol]) -> bool:
    """Return whether the component is 0, or a sum of multiples of the variables."""
    derivatives = [sp.diff(component, variable) for variable in variables]
    return (
        not any(derivative.has(*variables) for derivative in derivatives)
        and component.subs(dict.fromkeys(variables, 0)) == 0
    )


def printed(formulas: Formulas, formula: Any, style: str, names: tuple[str, str], is_of_any_q: bool) -> list[str]:
    """Print a formula in this style, followed by notes on it. `names` are its names in Python and in LaTeX."""
    notes = [f"This formula is singular where {singularity}." for singularity in formulas.singularities(formula)]
    with formulas._naming(formula):
        return [STYLES[style](formula, formulas._signature(*names, is_of_any_q)._replace(notes=notes)), *notes]


def printed_by_parts(formulas: Formulas, q: Point, style: str) -> list[str] | None:
    """Print F as a sum over the parts, followed by notes. Return None if it has no such form."""
    if style not in composition.STYLES or (by_parts := formulas._composition(q)) is None:
        return None
    pieces = by_parts.typeset_formulas()
    notes = [f"This formula is singular where {singularity}." for singularity in formulas.singularities(pieces)]
    with formulas._naming(pieces):
        return [composition.STYLES[style](by_parts), *notes]


def quiet_formulas(shape: Shape) -> Formulas:
    """Return a shape's formulas without the warning about the defaults, for the sheet and the checks."""
    return Formulas(Scope(shape, {}), warns=False)


def symbolic(shape: ShapeSource = "icosahedron", parameters: Mapping[str, Any] | None = None) -> Formulas:
    """Derive the formulas of a shape, as SymPy expressions.

    Args:
        shape: "icosahedron", "tetrahedron", a shape file, or a mapping with the keys of one.
        parameters: Exact values for some of the shape's parameters, by name. The others stay symbols.

    Returns:
        Its `Formulas`: the volume, area, centroid and radius of gyration, F and its limits, moments and series.
    """
    return Formulas(Scope(named_shape(shape), exact_parameters(parameters)))
