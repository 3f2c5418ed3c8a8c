"""The record, in a generated file's header, of the files that it was made from, and the test for stale files."""

import contextlib
import hashlib
import os
import re
import shlex
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

_SOURCE_LINE = re.compile(r"^(?:#|//|-) Source: (.+), SHA-256 ([0-9a-f]{64})\r?$", re.MULTILINE)
CITATION_START = "To cite:"  # the header's other lines stand before it


class Source(NamedTuple):
    """A shape file, or a mesh that it names."""

    location: Path | str  # a text with a space in it describes a source that is not a user's file
    digest: str


def digest_of(content: bytes) -> str:
    """Hash the content of a file. Version control may change its line endings, so those do not count."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def relative_to(source: Source, folder: Path | None) -> Source:
    """Return the source with its path from this folder, or with only its name if the folder is unknown."""
    location = source.location
    if not isinstance(location, Path):
        return source
    if folder is None:
        return source._replace(location=Path(location.name))
    # The path from the folder as it was named is the shorter, but a link may make it lead elsewhere.
    for start in (os.path.abspath(folder), folder.resolve()):
        with contextlib.suppress(ValueError):  # on Windows, no such path leads to another drive
            path = Path(os.path.relpath(location, start))
            if _joined(folder, path).resolve() == location.resolve():
                return source._replace(location=path)
    return source


def _joined(folder: Path, path: Path | str) -> Path:
    return Path(os.path.normpath(folder.resolve() / path))


def header_line(source: Source) -> str:
    """Describe a source in one line. A path is encoded as in a URL, so that it is safe in any kind of comment."""
    location = quote(os.fsencode(source.location.as_posix())) if isinstance(source.location, Path) else source.location
    return f"Source: {location}, SHA-256 {source.digest}"


def recorded_sources(text: str, folder: Path) -> list[Source]:
    """List the sources in the header of a generated file, the shape file first. The header may have none."""
    header, is_found, _ = text.partition(CITATION_START)
    sources = []
    for location, digest in _SOURCE_LINE.findall(header) if is_found else []:
        path = _joined(folder, unquote(location, errors="surrogateescape"))
        sources.append(Source(location if " " in location else path, digest))
    return sources


def stale_message(generated: Path, changed: Path | str, shape: Path | str, target: str = "python") -> str:
    """Say that a generated file does not match one of its sources, and what to do about it."""
    remedy = "generate it again"
    if isinstance(shape, Path):
        option = ["--target", target] * (target != "python")
        remedy = "if that is no longer its shape, move it away, and otherwise run: " + shlex.join(
            ["ico-derive", "generate", str(shape), "--out", str(generated.parent), *option]
        )
    return f"{generated} was not generated from {changed} as it is now; {remedy}"


def require_current(generated: Path, text: str) -> None:
    """Raise a `ValueError` if a source of the generated file has been edited. A missing source is allowed."""
    sources = recorded_sources(text, generated.parent)
    for location, digest in sources:
        if isinstance(location, Path) and os.path.isfile(location) and digest_of(location.read_bytes()) != digest:
            raise ValueError(stale_message(generated, location, sources[0].location))
