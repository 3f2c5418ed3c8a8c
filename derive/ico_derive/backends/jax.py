"""JAX: a value is an array over the points, and a loop is one of JAX's, which carries what its body changes."""

from collections.abc import Iterable, Iterator

from ..form import kernel as form
from ..form.kernel import Kernel
from ..form.program import Entry
from ..form.routine import Routine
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
        """A routine with folds in it has its derivative spelt out, since JAX would take a side at each fold."""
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


def _carried(loop: form.Loop) -> list[str]:
    """The sums and the working space that outlive one step."""
    inner = list(form.walk(loop.body))
    local_sums = {statement.target for statement in inner if isinstance(statement, form.Zero)}
    adding = (statement for statement in inner if isinstance(statement, form.Add | form.AddOrDefer | form.Included))
    sums = [target.name for statement in adding for target in form.assigned(statement) if target not in local_sums]
    rows = [statement.rows.name for statement in inner if isinstance(statement, form.Store)]
    return list(dict.fromkeys([*sums, *rows]))


class _Body:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.code = kernel, _JaxPrinter()
        self.like = kernel.inputs[0]  # has the shape and the type of every value
        self.declared: set[form.Rows] = set()

    def lines(self, body: Iterable[form.Statement]) -> Iterator[str]:
        code = self.code
        for statement in body:
            yield from self._declarations(statement)
            match statement:
                case form.Let(target, value):
                    yield f"{target} = {code(value)}"
                case form.Apply(targets, routine, arguments):
                    yield f"{listed(targets)} = {routine.name}({listed(map(code, arguments))})"
                case form.Read(target):
                    yield f"{target} = {table_entry(self.kernel.record, statement, code)}"
                case form.Load(target, rows, index):
                    yield f"{target} = {rows.name}[{code(index)}]"
                case form.Store(rows, index, value):
                    yield f"{rows.name} = {rows.name}.at[{code(index)}].set({code(value)})"
                case form.Zero(target):
                    yield f"{target} = jnp.zeros_like({self.like})"
                case form.Add(target, value):
                    yield f"{target} += {code(value)}"
                case form.Loop():
                    yield from self._loop(statement)
                case form.Choose():
                    yield from self._choose(statement)
                case form.AddOrDefer(guard, values, fallback, inputs, targets):
                    yield f"is_safe = {code(guard.condition)}"
                    yield f"terms = _where(~is_safe, {bound(fallback)}, [{listed(inputs)}], [{listed(values)}])"
                    yield from (f"{target} += terms[{number}]" for number, target in enumerate(targets))
                case form.Included(name, arguments, targets):
                    assert self.kernel.record is not None
                    given = [*(item.name for item in arguments), *targets, self.kernel.record.name]
                    yield f"{listed(targets)} = {name}({listed(given)})"

    def _declarations(self, statement: form.Statement) -> Iterator[str]:
        """Working space is made before the outermost statement that stores into it."""
        for inner in form.walk([statement]):
            if isinstance(inner, form.Store) and inner.rows not in self.declared:
                self.declared.add(inner.rows)
                yield f"{inner.rows.name} = _rows({self.code(inner.rows.count)}, {self.like})"

    def _loop(self, loop: form.Loop) -> Iterator[str]:
        carried, name = listed(_carried(loop)), f"step_{len(list(form.walk(loop.body)))}_{loop.index}"
        yield f"def {name}({loop.index}: _Values, carried: list[_Values]) -> list[_Values]:"
        yield from indented([f"[{carried}] = carried", *self.lines(loop.body), f"return [{carried}]"])
        limits = listed([self.code(loop.start), self.code(loop.stop), loop.step])
        yield f"[{carried}] = _loop({name}, {limits}, [{carried}])"

    def _choose(self, choice: form.Choose) -> Iterator[str]:
        """A form without loops is cheaper to compute everywhere than to gather its points for."""
        targets = listed(choice.targets)
        yield f"holds = {self.code(choice.condition)}"
        so_far = targets if None in choice.forms else listed(["0.0"] * len(choice.targets))
        for kernel, test in zip(choice.forms, ("holds", "~holds")):
            if kernel is not None:
                chooser = "_only_where" if kernel.has_loops else "_where"
                yield f"[{targets}] = {chooser}({test}, {bound(kernel)}, [{listed(choice.inputs)}], [{so_far}])"
                so_far = targets
