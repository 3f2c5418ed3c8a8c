"""The faces, edges and symmetries of the icosahedron of radius 1 as arrays, and helpers for vectors."""

import math

import numpy as np

from ico_generated import constants, icosahedron

VERTICES = icosahedron.vertices.copy()
FACES = np.array(icosahedron.faces)
EDGES = np.unique(np.sort(FACES[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)), axis=0)
FACE_CENTRES = VERTICES[FACES].mean(axis=1)
EDGE_CENTRES = VERTICES[EDGES].mean(axis=1)
INRADIUS = float(np.linalg.norm(FACE_CENTRES[0]))
MIDRADIUS = float(np.linalg.norm(EDGE_CENTRES[0]))
NORMALS = FACE_CENTRES / INRADIUS
FULL_GROUP = np.concatenate([constants.R60, -constants.R60])  # the group Ih, with the identity first
FIVE_FOLD_ROTATIONS = constants.R60[np.isclose(constants.R60[:, 2, 2], 1)]  # those about z


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def normalised(vectors: np.ndarray) -> np.ndarray:
    """Scale vectors to unit length. The zero vector becomes the z axis."""
    x, y, z = np.moveaxis(np.abs(vectors), -1, 0)
    largest = np.maximum(np.maximum(x, y), z)[..., None]
    with np.errstate(invalid="ignore"):
        scaled = vectors / largest
    if not largest.all():
        scaled = np.where(largest == 0, [0.0, 0.0, 1.0], scaled)
    return scaled / lengths(scaled)[..., None]


def surface_radius(directions: np.ndarray, sphericity: float = 0) -> np.ndarray:
    """Return the distance from the centre to the surface, along these unit vectors."""
    return sphericity + (1 - sphericity) * INRADIUS / (directions @ NORMALS.T).max(axis=-1)


def rotation_matrix(rotation_vector: np.ndarray) -> np.ndarray:
    """Convert a rotation vector to a matrix by Rodrigues' formula. SciPy's `Rotation` is too slow for a fit's steps."""
    x, y, z = rotation_vector.tolist()
    angle = math.hypot(x, y, z)
    cross_matrix = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) / (angle or 1)
    return np.eye(3) + math.sin(angle) * cross_matrix + (1 - math.cos(angle)) * cross_matrix @ cross_matrix


def perpendiculars(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two unit vectors that complete right-handed axes with this unit direction. For z, they are x and y."""
    first = normalised(np.cross([0.0, 1.0, 0.0] if abs(direction[1]) < 0.9 else [0.0, 0.0, 1.0], direction))
    return first, np.cross(direction, first)


def depths_in_zone(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return how far each point lies within the cone on three anticlockwise corners. It is negative outside."""
    walls = normalised(np.cross(corners, np.roll(corners, -1, axis=0)))
    return (points @ walls.T).min(axis=-1)
