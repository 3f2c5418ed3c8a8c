"""The algorithm for a polynomial over a solid: hand it down to the faces, the edges and their ends. See `moments`."""

from collections.abc import Callable

import sympy as sp

from ..form.kernel import Included, KernelBuilder, Record, Rows, Symbols, Table
from ..form.program import Entry
from ..vectors import dot
from . import moments
from .points import point_wave
from .triangle import U

PLAN = Record(
    "plan",
    "A real polynomial of one parity, and the cells that it is handed down to: some faces, then their edges.",
    (
        Table("monomial_count", "they run from high degree to low", is_whole=True),
        Table("powers", "of x, y and z in each monomial", 2, 3),
        Table("above", "each monomial's multiples by x, y and z; one past the end if absent", 2, 3, True),
        Table("coefficients", "of (-i r)^powers", 1),
        Table("signs", "(-i)^degree, as its real and imaginary parts", 2, 2),
        Table("degree_count", "the highest degree plus 1", is_whole=True),
        Table("first_monomial", "of each degree, and then the count", 1, is_whole=True),
        Table("reach", "a cell is integrated directly while the part of q in it is shorter"),
        Table(
            "face_count", "the solid has slot 0, the faces the next slots, and the edges share the last", is_whole=True
        ),
        Table("cell_count", "faces and edges", is_whole=True),
        Table("slots", "each cell's own, then those of the two cells that it bounds", 2, 3, True),
        Table("outward", "the cell's outward direction in each of those two; 0 if it bounds only one", 2, 6),
        Table("projectors", "onto each cell's own directions, in three rows", 2, 3),
        Table("end_count", "2 for an edge, and 0 for a face", 1, is_whole=True),
        Table("ends", "an edge's two vertices", 2, 2, True),
        Table("beyond", "the edge's outward direction at each of its ends", 2, 6),
        Table("vertices", "x, y, z", 2, 3),
        Table("at_vertices", "each monomial's value at each vertex", 2),
        Table("first_node", "of each cell's Gauss rule, and then the count", 1, is_whole=True),
        Table("nodes", "x, y, z", 2, 3),
        Table("weights", "of the nodes", 1),
        Table("at_last_nodes", "each monomial's value, at as many of the last nodes as is cheap to keep", 2),
    ),
)
_BLOCK = 64  # points; the polynomials of all faces then stay in the cache


def _read_triple(steps: KernelBuilder, name: str, table: str, row: sp.Expr, start: sp.Expr) -> Symbols:
    return tuple(steps.read(f"{name}_{axis}", table, row, start + place) for place, axis in enumerate("xyz"))


def _hand_down(
    steps: KernelBuilder, handed: Rows, first: sp.Expr, flow: Symbols, source: Callable[[sp.Symbol], sp.Expr]
) -> None:
    """The recurrence, from the top degree down. The polynomial goes to the rows from `first` on."""
    with steps.loop("degree", 0, sp.Symbol("degree_count", integer=True), ordered=True) as degree:
        start, stop = (steps.read(name, "first_monomial", degree + k) for k, name in enumerate(("start", "stop")))
        with steps.loop("monomial", start, stop) as monomial:
            powers = steps.read_vector("power", "powers", monomial)
            places = steps.read_vector("place", "above", monomial)
            above = [steps.load(f"above_{axis}", handed, first + place) for axis, place in zip("xyz", places)]
            (own,) = steps.apply(["own"], moments.descent(), source(monomial), *powers, *flow, *above)
            steps.store(handed, first + monomial, own)


def _add_ends(
    steps: KernelBuilder, handed: Rows, first: sp.Expr, cell: sp.Symbol, flow: Symbols, sums: Symbols
) -> None:
    """A vertex is the last cell: its polynomial is only evaluated."""
    with steps.loop("end", 0, steps.read("end_count", "end_count", cell), ordered=True) as end:
        vertex = steps.read("vertex", "ends", cell, end)
        value = steps.zeros(["value_real", "value_imaginary"])
        with steps.loop("monomial", 0, sp.Symbol("count", integer=True)) as monomial:
            size = steps.read("monomial_value", "at_vertices", vertex, monomial)
            factors = [steps.let(f"factor_{k}", size * steps.read(f"sign_{k}", "signs", monomial, k)) for k in range(2)]
            own = steps.load("own", handed, first + monomial)
            steps.add(value, [factor * own for factor in factors])
        share = steps.let("share", dot(_read_triple(steps, "beyond", "beyond", cell, 3 * end), flow))
        position = steps.read_vector("at", "vertices", vertex)
        wave = steps.apply(["wave_real", "wave_imaginary"], point_wave(), *U, *position)
        # Each of the three steps down brought a factor of i.
        term = sp.expand(sp.I**3 * (value[0] + sp.I * value[1]) * (wave[0] + sp.I * wave[1]))
        steps.add(sums, [share * part for part in term.as_real_imag()])


def entry() -> Entry:
    steps = KernelBuilder(PLAN)
    count, faces = steps.read("count", "monomial_count"), steps.read("face_count", "face_count")
    steps.read("degree_count", "degree_count")
    reach, length = steps.read("reach", "reach"), steps.let("length", count + 1)
    handed, flows = Rows("handed", (faces + 2) * length), Rows("flows", 3 * (faces + 2))
    sums = steps.zeros(["real", "imaginary"])
    with steps.loop("empty", 0, faces + 2) as slot:
        steps.store(handed, slot * length + count, 0.0)

    def keep_flow(slot: sp.Expr, flow: Symbols) -> None:
        for axis, component in enumerate(flow):
            steps.store(flows, 3 * slot + axis, component)

    flow = steps.apply(["flow_x", "flow_y", "flow_z"], moments.flow(), *U)
    keep_flow(sp.S.Zero, flow)
    _hand_down(steps, handed, sp.S.Zero, flow, lambda monomial: steps.read("coefficient", "coefficients", monomial))
    with steps.loop("cell", 0, steps.read("cell_count", "cell_count"), ordered=True) as cell:
        slot, *parents = (steps.read(name, "slots", cell, k) for k, name in enumerate(("slot", "one", "other")))
        shares = {}
        for k, parent in enumerate(parents):
            theirs = [steps.load(f"{parent}_{axis}", flows, 3 * parent + place) for place, axis in enumerate("xyz")]
            outward = _read_triple(steps, f"out_of_{parent}", "outward", cell, 3 * k)
            shares[parent] = steps.let(f"{parent}_share", dot(outward, theirs))
        projector = [steps.read_vector(f"onto_{axis}", "projectors", 3 * cell + row) for row, axis in enumerate("xyz")]
        along = steps.lets(("along_x", "along_y", "along_z"), (dot(row, U) for row in projector))
        is_tight = steps.let("norm", dot(along, along)) < reach**2
        tight = steps.let("tight", sp.Piecewise((1.0, is_tight), (0.0, True)))
        # Where a cell is tight its flow is 0, and it keeps the polynomial that it gets.
        free = steps.apply(["free_x", "free_y", "free_z"], moments.flow(), *along)
        steps.lets(flow, (sp.Piecewise((0.0, is_tight), (component, True)) for component in free))
        keep_flow(slot, flow)
        first = steps.let("first", slot * length)

        def source(monomial: sp.Symbol) -> sp.Expr:
            return sum(share * steps.load(f"from_{p}", handed, p * length + monomial) for p, share in shares.items())

        _hand_down(steps, handed, first, flow, source)
        steps.body.append(Included("_integrate_cell", (cell, tight, *U, handed, first), sums))
        _add_ends(steps, handed, first, cell, flow, sums)
    summary = "i^parity times the transform of the plan's polynomial, for q beyond the plan's reach."
    return Entry("_fill_descent", steps.kernel("_descent", summary, U, sums), _BLOCK)
