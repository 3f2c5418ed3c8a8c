"""Reads the mesh that a shape file names."""

from pathlib import Path

import numpy as np

from ..errors import InputError

SUFFIXES = (".stl", ".obj", ".ply")
MAX_BYTES = 20_000_000


def read_mesh(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The vertices and the triangles, as the file has them."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"the name must end in {', '.join(SUFFIXES)}")
    if not path.is_file():
        raise InputError("no such file")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES:,} bytes; ico.Mesh takes larger surfaces")
    try:
        import trimesh
    except ImportError:
        raise InputError('reading a mesh needs the extra "mesh": pip install ".[mesh]"') from None
    try:
        mesh = trimesh.load_mesh(path, process=False, skip_materials=True)
        vertices, triangles = np.asarray(mesh.vertices, float), np.asarray(mesh.faces)
    except Exception as error:  # each of its parsers fails in its own way
        raise InputError(f"cannot be read as a mesh ({type(error).__name__})") from None
    if not len(triangles):
        raise InputError("holds no faces; it may be cut short, or a cloud of points")
    if not np.isfinite(vertices).all():
        raise InputError("a vertex is not finite")
    return vertices, triangles
