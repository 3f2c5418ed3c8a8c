"""Line breaking of formulas in an `align`, so that they fit a page."""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from ..latex import Verbatim, latex
from .named_parts import NamedParts
from .orbit_sums import OrbitSum
from .readable import joined, ordered_terms, readable
from .widths import width

PAGE_WIDTH = 42  # em; A4 with margins of 2.5 cm has 45 at a size of 10 pt, and widths are only estimated
_LEAST_ROOM = 28  # em on the right of the equals signs, however long the name on the left is
_GAP = 2  # em between two definitions on one line
_EQUALS_AND_SIGN = 3.5  # em


def one_line(formula: Any, variables: Collection[sp.Symbol] = ()) -> str:
    """Print a formula on one line. A polynomial in the `variables` runs by degree."""
    if isinstance(formula, sp.Add) and variables and formula.is_polynomial(*variables):
        return joined([latex(term) for term in ordered_terms(formula, variables)])
    return latex(formula)


def _room_beside(left: str) -> float:
    return max(PAGE_WIDTH - width(left), _LEAST_ROOM) - _EQUALS_AND_SIGN


def _broken(left: str, terms: Sequence[str], room: float) -> list[str]:
    """Set left = the sum of the terms, on as few lines as will hold them."""
    rows: list[list[str]] = [[]]
    for term in terms:
        if rows[-1] and width(joined([*rows[-1], term])) > room:
            rows.append([])
        rows[-1].append(term)
    first, *others = rows
    return [f"{left} &= {joined(first)}", *(rf"&\quad {joined(['{}', *row])}" for row in others)]


def _defining(definitions: Iterable[tuple[sp.Symbol, sp.Expr]], room: float) -> list[str]:
    """Set the definitions of names. Short ones share a line."""
    lines: list[str] = []
    space_left = 0.0
    for name, meaning in definitions:
        whole = f"{latex(name)} = {latex(meaning)}"
        if width(whole) + _GAP <= space_left:
            lines[-1] += rf", \qquad {whole}"
            space_left -= width(whole) + _GAP
        else:
            rows = _broken(latex(name), [latex(term) for term in ordered_terms(meaning)], room)
            lines += rows
            space_left = room - width(latex(meaning)) if len(rows) == 1 else 0
    return lines


def _shortened(terms: Sequence[sp.Expr], names: NamedParts) -> list[str]:
    return [latex(term) for term in names.shortened(terms)]


def lines_of_terms(left: str, terms: Sequence[sp.Expr], tail: str = "") -> list[str]:
    """Set left = the terms in their order plus a tail, and then the definition of each name in them."""
    room = _room_beside(left)
    names = NamedParts(sp.Tuple(*terms).free_symbols, room)
    lines = _broken(left, [*_shortened(terms, names), *filter(None, [tail])], room)
    return lines + _defining(names.definitions.items(), room)


def equation_lines(left: str, formula: Any, variables: Collection[sp.Symbol] = (), tail: str = "") -> list[str]:
    """Set a whole formula, or a vector of three. A polynomial in the `variables` runs by degree."""
    if not isinstance(formula, sp.MatrixBase | sp.Tuple):
        return lines_of_terms(left, ordered_terms(formula, variables), tail)
    return equations_lines({f"{left}_{axis}": component for axis, component in zip("xyz", formula)}, left)


def equations_lines(formulas: Mapping[str, sp.Expr | Sequence[sp.Expr]], widest_left: str = "") -> list[str]:
    """Set several formulas by their left sides, and then the names that their pieces share. A list keeps its order."""
    room = _room_beside(widest_left or max(formulas, key=width))
    sums = {left: right if isinstance(right, list) else ordered_terms(right) for left, right in formulas.items()}
    names = NamedParts(sp.Tuple(*itertools.chain(*sums.values())).free_symbols, room)
    rows = [_broken(left, _shortened(terms, names), room) for left, terms in sums.items()]
    return [*itertools.chain.from_iterable(rows), *_defining(names.definitions.items(), room)]


def sum_lines(left: str, addends: Sequence[str]) -> list[str]:
    return _broken(left, addends, _room_beside(left))


def _small_matrix(matrix: sp.MatrixBase) -> str:
    rows = r" \\ ".join(" & ".join(map(latex, row)) for row in matrix.tolist())
    return rf"\left(\begin{{smallmatrix}} {rows} \end{{smallmatrix}}\right)"


def orbit_sum_symbol(found: OrbitSum, term: str, group: str) -> sp.Expr:
    """Return the sum over the group, for a term and a group with these names."""
    factor = "" if found.factor == 1 else latex(readable(found.factor)) + " "
    return Verbatim(rf"{factor}\sum_{{g \in {group}}} {term}(g \, \mathbf{{q}})")


def group_line(found: OrbitSum, group: str) -> str:
    generators = r",\; ".join(map(_small_matrix, found.generators))
    return rf"{group} &= \text{{the {found.order} products of }} {generators}"


def orbit_sum_lines(left: str, found: OrbitSum) -> list[str]:
    term_lines = equation_lines(r"f(\mathbf{q})", readable(found.term))
    return [f"{left} &= {orbit_sum_symbol(found, 'f', 'G')}", *term_lines, group_line(found, "G")]


def fits_a_line(text: str) -> bool:
    return width(text) <= PAGE_WIDTH


def environment(lines: Sequence[str], name: str = "aligned") -> str:
    """Wrap lines in `aligned`, which goes between dollar signs, or in `align*`, which may span pages."""
    return "\n".join([rf"\begin{{{name}}}", " \\\\\n".join(lines), rf"\end{{{name}}}"])


def in_markdown(text: str) -> str:
    """Display a formula in Markdown. Several lines need the dollar signs on lines of their own."""
    return f"$$\n{text}\n$$" if "\n" in text else f"$${text}$$"


def displayed(left: str, formula: Any, variables: Collection[sp.Symbol] = (), tail: str = "") -> str:
    """Display a simplified equation in Markdown, on one line if it fits."""
    formula = readable(formula)
    whole = f"{left} = {joined([one_line(formula, variables), *filter(None, [tail])])}"
    return in_markdown(whole if fits_a_line(whole) else environment(equation_lines(left, formula, variables, tail)))
