"""Prints the transform of a particle with repeated parts: each part once, and then the sums over their groups."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp

from ..latex import latex
from ..shapes.parts import Part
from ..shapes.point_groups import point_group
from . import typesetting
from .readable import readable


class GroupSum(NamedTuple):
    """A part adds Σ term(g·q) over its whole group, divided by how often that sum visits each image."""

    name: str
    term: sp.Expr
    group: str
    order: int
    visits: int

    @classmethod
    def of(cls, part: Part, term: sp.Expr) -> "GroupSum":
        order = len(point_group(part.group)) if len(part.images) > 1 else 1
        return cls(part.name, readable(term), part.group, order, order // len(part.images))


def _latex_addend(number: int, part: GroupSum) -> str:
    if part.order == 1:
        return rf"f_{{{number}}}(\mathbf{{q}})"
    factor = latex(sp.Rational(1, part.visits)) + " " if part.visits > 1 else ""
    return rf"{factor}\sum_{{g \in \mathrm{{{part.group}}}}} f_{{{number}}}(g \, \mathbf{{q}})"


def latex_lines(left: str, parts: Sequence[GroupSum]) -> list[str]:
    """Give the lines of an `align`. The terms are set as one, so that they share the names of their pieces."""
    addends = [_latex_addend(number, part) for number, part in enumerate(parts, start=1)]
    terms = {rf"f_{{{number}}}(\mathbf{{q}})": part.term for number, part in enumerate(parts, start=1)}
    return [*typesetting.sum_lines(left, addends), *typesetting.equations_lines(terms)]


def _text_addend(number: int, part: GroupSum) -> str:
    if part.order == 1:
        return f"f{number}(q)"
    return f"sum(f{number}(g*q) for g in {part.group})" + f"/{part.visits}" * (part.visits > 1)


def _as_text(parts: Sequence[GroupSum]) -> str:
    total = " + ".join(_text_addend(number, part) for number, part in enumerate(parts, start=1))
    terms = (f"f{number}(q) = {part.term}  # {part.name}" for number, part in enumerate(parts, start=1))
    return "\n".join([f"F(q) = {total}", *terms])


STYLES: dict[str, Callable[[Sequence[GroupSum]], str]] = {
    "text": _as_text,
    "latex": lambda parts: typesetting.environment(latex_lines(r"F(\mathbf{q})", parts)),
    "align": lambda parts: typesetting.environment(latex_lines(r"F(\mathbf{q})", parts), "align*"),
}
