"""The errors a user or a derivation can cause."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user gave cannot be used. The message is one line."""


class DerivationError(ArithmeticError):
    """An identity that a derivation rests on does not hold."""


def require(holds: bool, claim: str) -> None:
    if not holds:
        raise DerivationError(f"could not show that {claim}")


def suggestion(name: str, known: Iterable[str]) -> str:
    """The tail of an 'unknown name' message."""
    choices = sorted(known)
    near = difflib.get_close_matches(name, choices, n=1)
    return f"did you mean {near[0]!r}?" if near else f"known: {', '.join(choices)}"
