"""Writes files so that a failed run leaves the earlier ones whole."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ico_common.pictures import CREATOR, SUFFIXES, names_us_as_creator

from .errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_AN_INCH = 120


def write_whole(contents: Mapping[Path, bytes]) -> None:
    """Write each file under a temporary name, and rename them once all are written."""
    staged = {path: path.with_name(f".{path.name}.{os.getpid()}.tmp") for path in contents}
    try:
        for path, temporary in staged.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                temporary.write_bytes(contents[path])
            except OSError as error:  # it names the temporary file, or on a full disk none at all
                raise OSError(error.errno, error.strerror, str(path)) from None
        for path, temporary in staged.items():
            temporary.replace(path)
    finally:
        for temporary in filter(os.path.lexists, staged.values()):
            temporary.unlink()


def check_picture(path: Path, force: bool) -> None:
    """Refuse a name that cannot take a picture, before the time to draw it is spent."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: the name must end in {', '.join(SUFFIXES[:-1])} or {SUFFIXES[-1]}")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is a folder or a device, not a file")
    if path.exists() and not force and not names_us_as_creator(path):
        raise InputError(f"{path}: was not drawn by ico-scatter, so it is kept; choose another name, or add --force")


def picture_bytes(figure: "Figure", suffix: str = ".png") -> bytes:
    """Render a figure in the format of this suffix."""
    stream = io.BytesIO()
    figure.savefig(stream, format=suffix[1:].lower(), dpi=_DOTS_AN_INCH, metadata={"Creator": CREATOR})
    return stream.getvalue()


def write_picture(figure: "Figure", path: Path, force: bool) -> None:
    """Write a figure in the format of the path's suffix. Only `force` replaces a file that we did not draw."""
    check_picture(path, force)
    write_whole({path: picture_bytes(figure, path.suffix)})
