"""Detection of the faces of a particle that lie on each other."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ico_common.errors import InputError

from .hull import Face
from .polyhedron import fan

_SAME_PLANE = 1e-11  # of the particle's size; rounding moves a face by far less
_PARALLEL = 0.99  # a cosine; it only sorts out the faces that plainly cross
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
    """Return the area vector of one polygon, or of each in an array."""
    edges = corners - corners[..., :1, :]
    return np.cross(edges[..., :-1, :], edges[..., 1:, :]).sum(axis=-2) / 2


def _clipped(polygon: list[complex], start: complex, end: complex) -> list[complex]:
    """Clip a convex polygon to the left of the line from `start` to `end`, as Sutherland and Hodgman do."""
    kept = []
    for one, other in zip(polygon, [*polygon[1:], *polygon[:1]]):
        here, there = (_cross(end - start, point - start) for point in (one, other))
        if here >= 0:
            kept.append(one)
        if here * there < 0:
            kept.append(one + (other - one) * here / (here - there))
    return kept


def _cross(one: complex, other: complex) -> float:
    return (one.conjugate() * other).imag


def _signed_area(polygon: list[complex]) -> float:
    return sum(_cross(one - polygon[0], other - polygon[0]) for one, other in itertools.pairwise(polygon)) / 2


def _overlap(one: np.ndarray, other: np.ndarray) -> float:
    """Return the area that two faces share, from their corners as complex numbers in their common plane.

    Their fans of triangles count with signs, so they may be concave.
    """
    shared = 0.0
    for ours, theirs in itertools.product(*(corners[fan([range(len(corners))])].tolist() for corners in (one, other))):
        sign, polygon = np.sign(_signed_area(theirs)), ours
        anticlockwise = theirs if sign > 0 else theirs[::-1]
        for start, end in zip(anticlockwise, [*anticlockwise[1:], anticlockwise[0]]):
            polygon = _clipped(polygon, start, end)
        shared += sign * _signed_area(polygon)
    return abs(shared)


def _padded_corners(solids: Sequence[PlacedSolid]) -> np.ndarray:
    """Return the corners of all faces in one array. A face with fewer than the others repeats its last."""
    most = max(len(face) for solid in solids for face in solid.faces)
    padded = ([[*face, *[face[-1]] * (most - len(face))] for face in solid.faces] for solid in solids)
    return np.vstack([solid.points[np.array(faces)] for solid, faces in zip(solids, padded)])


def _in_axes_of(face: np.ndarray, normal: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Return the corners of some faces along this face's longest edge, across that, and along its normal."""
    edges = face[1:] - face[:-1]
    along = edges[np.linalg.norm(edges, axis=1).argmax()]
    along = along / np.linalg.norm(along)
    return (faces - face[0]) @ np.array([along, np.cross(normal, along), normal]).T


def _may_overlap(ours: np.ndarray, theirs: np.ndarray, slack: float) -> np.ndarray:
    """Tell which of their faces lie in the plane of ours and reach into its bounding rectangle, in its axes."""
    shared = np.minimum(ours.max(axis=0), theirs.max(axis=1)) - np.maximum(ours.min(axis=0), theirs.min(axis=1))
    return (abs(theirs[..., 2]).max(axis=1) <= slack) & (shared[:, :2] > slack).all(axis=1)


def contacts(solids: Sequence[PlacedSolid]) -> Contacts:
    """Find the face that covers each face, if any. Faces that overlap only in part are refused."""
    slack = _SAME_PLANE * np.ptp(np.vstack([solid.points for solid in solids]), axis=0).max()
    keys = [FaceKey(part, number) for part, solid in enumerate(solids) for number in range(len(solid.faces))]
    corners = _padded_corners(solids)
    vectors = _area_vector(corners)
    areas = np.linalg.norm(vectors, axis=1)
    # Rounding the areas lets the first of two equal faces cover the second, at every setting of the parameters.
    largest_first = np.argsort([-float(f"{area:.9e}") for area in areas], kind="stable")
    order = largest_first[areas[largest_first] > slack**2]
    normals, starts = vectors[order] / areas[order, None], corners[order, 0] - corners[0, 0]
    starts_in_plane = np.triu(abs(normals @ starts.T - (normals * starts).sum(axis=1)[:, None]) <= slack, 1)
    is_parallel = abs(normals @ normals.T) > _PARALLEL
    candidates = starts_in_plane & is_parallel

    def outline(face: int, in_axes: np.ndarray) -> np.ndarray:
        return in_axes[: len(solids[keys[face].part].faces[keys[face].face])] @ [1, 1j, 0]

    found: Contacts = {}
    for rank in np.flatnonzero(candidates.any(axis=1)):
        larger, normal, others = order[rank], normals[rank], order[candidates[rank]]
        in_axes = _in_axes_of(corners[larger], normal, corners[[larger, *others]])
        for number in np.flatnonzero(_may_overlap(in_axes[0], in_axes[1:], slack)):
            smaller = others[number]
            fraction = _overlap(outline(smaller, in_axes[1 + number]), outline(larger, in_axes[0])) / areas[smaller]
            if fraction > 1 - _NO_OVERLAP:
                found[keys[smaller]] = Cover(keys[larger], int(np.sign(vectors[smaller] @ normal)))
            elif fraction > _NO_OVERLAP:
                names = " and ".join(dict.fromkeys(repr(solids[keys[face].part].name) for face in (larger, smaller)))
                raise InputError(
                    f"two faces of {names} overlap in part; cut the parts so that one face covers the other"
                )
    return found
