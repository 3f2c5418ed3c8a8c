"""Fan triangulation of faces. The generator uses it, and copies it into the modules that need it."""

from collections.abc import Iterable, Sequence

# ---- included from here on ----


def fanned(faces: Iterable[Sequence[int]]) -> list[tuple[int, int, int]]:
    """Cut each face into triangles that share its first corner."""
    return [(face[0], face[i], face[i + 1]) for face in faces for i in range(1, len(face) - 1)]
