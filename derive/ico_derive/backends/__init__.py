"""The backends, each of which prints the IR in one language and vectorises it in its own way."""

from .base import Backend
from .c import C
from .jax import Jax
from .numba import Numba
from .numpy import NumPy

BACKENDS: dict[str, Backend] = {backend.name: backend for backend in (NumPy(), Numba(), C(), Jax())}

__all__ = ["BACKENDS", "Backend"]
