"""The surfaces of a particle, and the step in density across each."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import mpmath as mp
import numpy as np
import sympy as sp

from ico_common.errors import InputError
from ico_common.warning import ResultWarning, warn

from ..kernels.simplex import RATE
from ..shapes.contacts import Contacts, FaceKey, PlacedSolid, contacts
from ..shapes.hull import DIGITS, Face
from ..shapes.polyhedron import fan
from ..vectors import Vector, dot, doubled_area, evaluated, to_mp, total
from .algebra import Algebra, Quotient
from .particle import SymbolicPart
from .readable import recognised, reduced, with_reduced_radicals
from .scope import Scope
from .tidy import expression, gathered, product, tidied

_SETTINGS = 100  # of the parameters, at which the faces must cover each other alike
_MUCH_SHORTER = 0.6  # of the printed length; a smaller saving is not worth hiding the kinds of face

Generic = Mapping[sp.Symbol, sp.Expr]


class Interface(NamedTuple):
    step: sp.Expr  # of the density across it; its sign is arbitrary
    area: sp.Expr


def _positive(value: sp.Expr, inside: Generic) -> sp.Expr:
    """Return the value or its negative, whichever is positive at these values within the range."""
    with mp.workdps(DIGITS):
        sample = evaluated(value, {symbol: to_mp(number) for symbol, number in inside.items()})
    return value if sample > 0 else product([sp.S.NegativeOne, value])


def _length(vector: Sequence[Quotient], inside: Generic) -> sp.Expr:
    """Return the length of a face's area vector. A face never flips, so factors before the root keep their signs."""
    if all(component.is_zero for component in vector):
        return sp.S.Zero
    # Where the face keeps its direction, the ratios are numbers, and no parameter is left under the root.
    pivot = min((component for component in vector if not component.is_zero), key=lambda component: component.size)
    if not expression(pivot).free_symbols:
        pivot = pivot.algebra.one
    ratios = [(component * pivot.inverse).cancelled() for component in vector]
    square = dot(ratios, ratios)
    before_root, under_root = [expression(pivot)], []
    for factor in sp.Mul.make_args(expression(square)):
        base, power = factor.as_base_exp()
        pairs = power // 2 if base.free_symbols and power.is_Integer else 0
        before_root.append(base**pairs)
        under_root.append(base ** (power - 2 * pairs))
    numbers, others = sp.sift(under_root, lambda factor: bool(factor.is_number), binary=True)
    number_root = reduced(sp.sqrt(_positive(product(numbers), inside)))
    other_root = sp.sqrt(_positive(sp.Mul(*others), inside))
    return product([_positive(product(before_root), inside), number_root, other_root])


def _face_areas(part: SymbolicPart, generic: Generic, inside: Generic, by_size: dict[str, sp.Expr]) -> list[sp.Expr]:
    """Return the area of each face. `by_size` caches them, so that congruent faces share one formula."""
    placed = [part.placement(vertex) for vertex in part.vertices]
    algebra = Algebra([entry for vertex in placed for entry in vertex], [], generic)
    vertices = [tuple(map(algebra, vertex)) for vertex in placed]

    def area(face: Face) -> sp.Expr:
        doubled: Vector = total(doubled_area(*(vertices[index] for index in triangle)) for triangle in fan([face]))
        key = mp.nstr(mp.re(dot(doubled, doubled).sample), DIGITS // 2)
        if key not in by_size:
            by_size[key] = recognised(product([sp.S.Half, _length(doubled, inside)]))
        return by_size[key]

    return [area(face) for face in part.faces]


def _contacts_at(parts: Sequence[SymbolicPart], scope: Scope, settings: np.ndarray) -> Iterator[Contacts]:
    solids = {tuple(part.vertices) for part in parts}
    unplaced = {vertices: _evaluated_rows(scope, vertices, settings) for vertices in solids}
    placements = _evaluated_rows(
        scope, [row for part in parts for row in (*part.placement.matrix, part.placement.shift)], settings
    )
    points = []
    for part, rows in zip(parts, np.split(placements, len(parts), axis=1)):
        points.append(unplaced[tuple(part.vertices)] @ rows[:, :3].swapaxes(1, 2) + rows[:, 3:])
    for at_setting in zip(*points):
        yield contacts([PlacedSolid(part.name, placed, part.faces) for part, placed in zip(parts, at_setting)])


def _evaluated_rows(scope: Scope, rows: Sequence[Vector], settings: np.ndarray) -> np.ndarray:
    """Return an array of shape (settings, rows, 3)."""
    return scope.evaluated([entry for row in rows for entry in row], settings).reshape(len(settings), -1, 3)


def _covering_pairs(found: Contacts) -> set[frozenset[FaceKey]]:
    return {frozenset({key, cover.face}) for key, cover in found.items()}


def warn_of_defaults(coincidence: str) -> None:
    warn(
        ResultWarning(
            f"{coincidence} at the defaults, but not at other values, so this formula "
            "does not hold at the defaults; fix those values first, with --set or `parameters`"
        )
    )


def _warn_of_other_contacts(parts: Sequence[SymbolicPart], scope: Scope, usual: Contacts) -> None:
    """Warn if faces meet only at the defaults, since the area jumps there."""
    if scope.free and len(scope.defaults) == len(scope.free):
        try:
            (at_defaults,) = _contacts_at(parts, scope, np.array([list(scope.defaults.values())], float))
        except InputError:
            at_defaults = None
        if at_defaults is None or not _covering_pairs(at_defaults) <= _covering_pairs(usual):
            warn_of_defaults("some faces lie on each other")


@cache
def porod_factor() -> sp.Expr:
    """Return the mean of |q|⁴·|F|² for a unit area with a unit step in density.

    A flat face gives a streak along its normal, whose amplitude is its own transform over RATE·|q|. By Parseval's
    theorem its square integrates to the area across the streak, which pierces the sphere of radius |q| twice.
    """
    return 2 / abs(RATE) ** 2 / (4 * sp.pi)


def interfaces(parts: Sequence[SymbolicPart], scope: Scope, warns: bool) -> list[Interface]:
    """List an interface for each step in density that is not 0.

    Where faces lie on each other, their steps add. So a face counts with those that cover it, and without the area
    of those that it covers.
    """
    settings, generic = scope.allowed_settings(_SETTINGS), scope.generic
    if not len(settings):
        raise InputError("the fixed values leave the other parameters no room within their bounds")
    covers, *others = _contacts_at(parts, scope, settings)
    if any(other != covers for other in others):
        raise InputError("which faces cover each other changes with the parameters; fix those, or narrow their range")
    if warns:
        _warn_of_other_contacts(parts, scope, covers)
    inside = dict(zip(scope.free, map(sp.Rational, settings[0])))
    by_size: dict[str, sp.Expr] = {}
    areas = [_face_areas(part, generic, inside, by_size) for part in parts]

    def step(key: FaceKey) -> sp.Expr:
        """Return the step in density on crossing a face inward."""
        cover = covers.get(key)
        return parts[key.part].density + (cover.sign * step(cover.face) if cover else 0)

    by_step: dict[sp.Expr, list[sp.Expr]] = {}

    def count(key: FaceKey, area: sp.Expr) -> None:
        tidy_step = tidied(step(key), generic)
        by_step.setdefault(-tidy_step if tidy_step.could_extract_minus_sign() else tidy_step, []).append(area)

    for number, part_areas in enumerate(areas):
        for face, area in enumerate(part_areas):
            count(FaceKey(number, face), area)
            if cover := covers.get(FaceKey(number, face)):
                count(cover.face, -area)
    summed = {
        density_step: _short_sum(listed, generic) for density_step, listed in by_step.items() if density_step != 0
    }
    return [Interface(density_step, area) for density_step, area in summed.items() if area != 0]


def _short_sum(areas: Sequence[sp.Expr], generic: Generic) -> sp.Expr:
    """Sum the areas by kind of face, unless the sum is much shorter multiplied out."""
    counts: dict[sp.Expr, sp.Expr] = {}
    for area in areas:
        number, rest = area.as_coeff_Mul()
        counts[rest] = counts.get(rest, 0) + number
    by_kind = gathered(product([count, rest]) for rest, count in counts.items() if count)
    apart, together = map(with_reduced_radicals, (by_kind, tidied(by_kind, generic)))
    return together if len(str(together)) < _MUCH_SHORTER * len(str(apart)) else apart
