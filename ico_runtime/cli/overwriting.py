"""The one rule for every command's outputs: without --force, a file is replaced only if ico wrote it.

Each kind of output is known by its content, in the form that every release has written.
"""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import h5py

from ..files import maps, plots
from ..files.access import FileError, PathName, blaming, check_outputs
from ..files.frames import hdf5, writing
from ..files.particles import is_particle_file
from ..saxs import export

_SNIFFED_BYTES = 100_000  # at each end of a file; a table's last line holds all its warnings
_OWN_STARTS = (
    export.MARK.encode(),
    b"frame,status,photons,",  # the table of a run's fits
    b"frame,hit,photons,",  # that of a reconstruction
    b"file,status,points,",  # that of many curves
    b"# ico reconstruct",  # a list of frames
)
_OWN_LAST_LINE = re.compile(rb"\n# ico (saxs|spectrum|fit|reconstruct)\b[^\n]*\n?\Z")  # of a table of columns
_OWN_PAGE = re.compile(rb'<!doctype html><html lang="en">.*<style>body\{font-family:sans-serif;max-width:62em')


def _remember(context: click.Context, _: click.Parameter, value: bool) -> None:
    context.meta["force"] = value


force = click.option(
    "--force",
    is_flag=True,
    expose_value=False,
    callback=_remember,
    help="Let an output replace a file that ico did not write.",
)


def _is_own_cxi(path: Path) -> bool:
    try:
        with h5py.File(path, "r") as file:
            return hdf5.text(file.get("entry_1/program_name")) == writing.PROGRAM_NAME
    except OSError:
        return False


def _is_own(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
        file.seek(max(path.stat().st_size - _SNIFFED_BYTES, 0))
        end = file.read()
    is_own_text = start.startswith(_OWN_STARTS) or _OWN_PAGE.match(start) or _OWN_LAST_LINE.search(end)
    return (
        bool(is_own_text) or maps.is_own(start) or writing.is_own_npy(start) or plots.is_own(path) or _is_own_cxi(path)
    )


def _has_errors(entry: Any) -> bool:
    if isinstance(entry, dict):
        return {"value", "error"} <= entry.keys() or any(map(_has_errors, entry.values()))
    return isinstance(entry, list) and any(map(_has_errors, entry))


def _is_result(particle_file: Path) -> bool:
    """A result has the table [fit]. The first fits of frames only added an error to each free number."""
    try:
        document = tomllib.loads(particle_file.read_text("utf-8"))
    except (ValueError, RecursionError):
        return False
    return "fit" in document or _has_errors(document)


def _objection(path: Path, is_for_particle: bool) -> str | None:
    if not is_particle_file(path):
        return None if _is_own(path) else "is a file that ico did not write"
    if not is_for_particle:
        return "is a particle file, and this output is not"
    return None if _is_result(path) else "is a particle file that no fit or reconstruction wrote"


def check(
    outputs: Iterable[PathName | None], inputs: Iterable[PathName | None], particle: PathName | None = None
) -> None:
    """Before any work. `particle` is the output that is a particle file."""
    paths = [Path(path) for path in outputs if path is not None]
    check_outputs(paths, inputs)
    if click.get_current_context().meta.get("force"):
        return
    for path in paths:
        with blaming(path):
            is_at_risk = path.is_file() and path.stat().st_size > 0
            cause = _objection(path, particle is not None and path == Path(particle)) if is_at_risk else None
        if cause:
            raise FileError(f"{path}: {cause}; choose another name, or add --force")
