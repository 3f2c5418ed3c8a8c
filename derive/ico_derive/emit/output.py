"""Writes generated files so that a failed run leaves the earlier ones whole."""

import os
import sysconfig
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from .render import MARK

PACKAGE = "ico_generated"


def stale(folder: Path, files: Mapping[str, str]) -> list[Path]:
    """The files that are missing or differ."""
    return [
        path
        for name, text in files.items()
        if not (path := folder / name).is_file() or path.read_bytes().replace(b"\r\n", b"\n") != text.encode()
    ]


def check_folder(folder: Path) -> None:
    """Refuses one that cannot take the files, before the time to derive them is spent."""
    if any(folder.resolve().is_relative_to(Path(sysconfig.get_path(key)).resolve()) for key in ("purelib", "platlib")):
        raise InputError(f"{folder}: inside site-packages; choose another folder with --out")
    for path in (folder, *folder.parents):
        if path.is_file():
            raise InputError(f"{path}: is a file, and not a folder; choose another folder with --out")


def write(folder: Path, files: Mapping[str, str]) -> None:
    """Unchanged files are left alone, which keeps their compiled code cached."""
    changed = stale(folder, files)
    for path in changed:
        if path.exists() and path.stat().st_size and (path.is_dir() or MARK.encode() not in path.read_bytes()[:200]):
            raise InputError(f"{path}: exists and was not generated, so it is kept; move it or choose another --out")
    staged = {path: path.with_name(f".{path.name}.{os.getpid()}.tmp") for path in changed}
    try:
        for path, temporary in staged.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                temporary.write_bytes(files[path.relative_to(folder).as_posix()].encode())
            except OSError as error:  # it names the temporary file, or on a full disk none at all
                raise OSError(error.errno, error.strerror, str(path)) from None
        for path, temporary in staged.items():
            temporary.replace(path)
    finally:
        for temporary in filter(os.path.lexists, staged.values()):
            temporary.unlink()
