"""Cuts a surface into parts whose waves fit the cache. The generator uses this, and copies it into `mesh`."""

from collections.abc import Iterator, Sequence

import numpy as np

# ---- included from here on ----

_MOST_VERTICES = 128  # in a patch; their phases and waves for a block of points then fit the second-level cache


def _near_together(centres: np.ndarray, members: np.ndarray) -> Iterator[int]:
    """Halves them along their longest extent, again and again."""
    if len(members) <= _MOST_VERTICES:
        yield from members.tolist()
        return
    member_centres = centres[members]
    widest_axis = np.ptp(member_centres, axis=0).argmax()
    along_it = members[np.argsort(member_centres[:, widest_axis], kind="stable")]
    for half in np.array_split(along_it, 2):
        yield from _near_together(centres, half)


def patches(
    vertices: np.ndarray, faces: Sequence[Sequence[int]], opposite: Sequence[int] | None = None
) -> Iterator[tuple[list[int], list[tuple[int, ...]]]]:
    """The vertices of each patch, and its faces by their places among those. A vertex is followed by its opposite."""
    places: dict[int, int] = {}
    patch_faces: list[tuple[int, ...]] = []
    for number in _near_together(vertices[[face[0] for face in faces]], np.arange(len(faces))):
        face = faces[number]
        if patch_faces and len(places) + len(face) * (2 if opposite else 1) > _MOST_VERTICES:
            yield list(places), patch_faces
            places, patch_faces = {}, []
        for index in face:
            for vertex in (index, opposite[index]) if opposite else (index,):
                places.setdefault(vertex, len(places))
        patch_faces.append(tuple(places[index] for index in face))
    yield list(places), patch_faces
