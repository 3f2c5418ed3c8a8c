"""The Numba backend. It prints the loops of `vectoriser` as Python that Numba compiles."""

from collections.abc import Iterable, Sequence

import sympy as sp

from ..ir import kernel as ir
from ..ir.kernel import Kernel, Record
from ..ir.program import CopyLoop, Entry
from ..ir.routine import Routine
from .expressions import Printer
from .python import Python, function, record_argument, table_entry, type_name
from .text import indented
from .vectoriser import POINT, SIZE, Vectoriser


class _ScalarPrinter(Printer):
    def select(self, test: str, value: str, otherwise: str) -> str:
        return f"({value} if {test} else {otherwise})"

    def function(self, name: str) -> str:
        return f"_{name}" if name in ("minimum", "maximum") else super().function(name)


class Numba(Python):
    name, suffix = "numba", "_numba"
    needs, libraries = "NumPy and Numba", ["numba", "numba.extending", "numpy as np"]
    abstract_types, array_support = ["Callable"], ["support_numba"]
    chunk = 65536  # enough to hide a call's cost, and few enough to share among threads
    printer = _ScalarPrinter

    def record(self, record: Record) -> str:
        name = type_name(record)
        lines = [
            "# Numba knows a named tuple by its name alone. If two modules share one, every call takes a slow path.",
            f'{name}.__name__ = f"{{__name__}}.{name}"',
        ]
        return "\n".join([super().record(record), "", "", *lines])

    def routine(self, routine: Routine) -> str:
        return f"@_called\n{super().routine(routine)}"

    def array_routine(self, routine: Routine, compiled: bool = True) -> str:
        return "@_compiled\n" * compiled + super().array_routine(routine)

    def kernel(self, kernel: Kernel) -> str:
        writer = _KernelWriter(kernel)
        body = writer.lines(kernel.body)
        arrays = (f"{symbol}: np.ndarray" for symbol in (*kernel.inputs, *kernel.outputs))
        arguments = [f"{SIZE}: int", *arrays, *record_argument(kernel)]
        return "@_called\n" + function(kernel.name, arguments, "None", kernel.summary, writer.allocations() + body)

    def entry(self, entry: Entry) -> str:
        """Print an entry point with the kernel's body inlined, since Numba would compile it again for one more call."""
        kernel, writer = entry.kernel, _KernelWriter(entry.kernel)
        input_count, output_count = len(kernel.inputs), len(kernel.outputs)
        reading = [f"{symbol}[{POINT}] = points[{input_count}*{POINT} + {k}]" for k, symbol in enumerate(kernel.inputs)]
        writing = [
            f"results[{output_count}*{POINT} + {k}] = {symbol}[{POINT}]" for k, symbol in enumerate(kernel.outputs)
        ]
        block = [
            f"{SIZE} = min({entry.block}, len(q) - offset)",
            f"points, results = all_points[{input_count}*offset:], all_results[{output_count}*offset:]",
            *writer.lines(kernel.body, first=reading),
            *writer.loop(POINT, "0", SIZE, writing),
        ]
        writer.arrays |= dict.fromkeys(map(str, [*kernel.inputs, *kernel.outputs]), 1)
        body = [
            "all_points, all_results = q.ravel(), out.ravel()",
            f"{SIZE} = min({entry.block}, len(q))",
            *writer.allocations(),
            *writer.loop("offset", "0", "len(q)", block, entry.block),
        ]
        arguments = ["q: np.ndarray", "out: np.ndarray", *record_argument(kernel)]
        summary = f"{kernel.summary} Fills the columns {', '.join(map(str, kernel.outputs))}."
        return "@_compiled\n" + function(entry.name, arguments, "None", summary, body)

    def copy_loop(self, loop: CopyLoop) -> str:
        """Print the loop over copies. It indexes rows by hand, since it vectorises only if their widths are known."""
        code, output_count, input_count = self.printer(), len(loop.routine.results), len(loop.own)
        target = "+=" if loop.own else "="
        for_each_point = [
            *(f"{symbol} = points[{len(loop.point)}*i + {index}]" for index, symbol in loop.in_use(loop.point)),
            *(f"{symbol} = of_copy[{input_count}*i + {index}]" for index, symbol in loop.in_use(loop.own)),
            *(f"{symbol} = {code(value)}" for symbol, value in loop.routine.steps),
            *(
                f"results[{output_count}*i + {k}] {target} {code(result)}"
                for k, result in enumerate(loop.routine.results)
            ),
        ]
        for_each_copy = [
            *(f"{symbol} = copies[copy, {index}]" for index, symbol in loop.in_use(loop.copy)),
            *[f"of_copy = own.ravel()[{input_count}*len(q)*copy:]"] * bool(loop.own),
            "results = out.ravel()" + f"[{output_count}*len(q)*copy:]" * (not loop.own),
            "for i in range(len(q)):",
            *indented(for_each_point),
        ]
        body = [
            f"out = np.zeros((len(q), {output_count}))"
            if loop.own
            else f"out = np.empty((len(copies)*len(q), {output_count}))",
            "points = q.ravel()",
            "for copy in range(len(copies)):",
            *indented(for_each_copy),
            "return out",
        ]
        return "@_compiled\n" + self._over_copies(loop, body)


def _views(names: Sequence[object], size: str, space: str = "work") -> list[str]:
    """Allocate one array, and name each of its rows."""
    rows = [f"{name} = {space}[{number}]" for number, name in enumerate(names)]
    return [f"{space} = _rows({len(names)}, {size})", *rows] if names else []


class _KernelWriter(Vectoriser):
    def allocations(self) -> list[str]:
        lines = []
        for capacity in sorted(set(self.arrays.values())):
            names = [name for name in self.arrays if self.arrays[name] == capacity]
            lines += _views(names, SIZE) if capacity == 1 else _views(names, f"{capacity}*{SIZE}", "queues")
        return lines + [f"failed, chosen = _lists({SIZE})"] * self.has_choice

    def printer(self, spellings: dict[sp.Symbol, str]) -> Printer:
        return _ScalarPrinter(spellings)

    def line(self, text: str) -> str:
        return text

    def define(self, name: str, value: str, *, is_integer: bool = False) -> str:
        return f"{name} = {value}"

    def loop(self, index: str, start: str, stop: str, body: Iterable[str], step: int | str = 1) -> list[str]:
        limits = f"{start}, {stop}, {step}" if step != 1 else stop if start == "0" else f"{start}, {stop}"
        return [f"for {index} in range({limits}):", *indented(body)]

    def branch(self, test: str, body: Iterable[str], otherwise: Sequence[str] = ()) -> list[str]:
        return [f"if {test}:", *indented(body), *(["else:", *indented(otherwise)] if otherwise else [])]

    def unsigned(self, index: str) -> str:
        """Cast an index to unsigned, since Numba cannot vectorise a loop that allows for negative indices."""
        return f"np.uint64({index})"

    def apply(self, statement: ir.Apply) -> list[str]:
        targets, arguments = (", ".join(map(self.code, items)) for items in (statement.targets, statement.arguments))
        return [f"{targets} = {statement.routine.name}({arguments})"]

    def table_entry(self, read: ir.Read) -> str:
        return table_entry(self.kernel.record, read, self.code)

    def row_entry(self, rows: ir.Rows, index: str) -> str:
        return f"{rows.name}[{index}, {POINT}]"

    def make_rows(self, rows: ir.Rows) -> list[str]:
        return [f"{rows.name} = _rows({self.code(rows.count)}, {SIZE})"]
