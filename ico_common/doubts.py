"""The project's warnings, and the one way to collect them.

Code says `warn(ResultWarning("..."))`. The warning passes outwards through the `listening` blocks that are open, and
each may note it, reword it or stop it. What is left goes to Python's `warnings`. So a result gets its doubts even if
the user has switched warnings off, and the terminal gets them at once.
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

    origin: tuple[str, int] = ("", 0)  # the file and line that gave it; it tells its kind, whatever the numbers in it

    def reworded(self, text: str) -> "IcoWarning":
        """The same warning with another `text`."""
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
    """Python shows it at the first line outside the project."""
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
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)


@contextmanager
def collected(*, quietly: bool = False) -> Iterator[list[IcoWarning]]:
    """Return a list that fills with the block's warnings, each once. Quietly, they go no further."""
    found: list[IcoWarning] = []
    texts: set[str] = set()

    def note(warning: IcoWarning) -> IcoWarning | None:
        if str(warning) not in texts:
            texts.add(str(warning))
            found.append(warning)
        return None if quietly else warning

    with listening(note):
        yield found


def naming_warnings(place: object) -> AbstractContextManager[None]:
    """Put the file in front of each warning of the block, and gives each once."""
    texts: set[str] = set()

    def named(warning: IcoWarning) -> IcoWarning | None:
        if str(warning) in texts:
            return None
        texts.add(str(warning))
        return warning.reworded(f"{place}: {warning}")

    return listening(named)


def doubts_among(found: Iterable[IcoWarning]) -> tuple[str, ...]:
    """The texts that belong with a result, which are all but those about the setup."""
    return tuple(str(warning) for warning in found if not isinstance(warning, SetupWarning))
