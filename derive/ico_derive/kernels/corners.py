"""The transform as a sum over a solid's corners, for a solid whose vertices are known only when the code runs.

Three edges at a vertex span a tetrahedron. That vertex's term in the tetrahedron's transform is the wave there, times
the volume, over the three phase gaps along the edges. The solid's transform is the sum of such terms, if the edges at
each vertex are grouped in a fan. A reflex corner only gives a negative volume.

The terms cancel where an edge is nearly normal to q. An estimate of first order marks the points at which their
rounding could matter, and those go to the sum over the triangles. `verify` measures the true error.

Both ends of an edge divide by the same rounded gap, so the error of a corner's smallest gap cancels between them.
What is left is the error of its middle gap, and more of that where long edges meet short ones. Each phase is taken to
be off by one rounding of q times the radius. The terms' errors are added by size, which more than makes up for that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import sympy as sp

from ..errors import require
from ..form.kernel import Kernel, KernelBuilder, Record, Symbols
from ..form.routine import Builder, Routine, reals
from ..form.unrolling import unsafe_flag
from ..memory import remembered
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
    """Indices of a vertex and of three neighbours, in the order that gives a convex corner a positive volume."""

    vertex: int
    neighbours: tuple[int, int, int]


@dataclass(frozen=True)
class Corners:
    """With a centre of symmetry, only one vertex of each opposite pair has its corners listed."""

    listed: tuple[Corner, ...]
    faces: tuple[Face, ...]
    opposite: tuple[int, ...] | None

    @classmethod
    def of(cls, faces: Sequence[Face], opposite: Sequence[int] | None) -> "Corners":
        """From faces that run anticlockwise from outside."""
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
        """The imaginary parts of opposite vertices cancel."""
        return 2 if self.opposite is None else 1


@remembered
def _constant() -> sp.Expr:
    """k such that a corner's term is k·i·wave times the triple product of its edges, over its gaps."""
    a, *others = PHASES
    constant = sp.cancel(vertex_weights(3)[0] / 6 * sp.prod(other - a for other in others) / sp.I)
    require(not constant.free_symbols and constant.is_real, "a corner's weight is a constant over its gaps")
    return constant


def _edge_symbols(stem: str) -> list[Symbols]:
    return [reals(" ".join(f"{stem}_{number}{axis}" for axis in "xyz")) for number in (1, 2, 3)]


def _flat(vectors: Sequence[Vector]) -> list[sp.Expr]:
    return [entry for vector in vectors for entry in vector]


def _size() -> Routine:
    """The second result stands for the first in an error, since a flat corner's size has no digits of its own."""
    edges = _edge_symbols("edge")
    bound = abs(_constant()) * sp.sqrt(sp.prod(dot(edge, edge) for edge in edges))
    summary = "The numerator of a corner's term, and the largest that edges of these lengths could give."
    return Builder().routine("_corner_size", summary, _flat(edges), _constant() * triple(*edges), bound)


def _size_rate() -> Routine:
    edges, rates = _edge_symbols("edge"), _edge_symbols("rate")
    size = _size().results[0]
    rate = sum(sp.diff(size, entry) * change for entry, change in zip(_flat(edges), _flat(rates)))
    summary = "How fast a corner's numerator changes, as its edges do."
    return Builder().routine("_corner_size_rate", summary, [*_flat(edges), *_flat(rates)], rate)


def _weight_rate() -> Routine:
    """The quotient rule, with one division."""
    size, size_rate = reals("size size_rate")
    steps, product = Builder(), sp.prod(_GAPS)
    inverse = steps.let("inverse", 1 / product)
    shares = [
        steps.let(f"share_{n}", sp.diff(product, gap) * rate) for n, (gap, rate) in enumerate(zip(_GAPS, _GAP_RATES))
    ]
    weight = steps.let("weight", size * inverse)
    weight_rate = steps.let("weight_rate", (size_rate - weight * sum(shares)) * inverse)
    unsteadiness = steps.let("unsteadiness", sum(map(abs, shares)) * abs(inverse))
    summary = "A corner's weight and its rate; then 1/|divisor|, and the sum of the gaps' relative rates."
    arguments = [size, size_rate, *_GAPS, *_GAP_RATES]
    routine = steps.routine("_corner_weight_rate", summary, arguments, weight, weight_rate, abs(inverse), unsteadiness)
    exact = sum(
        sp.diff(size / product, variable) * rate for variable, rate in zip([size, *_GAPS], [size_rate, *_GAP_RATES])
    )
    require(sp.cancel(routine.inlined()[1] - exact) == 0, "the rate of a corner's weight is its derivative")
    return routine


class _Field:
    """A table's vector at each vertex, and its products with the kernel's input. Each is named once."""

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
        """Of the vectors that were read."""
        return sp.sqrt(
            _running(self._steps, f"furthest_{self._stem}", maximum, [dot(v, v) for v in self._vectors.values()])
        )


def _held(steps: KernelBuilder, inputs: Symbols) -> Symbols:
    """Local copies. A compiler gives up vectorising a loop that reads an array's entry dozens of times."""
    return steps.lets((f"held_{axis}" for axis in "xyz"), inputs)


def _running(steps: KernelBuilder, name: str, function: sp.Function, values: Sequence[sp.Expr]) -> sp.Expr:
    """The least or the largest of the values."""
    so_far = values[0]
    for number, value in enumerate(values[1:], start=1):
        so_far = steps.let(f"{name}_{number}", function(so_far, value))
    return so_far


def _waves(field: _Field, vertex: int, factor: sp.Expr, count: int) -> list[sp.Expr]:
    """The parts of the factor times i·wave at a vertex."""
    found = []
    for part in triangle.parts(factor * sp.I * wave(PHASES[0]), count):
        (call,) = part.atoms(sp.Function)
        name = f"{call.func.__name__.strip('_')}_{vertex}"
        found.append(part.xreplace({call: field.once(name, call.func(field.phase(vertex)))}))
    return found


def _middle_inverse() -> Routine:
    """The product of the smallest and the largest gap, over the divisor. The sum stands for the largest."""
    (inverse,) = reals("inverse")
    steps = Builder()
    sizes = [steps.let(f"size_{number}", abs(gap)) for number, gap in enumerate(_GAPS, start=1)]
    bound = steps.let("smallest", reduce(minimum, sizes)) * steps.let("total", sum(sizes)) * abs(inverse)
    summary = "A bound on 1/|the middle one of three gaps|, from the inverse of their product."
    return steps.routine("_middle_inverse", summary, [*_GAPS, inverse], bound)


def _unevenness(steps: KernelBuilder, field: _Field, corners: Corners) -> sp.Symbol:
    """The longest edge over the shortest."""
    pairs = sorted({tuple(sorted((corner.vertex, other))) for corner in corners.listed for other in corner.neighbours})
    edges = [minus(field.vector(one), field.vector(other)) for one, other in pairs]
    squares = [steps.let(f"square_{one}_{other}", dot(edge, edge)) for (one, other), edge in zip(pairs, edges)]
    longest, shortest = _running(steps, "longest", maximum, squares), _running(steps, "shortest", minimum, squares)
    return steps.let("unevenness", sp.sqrt(longest / shortest))


def _steepness(
    steps: KernelBuilder, number: int, gaps: Sequence[sp.Expr], inverse: sp.Expr, unevenness: sp.Expr
) -> sp.Symbol:
    """A term's relative change for a unit change of a phase: that of its wave, and that of its gaps."""
    (middle_inverse,) = steps.apply([f"middle_inverse_{number}"], _middle_inverse(), *gaps, inverse)
    return steps.let(f"steepness_{number}", 2 * sp.pi + unevenness * middle_inverse)


def _volume(steps: KernelBuilder, field: _Field, corners: Corners) -> sp.Expr:
    """By cones from the first vertex."""
    edges = _edge_symbols("edge")
    cone = Builder().routine("_cone_volume", "Of three edges from one point.", _flat(edges), triple(*edges) / 6)
    apex, cones = corners.listed[0].vertex, list[sp.Symbol]()
    for base in fan([face for face in corners.faces if apex not in face]):
        cones += steps.apply([f"cone_{len(cones)}"], cone, *field.edges(Corner(apex, base)))
    return steps.let("volume", sp.Add(*cones))


def value_kernel(corners: Corners, record: Record, outputs: Symbols) -> Kernel:
    """In the working frame, where the radius is 1. The corners' indices are places among the record's points."""
    steps, count = KernelBuilder(record), corners.part_count
    u = _held(steps, triangle.U)
    points = _Field(steps, corners, "points", u, "phase")
    unevenness = _unevenness(steps, points, corners)
    sums, errors = [sp.S.Zero] * count, sp.S.Zero
    for number, corner in enumerate(corners.listed):
        size, bound = steps.apply([f"size_{number}", f"bound_{number}"], _size(), *points.edges(corner))
        gaps = points.corner_gaps(corner)
        inverse = steps.let(f"inverse_{number}", 1 / sp.prod(gaps))
        weight = steps.let(f"weight_{number}", size * inverse)
        sums = [total + weight * part for total, part in zip(sums, _waves(points, corner.vertex, sp.S.One, count))]
        errors += bound * abs(inverse) * _steepness(steps, number, gaps, inverse, unevenness)
    scale = steps.read("weight", "weight")
    steps.lets(outputs, [scale * steps.let(f"sum_{part}", total) for part, total in enumerate(sums)])

    triangle_count = sum(len(face) - 2 for face in corners.faces) * count // 2  # of those in the tables
    volume = steps.read("risk_scale", "risk_scale") * sp.sqrt(triangle_count)
    limit = steps.let("limit", CORNER_ERROR.symbol * volume / (ROUNDING * scale))
    error, norm = steps.let("error", errors), steps.let("norm", dot(u, u))
    is_safe = (error**2 * norm <= limit**2) & (norm <= FAR.symbol**2)  # squares spare a root
    summary = "F as a sum over the corners; but where `unsafe` is 1, its rounding error may be too large."
    return steps.kernel("_corner_sum", summary, triangle.U, (*outputs, unsafe_flag(steps, is_safe)))


def change_statements(steps: KernelBuilder, corners: Corners, q: Symbols, outputs: Symbols) -> sp.Basic:
    """Sets the outputs to the derivative of F, from a record of vertices and velocities. Returns when that is safe."""
    count, copies = corners.part_count, 2 // corners.part_count
    q = _held(steps, q)
    places, rates = _Field(steps, corners, "vertices", q, "phase"), _Field(steps, corners, "velocities", q, "rate")
    unevenness = _unevenness(steps, places, corners)
    wave_slope = sp.diff(sp.log(wave(PHASES[0])), PHASES[0])
    sums, errors, rate_errors = [sp.S.Zero] * count, sp.S.Zero, sp.S.Zero
    for number, corner in enumerate(corners.listed):
        size, bound = steps.apply([f"size_{number}", f"bound_{number}"], _size(), *places.edges(corner))
        (size_rate,) = steps.apply([f"size_rate_{number}"], _size_rate(), *places.edges(corner), *rates.edges(corner))
        names = [f"{name}_{number}" for name in ("weight", "weight_rate", "inverse", "unsteadiness")]
        gaps, gap_rates = places.corner_gaps(corner), rates.corner_gaps(corner)
        weight, weight_rate, inverse, unsteadiness = steps.apply(
            names, _weight_rate(), size, size_rate, *gaps, *gap_rates
        )
        drift = steps.let(f"drift_{number}", weight * rates.phase(corner.vertex))
        pairs = zip(_waves(places, corner.vertex, sp.S.One, count), _waves(places, corner.vertex, wave_slope, count))
        sums = [total + weight_rate * value + drift * slope for total, (value, slope) in zip(sums, pairs)]
        steep = steps.let(f"steep_{number}", inverse * _steepness(steps, number, gaps, inverse, unevenness))
        errors += steep * bound
        rate_errors += steep * steps.let(f"rate_bound_{number}", bound * unsteadiness + abs(size_rate))
    steps.lets(outputs, [copies * steps.let(f"sum_{part}", total) for part, total in enumerate(sums)])

    # A term's rate is off as its phases are, and by the rounding of the phases' own rates.
    radius, speed = steps.let("radius", places.longest()), steps.let("speed", rates.longest())
    length = steps.let("length", sp.sqrt(dot(q, q)))
    errors, rate_errors = steps.let("errors", errors), steps.let("rate_errors", rate_errors)
    changes = steps.let("changes", radius * rate_errors + errors * speed * (1 + 2 * sp.pi * radius * length))
    error = steps.let("error", copies * ROUNDING * length * changes)
    limit = steps.let("limit", CHANGE_ERROR.symbol * _volume(steps, places, corners) * minimum(1, speed / radius))
    return (error <= limit) & (length * radius <= FAR.symbol)
