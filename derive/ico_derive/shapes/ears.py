"""Ear clipping, for faces that are both concave and bent. The generator uses it, and copies it into `mesh`."""

import numpy as np

# ---- included from here on ----

_FLAT = 1e-12  # of a face's size; a fan that folds over within so flat a face cancels exactly


def _clipped(corners: np.ndarray, face: tuple[int, ...], normal: np.ndarray) -> list[tuple[int, ...]]:
    """Triangulate a face by repeatedly cutting off an ear, which is a corner whose triangle holds no other."""
    remaining, triangles = list(range(len(face))), []
    while len(remaining) > 3:
        for index in range(len(remaining)):
            ear = [remaining[index - 2], remaining[index - 1], remaining[index]]
            starts, others = corners[ear], corners[[k for k in remaining if face[k] not in {face[i] for i in ear}]]
            inward = np.cross(normal, np.roll(starts, -1, axis=0) - starts)
            is_within = (others @ inward.T >= (starts * inward).sum(axis=1)).all(axis=1)
            if inward[0] @ (starts[2] - starts[0]) > 0 and not is_within.any():
                triangles.append(tuple(face[k] for k in ear))
                del remaining[index - 1]
                break
        else:
            break
    return [*triangles, tuple(face[k] for k in remaining)]


def without_folds(vertices: np.ndarray, faces: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Return the faces, with triangles in place of each whose fan from its first corner would cross itself."""
    cut: dict[int, list[tuple[int, ...]]] = {}
    for size in set(map(len, faces)) - {3}:
        numbers = np.array([number for number, face in enumerate(faces) if len(face) == size])
        offsets = vertices[[faces[number] for number in numbers]]
        offsets = offsets - offsets[:, :1]
        areas = np.cross(offsets[:, 1:-1], offsets[:, 2:])
        normals = areas.sum(axis=1)
        folds = (np.einsum("fki,fi->fk", areas, normals) < 0).any(axis=1)
        heights = abs(np.einsum("fki,fi->fk", offsets, normals)).max(axis=1)
        is_bent = heights > _FLAT * abs(offsets).max(axis=(1, 2)) * np.linalg.norm(normals, axis=1)
        for row in np.flatnonzero(folds & is_bent):
            cut[numbers[row]] = _clipped(offsets[row], faces[numbers[row]], normals[row])
    return [part for number, face in enumerate(faces) for part in cut.get(number, [face])]
