"""The transform of any polyhedron and its gradient, as one algorithm over tables of vertices and triangles.

At small q it is a Taylor series. Elsewhere the divergence theorem makes it a sum over the triangles. Each triangle
takes the formula from its corners where that is accurate, and otherwise the one from its edges, or a series if all its
phases nearly agree. A solid with few faces first tries straight-line code.

The surface is split into patches, each small enough that the waves at its vertices fit the cache.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import sympy as sp

from ..disk_cache import disk_cached
from ..ir.autodiff import total_derivatives, with_derivatives
from ..ir.kernel import (
    AddOrDefer,
    Choose,
    Guard,
    Kernel,
    KernelBuilder,
    Record,
    Rows,
    Symbols,
    Table,
    Zero,
    as_kernel,
)
from ..ir.program import Entry
from ..ir.routine import Builder, Routine, reals
from ..ir.unrolling import unrolled, unsafe_flag
from ..vectors import Vector, cross, dot, minus, scaled, triple
from . import mirrors, series, triangle, vertices
from .corners import Corners, value_kernel
from .points import Q, point_wave
from .simplex import wave
from .thresholds import CANCELLATION_LIMIT, FAR, ON_MIRROR, SERIES_LARGEST_Q, SMALLEST_GAP, TIGHT_SPREAD
from .triangle import ARGUMENTS, CORNERS, FLUX, U
from .waves import cos_turns, minimum, sin_turns

SOLID = Record(
    "solid",
    "A solid in normalised coordinates: centred, made isotropic, and scaled into the unit ball.",
    (
        Table("points", "the vertices of each patch; with a centre of symmetry, each is followed by its image", 2, 3),
        Table(
            "triangles", "corners, counted from the patch's first vertex; of two opposite triangles, one", 2, 3, True
        ),
        Table("patches", "the first vertex and first triangle of each patch, and then their counts", 2, 2, True),
        Table("patch_count", "a patch is a part of the surface whose waves fit the cache", is_integer=True),
        Table("widest", "the most vertices in a patch", is_integer=True),
        Table("matrix", "a point of the solid is centre + matrix·(its normalised coordinates)", 2, 3),
        Table("centre", "x, y, z", 1),
        Table("weight", "the matrix's determinant; twice that where one triangle stands for two"),
        Table("cancellation_scale", "what a triangle's weight is measured against"),
    ),
)


PARTS = ("real", "imaginary")
_WAVES = {"sine": sin_turns, "cosine": cos_turns}


@dataclass(frozen=True)
class Variant:
    """The properties of a solid that are known when its code is generated."""

    is_symmetric: bool = False  # about its centre, so that its normalised transform is real
    is_centred: bool = False  # on the origin
    is_unscaled: bool = False  # its matrix is the identity
    invariant_series: Routine | None = None
    with_gradient: bool = False
    # For one fixed solid: the tables that the sum is unrolled over, or a cheaper form; and its mirror planes.
    tables: Mapping[str, Any] | None = field(default=None, compare=False)
    vertex_form: vertices.VertexForm | None = field(default=None, compare=False)
    mirror_planes: mirrors.Mirrors | None = field(default=None, compare=False)
    # For one solid whose faces are known, though its vertices may depend on parameters.
    corner_form: Corners | None = field(default=None, compare=False)

    @property
    def parts(self) -> Sequence[str]:
        return PARTS[: 1 if self.is_symmetric else 2]

    @property
    def is_real(self) -> bool:
        """Whether the transform is real: the origin is a centre of symmetry."""
        return self.is_symmetric and self.is_centred

    @property
    def is_plain(self) -> bool:
        """Whether the normalised coordinates are the solid's own."""
        return self.is_centred and self.is_unscaled

    def name(self, stem: str) -> str:
        return stem + "_and_gradient" * self.with_gradient

    def results(self, prefix: str = "", parts: Sequence[str] | None = None, along: Sequence[object] = "xyz") -> Symbols:
        """Name the results: the real and the imaginary part, each followed by its derivatives."""
        tails = ["", *(f"_{variable}" for variable in along)] if self.with_gradient else [""]
        return reals(" ".join(prefix + part + tail for part in parts or self.parts for tail in tails))

    def differentiated(self, routine: Routine, variables: Symbols, count: int | None = None) -> Routine:
        return _with_derivatives(routine, variables, count) if self.with_gradient else routine

    def by_part(self, symbols: Sequence[sp.Symbol]) -> list[Sequence[sp.Symbol]]:
        size = len(symbols) // len(self.parts)
        return [symbols[start : start + size] for start in range(0, len(symbols), size)]


_with_derivatives = cache(disk_cached(with_derivatives))


def _chained(variant: Variant, results: Sequence[sp.Symbol], vectors: Sequence[Vector]) -> list[sp.Expr]:
    """Convert derivatives by some products u·vector into gradients in u, by the chain rule."""
    found: list[sp.Expr] = []
    for value, *derivatives in variant.by_part(results):
        linear = sum(derivative * dot(vector, U) for derivative, vector in zip(derivatives, vectors))
        found += [value, *(sp.diff(linear, axis) for axis in U if variant.with_gradient)]
    return found


@contextmanager
def over_patches(steps: KernelBuilder) -> Iterator[tuple[sp.Symbol, ...]]:
    """Loop over the patches. Yield the first vertex and triangle of each, and those of the next."""
    with steps.loop("patch", 0, steps.read("patch_count", "patch_count"), ordered=True) as patch:
        yield tuple(
            steps.read(f"{end}_{kind}", "patches", patch + step, column)
            for step, end in enumerate(("first", "end"))
            for column, kind in enumerate(("vertex", "triangle"))
        )


def read_corners(steps: KernelBuilder, number: sp.Symbol, first_vertex: sp.Symbol) -> tuple[Symbols, list[Symbols]]:
    """Read a triangle's vertices. Return their indices in the patch, and their positions."""
    indices = tuple(steps.read(f"place_{corner}", "triangles", number, k) for k, corner in enumerate(CORNERS))
    return indices, [
        steps.read_vector(str(corner), "points", first_vertex + index) for corner, index in zip(CORNERS, indices)
    ]


def _cone_sum(variant: Variant) -> Kernel:
    steps = KernelBuilder(SOLID)
    sums, weight = steps.zeros(variant.results()), steps.read("weight", "weight")
    with over_patches(steps) as (first_vertex, first, _, end), steps.loop("triangle", first, end) as number:
        corners = read_corners(steps, number, first_vertex)[1]
        volume = steps.let("volume", weight * triple(*corners) / 6)
        phases = steps.lets(CORNERS, (dot(corner, U) for corner in corners))
        means: list[sp.Symbol] = []
        for part in variant.parts:
            routine = variant.differentiated(series.cone_series(part == "imaginary"), CORNERS)
            means += steps.apply(variant.results("cone_", [part], CORNERS), routine, *phases)
        steps.add(sums, [volume * value for value in _chained(variant, means, corners)])
    return steps.kernel(variant.name("_cone_sum"), "F at small q, by cones from the centre to each triangle.", U, sums)


def _series(variant: Variant) -> Kernel:
    if variant.invariant_series is None:
        return _cone_sum(variant)
    return as_kernel(variant.differentiated(variant.invariant_series, U), variant.results())


def _stable_contribution(variant: Variant, vectors: Sequence[Vector]) -> Kernel:
    steps, count = KernelBuilder(), len(variant.parts)
    a, b, c = CORNERS
    contributions = variant.results("contribution_" * variant.with_gradient, along=ARGUMENTS)
    steps.apply(contributions, variant.differentiated(triangle.from_edges(count), ARGUMENTS), *ARGUMENTS)
    by_series = as_kernel(variant.differentiated(triangle.from_series(count), ARGUMENTS), contributions)
    is_tight = triangle.spread([b - a, c - b, a - c]) < TIGHT_SPREAD.symbol
    steps.body.append(Choose(is_tight, (by_series, None), ARGUMENTS, contributions))
    outputs = (
        steps.lets(variant.results(), _chained(variant, contributions, vectors))
        if variant.with_gradient
        else contributions
    )
    inputs = [*ARGUMENTS, *(entry for vector in vectors for entry in vector if variant.with_gradient)]
    return steps.kernel(
        variant.name("_stable_contribution"), "A triangle's contribution, for any phases.", inputs, outputs
    )


@disk_cached
def _fast_contribution(is_symmetric: bool, with_gradient: bool) -> tuple[Routine, list[str]]:
    """Rewrite the formula from the corners to take their sines and cosines. Also list which it needs."""
    variant = Variant(is_symmetric, with_gradient=with_gradient)
    count = len(variant.parts)
    routine = variant.differentiated(triangle.from_corners(count), ARGUMENTS, count)
    formulas = sp.Tuple(*(value for _, value in routine.steps))
    needed = [name for name, function in _WAVES.items() if formulas.has(function)]
    given = {_WAVES[name](corner): sp.Symbol(f"{name}_{corner}", real=True) for name in needed for corner in CORNERS}
    # A step that only computed such a wave drops out.
    given |= {symbol: given[value] for symbol, value in routine.steps if value in given}
    steps = Builder()
    steps.steps += [(symbol, value.xreplace(given)) for symbol, value in routine.steps if symbol not in given]
    arguments = [*ARGUMENTS, *(given[_WAVES[name](corner)] for name in needed for corner in CORNERS)]
    results = (result.xreplace(given) for result in routine.results)
    return steps.routine(routine.name, routine.summary, arguments, *results), needed


def _store_waves(
    steps: KernelBuilder, variant: Variant, rows: dict[str, Rows], first: sp.Symbol, end: sp.Symbol
) -> None:
    """Store the phase, sine and cosine at each vertex. Those of an opposite vertex follow by parity."""
    copies = 2 if variant.is_symmetric else 1
    with steps.loop("vertex", 0, steps.let("vertex_count", end - first), step=copies) as vertex:
        phase = steps.let("phase", dot(steps.read_vector("at", "points", first + vertex), U))
        for name, store in rows.items():
            value = steps.let(name, _WAVES[name](phase)) if name in _WAVES else phase
            steps.store(store, vertex, value)
            if variant.is_symmetric:
                steps.store(store, vertex + 1, value if name == "cosine" else -value)


@cache
def _surface_sum(variant: Variant) -> Kernel:
    steps = KernelBuilder(SOLID)
    fast, waves = _fast_contribution(variant.is_symmetric, variant.with_gradient)
    widest = steps.read("widest", "widest")
    rows = {name: Rows(f"{name}s", widest) for name in ["phase", *waves]}
    scale = steps.let("scale", triangle.flux_scale() / 2 * steps.read("weight", "weight"))
    limit = steps.let(
        "limit", CANCELLATION_LIMIT.symbol * steps.read("cancellation_scale", "cancellation_scale") * sum(map(abs, U))
    )
    sums = steps.zeros(variant.results("sum_"))
    with over_patches(steps) as (first_vertex, first, end_vertex, end):
        _store_waves(steps, variant, rows, first_vertex, end_vertex)
        with steps.loop("triangle", first, end) as number:
            indices, corners = read_corners(steps, number, first_vertex)
            sides = [
                steps.lets((f"{name}_{axis}" for axis in "xyz"), minus(corners[k], corners[0]))
                for k, name in ((1, "ab"), (2, "ac"))
            ]
            normal = steps.lets(("normal_x", "normal_y", "normal_z"), scaled(cross(*sides), scale))
            a, b, c = (steps.load(str(corner), rows["phase"], index) for corner, index in zip(CORNERS, indices))
            known = [
                steps.load(f"{name}_{k}", rows[name], index) for name in waves for k, index in zip(CORNERS, indices)
            ]
            steps.let(FLUX.name, dot(normal, U))
            *contributions, cancellation = steps.apply(
                [*variant.results("contribution_", along=ARGUMENTS), "cancellation"], fast, *ARGUMENTS, *known
            )
            guard, values = Guard(error_estimate=cancellation, error_limit=limit), tuple(contributions)
            if variant.with_gradient:
                gap = steps.let("gap", minimum(minimum(abs(b - a), abs(c - b)), abs(a - c)))
                guard = replace(guard, requirement=gap >= SMALLEST_GAP.symbol)
                values = steps.lets(variant.results("term_"), _chained(variant, contributions, [normal, *corners]))
            stable = _stable_contribution(variant, [normal, *corners])
            steps.body.append(AddOrDefer(guard, values, stable, stable.inputs, sums))
    norm = steps.let("norm", dot(U, U))
    inverse = steps.let("inverse", 1 / norm)
    results: list[sp.Expr] = []
    for total, *derivatives in variant.by_part(sums):
        gradient = total_derivatives(total / dot(U, U), U, {total: derivatives}) if derivatives else []
        results += [value.subs(dot(U, U), 1 / inverse) for value in (total / dot(U, U), *gradient)]
    outputs = steps.lets(variant.results(), results)
    if variant.is_plain:
        steps.body.append(
            Choose(norm <= FAR.symbol**2, (None, far_away(variant.name("_far_away"), outputs)), U, outputs)
        )
    return steps.kernel(variant.name("_surface_sum"), "F as a sum over the triangles.", U, outputs)


def _straight_line_kernel(variant: Variant) -> Kernel | None:
    """Make straight-line code for one solid. Its last output marks the points at which it is inaccurate."""
    if variant.vertex_form is not None:
        return vertices.kernel(
            variant.vertex_form, variant.name("_vertex_sum"), variant.results(), variant.with_gradient
        )
    if variant.corner_form is not None and not variant.with_gradient:
        return value_kernel(variant.corner_form, SOLID, variant.results())
    return None if variant.tables is None else unrolled(_surface_sum(variant), variant.tables)


def _fallback(variant: Variant) -> Kernel:
    """Make one kernel for all the points that the straight-line code refuses, so the others are tested once."""
    if variant.mirror_planes is None or variant.with_gradient:
        return _surface_sum(variant)
    steps, results = KernelBuilder(SOLID), variant.results()
    on_mirror = mirrors.kernel(variant.mirror_planes, results)
    *in_plane, distance = steps.apply(
        [*on_mirror.inputs, "distance"], mirrors.nearest_mirror(variant.mirror_planes), *U
    )
    is_on_mirror = distance <= ON_MIRROR.symbol
    steps.zeros(results)
    unsafe = unsafe_flag(steps, is_on_mirror)
    steps.body.append(Choose(is_on_mirror, (on_mirror, None), tuple(in_plane), (*results, unsafe)))
    steps.body.append(Choose(unsafe <= 0, (None, _surface_sum(variant)), U, results))
    return steps.kernel("_fallback", "F by its limit on a mirror plane, or else by the triangles.", U, results)


def far_away(name: str, outputs: Symbols) -> Kernel:
    steps = KernelBuilder()
    is_number = sp.And(*(sp.Eq(component, component, evaluate=False) for component in Q))
    value = steps.let("value", sp.Piecewise((0, is_number), (sp.nan, True), evaluate=False))
    steps.lets(outputs, [value] * len(outputs))
    return steps.kernel(name, "0, or NaN where q is.", Q, outputs)


def _placed(steps: KernelBuilder, variant: Variant, unplaced: Symbols, u: Sequence[sp.Expr]) -> list[list[sp.Expr]]:
    """Map results from normalised coordinates to the solid's. Return each part of F with its gradient in q."""
    rows = variant.by_part(unplaced)
    known = {
        value: [sum(derivative * sp.diff(along, q) for derivative, along in zip(derivatives, u)) for q in Q]
        for value, *derivatives in rows
    }
    transform = sum(unit * row[0] for unit, row in zip((1, sp.I), rows))
    if not variant.is_centred:
        centre = steps.read_vector("centre", "centre")
        real, imaginary = steps.apply(["shift_real", "shift_imaginary"], point_wave(), *Q, *centre)
        shift = real + sp.I * imaginary
        derivatives = [(sp.diff(sp.log(wave(dot(Q, centre))), q) * shift).as_real_imag() for q in Q]
        known |= dict(zip((real, imaginary), map(list, zip(*derivatives))))
        transform *= shift
    parts = sp.expand(transform).as_real_imag()[: 1 if variant.is_real else 2]
    return [[part, *(total_derivatives(part, Q, known) if variant.with_gradient else [])] for part in parts]


def _transform(variant: Variant) -> Kernel:
    steps = KernelBuilder(SOLID)
    u: Sequence[sp.Expr] = Q
    if not variant.is_unscaled:
        matrix = [steps.read_vector(f"matrix_{axis}", "matrix", row) for row, axis in enumerate("xyz")]
        u = [dot(column, Q) for column in zip(*matrix)]
    inputs = Q if variant.is_unscaled else steps.lets(U, u)
    norm = steps.let("norm", dot(inputs, inputs))
    unplaced, surface = variant.results("" if variant.is_plain else "own_"), _surface_sum(variant)
    is_near = norm <= SERIES_LARGEST_Q.symbol**2
    straight = _straight_line_kernel(variant)
    if straight is None:
        steps.body.append(Choose(is_near, (_series(variant), surface), inputs, unplaced))
    else:
        near = _series(variant)
        near = replace(near, outputs=straight.outputs, body=(*near.body, Zero(straight.outputs[-1])))
        is_eager = not variant.with_gradient  # the gradient's loop is too long to gain by it
        steps.body.append(Choose(is_near, (near, straight), inputs, (*unplaced, straight.outputs[-1]), is_eager))
        steps.body.append(Choose(straight.outputs[-1] <= 0, (None, _fallback(variant)), inputs, unplaced))
    rows = variant.by_part(unplaced)
    if not variant.is_plain:
        placed = _placed(steps, variant, unplaced, u)
        rows = [steps.lets(variant.results("", [part]), row) for part, row in zip(PARTS, placed)]
    # Real and imaginary parts alternate, as in an array of complex numbers.
    outputs = tuple(symbol for column in zip(*rows) for symbol in column)
    if not variant.is_plain:  # otherwise the surface sum has seen to it, which spares the usual points a test
        steps.body.append(
            Choose(norm <= FAR.symbol**2, (None, far_away(variant.name("_far_away"), outputs)), Q, outputs)
        )
    return steps.kernel(variant.name("_transform"), "F, by the form that suits each q.", Q, outputs)


def value_entry(variant: Variant) -> Entry:
    return Entry("_fill", _transform(variant))


def gradient_entry(variant: Variant) -> Entry:
    return Entry("_fill_gradient", _transform(replace(variant, with_gradient=True)))


def shift_entry() -> Entry:
    steps = KernelBuilder(SOLID)
    outputs = steps.apply(PARTS, point_wave(), *Q, *steps.read_vector("centre", "centre"))
    return Entry("_fill_shift", steps.kernel("_shift", "The factor that moves a transform to the centre.", Q, outputs))
