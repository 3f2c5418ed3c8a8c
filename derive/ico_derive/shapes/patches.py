"""Splitting of a surface into patches. The generator uses it, and copies it into `mesh`.

A patch is a set of nearby faces with so few vertices that their waves, exp(-2πi q·vertex), fit the processor's cache.
"""

from collections.abc import Iterator, Sequence

import numpy as np

# ---- included from here on ----

_MOST_VERTICES = 128  # in a patch; their phases and waves for a block of points then fit the second-level cache


def _near_together(centres: np.ndarray, members: np.ndarray) -> Iterator[int]:
    """Order faces so that neighbours are close, by splitting them at the median as a k-d tree does."""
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
    """Yield the vertices of each patch, and its faces by their indices among those. An opposite follows its vertex."""
    local_indices: dict[int, int] = {}
    patch_faces: list[tuple[int, ...]] = []
    for number in _near_together(vertices[[face[0] for face in faces]], np.arange(len(faces))):
        face = faces[number]
        if patch_faces and len(local_indices) + len(face) * (2 if opposite else 1) > _MOST_VERTICES:
            yield list(local_indices), patch_faces
            local_indices, patch_faces = {}, []
        for index in face:
            for vertex in (index, opposite[index]) if opposite else (index,):
                local_indices.setdefault(vertex, len(local_indices))
        patch_faces.append(tuple(local_indices[index] for index in face))
    yield list(local_indices), patch_faces
