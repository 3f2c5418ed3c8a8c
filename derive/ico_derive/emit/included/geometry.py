"""What a module's function `geometry` gives."""

from typing import Any, NamedTuple

# ---- included from here on ----


class _Geometry(NamedTuple):
    volume: Any
    radius: Any
    vertices: Any
