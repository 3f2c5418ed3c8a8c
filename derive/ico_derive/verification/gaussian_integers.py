"""Complex numbers with whole parts, so that the oracle's fixed-point arithmetic serves a complex q too."""

from typing import Any


class GaussianInteger:
    """A complex integer. It mixes with Python's integers, and has their shifts and their floor division."""

    __slots__ = ("real", "imag")

    def __init__(self, real: int, imag: int) -> None:
        self.real, self.imag = real, imag

    def __add__(self, other: Any) -> "GaussianInteger":
        return GaussianInteger(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> "GaussianInteger":
        return GaussianInteger(self.real - other.real, self.imag - other.imag)

    def __rsub__(self, other: int) -> "GaussianInteger":
        return GaussianInteger(other - self.real, -self.imag)

    def __mul__(self, other: Any) -> "GaussianInteger":
        real = self.real * other.real - self.imag * other.imag
        return GaussianInteger(real, self.real * other.imag + self.imag * other.real)

    __radd__, __rmul__ = __add__, __mul__

    def __rfloordiv__(self, numerator: Any) -> "GaussianInteger":
        product = GaussianInteger(self.real, -self.imag) * numerator
        norm = self.real**2 + self.imag**2
        return GaussianInteger(product.real // norm, product.imag // norm)

    def __floordiv__(self, divisor: "GaussianInteger") -> "GaussianInteger":
        return divisor.__rfloordiv__(self)

    def __lshift__(self, bits: int) -> "GaussianInteger":
        return GaussianInteger(self.real << bits, self.imag << bits)

    def __rshift__(self, bits: int) -> "GaussianInteger":
        return GaussianInteger(self.real >> bits, self.imag >> bits)

    def __abs__(self) -> int:
        """Return the size of the larger part, which is within a factor of √2 of the modulus."""
        return max(abs(self.real), abs(self.imag))
