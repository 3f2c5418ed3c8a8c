"""The errors a user or a derivation can cause."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file or an argument cannot be used. The message is one line that names the cause."""


class DerivationError(ArithmeticError):
    """An identity that a derivation rests on does not hold, or generated code is wrong. The fault is the program's."""


def require(holds: bool, claim: str) -> None:
    if not holds:
        raise DerivationError(f"could not show that {claim}")


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Puts the file or field in front of any complaint about the input."""
    try:
        yield
    except InputError as error:
        shown = place if place.isprintable() else ascii(place)
        raise InputError(f"{shown}: {error}") from None
