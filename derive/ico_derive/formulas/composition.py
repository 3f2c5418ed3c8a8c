"""A particle's transform as a sum over its parts, with the transform of each primitive stated only once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from ..kernels.copies import blur
from ..kernels.simplex import RATE
from ..latex import VectorSymbol, latex, text
from ..shapes.abbreviations import written_out
from ..shapes.modulations import ZERO
from ..shapes.parts import Part, Primitive
from ..shapes.placements import IDENTITY, uniform_scale
from ..shapes.point_groups import point_group
from ..vectors import Powers, Vector, all_to_mp, dot, evaluated, minus, transformed, transposed
from . import typesetting
from .orbit_sums import OrbitSum
from .particle import SymbolicPart
from .readable import joined, readable, simplified
from .scope import Scope
from .tidy import gathered, product, with_tangents

ANY_Q = VectorSymbol("q")


class Addend(NamedTuple):
    """One part's contribution: Σ term(g·q) over its whole group, divided by how often that sum visits each image."""

    name: str
    term: sp.Expr
    group: str
    order: int
    visits: int

    @classmethod
    def of(cls, part: Part, term: sp.Expr) -> "Addend":
        order = len(point_group(part.group)) if len(part.images) > 1 else 1
        return cls(part.name, readable(term), part.group, order, order // len(part.images))


class Definition(NamedTuple):
    """The transform of a primitive, at any q or on one line or plane."""

    left: sp.Expr
    formula: Callable[[], sp.Expr]
    orbit_sum: OrbitSum | None = None  # if that is the better form to typeset


class Composition(NamedTuple):
    left: sp.Expr
    addends: Sequence[Addend]
    definitions: Sequence[Definition] = ()

    @property
    def has_repeats(self) -> bool:
        return any(addend.order > 1 for addend in self.addends)

    def typeset_formulas(self) -> sp.Tuple:
        """Return the parts' terms, and each primitive's formula in the form that is typeset."""
        of_primitives = (one.orbit_sum.term if one.orbit_sum else one.formula() for one in self.definitions)
        return sp.Tuple(*(addend.term for addend in self.addends), *of_primitives)


def primitives_of(parts: Sequence[Part]) -> list[Primitive]:
    """List the distinct primitives. The transform of the first is called F0, that of the next F1, and so on."""
    return list(dict.fromkeys(part.primitive for part in parts))


def call(number: int, point: Sequence[sp.Expr], powers: Powers = (0, 0, 0)) -> sp.Expr:
    """Write a primitive's transform at a point. Letters after its name stand for derivatives along those axes."""
    axes = "".join(axis * power for axis, power in zip("xyz", powers))
    return sp.Function(f"F{number}_{axes}" if axes else f"F{number}")(*point)


def placed_term(part: Part, number: int, q: Vector, scope: Scope, is_any_q: bool = True) -> sp.Expr:
    """Write what one image of a part adds, in terms of the transform of the primitive with this number."""

    def renamed(value: sp.Expr) -> sp.Expr:
        return with_tangents(written_out(value).xreplace(scope.meanings))

    placement, addends = SymbolicPart.of(part, scope.meanings).placement, []
    scale = uniform_scale(placement.matrix)
    for wave in (wave.mapped(renamed) for wave in part.own_waves):
        shift = [simplified(entry, scope.generic) for entry in wave.shift]
        point = minus(transformed(transposed(placement.matrix), q), shift)
        if is_any_q and scale is not None and wave.shift == ZERO:
            point = (product([scale, ANY_Q]),)
        for powers, coefficient in wave.polynomial.items():
            addends.append(product([coefficient, RATE ** -sum(powers), call(number, point, powers)]))
    phase = sp.exp(RATE * dot(q, placement.shift))
    return product([placement.determinant, phase, blur(renamed(part.roughness), q), gathered(addends)])


def value_of(composition: Composition, q: Vector, known: Mapping[sp.Expr, Any]) -> Any:
    """Evaluate a composition for any q, with mpmath. `known` has the value of each parameter and component of q."""
    definitions = {definition.left.name: definition for definition in composition.definitions}

    def at(formula: sp.Expr, point: Vector) -> Any:
        values = {**known, **dict(zip(q, point))}
        for use in formula.atoms(AppliedUndef):
            arguments = [use.args[0].xreplace({ANY_Q: entry}) for entry in q] if len(use.args) == 1 else use.args
            values[use] = at(definitions[use.name].formula(), [evaluated(entry, values) for entry in arguments])
        return evaluated(formula, values)

    result = 0
    for addend in composition.addends:
        for operation in point_group(addend.group) if addend.order > 1 else [IDENTITY]:
            rotated = transformed(all_to_mp(operation), [known[entry] for entry in q])
            result += at(addend.term, rotated) / addend.visits
    return result


# ---- As text ----


def _text_addend(number: int, part: Addend) -> str:
    if part.order == 1:
        return f"f{number}(q)"
    return f"sum(f{number}(g*q) for g in {part.group})" + f"/{part.visits}" * (part.visits > 1)


def as_text(composition: Composition) -> str:
    """Return one equation on each line."""
    if composition.has_repeats:
        numbered = list(enumerate(composition.addends, start=1))
        lines = [f"{text(composition.left)} = " + " + ".join(_text_addend(number, part) for number, part in numbered)]
        lines += [f"f{number}(q) = {text(part.term)}  # {part.name}" for number, part in numbered]
    else:
        lines = [f"{text(composition.left)} = {joined([text(part.term) for part in composition.addends])}"]
    lines += [f"{text(one.left)} = {text(readable(one.formula()))}" for one in composition.definitions]
    return "\n".join(lines)


# ---- As LaTeX ----


def _latex_addend(number: int, part: Addend) -> str:
    if part.order == 1:
        return rf"f_{{{number}}}(\mathbf{{q}})"
    factor = latex(sp.Rational(1, part.visits)) + " " if part.visits > 1 else ""
    return rf"{factor}\sum_{{g \in \mathrm{{{part.group}}}}} f_{{{number}}}(g \, \mathbf{{q}})"


def latex_lines(composition: Composition, name: str = "F") -> list[str]:
    """Return the lines of an `align`. The formulas are set as one, so that they share the names of their pieces."""
    left = name + latex(composition.left).removeprefix("F")
    sums, groups = list[str](), list[str]()
    equations: dict[str, Sequence[sp.Expr] | sp.Expr] = {}
    if composition.has_repeats:
        numbered = list(enumerate(composition.addends, start=1))
        sums += typesetting.sum_lines(left, [_latex_addend(number, part) for number, part in numbered])
        equations |= {rf"f_{{{number}}}(\mathbf{{q}})": part.term for number, part in numbered}
    else:
        equations[left] = [part.term for part in composition.addends]
    for definition in composition.definitions:
        if definition.orbit_sum is None:
            equations[latex(definition.left)] = readable(definition.formula())
            continue
        index = definition.left.name.removeprefix("F")
        term, group = f"w_{{{index}}}", f"G_{{{index}}}"
        equations[latex(definition.left)] = [typesetting.orbit_sum_symbol(definition.orbit_sum, term, group)]
        equations[rf"{term}(\mathbf{{q}})"] = readable(definition.orbit_sum.term)
        groups.append(typesetting.group_line(definition.orbit_sum, group))
    return [*sums, *typesetting.equations_lines(equations), *groups]


STYLES: dict[str, Callable[[Composition], str]] = {
    "text": as_text,
    "latex": lambda composition: typesetting.environment(latex_lines(composition)),
    "align": lambda composition: typesetting.environment(latex_lines(composition), "align*"),
}
