"""The transform of any polyhedron and its gradient, as one algorithm over tables of vertices and triangles.

At small q it is a series. Elsewhere it is a sum over the triangles: each by the fast form where that is safe, and
otherwise from its edges or, if all its phases nearly agree, by a series. A small solid first tries straight code.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import sympy as sp

from ..form.kernel import (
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
from ..form.program import Entry
from ..form.routine import Builder, Routine, reals
from ..form.slopes import total_slopes, with_slopes
from ..form.unrolling import unrolled, unsafe_flag
from ..memory import remembered
from ..vectors import Vector, cross, dot, minus, scaled, triple
from . import mirrors, series, triangle, vertices
from .corners import Corners, value_kernel
from .points import Q, point_wave
from .simplex import wave
from .thresholds import FAR, ON_MIRROR, RISK_LIMIT, SERIES_LARGEST_Q, SMALLEST_GAP, TIGHT_SPREAD
from .triangle import ARGUMENTS, CORNERS, OUTFLOW, U
from .waves import cos_turns, minimum, sin_turns

SOLID = Record(
    "solid",
    "A solid in its working frame: centred, made round, and scaled into the unit ball.",
    (
        Table("points", "the vertices of each patch; with a centre of symmetry, each is followed by its image", 2, 3),
        Table(
            "triangles", "corners, counted from the patch's first vertex; of two opposite triangles, one", 2, 3, True
        ),
        Table("patches", "the first vertex and first triangle of each patch, and then their counts", 2, 2, True),
        Table("patch_count", "a patch is a part of the surface whose waves fit the cache", is_whole=True),
        Table("widest", "the most vertices in a patch", is_whole=True),
        Table("matrix", "a point of the solid is centre + matrix·(its working coordinates)", 2, 3),
        Table("centre", "x, y, z", 1),
        Table("weight", "the matrix's determinant; twice that where one triangle stands for two"),
        Table("risk_scale", "what a triangle's weight is measured against"),
    ),
)


PARTS = ("real", "imaginary")
_WAVES = {"sine": sin_turns, "cosine": cos_turns}


@dataclass(frozen=True)
class Variant:
    """What is known of a solid when its code is generated."""

    is_symmetric: bool = False  # about its centre, so that its transform in the working frame is real
    is_centred: bool = False  # on the origin
    is_unscaled: bool = False  # its matrix is the identity
    invariant_series: Routine | None = None
    with_gradient: bool = False
    # For one fixed solid: the tables that the sum is unrolled over, or a cheaper form; and its mirror planes.
    tables: Mapping[str, Any] | None = field(default=None, compare=False)
    vertex_form: vertices.VertexForm | None = field(default=None, compare=False)
    mirror_planes: mirrors.Mirrors | None = field(default=None, compare=False)
    # For one solid whose faces are known, though its vertices may follow parameters.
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
        """Whether the working frame is the solid's own."""
        return self.is_centred and self.is_unscaled

    def name(self, stem: str) -> str:
        return stem + "_and_gradient" * self.with_gradient

    def results(self, prefix: str = "", parts: Sequence[str] | None = None, along: Sequence[object] = "xyz") -> Symbols:
        """Each part, followed by its slopes."""
        tails = ["", *(f"_{variable}" for variable in along)] if self.with_gradient else [""]
        return reals(" ".join(prefix + part + tail for part in parts or self.parts for tail in tails))

    def differentiated(self, routine: Routine, variables: Symbols, count: int | None = None) -> Routine:
        return _with_slopes(routine, variables, count) if self.with_gradient else routine

    def by_part(self, symbols: Sequence[sp.Symbol]) -> list[Sequence[sp.Symbol]]:
        size = len(symbols) // len(self.parts)
        return [symbols[start : start + size] for start in range(0, len(symbols), size)]


_with_slopes = cache(remembered(with_slopes))


def _chained(variant: Variant, results: Sequence[sp.Symbol], vectors: Sequence[Vector]) -> list[sp.Expr]:
    """From values with slopes along some products u·vector, the values with their gradients in u."""
    found: list[sp.Expr] = []
    for value, *slopes in variant.by_part(results):
        linear = sum(slope * dot(vector, U) for slope, vector in zip(slopes, vectors))
        found += [value, *(sp.diff(linear, axis) for axis in U if variant.with_gradient)]
    return found


@contextmanager
def over_patches(steps: KernelBuilder) -> Iterator[tuple[sp.Symbol, ...]]:
    """Return the first vertex and triangle of a patch, and those of the next."""
    with steps.loop("patch", 0, steps.read("patch_count", "patch_count"), ordered=True) as patch:
        yield tuple(
            steps.read(f"{end}_{kind}", "patches", patch + step, column)
            for step, end in enumerate(("first", "end"))
            for column, kind in enumerate(("vertex", "triangle"))
        )


def read_corners(steps: KernelBuilder, number: sp.Symbol, first_vertex: sp.Symbol) -> tuple[Symbols, list[Symbols]]:
    """A triangle's vertices: their places in the patch, and their positions."""
    places = tuple(steps.read(f"place_{corner}", "triangles", number, k) for k, corner in enumerate(CORNERS))
    return places, [
        steps.read_vector(str(corner), "points", first_vertex + place) for corner, place in zip(CORNERS, places)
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


def _careful_share(variant: Variant, vectors: Sequence[Vector]) -> Kernel:
    steps, count = KernelBuilder(), len(variant.parts)
    a, b, c = CORNERS
    shares = variant.results("share_" * variant.with_gradient, along=ARGUMENTS)
    steps.apply(shares, variant.differentiated(triangle.from_edges(count), ARGUMENTS), *ARGUMENTS)
    tight = as_kernel(variant.differentiated(triangle.from_series(count), ARGUMENTS), shares)
    is_tight = triangle.spread([b - a, c - b, a - c]) < TIGHT_SPREAD.symbol
    steps.body.append(Choose(is_tight, (tight, None), ARGUMENTS, shares))
    outputs = steps.lets(variant.results(), _chained(variant, shares, vectors)) if variant.with_gradient else shares
    inputs = [*ARGUMENTS, *(entry for vector in vectors for entry in vector if variant.with_gradient)]
    return steps.kernel(variant.name("_careful_share"), "A triangle's share, for any phases.", inputs, outputs)


@remembered
def _fast_share(is_symmetric: bool, with_gradient: bool) -> tuple[Routine, list[str]]:
    """The form from the corners, given their waves instead of computing them; and which waves it needs."""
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
    """The image of a vertex has the opposite phase, so its waves follow from their parity."""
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
    fast, waves = _fast_share(variant.is_symmetric, variant.with_gradient)
    widest = steps.read("widest", "widest")
    rows = {name: Rows(f"{name}s", widest) for name in ["phase", *waves]}
    scale = steps.let("scale", triangle.outflow_scale() / 2 * steps.read("weight", "weight"))
    limit = steps.let("limit", RISK_LIMIT.symbol * steps.read("risk_scale", "risk_scale") * sum(map(abs, U)))
    sums = steps.zeros(variant.results("sum_"))
    with over_patches(steps) as (first_vertex, first, end_vertex, end):
        _store_waves(steps, variant, rows, first_vertex, end_vertex)
        with steps.loop("triangle", first, end) as number:
            places, corners = read_corners(steps, number, first_vertex)
            sides = [
                steps.lets((f"{name}_{axis}" for axis in "xyz"), minus(corners[k], corners[0]))
                for k, name in ((1, "ab"), (2, "ac"))
            ]
            flux = steps.lets(("flux_x", "flux_y", "flux_z"), scaled(cross(*sides), scale))
            a, b, c = (steps.load(str(corner), rows["phase"], place) for corner, place in zip(CORNERS, places))
            known = [
                steps.load(f"{name}_{k}", rows[name], place) for name in waves for k, place in zip(CORNERS, places)
            ]
            steps.let(OUTFLOW.name, dot(flux, U))
            *shares, risk = steps.apply([*variant.results("share_", along=ARGUMENTS), "risk"], fast, *ARGUMENTS, *known)
            guard, values = Guard(error_estimate=risk, error_limit=limit), tuple(shares)
            if variant.with_gradient:
                gap = steps.let("gap", minimum(minimum(abs(b - a), abs(c - b)), abs(a - c)))
                guard = replace(guard, requirement=gap >= SMALLEST_GAP.symbol)
                values = steps.lets(variant.results("term_"), _chained(variant, shares, [flux, *corners]))
            careful = _careful_share(variant, [flux, *corners])
            steps.body.append(AddOrDefer(guard, values, careful, careful.inputs, sums))
    norm = steps.let("norm", dot(U, U))
    inverse = steps.let("inverse", 1 / norm)
    results: list[sp.Expr] = []
    for total, *slopes in variant.by_part(sums):
        gradient = total_slopes(total / dot(U, U), U, {total: slopes}) if slopes else []
        results += [value.subs(dot(U, U), 1 / inverse) for value in (total / dot(U, U), *gradient)]
    outputs = steps.lets(variant.results(), results)
    if variant.is_plain:
        steps.body.append(
            Choose(norm <= FAR.symbol**2, (None, far_away(variant.name("_far_away"), outputs)), U, outputs)
        )
    return steps.kernel(variant.name("_surface_sum"), "F as a sum over the triangles.", U, outputs)


def _quick_form(variant: Variant) -> Kernel | None:
    """Straight code for one solid. Its last output marks the points at which it must not be used."""
    if variant.vertex_form is not None:
        return vertices.kernel(
            variant.vertex_form, variant.name("_vertex_sum"), variant.results(), variant.with_gradient
        )
    if variant.corner_form is not None and not variant.with_gradient:
        return value_kernel(variant.corner_form, SOLID, variant.results())
    return None if variant.tables is None else unrolled(_surface_sum(variant), variant.tables)


def _fallback(variant: Variant) -> Kernel:
    """For the points that the quick form refuses. It is one kernel, so that the others are tested only once."""
    if variant.mirror_planes is None or variant.with_gradient:
        return _surface_sum(variant)
    steps, results = KernelBuilder(SOLID), variant.results()
    on_mirror = mirrors.kernel(variant.mirror_planes, results)
    *in_plane, distance = steps.apply([*on_mirror.inputs, "distance"], mirrors.placing(variant.mirror_planes), *U)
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
    """From the working frame to the solid's own: the real part with its gradient in q, and then the imaginary part."""
    rows = variant.by_part(unplaced)
    known = {
        value: [sum(slope * sp.diff(along, q) for slope, along in zip(slopes, u)) for q in Q] for value, *slopes in rows
    }
    transform = sum(unit * row[0] for unit, row in zip((1, sp.I), rows))
    if not variant.is_centred:
        centre = steps.read_vector("centre", "centre")
        real, imaginary = steps.apply(["shift_real", "shift_imaginary"], point_wave(), *Q, *centre)
        shift = real + sp.I * imaginary
        slopes = [(sp.diff(sp.log(wave(dot(Q, centre))), q) * shift).as_real_imag() for q in Q]
        known |= dict(zip((real, imaginary), map(list, zip(*slopes))))
        transform *= shift
    parts = sp.expand(transform).as_real_imag()[: 1 if variant.is_real else 2]
    return [[part, *(total_slopes(part, Q, known) if variant.with_gradient else [])] for part in parts]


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
    quick = _quick_form(variant)
    if quick is None:
        steps.body.append(Choose(is_near, (_series(variant), surface), inputs, unplaced))
    else:
        near = _series(variant)
        near = replace(near, outputs=quick.outputs, body=(*near.body, Zero(quick.outputs[-1])))
        is_eager = not variant.with_gradient  # the gradient's loop is too long to gain by it
        steps.body.append(Choose(is_near, (near, quick), inputs, (*unplaced, quick.outputs[-1]), is_eager))
        steps.body.append(Choose(quick.outputs[-1] <= 0, (None, _fallback(variant)), inputs, unplaced))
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
