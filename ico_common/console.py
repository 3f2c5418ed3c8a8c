"""Console behaviour that the two commands share: one-line errors and warnings, in any encoding."""

import codecs
import importlib
import io
import os
import sys
import traceback
import unicodedata
import warnings
from collections.abc import Callable
from typing import Any

_INTERRUPTED = 130  # the usual exit code after Ctrl-C
_SPELLED = {
    "σ": "sigma", "π": "pi", "χ": "chi", "δ": "delta", "β": "beta", "λ": "lambda", "µ": "u", "Å": "A", "°": " deg",
    "²": "^2", "³": "^3", "⁻": "^-", "·": "*", "×": "x", "−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "±": "+-",
    "…": "...",
}  # fmt: skip


def one_line(text: object) -> str:
    """Replace every unprintable character by a space, so that the text is safe in a header or a message."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def _spelled_out(error: Any) -> tuple[str, int]:
    """Write in ASCII a character that the console's encoding lacks. This is an error handler for codecs."""
    character = error.object[error.start]
    without_accents = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLED.get(character) or without_accents or ascii(character)[1:-1], error.start + 1


def on_compilation(action: Callable[[], None]) -> None:
    """Call `action` whenever Numba starts to compile, from now on. This imports Numba."""
    event = importlib.import_module("numba.core.event")

    class Listener(event.Listener):  # type: ignore[name-defined]
        def on_start(self, _: Any) -> None:
            action()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())


class PlainMessages:
    """A mixin for a click group that prints each warning and error as one line, in any encoding.

    The group sets `click` to that module, and `expected` to the exceptions that are no fault of the program.
    """

    click: Any
    expected: tuple[type[BaseException], ...]

    def main(self, *arguments: Any, **options: Any) -> Any:
        codecs.register_error("spelled_out", _spelled_out)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="spelled_out")
        return super().main(*arguments, **options)  # type: ignore[misc]

    def invoke(self, ctx: Any) -> Any:
        shown = set()
        expected: tuple[type[BaseException], ...] = (*self.expected, OSError, MemoryError, KeyboardInterrupt)

        def warn_once(message: object, category: type[Warning], *_: Any, **__: Any) -> None:
            # What one library thinks of another is nothing that a user can act on.
            if str(message) not in shown and not issubclass(category, DeprecationWarning):
                shown.add(str(message))
                self.click.echo(f"Warning: {message}", err=True)

        try:
            with warnings.catch_warnings():
                warnings.showwarning = warn_once
                return super().invoke(ctx)  # type: ignore[misc]
        except self.click.UsageError as error:
            raise self.click.UsageError(f"{error.format_message()} See --help.") from None
        except BrokenPipeError:
            raise
        except expected as error:
            failure = self.click.ClickException(one_line("; ".join([_cause(error), *getattr(error, "__notes__", [])])))
            failure.exit_code = _INTERRUPTED if isinstance(error, KeyboardInterrupt) else 1
            raise failure from None
        except (self.click.ClickException, self.click.exceptions.Exit, self.click.Abort):
            raise
        except Exception as error:
            raise self.click.ClickException(one_line(_request_for_a_report(error))) from None


def _request_for_a_report(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    fault = f"{type(error).__name__} in {os.path.basename(frame.filename)}, line {frame.lineno}: {error}"
    return f"ico-scatter has an internal fault ({fault}). Please report it, with this command and its input files."


def _cause(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__
