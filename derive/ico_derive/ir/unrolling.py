"""Partial evaluation of a kernel, for tables that are known when it is generated.

Its loops are unrolled and its tables become constants, so a compiler keeps everything in registers, and common
subexpressions are computed once. It has no fallback, so a last output marks the points that need the original.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import mpmath as mp
import sympy as sp

from . import kernel as ir
from .kernel import Kernel, KernelBuilder, Statement
from .routine import number

_DIGITS = 40
_NEGLIGIBLE = 1e-30  # of a sum's largest term: what is left of an exact zero


class _Unroller:
    def __init__(self, kernel: Kernel, tables: Mapping[str, Any]) -> None:
        self.kernel, self.tables = kernel, tables
        self.steps = KernelBuilder(kernel.record)
        self.values: dict[Any, sp.Expr] = {}  # of the kernel's symbols, and of (rows, index)
        self.computed: dict[sp.Expr, sp.Expr] = {}
        self.names = Counter(symbol.name for symbol in (*kernel.inputs, *kernel.outputs))
        self.conditions: list[Any] = []  # under which no fallback is needed
        self.estimates: dict[sp.Expr, sp.Expr] = {}  # the sums of the error estimates, by the limit that they must keep

    def named(self, name: str, value: sp.Expr) -> sp.Expr:
        """Bind a value to a name, so that it is computed once.

        A number, a symbol or its negative is returned as it is.
        """
        if not value.free_symbols or value.is_Symbol or (-value).is_Symbol:
            return value
        if value not in self.computed:
            self.names[name] += 1
            self.computed[value] = self.steps.let(f"{name}_{self.names[name]}", rounded_once(value))
            self.computed.setdefault(-value, -self.computed[value])
        return self.computed[value]

    def evaluated(self, value: Any, values: Mapping[Any, sp.Expr] | None = None) -> Any:
        values = self.values if values is None else values
        result = value.xreplace(values)
        if value.is_Add and result.is_Float:
            largest = max(abs(term.xreplace(values)) for term in value.args)
            return sp.S.Zero if abs(result) < _NEGLIGIBLE * largest else result
        return result

    def run(self, body: Iterable[Statement]) -> None:
        values = self.values
        for statement in body:
            match statement:
                case ir.Let(target, value):
                    values[target] = self.named(target.name, self.evaluated(value))
                case ir.Apply():
                    self.inline(statement)
                case ir.Read(target, table, indices):
                    entry = self.tables[table.name]
                    for index in indices:
                        entry = entry[int(self.evaluated(index))]
                    values[target] = sp.Integer(entry) if table.is_integer else number(entry)
                case ir.Load(target, rows, index):
                    values[target] = values[rows, self.evaluated(index)]
                case ir.Store(rows, index, value):
                    values[rows, self.evaluated(index)] = self.named(rows.name, self.evaluated(value))
                case ir.Zero(target):
                    values[target] = sp.S.Zero
                case ir.Add(target, value):
                    values[target] = self.named(target.name, values[target] + self.evaluated(value))
                case ir.AddOrDefer(guard, terms, _, _, targets):
                    self.require(guard)
                    self.run(map(ir.Add, targets, terms))
                case ir.Loop(index, start, stop, inner, _, step):
                    for count in range(int(self.evaluated(start)), int(self.evaluated(stop)), step):
                        values[index] = sp.Integer(count)
                        self.run(inner)
                case ir.Choose(condition, (None, _)):
                    self.require(ir.Guard(condition))
                case _:
                    raise TypeError(f"cannot unroll {statement}")

    def require(self, guard: ir.Guard) -> None:
        """Record a guard. An error estimate is never negative, so one test of their sum can replace a test of each."""
        self.conditions.append(self.evaluated(guard.requirement))
        if guard.error_estimate is not None:
            limit = self.evaluated(guard.error_limit)
            total = self.estimates.get(limit, 0) + self.evaluated(guard.error_estimate)
            self.estimates[limit] = self.named("total_cancellation", total)

    def with_calls_hoisted(self, value: sp.Expr) -> sp.Expr:
        calls = sorted((call for call in value.atoms(sp.Function) if call.func.__name__.startswith("_")), key=str)
        return value.xreplace({call: self.named(call.func.__name__.strip("_"), call) for call in calls})

    def inline(self, call: ir.Apply) -> None:
        local_values = dict(zip(call.routine.arguments, map(self.evaluated, call.arguments)))
        for symbol, value in call.routine.steps:
            local_values[symbol] = self.named(symbol.name, self.with_calls_hoisted(self.evaluated(value, local_values)))
        for target, result in zip(call.targets, call.routine.results):
            self.values[target] = self.named(target.name, self.evaluated(result, local_values))


def rounded_once(value: sp.Expr) -> sp.Expr:
    """Keep a compiler from fusing a product into each sum that uses it, which would round it differently."""
    is_scaled_symbol = value.is_Mul and len(value.args) == 2 and value.args[0].is_Float and value.args[1].is_Symbol
    return sp.Add(value, sp.Float(0), evaluate=False) if is_scaled_symbol else value


def unsafe_flag(steps: KernelBuilder, is_safe: Any) -> sp.Symbol:
    return steps.let("unsafe", sp.Piecewise((0.0, is_safe), (1.0, True)))


def unrolled(kernel: Kernel, tables: Mapping[str, Any], subject: str = "") -> Kernel:
    """Unroll a kernel whose only branches lead to fallbacks. `subject` replaces its name in the summary."""
    with mp.workdps(_DIGITS):
        unroller = _Unroller(kernel, tables)
        unroller.run(kernel.body)
    steps = unroller.steps
    steps.lets(kernel.outputs, (unroller.values[output] for output in kernel.outputs))
    is_safe = sp.And(*unroller.conditions, *(total <= limit for limit, total in unroller.estimates.items()))
    unsafe = unsafe_flag(steps, is_safe)
    summary = f"As {kernel.name}, unrolled for this solid; but where `unsafe` is 1, only that one is right."
    if subject:
        summary = f"{subject}; but where `unsafe` is 1, its rounding error may be too large."
    return replace(
        steps.kernel(f"{kernel.name}_unrolled", summary, kernel.inputs, (*kernel.outputs, unsafe)), record=None
    )
