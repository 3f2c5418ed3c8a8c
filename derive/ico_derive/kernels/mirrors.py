"""The limit of the sum over a fixed solid's triangles on its mirror planes.

There some edges are normal to q, so the other fast forms fail at every point. A vertex and its mirror image have one
phase, and a triangle that holds both takes the limit of its mean. One plane stands for all that symmetry makes alike.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import sympy as sp

from ..disk_cache import disk_cached
from ..ir.kernel import Choose, Kernel, KernelBuilder, Symbols
from ..ir.routine import Builder, Routine, number, reals
from ..ir.unrolling import rounded_once, unrolled
from ..shapes.frame import Frame, snapped
from ..shapes.hull import DIGITS
from ..shapes.symmetry import operations
from ..vectors import ANY_DIRECTION, Vector, cross, dot, length, minus, scaled
from . import triangle
from .simplex import simplex_mean, wave
from .thresholds import CANCELLATION_LIMIT
from .triangle import CORNERS, FLUX, U

IN_PLANE = reals("along across")
_SAME = 1e-20
_MIRROR_LARGEST_Q = 1e5  # beyond it, rounding hides whether a point lies on a mirror


@dataclass(frozen=True)
class Mirrors:
    """A family of mirror planes that the solid's symmetry maps onto one another."""

    axes: list[tuple[Vector, Vector, Vector]]  # of each: two within it, and its normal
    tables: Mapping[str, Any]


def _unit(vector: Vector) -> Vector:
    return snapped(scaled(vector, 1 / length(vector)))


def _is_parallel(one: Vector, other: Vector) -> bool:
    return bool(length(cross(one, other)) < _SAME)


def _orthogonal_symmetries(frame: Frame) -> list[mp.matrix]:
    """List the solid's symmetries that are also orthogonal in normalised coordinates. They act on column vectors."""
    points = mp.matrix([list(point) for point in frame.points])
    inverse = (points.T * points) ** -1
    found = []
    for operation in operations([[frame.solid]]):
        images = mp.matrix([list(frame.points[image]) for image in operation.images])
        matrix = images.T * points * inverse
        if mp.norm(matrix * matrix.T - mp.eye(3)) < _SAME and mp.norm(points * matrix.T - images) < _SAME:
            found.append(matrix)
    return found


def mirrors(frame: Frame, tables: Mapping[str, Any]) -> Mirrors | None:
    """Find the largest family of mirror planes that are normal to an edge. Return None if there is none."""
    with mp.workdps(DIGITS):
        symmetries = _orthogonal_symmetries(frame)
        reflections = [
            matrix
            for matrix in symmetries
            if mp.det(matrix) < 0 and abs(matrix[0, 0] + matrix[1, 1] + matrix[2, 2] - 1) < _SAME
        ]
        normals = [
            _unit(minus(ANY_DIRECTION, list(reflection * mp.matrix(ANY_DIRECTION)))) for reflection in reflections
        ]
        corners = [[frame.points[index] for index in triangle] for triangle in frame.triangles]
        edges = [_unit(minus(triangle[k], triangle[k - 1])) for triangle in corners for k in range(3)]
        families = [_family(normal, normals, symmetries) for normal in _one_of_each_kind(normals, edges, symmetries)]
    return Mirrors(max(families, key=len), tables) if families else None


def _one_of_each_kind(normals: list[Vector], edges: list[Vector], symmetries: list[mp.matrix]) -> list[Vector]:
    kinds: list[Vector] = []
    for normal in sorted(normals, key=lambda vector: -vector.count(0)):
        images = (tuple(matrix * mp.matrix(normal)) for matrix in symmetries)
        is_new = not any(_is_parallel(image, known) for image in images for known in kinds)
        if is_new and any(_is_parallel(normal, edge) for edge in edges):
            kinds.append(normal)
    return kinds


def _family(normal: Vector, normals: list[Vector], symmetries: list[mp.matrix]) -> list[tuple[Vector, Vector, Vector]]:
    """List the images of a plane. Other mirrors' normals serve as axes in it, so their products with q are reused."""
    along = next((other for other in normals if abs(dot(other, normal)) < _SAME), _unit(cross(normal, ANY_DIRECTION)))
    first = (along, cross(normal, along), normal)
    family = [first]
    for matrix in symmetries:
        one, other, image = (snapped(matrix * mp.matrix(axis)) for axis in first)
        if not any(_is_parallel(image, known[2]) for known in family):
            family.append((one, other, image))
    return family


class _Products(Builder):
    """A builder that names the dot product of some symbols with each vector once, whatever its sign."""

    def __init__(self) -> None:
        super().__init__()
        self.known: list[tuple[Sequence[Any], sp.Expr]] = []

    def product(self, name: str, vector: Sequence[Any], symbols: Sequence[sp.Symbol]) -> sp.Expr:
        vector = snapped(vector)
        for known, symbol in self.known:
            for sign in (1, -1):
                if mp.norm([a - sign * b for a, b in zip(vector, known)]) < _SAME:
                    return sign * symbol
        value = sp.Add(*(number(entry) * symbol for entry, symbol in zip(vector, symbols)))
        self.known.append((vector, self.let(f"{name}_{len(self.known)}", rounded_once(value)) if value else value))
        return self.known[-1][1]


def nearest_mirror(planes: Mirrors) -> Routine:
    """Make the routine for the two coordinates within the nearest mirror plane, and the distance from it."""
    steps = _Products()
    with mp.workdps(DIGITS):
        first, *others = ([steps.product("projection", axis, U) for axis in axes] for axes in planes.axes)
    nearest = [*first[:2], steps.let("distance", abs(first[2]))]
    for along, across, height in others:
        in_mirror_axes = [along, across, steps.let("height", abs(height))]
        is_nearer = in_mirror_axes[2] < nearest[2]
        choices = [sp.Piecewise((new, is_nearer), (old, True)) for new, old in zip(in_mirror_axes, nearest)]
        nearest = [steps.let(name, choice) for name, choice in zip(("along", "across", "distance"), choices)]
    return steps.routine(
        "_nearest_mirror", "Two coordinates within the nearest plane, and the distance from it.", U, *nearest
    )


@disk_cached
def _limit_of_the_mean() -> sp.Expr:
    """Return a triangle's contribution in the limit where its first two corners have the same phase."""
    a, b, _ = CORNERS
    numerator = sp.cancel(sp.together(simplex_mean(CORNERS)) * (b - a))
    return FLUX / triangle.corner_scale() * sp.factor(sp.diff(numerator, b).subs(b, a))


@disk_cached
def from_two_corners(count: int) -> Routine:
    """Make the routine for `_limit_of_the_mean`, followed by its error estimate as in `triangle.from_corners`."""
    a, _, c = CORNERS
    steps = Builder()
    gap = steps.let("gap", c - a)
    weight = steps.let("weight", FLUX / gap**2)
    rest = sp.expand(sp.cancel(sp.I * _limit_of_the_mean() * (c - a) ** 2 / FLUX))
    factors = [sp.factor(rest.coeff(wave(phase))).subs(c, a + gap).expand() for phase in (a, c)]
    sums = triangle.parts(sum(factor * wave(phase) for factor, phase in zip(factors, (a, c))), count)
    cancellation = abs(weight) * (2 + 2 * sp.pi * abs(gap))
    summary = "The contribution of a triangle whose corners a and b have one phase, then the cancellation."
    contributions = [weight * steps.let(f"corners_{part}", total) for part, total in enumerate(sums)]
    return steps.routine("_from_two_corners", summary, (FLUX, a, c), *contributions, cancellation)


def triangles_in_plane(planes: Mirrors) -> tuple[list[Any], list[tuple[list[sp.Expr], Any]]]:
    """Return the steps that name the phases, and each distinct triangle's phases and area vector."""
    steps, (*axes, _) = _Products(), planes.axes[0]
    points, normals = planes.tables["points"], dict[tuple[sp.Expr, ...], Any]()
    with mp.workdps(DIGITS):
        scale = mp.mpf(sp.N(triangle.flux_scale(), DIGITS)) * planes.tables["weight"] / 2
        for indices in planes.tables["triangles"]:
            a, b, c = corners = [points[index] for index in indices]
            phases = [steps.product("phase", [dot(corner, axis) for axis in axes], IN_PLANE) for corner in corners]
            normal = mp.matrix([scale * dot(cross(minus(b, a), minus(c, a)), axis) for axis in axes])
            # A mean does not depend on the order of the corners, so mirror images add up. A repeated phase comes first.
            key = tuple(sorted(phases, key=lambda phase: (-Counter(phases)[phase], str(phase))))
            normals[key] = normals.get(key, 0) + normal
        kept = [(list(key), [number(component) for component in snapped(normal)]) for key, normal in normals.items()]
    return steps.steps, [(phases, normal) for phases, normal in kept if any(normal)]


def kernel(planes: Mirrors, parts: Symbols) -> Kernel:
    """Make the sum at a point of a mirror plane, from the two coordinates that `nearest_mirror` gives."""
    steps, count = KernelBuilder(), len(parts)
    phase_steps, triangles = triangles_in_plane(planes)
    steps.lets(*zip(*phase_steps))
    sums, cancellations = [sp.S.Zero] * count, sp.S.Zero
    for index, ((a, b, c), normal) in enumerate(triangles):
        flux = steps.let(f"flux_{index}", sum(part * along for part, along in zip(normal, IN_PLANE)))
        names = [f"{name}_{index}" for name in (*parts, "cancellation")]
        if a == b:
            *contributions, cancellation = steps.apply(names, from_two_corners(count), flux, a, c)
        else:
            *contributions, cancellation = steps.apply(names, triangle.from_corners(count), flux, a, b, c)
        sums, cancellations = (
            [total + contribution for total, contribution in zip(sums, contributions)],
            cancellations + cancellation,
        )
    norm = steps.let("norm", sum(component**2 for component in IN_PLANE))
    outputs = steps.lets(parts, (total / norm for total in sums))
    # As in the sum over all triangles, the cancellations may together reach one triangle's limit times the square root
    # of the number of triangles.
    scale = float(planes.tables["cancellation_scale"]) * len(triangles) ** 0.5
    limit = steps.let("limit", CANCELLATION_LIMIT.symbol * scale * sum(map(abs, IN_PLANE)))
    is_safe = (steps.let("cancellation", cancellations) <= limit) & (norm <= _MIRROR_LARGEST_Q**2)
    steps.body.append(Choose(is_safe, (None, None), IN_PLANE, outputs))
    return unrolled(steps.kernel("_mirror_sum", "", IN_PLANE, outputs), {}, "F on a mirror plane")
