"""The limits on the size of a shape that gets closed forms, and on the length of a formula for a page."""

from typing import Any

import sympy as sp

from ..shapes.abbreviations import written_size
from ..shapes.functions import MAX_NODES
from ..shapes.parts import distinct_solids
from ..shapes.shape import Shape
from .algebra import irrationals

MAX_VERTICES = 240  # of all parts together
MAX_IRRATIONALS = 32  # different roots, sines and the like in them; each is one more variable of every polynomial
MOST_SHOWN = 250  # operations in a formula that fits a page


def vertex_count(shape: Shape) -> int:
    return sum(len(part.family.vertices) for part in shape.parts if not part.is_round)


def obstacle(shape: Shape) -> str | None:
    """Return the reason why the shape is too large for closed forms, or None if it is not."""
    if vertex_count(shape) > MAX_VERTICES:
        return f"{vertex_count(shape):,} vertices, above the limit of {MAX_VERTICES} for a formula"
    coordinates = {entry for solid in distinct_solids(shape.parts) for vertex in solid.vertices for entry in vertex}
    count = len(set().union(*map(irrationals, coordinates)))
    if count > MAX_IRRATIONALS:
        what = "different roots, sines and cosines in the vertices"
        return f"{count} {what}, above the limit of {MAX_IRRATIONALS} for a formula"
    for part in shape.parts:
        if max(map(written_size, part.numbers)) > MAX_NODES:
            limit = f"{MAX_NODES:,} terms, which is the limit for a formula"
            return f"a part, {part.name!r}, whose placement takes over {limit}"
    return None


def fits_a_page(formula: Any) -> bool:
    return formula is not None and sp.count_ops(formula) <= MOST_SHOWN
