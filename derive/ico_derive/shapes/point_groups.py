"""The point groups, by their Schoenflies symbols, as exact matrices; and the orbits of points under them."""

import re
from collections.abc import Sequence
from functools import cache

import mpmath as mp
import sympy as sp

from ico_common.errors import InputError

from ..vectors import Vector, all_to_mp, length, scaled, transformed, transposed
from .hull import DIGITS, cells
from .parameters import Parameter, by_symbol, generic_values, substituted
from .placements import IDENTITY, MIRROR, Matrix, rotation_matrix

MAX_FOLD = 60  # a prism then has all the vertices that a hull with parameters may have
_AXIAL = re.compile(r"(?P<letter>[CDS])(?P<fold>[1-9]\d{0,5})(?P<suffix>[vhd]?)")
_ALIASES = {"Cs": "C1h", "Ci": "S2"}
_KNOWN = "Cn, Cnv, Cnh, Dn, Dnh, Dnd and Sn with a number for n, and Cs, Ci, T, Td, Th, O, Oh, I and Ih"
_X, _Y, _Z = IDENTITY
INVERSION: Matrix = tuple(scaled(row, -1) for row in IDENTITY)
_MIRROR_THROUGH_X: Matrix = (_X, scaled(_Y, -1), _Z)
_MIRROR_THROUGH_DIAGONAL: Matrix = (_Y, _X, _Z)


def _applied(matrix: Matrix, vector: Vector) -> Vector:
    return tuple(map(sp.expand, transformed(matrix, vector)))


def _products(lefts: Sequence[Matrix], rights: Sequence[Matrix]) -> list[Matrix]:
    """Multiply each matrix of the first list by each of the second."""
    return [transposed([_applied(left, column) for column in transposed(right)]) for left in lefts for right in rights]


def _doubled(group: Sequence[Matrix], operation: Matrix) -> list[Matrix]:
    return [*group, *_products(group, [operation])]


def _cyclic_group(axis: Vector, fold: int) -> list[Matrix]:
    return [rotation_matrix(axis, 2 * sp.pi * step / fold) for step in range(fold)]


def _axial(letter: str, fold: int, suffix: str) -> list[Matrix] | None:
    """Build an axial group about z. A twofold axis lies along x, or else a mirror holds x."""
    if letter == "S" and fold % 2:
        return None if suffix else _axial("C", fold, "h")
    half_step = _products([rotation_matrix(_Z, sp.pi / (fold // 2 if letter == "S" else fold))], [MIRROR])[0]
    group = _cyclic_group(_Z, fold // 2 if letter == "S" else fold)
    if letter == "D":
        group = _doubled(group, rotation_matrix(_X, sp.pi))
    extensions = {"Cv": _MIRROR_THROUGH_X, "Ch": MIRROR, "Dh": MIRROR, "Dd": half_step, "S": half_step}
    if letter + suffix in extensions:
        return _doubled(group, extensions[letter + suffix])
    return None if suffix else group


def _icosahedral() -> list[Matrix]:
    """Build the group I, with a vertex on z and a neighbour of it in the plane y = 0 at positive x."""
    # sin 144° is written as a multiple of sin 72°, so that each product of two roots reduces by itself.
    root = sp.sqrt(10 + 2 * sp.sqrt(5))
    cosine, sine = sp.cos(2 * sp.pi / 5), root / 4
    step: Matrix = ((cosine, -sine, sp.S.Zero), (sine, cosine, sp.S.Zero), _Z)
    about_pole = [IDENTITY]
    for _ in range(4):
        about_pole += _products([step], about_pole[-1:])
    polar = sp.atan(2)  # of that neighbour
    swap: Matrix = (
        (-sp.cos(polar), sp.S.Zero, sp.sin(polar)),
        scaled(_Y, -1),
        (sp.sin(polar), sp.S.Zero, sp.cos(polar)),
    )
    upper = [IDENTITY, *_products(about_pole, [swap])]  # each takes the pole to one of the six upper vertices
    return _products([*upper, *_products([rotation_matrix(_Y, sp.pi)], upper)], about_pole)


def _polyhedral(name: str) -> list[Matrix] | None:
    if name in ("I", "Ih"):
        group = _icosahedral()
    elif name in ("T", "Td", "Th", "O", "Oh"):
        twofolds = [IDENTITY, *(rotation_matrix(axis, sp.pi) for axis in IDENTITY)]
        group = _products(_cyclic_group((sp.S.One,) * 3, 3), twofolds)
        if name.startswith("O"):
            group = _doubled(group, rotation_matrix(_Z, sp.pi / 2))
    else:
        return None
    extension = {"d": _MIRROR_THROUGH_DIAGONAL, "h": INVERSION}.get(name[1:])
    return _doubled(group, extension) if extension else group


@cache
def _named(name: str) -> list[Matrix] | None:
    parts = _AXIAL.fullmatch(_ALIASES.get(name, name))
    if parts is None:
        return _polyhedral(name)
    if int(parts["fold"]) > MAX_FOLD:
        raise InputError(f"the axis of {name} is above the limit of {MAX_FOLD}-fold")
    return _axial(parts["letter"], int(parts["fold"]), parts["suffix"])


def standard_symbol(name: str) -> str:
    """Normalise a group's name, in which underscores and the case of the letters do not matter."""
    return name.replace("_", "").strip().capitalize()


def point_group(name: object) -> list[Matrix]:
    """Return the matrices of the group of this name, with the identity first."""
    group = _named(standard_symbol(name)) if isinstance(name, str) else None
    if group is None:
        raise InputError(f"{str(name)[:40]!r} is no Schoenflies symbol of a point group; those are {_KNOWN}")
    return group


def orbits(
    points: Sequence[Vector], group: Sequence[Matrix], parameters: Sequence[Parameter], limit: int, remark: str = ""
) -> list[Vector]:
    """List all images of the points, each once. An entry after the third, such as a plane's distance, is kept."""
    firsts: dict[tuple[int, ...], tuple[Vector, int]] = {}  # by cell: a point, and the number of its operation
    with mp.workdps(DIGITS):
        matrices = [all_to_mp(matrix) for matrix in group]
        numeric = all_to_mp(substituted(points, by_symbol(parameters, generic_values(parameters))))
        size = max(map(length, numeric), default=1)
        for point, values in zip(points, numeric):
            if cells([values], size)[0] in firsts:  # then so are its images
                continue
            images = [(*transformed(matrix, values), *values[3:]) for matrix in matrices]
            for number, cell in enumerate(cells(images, size)):
                firsts.setdefault(cell, (point, number))
            if len(firsts) > limit:
                count = f"with their images they are {len(firsts):,} or more"
                raise InputError(f"{count}, above the limit of {limit:,}{remark}")
    return [(*_applied(group[number], point), *point[3:]) if number else point for point, number in firsts.values()]
