"""The error that a failed derivation raises."""


class DerivationError(ArithmeticError):
    """An identity that a derivation rests on does not hold, or generated code is wrong. The fault is the program's."""


def require(holds: bool, claim: str) -> None:
    """Raise a `DerivationError` that states the claim, unless it holds."""
    if not holds:
        raise DerivationError(f"could not show that {claim}")
