"""The contribution of one placed copy of a primitive to a particle's transform, and to its derivatives.

A primitive is a polyhedron, a ball or a Gaussian. The last two are called round.
In the primitive's own coordinates w, a copy has the density f₀(w)·Σ c·w^powers·exp(2πi k·w). The point w lies at
G·(M·w + s), where G is an operation of a point group, and the whole is convolved with a Gaussian of deviation σ.
A wave shifts the argument of the primitive's transform F₀, and a power differentiates it. So the copy adds

    det M · exp(-2πi q·Gs) · blur(σq) · Σ c·(∂/RATE)^powers F₀(u),    with u = (GM)ᵀq - k.

This formula is written once, here. Its derivatives follow by the chain rule, and every backend prints the results.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import sympy as sp

from ..disk_cache import disk_cached
from ..errors import require
from ..ir.complexes import joined, part_symbols, split
from ..ir.program import CopyLoop
from ..ir.routine import Builder, Routine, Step, needed_steps, reals, terms_of, with_cse
from ..shapes.modulations import CONSTANT, COORDINATES, degree
from ..shapes.polyhedron import SIZE_RANGE
from ..vectors import Powers, dot, plus, transformed, transposed
from .points import Q
from .round_primitives import gaussian_exponent
from .simplex import RATE, wave
from .thresholds import FAR
from .waves import exponential, maximum, minimum


def _matrix(name: str) -> list[tuple[sp.Symbol, ...]]:
    return [reals(" ".join(f"{name}_{row}{column}" for column in "xyz")) for row in "xyz"]


_OPERATION, _MATRIX = _matrix("operation"), _matrix("matrix")
_DETERMINANT, _ROUGHNESS = reals("determinant roughness")
_SHIFT = reals("shift_x shift_y shift_z")
_WAVEVECTOR = part_symbols(["kx", "ky", "kz"])
_U = sp.symbols("ux uy uz")
_SUM = sp.Symbol("unplaced")


def _named(stem: str, powers: Powers) -> str:
    return f"{stem}_{'_'.join(map(str, powers))}"


def number_symbols(powers: Sequence[Powers]) -> tuple[sp.Symbol, ...]:
    """Name the numbers that describe a copy, apart from its operation, in the order of their table."""
    matrix = [entry for row in _MATRIX for entry in row]
    coefficients = part_symbols(_named("coefficient", monomial) for monomial in powers)
    return (_DETERMINANT, *matrix, *_SHIFT, _ROUGHNESS, *_WAVEVECTOR, *coefficients)


@dataclass(frozen=True)
class Kind:
    """The properties of a group of copies that are known when their code is generated."""

    name: str  # ends the names of their functions
    powers: tuple[Powers, ...] = (CONSTANT,)
    zeros: frozenset[sp.Symbol] = frozenset()  # those numbers that are 0 for all of them
    is_repeated: bool = True
    is_round: bool = False
    has_real_primitive: bool = False  # F₀ is real at real u
    has_real_sum: bool = False  # at real q; the imaginary parts then cancel, and are not computed

    @property
    def grows(self) -> bool:
        """Whether a real exponential in the density makes u complex."""
        return not self.zeros >= set(_WAVEVECTOR[1::2])

    def orders(self, with_derivatives: bool) -> list[Powers]:
        """List the derivatives of F₀ that are needed. A polyhedron's kernel gives the first ones all at once."""
        needed = set(self.powers)
        if with_derivatives:
            needed |= {_raised(powers, axis) for powers in self.powers for axis in COORDINATES.values()}
        if not self.is_round:
            needed |= {CONSTANT, *(COORDINATES.values() if degree(needed) else ())}
        return sorted(needed, key=lambda powers: (sum(powers), [-power for power in powers]))


def _raised(powers: Powers, axis: Powers) -> Powers:
    m, n, p = plus(powers, axis)
    return m, n, p


def _derivative(powers: Powers) -> sp.Symbol:
    return sp.Symbol(_named("primitive", powers))


def _local_sum(kind: Kind, extra: Powers = CONSTANT) -> sp.Expr:
    """Return the transform of the polynomial times the primitive, differentiated by these extra orders."""
    coefficients = joined(number_symbols(kind.powers)[-2 * len(kind.powers) :])
    terms = zip(coefficients, kind.powers)
    return sp.Add(*(c * _derivative(_raised(powers, extra)) / RATE ** sum(powers) for c, powers in terms))


def blur(roughness: sp.Expr, q: Sequence[sp.Expr]) -> sp.Expr:
    """Return the factor by which a roughness multiplies a transform."""
    return sp.exp(gaussian_exponent(roughness**2 * sp.expand(dot(q, q))))


def _formula(kind: Kind) -> list[Step]:
    """Write the module's formula as steps in complex numbers. The last is the copy's contribution."""
    steps: list[Step] = []

    def lets(names: Iterable[object], values: Iterable[sp.Expr]) -> list[sp.Symbol]:
        symbols = [sp.Symbol(str(name)) for name in names]
        steps.extend(zip(symbols, values))
        return symbols

    operation = _OPERATION if kind.is_repeated else sp.eye(3).tolist()
    columns = [
        lets((f"placing_{row}{name}" for row in "xyz"), transformed(operation, column))
        for name, column in zip("xyz", transposed(_MATRIX))
    ]
    centre = lets(("centre_x", "centre_y", "centre_z"), transformed(operation, _SHIFT))
    lets(_U, (dot(column, Q) - k for column, k in zip(columns, joined(_WAVEVECTOR))))
    (phase,) = lets(["phase"], [dot(Q, centre)])
    blurred = lets(("blurred_x", "blurred_y", "blurred_z"), (_ROUGHNESS * component for component in Q))
    (damping,) = lets(["damping"], [gaussian_exponent(dot(blurred, blurred))])
    (envelope,) = lets(["envelope"], [sp.powsimp(wave(phase) * sp.exp(damping))])
    (weight,) = lets(["weight"], [_DETERMINANT * envelope])
    lets([_SUM], [_local_sum(kind)])
    lets(["contribution"], [weight * _SUM])
    return steps


def _local_derivatives(kind: Kind) -> list[Step]:
    return [(sp.Symbol(f"unplaced_by_{u}"), _local_sum(kind, axis)) for u, axis in zip(_U, COORDINATES.values())]


def _differentiated(kind: Kind, rates: Mapping[sp.Symbol, sp.Expr], label: str) -> list[Step]:
    """Apply the chain rule to each step, given the rates at which q or the copy's numbers change."""
    known, found = dict(rates), []
    for symbol, value in _formula(kind):
        partials = {
            other: sp.diff(value, other).xreplace({value: symbol}) for other in value.free_symbols & known.keys()
        }
        if symbol == _SUM:  # it depends on u through the primitive's derivatives
            partials |= {u: derivative for u, (derivative, _) in zip(_U, _local_derivatives(kind)) if u in known}
        rate = sp.Add(*(partial * known[other] for other, partial in partials.items()))
        known[symbol] = sp.Symbol(f"{symbol}_{label}")
        found.append((known[symbol], rate))
    return found


def _lower_to_real(steps: Builder, formula: Iterable[Step], values: dict[sp.Symbol, sp.Expr]) -> None:
    """Add real steps for complex ones. `values` gains each result, and a part that is 0 drops out."""
    for symbol, value in formula:
        if isinstance(value, sp.exp):
            values[symbol] = exponential(steps, symbol.name, value.args[0].xreplace(values))
            continue
        real, imaginary = split(value.xreplace(values))
        names = part_symbols([symbol]) if imaginary != 0 else [symbol, symbol]
        parts = (part if part.is_Atom else steps.let(name.name, part) for name, part in zip(names, (real, imaginary)))
        (values[symbol],) = joined(parts)


def _clamped(steps: Builder, given: sp.Symbol) -> sp.Symbol:
    """Clamp a component of q, so that no product overflows. Beyond the bound every part gives 0, and a NaN stays."""
    bound = FAR.symbol / SIZE_RANGE[0]
    return steps.let(f"bounded_{given}", maximum(-bound, minimum(bound, given)))


def _rate(symbol: sp.Symbol) -> sp.Symbol:
    return sp.Symbol(f"{symbol}_rate", real=True)


@dataclass(frozen=True)
class Stage:
    """The two loops around a primitive's kernel: the first computes u, and the second sums over the copies."""

    argument: CopyLoop
    orders: list[Powers]  # of the derivatives that the kernel must give
    total: CopyLoop

    @property
    def has_complex_u(self) -> bool:
        return len(self.argument.routine.results) > len(_U)


def _stage(
    kind: Kind, stem: str, summary: str, changes: Sequence[list[Step]], is_complex: bool = False, has_value: bool = True
) -> Stage:
    """Make the loops that give the contribution, if it is wanted, and then its derivative for each change."""
    numbers, orders, steps = number_symbols(kind.powers), kind.orders(with_derivatives=bool(changes)), Builder()
    point = part_symbols(Q) if is_complex else Q
    copy = (*(entry for row in _OPERATION for entry in row), *numbers)
    bounded = [_clamped(steps, given) for given in point]
    values: dict[sp.Symbol, sp.Expr] = dict(zip(Q, joined(bounded) if is_complex else bounded))
    values |= {symbol: sp.S.Zero for number in kind.zeros for symbol in (number, _rate(number))}
    has_complex_u, derivatives = is_complex or kind.grows, [_derivative(powers) for powers in orders]
    is_real = kind.has_real_primitive and not has_complex_u
    primitive_values = reals(" ".join(map(str, derivatives))) if is_real else part_symbols(derivatives)
    values |= dict(zip(derivatives, primitive_values if is_real else joined(primitive_values)))
    formula = _formula(kind)
    _lower_to_real(steps, [*formula, *(_local_derivatives(kind) if changes else [])], values)
    for change in changes:
        _lower_to_real(steps, change, values)

    def loop(
        name: str, text: str, inputs: Sequence[Sequence[sp.Symbol]], wanted: Iterable[sp.Symbol], width: int
    ) -> CopyLoop:
        results = tuple(part for symbol in wanted for part in split(values[symbol])[:width])
        arguments = tuple(symbol for group in inputs for symbol in group)
        routine = Routine(f"{name}_{kind.name}", text, arguments, needed_steps(steps.steps, results), results)
        return CopyLoop(routine, *map(tuple, inputs))

    argument_name = "_complex_argument" if is_complex else "_argument"
    argument = loop(argument_name, "The argument u of the primitive's transform.", [point, copy], _U, 1 + has_complex_u)
    wanted = [formula[-1][0]] * has_value + [change[-1][0] for change in changes]
    with_rates = copy if has_value else (*copy, *map(_rate, numbers))
    width = 1 if kind.has_real_sum and not is_complex else 2
    return Stage(argument, orders, loop(stem, summary, [point, with_rates, primitive_values], wanted, width))


@cache
def value_stage(kind: Kind) -> Stage:
    return _stage(kind, "_value", "The sum of the copies' transforms.", [])


@cache
def complex_stage(kind: Kind) -> Stage:
    return _stage(kind, "_complex_value", "The sum of the copies' transforms at complex q.", [], is_complex=True)


@cache
def gradient_stage(kind: Kind) -> Stage:
    changes = [_differentiated(kind, {component: sp.S.One}, f"by_{component}") for component in Q]
    return _stage(kind, "_value_and_gradient", "The sum of the copies' transforms, and its gradient.", changes)


@cache
def change_stage(kind: Kind) -> Stage:
    """Make the loops of a derivative by one parameter. Each copy's numbers are followed by their derivatives."""
    change = _differentiated(kind, {number: _rate(number) for number in number_symbols(kind.powers)}, "change")
    return _stage(kind, "_change", "The derivative of that sum by one parameter.", [change], has_value=False)


@disk_cached
def change_factor() -> tuple[tuple[Powers, ...], Routine]:
    """Differentiate what one point w of a primitive adds, at a coefficient and a determinant of 1.

    The derivative by a parameter is that same contribution times a polynomial in q and w. This gives the powers of q
    in it, and a routine for the coefficients of 1, wx, wy and wz that go with each.
    """
    w, (*numbers, real, imaginary) = reals("wx wy wz"), number_symbols([CONSTANT])
    values: dict[sp.Symbol, sp.Expr] = {real: sp.S.One, imaginary: sp.S.Zero}
    for symbol, value in _formula(Kind("of_any")):
        values[symbol] = value.xreplace({_derivative(CONSTANT): wave(dot(_U, w))}).xreplace(values)
    logarithm = sp.expand_log(sp.log(values[symbol]), force=True)
    factor = sp.Add(*(_DETERMINANT * sp.diff(logarithm, number) * _rate(number) for number in numbers))
    require(factor.is_polynomial(), "the change of a copy multiplies it by a polynomial")
    terms = terms_of(factor, [*Q, *w])
    require(all(sum(powers[3:]) <= 1 for powers in terms), "that polynomial is linear in the position")
    of_q = sorted({(m, n, p) for m, n, p, *_ in terms})
    results = [terms.get((*powers, *of_w), sp.S.Zero) for powers in of_q for of_w in (CONSTANT, *COORDINATES.values())]
    summary = "For each of _CHANGE_POWERS of q, the coefficients of 1, x, y and z in the factor that a change brings."
    arguments = [*(entry for row in _OPERATION for entry in row), *numbers, *map(_rate, numbers)]
    return tuple(of_q), with_cse("_change_factor", summary, arguments, *results)


def next_blur_moment() -> Routine:
    """Make the recurrence, from Leibniz's rule, for the transform of a power of x times the Gaussian blur."""
    order, q, blurred, below, current = sp.symbols("order q blurred below current")
    derivative = sp.diff(gaussian_exponent((_ROUGHNESS * q) ** 2), q) / RATE
    value = (derivative * current + order * sp.diff(derivative, q) / RATE * below).subs(q, blurred / _ROUGHNESS)
    summary = "The transform of x^(order + 1) times the blur, over that of the blur; from σq and two lower orders."
    return Builder().routine("_next_blur_moment", summary, [order, _ROUGHNESS, blurred, below, current], value)
