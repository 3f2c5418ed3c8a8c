"""Writing of generated files and pictures, such that a failed run leaves the earlier ones whole."""

import io
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from ico_common import marks
from ico_common.atomic import atomic_write
from ico_common.errors import InputError
from ico_common.pictures import SUFFIXES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 120


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """Write each file under a temporary name, and rename them once all are written."""
    with ExitStack() as renames:
        for path, content in contents.items():
            renames.enter_context(atomic_write(path)).write_bytes(content)


def check_picture(path: Path, command: str, force: bool) -> None:
    """Refuse a name that cannot take a picture, before the time to draw it is spent."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the name must end in {', '.join(SUFFIXES[:-1])} or {SUFFIXES[-1]}")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a folder or a device, not a file")
    if not force and (cause := marks.reason_to_keep(path, command)):
        raise InputError(f"{path}: {cause}, so it is kept; choose another name, or add --force")


def picture_bytes(figure: "Figure", command: str = "ico-derive show", suffix: str = ".png") -> bytes:
    """Render a figure in the format of this suffix, with the mark of this command."""
    stream, kind = io.BytesIO(), suffix[1:].lower()
    mark = marks.blank_mark(command, is_png=kind == "png")
    figure.savefig(stream, format=kind, dpi=_DOTS_PER_INCH, metadata={"Creator": mark})
    content = bytearray(stream.getvalue())
    marks.seal(content)
    return bytes(content)


def write_picture(figure: "Figure", path: Path, command: str, force: bool) -> None:
    """Write a figure in the format of the path's suffix. Only `force` replaces a file that is not this command's."""
    check_picture(path, command, force)
    write_whole({path: picture_bytes(figure, command, path.suffix)})
