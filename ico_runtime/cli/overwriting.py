"""Keeps a slip of the hand from replacing a file that the user cannot make again. --force goes ahead anyway."""

from pathlib import Path

import click
import h5py

from ..files import plots
from ..files.access import FileError
from ..files.frames import hdf5
from ..files.frames.writing import PROGRAM_NAME
from ..files.particles import is_particle_file
from ..saxs import export


def _remember(context: click.Context, _: click.Parameter, value: bool) -> None:
    context.meta["force"] = value


force = click.option(
    "--force",
    is_flag=True,
    expose_value=False,
    callback=_remember,
    help="Let an output replace a particle file, or another program's CXI file, picture or code.",
)


def _is_at_risk(path: Path | None) -> bool:
    is_forced = click.get_current_context().meta.get("force")
    return not is_forced and path is not None and path.is_file() and path.stat().st_size > 0


def check_table(path: Path | None) -> None:
    if path and _is_at_risk(path) and is_particle_file(path):
        raise FileError(f"{path}: is a particle file, and this output is a table; choose another name, or add --force")


def check_plug_in(path: Path) -> None:
    if _is_at_risk(path) and not path.read_bytes().startswith(export.MARK.encode()):
        raise FileError(f"{path}: is code that ico did not write; choose another name, or add --force")


def check_frames(path: Path) -> None:
    if _is_at_risk(path) and path.suffix.lower() in (".cxi", ".h5") and not _is_own_cxi(path):
        raise FileError(f"{path}: was written by another program; choose another name, or add --force")


def _is_own_cxi(path: Path) -> bool:
    try:
        with h5py.File(path, "r") as file:
            return hdf5.text(file.get("entry_1/program_name")) == PROGRAM_NAME
    except OSError:
        return False


def picture_beside(output: Path, named: Path | None) -> Path:
    """The picture that the user named, or else the output's name with .png."""
    path = named or output.with_suffix(".png")
    if named is None and _is_at_risk(path) and not plots.is_own(path):
        raise FileError(f"{path}: is a picture that ico did not draw; name another with --plot, or add --force")
    return path
