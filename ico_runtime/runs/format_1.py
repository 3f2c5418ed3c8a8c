"""The settings of a run as journals of format 1 record them. Nothing here may change.

They hold the model as Python printed it at the time, so this module prints it that way whatever the classes become.
"""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..models.base import Model
from ..physics.detector import Pixels
from .identity import Identity

_LONGEST_PLAIN = 100  # characters; a longer value was hashed
_FIELDS = {
    "Capsid": "h k radius unit penton sphericity bulge angle subunits subunit_offset",
    "Cluster": "unit positions rotations",
    "DistinguishedVertex": "base feature distance vertex",
    "Ellipsoid": "semi_axes density",
    "FaceModulation": "shell wavenumbers amplitudes",
    "Gaussian": "radius density",
    "HarmonicPerturbation": "radii profiles",
    "HermiteGaussian": "radius coefficients",
    "Icosahedron": "radius density sphericity",
    "Multilayer": "radii densities sphericity",
    "Placed": "base size quaternion shift",
    "Point": "weight",
    "Polyhedron": "module scale density _digest",
    "PolynomialModulation": "base coefficients symmetrize",
    "Shell": "inner outer density sphericity",
    "Sphere": "radius density",
    "Sum": "terms",
    "Virus": "shell genome core medium",
    "WaveModulation": "base wavevectors amplitudes symmetrize",
    "Zernike": "radius coefficients",
    "ZernikeCoreShell": "core_radius core shell_radius shell",
}


def printed(value: Any) -> str:
    if isinstance(value, Model):
        kind = type(value).__name__
        fields = (f"{name}={printed(getattr(value, name))}" for name in _FIELDS.get(kind, "").split())
        return f"{kind}({', '.join(fields)})"
    if isinstance(value, tuple):
        return f"({', '.join(map(printed, value))}{',' * (len(value) == 1)})"
    return ascii(value)


def _hashed(arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()


def _shown(value: Any) -> str:
    if isinstance(value, Pixels):
        return _hashed(block.q() for _, block in value.blocks())
    if isinstance(value, np.ndarray):
        return _hashed([value])
    text = printed(value)
    return hashlib.sha256(text.encode()).hexdigest() if len(text) > _LONGEST_PLAIN else text


def identity(**settings: Any) -> Identity:
    return {name: _shown(value) for name, value in settings.items()}
