"""The base of the package's small immutable values."""

from dataclasses import fields
from typing import Any


class Value:
    """For frozen dataclasses. Only the fields are pickled, never what is cached beside them."""

    def _set(self, **checked: Any) -> None:
        self.__dict__.update(checked)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
