"""Checks and repairs of a closed surface. The generator uses them, and copies them into the module `mesh`.

A *sheet* is a set of faces joined by edges that have exactly two faces. A *piece* is one sheet or more that form a
closed surface. A *probe* is a point on a face, just behind and in front of which the winding number is found.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .ears import without_folds
from .fans import fanned
from .windings import windings

# ---- included from here on ----

_Face = tuple[int, ...]
_Links = dict[tuple[int, int], list[tuple[int, int]]]  # each edge's faces, with 1 or -1 for the way they run along it

_SAME_PLACE = 1e-9  # of the size; the rounding in a program that wrote one vertex twice is far less
_PROBE_DEPTH = 1e-6  # of the size; more than the rounding in a file of 32-bit numbers
_PROBES = 10_000
_LEAST_PROBES = 8  # on each piece
_SLIGHT_CROSSING = 1e-3  # of the area; scans and isosurfaces often have that much
_NESTED_ALIKE = (
    "a piece lies inside another and is wound the same way, but is taken as a cavity; if it is one, reverse its faces, "
    "and for a core of another density use [[parts]] in a shape file, or add two models"
)


def _checked_faces(faces: Any, vertex_count: int) -> list[_Face]:
    checked = []
    for number, face in enumerate(faces.tolist() if isinstance(faces, np.ndarray) else faces):
        try:
            corners = tuple(map(operator.index, face))
        except TypeError:
            corners = ()
        if len(corners) < 3 or any(isinstance(corner, bool) for corner in face):
            raise ValueError(f"face {number} must list three or more vertices, by whole numbers")
        if min(corners) < 0 or max(corners) >= vertex_count:
            raise ValueError(f"face {number} names a vertex outside 0 to {vertex_count - 1}; they count from 0")
        checked.append(corners)
    return checked


def _without_repeats(faces: Iterable[_Face]) -> list[_Face]:
    short = (tuple(corner for k, corner in enumerate(face) if corner != face[k - 1]) for face in faces)
    return [face for face in short if len(face) > 2]


def _welded(vertices: np.ndarray, faces: list[_Face]) -> list[_Face]:
    steps = _SAME_PLACE * np.ptp(vertices, axis=0) + 1e-15 * abs(vertices).max(axis=0) + 1e-300
    cells = np.floor(vertices / steps + 0.381966)  # an offset that keeps round numbers off the cells' walls
    _, firsts, groups = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    first_of = firsts[groups.ravel()].tolist()
    return _without_repeats(tuple(first_of[corner] for corner in face) for face in faces)


def _links(faces: list[_Face]) -> _Links:
    links: _Links = {}
    for number, face in enumerate(faces):
        for start, end in zip(face, face[1:] + face[:1]):
            links.setdefault((min(start, end), max(start, end)), []).append((number, 1 if start < end else -1))
    return links


def _edge_name(vertices: np.ndarray, edge: tuple[int, int]) -> str:
    start, end = (f"vertex {i} ({', '.join(f'{entry:g}' for entry in vertices[i])})" for i in edge)
    return f"the edge from {start} to {end}"


def _sheets(vertices: np.ndarray, face_count: int, links: _Links) -> tuple[np.ndarray, np.ndarray]:
    """Label the sheets, which are joined by edges of two faces, and find the faces to flip for a common winding."""
    neighbours: list[list[tuple[int, int, tuple[int, int]]]] = [[] for _ in range(face_count)]
    for edge, pair in links.items():
        if len(pair) == 2:
            (one, one_way), (other, other_way) = pair
            neighbours[one].append((other, -one_way * other_way, edge))
            neighbours[other].append((one, -one_way * other_way, edge))
    sheets, signs = [0] * face_count, [0] * face_count
    for seed in range(face_count):
        if signs[seed]:
            continue
        members, signs[seed] = [seed], 1
        for face in members:
            for other, agreement, edge in neighbours[face]:
                if not signs[other]:
                    signs[other] = signs[face] * agreement
                    members.append(other)
                elif signs[other] != signs[face] * agreement:
                    raise ValueError(f"the surface has only one side, as shows at {_edge_name(vertices, edge)}")
        majority = 1 if sum(signs[face] for face in members) >= 0 else -1
        for face in members:
            sheets[face], signs[face] = seed, majority * signs[face]
    return np.array(sheets), np.array(signs)


def _pieces(vertices: np.ndarray, links: _Links, sheets: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Group the sheets into closed pieces. Those that close only together, as at a shared face, make one."""
    crowded = {edge: faces for edge, faces in links.items() if len(faces) > 2}
    unclosed = set()
    for faces in crowded.values():
        for sheet in {sheets[face] for face, _ in faces}:
            if sum(way * signs[face] for face, way in faces if sheets[face] == sheet):
                unclosed.add(sheet)
    for edge, faces in crowded.items():
        if sum(way * signs[face] for face, way in faces if sheets[face] in unclosed):
            raise ValueError(
                f"{len(faces)} faces meet at {_edge_name(vertices, edge)}, and their winding does not show the inside"
            )
    return np.unique(np.where(np.isin(sheets, list(unclosed)), -1, sheets), return_inverse=True)[1]


def _probes(corners: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a point on each chosen triangle, and the winding numbers just behind it and just in front."""
    triangles = corners[chosen]
    points = np.einsum("tk,tki->ti", np.random.default_rng(0).dirichlet(np.ones(3), len(triangles)), triangles)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    step = _PROBE_DEPTH * np.ptp(corners, axis=(0, 1)) * normals
    behind, in_front = np.split(windings(corners, np.vstack([points - step, points + step])), 2)
    return points, behind, in_front


def _by_area(corners: np.ndarray, count: int) -> np.ndarray:
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    return np.searchsorted(np.cumsum(areas), (np.arange(count) + 0.5) / count * areas.sum())


def _piece_signs(corners: np.ndarray, pieces: np.ndarray, caution: Callable[[str], None]) -> np.ndarray:
    """Return 1 for each piece that is wound correctly. One that an odd number of others hold is a cavity."""
    centred = corners - corners.mean(axis=(0, 1))
    cones = np.linalg.det(centred)
    volumes = np.bincount(pieces, cones)
    if (flat := abs(volumes) <= 1e-13 * np.bincount(pieces, abs(centred).max(axis=1).prod(axis=1))).any():
        position = ", ".join(f"{entry:g}" for entry in corners[pieces == flat.argmax()][0, 0])
        raise ValueError(f"the piece of surface through ({position}) encloses no volume")
    signs = np.sign(volumes).astype(int)
    if len(volumes) == 1:
        return signs
    outward = np.where(signs[pieces, None, None] > 0, corners, corners[:, ::-1])
    members = np.split(np.argsort(pieces, kind="stable"), np.cumsum(np.bincount(pieces))[:-1])
    count = max(_PROBES // len(members), _LEAST_PROBES)
    chosen = np.concatenate([indices[_by_area(corners[indices], count)] for indices in members])
    _, behind, in_front = _probes(outward, chosen)
    depths = np.where(behind - in_front == 1, in_front, np.inf).reshape(-1, count).min(axis=1)
    is_cavity = np.isin(depths, np.arange(1, len(members), 2))
    outermost = abs(volumes).argmax()
    if (is_cavity & (signs == signs[outermost])).any():
        caution(_NESTED_ALIKE)
    return signs * np.where(is_cavity, -1, 1)


def crossing(corners: np.ndarray, probes: int = _PROBES) -> tuple[float, str]:
    """Return the fraction of the area of triangles (n, 3, 3) that lies within the solid, and one such point."""
    points, behind, in_front = _probes(corners, _by_area(corners, probes))
    is_wrong = (np.minimum(behind, in_front) < 0) | (np.maximum(behind, in_front) > 1)
    return float(is_wrong.mean()), f"({', '.join(f'{entry:.4g}' for entry in points[is_wrong.argmax()])})"


def mended(vertices: np.ndarray, faces: Any, caution: Callable[[str], None]) -> list[_Face]:
    """Return the faces of a closed surface, each anticlockwise from outside, or raise a ValueError that says why not.

    vertices: shape (n, 3). faces: rows of indices into them, wound either way. Repeated vertices are joined.
    caution: a function that is called with the text of each warning.
    """
    found = without_folds(vertices, _without_repeats(_checked_faces(faces, len(vertices))))
    links = _links(found)
    if any(len(faces) != 2 for faces in links.values()):
        found = _welded(vertices, found)
        links = _links(found)
    if len(found) < 4:
        raise ValueError(f"a closed surface needs at least 4 faces, not {len(found)}")
    if unpaired := [edge for edge, faces in links.items() if len(faces) % 2]:
        count = len(links[unpaired[0]])
        cause = "is open: only one face has" if count == 1 else f"is not that of a solid: {count} faces share"
        raise ValueError(f"the surface {cause} {_edge_name(vertices, unpaired[0])} ({len(unpaired)} such edges)")
    sheets, signs = _sheets(vertices, len(found), links)
    pieces = _pieces(vertices, links, sheets, signs)

    def wound(signs: np.ndarray) -> list[_Face]:
        return [face if sign > 0 else face[:1] + face[:0:-1] for face, sign in zip(found, signs.tolist())]

    by_triangle = np.repeat(pieces, [len(face) - 2 for face in found])
    found = wound(signs * _piece_signs(vertices[fanned(wound(signs))], by_triangle, caution)[pieces])
    fraction, position = crossing(vertices[fanned(found)])
    if fraction > _SLIGHT_CROSSING:
        raise ValueError(f"the surface crosses itself, as near {position}; unite its pieces in a mesh program first")
    if fraction:
        caution(f"the surface crosses itself slightly, as near {position}; an overlap counts twice")
    return found
