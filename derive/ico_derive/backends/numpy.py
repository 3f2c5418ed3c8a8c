"""The NumPy backend. A value is an array over the points, and an unordered loop runs along a new axis."""

from collections.abc import Iterable, Iterator

import sympy as sp

from ..ir import kernel as ir
from ..ir.kernel import Kernel
from ..ir.program import Entry
from .expressions import Printer
from .python import Python, bound, function, listed, record_argument, table_entry
from .text import indented

_SHORTEST_HORNER = 4  # terms


def _coefficients(value: sp.Expr) -> tuple[sp.Expr | None, list[sp.Expr]]:
    """Return the variable and the numbers of a polynomial in Horner's form, lowest power first."""
    varying = [term for term in sp.Add.make_args(value) if not term.is_number]
    if not varying:
        return None, [value]
    factors = varying[0].args if len(varying) == 1 and varying[0].is_Mul else []
    for variable, rest in (factors, factors[::-1]) if len(factors) == 2 else ():
        if variable.is_Symbol:
            inner, numbers = _coefficients(rest)
            if numbers and inner in (None, variable):
                return variable, [sp.Add(*(term for term in sp.Add.make_args(value) if term.is_number)), *numbers]
    return None, []


class _InPlacePrinter(Printer):
    def _print_Add(self, expr: sp.Add, order: str | None = None) -> str:
        """Print a long polynomial as a call of `_horner`, since each written-out step would make two new arrays."""
        variable, numbers = _coefficients(expr)
        if len(numbers) < _SHORTEST_HORNER:
            return str(super()._print_Add(expr, order))
        return f"_horner({variable}, {listed(map(self._print, numbers))})"


class NumPy(Python):
    name, suffix = "numpy", ""
    needs, libraries = "NumPy", ["numpy as np"]
    abstract_types, array_support = ["Callable", "Iterator", "Sequence"], []
    printer = _InPlacePrinter
    gains_by_unrolling = False  # it has no registers to gain
    chunk = 120_000  # so that a form which few points need gets enough of them to repay its call

    def kernel(self, kernel: Kernel) -> str:
        arguments = record_argument(kernel) + [f"{symbol}: _Values" for symbol in kernel.inputs]
        writer = _Body(kernel)
        body = [*writer.lines(kernel.body), f"return [{listed(kernel.outputs)}]"]
        if writer.stacks_inputs:
            body.insert(0, f"inputs = np.array([{listed(kernel.inputs)}])")
        return function(kernel.name, arguments, "list[_Values]", kernel.summary, body)

    def entry(self, entry: Entry) -> str:
        kernel = entry.kernel
        call = f"{kernel.name}({listed([*([kernel.record.name] if kernel.record else []), '*q.T.copy()'])})"
        body = [f"for column, values in enumerate({call}):", *indented(["out[:, column] = values"])]
        arguments = ["q: np.ndarray", "out: np.ndarray", *record_argument(kernel)]
        summary = f"Fills the columns {listed(kernel.outputs)}."
        return f"{self.kernel(kernel)}\n\n\n{function(entry.name, arguments, 'None', summary, body)}"


class _Body:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.code = kernel, Printer()
        self.size = f"len({kernel.inputs[0]})"
        self.varying, self.stacks_inputs = ir.varying(kernel), False
        self.declared: set[ir.Rows] = set()

    def lines(self, body: Iterable[ir.Statement], *, array_index: sp.Symbol | None = None) -> Iterator[str]:
        """Print a body of statements. `array_index` is the index of the loop around them, if that may be an array."""
        code = self.code
        for statement in body:
            yield from self._declarations(statement)
            match statement:
                case ir.Let(target, value) if array_index and (factors := self._factors(value)):
                    self.stacks_inputs = True
                    yield f"{target} = _dot([{listed(factors)}], inputs)"
                case ir.Let(target, value):
                    yield f"{target} = {code(value)}"
                case ir.Apply(targets, routine, arguments):
                    yield f"{listed(targets)} = {routine.name}({listed(map(code, arguments))})"
                case ir.Read(target, table):
                    entry = table_entry(self.kernel.record, statement, code)
                    yield f"{target} = " + (f"_column({entry})" if array_index and not table.is_integer else entry)
                case ir.Load(target, rows, index):
                    yield f"{target} = {rows.name}[{code(index)}]"
                case ir.Store(rows, index, value):
                    yield f"{rows.name}[{code(index)}] = {code(value)}"
                case ir.Zero(target):
                    yield f"{target} = np.zeros({self.size})"
                case ir.Add(target, value):
                    yield f"{target} += " + (f"_summed({code(value)}, {array_index})" if array_index else code(value))
                case ir.Loop():
                    yield from self._loop(statement)
                case ir.Choose(condition, forms, inputs, targets):
                    kept = f", [{listed(targets)}]" if None in forms else ""
                    call = f"_choose({code(condition)}, {listed(map(bound, forms))}, [{listed(inputs)}]{kept})"
                    yield f"[{listed(targets)}] = {call}"
                case ir.AddOrDefer(guard, values, _, inputs):
                    yield f"waiting.add({code(guard.condition)}, [{listed(values)}], [{listed(inputs)}])"
                case ir.Included(name, arguments, targets):
                    assert self.kernel.record is not None
                    yield f"{name}({listed([*(item.name for item in arguments), *targets, self.kernel.record.name])})"

    def _factors(self, value: sp.Expr) -> list[sp.Expr]:
        """Return the vector from a table whose dot product with the inputs is this value, if any.

        BLAS does that in one pass.
        """
        factors = [value.coeff(symbol) for symbol in self.kernel.inputs]
        is_from_table = all(factor.is_Symbol and factor not in self.varying for factor in factors)
        is_product = value == sum(factor * symbol for factor, symbol in zip(factors, self.kernel.inputs))
        return factors if is_from_table and is_product else []

    def _declarations(self, statement: ir.Statement) -> Iterator[str]:
        """Allocate each scratch array before the outermost statement that stores into it."""
        for inner in ir.walk([statement]):
            if isinstance(inner, ir.Store) and inner.rows not in self.declared:
                self.declared.add(inner.rows)
                yield f"{inner.rows.name} = np.empty(({self.code(inner.rows.count)}, {self.size}))"

    def _loop(self, loop: ir.Loop) -> Iterator[str]:
        limits = f"{self.code(loop.start)}, {self.code(loop.stop)}" + f", {loop.step}" * (loop.step != 1)
        last = loop.body[-1]
        if isinstance(last, ir.AddOrDefer):
            yield f"waiting = _Deferred({bound(last.fallback)}, [{listed(last.targets)}])"
        yield f"for {loop.index} in " + (
            f"range({limits}):" if loop.is_ordered else f"_strides(range({limits}), {self.size}):"
        )
        yield from indented(self.lines(loop.body, array_index=None if loop.is_ordered else loop.index))
        if isinstance(last, ir.AddOrDefer):
            yield "waiting.finish()"
