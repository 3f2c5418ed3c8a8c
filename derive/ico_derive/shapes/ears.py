"""Cuts up faces that are both concave and bent. The generator uses this, and copies it into the module `mesh`."""

import numpy as np

# ---- included from here on ----

_FLAT = 1e-12  # of a face's size; a fan that folds over within so flat a face cancels exactly


def _clipped(corners: np.ndarray, face: tuple[int, ...], normal: np.ndarray) -> list[tuple[int, ...]]:
    """By cutting off, again and again, a corner whose triangle holds no other."""
    left, triangles = list(range(len(face))), []
    while len(left) > 3:
        for place in range(len(left)):
            ear = [left[place - 2], left[place - 1], left[place]]
            starts, others = corners[ear], corners[[k for k in left if face[k] not in {face[i] for i in ear}]]
            inward = np.cross(normal, np.roll(starts, -1, axis=0) - starts)
            is_within = (others @ inward.T >= (starts * inward).sum(axis=1)).all(axis=1)
            if inward[0] @ (starts[2] - starts[0]) > 0 and not is_within.any():
                triangles.append(tuple(face[k] for k in ear))
                del left[place - 1]
                break
        else:
            break
    return [*triangles, tuple(face[k] for k in left)]


def without_folds(vertices: np.ndarray, faces: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """The faces, with triangles in place of each whose fan from its first corner would cross itself."""
    cut: dict[int, list[tuple[int, ...]]] = {}
    for size in set(map(len, faces)) - {3}:
        numbers = np.array([number for number, face in enumerate(faces) if len(face) == size])
        arms = vertices[[faces[number] for number in numbers]]
        arms = arms - arms[:, :1]
        areas = np.cross(arms[:, 1:-1], arms[:, 2:])
        normals = areas.sum(axis=1)
        folds = (np.einsum("fki,fi->fk", areas, normals) < 0).any(axis=1)
        heights = abs(np.einsum("fki,fi->fk", arms, normals)).max(axis=1)
        is_bent = heights > _FLAT * abs(arms).max(axis=(1, 2)) * np.linalg.norm(normals, axis=1)
        for row in np.flatnonzero(folds & is_bent):
            cut[numbers[row]] = _clipped(arms[row], faces[numbers[row]], normals[row])
    return [part for number, face in enumerate(faces) for part in cut.get(number, [face])]
