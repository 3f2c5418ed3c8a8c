"""Brion's vertex formula for a fixed solid, with an estimate of its rounding error.

It is the sum over the triangles, collected by vertex.
Each vertex has one term: its wave, times a polynomial in q, over the product of the phase gaps along its edges.

The estimate compares that with the sum over the triangles at the same rounded phases. That sum is the transform of a
solid whose vertices have moved by a rounding error, so it is right however small a gap is. The two have the same
divisors, and only their numerators differ. The estimate is of first order, takes the roundings within a term to be
independent, and has two constants that are sampled over directions. So it is no proof, and `verify` measures the
true error. An error "in roundings" is in units of ROUNDING, the unit roundoff.

The numerators are solved for in 40 digits. `paper.equivalence` proves the icosahedron's exactly.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np
import sympy as sp

from ..errors import DerivationError
from ..ir.autodiff import with_derivatives
from ..ir.kernel import Kernel, KernelBuilder, Symbols
from ..ir.routine import Builder, Routine, Terms, nested_terms, number, reals
from ..ir.unrolling import rounded_once, unsafe_flag
from ..vectors import Vector, cross, dot, length, minus, scaled
from . import triangle
from .simplex import vertex_weights, wave
from .thresholds import FAR, GRADIENT_ERROR, VALUE_ERROR
from .triangle import CORNERS, U
from .waves import maximum, minimum

MOST_EDGES = 6  # at one vertex; with more, its polynomial costs more than its triangles do
ROUNDING = 2.0**-53
_DIGITS = 40
_EXACT = 1e-25  # what is left of a zero, among numbers near 1
_DIRECTIONS, _UNTRIED = 2000, 1.1  # the bound is the largest in this many directions, times this for the others
_SINE_ROUNDINGS = 3  # the relative error of the generated sine and cosine
_DEVIATIONS = 5  # of a term's error; the terms' errors are then added by size, which leaves a further margin
_MOST_RELATIVE = 100  # roundings; the search for the tightest bound stops there
_COMPLEX_STEP = 1e-30
_DIVISION_COST = 4  # in multiplications, for a processor's vector units
_TRIANGLE_COST = 13 + _DIVISION_COST  # its flux, weight, sum and cancellation, without the gaps and waves
NORM, PHASE = reals("norm phase")


class Wedge(NamedTuple):
    """A triangle at a vertex: its other two corners, and its scaled area vector."""

    others: tuple[int, int]
    normal: Vector  # u times this is its flux


@dataclass(frozen=True)
class Term:
    """The term of one vertex. In a centrosymmetric solid it also stands for the opposite vertex."""

    vertex: int  # among the points
    neighbours: tuple[int, ...]
    variables: tuple[sp.Symbol, ...]  # of the numerator: u, or the squared length of u and the vertex's phase
    numerator: Terms

    @property
    def degree(self) -> int:
        return len(self.neighbours) - 3

    @property
    def formula(self) -> sp.Expr:
        """The numerator, for a reader."""
        names = {NORM: sp.Symbol("q") ** 2, PHASE: sp.Symbol("p_v")}
        return sp.expand(nested_terms(self.numerator, self.variables).xreplace(names)).n(10)


@dataclass(frozen=True)
class VertexForm:
    points: Sequence[Vector]
    is_symmetric: bool
    terms: tuple[Term, ...]
    # The estimate of a term's largest error, in roundings, is
    # |wave / divisor|·(absolute·|u|^degree + relative·|numerator|).
    absolute_error: float
    relative_error: float
    volume: float

    @property
    def most_edge_length(self) -> float:
        """The largest sum of the lengths of the edges at one vertex."""
        sums = (
            sum(length(minus(self.points[k], self.points[term.vertex])) for k in term.neighbours) for term in self.terms
        )
        return round(float(max(sums)), 6)

    @property
    def cost(self) -> int:
        """The number of multiplications for the divisors, the numerators, the sum and the error estimate."""
        return sum(len(term.neighbours) + 2 * len(term.numerator) + _DIVISION_COST + 3 for term in self.terms)


def wedges(tables: Mapping[str, Any], is_symmetric: bool) -> dict[int, list[Wedge]]:
    """List the triangles at each vertex. With a centre of symmetry, odd vertices pass theirs to their opposites."""
    points, found = tables["points"], dict[int, list[Wedge]]()
    scale = mp.mpf(sp.N(triangle.flux_scale(), _DIGITS)) * tables["weight"] / 2
    for corners in tables["triangles"]:
        a, b, c = (points[vertex] for vertex in corners)
        normal = scaled(cross(minus(b, a), minus(c, a)), scale)
        for corner, one, other in (corners[k:] + corners[:k] for k in range(3)):
            flip = corner % 2 if is_symmetric else 0
            wedge = Wedge((one ^ flip, other ^ flip), scaled(normal, (-1) ** flip))
            found.setdefault(corner ^ flip, []).append(wedge)
    return dict(sorted(found.items()))


@cache
def _corner_weight() -> Any:
    """Return the weight of i times the first corner's wave, for a flux of 1, as a function of the phases."""
    return sp.lambdify(CORNERS, sp.cancel(vertex_weights(2)[0] / triangle.corner_scale()).factor(), "math")


def _triangles_numerator(vertex: int, around: list[Wedge], phases: Mapping[int, Any], u: Any) -> Any:
    """Return the vertex's weight in the sum over the triangles, times its gaps. It takes arrays too."""
    weight = sum(
        dot(triangle.normal, u) * _corner_weight()(phases[vertex], *(phases[k] for k in triangle.others))
        for triangle in around
    )
    for neighbour in phases.keys() - {vertex}:
        weight = weight * (phases[neighbour] - phases[vertex])
    return weight / dot(u, u)


def _bases(degree: int) -> Iterator[tuple[tuple[sp.Symbol, ...], list[tuple[int, ...]]]]:
    """Yield bases for the numerator. The first, short one serves if the vertex lies on an axis of enough symmetry."""
    yield (NORM, PHASE), [(half, degree - 2 * half) for half in range(degree // 2 + 1)]
    yield tuple(U), [powers for powers in itertools.product(range(degree + 1), repeat=3) if sum(powers) == degree]


def _monomials(variables: Sequence[sp.Symbol], powers: Sequence[tuple[int, ...]], u: Any, phase: Any) -> list[Any]:
    values = {NORM: dot(u, u), PHASE: phase, **dict(zip(U, u))}
    return [np.prod([values[v] ** n for v, n in zip(variables, exponents)], axis=0) for exponents in powers]


def _numerator(vertex: int, around: list[Wedge], points: Mapping[int, Vector]) -> tuple[tuple[sp.Symbol, ...], Terms]:
    """Solve for a vertex's numerator in some directions, and require that it holds in as many more."""
    for variables, powers in _bases(len(points) - 4):
        tried = [[mp.sin(k * k + axis * k + 1) for axis in range(3)] for k in range(1, 2 * len(powers) + 3)]
        rows = mp.matrix([_monomials(variables, powers, u, dot(u, points[vertex])) for u in tried])
        phases = [{key: dot(u, point) for key, point in points.items()} for u in tried]
        values = mp.matrix(
            [_triangles_numerator(vertex, around, tried_phases, u) for tried_phases, u in zip(phases, tried)]
        )
        coefficients = mp.lu_solve(rows, values)
        if mp.norm(rows * coefficients - values) <= _EXACT * mp.norm(values):
            least = _EXACT * mp.norm(coefficients)
            return variables, {exponents: number(c) for exponents, c in zip(powers, coefficients) if abs(c) > least}
    raise DerivationError("could not show that the numerator of a vertex is a polynomial")


def _directions() -> np.ndarray:
    """Return directions on a Fibonacci spiral, with shape (3, count)."""
    steps = np.arange(_DIRECTIONS) + 0.5
    z, azimuth = 1 - 2 * steps / _DIRECTIONS, steps * np.pi * (3 - np.sqrt(5))
    return np.array([np.sqrt(1 - z * z) * np.cos(azimuth), np.sqrt(1 - z * z) * np.sin(azimuth), z])


def _phase_errors(point: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
    """Bound each error of a phase, in roundings. Each coordinate is rounded, and so is each product and partial sum."""
    products = point[:, None] * u
    of_rounded = abs(products[~np.isin(abs(point), [0, 1])])
    partial_sums = abs(np.cumsum(products, axis=0))[np.flatnonzero(point)[1:]]
    return [*of_rounded, *of_rounded, *partial_sums]


def _combined(bounds: Sequence[np.ndarray]) -> np.ndarray:
    """Estimate the largest sum of independent errors, each of which is uniform within its bound."""
    deviation = np.sqrt(np.square(bounds).sum(axis=0) / 3)
    return np.minimum(np.sum(bounds, axis=0), _DEVIATIONS * deviation)


def _errors(term: Term, around: list[Wedge], points: Mapping[int, Vector], term_count: int) -> np.ndarray:
    """Estimate, in each direction, the numerator's largest error in roundings. Return that and |numerator|.

    It is of first order: what the rounding of each phase does to the difference of the numerators, and the arithmetic.
    """
    vertex, variables, numerator, u = term.vertex, term.variables, term.numerator, _directions()
    around = [triangle._replace(normal=tuple(map(float, triangle.normal))) for triangle in around]
    vectors = {key: np.array(point, float) for key, point in points.items()}
    coefficients = np.array(list(numerator.values()), float)[:, None]

    def addends(phases: Mapping[int, np.ndarray]) -> np.ndarray:
        return coefficients * np.array(_monomials(variables, list(numerator), u, phases[vertex]))

    exact, bounds = {key: vector @ u for key, vector in vectors.items()}, list[np.ndarray]()
    for key, vector in vectors.items():
        moved = exact | {key: exact[key] + 1j * _COMPLEX_STEP}
        difference = _triangles_numerator(vertex, around, moved, u) - addends(moved).sum(axis=0)
        bounds += [abs(difference.imag / _COMPLEX_STEP) * error for error in _phase_errors(vector, u)]
    edges = len(points) - 1
    bounds += [abs(addends(exact)).sum(axis=0)] * edges  # the coefficients, the powers and their sum
    # The gaps and their product; the division and two products; and the sum of the terms.
    roundings = 2 * edges - 1 + 3 + term_count - 1
    sizes = abs(addends(exact).sum(axis=0))
    return np.array([_combined([*bounds, *[sizes] * roundings, _SINE_ROUNDINGS * sizes]), sizes])


def _covering_line(errors: np.ndarray, sizes: np.ndarray) -> tuple[float, float]:
    """Find the line absolute + relative·size that lies above all the errors, and is lowest on average."""
    lines = [((errors - relative * sizes).max(), relative) for relative in range(0, _MOST_RELATIVE, 2)]
    absolute, relative = min(lines, key=lambda line: max(line[0], 0) + line[1] * sizes.mean())
    return float(f"{_UNTRIED * max(absolute, 0):.1e}"), float(relative)  # rounded, so that all machines write the same


def vertex_form(tables: Mapping[str, Any], is_symmetric: bool, volume: float) -> VertexForm | None:
    """Collect a solid's sum by vertex. Return None if that would cost more than the sum over the triangles."""
    if tables["patch_count"] > 1:
        return None
    terms, errors = [], []
    with mp.workdps(_DIGITS):
        by_vertex = wedges(tables, is_symmetric)
        for vertex, around in by_vertex.items():
            neighbours = tuple(sorted({other for wedge in around for other in wedge.others}))
            if len(neighbours) > MOST_EDGES:
                return None
            points = {key: tables["points"][key] for key in (vertex, *neighbours)}
            term = Term(vertex, neighbours, *_numerator(vertex, around, points))
            if not term.numerator:  # the vertex lies within a face or an edge, and its term is 0 only for exact phases
                return None
            terms.append(term)
            errors.append(_errors(term, around, points, len(by_vertex)))
    line = _covering_line(*np.hstack(errors))
    found = VertexForm(tables["points"], is_symmetric, tuple(terms), *line, float(volume))
    return found if found.cost < _TRIANGLE_COST * len(tables["triangles"]) else None


class _Steps(Builder):
    """A builder that names each phase and gap once."""

    def __init__(self, form: VertexForm) -> None:
        super().__init__()
        self.form, self.gaps = form, dict[sp.Expr, sp.Symbol]()
        self.phases: dict[int, sp.Expr] = {}
        for term in form.terms:
            with mp.workdps(_DIGITS):
                phase = dot([number(entry) for entry in form.points[term.vertex]], U)
            self.phases[term.vertex] = self.let(f"phase_{term.vertex}", rounded_once(phase))
            if form.is_symmetric:
                self.phases[term.vertex + 1] = -self.phases[term.vertex]

    def waves(self, vertex: int, count: int) -> list[sp.Expr]:
        parts = triangle.parts(sp.I * wave(self.phases[vertex]), count)
        return [self.let(f"wave_{vertex}_{part}", value) for part, value in enumerate(parts)]

    def gap(self, vertex: int, neighbour: int) -> sp.Expr:
        gap = self.phases[neighbour] - self.phases[vertex]
        if -gap in self.gaps:
            return -self.gaps[-gap]
        if gap not in self.gaps:
            if all(term.could_extract_minus_sign() for term in gap.args):  # a + b takes one operation less
                return -self.gaps.setdefault(-gap, self.let(f"gap_{neighbour}_{vertex}", -gap))
            self.gaps[gap] = self.let(f"gap_{vertex}_{neighbour}", gap)
        return self.gaps[gap]


def _routine(form: VertexForm, with_gradient: bool) -> Routine:
    """Make the routine for F's parts, then its error.

    With the gradient, each part is followed by its derivatives, and the smallest gap comes last.
    """
    steps, count = _Steps(form), 1 if form.is_symmetric else 2
    norm = steps.let(NORM.name, dot(U, U)) if any(term.degree for term in form.terms) else sp.S.One
    sums, weights, products = [sp.S.Zero] * count, sp.S.Zero, []
    quotients: dict[int, sp.Expr] = {}  # the sum of their sizes, by the degree of the numerator
    # The sines come first, since a processor then overlaps their long chains of operations.
    waves_at = {term.vertex: steps.waves(term.vertex, count) for term in form.terms}
    for term in form.terms:
        vertex, phase = term.vertex, steps.phases[term.vertex]
        divisor = steps.let(f"divisor_{vertex}", sp.prod(steps.gap(vertex, other) for other in term.neighbours))
        products.append(divisor)
        numerator = nested_terms(term.numerator, term.variables).xreplace({PHASE: phase})
        numerator = steps.let(f"numerator_{vertex}", numerator)
        waves = waves_at[vertex]
        if count == 1 and not with_gradient:  # the one wave then joins the division, and tightens the bound
            quotient, waves = steps.let(f"quotient_{vertex}", waves[0] / divisor), [sp.S.One]
        else:
            quotient = steps.let(f"quotient_{vertex}", 1 / divisor)
        weight = steps.let(f"weight_{vertex}", numerator * quotient)
        sums = [total + weight * value for total, value in zip(sums, waves)]
        quotients[term.degree] = quotients.get(term.degree, 0) + abs(quotient)
        weights += abs(weight)
    results = [steps.let(f"sum_{part}", total) for part, total in enumerate(sums)]
    by_degree = [norm ** sp.Rational(degree, 2) * total for degree, total in quotients.items()]
    absolute = steps.let("absolute", sp.Add(*by_degree))
    roundings = form.absolute_error * absolute + form.relative_error * steps.let("relative", weights)
    results.append(steps.let("roundings", roundings))
    summary = (
        "F as a sum over the vertices, then an estimate of its largest error in roundings. "
        "Singular where an edge is normal to q."
    )
    if not with_gradient:
        return steps.routine("_from_vertices", summary, U, *results)
    smallest, *others = map(abs, steps.gaps.values())
    for other in others:
        smallest = steps.let("smallest_gap", minimum(smallest, other))
    divisors = [symbol for symbol, _ in steps.steps if symbol in steps.gaps.values() or symbol in products]
    return with_derivatives(steps.routine("_from_vertices", summary, U, *results, smallest), U, count, divisors)


def kernel(form: VertexForm, name: str, outputs: Symbols, with_gradient: bool) -> Kernel:
    steps, estimates = KernelBuilder(), ["roundings", "smallest_gap"][: 1 + with_gradient]
    roundings, *gap = steps.apply([*outputs, *estimates], _routine(form, with_gradient), *U)[len(outputs) :]
    error = steps.let("error", roundings * (ROUNDING / form.volume))
    norm = steps.let("norm", dot(U, U))
    # Squares spare a root. Where 1 + k is above 10, with k = 2π|u|, it is at most 10/9 of k.
    falling = steps.let("falling", maximum(10**2, (2 * sp.pi * sp.Rational(10, 9)) ** 2 * norm))
    is_safe = (error**2 * falling <= VALUE_ERROR.symbol**2) & (norm <= FAR.symbol**2)
    if gap:  # the gradient of a term is at most the term, times that of its wave and those of its gaps
        sensitivity = steps.let("steepness", 2 * sp.pi + form.most_edge_length / gap[0])
        is_safe &= error * sensitivity <= GRADIENT_ERROR.symbol
    summary = "F as a sum over the vertices; but where `unsafe` is 1, its rounding error may be too large."
    return steps.kernel(name, summary, U, (*outputs, unsafe_flag(steps, is_safe)))
