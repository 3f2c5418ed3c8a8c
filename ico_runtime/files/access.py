"""Reading of text and arrays with clear errors, and checks of the paths that a command will write."""

import bz2
import gzip
import os
import re
import tokenize
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ico_common.errors import InputError, error_context
from ico_common.text import decoded

PathName = str | os.PathLike[str]

_CHUNK_BYTES = 1 << 22
_CHECKED_CHUNKS = 64  # they take about a second; a larger file is refused without its checksum
_NOT_TEXT = (".npy", ".npz", ".cxi", ".h5", ".hdf5", ".nxs", ".tif", ".tiff", ".emc", ".mrc", ".png", ".pdf", ".svg")


@contextmanager
def unpacked(path: Path) -> Iterator[Any]:
    """Open a file for reading bytes, and decompress it if it is gzip or bzip2."""
    with path.open("rb") as file:
        start = file.read(10)
    opener: Any = open
    if start.startswith(b"\x1f\x8b\x08"):
        opener = gzip.open
    elif re.match(rb"BZh\d1AY&SY", start):
        opener = bz2.open
    try:
        with opener(path, "rb") as file:
            try:
                yield file
            except ValueError:
                # Damage gives nonsense long before the checksum at the end shows it.
                if opener is not open:
                    for _ in range(_CHECKED_CHUNKS):
                        file.read(_CHUNK_BYTES)
                raise
    except EOFError:
        raise ValueError("the packed file is cut short; copy it again") from None
    except (zlib.error, OSError) as error:
        if getattr(error, "errno", None) or opener is open:
            raise
        cause = "its checksum is wrong" if re.match("CRC|Incorrect length", str(error)) else "it cannot be unpacked"
        raise ValueError(f"the packed file is damaged, as {cause}; copy it again") from None


def read_text(path: Path, limit: int) -> str:
    with path.open("rb") as file:
        raw = file.read(limit + 1)
    if len(raw) > limit:
        raise ValueError(f"larger than the limit of {limit:,} bytes")
    return decoded(raw)


def read_npy(path: PathName) -> np.ndarray:
    """Open a .npy file as a memory map."""
    with open(path, "rb") as file:
        if file.read(len(np.lib.format.MAGIC_PREFIX)) != np.lib.format.MAGIC_PREFIX:
            raise ValueError("not a NumPy .npy file")
    try:
        return np.load(path, mmap_mode="r")
    except (ValueError, EOFError, tokenize.TokenError) as error:
        if "Python objects" in str(error):
            raise ValueError("holds Python objects, not an array of numbers") from None
        raise ValueError("the .npy file is cut short or damaged; copy it again") from None


def read_array(path: PathName) -> np.ndarray:
    """Open a .npy file that must hold real numbers."""
    with error_context(path):
        values = read_npy(path)
        if values.dtype.kind not in "biuf":
            raise ValueError(f"must hold real numbers, not {values.dtype}")
    return values


def check_outputs(outputs: Iterable[PathName | None], inputs: Iterable[PathName | None] = ()) -> None:
    """Check before any work that each output can be written, and is neither an input nor another output."""
    taken = [Path(path) for path in inputs if path is not None]
    for path in (Path(path) for path in outputs if path is not None):
        for other in taken:
            if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
                raise InputError(f"{path}: is also read or written by this command; choose another output name")
        with error_context(path):
            if path.exists() and not path.is_file():
                raise ValueError("is a folder or a device, not a file")
            path.parent.mkdir(parents=True, exist_ok=True)
            if not os.access(path.parent, os.W_OK):
                raise ValueError("its folder is not writable")
        taken.append(path)


def relative_path(path: Path, user: PathName) -> str:
    """Return the path by which the file `user` can name `path`, on any system."""
    try:
        return Path(os.path.relpath(path.resolve(), Path(user).resolve().parent)).as_posix()
    except ValueError:  # they are on different drives
        return path.resolve().as_posix()


def require_suffix(path: PathName, *suffixes: str) -> str:
    if (suffix := Path(path).suffix.lower()) not in suffixes:
        raise InputError(f"{path}: the name must end in {', '.join(suffixes[:-1])} or {suffixes[-1]}")
    return suffix


def require_text(path: PathName | None) -> None:
    """Refuse a binary format's suffix for a text output, so that a typo cannot replace frames or a map."""
    if path is not None and Path(path).suffix.lower() in _NOT_TEXT:
        raise InputError(f"{path}: this output is text, so its name must not end in {Path(path).suffix}")
