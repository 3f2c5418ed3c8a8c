"""The JAX backend. A value is an array over the points, and a loop carries the values that its body changes."""

from collections.abc import Iterable, Iterator

from ..ir import kernel as ir
from ..ir.kernel import Kernel
from ..ir.program import Entry
from ..ir.routine import Routine
from .expressions import LIBRARY_FUNCTIONS, Printer
from .python import Python, bound, function, listed, printed_routine, record_argument, table_entry
from .text import indented


class _JaxPrinter(Printer):
    def function(self, name: str) -> str:
        return f"jnp.{name}" if name in LIBRARY_FUNCTIONS else name

    def select(self, test: str, value: str, otherwise: str) -> str:
        return f"jnp.where({test}, {value}, {otherwise})"


class Jax(Python):
    name, suffix = "jax", "_jax"
    needs, libraries = "NumPy and JAX", ["jax", "jax.numpy as jnp", "numpy as np"]
    abstract_types, array_support = ["Callable", "Sequence"], []
    printer = _JaxPrinter
    array_library, array_type = "jnp", "jax.Array"
    has_float64_only = False
    chunk = 8192  # points; what passes between XLA's loops then stays in the cache

    def routine(self, routine: Routine) -> str:
        """Print a routine. A piecewise one gets an explicit derivative, since JAX would pick one side at each kink."""
        text = super().routine(routine)
        if routine.derivative is None:
            return text
        (argument,), derivative = routine.arguments, self.printer()(routine.derivative)
        return f"@_with_derivative(lambda {argument}: {derivative})\n{text}"

    def array_routine(self, routine: Routine, compiled: bool = True) -> str:
        return printed_routine(routine, self.printer)

    def kernel(self, kernel: Kernel) -> str:
        arguments = record_argument(kernel) + [f"{symbol}: _Values" for symbol in kernel.inputs]
        body = [*_Body(kernel).lines(kernel.body), f"return [{listed(kernel.outputs)}]"]
        return function(kernel.name, arguments, "list[_Values]", kernel.summary, body)

    def entry(self, entry: Entry) -> str:
        kernel = entry.kernel
        arguments = ["q: jax.Array", *record_argument(kernel)]
        summary = f"The columns {listed(kernel.outputs)}."
        body = [f"return _in_blocks({bound(kernel)}, q)"]
        return f"{self.kernel(kernel)}\n\n\n{function(entry.name, arguments, 'jax.Array', summary, body)}"


def _carried(loop: ir.Loop) -> list[str]:
    """List the sums and scratch arrays that outlive one iteration."""
    inner = list(ir.walk(loop.body))
    local_sums = {statement.target for statement in inner if isinstance(statement, ir.Zero)}
    adding = (statement for statement in inner if isinstance(statement, ir.Add | ir.AddOrDefer | ir.Included))
    sums = [target.name for statement in adding for target in ir.assigned(statement) if target not in local_sums]
    rows = [statement.rows.name for statement in inner if isinstance(statement, ir.Store)]
    return list(dict.fromkeys([*sums, *rows]))


class _Body:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.code = kernel, _JaxPrinter()
        self.like = kernel.inputs[0]  # has the shape and the type of every value
        self.declared: set[ir.Rows] = set()

    def lines(self, body: Iterable[ir.Statement]) -> Iterator[str]:
        code = self.code
        for statement in body:
            yield from self._declarations(statement)
            match statement:
                case ir.Let(target, value):
                    yield f"{target} = {code(value)}"
                case ir.Apply(targets, routine, arguments):
                    yield f"{listed(targets)} = {routine.name}({listed(map(code, arguments))})"
                case ir.Read(target):
                    yield f"{target} = {table_entry(self.kernel.record, statement, code)}"
                case ir.Load(target, rows, index):
                    yield f"{target} = {rows.name}[{code(index)}]"
                case ir.Store(rows, index, value):
                    yield f"{rows.name} = {rows.name}.at[{code(index)}].set({code(value)})"
                case ir.Zero(target):
                    yield f"{target} = jnp.zeros_like({self.like})"
                case ir.Add(target, value):
                    yield f"{target} += {code(value)}"
                case ir.Loop():
                    yield from self._loop(statement)
                case ir.Choose():
                    yield from self._choose(statement)
                case ir.AddOrDefer(guard, values, fallback, inputs, targets):
                    yield f"is_safe = {code(guard.condition)}"
                    yield f"terms = _where(~is_safe, {bound(fallback)}, [{listed(inputs)}], [{listed(values)}])"
                    yield from (f"{target} += terms[{number}]" for number, target in enumerate(targets))
                case ir.Included(name, arguments, targets):
                    assert self.kernel.record is not None
                    given = [*(item.name for item in arguments), *targets, self.kernel.record.name]
                    yield f"{listed(targets)} = {name}({listed(given)})"

    def _declarations(self, statement: ir.Statement) -> Iterator[str]:
        """Allocate each scratch array before the outermost statement that stores into it."""
        for inner in ir.walk([statement]):
            if isinstance(inner, ir.Store) and inner.rows not in self.declared:
                self.declared.add(inner.rows)
                yield f"{inner.rows.name} = _rows({self.code(inner.rows.count)}, {self.like})"

    def _loop(self, loop: ir.Loop) -> Iterator[str]:
        carried, name = listed(_carried(loop)), f"step_{len(list(ir.walk(loop.body)))}_{loop.index}"
        yield f"def {name}({loop.index}: _Values, carried: list[_Values]) -> list[_Values]:"
        yield from indented([f"[{carried}] = carried", *self.lines(loop.body), f"return [{carried}]"])
        limits = listed([self.code(loop.start), self.code(loop.stop), loop.step])
        yield f"[{carried}] = _loop({name}, {limits}, [{carried}])"

    def _choose(self, choice: ir.Choose) -> Iterator[str]:
        """Print a branch. A kernel without loops is computed everywhere, which is cheaper than gathering its points."""
        targets = listed(choice.targets)
        yield f"holds = {self.code(choice.condition)}"
        so_far = targets if None in choice.forms else listed(["0.0"] * len(choice.targets))
        for kernel, test in zip(choice.forms, ("holds", "~holds")):
            if kernel is not None:
                chooser = "_only_where" if kernel.has_loops else "_where"
                yield f"[{targets}] = {chooser}({test}, {bound(kernel)}, [{listed(choice.inputs)}], [{so_far}])"
                so_far = targets
