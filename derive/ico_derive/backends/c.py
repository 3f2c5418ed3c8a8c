"""The C99 backend. It uses the loops of `vectoriser` and scratch arrays on the heap, and needs only libc and libm."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.precedence import PRECEDENCE

from ..ir import kernel as ir
from ..ir.kernel import Kernel, Record, Table
from ..ir.program import Constant, CopyLoop, Entry
from ..ir.routine import Routine, needed_steps
from .base import Backend
from .expressions import LIBRARY_FUNCTIONS, Printer
from .text import INDENT, comment, folded, indented, literal, wrapped
from .vectoriser import POINT, SIZE, Vectoriser

BLOCK = "ICO_BLOCK"
_LENGTH, _ROW_LENGTH = "ICO_LENGTH", "ICO_ROW_LENGTH"
_RENAMED = {"abs": "fabs", "minimum": "ico_minimum", "maximum": "ico_maximum", "nan": "NAN"}


def private(name: str) -> str:
    """Return the C name of a private Python name, since C reserves names that start with an underscore."""
    return ("ICO" if name.isupper() else "ico") + name if name.startswith("_") else name


class _Printer(Printer):
    def function(self, name: str) -> str:
        return _RENAMED.get(name, name if name in LIBRARY_FUNCTIONS else private(name))

    def select(self, test: str, value: str, otherwise: str) -> str:
        return f"({test} ? {value} : {otherwise})"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent in (2, 3):
            return f"({'*'.join([self.parenthesize(base, PRECEDENCE['Mul'])] * int(exponent))})"
        return f"pow({self._print(base)}, {self._print(exponent)})"

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self.spellings.get(expr, private(expr.name))

    def _print_Integer(self, expr: sp.Integer) -> str:
        return str(expr) if abs(expr) < 2**31 else literal(float(expr))


def _function(head: str, summary: str, body: Iterable[str]) -> str:
    lines = [text for line in [head, "{", *indented(body), "}"] for text in folded(line)]
    return "\n".join([comment(summary, "//"), *lines])


def _block(head: str, body: Iterable[str]) -> list[str]:
    return [f"{head} {{", *indented(body), "}"]


def _c_type(table: Table) -> str:
    return "int" if table.is_integer else "double"


def _record_argument(kernel: Kernel) -> list[str]:
    return [f"const struct ico_{kernel.record.name} *{kernel.record.name}"] if kernel.record else []


class C(Backend):
    name = "c"

    def constant(self, constant: Constant) -> str:
        return f"#define {private(constant.symbol.name)} {literal(constant.value)}  // {constant.reason}"

    def record(self, record: Record) -> str:
        fields = [
            f"const {_c_type(table)} *{table.name};" if table.dimensions else f"{_c_type(table)} {table.name};"
            for table in record.tables
        ]
        lines = [f"{field}  // {table.summary}" for field, table in zip(fields, record.tables)]
        return "\n".join([comment(record.summary, "//"), *_block(f"struct ico_{record.name}", lines)]) + ";"

    def array(self, name: str, values: Any, is_integer: bool = False) -> str:
        numbers = ", ".join(map(literal, np.array(values, object).ravel().tolist()))
        kind = "int" if is_integer else "double"
        return "\n".join([f"static const {kind} {name}[] = {{", *wrapped(numbers, len(INDENT)), "};"])

    def tables(self, name: str, record: Record, values: Mapping[str, Any]) -> str:
        arrays, fields = [], []
        for table in record.tables:
            value, array_name = values[table.name], f"{private(name).lower()}_{table.name}"
            arrays += [self.array(array_name, value, table.is_integer)] if table.dimensions else []
            fields.append(f".{table.name} = {array_name if table.dimensions else literal(value)},")
        return "\n".join([*arrays, *_block(f"static const struct ico_{record.name} {private(name)} =", fields)]) + ";"

    def routine(self, routine: Routine) -> str:
        """Print a function that returns one result, or writes several to an array."""
        code, declared, body = _Printer(), set(routine.arguments), []
        for symbol, value in needed_steps(routine.steps, routine.results):
            body.append(f"{'' if symbol in declared else 'double '}{symbol} = {code(value)};")
            declared.add(symbol)
        arguments = [f"double {argument}" for argument in routine.arguments]
        if len(routine.results) == 1:
            kind, body = "double", [*body, f"return {code(routine.results[0])};"]
        else:
            kind, arguments = "void", [*arguments, "double *results"]
            body += [f"results[{number}] = {code(result)};" for number, result in enumerate(routine.results)]
        return _function(f"ICO_INLINE {kind} {private(routine.name)}({', '.join(arguments)})", routine.summary, body)

    def kernel(self, kernel: Kernel) -> str:
        writer = _KernelWriter(kernel)
        body = writer.lines(kernel.body)
        inputs = (f"const double *restrict {symbol}" for symbol in kernel.inputs)
        outputs = (f"double *restrict {symbol}" for symbol in kernel.outputs)
        arguments = ", ".join([f"int {SIZE}", *inputs, *outputs, *_record_argument(kernel)])
        return _function(f"static void {private(kernel.name)}({arguments})", kernel.summary, writer.with_space(body))

    def entry(self, entry: Entry) -> str:
        """Print an entry point. Output k of point i goes to columns[k][stride*i], unless that column is NULL."""
        kernel, writer = entry.kernel, _KernelWriter(entry.kernel)
        depth, width = len(kernel.inputs), len(kernel.outputs)
        rows = [*(f"space->points[{axis}]" for axis in range(depth)), *(f"space->results[{k}]" for k in range(width))]
        reading = [f"space->points[{axis}][{POINT}] = q[{depth}*(start + {POINT}) + {axis}];" for axis in range(depth)]
        writing = writer.loop(
            POINT, "0", f"(columns[k] ? {SIZE} : 0)", ["columns[k][stride*(start + i)] = space->results[k][i];"]
        )
        block = [
            f"const int {SIZE} = count - start < {BLOCK} ? (int)(count - start) : {BLOCK};",
            *writer.loop(POINT, "0", SIZE, reading),
            f"{private(kernel.name)}({', '.join([SIZE, *rows, *([kernel.record.name] if kernel.record else [])])});",
            *writer.loop("k", "0", str(width), writing),
        ]
        without_space = f"for (int k = 0; k < {width}; k++) ico_set(ico_column(columns[k], stride*i), 1, NAN);"
        body = [
            "struct {",
            f"{INDENT}double points[{depth}][{_ROW_LENGTH}], results[{width}][{_ROW_LENGTH}];",
            "} *space = malloc(sizeof *space);",
            *_block(f"for (size_t start = 0; space && start < count; start += {BLOCK})", block),
            *_block("for (size_t i = 0; !space && i < count; i++)", [without_space]),
            "free(space);",
        ]
        arguments = ["size_t count", "const double *q", "double *const *columns", "size_t stride"]
        head = f"static void {private(entry.name)}({', '.join(arguments + _record_argument(kernel))})"
        summary = f"Fills those columns that are not NULL: {', '.join(map(str, kernel.outputs))}."
        return f"{self.kernel(kernel)}\n\n{_function(head, summary, body)}"

    def copy_loop(self, loop: CopyLoop) -> str:
        """Print the loop over the points for one copy. If it has a row for each pair, it adds to the results."""
        code, width = _Printer(), len(loop.routine.results)
        target = "+=" if loop.own else "="
        for_each_point = [
            *(f"double {symbol} = q[{len(loop.point)}*i + {index}];" for index, symbol in loop.in_use(loop.point)),
            *(f"double {symbol} = own[{len(loop.own)}*i + {index}];" for index, symbol in loop.in_use(loop.own)),
            *(f"double {symbol} = {code(value)};" for symbol, value in loop.routine.steps),
            *(f"results[{width}*i + {k}] {target} {code(result)};" for k, result in enumerate(loop.routine.results)),
        ]
        body = [
            *(f"const double {symbol} = copy[{index}];" for index, symbol in loop.in_use(loop.copy)),
            *_block(f"for (int i = 0; i < {SIZE}; i++)", for_each_point),
        ]
        rows = [f"const double *restrict {name}" for name in ["q", "copy", *["own"] * bool(loop.own)]]
        arguments = ", ".join([f"int {SIZE}", *rows, "double *restrict results"])
        return _function(f"static void {private(loop.name)}({arguments})", loop.routine.summary, body)


class _KernelWriter(Vectoriser):
    def with_space(self, body: list[str]) -> list[str]:
        """Add the allocation and release of a kernel's arrays. In one struct, a compiler knows that none overlap."""
        kinds = dict.fromkeys(self.arrays, "double") | dict.fromkeys(["failed", "chosen"] * self.has_choice, "int")
        rows = sorted(rows.name for rows in self.declared_rows)
        if not kinds and not rows:
            return body
        start = [f"double (*{name})[{_ROW_LENGTH}] = NULL;" for name in rows]
        if kinds:
            fields = (f"{kind} {name}[{_LENGTH}];" for name, kind in kinds.items())
            start += ["struct {", *indented(fields), "} *space = malloc(sizeof *space);", "if (!space) goto no_space;"]
            start += [f"{kind} *const {name} = space->{name};" for name, kind in kinds.items()]
        failure = [f"ico_set({output}, (size_t){SIZE}, NAN);" for output in self.kernel.outputs]
        freeing = [f"free({name});" for name in [*rows, *["space"] * bool(kinds)]]
        return [*start, *body, "goto done;", "no_space:", *failure, "done:", *freeing]

    def printer(self, spellings: dict[sp.Symbol, str]) -> Printer:
        return _Printer(spellings)

    def function(self, name: str) -> str:
        return private(name)

    def line(self, text: str) -> str:
        return f"{text};"

    def define(self, name: str, value: str, *, is_integer: bool = False) -> str:
        return f"{'int' if is_integer else 'double'} {name} = {value};"

    def loop(self, index: str, start: str, stop: str, body: Iterable[str], step: int | str = 1) -> list[str]:
        return _block(f"for (int {index} = {start}; {index} < {stop}; {index} += {step})", body)

    def branch(self, test: str, body: Iterable[str], otherwise: Sequence[str] = ()) -> list[str]:
        lines = _block(f"if ({test})", body)
        return [*lines[:-1], *_block("} else", otherwise)] if otherwise else lines

    def apply(self, statement: ir.Apply) -> list[str]:
        name, arguments = private(statement.routine.name), ", ".join(map(self.code, statement.arguments))
        if len(statement.targets) == 1:
            return [self.assign(statement.targets[0], f"{name}({arguments})")]
        results = f"{statement.targets[0]}_and_more"
        copies = [self.assign(target, f"{results}[{number}]") for number, target in enumerate(statement.targets)]
        return [f"double {results}[{len(copies)}];", f"{name}({arguments}, {results});", *copies]

    def table_entry(self, read: ir.Read) -> str:
        assert self.kernel.record is not None
        name = f"{self.kernel.record.name}->{read.table.name}"
        if len(read.indices) == 2:
            return f"{name}[{self.code(read.table.columns * read.indices[0] + read.indices[1])}]"
        return name + "".join(f"[{self.code(index)}]" for index in read.indices)

    def row_entry(self, rows: ir.Rows, index: str) -> str:
        return f"{rows.name}[{index}][{POINT}]"

    def make_rows(self, rows: ir.Rows) -> list[str]:
        return [
            f"{rows.name} = malloc((size_t)({self.code(rows.count)})*sizeof *{rows.name});",
            f"if (!{rows.name}) goto no_space;",
        ]
