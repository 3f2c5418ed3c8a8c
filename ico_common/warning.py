"""The project's warnings, and the one way to collect them.

Code calls `warn(ResultWarning("..."))`. The warning passes outwards through the open `listening` blocks, and each may
record it, reword it or stop it. What remains goes to Python's `warnings`. So a result records its warnings even if the
user has switched them off, and the terminal shows them at once.
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from types import FrameType

_NOT_THE_CALLER = ("ico_common", "ico_derive", "ico_generated", "ico_runtime", "contextlib", "functools", "tqdm")


class IcoWarning(UserWarning):
    """The base of the warnings that ico-scatter gives."""

    origin: tuple[str, int] = ("", 0)  # the file and line that raised it, which identify its kind whatever its text

    def reworded(self, text: str) -> "IcoWarning":
        """Return the same warning with another `text`."""
        other = type(self)(text)
        other.origin = self.origin
        return other


class InputWarning(IcoWarning):
    """A file or an argument was read with an assumption, or a part of it was left out."""


class ResultWarning(IcoWarning):
    """A result may be wrong by more than it states."""


class SetupWarning(IcoWarning):
    """A step was left out or done more slowly, such as a check or a file. No number changes."""


Listener = Callable[[IcoWarning], IcoWarning | None]  # returns what goes on, if anything
_listeners: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())


def warn(warning: IcoWarning) -> None:
    """Pass a warning to the listeners, and then to Python, which shows it at the first line outside the project."""
    frame: FrameType | None = sys._getframe(1)
    assert frame is not None
    if not warning.origin[0]:
        warning.origin = frame.f_code.co_filename, frame.f_lineno
    for listener in reversed(_listeners.get()):
        passed_on = listener(warning)
        if passed_on is None:
            return
        warning = passed_on
    level = 2
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_CALLER:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Pass each warning of the block to `listener`."""
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)


@contextmanager
def collected(*, quietly: bool = False) -> Iterator[list[IcoWarning]]:
    """Yield a list that fills with the block's warnings, each once. With `quietly`, they go no further."""
    found: list[IcoWarning] = []
    texts: set[str] = set()

    def record(warning: IcoWarning) -> IcoWarning | None:
        if str(warning) not in texts:
            texts.add(str(warning))
            found.append(warning)
        return None if quietly else warning

    with listening(record):
        yield found


def naming_warnings(source: object) -> AbstractContextManager[None]:
    """Put the name of this file or field in front of each warning of the block, and drop repeats."""
    texts: set[str] = set()

    def named(warning: IcoWarning) -> IcoWarning | None:
        if str(warning) in texts:
            return None
        texts.add(str(warning))
        return warning.reworded(f"{source}: {warning}")

    return listening(named)


def result_warnings(found: Iterable[IcoWarning]) -> tuple[str, ...]:
    """Return the texts to store with a result, which are those of all warnings but the `SetupWarning`s."""
    return tuple(str(warning) for warning in found if not isinstance(warning, SetupWarning))
