"""Closed surfaces from mesh files."""

import importlib
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ico_common.errors import error_context
from ico_common.mesh_formats import SUFFIXES, parsed
from ico_common.warning import naming_warnings

from ..models.solids.meshes import Mesh
from .access import PathName, require_suffix

MAX_BYTES = 300_000_000


def _trimesh() -> Any:
    try:
        return importlib.import_module("trimesh").load_mesh
    except ImportError:
        raise ValueError('this format needs trimesh; in the project\'s folder, run pip install ".[mesh]"') from None


@lru_cache(maxsize=8)
def _arrays(path: Path, *_version: int) -> tuple[np.ndarray, Any]:
    return parsed(path.read_bytes(), path.suffix.lower(), _trimesh)


def read_mesh(file: PathName, density: complex = 1) -> Mesh:
    """Read a closed surface as a uniform solid.

    Args:
        file: An STL, OBJ, PLY, OFF or GLB file. Its lengths are taken as they are. PLY and GLB need the extra
            `mesh`.
        density: The density, which may be complex.

    Returns:
        A `Mesh`.
    """
    require_suffix(file, *SUFFIXES)
    with error_context(file), naming_warnings(file):
        status = Path(file).stat()
        if status.st_size > MAX_BYTES:
            raise ValueError(f"larger than the limit of {MAX_BYTES:,} bytes")
        return Mesh(*_arrays(Path(file).absolute(), status.st_mtime_ns, status.st_size), density)
