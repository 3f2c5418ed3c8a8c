"""A model's density on a grid, and MRC files of it."""

import itertools
from collections.abc import Sequence
from functools import reduce

import mrcfile
import numpy as np
from scipy import ndimage

from ico_common.console import one_line

from ..core import checks, units
from ..models.base import Model, checked_model, models_within
from ..models.primitives.blobs import Point
from ..models.rules.sharp_parts import by_roughness
from ..models.rules.voxelisation import separated
from ..numerics.blurring import GRID_REACH, sampled_on_grids
from .access import PathName
from .outputs import marked

MAX_SIZE = 512
_MOST_GROWTH = 1.25  # of the largest map's side by a margin, which doubles its memory
MRC_SUFFIXES = (".mrc", ".map", ".ccp4")
# `read_map` knows our files by these.
DENSITY_LABEL = "ico-scatter density, electrons per cubic"
NEUTRON_LABEL = "ico-scatter density for neutrons, in 1e-6 per square angstrom"
RELATIVE_LABEL = "ico-scatter density, on a relative scale"
INTENSITY_LABEL = "ico-scatter intensity"


def density_map(model: Model, size: int, voxel: float, oversample: int = 2) -> np.ndarray:
    """Sample a model's density on a cubic grid. An atom is divided among the eight voxels around it.

    Args:
        model: The particle.
        size: The number of voxels along each side, up to 512.
        voxel: The side of a voxel, in the model's unit.
        oversample: The number of points along each side of a voxel, over which the density is averaged.

    Returns:
        An array of shape (size, size, size), indexed [z, y, x], with the origin at index size // 2.
    """
    size, voxel = checks.whole("size", size, 2, MAX_SIZE), checks.positive("voxel", voxel)
    oversample = checks.whole("oversample", oversample, 1, 8)
    parts = by_roughness(checked_model("model", model))
    if any(isinstance(part, Point) for part in models_within(parts.get(0.0))):
        raise ValueError("a point has no density to draw; give the capsid a unit, such as a Sphere or a Gaussian")
    maps = (_rough_map(sharp, size, voxel, oversample, roughness) for roughness, sharp in parts.items())
    return reduce(np.add, maps)


def _rough_map(model: Model, size: int, voxel: float, oversample: int, roughness: float) -> np.ndarray:
    """Blur the map of a sharp model. A margin holds what lies outside the map and is blurred into it."""
    if not roughness:
        return _sharp_map(model, size, voxel, oversample)
    margin = int(np.ceil(np.clip(model.extent / voxel - size // 2 + 2, 0, GRID_REACH * roughness / voxel)))
    if size + 2 * margin > MAX_SIZE * _MOST_GROWTH:
        raise ValueError(f"the roughness of {roughness:g} spans too many voxels; give a larger voxel")
    sharp = _sharp_map(model, size + 2 * margin, voxel, oversample)
    blurred = ndimage.gaussian_filter(sharp, roughness / voxel, mode="constant", truncate=GRID_REACH)
    return blurred[(slice(margin, margin + size),) * 3]


def _sharp_map(model: Model, size: int, voxel: float, oversample: int) -> np.ndarray:
    rest, atoms = separated(model)
    with sampled_on_grids(2 * model.extent * oversample / voxel):
        volume = np.zeros((size,) * 3, np.complex64 if np.iscomplexobj(model.density_at([0, 0, 0])) else np.float32)
        if rest is not None:
            _sample(volume, rest, voxel, oversample)
    for positions, weights in (part for sets in atoms for part in sets()):
        _deposit(volume, positions / voxel + size // 2, weights / voxel**3)
    return volume


def _sample(volume: np.ndarray, model: Model, voxel: float, oversample: int) -> None:
    size = len(volume)
    axis = voxel * (np.arange(size) - size // 2)
    offsets = voxel * ((np.arange(oversample) + 0.5) / oversample - 0.5)
    for slab in np.array_split(np.arange(size), size**3 // 500_000 + 1):
        grid = np.stack(np.meshgrid(axis[slab], axis, axis, indexing="ij")[::-1], axis=-1)
        volume[slab] = sum(model.density_at(grid + shift) for shift in itertools.product(offsets, repeat=3))
    volume /= oversample**3


def _deposit(volume: np.ndarray, positions: np.ndarray, weights: np.ndarray) -> None:
    """Add weights to a map by cloud-in-cell assignment. `positions` are in voxels, and those outside are dropped."""
    size, below = len(volume), np.floor(positions.T)
    by_axis = []
    for axis, (first, beyond) in enumerate(zip(below, positions.T - below)):
        sides = ((first, 1 - beyond), (first + 1, beyond))
        by_axis.append(
            [
                (at.clip(0, size - 1).astype(int) * size**axis, weight * ((at >= 0) & (at < size)))
                for at, weight in sides
            ]
        )
    for (i, x), (j, y), (k, z) in itertools.product(*by_axis):
        np.add.at(volume.reshape(-1), i + j + k, (x * y * z * weights).astype(volume.dtype))


def write_mrc(
    path: PathName,
    volume: np.ndarray,
    voxel: float,
    unit: str = "nm",
    neutrons: bool = False,
    remarks: Sequence[str] = (),
    relative: bool = False,
) -> None:
    """Write a density as an MRC file, whose voxel size and origin are in Å.

    Args:
        path: The file to write.
        volume: A real `density_map`, indexed [z, y, x].
        voxel: The side of a voxel, in `unit`.
        unit: "A", "nm" or "um". The file's label says that the values are electrons in a cube of this unit.
        neutrons: Labels the values as scattering length densities instead.
        remarks: More labels. The format keeps up to 80 ASCII characters of each, and seven of them.
        relative: Labels the values as having no absolute scale.
    """
    if np.iscomplexobj(volume):
        raise TypeError("volume must be real; write its .real or its .imag")
    unit = units.length_unit(unit)
    angstroms = checks.positive("voxel", voxel) * units.metres(unit) / units.METRES["A"]
    absolute_label = NEUTRON_LABEL if neutrons else f"{DENSITY_LABEL} {unit}"
    _write_centred(path, volume, angstroms, RELATIVE_LABEL if relative else absolute_label, *remarks)


def write_reciprocal_mrc(
    path: PathName, volume: np.ndarray, step: float, unit: str, remarks: Sequence[str] = ()
) -> None:
    """Write an intensity with q = 0 in the middle. `step` is in cycles per unit, and is stored in cycles per Å."""
    per_angstrom = step * units.METRES["A"] / units.metres(unit)
    _write_centred(
        path, volume, per_angstrom, f"{INTENSITY_LABEL}, relative; the voxel size is in cycles per angstrom", *remarks
    )


def _write_centred(path: PathName, volume: np.ndarray, voxel: float, *labels: str) -> None:
    with (
        marked(path) as (temporary, mark),
        mrcfile.new(temporary, np.asarray(volume, np.float32), overwrite=True) as mrc,
    ):
        mrc.voxel_size = voxel
        mrc.header.origin = tuple(-(length // 2) * voxel for length in volume.shape[::-1])
        # CCP4's programs place a map by its first indices, and MRC's by its origin.
        mrc.header.nzstart, mrc.header.nystart, mrc.header.nxstart = (-(length // 2) for length in volume.shape)
        room = len(mrc.header.label) - mrc.header.nlabl - 1
        for label in [*labels[:room], mark]:
            text = one_line(label).encode("ascii", "replace").decode().strip()
            mrc.add_label(text[: mrc.header.label.itemsize].strip() or "?")
