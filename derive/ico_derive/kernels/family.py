"""What follows from a shape's parameters: its vertices, their velocities, and its modulations' coefficients."""

from collections.abc import Iterable

import sympy as sp

from ..form.routine import Routine, shared
from ..shapes.family import Family
from ..vectors import minus

_DIGITS = 30


def of_parameters(family: Family, name: str, summary: str, values: Iterable[sp.Expr]) -> Routine:
    """The arguments have a prefix, since a user's name may mean something else in the target language."""
    arguments = {own.symbol: sp.Symbol(f"given_{own.name}") for own in family.parameters}
    results = [sp.nfloat(sp.S(value).xreplace(arguments), _DIGITS) for value in values]
    return shared(name, summary, arguments.values(), *results)


def vertices(family: Family, is_centred: bool) -> Routine:
    """Far from the origin, rounding the vertices themselves would change the shape."""
    anchor = (0, 0, 0) if is_centred else family.vertices[0]
    entries = (entry for row in (*(minus(vertex, anchor) for vertex in family.vertices), anchor) for entry in row)
    return of_parameters(family, "_vertices", "x, y and z of each vertex less an anchor; then the anchor's.", entries)


def velocities(family: Family) -> Routine:
    slopes = (sp.diff(entry, own.symbol) for own in family.parameters for vertex in family.vertices for entry in vertex)
    return of_parameters(family, "_velocities", "The derivatives of the vertices, by each parameter in turn.", slopes)
