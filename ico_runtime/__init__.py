"""Scattering from icosahedral particles. q is in cycles per length: F(q) = ∫ f(r) exp(-2πi q·r) d³r."""

from . import harmonics, rays
from .backends import form_factor
from .detector import Detector, SegmentedDetector
from .models.base import Model
from .models.blobs import Ellipsoid, Gaussian, HermiteGaussian, Point, Sphere
from .models.capsids import Capsid
from .models.clusters import Cluster, neighbour
from .models.harmonic import HarmonicPerturbation, Zernike, ZernikeCoreShell
from .models.modulations import FaceModulation, PolynomialModulation, WaveModulation
from .models.polyhedron import Polyhedron
from .models.shells import Icosahedron, Multilayer, Shell
from .models.viruses import DistinguishedVertex, Virus
from .numerics.polynomials import invariant_exponents, invariant_polynomial
from .numerics.series import sphericity_series

__all__ = [
    "Detector",
    "SegmentedDetector",
    "rays",
    "Capsid",
    "Cluster",
    "DistinguishedVertex",
    "Ellipsoid",
    "FaceModulation",
    "Gaussian",
    "HarmonicPerturbation",
    "HermiteGaussian",
    "Icosahedron",
    "Model",
    "Multilayer",
    "Point",
    "Polyhedron",
    "PolynomialModulation",
    "Shell",
    "Sphere",
    "Virus",
    "WaveModulation",
    "Zernike",
    "ZernikeCoreShell",
    "form_factor",
    "harmonics",
    "invariant_exponents",
    "invariant_polynomial",
    "neighbour",
    "sphericity_series",
]
