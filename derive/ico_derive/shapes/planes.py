"""The convex solid that some planes bound, such as a crystal's Wulff shape.

A plane is four numbers: a normal n and a height h, which keep the side n·r ≤ h. Seen from a point within the solid,
each plane has a pole n/h, with h measured from that point. By polar duality, the faces of the poles' convex hull are
the solid's vertices. So the exact hull serves here.
"""

from collections.abc import Sequence

import mpmath as mp
import numpy as np
import sympy as sp

from ico_common.errors import InputError
from ico_common.warning import InputWarning, warn

from ..vectors import Vector, all_to_mp, cross, dot, length, scaled, total, triple
from . import functions
from .family import Family, require_same_faces
from .hull import DIGITS, Face, cells, hull_faces
from .parameters import ROUNDING, Parameter, Region, by_symbol, generic_values, substituted
from .placements import Matrix
from .point_groups import orbits
from .polyhedron import compacted, hull_limits, hull_of

_THINNEST = 1e-9  # of the planes' distances: the radius of the smallest ball that a solid must hold
_INFEASIBLE = 2  # SciPy's status for a linear programme without a solution

Plane = Vector


def plane(normal: Vector, distance: sp.Expr, parameters: Sequence[Parameter]) -> Plane:
    square = sp.expand(dot(normal, normal))
    if not square.free_symbols and not functions.sign(square):
        raise InputError("the normal must not be zero")
    height = sp.sqrt(square) * distance
    Region(tuple(parameters)).require_smooth([*normal, height])
    return (*normal, height)


def _inner_point(planes: Sequence[Plane], parameters: Sequence[Parameter]) -> Vector:
    """Find the centre of a large ball within the planes. Refuse planes that hold none, or an unbounded solid."""
    from scipy.optimize import linprog  # here, since the import would slow every other command

    rows = np.array([scaled(plane, 1 / length(plane)) for plane in planes], float)
    normals, distances = rows[:, :3], rows[:, 3]
    with_radius = np.column_stack([normals, np.ones(len(rows))])
    # The solid may be far smaller than the distance of a redundant plane, so each decade is tried as its size.
    # The planes beyond are moved in to that size, which keeps the ball within the solid.
    radius, centre = 0.0, np.zeros(3)
    for size in np.unique(10 ** np.ceil(np.log10(abs(distances[distances != 0])))).tolist() or [1.0]:
        if distances.min() < -size:
            continue
        heights = np.minimum(distances, size) / size
        ball = linprog([0, 0, 0, -1], with_radius, heights, bounds=[(None, None)] * 3 + [(None, 1)])
        if ball.x is not None and ball.x[3] > radius:
            radius, centre = ball.x[3], ball.x[:3] * size
    if radius < _THINNEST:
        where = " within the range of the parameters" * bool(parameters)
        raise InputError(f"they enclose nothing{where}; the solid lies behind each plane, whose normal points outward")
    # They close the solid if the normals span space, and cancel with weights that are all positive.
    balance = linprog(np.ones(len(rows)), A_eq=normals.T, b_eq=np.zeros(3), bounds=(1, None))
    if np.linalg.matrix_rank(normals, ROUNDING) < 3 or balance.status == _INFEASIBLE:
        raise InputError("they leave the solid unbounded; add planes, or a symmetry that gives their images")
    return tuple(map(mp.mpf, centre))


def _inverse(divisor: sp.Expr) -> sp.Expr:
    """Invert a number, and rationalise the denominator if possible. SymPy's `radsimp` leaves nested roots there."""
    numerator, divisor = sp.S.One, sp.expand(divisor)
    nested = [root for root in divisor.atoms(sp.Pow) if root.exp == sp.S.Half and root.base.is_Add]
    for root in sorted(nested, key=sp.default_sort_key) if divisor.is_number else []:
        conjugate = divisor.xreplace({root: -root})
        if conjugate != divisor and functions.sign(conjugate):
            numerator, divisor = numerator * conjugate, sp.expand(divisor * conjugate)
    return sp.expand_mul(numerator * sp.radsimp(1 / divisor, symbolic=False))


def _meeting_point(planes: Sequence[Plane]) -> Vector:
    """Intersect three planes, by Cramer's rule."""
    a, b, c = planes
    inverse = _inverse(triple(a, b, c))
    weighted = [scaled(cross(one, other), plane[3]) for plane, one, other in ((a, b, c), (b, c, a), (c, a, b))]
    return tuple(sp.expand(sp.expand(entry) * inverse) for entry in total(weighted))


def _one_of_each_kind(corners: Sequence[Face], poles: Sequence[Vector], group: Sequence[Matrix]) -> list[Face]:
    """Choose one set of planes that meet in a vertex from each orbit of such sets."""
    matrices = np.array([all_to_mp(matrix) for matrix in group], float)
    marks = np.array([total(poles[index] for index in corner) for corner in corners], float)
    kinds, is_seen = [], np.zeros(len(corners), bool)
    for number, corner in enumerate(corners):
        if not is_seen[number]:
            kinds.append(corner)
            distances = np.linalg.norm((matrices @ marks[number])[:, None] - marks, axis=2)
            is_seen[distances.argmin(axis=1)] = True
    return kinds


def _warn_of_unused(given: Sequence[Plane], every: Sequence[Plane], corners: Sequence[Face]) -> None:
    used = {index for corner in corners for index in corner}
    keys = cells([scaled(plane, 1 / length(plane)) for plane in [*given, *every]])
    used_keys = {keys[len(given) + index] for index in used}
    for number, key in enumerate(keys[: len(given)], start=1):
        if key not in used_keys:
            warn(InputWarning(f"planes: row {number} cuts nothing off the solid, and gives no face"))


def _require_within(family: Family, planes: Sequence[Plane]) -> None:
    """Require that no plane cuts off a vertex within the range, as it would if a face appeared or vanished."""
    region = Region(family.parameters)
    vertices = region.function([entry.n(20) for vertex in family.vertices for entry in vertex])
    rows = region.function([entry.n(20) for plane in planes for entry in plane])

    def cuts_a_vertex(settings: np.ndarray) -> np.ndarray:
        points, each = vertices(settings).reshape(len(settings), -1, 3), rows(settings).reshape(len(settings), -1, 4)
        each = each / np.linalg.norm(each[..., :3], axis=2, keepdims=True)
        beyond = each[..., :3] @ points.transpose(0, 2, 1) - each[..., 3:]
        return ~(beyond.max(axis=(1, 2)) <= ROUNDING * abs(points).max(axis=(1, 2)))

    region.refuse_where(cuts_a_vertex, "the solid changes its faces")


def bounded_solid(planes: Sequence[Plane], group: Sequence[Matrix], parameters: tuple[Parameter, ...]) -> Family:
    """Return the solid that lies behind the planes and all their images."""
    limits = hull_limits(planes)
    every = orbits(planes, group, parameters, limits.planes, limits.remark)
    generic = by_symbol(parameters, generic_values(parameters))
    with mp.workdps(DIGITS):
        numeric = all_to_mp(substituted(every, generic))
        # The mean of a point's images lies within the solid too, and keeps the poles as symmetric as the planes.
        inner = _inner_point(numeric, parameters)
        images = [tuple(dot(row, inner) for row in all_to_mp(matrix)) for matrix in group]
        centre = scaled(total(images), mp.mpf(1) / len(group))
        poles = [scaled(plane[:3], 1 / (plane[3] - dot(plane, centre))) for plane in numeric]
        corners = hull_faces(poles)
        if len(corners) > limits.vertices:
            raise InputError(
                f"they meet in {len(corners)} vertices, above the limit of {limits.vertices}{limits.remark}"
            )
        _warn_of_unused(all_to_mp(substituted(planes, generic)), numeric, corners)
        kinds = _one_of_each_kind(corners, poles, group)
    seeds = [_meeting_point([every[index] for index in corner[:3]]) for corner in kinds]
    Region(parameters).require_smooth([entry for seed in seeds for entry in seed if entry.free_symbols])
    points = orbits(seeds, group, parameters, limits.vertices)
    family = Family(parameters, *compacted(points, hull_of(substituted(points, generic))))
    if any(entry.free_symbols for plane in every for entry in plane):
        _require_within(family, every)
        require_same_faces(family, None if family.is_fixed else points)
    return family
