"""The layout of a derivation for reading, as text, Markdown, LaTeX or Python."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sympy as sp

from ..formulas import python_style, typesetting
from ..formulas.readable import joined, ordered_terms
from ..kernels.simplex import wave
from ..latex import latex
from . import integrals, limits, steps
from .symbols import E_DERIVATIVES, OMEGA, THETA_C, C, E, P

Derivation = Any  # of the module `derivation`, which imports this one


class Statement(NamedTuple):
    """A chain such as a = b = c, or low ≤ x ≤ high."""

    members: tuple[sp.Expr, ...]
    is_range: bool = False


class Section(NamedTuple):
    title: str
    remark: Sequence[str | sp.Basic]  # words, and the formulas between them
    statements: list[Statement]
    functions: Callable[[], dict[str, Any]]  # the same results for Python: explicit formulas, by name


def _equation(*members: Any) -> Statement:
    """Make a chain of equalities, leaving out a member that only repeats an earlier one."""
    return Statement(
        tuple(dict.fromkeys(sp.Symbol(member) if isinstance(member, str) else member for member in members))
    )


def _limits(paper: Derivation) -> Section:
    angles = [_equation(THETA_C, paper.polar), _equation(OMEGA, paper.azimuth)]
    spherical = zip(paper.spherical, ("r", "theta", "phi"))
    named = limits.cartesian() | {symbol.name: paper.limits[key] for symbol, key in spherical}
    ranges = [Statement((low, sp.Symbol(name), high), is_range=True) for name, (low, high) in named.items()]
    return Section(
        "Limits of the tetrahedron (Suppl. II)",
        ["They are given in Cartesian coordinates, and then in spherical ones."],
        [*(angle for angle in angles if len(angle.members) > 1), *ranges],
        lambda: {f"{name}_limits": sp.Tuple(*ends) for name, ends in paper.limits.items()},
    )


def _constants(paper: Derivation) -> Section:
    return Section(
        "Constants (Suppl. III)",
        [
            "The constants ",
            C[7],
            " to ",
            C[12],
            " are read off the integrals of case I, and the others off the limits.",
        ],
        [_equation(name, paper.definitions[name], paper.constants[name]) for name in paper.constants],
        lambda: {**paper.constants},
    )


def _lemma(paper: Derivation) -> Section:
    remark = ["It gives each integral whose wave is not constant."]
    return Section("The lemma (Suppl. IV)", remark, [_equation(*paper.lemma.args)], lambda: {"lemma": paper.lemma.rhs})


def _e_functions(paper: Derivation) -> Section:
    statements = []
    for order, function in enumerate(E_DERIVATIVES):
        general, at_zero = steps.e_function(order)
        statements += [_equation(function(P), general), _equation(function(0), at_zero)]
    return Section(
        "E and its derivatives (Suppl. V)",
        [E(P), " is the integral of ", wave(P * steps.y), " over ", steps.y, ", from 0 to ", C[2], "."],
        statements,
        lambda: {function.__name__: paper.filled_in(function(P)) for function in E_DERIVATIVES},
    )


def _etas(paper: Derivation) -> Section:
    return Section(
        "Auxiliary functions (Suppl. VI)",
        ["They are read off the terms of cases II.1 and I.2."],
        [_equation(name, meaning) for name, meaning in paper.etas.items()],
        lambda: {name: paper.filled_in(meaning) for name, meaning in paper.etas.items()},
    )


def _conditions(paper: Derivation, name: str) -> list[str | sp.Basic]:
    equal = [sp.Eq(component, value) for component, value in integrals.conditions()[name].items()]
    first, *others, last = [*equal, *(sp.Ne(divisor, 0) for divisor in paper.cases[name].nonzero)]
    return ["Here ", first, *(piece for other in others for piece in (", ", other)), " and ", last, ". "]


def _function_name(kind: str, case: str) -> str:
    return f"{kind}_{case.replace('.', '_')}"


def case_section(paper: Derivation, name: str) -> Section:
    case = paper.cases[name]
    return Section(
        f"Case {name} (Suppl. VII to IX)",
        [*_conditions(paper, name), "A is the integral over z, B that over x, and F that over y."],
        [_equation("A", case.over_z), _equation("B", case.over_x), _equation("F", case.transform)],
        lambda: {_function_name("case", name): case.explicit},
    )


def moment_section(paper: Derivation, name: str, powers: Sequence[int]) -> Section:
    formula = paper.moment(powers, name)
    monomial = sp.prod(coordinate**power for coordinate, power in zip(paper.r, powers))
    return Section(
        f"A moment in case {name} (Sec. 3.4.2)",
        [*_conditions(paper, name), "M is the transform of ", monomial, "."],
        [_equation("M", formula)],
        lambda: {_function_name("moment", name): formula},
    )


PARTS = {"limits": _limits, "constants": _constants, "lemma": _lemma, "e": _e_functions, "etas": _etas}


def sections(paper: Derivation) -> list[Section]:
    return [*(part(paper) for part in PARTS.values()), *(case_section(paper, name) for name in paper.cases)]


# ---- The formats ----


def _in_the_papers_order(formula: sp.Expr) -> list[sp.Expr]:
    """Order the terms as the paper does: those with an η by its number, then E by its derivative."""

    def rank(term: sp.Expr) -> tuple[str, int]:
        coefficient = term.as_independent(*E_DERIVATIVES, sp.exp, as_Add=False)[0]
        etas = sorted(symbol.name for symbol in coefficient.free_symbols if symbol.name.startswith("eta"))
        orders = [E_DERIVATIVES.index(call.func) for call in term.atoms(*E_DERIVATIVES)]
        return etas[0] if etas else "other", max(orders, default=0)

    return sorted(ordered_terms(formula, [steps.y]), key=rank)


def _text(statement: Statement) -> str:
    members = (joined([str(term) for term in _in_the_papers_order(member)]) for member in statement.members)
    return (" <= " if statement.is_range else " = ").join(members)


def _in_words(section: Section) -> str:
    def plain(piece: str | sp.Basic) -> str:
        return (
            f"{piece.lhs} {'=' if piece.is_Equality else '!='} {piece.rhs}" if isinstance(piece, sp.Rel) else str(piece)
        )

    return "".join(map(plain, section.remark))


def _with_dollars(section: Section) -> str:
    return "".join(piece if isinstance(piece, str) else f"${latex(piece)}$" for piece in section.remark)


def as_text(chosen: Sequence[Section]) -> str:
    return "\n\n".join(
        "\n".join([section.title, _in_words(section), *map(_text, section.statements)]) for section in chosen
    )


def _line(statement: Statement) -> str:
    first, *others = (joined([latex(term) for term in _in_the_papers_order(member)]) for member in statement.members)
    sign = r"\le" if statement.is_range else "="
    return f"{first} &{sign} " + f" {sign} ".join(others)


def _lines(statement: Statement) -> list[str]:
    if statement.is_range or len(statement.members) > 2 or typesetting.fits_a_line(_line(statement)):
        return [_line(statement)]
    left, right = statement.members
    return typesetting.lines_of_terms(latex(left), _in_the_papers_order(right))


def _aligned(section: Section, environment: str) -> str:
    return typesetting.environment(
        [line for statement in section.statements for line in _lines(statement)], environment
    )


def as_markdown(chosen: Sequence[Section], level: int = 3) -> str:
    blocks = (
        [
            f"{'#' * level} {section.title}",
            _with_dollars(section),
            typesetting.in_markdown(_aligned(section, "aligned")),
        ]
        for section in chosen
    )
    return "\n\n".join(itertools.chain.from_iterable(blocks))


def _commented(section: Section, body: str) -> str:
    return f"% {section.title}. {_in_words(section)}\n{body}"


def _as_latex(chosen: Sequence[Section]) -> str:
    """Print one section for the mathematics mode, like any formula, and several as the body of a document."""
    return _commented(chosen[0], _aligned(chosen[0], "aligned")) if len(chosen) == 1 else _as_align(chosen)


def _as_align(chosen: Sequence[Section]) -> str:
    return "\n\n".join(
        f"\\paragraph{{{section.title}.}} {_with_dollars(section)}\n{_aligned(section, 'align*')}" for section in chosen
    )


def _as_latex_line(chosen: Sequence[Section]) -> str:
    bodies = ("\n".join(_line(statement).replace("&", "") for statement in section.statements) for section in chosen)
    return "\n\n".join(map(_commented, chosen, bodies))


def _as_python(chosen: Sequence[Section]) -> str:
    functions = []
    for section in chosen:
        for name, formula in section.functions().items():
            variables = [symbol for symbol in (*steps.Q, *steps.R, P) if formula.has(symbol)]
            functions.append(
                python_style.function(name, formula, variables, notes=[f"{section.title}. {_in_words(section)}"])
            )
    return python_style.module(functions)


FORMATS: dict[str, Callable[[Sequence[Section]], str]] = {
    "text": as_text,
    "latex": _as_latex,
    "python": _as_python,
    "align": _as_align,
    "latex-line": _as_latex_line,
}
