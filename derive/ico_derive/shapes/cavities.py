"""The outer surface of a solid that has closed cavities."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .family import Family
from .fans import fanned
from .hull import Face
from .parts import Part
from .polyhedron import compacted
from .surfaces import _LEAST_PROBES, _by_area, _links, _pieces, _probes, _sheets


def _outer_faces(vertices: np.ndarray, faces: Sequence[Face]) -> list[Face]:
    """Keep the faces of a repaired surface that lie within no other piece. They bound it with its cavities filled."""
    links = _links(list(faces))
    pieces = _pieces(vertices, links, *_sheets(vertices, len(faces), links))
    if not pieces.any():
        return list(faces)
    corners, owners = vertices[fanned(faces)], np.repeat(pieces, [len(face) - 2 for face in faces])
    is_solid = np.bincount(owners, np.linalg.det(corners - corners.mean(axis=(0, 1)))) > 0
    if is_solid.all():
        return list(faces)
    of_solids, solid_owners = corners[is_solid[owners]], owners[is_solid[owners]]
    is_outer = is_solid.copy()
    for piece in np.flatnonzero(is_solid):
        own = np.flatnonzero(solid_owners == piece)
        _, behind, _ = _probes(of_solids, own[_by_area(of_solids[own], _LEAST_PROBES)])
        is_outer[piece] = behind.min() <= 1
    return list(itertools.compress(faces, is_outer[pieces]))


def filled(part: Part) -> Part:
    """Return the part with its cavities filled. One without any is given back as it is."""
    if part.is_round or part.is_hull:
        return part
    solid = part.family
    faces = _outer_faces(np.array(solid.generic.points(), float), solid.faces)
    if len(faces) == len(solid.faces):
        return part
    return replace(part, primitive=Family(solid.parameters, *compacted(solid.vertices, faces)))
