"""Routines for all that depends on a shape's parameters: its bounds, vertices, parts and modulations."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import sympy as sp

from ..disk_cache import disk_cached
from ..errors import require
from ..ir.routine import Routine, reals, with_cse
from ..shapes.abbreviations import as_steps
from ..shapes.family import Family
from ..shapes.modulations import ZERO, Wave
from ..shapes.parameters import Parameter
from ..shapes.parts import Part
from ..vectors import Powers, Vector, dot, minus, scaled, total, transformed, triple
from .points import Q
from .simplex import wave

_DIGITS = 30


def _routine(parameters: Sequence[Parameter], name: str, summary: str, values: Iterable[sp.Expr]) -> Routine:
    """Make a routine of the parameters. They get a prefix, since a user's name may be a word of the language."""
    arguments = {parameter.symbol: sp.Symbol(f"given_{parameter.name}") for parameter in parameters}
    steps, results = as_steps([sp.S(value) for value in values])
    in_floats = [sp.nfloat(result.xreplace(arguments), _DIGITS) for result in results]
    routine = with_cse(name, summary, arguments.values(), *in_floats)
    first_steps = [(symbol, value.xreplace(arguments)) for symbol, value in steps]
    return replace(routine, steps=(*first_steps, *routine.steps), unrounded=tuple(results))


def _derivatives(parameters: Sequence[Parameter], values: Sequence[sp.Expr]) -> list[sp.Expr]:
    return [sp.diff(value, parameter.symbol) for parameter in parameters for value in values]


def bounds(parameters: Sequence[Parameter]) -> Routine:
    ends = (end for parameter in parameters for end in (parameter.low, parameter.high))
    return _routine(parameters, "_bounds", "The least and the largest value of each parameter.", ends)


def _volume_and_moment(part: Part) -> list[sp.Expr]:
    """Return the volume of a part with its images, and its first moment. A polyhedron is a sum of tetrahedra."""
    if part.is_round:
        volume = part.placement.determinant * (sp.sqrt(2 * sp.pi) ** 3 if part.is_gaussian else 4 * sp.pi / 3)
        moment = scaled(part.placement.shift, volume)
    else:
        solid = part.placed.symbolic
        points = [tuple(map(sp.N, point, [_DIGITS] * 3)) for point in solid.vertices]
        tetrahedra = [[points[index] for index in corners] for corners in solid.tetrahedra()]
        volumes = [triple(*(minus(corner, apex) for corner in base)) / 6 for apex, *base in tetrahedra]
        volume = sp.Add(*volumes)
        moment = total(scaled(total(corners), part_volume / 4) for corners, part_volume in zip(tetrahedra, volumes))
    summed_images = [[sp.N(sum(image[i][j] for image in part.images), _DIGITS) for j in range(3)] for i in range(3)]
    return [len(part.images) * volume, *transformed(summed_images, moment)]


def enclosed(parts: Sequence[Part]) -> Routine:
    summary = "The volume within the outer surfaces, with any cavities, and its first moment along x, y and z."
    sums = [sp.Add(*terms) for terms in zip(*map(_volume_and_moment, parts))]
    return _routine(parts[0].parameters, "_enclosed", summary, sums)


def anchored_vertices(solid: Family, is_centred: bool) -> list[Vector]:
    """Return the vertices relative to an anchor, and then the anchor.

    Far from the origin, rounding the vertices as they are would distort the solid.
    """
    anchor = ZERO if is_centred else solid.vertices[0]
    return [*(minus(vertex, anchor) for vertex in solid.vertices), anchor]


def _entries(solids: Sequence[Family], is_centred: bool) -> list[sp.Expr]:
    return [entry for solid in solids for row in anchored_vertices(solid, is_centred) for entry in row]


def vertices(solids: Sequence[Family], is_centred: bool) -> Routine:
    summary = "For each solid that changes: x, y and z of each vertex less an anchor; then the anchor's."
    return _routine(solids[0].parameters, "_vertices", summary, _entries(solids, is_centred))


def velocities(solids: Sequence[Family], is_centred: bool) -> Routine:
    parameters, summary = solids[0].parameters, "The derivatives of _vertices, by each parameter in turn."
    return _routine(parameters, "_velocities", summary, _derivatives(parameters, _entries(solids, is_centred)))


def numbers(parameters: Sequence[Parameter], name: str, summary: str, rows: Iterable[Iterable[sp.Expr]]) -> Routine:
    """Make the routine that gives a table's numbers, row by row."""
    return _routine(parameters, name, summary, [number for row in rows for number in row])


def wave_numbers(term: Wave, powers: Iterable[Powers]) -> list[sp.Expr]:
    """List a wave's shift of q, and its coefficients of these powers. Real and imaginary parts alternate."""
    coefficients = [(term.real.get(key, sp.S.Zero), term.imaginary.get(key, sp.S.Zero)) for key in powers]
    return [sp.S(part) for pair in [*zip(*_shift(term)), *coefficients] for part in pair]


@disk_cached
def _shift_for_each_growth() -> sp.Expr:
    """Find the imaginary shift of q that stands for exp(x), and show that both kinds of wave only shift q."""
    r, growth, wavevector = reals("x y z"), reals("a b c"), reals("k l m")
    shift = Wave({}, {}, growth, wavevector).shift
    ratio = sp.exp(dot(growth, r)) / wave(dot(wavevector, r)) * wave(dot(Q, r)) / wave(dot(minus(Q, shift), r))
    require(sp.expand(sp.powsimp(ratio), power_exp=False) == 1, "a wave only shifts q")
    return sp.im(shift[0]) / growth[0]


def _shift(term: Wave) -> tuple[Vector, Vector]:
    """Return the real and the imaginary part of the shift of q that stands for the wave's exponentials."""
    return term.wavevector, scaled(term.growth, _shift_for_each_growth())


def modulation(parameters: Sequence[Parameter], name: str, waves: Sequence[Wave]) -> Routine:
    summary = "For each wave: the shift of q, and the coefficients. Real and imaginary parts alternate."
    return numbers(parameters, name, summary, [wave_numbers(term, term.polynomial) for term in waves] or [[0, 0]])
