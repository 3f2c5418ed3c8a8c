"""Describes a run by one line for each setting, so that a resumed run can be checked to be the same."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..files.particles import Particle
from ..physics.detector import Pixels

Identity = dict[str, str]


class Digest:
    """A SHA-256 digest of a sequence of arrays, with their shapes and types."""

    def __init__(self, arrays: Iterable[Any] = ()) -> None:
        self._hash = hashlib.sha256()
        for array in arrays:
            self.add(array)

    def add(self, values: Any) -> None:
        array = np.ascontiguousarray(values)
        self._hash.update(f"{array.dtype.str}{array.shape}".encode())
        self._hash.update(array.reshape(-1).view(np.uint8).data)

    def __str__(self) -> str:
        return self._hash.hexdigest()


def of_detector(detector: Pixels) -> Digest:
    digest = Digest([detector.shape, [detector.pixel_size, detector.wavelength]])
    for _, block in detector.blocks():
        digest.add(block.centres)
        if block.normals is not None:
            digest.add(block.normals)
    return digest


def of_particle(particle: Particle) -> Digest:
    """Digest a particle file's content, whatever its comments and order, and the files that it names."""
    text = json.dumps(particle.meaning(), sort_keys=True, default=str)
    defaults = [b"hydrogens in vacuum"] * (particle.hydrogens_in_vacuum and particle.has_structures)
    return Digest([text.encode(), *(path.read_bytes() for path in particle.files[1:]), *defaults])


def as_journalled(particle: Particle, stored: Identity) -> Particle:
    """Return the particle with the defaults under which a journal with these settings was started."""
    if not (stored and particle.has_structures):
        return particle
    earlier = replace(particle, hydrogens_in_vacuum=False)
    return earlier if stored.get("particle") == str(of_particle(earlier)) else particle


def identity(**settings: Any) -> Identity:
    """Build an identity from digests, arrays, and anything that JSON can hold."""

    def shown(value: Any) -> str:
        if isinstance(value, np.ndarray):
            return str(Digest([value]))
        return str(value) if isinstance(value, Digest) else json.dumps(value)

    return {name: shown(value) for name, value in settings.items()}
