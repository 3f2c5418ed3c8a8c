"""Checks of a shape's formulas against the oracle, at the digits asked for."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ..formulas.budget import TooLongError, limited_to
from ..formulas.composition import primitives_of, value_of
from ..formulas.formulas import Formulas, quiet_formulas, sum_over_parts
from ..formulas.sizes import obstacle
from ..formulas.special import symmetry_of
from ..shapes.modulations import CONSTANT, UNIFORM, Wave, degree
from ..shapes.parameters import exact_at_fractions
from ..shapes.parts import Part, Primitive
from ..shapes.polyhedron import fan
from ..shapes.shape import Shape
from ..shapes.shape_file import built_in_name
from ..vectors import Powers, Vector, doubled_area, evaluated, length, to_mp, total
from .oracle import AXES
from .particle import Particle
from .report import Check, measure
from .setting import Setting

_GUARD_DIGITS = 10
_CANCELLED_DIGITS = 100  # a formula's terms may cancel, and most where the solid is thin
_SERIES_DEGREE = 4
_MONOMIAL = (0, 1, 1)  # no mirror makes its transform vanish on the line where it is checked
_HIGHEST_GENERIC = 2  # degree of a modulation; above it, the formula is checked on a line, where it is short
_MOST_STEPS = 3_000_000  # of algebra, for one check; a formula that takes more fills many pages
_FRACTION_STEPS = 10**6
_UP_TO_SQUARES = [CONSTANT, *AXES, (2, 0, 0), (0, 2, 0), (0, 0, 2)]

Errors = list[Any]  # each relative to the scale of its formula
Job = tuple[str, Callable[[], Errors]]  # with the name of its row


@dataclass(frozen=True)
class _Checker:
    """The checks at one random setting of the parameters."""

    shape: Shape
    digits: int
    rng: np.random.Generator

    @cached_property
    def formulas(self) -> Formulas:
        return quiet_formulas(self.shape)

    @cached_property
    def particle(self) -> Particle:
        fractions = (self._fraction(0.1, 0.9) for _ in itertools.count())
        return Particle(self.shape.parts, tuple(exact_at_fractions(self.shape.parameters, fractions)))

    def _fraction(self, low: float, high: float) -> sp.Rational:
        return sp.Rational(round(self.rng.uniform(low, high) * _FRACTION_STEPS), _FRACTION_STEPS)

    def _variables(self, q: Vector) -> dict[sp.Symbol, sp.Expr]:
        """Choose values that put q within the first few fringes."""
        symbols = sorted(sp.Tuple(*q).free_symbols, key=str)
        return {symbol: self._fraction(0.2, 2) / sp.Rational(self.particle.radius) for symbol in symbols}

    def _known(self, variables: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Expr, Any]:
        exact = {**dict(zip(self.formulas.parameters.values(), self.particle.values)), **variables}
        return {symbol: to_mp(value) for symbol, value in exact.items()}

    def _evaluated(self, formula: Any, variables: Mapping[sp.Symbol, sp.Expr]) -> Any:
        return evaluated(sp.S(formula), self._known(variables))

    def _moments(self, every: Sequence[Powers]) -> list[Any]:
        return self.particle.transforms([0, 0, 0], self.digits + _GUARD_DIGITS, [{powers: 1} for powers in every])

    def integrals(self) -> Errors:
        """Check the volume, centroid and radius of gyration.

        The last two are multiplied by the volume, which may be 0.
        """
        formulas, scale, radius = self.formulas, self.particle.magnitude or 1, self.particle.radius
        volume, *others = self._moments(_UP_TO_SQUARES)
        errors = [(self._evaluated(formulas.volume, {}) - volume) / scale]
        if formulas.has_centroid:
            centroid = [self._evaluated(entry, {}) for entry in formulas.centroid]
            mean_square = self._evaluated(formulas.gyration_radius, {}) ** 2 + mp.fdot(centroid, centroid)
            errors += [
                (coordinate * volume - moment) / (scale * radius) for coordinate, moment in zip(centroid, others[:3])
            ]
            errors.append((mean_square * volume - mp.fsum(others[3:])) / (scale * radius**2))
        return errors

    def area(self) -> Errors:
        """Check the area of one solid against its triangles, and Porod's constant, which follows from it."""
        solid = self.particle.every_part[0].solid
        points = solid.points()
        vectors = (
            total(doubled_area(*(points[corner] for corner in triangle)) for triangle in fan([face]))
            for face in solid.faces
        )
        exact = mp.fsum(map(length, vectors)) / 2
        density = to_mp(sp.S(self.shape.parts[0].density.constant).xreplace(self.particle.known))
        porod_constant = abs(density) ** 2 * exact / (8 * mp.pi**3)
        pairs = (self.formulas.area, exact), (self.formulas.porod_constant, porod_constant)
        return [self._evaluated(formula, {}) / value - 1 for formula, value in pairs]

    def mean_intensity(self) -> Errors:
        """Check Guinier's law against the moments up to the second."""
        k = self.formulas.new_symbol("k")
        variables = self._variables([k])
        volume, *others = self._moments(_UP_TO_SQUARES)
        spread = mp.re(mp.conj(volume) * mp.fsum(others[3:])) - mp.fsum(others[:3], absolute=True, squared=True)
        exact = abs(volume) ** 2 - (2 * mp.pi * to_mp(variables[k])) ** 2 * spread / 3
        found = self._evaluated(self.formulas.mean_intensity_series(2, k), variables)
        return [(found - exact) / (self.particle.magnitude or 1) ** 2]

    def series(self) -> Errors:
        variables = self._variables(self.formulas.q)
        k = [-2j * mp.pi * to_mp(variables[component]) for component in self.formulas.q]
        every = [(m, n, p) for m, n, p in np.ndindex((_SERIES_DEGREE + 1,) * 3) if m + n + p <= _SERIES_DEGREE]
        factors = (mp.fprod(x**n / math.factorial(n) for x, n in zip(k, powers)) for powers in every)
        error = self._evaluated(self.formulas.series(_SERIES_DEGREE), variables) - mp.fdot(
            factors, self._moments(every)
        )
        return [error / (self.particle.magnitude or 1)]

    def transform(self, q: Vector, waves: Sequence[Wave], derivation: Callable[..., sp.Expr]) -> Errors:
        formula, variables, particle = derivation(q), self._variables(q), self.particle
        point = [self._evaluated(entry, variables) for entry in q]
        exact = particle.modulated(point, self.digits + _GUARD_DIGITS, waves)
        scale = particle.magnitude * particle.largest_value(waves) or 1
        return [(self._evaluated(formula, variables) - exact) / scale]

    def generic_transform(self) -> Errors:
        """Check F at a generic q. That of a particle is checked as it is printed, as a sum of placed primitives."""
        q, by_parts = self.formulas.q, sum_over_parts(self.formulas)
        if by_parts is None:
            return self.transform(q, [UNIFORM], self.formulas.form_factor)
        known = self._known(self._variables(q))
        exact = self.particle.transform([known[symbol] for symbol in q], self.digits + _GUARD_DIGITS)
        return [(value_of(by_parts, q, known) - exact) / (self.particle.magnitude or 1)]

    @cached_property
    def special_sets(self) -> dict[Vector, str]:
        """The name of each kind of axis and mirror plane, by its q."""
        along = self.formulas.new_symbol("t")
        return {found.q: found.name for found in symmetry_of(self.shape.parts).special_sets(along, self.formulas.q)}

    @property
    def _line(self) -> Vector:
        along = self.formulas.new_symbol("t")
        return sp.S.Zero, along, 2 * along

    def _limits(self) -> Iterator[Job]:
        for q, name in self.special_sets.items():
            yield name, partial(self.transform, q, [UNIFORM], self.formulas.form_factor)

    def _moment(self) -> Errors:
        monomial = [Wave({_MONOMIAL: sp.S.One}, {})]
        return self.transform(self._line, monomial, partial(self.formulas.moment, _MONOMIAL))

    def _modulation(self, name: str) -> Errors:
        """Check a modulation. It only shifts and differentiates each primitive, so a particle needs just one line."""
        waves, q = self.shape.modulation(name), self._line
        if self.shape.lists_parts:
            q = next(iter(self.special_sets), q)
        elif all(degree(wave.polynomial) <= _HIGHEST_GENERIC for wave in waves):
            q = self.formulas.q
        return self.transform(q, waves, partial(self.formulas.form_factor, modulation=name))

    def _of_primitive(self, primitive: Primitive) -> Iterator[Job]:
        """List the checks of one primitive: its own singular sets, and a moment that its copies share."""
        name = built_in_name(primitive) or next(part.name for part in self.shape.parts if part.primitive == primitive)
        part = Part(name, primitive)
        alone = replace(self, shape=replace(self.shape, parts=(part,), lists_parts=False))
        for region, job in [*([] if part.is_round else alone._limits()), ("a moment", alone._moment)]:
            yield f"{region} of {name}", job

    @property
    def is_one_convex_solid(self) -> bool:
        first, *others = self.shape.parts
        return not others and first.is_uniform_solid and first.is_hull and first.density.constant != 0

    def jobs(self) -> Iterator[Job]:
        yield "volume, centroid, gyration", self.integrals
        yield "Taylor series", self.series
        yield "mean intensity", self.mean_intensity
        if self.is_one_convex_solid:
            yield "area, Porod constant", self.area
        yield "generic q", self.generic_transform
        yield from self._limits()
        if sum(len(part.images) for part in self.shape.parts) == 1:
            yield "a moment", self._moment
        for primitive in primitives_of(self.shape.parts) if self.shape.lists_parts else ():
            yield from self._of_primitive(primitive)
        for name in self.shape.modulations:
            yield f"modulation {name}", partial(self._modulation, name)


def check_formulas(shape: Shape, setting: Setting) -> Iterator[Check]:
    """Check each kind of formula that the shape has, and note in `setting.unchecked` any that is left out."""
    subject, checker = f"{shape.name} formulas", _Checker(shape, setting.digits, setting.rng())
    if reason := obstacle(shape):
        setting.unchecked.append(f"Not checked: {subject}. There are none, since it has {reason}.")
        return
    too_long = []
    for region, job in checker.jobs():
        try:
            with mp.workdps(setting.digits + _CANCELLED_DIGITS), limited_to(_MOST_STEPS):
                errors = job()
        except TooLongError:
            too_long.append(region)
        else:
            yield measure(subject, region, "mpmath", errors, 10.0**-setting.digits)
    if too_long:
        setting.unchecked.append(f"Not checked, since they take too much algebra: {subject} for {'; '.join(too_long)}.")
    if not checker.is_one_convex_solid:
        setting.unchecked.append(
            f"Not checked, since it is not one convex solid: {subject} for the area and the Porod constant."
        )
