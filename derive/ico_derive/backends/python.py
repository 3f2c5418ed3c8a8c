"""Code that the NumPy, Numba and JAX backends share."""

import itertools
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from ..disk_cache import disk_cached
from ..ir.kernel import Kernel, Read, Record, Table
from ..ir.program import Constant, CopyLoop
from ..ir.routine import Routine, needed_steps
from .base import Backend
from .expressions import Printer
from .text import INDENT, WIDTH, folded, indented, literal, table, wrapped, wrapped_code

_ASSIGNMENT = re.compile(r"( *)(return|[\w, \[\]*+]+ \+?=) (.*)")


def _unbracketed(value: str) -> str:
    depths = list(itertools.accumulate((character == "(") - (character == ")") for character in value))
    return value[1:-1] if all(depths[:-1]) else value


def statement_lines(line: str) -> list[str]:
    """Break a long statement over several lines, within brackets."""
    if len(line) <= WIDTH:
        return [line]
    parts = _ASSIGNMENT.fullmatch(line)
    if parts is None:
        return folded(line)
    margin, start, value = parts.groups()
    inner = len(margin + INDENT)
    head = [f"{margin}{start} ("]
    if len(head[0]) > WIDTH:
        head = [f"{margin}(", *wrapped(start.removesuffix(" ="), inner), f"{margin}) = ("]
    return [*head, *wrapped_code(_unbracketed(value), inner), f"{margin})"]


def function(name: str, arguments: Iterable[str], returns: str, summary: str, body: Iterable[str]) -> str:
    joined = ", ".join(argument.replace(" ", "\0") for argument in arguments)
    head = [f"def {name}({joined}) -> {returns}:"]
    if len(head[0]) > WIDTH:
        head = [f"def {name}(", *wrapped(joined, len(INDENT)), f") -> {returns}:"]
    lines = [line.replace("\0", " ") for line in head] + wrapped(f'"""{summary}"""', len(INDENT))
    return "\n".join(lines + [text for line in indented(body) for text in statement_lines(line)])


def listed(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))


def bound(kernel: Kernel | None) -> str:
    """Print a kernel as a function of its inputs alone."""
    if kernel is None:
        return "None"
    return f"lambda *some: {kernel.name}({kernel.record.name}, *some)" if kernel.record else kernel.name


def type_name(record: Record) -> str:
    return f"_{record.name.capitalize()}"


def record_argument(kernel: Kernel) -> list[str]:
    return [f"{kernel.record.name}: {type_name(kernel.record)}"] if kernel.record else []


def table_entry(record: Record | None, read: Read, code: Printer) -> str:
    assert record is not None
    indices = list(map(code, read.indices))
    return f"{record.name}.{read.table.name}" + (f"[{', '.join(indices)}]" if indices else "")


def _filled(declared: Table, value: Any) -> str:
    if not declared.dimensions:
        return literal(value)
    return f"np.array({table(value)}, {'np.int64' if declared.is_integer else 'float'})".replace("\n", "\n" + INDENT)


class Python(Backend):
    suffix: str  # of a module's name
    chunk: int  # points in one call of an entry
    needs: str  # in words
    libraries: list[str]  # to import
    abstract_types: list[str]  # that its support code imports
    array_support: list[str]  # the included files that `array_routine` needs
    printer = Printer
    array_library, array_type = "np", "np.ndarray"

    def constant(self, constant: Constant) -> str:
        return f"{constant.symbol} = {literal(constant.value)}  # {constant.reason}"

    def record(self, record: Record) -> str:
        lines = [f'"""{record.summary}"""\n']
        for item in record.tables:
            kind = "np.ndarray" if item.dimensions else "int" if item.is_integer else "float"
            lines.append(f"{item.name}: {kind}  # {item.summary}")
        return "\n".join([f"class {type_name(record)}(NamedTuple):", *indented(lines)])

    def tables(self, name: str, record: Record, values: Mapping[str, Any]) -> str:
        fields = (f"{item.name}={_filled(item, values[item.name])}," for item in record.tables)
        return "\n".join([f"{name} = {type_name(record)}(", *indented(fields), ")"])

    def routine(self, routine: Routine) -> str:
        return printed_routine(routine, self.printer)

    def array_routine(self, routine: Routine, compiled: bool = True) -> str:
        """Print a routine that a caller will use on whole arrays."""
        return printed_routine(routine, Printer)

    def copy_loop(self, loop: CopyLoop) -> str:
        """Print the loop over copies by broadcasting. Each value has an axis for the copies and one for the points."""
        code, library = self.printer(), self.array_library
        in_full = f"{library}.broadcast_to(result, shape)"
        column = f"{in_full}.sum(axis=0)" if loop.own else f"{in_full}.ravel()"
        body = [
            "shape = len(copies), len(q)",
            *(f"{symbol} = q[:, {index}]" for index, symbol in loop.in_use(loop.point)),
            *(f"{symbol} = copies[:, {index}, None]" for index, symbol in loop.in_use(loop.copy)),
            *(f"{symbol} = own[:, {index}].reshape(shape)" for index, symbol in loop.in_use(loop.own)),
            *(f"{symbol} = {code(value)}" for symbol, value in loop.routine.steps),
            f"results = [{listed(map(code, loop.routine.results))}]",
            f"return {library}.stack([{column} for result in results], axis=1)",
        ]
        return self._over_copies(loop, body)

    def _over_copies(self, loop: CopyLoop, body: Iterable[str]) -> str:
        arguments = [f"{name}: {self.array_type}" for name in ["q", "copies", *["own"] * bool(loop.own)]]
        return function(loop.name, arguments, self.array_type, loop.routine.summary, body)


@lru_cache(maxsize=256)  # a module and its Numba version print some routines alike
@disk_cached
def printed_routine(routine: Routine, printer: type[Printer]) -> str:
    code = printer()
    body = [f"{symbol} = {code(value)}" for symbol, value in needed_steps(routine.steps, routine.results)]
    body.append(f"return {listed(map(code, routine.results)) or '()'}")
    arguments = (f"{argument}: _Values" for argument in routine.arguments)
    return function(routine.name, arguments, "_Values", routine.summary, body)
