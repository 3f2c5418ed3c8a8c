"""The base of the package's small immutable values."""

from dataclasses import fields
from typing import Any


class Value:
    """The base of frozen dataclasses. It pickles only their fields, and never their cached properties."""

    def _set(self, **checked: Any) -> None:
        self.__dict__.update(checked)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
