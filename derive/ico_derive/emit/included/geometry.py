"""The result of a generated module's function `geometry`."""

from typing import Any, NamedTuple

# ---- included from here on ----


class _Geometry(NamedTuple):
    volume: Any
    radius: Any
    vertices: Any
