"""The interface that every backend implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from ..ir.kernel import Kernel, Record
from ..ir.program import Constant, CopyLoop, Entry
from ..ir.routine import Routine


class Backend(ABC):
    """A code generator for one language. Each method returns source text, which the templates put in order."""

    name: str
    gains_by_unrolling = True
    has_float64_only = True  # the bounds on rounding errors assume so

    @abstractmethod
    def constant(self, constant: Constant) -> str: ...

    @abstractmethod
    def record(self, record: Record) -> str:
        """Print the declaration of a record's type."""

    @abstractmethod
    def tables(self, name: str, record: Record, values: Mapping[str, Any]) -> str:
        """Print a record of this name, filled with numbers."""

    @abstractmethod
    def routine(self, routine: Routine) -> str: ...

    @abstractmethod
    def kernel(self, kernel: Kernel) -> str: ...

    @abstractmethod
    def entry(self, entry: Entry) -> str:
        """Print an entry point, with its kernel."""

    @abstractmethod
    def copy_loop(self, loop: CopyLoop) -> str: ...
