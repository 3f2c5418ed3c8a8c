"""What follows from a shape's parameters: its bounds, its vertices, its parts' places, and its modulations."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import sympy as sp

from ..errors import require
from ..form.routine import Routine, reals, shared
from ..shapes.abbreviations import as_steps
from ..shapes.family import Family
from ..shapes.modulations import ZERO, Wave
from ..shapes.parameters import Parameter
from ..shapes.parts import Part
from ..vectors import Powers, Vector, dot, minus
from .points import Q
from .simplex import wave

_DIGITS = 30


def _routine(parameters: Sequence[Parameter], name: str, summary: str, values: Iterable[sp.Expr]) -> Routine:
    """The arguments have a prefix, since a user's name may mean something else in the target language."""
    arguments = {parameter.symbol: sp.Symbol(f"given_{parameter.name}") for parameter in parameters}
    steps, results = as_steps([sp.S(value) for value in values])
    in_floats = [sp.nfloat(result.xreplace(arguments), _DIGITS) for result in results]
    routine = shared(name, summary, arguments.values(), *in_floats)
    first_steps = [(symbol, value.xreplace(arguments)) for symbol, value in steps]
    return replace(routine, steps=(*first_steps, *routine.steps))


def _derivatives(parameters: Sequence[Parameter], values: Sequence[sp.Expr]) -> list[sp.Expr]:
    return [sp.diff(value, parameter.symbol) for parameter in parameters for value in values]


def bounds(parameters: Sequence[Parameter]) -> Routine:
    ends = (end for parameter in parameters for end in (parameter.low, parameter.high))
    return _routine(parameters, "_bounds", "The least and the largest value of each parameter.", ends)


def anchored_vertices(solid: Family, is_centred: bool) -> list[Vector]:
    """The vertices less an anchor, then the anchor. Far from the origin, rounding them as they are would bend it."""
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


def placements(parts: Sequence[Part]) -> Routine:
    summary = "For each part: its density, and the determinant, matrix and shift that place it."
    return _routine(parts[0].family.parameters, "_placements", summary, _numbers(parts))


def placement_derivatives(parts: Sequence[Part]) -> Routine:
    parameters, summary = parts[0].family.parameters, "The derivatives of _placements, by each parameter in turn."
    return _routine(parameters, "_placement_derivatives", summary, _derivatives(parameters, _numbers(parts)))


def _numbers(parts: Sequence[Part]) -> list[sp.Expr]:
    return [number for part in parts for number in part.numbers]


def _shift(term: Wave) -> tuple[Vector, Vector]:
    """The real and the imaginary part of the shift of q that stands for the wave's exponentials."""
    r = reals("x y z")
    exponentials = sp.exp(dot(term.growth, r)) / wave(dot(term.wavevector, r))
    ratio = sp.powsimp(exponentials * wave(dot(Q, r)) / wave(dot(minus(Q, term.shift), r)))
    require(sp.expand(ratio, power_exp=False) == 1, "a wave only shifts q")
    return term.wavevector, tuple((shift - k) / sp.I for shift, k in zip(term.shift, term.wavevector))


def modulation(parameters: Sequence[Parameter], name: str, waves: Sequence[Wave]) -> tuple[list[list[Powers]], Routine]:
    """The powers in each wave, and a routine for its shift and its coefficients."""
    powers = [list(term.polynomial) for term in waves]
    numbers = []
    for wave_term in waves:
        pairs = [
            *zip(*_shift(wave_term)),
            *((wave_term.real.get(key, 0), wave_term.imaginary.get(key, 0)) for key in wave_term.polynomial),
        ]
        numbers += [part for pair in pairs for part in pair]
    summary = "For each wave: the shift of q, and the coefficients. Real and imaginary parts alternate."
    return powers, _routine(parameters, name, summary, numbers or [0, 0])
