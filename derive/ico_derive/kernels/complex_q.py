"""A solid's transform at complex q, for absorbing media and grazing incidence.

It uses the divergence theorem with a field along the conjugate of u. So the sum over the triangles is divided by |u|²,
which unlike u·u vanishes only at 0. The formulas for a triangle's mean follow those at real q, in `triangle`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import sympy as sp

from ..disk_cache import disk_cached
from ..errors import require
from ..ir.complexes import conjugate, joined, lowered_to_real, part_symbols, split
from ..ir.kernel import AddOrDefer, Choose, Guard, Kernel, KernelBuilder, Rows, Symbols, as_kernel
from ..ir.program import Constant, Entry
from ..ir.routine import Builder, Routine, reals
from ..vectors import cross, dot, minus, triple
from . import series, triangle
from .points import Q
from .simplex import (
    PHASES,
    RATE,
    check_nested_series,
    check_series,
    complete,
    series_coefficient,
    series_length,
    vertex_weights,
    wave,
)
from .solid import SOLID, Variant, over_patches, read_corners
from .thresholds import FAR, SERIES_LARGEST_Q, TIGHT_SPREAD
from .triangle import CORNERS, U
from .waves import in_turns, minimum

_SHORT_GAP = sp.Rational(1, 8)
SHORT_GAP = Constant.named("_SHORT_GAP", _SHORT_GAP, "in complex phase; the waves at an edge's ends cancel below it")
STEEPEST = Constant.named("_STEEPEST", 100, "of Im u; a little further, the waves overflow")
CONSTANTS = (SHORT_GAP, STEEPEST)

_WAVES = reals("wave_a wave_b wave_c")
_ORDERS_SHOWN = 5  # enough to pin the recurrence that gives the later ones
_RESULT = reals("real imaginary")
_COMPLEX_U = part_symbols(U)


@disk_cached
def complex_wave() -> Routine:
    steps, (real, imaginary) = Builder(), part_symbols(["phase"])
    growth = steps.let("growth", wave(sp.I * imaginary))
    parts = (growth * in_turns(part) for part in wave(real).as_real_imag())
    return steps.routine("_complex_wave", "The wave at a complex phase.", [real, imaginary], *parts)


def _horner(steps: Builder, variables: Sequence[sp.Symbol], length: int) -> sp.Expr:
    chain: list[sp.Expr] = [sp.S.Zero] * len(variables)
    for order in reversed(range(length)):
        carry = series_coefficient(len(variables), order) / RATE**order
        for level, variable in enumerate(variables):
            carry = chain[level] = steps.let(f"sum_{PHASES[level]}", carry + variable * chain[level])
    return chain[-1]


def _series(steps: Builder, phases: Sequence[sp.Expr], largest_phase: sp.Expr) -> sp.Symbol:
    """Add the Taylor series of the mean wave over the simplex that has these phases and 0."""
    dimension = len(phases)
    check_series(dimension)
    short, variables = Builder(), PHASES[:dimension]
    terms = [series_coefficient(dimension, n) / RATE**n * complete(n, variables) for n in range(_ORDERS_SHOWN)]
    check_nested_series(
        short, _horner(short, variables, _ORDERS_SHOWN), terms, "Horner's rule gives the simplex's series"
    )
    exponents = [steps.let(f"exponent_{name}", RATE * phase) for name, phase in zip(variables, phases)]
    return steps.let(f"series_{phases[0]}", _horner(steps, exponents, series_length(dimension, largest_phase)))


def _mean(phases: Sequence[sp.Expr], waves: Sequence[sp.Expr]) -> sp.Expr:
    weights = (weight.xreplace(dict(zip(PHASES, phases))) for weight in vertex_weights(len(phases) - 1))
    return sp.Add(*(weight * value for weight, value in zip(weights, waves)))


def _as_mean(steps: Builder, name: str, summary: str, value: sp.Expr) -> Routine:
    """Make a routine, after proving that it equals the triangle's mean.

    The proof replaces the conjugate by another function, since its only purpose is to keep a divisor from vanishing.
    """
    routine = steps.routine(name, summary, [*CORNERS, *_WAVES], value)
    values: dict[sp.Symbol, sp.Expr] = {}
    for symbol, step in routine.steps:
        far = step.args[-1].expr if isinstance(step, sp.Piecewise) else step
        values[symbol] = far.xreplace(values)
    found = value.xreplace(values).replace(conjugate, lambda gap: gap**2 + 1)
    require(sp.cancel(found - _mean(CORNERS, _WAVES)) == 0, f"{name} is the triangle's mean")
    return lowered_to_real(routine)


@disk_cached
def _from_corners() -> Routine:
    steps = Builder()
    ab, bc, ca = triangle.phase_gaps(steps)
    product = steps.let("product", steps.let("pair", ab * bc) * ca)
    corners = steps.let("corners", triangle.corner_scale() * dot(_WAVES, (bc, ca, ab)))
    value = corners * steps.let("inverse", 1 / product)
    return _as_mean(steps, "_complex_from_corners", "A triangle's mean wave, where no two phases are close.", value)


def _edge_mean(steps: Builder, gap: sp.Symbol, start: sp.Symbol, end: sp.Symbol) -> sp.Symbol:
    near = steps.let("near", start * _series(steps, [gap], _SHORT_GAP))
    quotient = sp.factor(_mean([sp.S.Zero, gap], [start, end]) * gap)
    far = steps.let("far", steps.let("rise", quotient) * steps.let("inverse", 1 / gap))
    is_short = steps.let("square", gap * conjugate(gap)) < _SHORT_GAP**2
    return steps.let(f"mean_{gap}", sp.Piecewise((near, is_short), (far, True)))


@disk_cached
def _from_edges() -> Routine:
    steps, (a, b, c) = Builder(), CORNERS
    gaps = triangle.phase_gaps(steps)
    means = [_edge_mean(steps, gaps[k], _WAVES[k], _WAVES[k - 2]) for k in range(3)]
    difference = _mean([b, c], _WAVES[1:]) - _mean([c, a], _WAVES[::-2])
    scale = sp.cancel(_mean(CORNERS, _WAVES) * (b - a) / difference)
    rises = [steps.let(f"across_{gaps[k]}", means[k - 2] - means[k - 1]) for k in range(3)]
    blend = steps.let("blend", dot([conjugate(gap) for gap in gaps], rises))
    spread = steps.let("spread", dot([conjugate(gap) for gap in gaps], gaps))
    value = blend * steps.let("weight", scale / spread)
    return _as_mean(steps, "_complex_from_edges", "A triangle's mean wave, unless all its phases are close.", value)


@disk_cached
def _from_series() -> Routine:
    steps, (a, b, c) = Builder(), CORNERS
    offsets = [steps.let("ab", b - a), steps.let("ac", c - a)]
    value = _WAVES[0] * _series(steps, offsets, sp.sqrt(2 * triangle.TIGHT_SPREAD / 3).n())
    summary = "The mean wave over a triangle whose phases nearly agree."
    return lowered_to_real(steps.routine("_complex_from_series", summary, [*CORNERS, *_WAVES], value))


@disk_cached
def _cone() -> Routine:
    steps = Builder()
    value = _series(steps, CORNERS, series.SERIES_LARGEST_Q)
    summary = "The mean wave over the tetrahedron with phases 0, a, b, c, at small q."
    return lowered_to_real(steps.routine("_complex_cone", summary, CORNERS, value))


def _let(steps: KernelBuilder, name: object, value: sp.Expr) -> sp.Expr:
    return joined(steps.lets(part_symbols([name]), split(value)))[0]


def _squared_gaps(steps: KernelBuilder) -> list[sp.Symbol]:
    phases = part_symbols(CORNERS)
    real, imaginary = phases[::2], phases[1::2]
    squares = [(real[k] - real[k - 1]) ** 2 + (imaginary[k] - imaginary[k - 1]) ** 2 for k in range(3)]
    return list(steps.lets(("square_ca", "square_ab", "square_bc"), squares))


@contextmanager
def _over_halves(steps: KernelBuilder, variant: Variant) -> Iterator[tuple[list[sp.Expr], sp.Symbol]]:
    """Loop over u, and for a centrosymmetric solid also -u, since its tables hold half. Yield u and the weight."""
    copies = 2 if variant.is_symmetric else 1
    weight = steps.let("own_weight", steps.read("weight", "weight") / copies)
    with steps.loop("side", 0, copies, ordered=True) as side:
        sign = steps.let("sign", 1 - 2 * side)
        yield [_let(steps, f"own_{axis}", sign * along) for axis, along in zip(U, joined(_COMPLEX_U))], weight


def _cone_sum(variant: Variant) -> Kernel:
    steps = KernelBuilder(SOLID)
    sums = steps.zeros(_RESULT)
    with (
        _over_halves(steps, variant) as (u, weight),
        over_patches(steps) as (first_vertex, first, _, end),
        steps.loop("triangle", first, end) as number,
    ):
        corners = read_corners(steps, number, first_vertex)[1]
        volume = steps.let("volume", weight * triple(*corners) / 6)
        phases = steps.lets(part_symbols(CORNERS), (part for corner in corners for part in split(dot(corner, u))))
        steps.add(sums, [volume * part for part in steps.apply(part_symbols(["cone"]), _cone(), *phases)])
    return steps.kernel("_complex_cone_sum", "F at small complex q, by cones from the centre.", _COMPLEX_U, sums)


def _contribution(steps: KernelBuilder, mean: Symbols) -> Symbols:
    (flux,), (value,) = joined(part_symbols(["flux"])), joined(mean)
    return steps.lets(part_symbols(["contribution"]), split(flux * value))


def _stable_contribution() -> Kernel:
    steps, known = KernelBuilder(), part_symbols([*CORNERS, *_WAVES])
    mean = steps.apply(part_symbols(["mean"]), _from_edges(), *known)
    is_tight = sum(_squared_gaps(steps)) < TIGHT_SPREAD.symbol
    steps.body.append(Choose(is_tight, (as_kernel(_from_series(), mean), None), known, mean))
    inputs = [*part_symbols(["flux"]), *known]
    return steps.kernel(
        "_complex_contribution",
        "A triangle's contribution, for any complex phases.",
        inputs,
        _contribution(steps, mean),
    )


def _surface_sum(variant: Variant) -> Kernel:
    steps = KernelBuilder(SOLID)
    widest = steps.read("widest", "widest")
    rows = [Rows(f"{name}s", widest) for name in part_symbols(["phase", "wave"])]
    scale = sp.I * sp.cancel(triangle.flux_factor() * dot(U, U)) / 2
    sums = steps.zeros(part_symbols(["sum"]))
    with _over_halves(steps, variant) as (u, weight), over_patches(steps) as (first_vertex, first, end_vertex, end):
        with steps.loop("vertex", 0, steps.let("vertex_count", end_vertex - first_vertex)) as vertex:
            position = steps.read_vector("at", "points", first_vertex + vertex)
            phase = steps.lets(part_symbols(["phase"]), split(dot(position, u)))
            for store, value in zip(rows, [*phase, *steps.apply(part_symbols(["wave"]), complex_wave(), *phase)]):
                steps.store(store, vertex, value)
        with steps.loop("triangle", first, end) as number:
            indices, corners = read_corners(steps, number, first_vertex)
            sides = [steps.lets((f"side_{k}_{axis}" for axis in "xyz"), minus(corners[k], corners[0])) for k in (1, 2)]
            area = steps.lets(("area_x", "area_y", "area_z"), (weight * entry for entry in cross(*sides)))
            for corner, own_wave, index in zip(CORNERS, _WAVES, indices):
                for name, source in zip(part_symbols([corner, own_wave]), rows):
                    steps.load(name.name, source, index)
            _let(steps, "flux", scale * dot(area, [sp.conjugate(along) for along in u]))
            contributions = _contribution(
                steps, steps.apply(part_symbols(["mean"]), _from_corners(), *part_symbols([*CORNERS, *_WAVES]))
            )
            one, two, three = _squared_gaps(steps)
            is_safe = minimum(minimum(one, two), three) >= SHORT_GAP.symbol**2
            stable = _stable_contribution()
            steps.body.append(AddOrDefer(Guard(is_safe), contributions, stable, stable.inputs, sums))
    norm = steps.let("norm", sum(part**2 for part in _COMPLEX_U))
    outputs = steps.lets(_RESULT, (total / norm for total in sums))
    return steps.kernel("_complex_surface_sum", "F at complex q, as a sum over the triangles.", _COMPLEX_U, outputs)


def _far_away() -> Kernel:
    steps = KernelBuilder()
    is_number = sp.And(*(sp.Eq(part, part, evaluate=False) for part in _COMPLEX_U[::2]))
    is_gentle = sum(part**2 for part in _COMPLEX_U[1::2]) <= STEEPEST.symbol**2
    value = steps.let("value", sp.Piecewise((0, is_number & is_gentle), (sp.nan, True), evaluate=False))
    summary = "0, or NaN where q is, or where the waves overflow."
    return steps.kernel("_complex_far_away", summary, _COMPLEX_U, steps.lets(_RESULT, [value, value]))


def entry(variant: Variant) -> Entry:
    return _entry(variant.is_symmetric, variant.is_centred)


@disk_cached
def _entry(is_symmetric: bool, is_centred: bool) -> Entry:
    variant = Variant(is_symmetric, is_centred)
    steps, q = KernelBuilder(SOLID), joined(part_symbols(Q))
    matrix = [steps.read_vector(f"matrix_{axis}", "matrix", row) for row, axis in enumerate("xyz")]
    u = steps.lets(_COMPLEX_U, (part for column in zip(*matrix) for part in split(dot(column, q))))
    norm, unplaced = steps.let("norm", sum(part**2 for part in u)), part_symbols(["own"])
    steps.body.append(
        Choose(norm <= SERIES_LARGEST_Q.symbol**2, (_cone_sum(variant), _surface_sum(variant)), u, unplaced)
    )
    (value,) = joined(unplaced)
    if not variant.is_centred:
        phase = steps.lets(part_symbols(["phase"]), split(dot(steps.read_vector("centre", "centre"), q)))
        value *= joined(steps.apply(part_symbols(["shift"]), complex_wave(), *phase))[0]
    outputs = steps.lets(_RESULT, split(value))
    steps.body.append(Choose(norm <= FAR.symbol**2, (None, _far_away()), u, outputs))
    summary = "F at complex q, by the form that suits each."
    return Entry("_fill_complex", steps.kernel("_complex_transform", summary, part_symbols(Q), outputs))
