"""Scattering from icosahedral particles. q is in cycles per length: F(q) = ∫ f(r) exp(-2πi q·r) d³r."""

from importlib.metadata import version as _version

from ico_common.warning import IcoWarning, InputWarning, ResultWarning, SetupWarning

from . import harmonics, migrations, rays
from .core.backends import form_factor
from .files.curves import Curve, read_saxs
from .files.loading import load_particle
from .files.maps import density_map, write_mrc
from .files.meshes import read_mesh
from .files.particles import Particle
from .files.structures import read_structure
from .files.volumes import read_map
from .imaging.asymmetry.search import Gain
from .imaging.classify.verdicts import Scores
from .imaging.fit_frames import fit_frames
from .imaging.pattern import PatternFit, fit_pattern
from .imaging.reconstruct import reconstruct
from .imaging.report.inclusions import Inclusion
from .imaging.report.result import Reconstruction
from .imaging.simulation import expected_counts, simulate
from .models.assemblies.capsids import Capsid
from .models.assemblies.clusters import Cluster, neighbour
from .models.base import Model
from .models.composed.modulations import FaceModulation, PolynomialModulation, WaveModulation
from .models.composed.viruses import DistinguishedVertex, Virus
from .models.primitives.blobs import Ellipsoid, Gaussian, HermiteGaussian, Point, Sphere
from .models.primitives.harmonic import HarmonicPerturbation, NonIcosahedralPerturbation, Zernike, ZernikeCoreShell
from .models.primitives.harmonic_shells import HarmonicShells
from .models.rules.spreads import spread_saxs
from .models.solids.meshes import Mesh
from .models.solids.polyhedron import Polyhedron
from .models.solids.shells import Icosahedron, Multilayer, Shell
from .numerics.polynomials import invariant_exponents, invariant_polynomial
from .numerics.quadrature import Symmetry
from .numerics.series import sphericity_series
from .physics.detector import Detector, SegmentedDetector
from .physics.materials import Material
from .saxs import plug_in as _plug_in  # noqa: F401  (the migrations need it loaded)
from .saxs.fit import fit_saxs
from .saxs.result import CurveFit

__version__ = _version("ico-scatter")

# The manual's reference lists them in this order.
__all__ = [
    "form_factor", "Model", "Symmetry",
    "Icosahedron", "Shell", "Multilayer", "Polyhedron", "Mesh", "read_mesh", "sphericity_series",
    "Point", "Sphere", "Ellipsoid", "Gaussian", "HermiteGaussian",
    "WaveModulation", "FaceModulation", "PolynomialModulation", "invariant_exponents", "invariant_polynomial",
    "Capsid", "Virus", "DistinguishedVertex", "Cluster", "neighbour",
    "Zernike", "ZernikeCoreShell", "HarmonicShells", "HarmonicPerturbation", "NonIcosahedralPerturbation",
    "read_structure", "read_map", "Material", "load_particle", "Particle", "density_map", "write_mrc",
    "spread_saxs", "read_saxs", "Curve", "fit_saxs", "CurveFit",
    "Detector", "SegmentedDetector", "expected_counts", "simulate",
    "fit_pattern", "PatternFit", "Scores", "fit_frames", "reconstruct", "Reconstruction", "Inclusion", "Gain",
    "IcoWarning", "InputWarning", "ResultWarning", "SetupWarning",
    "harmonics", "rays",
]  # fmt: skip

migrations.register_old_paths()
