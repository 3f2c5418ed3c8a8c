"""Reading of the mesh that a shape file names."""

from pathlib import Path
from typing import Any

import numpy as np

from ico_common.errors import InputError
from ico_common.mesh_formats import SUFFIXES, parsed

MAX_BYTES = 20_000_000


def _loader() -> Any:
    try:
        from trimesh import load_mesh
    except ImportError:
        raise InputError('this format needs the extra "mesh": pip install ".[mesh]"') from None
    return load_mesh


def read_mesh(path: Path) -> tuple[np.ndarray, Any]:
    """Return the vertices and the faces, as the file has them."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"the name must end in {', '.join(SUFFIXES)}")
    if not path.is_file():
        raise InputError("no such file")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES:,} bytes; ico.Mesh takes larger surfaces")
    try:
        return parsed(path.read_bytes(), path.suffix.lower(), _loader)
    except ValueError as error:
        raise InputError(str(error)) from None
