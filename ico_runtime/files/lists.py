"""The files that a user means by some names, patterns and lists."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ico_common.errors import InputError, error_context

from .access import PathName, read_text

_MAX_BYTES = 200_000_000
_EVENT = re.compile(r"(.*?)\s+//(\d+)")  # as in CrystFEL's lists of hits


class Source(NamedTuple):
    path: Path
    frames: tuple[int, ...] | None = None  # if a list names only some of them


def _natural_order(name: str) -> list[str | int]:
    """Return a sort key that puts run_9 before run_10."""
    return [int(piece) if index % 2 else piece for index, piece in enumerate(re.split(r"(\d+)", name))]


def _matches(path: Path) -> list[Path]:
    if path.exists() or not any(mark in str(path) for mark in "*?["):
        return [path]
    return [Path(name) for name in sorted(glob.glob(str(path), recursive=True), key=_natural_order)]


def _listed(path: Path) -> Iterator[Source]:
    """Read a .lst file. Each name is looked for beside the list, and then in the working folder."""
    frames: dict[Path, list[int]] = {}
    for number, line in enumerate(read_text(path, _MAX_BYTES).splitlines(), 1):
        if not (name := line.strip()) or name.startswith("#"):
            continue
        if event := _EVENT.fullmatch(name):
            name = event[1]
        elif re.search(r"\s\S*//\S*$", name):
            raise ValueError(f"line {number}: an event must be one frame's number, as in run.cxi //12")
        choices = [_matches(candidate) for candidate in (path.parent / name, Path(name))]
        found = next((paths for paths in choices if paths and paths[0].exists()), choices[0])
        if not found:
            raise ValueError(f"line {number}: no file matches {name}")
        for file in found:
            if event:
                frames.setdefault(file, []).append(int(event[2]))
            else:
                yield Source(file)
    for file, numbers in frames.items():
        yield Source(file, tuple(dict.fromkeys(numbers)))


def is_list(path: Path) -> bool:
    return path.suffix.lower() == ".lst"


def as_paths(names: PathName | Iterable[PathName]) -> list[Path]:
    return [Path(names)] if isinstance(names, str | os.PathLike) else [Path(name) for name in names]


def sources(names: PathName | Iterable[PathName]) -> list[Source]:
    """Expand names into files. Each is a file, a pattern such as run_*.cxi, or a .lst with one of those a line."""
    found: list[Source] = []
    for name in as_paths(names):
        with error_context(name):
            if not (paths := _matches(name)):
                raise ValueError("no file matches this pattern")
        for path in paths:
            with error_context(path):
                if not (sources := list(_listed(path)) if is_list(path) else [Source(path)]):
                    raise ValueError("lists no file")
            found += sources
    if not found:
        raise InputError("no data file is named")
    return found


def refuse_repeats(found: Iterable[Source]) -> None:
    for path, count in Counter(source.path.resolve() for source in found).items():
        if count > 1:
            raise InputError(f"{path}: is named {count} times, so its frames would count as often")
