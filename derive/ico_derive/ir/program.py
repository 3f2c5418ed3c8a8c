"""A program is the IR of one generated module: its entry points, kernels, routines and constants."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from .kernel import Apply, Kernel, Record, Symbols, callees, operands, walk
from .routine import Routine


@dataclass(frozen=True)
class Entry:
    """An entry point: a function of an array q that fills one column for each of the kernel's outputs."""

    name: str
    kernel: Kernel
    block: int = 4096  # points at a time, where the backend loops over them; enough to collect the rare ones


@dataclass(frozen=True)
class CopyLoop:
    """A loop that applies a routine to each pair of a point and a copy of a primitive.

    The routine's arguments come from a row for the point, a row for the copy, and optionally a row for the pair.
    Without the last, the loop returns a row of results for each pair, copy by copy. With it, the results are summed
    over the copies.
    """

    routine: Routine
    point: Symbols
    copy: Symbols
    own: Symbols = ()

    @property
    def name(self) -> str:
        return self.routine.name

    def in_use(self, row: Symbols) -> list[tuple[int, sp.Symbol]]:
        """List the arguments in `point`, `copy` or `own` that the routine reads, each with its index in that row."""
        read = sp.Tuple(*(value for _, value in self.routine.steps), *self.routine.results).free_symbols
        return [(index, symbol) for index, symbol in enumerate(row) if symbol in read]


@dataclass(frozen=True)
class Constant:
    """A tuned number, which keeps its name in the generated code."""

    symbol: sp.Symbol
    value: float
    reason: str

    @classmethod
    def named(cls, name: str, value: float, reason: str) -> "Constant":
        return cls(sp.Symbol(name, positive=True), float(value), reason)


@dataclass(frozen=True)
class Program:
    entries: Sequence[Entry]
    library: Sequence[Routine] = ()  # those that formulas may call; only the ones in use are emitted
    constants: Sequence[Constant] = ()
    extra: Sequence[Routine] = field(default=())  # for included code to call
    copy_loops: Sequence[CopyLoop] = ()

    @cached_property
    def kernels(self) -> list[Kernel]:
        """The kernels that the entries call, in an order that puts each after those that it calls."""

        def with_callees(kernel: Kernel) -> Iterator[Kernel]:
            for callee in callees(kernel):
                yield from with_callees(callee)
            yield kernel

        return _by_name(found for entry in self.entries for found in list(with_callees(entry.kernel))[:-1])

    @property
    def all_kernels(self) -> list[Kernel]:
        return [*self.kernels, *(entry.kernel for entry in self.entries)]

    @cached_property
    def records(self) -> list[Record]:
        return _by_name(kernel.record for kernel in self.all_kernels if kernel.record)

    @cached_property
    def routines(self) -> list[Routine]:
        """The routines in use, in an order that puts each after those that it calls."""
        library = {routine.name: routine for routine in self.library}
        found: list[Routine] = []
        for statement in (statement for kernel in self.all_kernels for statement in walk(kernel.body)):
            found += _called(operands(statement), library)
            if isinstance(statement, Apply):
                found += _with_callees(statement.routine, library)
        for loop in self.copy_loops:
            found += _with_callees(loop.routine, library)[:-1]
        return _by_name([*found, *(routine for extra in self.extra for routine in _with_callees(extra, library))])


def _called(expressions: Iterable[sp.Basic], library: Mapping[str, Routine]) -> list[Routine]:
    names = {call.func.__name__ for expression in expressions for call in expression.atoms(sp.Function)}
    return [found for name in library if name in names for found in _with_callees(library[name], library)]


def _with_callees(routine: Routine, library: Mapping[str, Routine]) -> list[Routine]:
    return [*_called([*(value for _, value in routine.steps), *routine.results], library), routine]


def _by_name(items: Iterable) -> list:
    return list({item.name: item for item in items}.values())
