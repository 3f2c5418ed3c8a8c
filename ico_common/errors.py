"""The error for bad input, and the context that names the file or field at fault."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file or an argument cannot be used. The message is one line that names the cause."""


@contextmanager
def error_context(source: object) -> Iterator[None]:
    """Raise any error about input in the block as an `InputError` that starts with this file or field."""
    try:
        yield
    except (OSError, ValueError, TypeError, OverflowError) as error:
        name = str(source) if str(source).isprintable() else ascii(str(source))
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        raise InputError(f"{name}: {cause}") from None
