"""The models that a particle file can name."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from scipy.spatial.transform import Rotation

from ico_common.text import suggestion

from ..core import checks
from ..models.assemblies import capsids, clusters
from ..models.base import Model, checked_model
from ..models.composed import modulations, viruses
from ..models.primitives import blobs, harmonic, harmonic_shells
from ..models.solids import meshes, polyhedron, shells
from ..numerics import polynomials
from .densities import Contrast, Radiation
from .meshes import read_mesh
from .structures import read_structure
from .volumes import read_map

PLACEMENT_KEYS = ("weight", "resize", "rotation", "shift", "roughness")


def _sum(parts: list[Model]) -> Model:
    if not isinstance(parts, list) or not parts:
        raise ValueError("parts must list one or more models")
    return sum((checked_model("parts", part) for part in parts[1:]), checked_model("parts", parts[0]))


def _invariant_modulation(base: Model, invariants: Mapping[tuple[int, ...], complex]) -> Model:
    return modulations.PolynomialModulation(base, polynomials.invariant_polynomial(invariants), symmetrize=True)


def _mesh(vertices: Any = None, faces: Any = None, density: complex = 1, file: Path | None = None) -> Model:
    if file is not None and vertices is None and faces is None:
        return read_mesh(file, density)
    if file is not None or vertices is None or faces is None:
        raise ValueError("give either a file, or vertices and faces")
    return meshes.Mesh(vertices, faces, density)


def _polyhedron(
    shape: Path | None = None,
    module: Path | None = None,
    scale: float = 1,
    density: complex = 1,
    parameters: Any = (),
    modulation: str | None = None,
) -> Model:
    """Build a generated shape. The builder has checked that exactly one of the two files is named."""
    kind, file = (polyhedron.Polyhedron, module) if shape is None else (polyhedron.FromShapeFile, shape)
    return kind(str(file), scale, density, parameters, modulation)


def _structure(
    file: Path,
    solvent: Any = None,
    swelling: float = 1,
    hydrogens: bool | None = None,
    exchange: float = 0.9,
    displacement: float = 1,
    assembly: str | None = None,
    hydration: float = 0,
    b_factors: bool = False,
    *,
    radiation: Radiation,
) -> Model:
    if solvent is not None and not isinstance(solvent, Contrast):
        raise ValueError("solvent must be a preset, or a formula with its mass_density")
    if hydrogens is None and not (solvent or radiation.neutrons or radiation.hydrogens_in_vacuum):
        hydrogens = False
    model = read_structure(
        file,
        solvent=solvent.material if solvent else None,
        energy=radiation.energy,
        neutrons=radiation.neutrons,
        swelling=swelling,
        hydrogens=hydrogens,
        exchange=exchange,
        displacement=displacement,
        assembly=assembly,
        unit=radiation.unit,
        hydration=hydration,
        b_factors=b_factors,
    )
    return blobs.Point(model.mass) if radiation.weighs else model


def _map(
    file: Path,
    threshold: float | None = None,
    mask_radius: float | None = None,
    density: complex | None = None,
    binning: int = 1,
    voxel: float | None = None,
    align: bool = True,
    *,
    radiation: Radiation,
) -> Model:
    return read_map(
        file,
        threshold=threshold,
        mask_radius=mask_radius,
        density=density,
        binning=binning,
        voxel=voxel,
        align=align,
        unit=radiation.unit,
        neutrons=None if radiation.weighs else radiation.neutrons,
    )


_CLASSES = [
    *(shells.Icosahedron, shells.Shell, shells.Multilayer),
    *(blobs.Point, blobs.Sphere, blobs.Ellipsoid, blobs.Gaussian, blobs.HermiteGaussian),
    *(modulations.PolynomialModulation, modulations.WaveModulation, modulations.FaceModulation),
    *(capsids.Capsid, clusters.Cluster, viruses.Virus, viruses.DistinguishedVertex),
    *(harmonic.Zernike, harmonic.ZernikeCoreShell, harmonic.HarmonicPerturbation, harmonic.NonIcosahedralPerturbation),
    harmonic_shells.HarmonicShells,
]
MODELS: dict[str, Callable[..., Model]] = {
    **{model.__name__: model for model in _CLASSES},
    "Sum": _sum,
    "Polyhedron": _polyhedron,
    "Mesh": _mesh,
    "Structure": _structure,
    "Map": _map,
    "InvariantModulation": _invariant_modulation,
    "RealFaceModulation": modulations.FaceModulation.real,
    "Neighbours": clusters.Cluster.sharing,
    "NamedCluster": clusters.Cluster.named,
}


@cache
def arguments_of(kind: str) -> Mapping[str, inspect.Parameter]:
    """Return the arguments that a file can give a model. The builder adds the radiation where it is needed."""
    return {
        name: argument for name, argument in inspect.signature(MODELS[kind]).parameters.items() if name != "radiation"
    }


@cache
def model_name(text: str) -> str:
    """Look up a model's name in any letter case."""
    by_spelling = {name.casefold(): name for name in MODELS}
    if text.casefold() not in by_spelling:
        cause = f"unknown model {text!r}" if text else "missing"
        raise ValueError(f"model: {cause}; {suggestion(text.capitalize(), MODELS)}")
    return by_spelling[text.casefold()]


def rotation_from_degrees(name: str, vectors: Any) -> Rotation:
    """Convert rotation vectors, each the axis times the angle in degrees, to a SciPy `Rotation`."""
    return Rotation.from_rotvec(checks.vectors(name, vectors), degrees=True)


def with_placement(model: Model, placement: Mapping[str, Any]) -> Model:
    if "resize" in placement:
        model = model.resized(checks.positive("resize", placement["resize"]))
    if "rotation" in placement:
        model = model.rotated(rotation_from_degrees("rotation", placement["rotation"]))
    if "shift" in placement:
        model = model.translated(placement["shift"])
    if "weight" in placement:
        model = checks.scalar("weight", placement["weight"]) * model
    return model.roughened(placement.get("roughness", 0))
