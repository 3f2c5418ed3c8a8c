"""The statements of the IR, which describe an algorithm for a batch of points: tables, loops, calls and branches.

A value is either uniform, like an entry of a table, or it varies from point to point. A kernel never loops over the
points. That is the backend's job, and each does it in its own way.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from .routine import Routine

Symbols = tuple[sp.Symbol, ...]


@dataclass(frozen=True)
class Table:
    """A scalar or an array of numbers that are the same for all points."""

    name: str
    summary: str
    dimensions: int = 0
    columns: int | None = None  # the length of a second dimension, if it is fixed
    is_integer: bool = False


@dataclass(frozen=True)
class Record:
    """The set of tables that is passed to a kernel."""

    name: str
    summary: str
    tables: tuple[Table, ...]

    def table(self, name: str) -> Table:
        return next(table for table in self.tables if table.name == name)


@dataclass(frozen=True)
class Rows:
    """A scratch array with `count` numbers for each point."""

    name: str
    count: sp.Expr


@dataclass(frozen=True)
class Let:
    target: sp.Symbol
    value: sp.Expr


@dataclass(frozen=True)
class Apply:
    """A call of a routine."""

    targets: Symbols
    routine: Routine
    arguments: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Read:
    target: sp.Symbol
    table: Table
    indices: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Load:
    target: sp.Symbol
    rows: Rows
    index: sp.Expr


@dataclass(frozen=True)
class Store:
    rows: Rows
    index: sp.Expr
    value: sp.Expr


@dataclass(frozen=True)
class Zero:
    """A statement that starts a sum for each point."""

    target: sp.Symbol


@dataclass(frozen=True)
class Add:
    target: sp.Symbol
    value: sp.Expr


@dataclass(frozen=True)
class Loop:
    """A loop over a table. Unless it `is_ordered`, its iterations are independent and its body holds no loop."""

    index: sp.Symbol
    start: sp.Expr
    stop: sp.Expr
    body: tuple["Statement", ...]
    is_ordered: bool
    step: int = 1


@dataclass(frozen=True)
class Choose:
    """A branch that sets the targets by the first kernel where the condition holds, and by the second elsewhere.

    A kernel that is None keeps the targets. A comparison with NaN does not hold. Each kernel sees only its own points,
    unless the branch is eager. Then the second is straight-line code that serves most points, and a backend may run it
    speculatively on all of them.
    """

    condition: Any
    forms: tuple["Kernel | None", "Kernel | None"]
    inputs: Symbols
    targets: Symbols
    is_eager: bool = False


@dataclass(frozen=True)
class Guard:
    """The condition for using a fast formula: its error estimate, which is never negative, must stay within a limit."""

    requirement: Any = sp.true  # anything else that must hold
    error_estimate: sp.Expr | None = None
    error_limit: sp.Expr | None = None

    @property
    def condition(self) -> Any:
        if self.error_estimate is None:
            return self.requirement
        return (self.error_estimate <= self.error_limit) & self.requirement


@dataclass(frozen=True)
class AddOrDefer:
    """A statement that adds the values where the guard holds, and the fallback's outputs elsewhere.

    It must end a loop's body. The fallback may wait until the loop is over, so that it sees many points at once.
    """

    guard: Guard
    values: Symbols
    fallback: "Kernel"
    inputs: Symbols
    targets: Symbols


@dataclass(frozen=True)
class Included:
    """A call of a function that the backend supplies, with the kernel's record last. It adds to the targets."""

    name: str
    arguments: tuple[sp.Symbol | Rows, ...]
    targets: Symbols


Statement = Let | Apply | Read | Load | Store | Zero | Add | Loop | Choose | AddOrDefer | Included


@dataclass(frozen=True)
class Kernel:
    name: str
    summary: str
    inputs: Symbols
    outputs: Symbols
    record: Record | None
    body: tuple[Statement, ...]

    @property
    def has_loops(self) -> bool:
        return any(isinstance(statement, Loop) for statement in self.body)


def walk(body: Iterable[Statement]) -> Iterator[Statement]:
    for statement in body:
        yield statement
        if isinstance(statement, Loop):
            yield from walk(statement.body)


def assigned(statement: Statement) -> Symbols:
    match statement:
        case Let() | Read() | Load() | Zero() | Add():
            return (statement.target,)
        case Apply() | Choose() | AddOrDefer() | Included():
            return statement.targets
    return ()


def operands(statement: Statement) -> list[Any]:
    """Return the expressions that a statement reads."""
    match statement:
        case Let():
            return [statement.value]
        case Apply():
            return list(statement.arguments)
        case Read():
            return list(statement.indices)
        case Load():
            return [statement.index]
        case Store():
            return [statement.rows.count, statement.index, statement.value]
        case Add():
            return [statement.target, statement.value]
        case Loop():
            return [statement.start, statement.stop]
        case Choose():
            return [statement.condition, *statement.inputs]
        case AddOrDefer():
            return [statement.guard.condition, *statement.values, *statement.inputs, *statement.targets]
        case Included():
            return [*(item for item in statement.arguments if not isinstance(item, Rows)), *statement.targets]
    return []


def used(statement: Statement) -> set[sp.Symbol]:
    return {symbol for operand in operands(statement) for symbol in operand.free_symbols}


def varying(kernel: Kernel) -> set[sp.Symbol]:
    """Return the symbols that differ from point to point."""
    found = {*kernel.inputs, *kernel.outputs}
    for statement in walk(kernel.body):
        if not isinstance(statement, Let | Apply | Read) or used(statement) & found:
            found.update(assigned(statement))
    return found


def callees(kernel: Kernel) -> Iterator[Kernel]:
    for statement in walk(kernel.body):
        if isinstance(statement, Choose):
            yield from filter(None, statement.forms)
        elif isinstance(statement, AddOrDefer):
            yield statement.fallback


@dataclass
class KernelBuilder:
    """A collector of statements. Their names appear in the generated code, so each may have one purpose only."""

    record: Record | None = None
    body: list[Statement] = field(default_factory=list)

    def let(self, name: str, value: Any) -> sp.Symbol:
        value = sp.S(value)
        target = (
            sp.Symbol(name, integer=True) if value.is_integer and value.free_symbols else sp.Symbol(name, real=True)
        )
        self.body.append(Let(target, value))
        return target

    def lets(self, names: Iterable[Any], values: Iterable[Any]) -> Symbols:
        return tuple(self.let(str(name), value) for name, value in zip(names, values, strict=True))

    def apply(self, names: Iterable[Any], routine: Routine, *arguments: Any) -> Symbols:
        targets = tuple(sp.Symbol(str(name), real=True) for name in names)
        assert (len(targets), len(arguments)) == (len(routine.results), len(routine.arguments)), routine.name
        self.body.append(Apply(targets, routine, tuple(map(sp.S, arguments))))
        return targets

    def read(self, name: str, table: str, *indices: Any) -> sp.Symbol:
        assert self.record is not None
        source = self.record.table(table)
        target = sp.Symbol(name, integer=True) if source.is_integer else sp.Symbol(name, real=True)
        self.body.append(Read(target, source, tuple(map(sp.S, indices))))
        return target

    def read_vector(self, name: str, table: str, *indices: Any) -> Symbols:
        """Read three numbers along the table's last dimension."""
        return tuple(self.read(f"{name}_{axis}", table, *indices, column) for column, axis in enumerate("xyz"))

    def load(self, name: str, rows: Rows, index: Any) -> sp.Symbol:
        target = sp.Symbol(name, real=True)
        self.body.append(Load(target, rows, sp.S(index)))
        return target

    def store(self, rows: Rows, index: Any, value: Any) -> None:
        self.body.append(Store(rows, sp.S(index), sp.S(value)))

    def zeros(self, names: Iterable[Any]) -> Symbols:
        targets = tuple(sp.Symbol(str(name), real=True) for name in names)
        self.body.extend(map(Zero, targets))
        return targets

    def add(self, targets: Sequence[sp.Symbol], values: Sequence[Any]) -> None:
        self.body.extend(Add(target, value) for target, value in zip(targets, values, strict=True))

    @contextmanager
    def loop(self, name: str, start: Any, stop: Any, *, ordered: bool = False, step: int = 1) -> Iterator[sp.Symbol]:
        index, outer = sp.Symbol(name, integer=True), self.body
        self.body = []
        yield index
        outer.append(Loop(index, sp.S(start), sp.S(stop), tuple(self.body), ordered, step))
        self.body = outer

    def kernel(self, name: str, summary: str, inputs: Iterable[sp.Symbol], outputs: Iterable[sp.Symbol]) -> Kernel:
        needed = {symbol for statement in walk(self.body) for symbol in used(statement)}
        return Kernel(
            name, summary, tuple(inputs), tuple(outputs), self.record, _without_unused_reads(needed, self.body)
        )


def _without_unused_reads(needed: set[sp.Symbol], body: Iterable[Statement]) -> tuple[Statement, ...]:
    """Drop the reads of numbers that are never used, since a C compiler would warn of them."""
    kept = (statement for statement in body if not isinstance(statement, Read) or statement.target in needed)
    return tuple(replace(s, body=_without_unused_reads(needed, s.body)) if isinstance(s, Loop) else s for s in kept)


def inlined(kernel: Kernel, inputs: Symbols, targets: Symbols, prefix: str) -> list[Statement]:
    """Return the statements of a straight-line kernel with the caller's symbols. Its local names get the prefix."""
    local_symbols = {symbol for statement in kernel.body for symbol in assigned(statement)}
    names = {symbol: sp.Symbol(prefix + symbol.name, **symbol.assumptions0) for symbol in local_symbols}
    names |= dict(zip((*kernel.inputs, *kernel.outputs), (*inputs, *targets)))

    def renamed(value: sp.Expr) -> sp.Expr:
        with sp.evaluate(False):  # the grouping decides the rounding
            return value.xreplace(names)

    statements: list[Statement] = []
    for statement in kernel.body:
        match statement:
            case Let(target, value):
                statements.append(Let(names[target], renamed(value)))
            case Apply(results, routine, arguments):
                statements.append(Apply(tuple(map(renamed, results)), routine, tuple(map(renamed, arguments))))
            case Read(target, table, indices):
                statements.append(Read(names[target], table, indices))
            case _:
                raise TypeError(f"cannot inline {statement}")
    return statements


def as_kernel(routine: Routine, outputs: Iterable[Any]) -> Kernel:
    """Wrap a routine as a kernel, so that it can be one side of a `Choose`."""
    steps = KernelBuilder()
    targets = steps.apply(outputs, routine, *routine.arguments)
    return steps.kernel(f"{routine.name}_form", routine.summary, routine.arguments, targets)
