"""Opens what earlier releases stored: pickles, exported plug-ins, and run journals of format 1.

Nothing here may change. Each entry has a sample in tests/data, and a test holds it to that.
"""

import hashlib
import sys
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np

from .models.base import Model
from .physics.detector import Pixels
from .runs.identity import Identity

# A pickle or a plug-in names each class by the module that held it then: that module, today's, and the classes.
MOVED_CLASSES = (
    # Named by each exported plug-in, as in release_2/cage.py
    ("plug_in", "saxs.plug_in", "PlugIn"),
    # Named by format_1/objects.pickle
    ("detector", "physics.detector", "Detector SegmentedDetector"),
    ("fitting.curve", "saxs.result", "CurveFit"),
    ("fitting.pattern", "imaging.pattern", "PatternFit"),
    ("models.base", "models.combined", "Placed Sum"),
    ("models.blobs", "models.primitives.blobs", "Ellipsoid Gaussian HermiteGaussian Point Sphere"),
    ("models.capsids", "models.assemblies.capsids", "Capsid"),
    ("models.clusters", "models.assemblies.clusters", "Cluster"),
    ("models.harmonic", "models.primitives.harmonic", "HarmonicPerturbation Zernike ZernikeCoreShell"),
    ("models.modulations", "models.composed.modulations", "FaceModulation PolynomialModulation WaveModulation"),
    ("models.shells", "models.solids.shells", "Icosahedron Multilayer Shell"),
    ("models.viruses", "models.composed.viruses", "DistinguishedVertex Virus"),
    # Named by the pickles in release_2
    ("atoms", "physics.atoms", "Kind Scattering"),
    ("fitting.curve_result", "saxs.result", "CurveFit"),
    ("fitting.verdict", "imaging.classify.verdicts", "Scores"),
    ("materials", "physics.materials", "Material"),
    ("models.harmonic", "models.primitives.harmonic", "NonIcosahedralPerturbation"),
    ("models.meshes", "models.solids.meshes", "Mesh"),
    ("models.polyhedron", "models.solids.polyhedron", "Polyhedron"),
    ("models.structures", "models.assemblies.scatterers", "Atoms"),
    ("models.structures", "models.assemblies.structures", "Structure"),
    # Named by the pickles in release_3
    ("imaging.frame.classification", "imaging.classify.verdicts", "Scores"),
    ("imaging.frame.pattern", "imaging.pattern", "PatternFit"),
    ("imaging.reconstruction.result", "imaging.report.result", "RadialProfile Reconstruction ShellCorrelation"),
)


def _module_at(path: str) -> ModuleType:
    """Return the module at this path in the package. One that is gone is registered as empty, with its parents."""
    parent, _, _ = path.rpartition(".")
    if parent:
        _module_at(parent)
    name = f"{__package__}.{path}"
    return sys.modules.setdefault(name, ModuleType(name))


def register_old_paths() -> None:
    """Make each moved class importable from its old module. The package calls this after its own imports."""
    for old_path, path, names in MOVED_CLASSES:
        for name in names.split():
            setattr(_module_at(old_path), name, getattr(_module_at(path), name))


# A journal of format 1 holds its model as Python printed it then. The samples are the folders format_1/*.partial.

_LONGEST_UNHASHED = 100  # characters; a longer value was hashed
_FORMAT_1_FIELDS = {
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


def format_1_repr(value: Any) -> str:
    """Print a value as the first release did, whatever fields its class has today."""
    if isinstance(value, Model):
        kind = type(value).__name__
        fields = (f"{name}={format_1_repr(getattr(value, name))}" for name in _FORMAT_1_FIELDS.get(kind, "").split())
        return f"{kind}({', '.join(fields)})"
    if isinstance(value, tuple):
        return f"({', '.join(map(format_1_repr, value))}{',' * (len(value) == 1)})"
    return ascii(value)


def _hashed(arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()


def _format_1_setting(value: Any) -> str:
    if isinstance(value, Pixels):
        return _hashed(block.q() for _, block in value.blocks())
    if isinstance(value, np.ndarray):
        return _hashed([value])
    text = format_1_repr(value)
    return hashlib.sha256(text.encode()).hexdigest() if len(text) > _LONGEST_UNHASHED else text


def format_1_identity(**settings: Any) -> Identity:
    """Return the settings of a run as a journal of format 1 records them."""
    return {name: _format_1_setting(value) for name, value in settings.items()}
