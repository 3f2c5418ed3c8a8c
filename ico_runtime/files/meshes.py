"""Closed surfaces from STL, OBJ and PLY files."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from ..models.meshes import Mesh
from .access import PathName, blaming, naming_warnings, require_suffix

MAX_BYTES = 300_000_000


@lru_cache(maxsize=8)
def _arrays(path: Path, *_version: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        import trimesh
    except ImportError:
        raise ValueError('reading a mesh needs the extra "mesh": pip install ".[mesh]"') from None
    try:
        found = trimesh.load_mesh(path, process=False, skip_materials=True)
    except Exception as error:  # each of its parsers fails in its own way
        raise ValueError(f"cannot be read as a mesh ({type(error).__name__})") from None
    if not len(getattr(found, "faces", ())):
        raise ValueError("holds no faces; it may be cut short, or a cloud of points")
    return np.asarray(found.vertices), np.asarray(found.faces)


def read_mesh(file: PathName, density: complex = 1) -> Mesh:
    """The solid within the surface in an STL, OBJ or PLY file. Its lengths are taken as they are."""
    require_suffix(file, ".stl", ".obj", ".ply")
    with blaming(file), naming_warnings(file):
        status = Path(file).stat()
        if status.st_size > MAX_BYTES:
            raise ValueError(f"larger than the limit of {MAX_BYTES:,} bytes")
        return Mesh(*_arrays(Path(file).resolve(), status.st_mtime_ns, status.st_size), density)
