"""What a backend must do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from ..form.kernel import Kernel, Record
from ..form.program import Constant, CopyLoop, Entry
from ..form.routine import Routine


class Backend(ABC):
    """Each method returns source text. Templates only put those pieces in order."""

    name: str
    gains_by_unrolling = True
    has_float64_only = True  # the bounds on rounding errors assume so

    @abstractmethod
    def constant(self, constant: Constant) -> str: ...

    @abstractmethod
    def record(self, record: Record) -> str:
        """The declaration of its type."""

    @abstractmethod
    def tables(self, name: str, record: Record, values: Mapping[str, Any]) -> str:
        """A record of this name, filled with numbers."""

    @abstractmethod
    def routine(self, routine: Routine) -> str: ...

    @abstractmethod
    def kernel(self, kernel: Kernel) -> str: ...

    @abstractmethod
    def entry(self, entry: Entry) -> str:
        """With its own kernel."""

    @abstractmethod
    def copy_loop(self, loop: CopyLoop) -> str: ...
