"""Dictionaries by the names of symbols, which SymPy's `subs` understands too."""

from collections.abc import Mapping
from typing import Any

import sympy as sp


class ByName(dict[str, Any]):
    """A dictionary by name, in which a symbol finds the entry of its name."""

    def __missing__(self, key: object) -> Any:
        if isinstance(key, sp.Symbol):
            return self[key.name]
        raise KeyError(key)


class SymbolValues(ByName):
    """The values of some symbols, by their names. Its `items` are pairs of a symbol and a value, as `subs` needs.

    SymPy would make a new symbol from each name, which lacks the assumptions of ours and so matches nothing.
    """

    def __init__(self, values: Mapping[sp.Symbol, sp.Expr]) -> None:
        super().__init__({symbol.name: value for symbol, value in values.items()})
        self._symbols = {symbol.name: symbol for symbol in values}

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self._symbols.values()

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __or__(self, other: Any) -> Any:
        """Replace some of the values, by name or by symbol."""
        return SymbolValues(self._by_symbol(self) | self._by_symbol(other))

    def _by_symbol(self, values: Mapping[Any, Any]) -> dict[sp.Symbol, Any]:
        return {self._symbols.get(key, sp.Symbol(key)) if isinstance(key, str) else key: values[key] for key in values}

    def items(self) -> Any:
        return self._by_symbol(self).items()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self.items()),)
