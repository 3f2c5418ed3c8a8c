"""The one rule for outputs: a file is replaced only by the command that wrote it, and only if it is unedited.

Each output holds a *mark*, which is a short text with the command's name and a checksum. `ico_common.marks` defines it.
"""

import itertools
import mmap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from ico_common import marks
from ico_common.atomic import atomic_write
from ico_common.errors import InputError, error_context

from ..core import checks
from .access import PathName, check_outputs

MARK_COLUMN = "written_by"  # of a CSV table, which can hold no comment; its first row has the mark


class _Writer(NamedTuple):
    command: str
    overwrite: bool
    written: list[Path]


_writer: ContextVar[_Writer | None] = ContextVar("writer", default=None)


def _check_replaceable(path: Path, writer: _Writer) -> None:
    with error_context(path):
        cause = None if writer.overwrite else marks.reason_to_keep(path, writer.command)
    if cause:
        raise InputError(
            f"{path}: {cause}, so it is kept; choose another name, or add --force (overwrite=True in Python)"
        )


@contextmanager
def writing_as(
    command: str, outputs: Iterable[PathName | None], inputs: Iterable[PathName | None], overwrite: bool
) -> Iterator[list[Path]]:
    """Check a command's outputs before its work, and mark the files that the block writes as that command's.

    It yields a list that fills with the paths of those files.
    """
    paths = [Path(path) for path in outputs if path is not None]
    writer = _Writer(command, checks.flag("overwrite", overwrite), [])
    check_outputs(paths, inputs)
    for path in paths:
        _check_replaceable(path, writer)
    token = _writer.set(writer)
    try:
        yield writer.written
    finally:
        _writer.reset(token)


@contextmanager
def marked(path: PathName) -> Iterator[tuple[Path, str]]:
    """Yield a temporary name to write an output to, and the mark to put into it.

    Outside `writing_as`, as in `write_mrc`, a program has named one file to write, and that file is replaced.
    """
    final, writer = Path(path), _writer.get() or _Writer("ico_runtime", True, [])
    check_outputs([final])
    with atomic_write(final) as temporary:
        yield temporary, marks.blank_mark(writer.command, final.suffix.lower() == ".png")
        with temporary.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
            marks.seal(content)
        _check_replaceable(final, writer)  # again, since it may have been edited during a long run
    writer.written.append(final)


def beside(output: Path, suffix: str, command: str, taken: Iterable[PathName | None] = ()) -> Path:
    """Name a side output after the main one. If another file has that name, an infix is added."""
    kept, word = {Path(other).resolve() for other in (output, *taken) if other is not None}, command.split()[-1]
    infixes = itertools.chain(["", f".{word}"], (f".{word}{number}" for number in itertools.count(2)))
    paths = (output.with_suffix(infix + suffix) for infix in infixes)
    with error_context(output):
        return next(
            path
            for path in paths
            if not (path.resolve() in kept or path.is_dir() or marks.reason_to_keep(path, command))
        )
