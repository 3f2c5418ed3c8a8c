"""The rules for which generated files are stale, and which earlier files may be replaced."""

import re
import sysconfig
from collections.abc import Iterable, Mapping
from pathlib import Path

from ico_common.errors import InputError
from ico_common.provenance import CITATION_START, recorded_sources

from ..shapes.shape import Shape
from ..writing import write_whole
from .header import MARK

PACKAGE = "ico_generated"
_EARLIER_ORIGIN = re.compile(rf"(?:#|//) {MARK} from (.+?)(?:, with the modulation \w+)?\. Do not edit")


def stale(folder: Path, files: Mapping[str, str]) -> list[Path]:
    """List the files that are missing or differ."""
    return [
        path
        for name, text in files.items()
        if not (path := folder / name).is_file() or path.read_bytes().replace(b"\r\n", b"\n") != text.encode()
    ]


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot take the files, before the time to derive them is spent."""
    if any(folder.resolve().is_relative_to(Path(sysconfig.get_path(key)).resolve()) for key in ("purelib", "platlib")):
        raise InputError(f"{folder}: inside site-packages; choose another folder with --out")
    for path in (folder, *folder.parents):
        if path.is_file():
            raise InputError(f"{path}: is a file, and not a folder; choose another folder with --out")


def _other_origin(path: Path, new_text: str) -> str | None:
    """Name the shape that an existing file was generated from, if it differs from the new text's."""
    old_text = path.read_text(encoding="utf-8", errors="replace")
    old, new = (recorded_sources(text, path.parent) for text in (old_text, new_text))
    if not new:
        return None
    now = new[0].location
    if not old:  # an earlier release recorded only the name
        match = _EARLIER_ORIGIN.match(old_text)
        return match[1] if match and match[1] != Path(now).name.removeprefix("the built-in ") else None
    was = old[0].location
    if was == now:
        return None
    if isinstance(was, Path) and was.exists():
        return None if isinstance(now, Path) and now.exists() and was.samefile(now) else str(was)
    has_moved = old[0].digest == new[0].digest or (isinstance(was, Path) and was.name == Path(now).name)
    if has_moved:
        return None
    return f"{was}, which is gone" if isinstance(was, Path) else was


def of_removed_modulations(folder: Path, shape: Shape, files: Mapping[str, str], endings: Iterable[str]) -> list[Path]:
    """List the files with these endings that an earlier version of the shape got for modulations that it has lost."""
    found, new_text = [], next(iter(files.values()))
    for ending in endings:
        for path in sorted(folder.glob(f"{shape.name}_*{ending}")):
            if path.name in files or not path.is_file():
                continue
            modulation = path.name.removeprefix(f"{shape.name}_").removesuffix(ending)
            header = path.read_text(encoding="utf-8", errors="replace").partition(CITATION_START)[0]
            words = " ".join(re.findall(r"\w+", header))  # the lines may break anywhere
            if f"with the modulation {modulation} Do not edit" in words and not _other_origin(path, new_text):
                found.append(path)
    return found


def write(folder: Path, files: Mapping[str, str], force: bool = False) -> None:
    """Write the files that changed, so that the others keep their compiled code. `force` replaces another shape's."""
    changed = stale(folder, files)
    for path in changed:
        if path.exists() and path.stat().st_size and (path.is_dir() or MARK.encode() not in path.read_bytes()[:200]):
            raise InputError(f"{path}: exists and was not generated, so it is kept; move it or choose another --out")
        if path.exists() and not force and (other := _other_origin(path, files[path.relative_to(folder).as_posix()])):
            raise InputError(
                f"{path}: was generated from {other}, so it is kept; "
                "give this shape another name or another --out, or replace it with --force"
            )
    write_whole({path: files[path.relative_to(folder).as_posix()].encode() for path in changed})
