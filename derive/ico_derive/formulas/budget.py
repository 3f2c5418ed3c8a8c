"""A limit on the algebra that one formula may take.

The size of a shape does not tell how its polynomials will swell. Steps are counted, and not seconds, so that the same
formulas are given on every machine. A step is one product of two terms, which takes some microseconds.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from ico_common.errors import InputError

MAX_STEPS = 20_000_000


class TooLongError(InputError):
    """The formula exists, but is too long to be derived."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason}; the generated module and `ico-derive value` give its values")


@dataclass
class _Budget:
    limit: int
    spent: int = 0


_budget: ContextVar[_Budget | None] = ContextVar("budget", default=None)


@contextmanager
def limited_to(steps: int) -> Iterator[None]:
    """Limit the steps of algebra in the block. Within another such block, the outer limit holds."""
    token = _budget.set(_budget.get() or _Budget(steps))
    try:
        yield
    finally:
        _budget.reset(token)


def spend(steps: int) -> None:
    budget = _budget.get()
    if budget is None:
        return
    budget.spent += steps
    if budget.spent > budget.limit:
        raise TooLongError(f"this formula takes more algebra than the limit of {budget.limit:,} steps")
