"""The paper's derivation for one pair of angles, as users ask for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import sympy as sp

from ico_common.errors import InputError, error_context
from ico_common.text import suggestion

from ..arguments import checked_powers, exact_expression
from ..formulas.by_name import ByName, SymbolValues
from ..formulas.readable import reduced
from ..formulas.tidy import product
from ..kernels.simplex import RATE, wave
from ..latex import appearance, is_taken
from ..shapes import functions
from ..shapes.expressions import names_in
from ..vectors import Vector, dot
from . import geometry, integrals, limits, moments, pages, steps
from .angles import in_angles
from .symbols import E_DERIVATIVES, ETA, OMEGA, PHI, RADIUS, THETA, THETA_C, C, P, Q, R

MAX_MOMENT_DEGREE = 8  # the formula of a higher one fills dozens of pages
_RENAMABLE = (THETA, PHI, *steps.LEMMA_SYMBOLS)  # bound variables, which give way to an angle of the same name
_FLAT = {
    "polar": "the corners C and A then lie on the z axis",
    "azimuth": "all four corners then lie in the plane y = 0",
}


@dataclass(frozen=True, repr=False)
class Case:
    """One of the five cases of Suppl. VII to IX. `Derivation.filled_in` replaces the paper's symbols in its formulas.

    Attributes:
        name: Such as "II.2".
        condition: The value of each component of q that the case fixes, for SymPy's `subs`.
        nonzero: What must not be 0 in this case.
        over_z: The paper's A, which is the integral of exp(-2πi qz z) over z.
        over_x: Its B, which is the integral of A·exp(-2πi qx x) over x.
        transform: Its F, which is the integral of B·exp(-2πi qy y) over y.
    """

    name: str
    condition: dict[sp.Symbol, sp.Expr]
    nonzero: list[sp.Expr]
    over_z: sp.Expr
    over_x: sp.Expr
    transform: sp.Expr
    _derivation: "Derivation" = field(compare=False)

    @cached_property
    def explicit(self) -> sp.Expr:
        """The transform with the condition and all symbols filled in. It is 0/0 where an argument of E is 0."""
        return self._derivation.moment((0, 0, 0), self.name)

    def __repr__(self) -> str:
        return pages.as_text([pages.case_section(self._derivation, self.name)])

    def _repr_markdown_(self) -> str:
        return pages.as_markdown([pages.case_section(self._derivation, self.name)])


class Derivation:
    """The transform of the tetrahedron OBCA, step by step as in Suppl. II to IX. `derivation` makes it.

    O is the origin, and B = (0, 0, 1). C and A lie on the unit sphere at the polar angle θ_c, with C in the plane
    y = 0 and A at the azimuth Ω. Every formula is a SymPy expression, and q is in cycles per length.

    Attributes:
        polar: θ_c, in radians.
        azimuth: Ω, in radians.
        q: Three real symbols.
        r: The symbols x, y and z.
        spherical: The symbols r, θ and φ. Where an angle has the name theta or phi, they are theta_s or phi_s.
        p: The argument of E.
        lemma_symbols: The symbols a, b, c and omega of the lemma, which give way to an angle's name likewise.
        symbols: The paper's symbols by name: c1 to c17, eta0 to eta7, and the functions E, dE and d2E.
    """

    def __init__(self, polar: sp.Expr, azimuth: sp.Expr) -> None:
        self.polar, self.azimuth = polar, azimuth
        given = {appearance(symbol.name) for symbol in polar.free_symbols | azimuth.free_symbols}
        self._renamed = {
            symbol: sp.Symbol(f"{symbol}_s", **symbol.assumptions0)
            for symbol in _RENAMABLE
            if appearance(symbol.name) in given
        }
        self.q, self.r, self.p = Q, R, P
        self.spherical = tuple(symbol.xreplace(self._renamed) for symbol in (RADIUS, THETA, PHI))
        self.lemma_symbols = tuple(symbol.xreplace(self._renamed) for symbol in steps.LEMMA_SYMBOLS)
        self.symbols = ByName({symbol.name: symbol for symbol in (*C.values(), *ETA)})
        self.symbols |= {function.__name__: function for function in E_DERIVATIVES}
        self._value = cache(lambda number: self._at_angles(in_angles(number)))

    @cached_property
    def _meanings(self) -> dict[sp.Expr, sp.Expr]:
        meanings = {}
        for symbol, angle in (THETA_C, self.polar), (OMEGA, self.azimuth):
            half_tangent = (1 - sp.cos(angle)) / sp.sin(angle)  # SymPy itself knows few tangents of half angles
            meanings[sp.tan(symbol / 2)] = sp.tan(angle / 2) if half_tangent.atoms(sp.Function) else half_tangent
            meanings[symbol] = angle
        return meanings

    def _at_angles(self, formula: sp.Expr) -> sp.Expr:
        return reduced(formula.xreplace(self._meanings))

    @cached_property
    def vertices(self) -> dict[str, Vector]:
        """The corners O, B, C and A, by name."""
        return {name: tuple(map(self._value, corner)) for name, corner in zip("OBCA", limits.corners())}

    @cached_property
    def definitions(self) -> dict[str, sp.Expr]:
        """The constants c1 to c17 by name, in the symbols theta_c and Omega, or in the symbols given for those."""
        symbolic_angles = {
            symbol: angle for symbol, angle in [(THETA_C, self.polar), (OMEGA, self.azimuth)] if angle.is_Symbol
        }
        numbers = integrals.constants()
        return SymbolValues({symbol: in_angles(value).xreplace(symbolic_angles) for symbol, value in numbers.items()})

    @cached_property
    def constants(self) -> dict[str, sp.Expr]:
        """The exact values of c1 to c17, by name, which `subs` takes too."""
        return SymbolValues({symbol: self._value(value) for symbol, value in integrals.constants().items()})

    @cached_property
    def limits(self) -> dict[str, tuple[sp.Expr, sp.Expr]]:
        """The lower and the upper limit of z, x and y, from the innermost integral out; then of r, theta and phi."""
        found = {name: (self.filled_in(low), self.filled_in(high)) for name, (low, high) in limits.cartesian().items()}
        cotangent = self._by_factors(limits.edge_cotangent())
        # SymPy's acot jumps at 0, where the edge CA crosses the equator.
        edge = sp.acot(cotangent) if (sp.pi / 2 - self.polar).is_positive else sp.pi / 2 - sp.atan(cotangent)
        face = 1 / self._by_factors(1 / limits.face_distance())
        return found | {"r": (sp.S.Zero, face), "theta": (sp.S.Zero, edge), "phi": (sp.S.Zero, self.azimuth)}

    def _by_factors(self, formula: sp.Expr) -> sp.Expr:
        """Evaluate the numbers at these angles, in a sum of numbers times functions of θ and φ."""
        parts = (term.as_independent(THETA, PHI, as_Add=False) for term in sp.Add.make_args(formula))
        return sp.Add(*(self._at_angles(number) * rest.xreplace(self._renamed) for number, rest in parts))

    @cached_property
    def lemma(self) -> sp.Eq:
        """The lemma of Suppl. IV, which is the integral of a quadratic times an exponential."""
        a, b, c, omega = self.lemma_symbols
        y = R[1]
        integral = sp.Integral((a * y**2 + b * y + c) * sp.exp(omega * y), y)
        return sp.Eq(integral, steps.lemma().xreplace(self._renamed) * sp.exp(omega * y), evaluate=False)

    @cached_property
    def e_functions(self) -> dict[str, sp.Piecewise]:
        """The function E(p) and its derivatives dE and d2E, by name, in c2. Each has its own value at p = 0."""
        forms = map(steps.e_function, range(len(E_DERIVATIVES)))
        piecewise = (sp.Piecewise((general, sp.Ne(P, 0)), (at_zero, True)) for general, at_zero in forms)
        return {function.__name__: pieces for function, pieces in zip(E_DERIVATIVES, piecewise)}

    @cached_property
    def etas(self) -> dict[str, sp.Expr]:
        """The functions eta0 to eta7 of Suppl. VI, by name, in the symbols c1 to c17."""
        return {symbol.name: meaning for symbol, meaning in integrals.etas().items()}

    @cached_property
    def cases(self) -> dict[str, Case]:
        """The cases I.1, I.2, II.1, II.2 and II.3, by name.

        Each special one is first proved to be the limit of II.1.
        """
        integrals.check_limits()
        found = {}
        for name, case in integrals.cases().items():
            condition = {component: self.filled_in(value) for component, value in case.condition.items()}
            found[name] = Case(name, condition, case.nonzero, case.over_z, case.over_x, case.transform, self)
        return found

    def filled_in(self, formula: Any) -> sp.Expr:
        """Replace the paper's symbols by their meanings at these angles.

        Args:
            formula: A SymPy expression that may hold c1 to c17, eta0 to eta7, and E and its derivatives.

        Returns:
            An expression in q, the coordinates and the angles. It is 0/0 where an argument of E becomes 0 later.
        """
        values = {symbol: self.constants[symbol.name] for symbol in C.values()}
        return integrals.written_out(formula).xreplace(values)

    def moment(self, powers: Sequence[int], case: str = integrals.GENERAL) -> sp.Expr:
        """Return the transform of x^m y^n z^p over the tetrahedron, by differentiating case II.1 (Sec. 3.4.2).

        Args:
            powers: (m, n, p), whose sum may be up to 8.
            case: In a special case, the result is the limit of that derivative there.

        Returns:
            An explicit formula, in those components of q that the case leaves free.
        """
        if case not in self.cases:
            raise InputError(f"case: {case!r} is unknown; {suggestion(str(case), self.cases)}")
        checked = checked_powers(powers)
        if sum(checked) > MAX_MOMENT_DEGREE:
            raise InputError(f"powers: their sum is above the limit of {MAX_MOMENT_DEGREE} for the paper's formulas")
        phase = cache(lambda form: dot([self._value(entry) for entry in form], Q))
        by_wave: dict[Vector, list[sp.Expr]] = {}
        for (point, divisors), number in moments.moment(checked, case).items():
            below = [(RATE**-power * phase(form) ** -power) for form, power in divisors]
            by_wave.setdefault(point, []).append(product([self._value(number), *below]))
        return sp.Add(*(product([sp.Add(*terms), wave(phase(point))]) for point, terms in by_wave.items()))

    def __repr__(self) -> str:
        return f"<the paper's derivation, for polar = {self.polar} and azimuth = {self.azimuth}>"

    def _repr_markdown_(self) -> str:
        return pages.as_markdown(pages.sections(self))


def _angle(name: str, given: Any) -> sp.Expr:
    """Parse an angle exactly, and require it to lie strictly between 0 and π unless it has symbols."""
    with error_context(name):
        names = set(names_in(given)) - {"pi"} if isinstance(given, str) else set()
    angle = exact_expression(name, given, {symbol_name: sp.Symbol(symbol_name, positive=True) for symbol_name in names})
    if angle.free_symbols:
        return angle
    if not angle.n().is_real:
        raise InputError(f"{name} must be real, not {angle}")
    if not functions.sign(angle) or not functions.sign(sp.pi - angle):
        raise InputError(f"{name}: at {angle} the tetrahedron is flat, since {_FLAT[name]}")
    if functions.sign(angle * (sp.pi - angle)) < 0:
        raise InputError(f"{name} must lie between 0 and pi, in radians, not at {given}")
    return angle


def derive(polar: Any = None, azimuth: Any = None) -> Derivation:
    """Make the derivation for these angles. An angle that is None is the icosahedron's."""
    if polar is None:
        polar = geometry.angles().theta_c
    if azimuth is None:
        azimuth = geometry.angles().omega
    angles = {"polar": _angle("polar", polar), "azimuth": _angle("azimuth", azimuth)}
    _require_distinct_names(angles)
    return Derivation(**angles)


def _require_distinct_names(angles: dict[str, sp.Expr]) -> None:
    """Refuse a name that would print like another thing. θ_c and Ω may be used only if they stand for themselves."""
    reserved = [symbol.name for symbol in (*Q, *R, RADIUS, P, *C.values(), *ETA)] + ["A", "B", "dE", "d2E"]
    reserved += [f"{symbol}_s" for symbol in _RENAMABLE]
    reserved += [symbol.name for symbol, angle in zip((THETA_C, OMEGA), angles.values()) if str(angle) != symbol.name]
    taken, seen = set(map(appearance, reserved)), dict[str, sp.Symbol]()
    for which, angle in angles.items():
        for symbol in sorted(angle.free_symbols, key=str):
            look = appearance(symbol.name)
            if look in taken or is_taken(symbol.name):
                raise InputError(f"{which}: the derivation uses the name {symbol} itself; choose another")
            if seen.setdefault(look, symbol) != symbol:
                raise InputError(f"{which}: the two symbols {seen[look]} and {symbol} print alike; rename one")
