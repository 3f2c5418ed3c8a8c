"""Loop fission and scalar expansion, for compilers that vectorise simple loops, as those of Numba and C do.

Loops over tables go outside. Each basic block between them becomes one loop over the points, and a value that passes
from one such loop to another gets an array. A language supplies only the syntax.

The points that need a fallback wait in a queue, so that it runs on many at once.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import sympy as sp

from ..ir import kernel as ir
from ..ir.kernel import Kernel, Statement
from .expressions import Printer

_SIMPLE = ir.Let | ir.Apply | ir.Read | ir.Load | ir.Store | ir.Zero | ir.Add
SIZE = "size"  # the number of points
POINT = "i"
_BATCH = 192  # points in one call of a kernel that loops over tables; its rows then fit the first-level cache
_QUEUE_BLOCKS = 2  # blocks; a queue is emptied once it holds more than one


def _basic_blocks(body: Iterable[Statement]) -> Iterator[list[Statement]]:
    """Split a body into runs of simple statements, each of which ends with at most one other statement."""
    block: list[Statement] = []
    for statement in body:
        block.append(statement)
        if not isinstance(statement, _SIMPLE):
            yield block
            block = []
    if block:
        yield block


def _live_across_blocks(body: Iterable[Statement]) -> Iterator[sp.Symbol]:
    """Yield the symbols that a loop over the points reads without setting them, or that a call needs as arrays."""
    for block in _basic_blocks(body):
        assigned_so_far: set[sp.Symbol] = set()
        for statement in block:
            yield from ir.used(statement) - assigned_so_far
            assigned_so_far.update(ir.assigned(statement))
        match block[-1]:
            case ir.Loop(body=inner):
                yield from _live_across_blocks(inner)
            case ir.Choose(inputs=inputs, targets=targets):
                yield from (*inputs, *targets)
            case ir.Included() as call:
                yield from ir.used(call)


class Vectoriser(ABC):
    """A writer of one kernel's body, as loops over the points. The caller supplies its input and output arrays."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.varying = kernel, ir.varying(kernel)
        given = {*kernel.inputs, *kernel.outputs}
        live = sorted(set(_live_across_blocks(kernel.body)) & self.varying - given, key=str)
        self.code = self.printer({symbol: f"{symbol}[{POINT}]" for symbol in [*given, *live]})
        self.arrays = dict.fromkeys(map(str, live), 1)  # those to make, with their lengths in blocks
        self.has_choice = False  # and so needs the arrays `failed` and `chosen`
        self.declared_rows: set[ir.Rows] = set()
        self._counts = itertools.count(2)

    # ---- The language ----

    @abstractmethod
    def printer(self, spellings: dict[sp.Symbol, str]) -> Printer: ...

    @abstractmethod
    def line(self, text: str) -> str:
        """Print an assignment or a call as a statement."""

    @abstractmethod
    def define(self, name: str, value: str, *, is_integer: bool = False) -> str:
        """Print the definition of a local number."""

    @abstractmethod
    def loop(self, index: str, start: str, stop: str, body: Iterable[str], step: int | str = 1) -> list[str]: ...

    @abstractmethod
    def branch(self, test: str, body: Iterable[str], otherwise: Sequence[str] = ()) -> list[str]: ...

    @abstractmethod
    def apply(self, statement: ir.Apply) -> list[str]: ...

    @abstractmethod
    def table_entry(self, read: ir.Read) -> str: ...

    @abstractmethod
    def row_entry(self, rows: ir.Rows, index: str) -> str: ...

    @abstractmethod
    def make_rows(self, rows: ir.Rows) -> list[str]: ...

    def function(self, name: str) -> str:
        return name

    def unsigned(self, index: str) -> str:
        """Print an index that cannot be negative."""
        return index

    # ---- The layout ----

    def lines(self, body: Iterable[Statement], within: ir.Loop | None = None, first: Sequence[str] = ()) -> list[str]:
        """Print a body of statements. The lines of `first` go at the start of the first loop over the points."""
        lines: list[str] = []
        for block in _basic_blocks(body):
            simple = [statement for statement in block if isinstance(statement, _SIMPLE)]
            per_point = [statement for statement in simple if self._varies(statement)]
            for statement in simple:
                lines += [] if statement in per_point else self._simple_statement(statement)
            lines += self._new_rows(block)
            is_reading = bool(first)
            inside, first = (
                [*first, *(line for statement in per_point for line in self._simple_statement(statement))],
                (),
            )
            match block[-1]:
                case ir.Choose() as choice:
                    lines += self._choose(choice, inside, choice.is_eager and is_reading)
                case ir.AddOrDefer() if within:
                    lines += self._defer(block, inside, within)
                case ir.Loop() as loop:
                    lines += self._over_points(inside) + self._table_loop(loop)
                case ir.Included(name, arguments, targets):
                    call = self._call(name, [SIZE, *(item.name for item in arguments), *targets], self.kernel)
                    lines += [*self._over_points(inside), self.line(call)]
                case _:
                    lines += self._over_points(inside)
        return lines

    def _varies(self, statement: Statement) -> bool:
        return isinstance(statement, ir.Store) or bool(self.varying & set(ir.assigned(statement)))

    def _over_points(self, body: list[str]) -> list[str]:
        return self.loop(POINT, "0", SIZE, body) if body else []

    def _new_rows(self, block: list[Statement]) -> list[str]:
        stored = dict.fromkeys(inner.rows for inner in ir.walk(block) if isinstance(inner, ir.Store))
        new = [rows for rows in stored if rows not in self.declared_rows]
        self.declared_rows.update(new)
        return [line for rows in new for line in self.make_rows(rows)]

    def assign(self, target: sp.Symbol, value: str) -> str:
        if target in self.code.spellings:
            return self.line(f"{self.code(target)} = {value}")
        return self.define(target.name, value, is_integer=bool(target.is_integer))

    def _simple_statement(self, statement: Statement) -> list[str]:
        code = self.code
        match statement:
            case ir.Let(target, value):
                return [self.assign(target, code(value))]
            case ir.Apply():
                return self.apply(statement)
            case ir.Read(target):
                return [self.assign(target, self.table_entry(statement))]
            case ir.Load(target, rows, index):
                return [self.assign(target, self.row_entry(rows, code(index)))]
            case ir.Store(rows, index, value):
                return [self.line(f"{self.row_entry(rows, code(index))} = {code(value)}")]
            case ir.Zero(target):
                return [self.assign(target, "0.0")]
            case ir.Add(target, value):
                return [self.line(f"{code(target)} += {code(value)}")]
        raise TypeError(statement)

    def _array(self, name: str, room: int = 1) -> str:
        self.arrays[name] = max(room, self.arrays.get(name, 0))
        return name

    def _call(self, name: str, arguments: Iterable[Any], callee: Kernel | None = None) -> str:
        record = [callee.record.name] if callee and callee.record else []
        return f"{self.function(name)}({', '.join([*map(str, arguments), *record])})"

    def _mark_failures(self, condition: Any, inside: list[str]) -> list[str]:
        """Print a loop over the points that ends by recording where the condition fails."""
        self.has_choice = True
        return self._over_points(
            [*inside, self.line(f"failed[{POINT}] = {self.code.select(self.code(condition), '0', '1')}")]
        )

    def _choose(self, choice: ir.Choose, inside: list[str], is_eager: bool) -> list[str]:
        """Print a branch. Where most points need the second kernel, it gets them all, and the first overwrites some."""
        first, second = choice.forms
        lines = self._speculate(choice, inside) if is_eager else self._mark_failures(choice.condition, inside)
        if second is not None and not is_eager:
            lines += self._call_on_subset(choice, second, fails=1, enough=f"{SIZE} >> 1" if first else f"{SIZE} - 1")
        if first is not None:
            lines += self._call_on_subset(choice, first, fails=0, enough=f"{SIZE} - 1")
        return lines

    def _speculate(self, choice: ir.Choose, inside: list[str]) -> list[str]:
        """Run the second form in the loop that reads and tests the points, unless none of them needs it."""
        assert choice.forms[1] is not None
        statements = ir.inlined(choice.forms[1], choice.inputs, choice.targets, "quick_")
        self.varying |= ir.varying(Kernel("", "", choice.inputs, choice.targets, None, tuple(statements)))
        shared = [
            line
            for statement in statements
            if not self._varies(statement)
            for line in self._simple_statement(statement)
        ]
        per_point = [
            line for statement in statements if self._varies(statement) for line in self._simple_statement(statement)
        ]
        found = self.branch(self.code(choice.condition), [self.line("spared += 1")], [self.line("break")])
        eager = [*shared, *self._mark_failures(choice.condition, inside + per_point)]
        return [
            self.define("spared", "0", is_integer=True),
            *self._over_points(inside + found),
            *self.branch(f"spared < {SIZE}", eager, self._mark_failures(choice.condition, inside)),
        ]

    def _call_on_subset(self, choice: ir.Choose, kernel: Kernel, fails: int, enough: str) -> list[str]:
        """Call one form on its points, or on all if there are more than `enough`."""
        total, is_all = (f"{name}_{next(self._counts) // 2}" for name in ("count", "is_all"))
        batch = str(_BATCH) if kernel.has_loops else SIZE
        inputs = {symbol: self._array(f"some_{symbol}") for symbol in choice.inputs}
        results = {target: self._array(f"new_{target}") for target in choice.targets}
        span = ["chosen", "first", "some", is_all]
        arrays = [
            *(self._call("_gathered", [symbol, copy, *span]) for symbol, copy in inputs.items()),
            *(self._call("_room", [target, new, "first", is_all]) for target, new in results.items()),
        ]
        rest = f"{total} - first"
        steps = [
            self.define("some", self.code.select(f"{rest} < {batch}", rest, batch), is_integer=True),
            self.line(self._call(kernel.name, [self._call("_padded", ["some", is_all]), *arrays], kernel)),
            *(self.line(self._call("_scatter", [new, target, *span])) for target, new in results.items()),
        ]
        return [
            self.define(total, self._call("_chosen", ["failed", fails, SIZE, enough, "chosen"]), is_integer=True),
            self.define(is_all, f"{total} == {SIZE}", is_integer=True),
            *self.loop("first", "0", total, steps, batch),
        ]

    def _defer(self, block: list[Statement], inside: list[str], loop: ir.Loop) -> list[str]:
        """Print a deferred sum.

        The fallback has sums of its own, so that no point's rounding depends on its neighbours.
        """
        deferral, code = block[-1], self.code
        assert isinstance(deferral, ir.AddOrDefer) and not deferral.fallback.has_loops
        test, pairs = code(deferral.guard.condition), zip(deferral.targets, deferral.values)
        adding = [self.line(f"{code(target)} += {code.select(test, code(value), '0.0')}") for target, value in pairs]
        inputs = {symbol: self._array(f"some_{symbol}", _QUEUE_BLOCKS) for symbol in deferral.inputs}
        results = {target: self._array(f"new_{target}", _QUEUE_BLOCKS) for target in deferral.targets}
        # Few points wait, so their inputs are computed again rather than stored for all.
        steps = filter(self._varies, _needed_for(deferral.inputs, block[:-1]))
        again = [line for step in steps for line in self._simple_statement(step)]

        def queueing(place: str) -> list[str]:
            return [*again, *(self.line(f"{copy}[{place}] = {code(symbol)}") for symbol, copy in inputs.items())]

        some = self.loop(
            "place", "first_new", "waiting", [self.define(POINT, "chosen[place]", is_integer=True), *queueing("place")]
        )
        every = self._over_points(queueing(self.unsigned(f"first_new + {POINT}")))
        scatter = [self.line(f"later_{target}[chosen[place]] += {new}[place]") for target, new in results.items()]
        flush = [
            self.line(
                self._call(deferral.fallback.name, ["waiting", *inputs.values(), *results.values()], deferral.fallback)
            ),
            *self.loop("place", "0", "waiting", scatter),
            self.line("waiting = 0"),
        ]
        is_last = f"{loop.index} + {loop.step} >= {code(loop.stop)}"
        return [
            *self._mark_failures(deferral.guard.condition, inside + adding),
            self.define("first_new", "waiting", is_integer=True),
            self.line("waiting = " + self._call("_listed", ["failed", 1, SIZE, "chosen", "first_new"])),
            *self.branch(f"waiting - first_new == {SIZE}", every, some),
            *self.branch(f"waiting > {code.select(is_last, '0', SIZE)}", flush),
        ]

    def _table_loop(self, loop: ir.Loop) -> list[str]:
        start, stop = self.code(loop.start), self.code(loop.stop)
        lines = self.loop(loop.index.name, start, stop, self.lines(loop.body, loop), loop.step)
        if not isinstance(deferral := loop.body[-1], ir.AddOrDefer):
            return lines
        later = {target: f"{self._array(f'later_{target}')}[{POINT}]" for target in deferral.targets}
        return [
            self.define("waiting", "0", is_integer=True),
            *self._over_points([self.line(f"{entry} = 0.0") for entry in later.values()]),
            *lines,
            *self._over_points([self.line(f"{self.code(target)} += {entry}") for target, entry in later.items()]),
        ]


def _needed_for(symbols: Iterable[sp.Symbol], block: list[Statement]) -> list[Statement]:
    wanted, needed = set(symbols), []
    for statement in reversed(block):
        if wanted & set(ir.assigned(statement)):
            wanted |= ir.used(statement)
            needed.append(statement)
    return needed[::-1]
