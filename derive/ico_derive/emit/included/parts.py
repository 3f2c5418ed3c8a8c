"""The positions and sizes of a particle's parts. NumPy and JAX share this code."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .columns import _as_complex
from .generated import _BATCHES, _GAUSSIAN_REACH, _HAS_REAL_DENSITY, _PARTS, _placements
from .geometry import _Geometry
from .library_numpy import _times, _xp
from .particle import _Copy, _images_of, _Particle

# ---- included from here on ----


class _Part(NamedTuple):
    """A part before it is repeated or roughened. Its density is None if that varies, and a round one has no faces."""

    name: str
    density: Any
    volume: Any
    vertices: Any
    faces: Sequence[Sequence[int]]
    images: np.ndarray  # the matrix that gives each


def _part_rows(particle: _Particle) -> Any:
    """Return a copy's row for each part."""
    numbers = particle.as_array(_placements(*particle.values)).reshape(len(_PARTS), -1)
    return _xp.hstack([particle.as_array(np.tile(np.eye(3).ravel(), (len(_PARTS), 1))), numbers])


def _placed_vertices(particle: _Particle, primitive: int, copy: _Copy) -> Any:
    return _times(particle.as_array(particle.primitives[primitive].vertices), copy.matrix.T) + copy.shift


def _parts_of(particle: _Particle) -> list[_Part]:
    found = []
    for number, (part, copy) in enumerate(zip(_PARTS, map(_Copy.from_row, _part_rows(particle)))):
        primitive, vertices = (
            particle.primitives[part["primitive"]],
            _placed_vertices(particle, part["primitive"], copy),
        )
        density = copy.coefficients[0].real if _HAS_REAL_DENSITY else copy.coefficients[0]
        constant, volume = None if part["varies"] else density, copy.determinant * primitive.volume
        found.append(_Part(part["name"], constant, volume, vertices, primitive.faces, _images_of(number).copy()))
    return found


def _terms_of(particle: _Particle) -> list[tuple[int, Any, _Copy]]:
    """List each term's part, its batch, and its first copy."""
    found = []
    for batch, copies in zip(_BATCHES, particle.copies):
        firsts = np.cumsum([0, *(len(_images_of(part)) for part in batch.parts)])
        found += [(part, batch, _Copy.from_row(copies[first])) for part, first in zip(batch.parts, firsts)]
    return found


def _radius_of(particle: _Particle, primitive: int, copy: _Copy) -> Any:
    source = particle.primitives[primitive]
    if source.faces:
        sharp = _xp.sqrt((_placed_vertices(particle, primitive, copy) ** 2).sum(axis=1).max())
    else:
        drift = 2 * np.pi * _xp.linalg.norm(copy.k.imag) if source.name == "gaussian" else 0  # of its peak
        sharp = _xp.linalg.norm(copy.shift) + (source.reach + drift) * _xp.linalg.norm(copy.matrix, 2)
    return sharp + _GAUSSIAN_REACH * copy.roughness


def _geometry_of(particle: _Particle) -> _Geometry:
    listed = _parts_of(particle)
    if all(part.density is not None for part in listed):
        total = sum(len(part.images) * part.density * part.volume for part in listed)
    else:
        at_origin = particle.total("value", particle.as_array(np.zeros((1, 3))))[0]
        total = at_origin[0] if _HAS_REAL_DENSITY else _as_complex(at_origin)[0]
    radii = [_radius_of(particle, batch.primitive, copy) for _, batch, copy in _terms_of(particle)]
    return _Geometry(total, _xp.stack(radii).max(), _xp.vstack([part.vertices for part in listed]))
