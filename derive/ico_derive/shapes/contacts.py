"""Which of a particle's faces lie on each other."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .hull import Face
from .polyhedron import fan

_SAME_PLANE = 1e-11  # of the particle's size; rounding moves a face by far less
_NO_OVERLAP = 1e-9  # of the smaller face's area


class FaceKey(NamedTuple):
    part: int
    face: int


class Cover(NamedTuple):
    """The smallest face that covers another one wholly."""

    face: FaceKey
    sign: int  # 1 if the two face the same way, and -1 if they face each other


class PlacedSolid(NamedTuple):
    name: str
    points: np.ndarray
    faces: Sequence[Face]


Contacts = dict[FaceKey, Cover]


def _area_vector(corners: np.ndarray) -> np.ndarray:
    arms = corners - corners[0]
    return np.cross(arms[:-1], arms[1:]).sum(axis=0) / 2


def _clipped(polygon: list[np.ndarray], inward: np.ndarray, start: np.ndarray) -> list[np.ndarray]:
    """The part of a convex polygon on the inward side of a line through `start`."""
    kept = []
    for one, other in zip(polygon, [*polygon[1:], *polygon[:1]]):
        here, there = (one - start) @ inward, (other - start) @ inward
        if here >= 0:
            kept.append(one)
        if here * there < 0:
            kept.append(one + (other - one) * here / (here - there))
    return kept


def _overlap(one: np.ndarray, other: np.ndarray, normal: np.ndarray) -> float:
    """The area that two faces in one plane share. Their fans of triangles count with signs, so they may be concave."""
    shared = 0.0
    for ours, theirs in itertools.product(*(corners[fan([range(len(corners))])] for corners in (one, other))):
        sign, polygon = np.sign(_area_vector(theirs) @ normal), list(ours)
        for start, end in zip(theirs, np.roll(theirs, -1, axis=0)):
            polygon = _clipped(polygon, sign * np.cross(normal, end - start), start)
        shared += sign * _area_vector(np.array(polygon)) @ normal if polygon else 0.0
    return abs(shared)


def contacts(solids: Sequence[PlacedSolid]) -> Contacts:
    """By face, what covers it. Faces that overlap only in part are refused."""
    size = np.ptp(np.vstack([solid.points for solid in solids]), axis=0).max()
    corners = {
        FaceKey(part, number): solid.points[list(face)]
        for part, solid in enumerate(solids)
        for number, face in enumerate(solid.faces)
    }
    vectors = {key: _area_vector(face_corners) for key, face_corners in corners.items()}
    areas = {key: float(np.linalg.norm(vector)) for key, vector in vectors.items()}
    # Rounding the areas lets the first of two equal faces cover the second, at every setting of the parameters.
    largest_first = sorted(corners, key=lambda key: -float(f"{areas[key]:.9e}"))
    keys = [key for key in largest_first if areas[key] > (_SAME_PLANE * size) ** 2]
    found: Contacts = {}
    first_corners = np.array([corners[key][0] for key in keys]).reshape(-1, 3)
    for place, larger in enumerate(keys):
        normal = vectors[larger] / areas[larger]
        starts_in_plane = abs((first_corners - first_corners[place]) @ normal) <= _SAME_PLANE * size
        for smaller in itertools.compress(keys[place + 1 :], starts_in_plane[place + 1 :]):
            if abs((corners[smaller] - corners[larger][0]) @ normal).max() > _SAME_PLANE * size:
                continue
            share = _overlap(corners[smaller], corners[larger], normal) / areas[smaller]
            if share > 1 - _NO_OVERLAP:
                found[smaller] = Cover(larger, int(np.sign(vectors[smaller] @ normal)))
            elif share > _NO_OVERLAP:
                names = " and ".join(dict.fromkeys(repr(solids[key.part].name) for key in (larger, smaller)))
                raise InputError(
                    f"two faces of {names} overlap in part; cut the parts so that one face covers the other"
                )
    return found
