"""Writes generated files so that a failed run leaves the earlier ones whole."""

import os
import re
import sysconfig
from collections.abc import Mapping
from pathlib import Path

from ico_common.provenance import recorded_sources

from ..errors import InputError
from .header import MARK

PACKAGE = "ico_generated"
_ORIGIN = re.compile(rf"(?:#|//) {MARK} (?:\S+ )?from (.+?)\. Do not edit")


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


def _other_origin(path: Path, new_text: str) -> Path | str | None:
    """Name the shape that a generated file is of, if that is another one than the new text is of."""
    old_text = path.read_text(encoding="utf-8", errors="replace")
    old, new = (recorded_sources(text, path.parent) for text in (old_text, new_text))
    if not new:
        return None
    if not old:  # an earlier release recorded only the name
        names = [match and match[1] for match in map(_ORIGIN.match, (old_text, new_text))]
        return None if names[0] == names[1] else names[0]
    was, now = old[0].place, new[0].place
    if was == now or old[0].digest == new[0].digest:
        return None
    if isinstance(was, Path) and isinstance(now, Path):
        is_same_file = was.samefile(now) if was.exists() and now.exists() else was.name == now.name  # it has moved
        return None if is_same_file else was
    return was


def write(folder: Path, files: Mapping[str, str], force: bool = False) -> None:
    """Unchanged files are left alone, which keeps their compiled code cached. `force` replaces another shape's."""
    changed = stale(folder, files)
    for path in changed:
        if path.exists() and path.stat().st_size and (path.is_dir() or MARK.encode() not in path.read_bytes()[:200]):
            raise InputError(f"{path}: exists and was not generated, so it is kept; move it or choose another --out")
        if path.exists() and not force and (other := _other_origin(path, files[path.relative_to(folder).as_posix()])):
            raise InputError(
                f"{path}: was generated from {other}, so it is kept; "
                "give this shape another name or another --out, or replace it with --force"
            )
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
