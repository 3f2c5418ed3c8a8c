"""Scattering from icosahedral particles. q is in cycles per length: F(q) = ∫ f(r) exp(-2πi q·r) d³r."""

from importlib.metadata import version as _version

from . import harmonics, rays
from .backends import form_factor
from .detector import Detector, SegmentedDetector
from .files.curves import read_saxs
from .files.maps import density_map, write_mrc
from .files.meshes import read_mesh
from .files.particles import load_particle
from .files.structures import read_structure
from .fitting.curve import fit_saxs
from .fitting.pattern import fit_pattern
from .materials import Material
from .models.base import Model
from .models.blobs import Ellipsoid, Gaussian, HermiteGaussian, Point, Sphere
from .models.capsids import Capsid
from .models.clusters import Cluster, neighbour
from .models.harmonic import HarmonicPerturbation, NonIcosahedralPerturbation, Zernike, ZernikeCoreShell
from .models.meshes import Mesh
from .models.modulations import FaceModulation, PolynomialModulation, WaveModulation
from .models.polyhedron import Polyhedron
from .models.shells import Icosahedron, Multilayer, Shell
from .models.viruses import DistinguishedVertex, Virus
from .numerics.polynomials import invariant_exponents, invariant_polynomial
from .numerics.quadrature import Symmetry
from .numerics.series import sphericity_series
from .runs.frame_fits import fit_frames
from .runs.simulation import expected_counts, simulate

__version__ = _version("ico-scatter")

__all__ = [
    "Capsid", "Cluster", "Detector", "DistinguishedVertex", "Ellipsoid", "FaceModulation", "Gaussian",
    "HarmonicPerturbation", "HermiteGaussian", "Icosahedron", "Model", "Multilayer", "Point", "Polyhedron",
    "PolynomialModulation", "SegmentedDetector", "Shell", "Sphere", "Virus", "WaveModulation", "Zernike",
    "ZernikeCoreShell", "density_map", "expected_counts", "fit_frames", "fit_pattern", "fit_saxs", "form_factor",
    "harmonics", "invariant_exponents", "invariant_polynomial", "load_particle", "neighbour", "rays", "read_saxs",
    "simulate", "sphericity_series", "write_mrc", "Material", "NonIcosahedralPerturbation", "Symmetry",
    "Mesh", "read_mesh", "read_structure",
]  # fmt: skip
