"""Checks a shape's formulas against the oracle, at the digits asked for."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ico_common.doubts import SetupWarning, warn

from ..formulas.effort import TooLongError, limited_to
from ..formulas.formulas import Formulas, quiet_formulas
from ..formulas.sizes import obstacle
from ..formulas.special import symmetry_of
from ..shapes.modulations import CONSTANT, UNIFORM, Wave, degree
from ..shapes.parameters import exact_at_shares
from ..shapes.parts import Part, distinct_solids
from ..shapes.polyhedron import fan
from ..shapes.shape import Shape
from ..vectors import Powers, Vector, doubled_area, evaluated, length, to_mp, total
from .oracle import AXES
from .particle import Particle
from .report import Check, measure
from .setting import Setting

_GUARD_DIGITS = 10
_CANCELLED_DIGITS = 100  # a formula's terms may cancel, and most where the solid is thin
_SERIES_DEGREE = 4
_MONOMIAL = (1, 0, 1)
_HIGHEST_GENERIC = 2  # degree of a modulation; above it, the formula is checked on a line, where it is short
_MOST_STEPS = 3_000_000  # of algebra, for one check; a formula that takes more fills many pages
_SHARE_STEPS = 10**6


@dataclass(frozen=True)
class _Checker:
    """At one random setting of the parameters."""

    shape: Shape
    digits: int
    rng: np.random.Generator

    @cached_property
    def formulas(self) -> Formulas:
        return quiet_formulas(self.shape)

    @cached_property
    def particle(self) -> Particle:
        shares = (self._fraction(0.1, 0.9) for _ in itertools.count())
        return Particle(self.shape.parts, tuple(exact_at_shares(self.shape.parameters, shares)))

    def _fraction(self, low: float, high: float) -> sp.Rational:
        return sp.Rational(round(self.rng.uniform(low, high) * _SHARE_STEPS), _SHARE_STEPS)

    def _variables(self, q: Vector) -> dict[sp.Symbol, sp.Expr]:
        """Values that put q within the first few fringes."""
        symbols = sorted(sp.Tuple(*q).free_symbols, key=str)
        return {symbol: self._fraction(0.2, 2) / sp.Rational(self.particle.radius) for symbol in symbols}

    def _evaluated(self, formula: Any, variables: Mapping[sp.Symbol, sp.Expr]) -> Any:
        known = {**dict(zip(self.formulas.parameters.values(), self.particle.values)), **variables}
        return evaluated(sp.S(formula), {symbol: to_mp(value) for symbol, value in known.items()})

    def _check(self, region: str, errors: Sequence[Any]) -> Check:
        return measure(f"{self.shape.name} formulas", region, "mpmath", errors, 10.0**-self.digits)

    def _moments(self, every: Sequence[Powers]) -> list[Any]:
        return self.particle.transforms([0, 0, 0], self.digits + _GUARD_DIGITS, [{powers: 1} for powers in every])

    def integrals(self) -> Check:
        """The centroid and the radius of gyration are multiplied by the volume, which may be small."""
        formulas, scale, radius = self.formulas, self.particle.magnitude or 1, self.particle.radius
        volume, *others = self._moments([CONSTANT, *AXES, (2, 0, 0), (0, 2, 0), (0, 0, 2)])
        errors = [(self._evaluated(formulas.volume, {}) - volume) / scale]
        if formulas.has_centroid:
            centroid = [self._evaluated(entry, {}) for entry in formulas.centroid]
            mean_square = self._evaluated(formulas.gyration_radius, {}) ** 2 + mp.fdot(centroid, centroid)
            errors += [
                (coordinate * volume - moment) / (scale * radius) for coordinate, moment in zip(centroid, others[:3])
            ]
            errors.append((mean_square * volume - mp.fsum(others[3:])) / (scale * radius**2))
        return self._check("volume, centroid, gyration", errors)

    def area(self) -> Check:
        """Of one solid, from its triangles."""
        solid = self.particle.every_part[0].solid
        points = solid.points()
        vectors = (
            total(doubled_area(*(points[corner] for corner in triangle)) for triangle in fan([face]))
            for face in solid.faces
        )
        exact = mp.fsum(map(length, vectors)) / 2
        return self._check("area", [self._evaluated(self.formulas.area, {}) / exact - 1])

    def series(self) -> Check:
        variables = self._variables(self.formulas.q)
        k = [-2j * mp.pi * to_mp(variables[component]) for component in self.formulas.q]
        every = [(m, n, p) for m, n, p in np.ndindex((_SERIES_DEGREE + 1,) * 3) if m + n + p <= _SERIES_DEGREE]
        factors = (mp.fprod(x**n / math.factorial(n) for x, n in zip(k, powers)) for powers in every)
        error = self._evaluated(self.formulas.series(_SERIES_DEGREE), variables) - mp.fdot(
            factors, self._moments(every)
        )
        return self._check("Taylor series", [error / (self.particle.magnitude or 1)])

    def transform(self, region: str, q: Vector, waves: Sequence[Wave], derivation: Callable[..., sp.Expr]) -> Check:
        formula, variables, particle = derivation(q), self._variables(q), self.particle
        point = [self._evaluated(entry, variables) for entry in q]
        exact = particle.modulated(point, self.digits + _GUARD_DIGITS, waves)
        scale = particle.magnitude * particle.largest_value(waves) or 1
        return self._check(region, [(self._evaluated(formula, variables) - exact) / scale])

    def _jobs(self) -> Iterator[Callable[[], Check]]:
        formulas, plain = self.formulas, [UNIFORM]
        along = formulas.new_symbol("t")
        yield self.integrals
        yield self.series
        first, *others = self.shape.parts
        if not others and first.is_uniform_solid and first.is_hull and first.density.constant != 0:
            yield self.area
        yield partial(self.transform, "generic q", formulas.q, plain, formulas.form_factor)
        particles = [self.shape.parts]
        if self.shape.lists_parts:  # each solid has singular sets of its own too
            particles += [(Part("", solid),) for solid in distinct_solids(self.shape.parts)]
        special = {
            special_set.q: special_set.name
            for parts in particles
            for special_set in symmetry_of(parts).special_sets(along, formulas.q)
        }
        for q, name in special.items():
            yield partial(self.transform, name, q, plain, formulas.form_factor)
        line = (sp.S.Zero, along, 2 * along)
        monomial = [Wave({_MONOMIAL: sp.S.One}, {})]
        yield partial(self.transform, "a moment", line, monomial, partial(formulas.moment, _MONOMIAL))
        for name in self.shape.modulations:
            waves = self.shape.modulation(name)
            is_short = all(degree(wave.polynomial) <= _HIGHEST_GENERIC for wave in waves)
            modulated = partial(formulas.form_factor, modulation=name)
            yield partial(self.transform, f"modulation {name}", formulas.q if is_short else line, waves, modulated)

    def checks(self) -> Iterator[Check]:
        for job in self._jobs():
            try:
                with limited_to(_MOST_STEPS):
                    check = job()
            except TooLongError:
                warn(SetupWarning(f"{self.shape.name}: its longest formulas are not checked"))
            else:
                yield check


def check_formulas(shape: Shape, setting: Setting) -> Iterator[Check]:
    """A shape that is too large for closed forms has none to check."""
    if obstacle(shape):
        return iter([])
    with mp.workdps(setting.digits + _CANCELLED_DIGITS):
        return iter(list(_Checker(shape, setting.digits, setting.rng()).checks()))
