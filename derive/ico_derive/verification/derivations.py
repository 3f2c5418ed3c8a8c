"""Checks of a derivation against mpmath: its constants, limits, integrals and moments, at the digits asked for."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ico_common.errors import InputError

from ..paper import printed
from ..paper.derivation import Case, Derivation
from ..paper.symbols import ALPHA, OMEGA, THETA_C, C
from ..shapes.polyhedron import Polyhedron
from ..vectors import Powers, Vector, cross, dot, doubled_area, evaluated, length, minus, scaled, to_mp, unit
from . import oracle
from .quadrature import gauss
from .report import Check, measure

_GUARD_DIGITS = 10
_CANCELLED_DIGITS = 60  # the terms of a moment cancel, and most where the tetrahedron is thin
_MOMENTS: tuple[Powers, ...] = ((1, 0, 0), (0, 1, 1), (1, 0, 2))
_FACES = ((0, 2, 1), (0, 3, 2), (0, 1, 3), (1, 2, 3))  # of O, B, C and A
_ANGLE_RANGE = (0.3, 2.8)  # radians, for an angle that is a symbol


class _Checker:
    """The checks at one random q, and one random value for each symbol in the angles."""

    def __init__(self, paper: Derivation, subject: str, digits: int, rng: np.random.Generator) -> None:
        self.paper, self.subject, self.digits = paper, subject, digits
        self.symbols = self._values_for_symbols(rng)
        self.polar, self.azimuth = (angle.xreplace(self.symbols) for angle in (paper.polar, paper.azimuth))
        self.q = dict(zip(paper.q, map(sp.Rational, np.array([0.7, -1.1, 0.45]) * rng.uniform(0.9, 1.1, 3))))
        self.fractions = rng.uniform(0.2, 0.8, 2).tolist()

    def _values_for_symbols(self, rng: np.random.Generator) -> dict[sp.Symbol, sp.Expr]:
        angles = sp.Tuple(self.paper.polar, self.paper.azimuth)
        for scale in np.tile(np.logspace(0, 3, 7), 50):  # a symbol may stand for degrees, or for n in 2π/n
            symbols = sorted(angles.free_symbols, key=str)
            values = {symbol: sp.Rational(scale * rng.uniform(0.1, 3)) for symbol in symbols}
            moved = [angle.xreplace(values).n() for angle in angles if angle.free_symbols]
            if all(angle.is_real and _ANGLE_RANGE[0] < angle < _ANGLE_RANGE[1] for angle in moved):
                return values
        raise InputError("no values of the symbols were found that put both angles between 0 and pi")

    @cached_property
    def solid(self) -> Polyhedron:
        """The tetrahedron from plain trigonometry, and not from the derivation."""
        ring, height = sp.sin(self.polar), sp.cos(self.polar)
        rotated = (ring * sp.cos(self.azimuth), ring * sp.sin(self.azimuth), height)
        vertices = [(0, 0, 0), (0, 0, 1), (ring, 0, height), rotated]
        return Polyhedron(tuple(tuple(map(sp.S, vertex)) for vertex in vertices), _FACES)

    def value(self, formula: sp.Expr, more: dict[sp.Symbol, Any] | None = None) -> Any:
        known = {symbol: to_mp(number) for symbol, number in self.symbols.items()}
        return evaluated(sp.S(formula), known | (more or {}))

    def function(self, symbols: Sequence[sp.Symbol], formulas: Sequence[sp.Expr]) -> Callable[..., Any]:
        numeric = [formula.xreplace(self.symbols).n(mp.mp.dps) for formula in formulas]
        return sp.lambdify(symbols, numeric, "mpmath", cse=True)

    def check(self, region: str, errors: Sequence[Any], tolerance: float | None = None) -> Check:
        return measure(self.subject, region, "mpmath", errors, tolerance or 10.0**-self.digits)

    def line_integral(self, function: Callable[[Any], Any], low: Any, high: Any) -> Any:
        """Integrate a wave of a few cycles at most. Each further node of the rule gains at least 1.5 digits."""
        return gauss(function, low, high, 20 + 2 * self.digits // 3)

    def constants(self) -> Check:
        """Check the constants against the paper's printed definitions, with α from the vertices."""
        _, b, c, a = self.solid.points()
        normal = cross(minus(c, b), minus(a, b))
        known = {THETA_C: to_mp(self.polar), OMEGA: to_mp(self.azimuth), ALPHA: mp.acos(normal[2] / length(normal))}
        for number, definition in printed.DEFINITIONS.items():
            known[C[number]] = evaluated(definition, known)
        ours = {symbol: self.value(self.paper.constants[symbol.name]) for symbol in C.values()}
        return self.check("c1 to c17", [(ours[symbol] - known[symbol]) / (1 + abs(known[symbol])) for symbol in ours])

    def limits(self) -> Check:
        """Check that each limit lies on its own face or edge of the tetrahedron."""
        paper, (o, b, c, a) = self.paper, self.solid.points()
        (x, y, _), (_, theta, phi), (s, t) = paper.r, paper.spherical, self.fractions
        at = {y: s * a[1], x: t * c[0], phi: s * to_mp(self.azimuth)}
        low, high = (
            {name: self.value(ends[end], at | {theta: t}) for name, ends in paper.limits.items()} for end in (0, 1)
        )

        def off_plane(point: Vector, *corners: Vector) -> Any:
            return dot(minus(point, corners[0]), unit(doubled_area(*corners)))

        def ray(polar: Any) -> Vector:
            return mp.sin(polar) * mp.cos(at[phi]), mp.sin(polar) * mp.sin(at[phi]), mp.cos(polar)

        errors = [low["y"], high["y"] - a[1], low["r"], low["theta"], low["phi"], high["phi"] - mp.atan2(a[1], a[0])]
        errors += [off_plane((low["x"], at[y], 0), o, b, a), off_plane((high["x"], at[y], c[2]), b, c, a)]
        errors += [off_plane((at[x], at[y], low["z"]), o, c, a), off_plane((at[x], at[y], high["z"]), b, c, a)]
        errors += [off_plane(scaled(ray(t), high["r"]), b, c, a), off_plane(ray(high["theta"]), o, c, a)]
        errors.append(0 if 0 < high["theta"] < mp.pi else 1)
        return self.check("limits", errors)

    def lemma_and_e(self) -> Check:
        paper, y = self.paper, self.paper.r[1]
        numbers = {symbol: mp.mpf(1 + index) / 3 for index, symbol in enumerate(paper.lemma_symbols)}
        ends = [self.value(paper.lemma.rhs, numbers | {y: mp.mpf(end)}) for end in (0, 1)]
        integral = self.line_integral(lambda at: self.value(paper.lemma.lhs.function, numbers | {y: at}), 0, 1)
        errors, width = [ends[1] - ends[0] - integral], self.solid.points()[3][1]
        for order, function in enumerate(paper.e_functions.values()):
            for p in (sp.S.Zero, self.q[paper.q[0]]):
                k = -2j * mp.pi
                integral = self.line_integral(lambda at: (k * at) ** order * mp.exp(k * to_mp(p) * at), 0, width)  # noqa: B023
                errors.append(self.value(paper.filled_in(function.subs(paper.p, p))) - integral)
        return self.check("the lemma and E", errors)

    def case(self, case: Case) -> Check:
        """Check A by quadrature over z, B by quadrature of A, and F and its moments by the oracle."""
        paper, (x, y, _) = self.paper, self.paper.r
        free = {component: to_mp(value) for component, value in self.q.items()}
        on_case = {component: self.value(component.subs(case.condition), free) for component in paper.q}
        qx, _, qz = q = list(on_case.values())
        over_z, over_x = paper.filled_in(case.over_z), paper.filled_in(case.over_x)
        at = {y: self.fractions[0] * self.solid.points()[3][1]}
        x_span = [self.value(end, at) for end in paper.limits["x"]]
        at[x] = x_span[0] + self.fractions[1] * (x_span[1] - x_span[0])
        z_span = [self.value(end, at) for end in paper.limits["z"]]
        a_at = self.function([*paper.q, x, y], [over_z])
        errors = [
            self.value(over_z, on_case | at) - self.line_integral(lambda z: mp.expjpi(-2 * qz * z), *z_span),
            self.value(over_x, on_case | at)
            - self.line_integral(
                lambda position: a_at(*q, position, at[y])[0] * mp.expjpi(-2 * qx * position), *x_span
            ),
        ]
        every = [(0, 0, 0), *_MOMENTS]
        plain, *others = oracle.transforms(
            self.solid, q, self.digits + _GUARD_DIGITS, [{powers: 1} for powers in every]
        )
        formulas = [
            paper.filled_in(case.transform),
            case.explicit,
            *(paper.moment(powers, case.name) for powers in _MOMENTS),
        ]
        for formula, exact in zip(formulas, [plain, plain, *others]):
            errors.append((self.value(formula, on_case) - exact) / self.solid.volume)
        return self.check(f"case {case.name} and its moments", errors)


def check_derivation(paper: Derivation, subject: str, digits: int, rng: np.random.Generator) -> Iterator[Check]:
    """Check all steps of a derivation. `subject` names it in the report."""
    checker = _Checker(paper, subject, digits, rng)
    with mp.workdps(digits + _CANCELLED_DIGITS):
        checks = [
            checker.constants(),
            checker.limits(),
            checker.lemma_and_e(),
            *map(checker.case, paper.cases.values()),
        ]
    return iter(checks)
