"""The sum Σ A(|q|)·J(direction) over icosahedral harmonics of one parity, with each A a polynomial on an interval.

Each m = 0, 5, 10, … has a chain of real spherical harmonics, which a three-term recurrence takes from order l to l + 2.
"""

import sympy as sp

from ..ir.kernel import KernelBuilder, Record, Rows, Symbols, Table
from ..ir.program import Entry, Program
from ..ir.routine import horner
from ..vectors import dot
from .points import Q

TERMS = 16  # of each polynomial
_INTERLEAVED = 4  # Horner schemes for one polynomial, so that no step waits for the one before
_FOLD = 5
_BLOCK = 256  # points; with more, the chains' rows leave the first-level cache
_SHORTEST = sp.Float(1e-150)  # below it the square underflows, and only the harmonic of order 0 counts

_TABLES = Record(
    "tables",
    "The recurrence of the harmonics, and their weights on one interval of |q|.",
    (
        Table("middle", "of the interval"),
        Table("stretch", "one over half its width"),
        Table("order_count", "to be summed", is_integer=True),
        Table("chain_count", "that those orders use", is_integer=True),
        Table("seeds", "by chain: the factors of Re w, z·Re w, Im w and z·Im w, where w = (x + iy)^m", 2, 4),
        Table("orders", "by order: its chains, its range of harmonics, and which row it fills", 2, 4, True),
        Table("steps", "by order and chain: the factors of z² times the last, the last, and the one before", 3),
        Table("shares", "by harmonic and chain", 2),
        Table("series", "by harmonic: the coefficients of its weight, lowest power first", 2, TERMS),
    ),
)


def _polynomial(steps: KernelBuilder, coefficients: list[sp.Symbol], x: sp.Symbol) -> sp.Symbol:
    stride = steps.let("stride", x**_INTERLEAVED)
    parts = [
        steps.let(f"every_from_{first}", horner(coefficients[first::_INTERLEAVED], stride))
        for first in range(_INTERLEAVED)
    ]
    return steps.let("weight", horner(parts, x))


def _seed_chains(steps: KernelBuilder, direction: Symbols, chains: Rows) -> None:
    """Start both rows of each chain at its first harmonic."""
    x, y, z = direction
    step = steps.lets(("turn_real", "turn_imaginary"), sp.expand((x + sp.I * y) ** _FOLD).as_real_imag())
    power = Rows("power", sp.Integer(2))
    steps.store(power, 0, 1)
    steps.store(power, 1, 0)
    with steps.loop("seeded", 0, chains.count / 2, ordered=True) as chain:
        real, imaginary = steps.load("real", power, 0), steps.load("imaginary", power, 1)
        factors = [steps.read(f"seed_{index}", "seeds", chain, index) for index in range(4)]
        seed = steps.let("seed", (factors[0] + factors[1] * z) * real + (factors[2] + factors[3] * z) * imaginary)
        following = sp.expand((real + sp.I * imaginary) * (step[0] + sp.I * step[1])).as_real_imag()
        for index, value in enumerate(steps.lets(("next_real", "next_imaginary"), following)):
            steps.store(chains, 2 * chain + index, seed)
            steps.store(power, index, value)


def program() -> Program:
    steps = KernelBuilder(_TABLES)
    length = steps.let("length", sp.sqrt(dot(Q, Q)))
    inverse = steps.let("inverse", 1 / (length + _SHORTEST))
    direction = steps.lets("xyz", (component * inverse for component in Q))
    height = steps.let("height", direction[2] ** 2)
    within = steps.let("within", (length - steps.read("middle", "middle")) * steps.read("stretch", "stretch"))
    chains = Rows("chains", 2 * steps.read("chain_count", "chain_count"))
    total = steps.zeros(["total"])
    _seed_chains(steps, direction, chains)
    with steps.loop("order", 0, steps.read("order_count", "order_count"), ordered=True) as order:
        names = ("active", "first", "end", "side")
        active, first, end, side = (steps.read(name, "orders", order, column) for column, name in enumerate(names))
        with steps.loop("chain", 0, active) as chain:
            scale, intercept, back = (
                steps.read(name, "steps", order, chain, column)
                for column, name in enumerate(("scale", "intercept", "back"))
            )
            last = steps.load("last", chains, 2 * chain + 1 - side)
            before = steps.load("before", chains, 2 * chain + side)
            steps.store(chains, 2 * chain + side, (scale * height + intercept) * last + back * before)
        with steps.loop("number", first, end, ordered=True) as number:
            harmonic = steps.zeros(["harmonic"])
            with steps.loop("part", 0, active) as part:
                mixing = steps.read("share", "shares", number, part)
                steps.add(harmonic, [mixing * steps.load("spherical", chains, 2 * part + side)])
            series = [steps.read(f"term_{degree}", "series", number, degree) for degree in range(TERMS)]
            weight = _polynomial(steps, series, within)
            steps.add(total, [weight * harmonic[0]])
    return Program([Entry("_fill", steps.kernel("_harmonic_sum", "The sum of the harmonics.", Q, total), _BLOCK)])
