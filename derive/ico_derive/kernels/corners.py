"""Brion's vertex formula, for a solid whose vertices are known only when the code runs.

Three edges at a vertex span a tetrahedron. That vertex's term in the tetrahedron's transform is the wave there, times
the volume, over the three phase differences (gaps) along the edges. The solid's transform is the sum of such terms,
if the cone at each vertex is triangulated as a fan. A reflex corner only gives a negative volume.

The terms cancel where an edge is nearly normal to q. An estimate of first order marks the points at which their
rounding could matter, and those go to the sum over the triangles. `verify` measures the true error.
A rate here is a derivative by one of the shape's parameters.

Both ends of an edge divide by the same rounded gap, so the error of a corner's smallest gap cancels between them.
What is left is the error of its middle gap, and more of that where long edges meet short ones. Each phase is taken to
be off by one rounding of q times the radius. The terms' errors are added by size, which more than makes up for that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import sympy as sp

from ..disk_cache import disk_cached
from ..errors import require
from ..ir.kernel import Kernel, KernelBuilder, Record, Symbols
from ..ir.routine import Builder, Routine, reals
from ..ir.unrolling import unsafe_flag
from ..shapes.hull import Face
from ..shapes.polyhedron import fan
from ..vectors import Vector, dot, minus, triple
from . import triangle
from .simplex import PHASES, vertex_weights, wave
from .thresholds import CHANGE_ERROR, CORNER_ERROR, FAR
from .vertices import ROUNDING
from .waves import maximum, minimum

MOST_CORNERS = 40  # more would take long to compile as straight code
_GAPS = reals("gap_1 gap_2 gap_3")
_GAP_RATES = reals("rate_1 rate_2 rate_3")


class Corner(NamedTuple):
    """A simplicial cone, given by the indices of a vertex and three neighbours. A convex one has a positive volume."""

    vertex: int
    neighbours: tuple[int, int, int]


@dataclass(frozen=True)
class Corners:
    """The simplicial cones at a solid's vertices.

    Of two opposite vertices of a centrosymmetric solid, one is listed.
    """

    listed: tuple[Corner, ...]
    faces: tuple[Face, ...]
    opposite: tuple[int, ...] | None

    @classmethod
    def of(cls, faces: Sequence[Face], opposite: Sequence[int] | None) -> "Corners":
        """Triangulate the cone at each vertex, from faces that run anticlockwise from outside."""
        hubs: dict[int, int] = {}  # for each vertex, the neighbour that all its corners share
        listed = []
        for face in faces:
            for before, vertex, after in zip([face[-1], *face], face, [*face[1:], face[0]]):
                hub = hubs.setdefault(vertex, after)
                if hub not in (before, after) and (opposite is None or vertex < opposite[vertex]):
                    listed.append(Corner(vertex, (hub, before, after)))
        return cls(tuple(sorted(listed)), tuple(map(tuple, faces)), None if opposite is None else tuple(opposite))

    @property
    def part_count(self) -> int:
        """The number of parts to compute. The imaginary parts of opposite vertices cancel."""
        return 2 if self.opposite is None else 1


@disk_cached
def _constant() -> sp.Expr:
    """Return k such that a corner's term is k·i·wave times the triple product of its edges, over its gaps."""
    a, *others = PHASES
    constant = sp.cancel(vertex_weights(3)[0] / 6 * sp.prod(other - a for other in others) / sp.I)
    require(not constant.free_symbols and constant.is_real, "a corner's weight is a constant over its gaps")
    return constant


def _edge_symbols(stem: str) -> list[Symbols]:
    return [reals(" ".join(f"{stem}_{number}{axis}" for axis in "xyz")) for number in (1, 2, 3)]


def _flat(vectors: Sequence[Vector]) -> list[sp.Expr]:
    return [entry for vector in vectors for entry in vector]


def _numerator() -> Routine:
    """Make the routine for a corner's numerator and a bound on it.

    Error estimates use the bound, since the numerator of a flat corner has no significant digits.
    """
    edges = _edge_symbols("edge")
    bound = abs(_constant()) * sp.sqrt(sp.prod(dot(edge, edge) for edge in edges))
    summary = "The numerator of a corner's term, and the largest that edges of these lengths could give."
    return Builder().routine("_corner_size", summary, _flat(edges), _constant() * triple(*edges), bound)


def _numerator_rate() -> Routine:
    edges, rates = _edge_symbols("edge"), _edge_symbols("rate")
    size = _numerator().results[0]
    rate = sum(sp.diff(size, entry) * change for entry, change in zip(_flat(edges), _flat(rates)))
    summary = "How fast a corner's numerator changes, as its edges do."
    return Builder().routine("_corner_size_rate", summary, [*_flat(edges), *_flat(rates)], rate)


def _weight_rate() -> Routine:
    """Make the routine for a corner's weight and its derivative, by the quotient rule with one division."""
    size, size_rate = reals("size size_rate")
    steps, product = Builder(), sp.prod(_GAPS)
    inverse = steps.let("inverse", 1 / product)
    terms = [
        steps.let(f"share_{n}", sp.diff(product, gap) * rate) for n, (gap, rate) in enumerate(zip(_GAPS, _GAP_RATES))
    ]
    weight = steps.let("weight", size * inverse)
    weight_rate = steps.let("weight_rate", (size_rate - weight * sum(terms)) * inverse)
    relative_rates = steps.let("relative_rates", sum(map(abs, terms)) * abs(inverse))
    summary = "A corner's weight and its rate; then 1/|divisor|, and the sum of the gaps' relative rates."
    arguments = [size, size_rate, *_GAPS, *_GAP_RATES]
    routine = steps.routine(
        "_corner_weight_rate", summary, arguments, weight, weight_rate, abs(inverse), relative_rates
    )
    exact = sum(
        sp.diff(size / product, variable) * rate for variable, rate in zip([size, *_GAPS], [size_rate, *_GAP_RATES])
    )
    require(sp.cancel(routine.inlined()[1] - exact) == 0, "the rate of a corner's weight is its derivative")
    return routine


class _VertexField:
    """A vector at each vertex, read from a table, and its dot products with the kernel's input. Each is named once."""

    def __init__(self, steps: KernelBuilder, corners: Corners, table: str, along: Symbols, stem: str) -> None:
        self._steps, self._opposite, self._table, self._along, self._stem = steps, corners.opposite, table, along, stem
        self._vectors: dict[int, Symbols] = {}
        self._named: dict[sp.Expr, sp.Symbol] = {}

    def vector(self, vertex: int) -> Vector:
        if self._opposite is not None and self._opposite[vertex] < vertex:
            return tuple(-entry for entry in self.vector(self._opposite[vertex]))
        if vertex not in self._vectors:
            self._vectors[vertex] = self._steps.read_vector(f"{self._table}_{vertex}", self._table, vertex)
        return self._vectors[vertex]

    def edges(self, corner: Corner) -> list[sp.Expr]:
        return _flat([minus(self.vector(other), self.vector(corner.vertex)) for other in corner.neighbours])

    def once(self, name: str, value: sp.Expr) -> sp.Expr:
        if -value in self._named:
            return -self._named[-value]
        if value not in self._named:
            self._named[value] = self._steps.let(name, value)
        return self._named[value]

    def phase(self, vertex: int) -> sp.Expr:
        return self.once(f"{self._stem}_{vertex}", dot(self.vector(vertex), self._along))

    def corner_gaps(self, corner: Corner) -> list[sp.Expr]:
        start = self.phase(corner.vertex)
        names = {other: f"{self._stem}_gap_{corner.vertex}_{other}" for other in corner.neighbours}
        return [self.once(name, self.phase(other) - start) for other, name in names.items()]

    def longest(self) -> sp.Expr:
        """Return the largest length among the vectors that were read."""
        return sp.sqrt(
            _reduced(self._steps, f"furthest_{self._stem}", maximum, [dot(v, v) for v in self._vectors.values()])
        )


def _local_copies(steps: KernelBuilder, inputs: Symbols) -> Symbols:
    """Copy the inputs to locals, since a compiler will not vectorise a loop that reads an array's entry many times."""
    return steps.lets((f"held_{axis}" for axis in "xyz"), inputs)


def _reduced(steps: KernelBuilder, name: str, function: sp.Function, values: Sequence[sp.Expr]) -> sp.Expr:
    """Reduce the values by `minimum` or `maximum`, with a named step for each."""
    so_far = values[0]
    for number, value in enumerate(values[1:], start=1):
        so_far = steps.let(f"{name}_{number}", function(so_far, value))
    return so_far


def _waves(field: _VertexField, vertex: int, factor: sp.Expr, count: int) -> list[sp.Expr]:
    """Return the real and imaginary parts of the factor times i·wave at a vertex."""
    found = []
    for part in triangle.parts(factor * sp.I * wave(PHASES[0]), count):
        (call,) = part.atoms(sp.Function)
        name = f"{call.func.__name__.strip('_')}_{vertex}"
        found.append(part.xreplace({call: field.once(name, call.func(field.phase(vertex)))}))
    return found


def _middle_inverse() -> Routine:
    """Make the routine that bounds 1/|middle gap|, as the smallest gap times their sum over their product."""
    (inverse,) = reals("inverse")
    steps = Builder()
    sizes = [steps.let(f"size_{number}", abs(gap)) for number, gap in enumerate(_GAPS, start=1)]
    bound = steps.let("smallest", reduce(minimum, sizes)) * steps.let("total", sum(sizes)) * abs(inverse)
    summary = "A bound on 1/|the middle one of three gaps|, from the inverse of their product."
    return steps.routine("_middle_inverse", summary, [*_GAPS, inverse], bound)


def _edge_ratio(steps: KernelBuilder, field: _VertexField, corners: Corners) -> sp.Symbol:
    """Compute the ratio of the longest edge to the shortest."""
    pairs = sorted({tuple(sorted((corner.vertex, other))) for corner in corners.listed for other in corner.neighbours})
    edges = [minus(field.vector(one), field.vector(other)) for one, other in pairs]
    squares = [steps.let(f"square_{one}_{other}", dot(edge, edge)) for (one, other), edge in zip(pairs, edges)]
    longest, shortest = _reduced(steps, "longest", maximum, squares), _reduced(steps, "shortest", minimum, squares)
    return steps.let("edge_ratio", sp.sqrt(longest / shortest))


def _sensitivity(
    steps: KernelBuilder, number: int, gaps: Sequence[sp.Expr], inverse: sp.Expr, edge_ratio: sp.Expr
) -> sp.Symbol:
    """Bound a term's relative change for a unit change of a phase, through its wave and through its gaps."""
    (middle_inverse,) = steps.apply([f"middle_inverse_{number}"], _middle_inverse(), *gaps, inverse)
    return steps.let(f"sensitivity_{number}", 2 * sp.pi + edge_ratio * middle_inverse)


def _volume(steps: KernelBuilder, field: _VertexField, corners: Corners) -> sp.Expr:
    """Compute the solid's volume, as a sum of cones from the first vertex."""
    edges = _edge_symbols("edge")
    cone = Builder().routine("_cone_volume", "Of three edges from one point.", _flat(edges), triple(*edges) / 6)
    apex, cones = corners.listed[0].vertex, list[sp.Symbol]()
    for base in fan([face for face in corners.faces if apex not in face]):
        cones += steps.apply([f"cone_{len(cones)}"], cone, *field.edges(Corner(apex, base)))
    return steps.let("volume", sp.Add(*cones))


def value_kernel(corners: Corners, record: Record, outputs: Symbols) -> Kernel:
    """Make the kernel for F in normalised coordinates. The corners' indices refer to the record's points."""
    steps, count = KernelBuilder(record), corners.part_count
    u = _local_copies(steps, triangle.U)
    points = _VertexField(steps, corners, "points", u, "phase")
    edge_ratio = _edge_ratio(steps, points, corners)
    sums, errors = [sp.S.Zero] * count, sp.S.Zero
    for number, corner in enumerate(corners.listed):
        size, bound = steps.apply([f"size_{number}", f"bound_{number}"], _numerator(), *points.edges(corner))
        gaps = points.corner_gaps(corner)
        inverse = steps.let(f"inverse_{number}", 1 / sp.prod(gaps))
        weight = steps.let(f"weight_{number}", size * inverse)
        sums = [total + weight * part for total, part in zip(sums, _waves(points, corner.vertex, sp.S.One, count))]
        errors += bound * abs(inverse) * _sensitivity(steps, number, gaps, inverse, edge_ratio)
    scale = steps.read("weight", "weight")
    steps.lets(outputs, [scale * steps.let(f"sum_{part}", total) for part, total in enumerate(sums)])

    triangle_count = sum(len(face) - 2 for face in corners.faces) * count // 2  # of those in the tables
    volume = steps.read("cancellation_scale", "cancellation_scale") * sp.sqrt(triangle_count)
    limit = steps.let("limit", CORNER_ERROR.symbol * volume / (ROUNDING * scale))
    error, norm = steps.let("error", errors), steps.let("norm", dot(u, u))
    is_safe = (error**2 * norm <= limit**2) & (norm <= FAR.symbol**2)  # squares spare a root
    summary = "F as a sum over the corners; but where `unsafe` is 1, its rounding error may be too large."
    return steps.kernel("_corner_sum", summary, triangle.U, (*outputs, unsafe_flag(steps, is_safe)))


def change_statements(steps: KernelBuilder, corners: Corners, q: Symbols, outputs: Symbols) -> sp.Basic:
    """Add the statements for a derivative of F, from vertices and velocities. Return the test of accuracy."""
    count, copies = corners.part_count, 2 // corners.part_count
    q = _local_copies(steps, q)
    positions, rates = (
        _VertexField(steps, corners, "vertices", q, "phase"),
        _VertexField(steps, corners, "velocities", q, "rate"),
    )
    edge_ratio = _edge_ratio(steps, positions, corners)
    wave_derivative = sp.diff(sp.log(wave(PHASES[0])), PHASES[0])
    sums, errors, rate_errors = [sp.S.Zero] * count, sp.S.Zero, sp.S.Zero
    for number, corner in enumerate(corners.listed):
        size, bound = steps.apply([f"size_{number}", f"bound_{number}"], _numerator(), *positions.edges(corner))
        (size_rate,) = steps.apply(
            [f"size_rate_{number}"], _numerator_rate(), *positions.edges(corner), *rates.edges(corner)
        )
        names = [f"{name}_{number}" for name in ("weight", "weight_rate", "inverse", "relative_rates")]
        gaps, gap_rates = positions.corner_gaps(corner), rates.corner_gaps(corner)
        weight, weight_rate, inverse, relative_rates = steps.apply(
            names, _weight_rate(), size, size_rate, *gaps, *gap_rates
        )
        drift = steps.let(f"drift_{number}", weight * rates.phase(corner.vertex))
        pairs = zip(
            _waves(positions, corner.vertex, sp.S.One, count), _waves(positions, corner.vertex, wave_derivative, count)
        )
        sums = [total + weight_rate * value + drift * derivative for total, (value, derivative) in zip(sums, pairs)]
        amplification = steps.let(
            f"amplification_{number}", inverse * _sensitivity(steps, number, gaps, inverse, edge_ratio)
        )
        errors += amplification * bound
        rate_errors += amplification * steps.let(f"rate_bound_{number}", bound * relative_rates + abs(size_rate))
    steps.lets(outputs, [copies * steps.let(f"sum_{part}", total) for part, total in enumerate(sums)])

    # A term's rate is off as its phases are, and by the rounding of the phases' own rates.
    radius, speed = steps.let("radius", positions.longest()), steps.let("speed", rates.longest())
    length = steps.let("length", sp.sqrt(dot(q, q)))
    errors, rate_errors = steps.let("errors", errors), steps.let("rate_errors", rate_errors)
    changes = steps.let("changes", radius * rate_errors + errors * speed * (1 + 2 * sp.pi * radius * length))
    error = steps.let("error", copies * ROUNDING * length * changes)
    limit = steps.let("limit", CHANGE_ERROR.symbol * _volume(steps, positions, corners) * minimum(1, speed / radius))
    return (error <= limit) & (length * radius <= FAR.symbol)
