"""The kernel for the transform of a polynomial over a solid, by applying the divergence theorem three times.

The integral is reduced from the solid to its faces, their edges and their vertices. `moments` derives the recurrence.
"""

from collections.abc import Callable, Sequence
from typing import Any

import sympy as sp

from ..disk_cache import disk_cached
from ..ir.complexes import NumberBuilder, joined, part_symbols, split
from ..ir.kernel import Included, KernelBuilder, Record, Rows, Symbols, Table
from ..ir.program import Entry
from ..vectors import dot
from . import moments
from .complex_q import complex_wave
from .points import point_wave
from .triangle import U

PLAN = Record(
    "plan",
    "A real polynomial of one parity, and the cells that its integral is reduced to: some faces, then their edges.",
    (
        Table("monomial_count", "they run from high degree to low", is_integer=True),
        Table("powers", "of x, y and z in each monomial", 2, 3),
        Table("above", "each monomial's multiples by x, y and z; one past the end if absent", 2, 3, True),
        Table("coefficients", "of (-i r)^powers", 1),
        Table("signs", "(-i)^degree, as its real and imaginary parts", 2, 2),
        Table("degree_count", "the highest degree plus 1", is_integer=True),
        Table("first_monomial", "of each degree, and then the count", 1, is_integer=True),
        Table("tight_q", "a cell is integrated directly while the part of q in it is shorter"),
        Table(
            "face_count",
            "the solid has slot 0, the faces the next slots, and the edges share the last",
            is_integer=True,
        ),
        Table("cell_count", "faces and edges", is_integer=True),
        Table("slots", "each cell's own, then those of the two cells that it bounds", 2, 3, True),
        Table("outward", "the cell's outward direction in each of those two; 0 if it bounds only one", 2, 6),
        Table("projectors", "onto each cell's own directions, in three rows", 2, 3),
        Table("end_count", "2 for an edge, and 0 for a face", 1, is_integer=True),
        Table("ends", "an edge's two vertices", 2, 2, True),
        Table("beyond", "the edge's outward direction at each of its ends", 2, 6),
        Table("vertices", "x, y, z", 2, 3),
        Table("at_vertices", "each monomial's value at each vertex", 2),
        Table("first_node", "of each cell's Gauss rule, and then the count", 1, is_integer=True),
        Table("nodes", "x, y, z", 2, 3),
        Table("weights", "of the nodes", 1),
        Table("at_last_nodes", "each monomial's value, at as many of the last nodes as is cheap to keep", 2),
    ),
)
_BLOCK = 64  # points; the polynomials of all faces then stay in the cache


def _vector_names(stem: str) -> list[str]:
    return [f"{stem}_{axis}" for axis in "xyz"]


def _read_triple(steps: KernelBuilder, name: str, table: str, row: sp.Expr, start: sp.Expr) -> Symbols:
    return tuple(
        steps.read(component, table, row, start + index) for index, component in enumerate(_vector_names(name))
    )


def _reduce_to_boundary(
    numbers: NumberBuilder,
    polynomials: Sequence[Rows],
    first: sp.Expr,
    flow: Sequence[sp.Expr],
    source: Callable[[sp.Symbol], sp.Expr],
) -> None:
    """Run the recurrence from the top degree down. The new polynomial is stored in the rows from `first` on."""
    steps = numbers.steps
    recurrence = moments.complex_recurrence_step() if numbers.is_complex else moments.recurrence_step()
    with steps.loop("degree", 0, sp.Symbol("degree_count", integer=True), ordered=True) as degree:
        start, stop = (steps.read(name, "first_monomial", degree + k) for k, name in enumerate(("start", "stop")))
        with steps.loop("monomial", start, stop) as monomial:
            powers = steps.read_vector("power", "powers", monomial)
            indices = steps.read_vector("place", "above", monomial)
            above = [
                numbers.load(name, polynomials, first + index) for name, index in zip(_vector_names("above"), indices)
            ]
            (coefficient,) = numbers.apply(["own"], recurrence, source(monomial), *powers, *flow, *above)
            numbers.store(polynomials, first + monomial, coefficient)


def _add_ends(
    numbers: NumberBuilder,
    polynomials: Sequence[Rows],
    first: sp.Expr,
    cell: sp.Symbol,
    flow: Sequence[sp.Expr],
    sums: Symbols,
) -> None:
    """Add the terms of an edge's two vertices, at which the polynomial is only evaluated."""
    steps = numbers.steps
    with steps.loop("end", 0, steps.read("end_count", "end_count", cell), ordered=True) as end:
        vertex = steps.read("vertex", "ends", cell, end)
        value = steps.zeros(["value_real", "value_imaginary"])
        with steps.loop("monomial", 0, sp.Symbol("count", integer=True)) as monomial:
            size = steps.read("monomial_value", "at_vertices", vertex, monomial)
            factors = [steps.let(f"factor_{k}", size * steps.read(f"sign_{k}", "signs", monomial, k)) for k in range(2)]
            steps.add(value, split(joined(factors)[0] * numbers.load("own", polynomials, first + monomial)))
        (share,) = numbers.lets(["share"], [dot(_read_triple(steps, "beyond", "beyond", cell, 3 * end), flow)])
        position = steps.read_vector("at", "vertices", vertex)
        if numbers.is_complex:
            phase = steps.lets(part_symbols(["phase"]), split(dot(position, joined(part_symbols(U)))))
            wave = steps.apply(["wave_real", "wave_imaginary"], complex_wave(), *phase)
        else:
            wave = steps.apply(["wave_real", "wave_imaginary"], point_wave(), *U, *position)
        # Each of the three steps down brought a factor of i.
        term = steps.lets(["term_real", "term_imaginary"], split(sp.I**3 * joined(value)[0] * joined(wave)[0]))
        steps.add(sums, split(share * joined(term)[0]))


def _flow_or_zero(numbers: NumberBuilder, along: Sequence[sp.Expr], is_tight: Any) -> list[sp.Expr]:
    """Compute a cell's flow. It is 0 where q is small in the cell, which then keeps its polynomial."""
    free = numbers.apply(
        _vector_names("free"), moments.complex_flow() if numbers.is_complex else moments.flow(), *along
    )
    return numbers.lets(_vector_names("flow"), (sp.Piecewise((0.0, is_tight), (component, True)) for component in free))


def entry() -> Entry:
    """Make the entry point for real q."""
    return _entry(False)


def complex_entry() -> Entry:
    """Make the entry point for complex q, whose imaginary part multiplies the density by a real exponential."""
    return _entry(True)


@disk_cached
def _entry(is_complex: bool) -> Entry:
    steps = KernelBuilder(PLAN)
    numbers, prefix = NumberBuilder(steps, is_complex), "_complex" * is_complex
    count, faces = steps.read("count", "monomial_count"), steps.read("face_count", "face_count")
    steps.read("degree_count", "degree_count")
    tight_q, length = steps.read("tight_q", "tight_q"), steps.let("length", count + 1)
    polynomials, flows = numbers.rows("polynomials", (faces + 2) * length), numbers.rows("flows", 3 * (faces + 2))
    sums = steps.zeros(["real", "imaginary"])
    # Gauss's rule takes real coefficients, so their imaginary parts have sums of their own.
    gauss_sums = [sums, steps.zeros(["other_real", "other_imaginary"])] if is_complex else [sums]
    inputs = part_symbols(U) if is_complex else U
    u = joined(inputs) if is_complex else U
    real_u, imaginary_u = (inputs[::2], inputs[1::2]) if is_complex else (U, steps.zeros(["no_loss"]) * 3)
    with steps.loop("empty", 0, faces + 2) as slot:
        numbers.store(polynomials, slot * length + count, 0.0)

    def keep_flow(slot: sp.Expr, flow: Sequence[sp.Expr]) -> None:
        for axis, component in enumerate(flow):
            numbers.store(flows, 3 * slot + axis, component)

    flow = numbers.apply(_vector_names("flow"), moments.complex_flow() if is_complex else moments.flow(), *u)
    keep_flow(sp.S.Zero, flow)
    _reduce_to_boundary(
        numbers, polynomials, sp.S.Zero, flow, lambda monomial: steps.read("coefficient", "coefficients", monomial)
    )
    with steps.loop("cell", 0, steps.read("cell_count", "cell_count"), ordered=True) as cell:
        slot, *parents = (steps.read(name, "slots", cell, k) for k, name in enumerate(("slot", "one", "other")))
        shares = {}
        for k, parent in enumerate(parents):
            parent_flow = [
                numbers.load(name, flows, 3 * parent + index) for index, name in enumerate(_vector_names(parent))
            ]
            outward = _read_triple(steps, f"out_of_{parent}", "outward", cell, 3 * k)
            (shares[parent],) = numbers.lets([f"{parent}_share"], [dot(outward, parent_flow)])
        projector = [steps.read_vector(f"onto_{axis}", "projectors", 3 * cell + row) for row, axis in enumerate("xyz")]
        along = numbers.lets(_vector_names("along"), (dot(row, u) for row in projector))
        is_tight = steps.let("norm", numbers.squared_length(along)) < tight_q**2
        tight = steps.let("tight", sp.Piecewise((1.0, is_tight), (0.0, True)))
        flow = _flow_or_zero(numbers, along, is_tight)
        keep_flow(slot, flow)
        first = steps.let("first", slot * length)

        def source(monomial: sp.Symbol) -> sp.Expr:
            return sum(
                share * numbers.load(f"from_{p}", polynomials, p * length + monomial) for p, share in shares.items()
            )

        _reduce_to_boundary(numbers, polynomials, first, flow, source)
        for rows, own_sums in zip(polynomials, gauss_sums):
            steps.body.append(Included("_integrate_cell", (cell, tight, *real_u, *imaginary_u, rows, first), own_sums))
        _add_ends(numbers, polynomials, first, cell, flow, sums)
    if is_complex:
        steps.add(sums, split(sp.I * joined(gauss_sums[1])[0]))
    summary = "i^parity times the transform of the plan's polynomial, for q beyond the plan's reach."
    return Entry(f"_fill{prefix}_polynomial", steps.kernel(f"{prefix}_reduction", summary, inputs, sums), _BLOCK)
