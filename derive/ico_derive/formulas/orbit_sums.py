"""A symmetric solid's transform as one term for each kind of vertex, summed over the solid's symmetries."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..kernels.simplex import RATE
from ..shapes.abbreviations import written_out
from ..shapes.symmetry import Operation
from ..vectors import Vector, cross, dot, minus, scaled, total, triple
from .readable import reduced
from .scope import Scope
from .special import Symmetry
from .tidy import product, tidied, with_tangents

Permutation = tuple[int, ...]
_MOST_GENERATORS = 3  # no point group needs more


@dataclass(frozen=True)
class OrbitSum:
    """The formula F(q) = factor·Σ term(g·q), over the `order` different products g of the generators."""

    factor: sp.Expr
    term: sp.Expr
    generators: list[sp.ImmutableMatrix]
    order: int


def _group_size(generators: Sequence[Permutation]) -> int:
    found, waiting = set(generators), list(generators)
    while waiting:
        known = waiting.pop()
        new = {tuple(known[index] for index in generator) for generator in generators} - found
        found |= new
        waiting += new
    return len(found)


def _generators(group: Sequence[Operation]) -> tuple[Operation, ...]:
    """Choose the fewest generators, and of those the ones with the most zeros."""
    simplest_first = sorted(
        group, key=lambda operation: (np.count_nonzero(operation.matrix.round(9)), operation.images)
    )
    choices = (
        subset for count in range(_MOST_GENERATORS) for subset in itertools.combinations(simplest_first, count + 1)
    )
    return next(subset for subset in choices if _group_size([operation.images for operation in subset]) == len(group))


def _matrix(
    centred: Sequence[Vector], spanning: Sequence[int], images: Permutation, short: Callable[[sp.Expr], sp.Expr]
) -> sp.ImmutableMatrix:
    """Return the exact map that takes three centred vertices to their images."""
    a, b, c = (centred[index] for index in spanning)
    adjugate = sp.Matrix([cross(b, c), cross(c, a), cross(a, b)])
    moved = sp.Matrix([centred[images[index]] for index in spanning]).T
    return sp.ImmutableMatrix(moved * adjugate).applyfunc(lambda entry: reduced(short(entry / triple(a, b, c))))


def orbit_sum(symmetry: Symmetry, q: Vector, weight: Callable[[int], sp.Expr], scope: Scope) -> OrbitSum | None:
    """Write F as a sum over symmetries, or return None if that is no shorter. `weight` gives a vertex's weight."""
    symbols, generic = scope.meanings, scope.generic

    def short(value: sp.Expr) -> sp.Expr:
        return tidied(value, generic)

    solid = symmetry.solid
    vertices = [tuple(with_tangents(written_out(x).xreplace(symbols)) for x in vertex) for vertex in solid.vertices]
    has_centre = solid.generic.opposite is not None
    group = [operation for operation in symmetry.operations if operation.is_proper or not has_centre]
    points = np.array([[x.xreplace(generic).n(30) for x in vertex] for vertex in vertices], float)
    have_merged = len(np.unique((points / np.ptp(points).clip(1e-300)).round(12) + 0.0, axis=0)) < len(points)
    if len(group) < 2 or have_merged:
        return None
    centre = tuple(map(short, scaled(total(vertices), sp.Rational(1, len(vertices)))))
    centred = [minus(vertex, centre) for vertex in vertices]
    terms = []
    for kind in symmetry.vertex_kinds:
        fraction = sp.Rational(len(kind), len(symmetry.operations))  # the sum visits each vertex several times
        simplest = min(kind, key=lambda index: sp.count_ops(centred[index]) + np.count_nonzero(points[index].round(12)))
        phase = short(dot(q, centred[simplest]))
        # Opposite vertices have opposite weights, so their waves make a sine.
        wave = RATE / sp.pi * sp.sin(2 * sp.pi * phase) if has_centre else sp.exp(RATE * phase)
        terms.append(product([fraction, weight(simplest), wave]))
    matrices = [
        _matrix(centred, symmetry.spanning_vertices, generator.images, short) for generator in _generators(group)
    ]
    return OrbitSum(sp.exp(RATE * short(dot(q, centre))), sp.Add(*terms), matrices, len(group))
