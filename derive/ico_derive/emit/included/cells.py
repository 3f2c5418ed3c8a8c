"""The tables of a patch's faces and edges for the polynomial kernel, with a Gauss rule on each.

A patch is a group of a solid's faces, and a cell is a face or an edge. The kernel reads these tables from its plan.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

# ---- included from here on ----

_REGULAR = np.array([(1, 1, 1), (1, -1, -1), (-1, -1, 1), (-1, 1, -1)]) / 3**0.5  # a tetrahedron in the unit ball
_REGULAR_FACES = [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)]


def _unit(vector: np.ndarray) -> np.ndarray:
    """Normalise a vector. A cell that has shrunk to nothing has no direction, and adds nothing."""
    size = np.linalg.norm(vector)
    return vector / size if size else vector


def _normal(corners: np.ndarray) -> np.ndarray:
    """Return the unit normal of a face. Unlike a cross product, this fits even a sliver to rounding."""
    edges = corners[1:] - corners[0]
    along = _unit(edges[np.linalg.norm(edges, axis=1).argmax()])
    across = edges - np.outer(edges @ along, along)
    normal = _unit(np.cross(along, across[np.linalg.norm(across, axis=1).argmax()]))
    return normal * np.sign(np.cross(edges[:-1], edges[1:]).sum(axis=0) @ normal)


def _gauss_rule(corners: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights on an edge, or on a face as a fan of triangles that count with their signs."""
    roots, unit_weights = _legendre_rule(order)
    if len(corners) == 2:
        along = corners[1] - corners[0]
        return corners[0] + roots[:, None] * along, unit_weights * np.linalg.norm(along)
    starts, ends = corners[1:-1, None, None] - corners[0], corners[2:, None, None] - corners[0]
    nodes = corners[0] + roots[:, None, None] * (starts + roots[:, None] * (ends - starts))
    doubled_areas = np.cross(starts, ends) @ _normal(corners)
    return nodes.reshape(-1, 3), (doubled_areas * np.outer(roots * unit_weights, unit_weights)).ravel()


@functools.cache
def _legendre_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    roots, unit_weights = np.polynomial.legendre.leggauss(order)
    return (roots + 1) / 2, unit_weights / 2


def _power_table(points: np.ndarray, size: int) -> list[np.ndarray]:
    return [np.vander(coordinate, size, increasing=True) for coordinate in points.T]


def _monomials(points: np.ndarray, powers: np.ndarray) -> np.ndarray:
    x, y, z = _power_table(points, powers.max() + 1)
    return np.ascontiguousarray(x[:, powers[:, 0]] * y[:, powers[:, 1]] * z[:, powers[:, 2]])


def _cell_tables(points: np.ndarray, faces: Sequence[Sequence[int]], order: int) -> dict[str, Any]:
    """Return the plan's tables for these faces and their edges. An edge on the patch's rim bounds one face."""
    normals = [_normal(points[list(face)]) for face in faces]
    sides: dict[tuple[int, ...], list[tuple[int, np.ndarray]]] = {}
    for slot, (face, normal) in enumerate(zip(faces, normals), 1):
        for start, end in zip(face, [*face[1:], face[0]]):
            outward = np.cross(_unit(points[end] - points[start]), normal)
            sides.setdefault(tuple(sorted((start, end))), []).append((slot, outward))
    nothing = np.zeros(3)
    rows = [
        ((slot, 0, 0), [*normal, *nothing], np.eye(3) - np.outer(normal, normal), (0, 0), nothing, face)
        for slot, (face, normal) in enumerate(zip(faces, normals), 1)
    ]
    for (start, end), links in sides.items():
        tangent = _unit(points[end] - points[start])
        for pair in range(0, len(links), 2):  # solids that touch along an edge have four faces there
            (one, out_of_one), (other, out_of_other) = [*links[pair : pair + 2], (0, nothing)][:2]
            slots, outwards = (len(faces) + 1, one, other), [*out_of_one, *out_of_other]
            rows.append((slots, outwards, np.outer(tangent, tangent), (start, end), tangent, (start, end)))
    all_slots, all_outwards, projectors, ends, tangents, corners = zip(*rows)
    nodes, weights = zip(*(_gauss_rule(points[list(cell)], order) for cell in corners))
    return {
        "face_count": len(faces),
        "cell_count": len(rows),
        "slots": np.array(all_slots, np.int64),
        "outward": np.array(all_outwards),
        "projectors": np.vstack(projectors),
        "end_count": 2 * (np.arange(len(rows), dtype=np.int64) >= len(faces)),
        "ends": np.array(ends, np.int64),
        "beyond": np.hstack([-np.array(tangents), tangents]),
        "vertices": points.copy(),
        "first_node": np.cumsum([0, *map(len, weights)], dtype=np.int64),
        "nodes": np.vstack(nodes),
        "weights": np.hstack(weights),
    }
