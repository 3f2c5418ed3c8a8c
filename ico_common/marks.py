"""The mark in every output, which names the command that wrote it and shows whether it has been edited since.

A writer puts a blank mark into its file, within a megabyte of either end, and before any text that it quotes from
another file. `seal` then fills in the CRC-32 of the whole file as it was with that blank. The mark of a PNG picture
has no checksum, since filling one in would break that of its chunk.
"""

import mmap
import re
import zlib
from pathlib import Path

Content = bytearray | mmap.mmap

_BLANK = "00000000"
_PATTERN = r"Written by (ico[\w-]*(?: [a-z-]+)?), checksum ([0-9a-f]{8}|none)"
_SEARCHED_BYTES = 1 << 20  # at each end, so that a large file of someone else's is refused at once
_PNG_START = b"\x89PNG"


def blank_mark(command: str, is_png: bool = False) -> str:
    """Return the text that a writer puts into an output of this command."""
    return f"Written by {command}, checksum {'none' if is_png else _BLANK}"


def without_mark(text: str) -> str:
    """Remove the comment that holds a mark from a text that is to be written again."""
    return re.sub(rf"^# {_PATTERN}\r?\n", "", text, flags=re.MULTILINE)


def _first_mark(content: Content) -> tuple[str, slice] | None:
    """Return the command that a file's mark names, and the position of its checksum."""
    for start in (0, max(len(content) - _SEARCHED_BYTES, 0)):
        if mark := re.search(_PATTERN.encode(), content[start : start + _SEARCHED_BYTES]):
            return mark[1].decode(), slice(start + mark.start(2), start + mark.end(2))
    return None


def _checksum(content: Content, digits: slice) -> bytes:
    with memoryview(content) as view:
        checksum = zlib.crc32(view[: digits.start])
        checksum = zlib.crc32(_BLANK.encode(), checksum)
        checksum = zlib.crc32(view[digits.stop :], checksum)
    return f"{checksum:08x}".encode()


def seal(content: Content) -> None:
    """Fill in the checksum of a finished file's blank mark."""
    mark = _first_mark(content)
    if mark and content[mark[1]] == _BLANK.encode():
        content[mark[1]] = _checksum(content, mark[1])


def reason_to_keep(path: Path, command: str) -> str | None:
    """Return the reason why this command must not replace a file, or None if it may or nothing would be lost."""
    if not path.is_file() or not path.stat().st_size:
        return None
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        mark = _first_mark(content)
        if mark is None:
            return f"has no mark of `{command}`"
        author, digits = mark
        if author != command:
            return f"was written by `{author}`, not by `{command}`"
        if content[: len(_PNG_START)] != _PNG_START and content[digits] != _checksum(content, digits):
            return f"has been edited since `{command}` wrote it"
    return None
