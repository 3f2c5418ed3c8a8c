"""Comments in generated code that give the exact form of each derived constant, above its first use.

Most constants are exact until they are printed. Those of one fixed solid were solved for in 40 digits or more, and
their forms are identified from those digits.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import mpmath as mp
import sympy as sp

from ..backends.text import literal
from ..disk_cache import disk_cached
from ..formulas.identification import RADICANDS, identified
from ..formulas.readable import reduced
from ..ir.kernel import Kernel, operands, walk
from ..ir.program import Program
from ..ir.routine import Routine, terms_of
from ..kernels.round_primitives import profile
from ..kernels.simplex import RATE, series_coefficient
from ..shapes.abbreviations import Abbreviation
from ..shapes.frame import Frame
from ..shapes.polyhedron import MOST_PRINTED
from ..vectors import to_mp, triple
from .lowering import LoweredShape
from .programs import Reduction

Forms = dict[str, str]  # by the literal of a positive number

_LONGEST = 100  # characters; a longer form would tell a reader no more than the digits do
_MOST_OPERATIONS = 40  # more would not fit those characters
_SOLVED_DIGITS, _SERIES_DIGITS = 38, 55  # correct digits of a solid's constants, and of its series' coefficients
_SERIES = "_invariant_series"
_SPECIALISED = (_SERIES, "_from_vertices", "_from_vertices_derivatives", "_nearest_mirror", "_mirror_sum_unrolled")
_LITERAL = re.compile(r"(?<![\w.])\d+\.\d{9,}(?:e[-+]\d+)?")  # a shorter one is exact as it stands


@lru_cache(maxsize=4096)
def _form_of(number: sp.Expr) -> Forms:
    if number.is_Integer or number.has(sp.Float, sp.nan, Abbreviation) or sp.count_ops(number) > _MOST_OPERATIONS:
        return {}
    if number.has(sp.I):
        return {text: form for part in number.as_real_imag() for text, form in _form_of(part).items()}
    text = literal(number)
    return {text.removeprefix("-"): str(-number if text.startswith("-") else number)}


def _numbers_in(expressions: Iterable[Any]) -> list[sp.Expr]:
    """List the constants as a printer groups them: all numeric factors of a product make one."""
    found, waiting = [], [sp.S(expression) for expression in expressions]
    while waiting:
        part = waiting.pop()
        if part.is_number:
            found.append(part)
        elif part.is_Mul:
            numbers, others = sp.sift(part.args, lambda factor: bool(factor.is_number), binary=True)
            waiting += [sp.Mul(*numbers), *others]
        else:
            waiting += part.args
    return list(dict.fromkeys(found))


def _forms_in(expressions: Iterable[Any]) -> Forms:
    return {text: form for number in _numbers_in(expressions) for text, form in _form_of(number).items()}


def _expressions_of(code: Routine | Kernel) -> list[Any]:
    if isinstance(code, Routine):
        return [*(value for _, value in code.steps), *code.results, *code.unrounded]
    return [operand for statement in walk(code.body) for operand in operands(statement)]


@disk_cached
def _forms_of_code(code: Routine | Kernel) -> Forms:
    return _forms_in(_expressions_of(code))


def exact_forms(program: Program | None, routines: Iterable[Routine] = (), numbers: Iterable[Any] = ()) -> Forms:
    """Collect the exact constants of a program, of further routines, and of further expressions."""
    every: list[Routine | Kernel] = [*routines]
    if program:
        every += [*program.routines, *program.all_kernels, *(loop.routine for loop in program.copy_loops)]
    return {text: form for code in every for text, form in _forms_of_code(code).items()} | _forms_in(numbers)


def _radicand(points: Sequence[Sequence[Any]]) -> int | None:
    """Find the square root in which the squares of all these coordinates can be written."""
    sizes = {abs(entry) for point in points for entry in point if entry}
    return next((root for root in RADICANDS if all(identified(size, _SOLVED_DIGITS, root) for size in sizes)), None)


def _series_forms(series: Routine, volume: Any, radicand: int) -> Forms:
    """Identify the coefficients of the Taylor series, each an algebraic multiple of the volume and a power of π."""
    invariants = [symbol for symbol, _ in series.steps if symbol.name.startswith("invariant_")]
    degrees, forms = [int(symbol.name.rpartition("_")[2]) for symbol in invariants], {}
    for powers, coefficient in terms_of(series.results[0], invariants).items():
        order = sum(power * degree for power, degree in zip(powers, degrees))
        unit = abs(series_coefficient(3, order))
        factor = identified(abs(to_mp(coefficient / unit)) / volume, _SERIES_DIGITS, radicand)
        if not order or factor is None:
            continue
        for multiple in {1, *powers} - {0}:  # a derivative brings down a power
            forms[literal(abs(multiple * coefficient))] = f"V*k({order})*({sp.factor_terms(multiple * factor)})"
    return forms


@disk_cached
def _solved_forms(frame: Frame, code: Routine | Kernel | None) -> Forms:
    """Identify the constants of code that is specialised to one fixed solid. Without code, identify its volume."""
    forms = {}
    with mp.workdps(_SERIES_DIGITS + 10):
        scale = frame.matrix[0][0]
        radicand = _radicand([[scale * entry for entry in point] for point in frame.points])
        if radicand is None or mp.matrix(frame.matrix) != scale * mp.eye(3):
            return {}
        cones = (triple(*(frame.points[index] for index in triangle)) / 6 for triangle in frame.triangles)
        volume = frame.copies * frame.determinant * mp.fsum(cones)
        if code is None:
            exact_volume = identified(volume, _SOLVED_DIGITS, radicand)
            return {literal(volume): str(reduced(exact_volume))} if exact_volume else {}
        if isinstance(code, Routine) and code.name == _SERIES:
            return _series_forms(code, volume, radicand)
        length = sp.S.One if scale == 1 else sp.Symbol(literal(scale))  # the normalised frame's unit
        units = dict.fromkeys([sp.S.One, 1 / length, *(length**power / sp.pi**3 for power in range(-3, 2))])
        for number in _numbers_in(_expressions_of(code)):
            if isinstance(number, sp.Float) and _LITERAL.fullmatch(text := literal(abs(number))):
                for unit in units:
                    size = abs(to_mp(number)) / to_mp(unit.subs(length, sp.Float(scale)))
                    if factor := identified(size, _SOLVED_DIGITS, radicand):
                        forms[text] = str(reduced(factor) * unit)
                        break
    return forms


def _forms_of_solid(lowered: LoweredShape, program: Program) -> Forms:
    if not lowered.is_small:
        return {}
    every: list[Routine | Kernel] = [*program.routines, *program.kernels]
    specialised = [None, *(code for code in every if code.name in _SPECIALISED)]
    return {text: form for code in specialised for text, form in _solved_forms(lowered.solids[0].frame, code).items()}


def forms_of_shape(lowered: LoweredShape, program: Program, routines: Iterable[Routine] = ()) -> Forms:
    """Collect the constants of a shape's program, of further routines, and of the tables that go with them."""
    solids = [solid.family for solid in lowered.solids if solid.family.is_fixed]
    rows = [vertex for solid in solids if len(solid.vertices) <= MOST_PRINTED for vertex in solid.vertices]
    rows += [row for images in lowered.image_sets for matrix in images for row in matrix]
    tables = [reduced(entry) for entry in dict.fromkeys(entry for row in rows for entry in row)]
    tables += [RATE, *Reduction.of(lowered.longest_edge).wave_series]
    tables += [profile(body.name).volume for body in lowered.rounds]
    return _forms_of_solid(lowered, program) | exact_forms(program, routines, tables)


def with_exact_forms(code: str, forms: Forms, sign: str = "#") -> str:
    """Add comments with the exact forms. A constant gets one in each function or table that has it."""
    lines, seen, is_in_docstring = [], set[str](), False
    for line in code.split("\n"):
        without_comment = line.partition(sign)[0]
        is_in_docstring ^= without_comment.count('"""') == 1
        if line[:1].isalpha() or line.startswith("_"):
            seen.clear()
        margin = line[: len(line) - len(line.lstrip())]
        for text in [] if is_in_docstring else _LITERAL.findall(without_comment):
            if text in forms and text not in seen and len(forms[text]) <= _LONGEST:
                lines.append(f"{margin}{sign} {text} = {forms[text]}")
                seen.add(text)
        lines.append(line)
    return "\n".join(lines)
