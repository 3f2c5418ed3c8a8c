"""Atomic writing: a file appears whole or not at all, and a failed run leaves the earlier file as it was."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

_LONGEST_STEM = 100  # characters of the final name that the temporary one keeps, so that it stays within the limit


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and rename it to `path` if the block succeeds."""
    final = Path(path).resolve()
    temporary = final.with_name(f".{final.stem[:_LONGEST_STEM]}.{os.getpid()}.tmp{final.suffix}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(final)
    except OSError as error:  # it names the temporary file, or on a full disk none at all
        raise InputError(f"{path}: {error.strerror or error}") from None
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()
