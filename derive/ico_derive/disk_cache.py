"""A disk cache of the derivations that are the same for every shape, which makes regenerating quick.

They are stored in the user's cache folder, in one file for each version of this package's source and of its libraries.
A file that is missing, damaged or cannot be written only costs time.
"""

import contextlib
import hashlib
import io
import os
import pickle
import sys
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import mpmath as mp
import sympy as sp
from platformdirs import user_cache_path

from ico_common.atomic import atomic_write
from ico_common.errors import InputError

from .errors import require

Result = TypeVar("Result")

_KEPT_FILES = 4  # of other versions; someone may use a few side by side

_new: dict[str, bytes] = {}
_results: dict[str, Any] = {}
_keys: dict[int, str] = {}  # of those results, by their identity


@cache
def _path() -> Path:
    digest = hashlib.sha256(f"{sys.version} {sp.__version__} {mp.__version__} {mp.libmp.BACKEND}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return user_cache_path("ico-scatter", appauthor=False) / f"derivations-{digest.hexdigest()[:20]}"


@cache
def _stored() -> dict[str, bytes]:
    """Load the cache file, whose first line is a checksum of the rest."""
    try:
        checksum, _, content = _path().read_bytes().partition(b"\n")
    except OSError:
        return {}
    return pickle.loads(content) if checksum == _checksum(content) else {}


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def _unevaluated(kind: type, *operands: sp.Basic) -> sp.Basic:
    return kind(*operands, evaluate=False)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Pickle an expression unevaluated, since SymPy would otherwise drop a test such as x == x on loading."""
        if isinstance(value, sp.Add | sp.Mul | sp.Pow | sp.Rel | sp.Piecewise):
            return _unevaluated, (type(value), *value.args)
        return NotImplemented


def _pickled(result: Any) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(result)
    require(pickle.loads(stream.getvalue()) == result, "a stored derivation loads as it was")
    return stream.getvalue()


def _key(argument: Any) -> str | None:
    """Return the cache key of an argument, or None if the argument may depend on a shape."""
    if isinstance(argument, tuple):
        parts = [_key(part) for part in argument]
        return None if None in parts else f"({', '.join(map(str, parts))})"
    if argument is None or isinstance(argument, int | str | sp.Symbol | type):
        return repr(argument)
    return _keys.get(id(argument))


def _register_parts(result: Any, key: str) -> None:
    """Register a key for each dataclass within a cached result, such as a kernel's routine."""
    if is_dataclass(result) and id(result) not in _keys:
        _keys[id(result)] = key
        for field in fields(result):
            _register_parts(getattr(result, field.name), f"{key}.{field.name}")
    elif isinstance(result, tuple):
        for index, part in enumerate(result):
            _register_parts(part, f"{key}[{index}]")


def disk_cached(function: Callable[..., Result]) -> Callable[..., Result]:
    """Cache a function on disk, when its arguments are plain values or the results of other cached functions."""

    @wraps(function)
    def cached(*arguments: Any) -> Result:
        if (arguments_key := _key(arguments)) is None:
            return function(*arguments)
        key = f"{function.__module__}.{function.__name__}{arguments_key}"
        if key not in _results:
            if key in _stored():
                _results[key] = pickle.loads(_stored()[key])
            else:
                _results[key] = function(*arguments)
                _new[key] = _pickled(_results[key])
            _register_parts(_results[key], key)
        return _results[key]

    return cached


def save() -> None:
    """Write the new results to the cache file, and delete the files of old versions."""
    if not _new:
        return
    _stored().update(_new)
    _new.clear()
    content = pickle.dumps(_stored())
    with contextlib.suppress(InputError, OSError):
        with atomic_write(_path()) as temporary:
            temporary.write_bytes(_checksum(content) + b"\n" + content)
        for old in sorted(_path().parent.glob("derivations-*"), key=os.path.getmtime)[: -1 - _KEPT_FILES]:
            old.unlink()
