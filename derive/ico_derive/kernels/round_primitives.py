"""The transforms of the unit ball and of the unit Gaussian, with their partial derivatives of any order.

Each transform is a function of s = u·u. Let h(n) be its n-th derivative by s, divided by that derivative's value at 0.
Then ∂h(n)/∂x = ratio(n)·x·h(n + 1), and Leibniz's rule gives every higher derivative by a recurrence, which is that of
McMurchie and Davidson. The ball's h(n) are scaled spherical Bessel functions. They are found upwards from the closed
forms at large u, and downwards from a series elsewhere, since each direction is stable only there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy as sp

from ..disk_cache import disk_cached
from ..errors import require
from ..ir.complexes import NumberBuilder, joined, part_symbols
from ..ir.kernel import Choose, Kernel, KernelBuilder, Record, Rows, Symbols, Table
from ..ir.program import Entry
from ..shapes.parts import GAUSSIAN
from ..vectors import dot
from . import profiles
from .triangle import U
from .waves import cos_turns, exponential, sin_turns

PARTIALS = Record(
    "partials",
    "A sum of partial derivatives, with real coefficients.",
    (
        Table("term_count", "of derivatives", is_integer=True),
        Table("degree", "the highest total order among them", is_integer=True),
        Table("orders", "of each derivative, along x, y and z", 2, 3, True),
        Table("coefficients", "of each derivative", 1),
    ),
)
LENGTH = sp.Symbol("length", positive=True)  # of u
ORDER = sp.Symbol("order", integer=True)

_CHECKED_ORDERS = 5
# The upward recurrence is stable once the phase 2π|u| is well above the order.
_LEAST_PHASE, _PHASE_PER_ORDER = 2, sp.Rational(5, 4)
# Below that phase, the series of an order this many times the degree has no term above 1.6, and so does not cancel.
_START_PER_ORDER = 6
_SERIES_TERMS = 22  # 1.6^22/22! is below 1e-16
_BLOCK = 256  # points; the rows of the recurrences then stay in the cache


@dataclass(frozen=True)
class Profile:
    """The transform of a round primitive, with what its recurrences need."""

    transform: sp.Expr  # in LENGTH
    volume: sp.Expr  # its value at 0
    ratio: sp.Expr  # in ORDER

    def scaled_derivative(self, order: int) -> sp.Expr:
        """Return h(order) in closed form."""
        value = sp.expand(self.transform / self.volume)
        for lower in range(order):
            value = sp.expand(sp.diff(value, LENGTH) / (LENGTH * self.ratio.subs(ORDER, lower)))
        return value


@disk_cached
def profile(name: str) -> Profile:
    if name == GAUSSIAN:
        (q,), (along_one_axis,) = profiles.gaussian().arguments, profiles.gaussian().results
        transform = along_one_axis.subs(q, LENGTH) * along_one_axis.subs(q, 0) ** 2
        return Profile(transform, transform.subs(LENGTH, 0), sp.cancel(transform.diff(LENGTH) / (LENGTH * transform)))
    in_squares = profiles.sphere_series()[::2]
    ratios = [2 * (n + 1) * in_squares[n + 1] / in_squares[n] for n in range(_CHECKED_ORDERS)]
    ratio = sp.factor(1 / (1 / ratios[0] + ORDER * (1 / ratios[1] - 1 / ratios[0])))
    require(all(ratio.subs(ORDER, n) == value for n, value in enumerate(ratios)), "1/ratio is linear in the order")
    (q,) = profiles.sphere_closed_form().free_symbols
    return Profile(sp.expand(profiles.sphere_closed_form().subs(q, LENGTH)), in_squares[0], ratio)


@disk_cached
def _ball_coupling(name: str) -> sp.Expr:
    """Find c(n) in the recurrence h(n) = h(n + 1) + c(n)·s·h(n + 2)."""
    ball = profile(name)
    h = [ball.scaled_derivative(order) for order in range(_CHECKED_ORDERS)]
    found = [sp.cancel((h[n] - h[n + 1]) / (LENGTH**2 * h[n + 2])) for n in range(_CHECKED_ORDERS - 2)]
    both_ratios = ball.ratio * ball.ratio.subs(ORDER, ORDER + 1)
    coupling = found[0] * both_ratios / both_ratios.subs(ORDER, 0)
    require(all(coupling.subs(ORDER, n) == value for n, value in enumerate(found)), "the ball's recurrence holds")
    return coupling


def gaussian_exponent(square: sp.Expr) -> sp.Expr:
    """Return the logarithm of a normal distribution's transform, from the square of q times its deviation."""
    return sp.log(profile(GAUSSIAN).scaled_derivative(0)).expand().subs(LENGTH**2, square)


_Filler = Callable[
    [NumberBuilder, str, sp.Expr, sp.Symbol, Sequence[Rows]], None
]  # puts h(0) to h(degree) into the rows


def _fill_gaussian(
    numbers: NumberBuilder, name: str, square: sp.Expr, degree: sp.Symbol, radial: Sequence[Rows]
) -> None:
    shape = profile(name)
    require(shape.scaled_derivative(1) == shape.scaled_derivative(0), "a Gaussian's scaled derivatives are all alike")
    (value,) = numbers.lets(["bell"], [exponential(numbers.steps, "bell", gaussian_exponent(square))])
    with numbers.steps.loop("filled", 0, degree + 1, ordered=True) as order:
        numbers.store(radial, order, value)


def _fill_downwards(
    numbers: NumberBuilder, name: str, square: sp.Expr, degree: sp.Symbol, radial: Sequence[Rows]
) -> None:
    steps, latest = numbers.steps, numbers.rows("latest", sp.Integer(2))  # the two orders that were found last
    start = steps.let("start", _START_PER_ORDER * degree + 1)
    with steps.loop("place", 0, 2, ordered=True) as index:
        numbers.store(latest, index, 1.0)
        with steps.loop("taken", 0, _SERIES_TERMS, ordered=True) as taken:  # Horner's rule on Taylor's series
            power = steps.let("power", _SERIES_TERMS - taken)
            factor = steps.let("factor", profile(name).ratio.subs(ORDER, start + index + power - 1) / (2 * power))
            (longer,) = numbers.lets(["longer"], [1 + factor * square * numbers.load("tail", latest, index)])
            numbers.store(latest, index, longer)

    def step_down(order: sp.Expr) -> sp.Expr:
        coupling = steps.let("coupling", _ball_coupling(name).subs(ORDER, order))
        above, two_above = numbers.load("above", latest, sp.S.Zero), numbers.load("two_above", latest, sp.S.One)
        (value,) = numbers.lets(["lower"], [above + coupling * square * two_above])
        numbers.store(latest, sp.S.One, above)
        numbers.store(latest, sp.S.Zero, value)
        return value

    with steps.loop("skipped", 0, start - 1 - degree, ordered=True) as skipped:
        step_down(start - 1 - skipped)
    with steps.loop("kept", 0, degree + 1, ordered=True) as kept:
        numbers.store(radial, degree - kept, step_down(degree - kept))


def _root(numbers: NumberBuilder, square: sp.Expr) -> sp.Expr:
    """Return either root, since the transform is even. Of its two parts, the smaller follows from the larger."""
    steps, (real, imaginary) = numbers.steps, square.as_real_imag()
    if not numbers.is_complex:
        return steps.let("length", sp.sqrt(square))
    larger = steps.let("larger", sp.sqrt((sp.sqrt(real**2 + imaginary**2) + abs(real)) / 2))
    smaller = steps.let("smaller", imaginary / (2 * larger))
    parts = (sp.Piecewise((one, real >= 0), (other, True)) for one, other in ((larger, smaller), (smaller, larger)))
    return joined(steps.lets(part_symbols(["length"]), parts))[0]


def _fill_upwards(
    numbers: NumberBuilder, name: str, square: sp.Expr, degree: sp.Symbol, radial: Sequence[Rows]
) -> None:
    steps, length = numbers.steps, _root(numbers, square)
    (inverse,) = numbers.lets(["inverse"], [1 / length])
    (inverse_square,) = numbers.lets(["inverse_square"], [inverse**2])
    if numbers.is_complex:
        ahead = exponential(steps, "ahead", 2 * sp.pi * sp.I * length)
        behind = exponential(steps, "behind", -2 * sp.pi * sp.I * length)
        sine, cosine = numbers.lets(["sine", "cosine"], [(ahead - behind) / (2 * sp.I), (ahead + behind) / 2])
    else:
        sine, cosine = numbers.lets(["sine", "cosine"], [sin_turns(length), cos_turns(length)])
    waves = {sp.sin(2 * sp.pi * LENGTH): sine, sp.cos(2 * sp.pi * LENGTH): cosine}
    for order in range(2):
        terms = sp.collect(profile(name).scaled_derivative(order), LENGTH, evaluate=False)
        coefficients = {-power.as_base_exp()[1]: factor.xreplace(waves) for power, factor in terms.items()}
        value = sp.S.Zero
        for power in range(max(coefficients), 0, -1):  # Horner's rule in the inverse
            (value,) = numbers.lets([f"closed_{order}_{power}"], [inverse * (value + coefficients.get(power, 0))])
        numbers.store(radial, sp.Integer(order), value)
    with steps.loop("order", 0, degree - 1, ordered=True) as order:
        factor = steps.let("factor", 1 / _ball_coupling(name).subs(ORDER, order))
        below, above = numbers.load("below", radial, order), numbers.load("above", radial, order + 1)
        (gap,) = numbers.lets(["gap"], [below - above])
        numbers.store(radial, order + 2, factor * inverse_square * gap)


def _add_partials(
    numbers: NumberBuilder, name: str, u: Sequence[sp.Expr], radial: Sequence[Rows], sums: Symbols
) -> None:
    """Add the partial derivatives. Each step differentiates once more every h(n) that later steps need."""
    steps, shape = numbers.steps, profile(name)
    current, previous = (numbers.rows(stem, radial[0].count) for stem in ("current", "previous"))
    with steps.loop("term", 0, steps.read("term_count", "term_count"), ordered=True) as term:
        orders = steps.read_vector("order", "orders", term)
        with steps.loop("copied", 0, sum(orders) + 1, ordered=True) as order:
            numbers.store(current, order, numbers.load("radial_value", radial, order))
            numbers.store(previous, order, 0.0)
        for axis, coordinate in enumerate(u):
            with (
                steps.loop("done", 0, orders[axis], ordered=True) as done,
                steps.loop("level", 0, sum(orders[axis:]) - done, ordered=True) as level,
            ):
                ratio = steps.let("ratio", shape.ratio.subs(ORDER, level))
                once, twice = numbers.load("once", current, level + 1), numbers.load("twice", previous, level + 1)
                (by_leibniz,) = numbers.lets(["by_leibniz"], [coordinate * once + done * twice])
                numbers.store(previous, level, numbers.load("before", current, level))
                numbers.store(current, level, ratio * by_leibniz)
        weight = steps.let("weight", shape.volume * steps.read("coefficient", "coefficients", term))
        steps.add(sums, numbers.parts([weight * numbers.load("derivative", current, sp.S.Zero)]))


def _begin(is_complex: bool) -> tuple[NumberBuilder, Symbols, Sequence[sp.Expr], sp.Expr, sp.Symbol]:
    """Return the steps, the inputs, the vector u that they stand for, its square, and the degree."""
    numbers = NumberBuilder(KernelBuilder(PARTIALS), is_complex)
    inputs = part_symbols(U) if is_complex else U
    u = joined(inputs) if is_complex else U
    (square,) = numbers.lets(["square"], [dot(u, u)])
    return numbers, inputs, u, square, numbers.steps.read("degree", "degree")


def _form(name: str, stem: str, summary: str, fill: _Filler, is_complex: bool) -> Kernel:
    numbers, inputs, u, square, degree = _begin(is_complex)
    radial = numbers.rows("radial", degree + 2)
    fill(numbers, name, square, degree, radial)
    sums = numbers.steps.zeros(numbers.names(["total"]))
    _add_partials(numbers, name, u, radial, sums)
    return numbers.steps.kernel(stem, summary, inputs, sums)


@disk_cached
def entry(name: str, is_complex: bool) -> Entry:
    stem = f"{'_complex' * is_complex}_{name}"
    summary = f"A sum of derivatives of the {name}'s transform."
    if name == GAUSSIAN:
        return Entry(f"_fill{stem}", _form(name, stem, summary, _fill_gaussian, is_complex), _BLOCK)
    near = _form(name, f"{stem}_downwards", "That sum, by the recurrence from a series.", _fill_downwards, is_complex)
    far = _form(name, f"{stem}_upwards", "That sum, by the recurrence from closed forms.", _fill_upwards, is_complex)
    numbers, inputs, _, square, degree = _begin(is_complex)
    switch = numbers.steps.let("least_length", (_LEAST_PHASE + _PHASE_PER_ORDER * degree) / (2 * sp.pi))
    is_near = numbers.squared_length([square]) < switch**4
    numbers.steps.body.append(Choose(is_near, (near, far), inputs, near.outputs))
    return Entry(f"_fill{stem}", numbers.steps.kernel(stem, summary, inputs, near.outputs))
