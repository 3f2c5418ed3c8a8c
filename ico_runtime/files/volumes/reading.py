"""Reads an MRC or CCP4 file as a model."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ico_common.errors import error_context
from ico_common.warning import InputWarning, naming_warnings, warn

from ...core import checks, geometry, units
from ...models.assemblies.maps import Map, is_icosahedral
from ...numerics import map_axes
from ...numerics.map_axes import Pose
from ...numerics.voxels import Voxels
from ...physics.materials import Material
from ..access import PathName
from ..maps import DENSITY_LABEL, INTENSITY_LABEL, NEUTRON_LABEL, RELATIVE_LABEL
from . import mrc

_MOST_BINNING = 64
_MIDDLE = 0.25  # of the box's width; an origin so near its middle was chosen, and is not just a corner
_MOST_BACKGROUND = 0.02  # of the map's total; the box itself then changes I(0) by 4%
_MOST_SECTION = 0.15  # see `Outline.section`; a particle that only touches the faces of its box has less
_MEDIAN_ERROR = 1.86  # times the median absolute deviation over √n, for Gaussian noise
_CLEAR_OFFSET = 4.0  # standard errors; taking off a level that is only noise would spoil I(0)
_MOST_CUT = 0.02  # of the particle's volume, by the mask


class _Options(NamedTuple):
    """The options of `read_map`, with lengths in nm."""

    threshold: float | None
    mask_radius: float | None
    binning: int
    voxel: tuple[float, ...] | None  # along x, y and z
    align: bool


class _Loaded(NamedTuple):
    voxels: Voxels
    mean: float  # of the values at or above the threshold, within the mask
    labelled_unit: str | None  # if we wrote the map, and its values are electrons in a cube of this
    is_for_neutrons: bool  # if we wrote it so
    cautions: list[str]


def _pose(voxels: Voxels, particle: map_axes.Outline) -> tuple[Pose, bool]:
    """Return the map's centre and orientation, and whether it has icosahedral axes."""
    if pose := map_axes.icosahedral_pose(voxels, particle):
        return pose, True
    origin_from_middle = np.linalg.solve(voxels.steps.T, -voxels.middle) / voxels.values.shape
    keeps_origin = (abs(origin_from_middle) < _MIDDLE).all()
    return Pose(np.zeros(3) if keeps_origin else particle.centre, np.eye(3)), False


def _masked(voxels: Voxels, kept: np.ndarray, radius: float) -> None:
    for number, section in enumerate(voxels.values):
        is_outside = voxels.distances(number) > radius
        section[is_outside] = 0
        kept[number, is_outside] = 0


def _cautions_of_mask(particle: map_axes.Outline, centre: np.ndarray, radius: float) -> list[str]:
    cut = np.mean(geometry.lengths(particle.points - centre) > radius)
    if cut <= _MOST_CUT:
        return []
    in_angstroms = centre * (units.METRES["nm"] / units.METRES["A"])
    position = ", ".join(f"{coordinate:.4g}" for coordinate in in_angstroms)
    return [f"the mask cuts off {cut:.0%} of the particle; its centre is at ({position}) Å in the file"]


def _cropped(voxels: Voxels) -> Voxels:
    """Remove the empty margins, which would only enlarge the tables."""
    used = [voxels.values.any(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
    if not used[0].any():
        raise ValueError("no voxel is left that is not 0; check the threshold and the mask_radius")
    starts, ends = np.transpose([np.flatnonzero(is_used)[[0, -1]] for is_used in used])
    values = voxels.values[tuple(slice(start, end + 1) for start, end in zip(starts, ends))]
    return Voxels(values, voxels.steps, voxels.first + starts @ voxels.steps, voxels.binning)


def _background_fraction(voxels: Voxels, level: float, mask_radius: float | None) -> float:
    """Return the fraction that a uniform level adds to the part of the map that is kept."""
    count = float(voxels.values.size)
    if mask_radius is not None:
        count = min(count, 4 * np.pi / 3 * mask_radius**3 / voxels.voxel_volume)
    return float(abs(level * count) / (abs(voxels.values.sum(dtype=float) - level * voxels.values.size) + 1e-300))


def _offset(faces: np.ndarray) -> float:
    """Return a map's flat offset, from the faces of its box. It is 0 unless it stands clear of the noise."""
    level = float(np.median(faces))
    error = _MEDIAN_ERROR * np.median(abs(faces - level)) / np.sqrt(len(faces))
    return level if abs(level) > _CLEAR_OFFSET * error else 0.0


def _subtract_offset(voxels: Voxels, kept: np.ndarray, offset: float) -> None:
    """Subtract an offset from the values that are kept, one section at a time to spare the memory."""
    for section, fractions in zip(voxels.values, kept) if offset else ():
        section -= np.float32(offset) * fractions


def _cautions_of_box(voxels: Voxels, particle: map_axes.Outline, mask_radius: float | None) -> list[str]:
    cautions = []
    if particle.section > _MOST_SECTION:
        cautions.append("its box cuts through the particle, so only a part of that scatters; use a map of the whole")
        level = map_axes.face_level(voxels.values)
    else:  # the mean also shows the noise that a threshold has left
        level = float(np.mean([np.take(voxels.values, [0, -1], axis).mean(dtype=float) for axis in range(3)]))
    if _background_fraction(voxels, level, mask_radius) > _MOST_BACKGROUND:
        cautions.append("it is not 0 at the faces of its box, so that background scatters too; give a higher threshold")
    return cautions


@lru_cache(maxsize=2)
def _load(path: Path, options: _Options, *_version: int) -> _Loaded:
    header = mrc.read_header(path, options.voxel)
    if INTENSITY_LABEL in header.labels:
        raise ValueError("holds an intensity, not a density")
    voxels, kept, faces = mrc.read_voxels(path, header, options.binning, options.threshold)
    labelled_unit, is_for_neutrons = re.search(rf"{DENSITY_LABEL} (\w+)", header.labels), NEUTRON_LABEL in header.labels
    is_ours = labelled_unit or is_for_neutrons or RELATIVE_LABEL in header.labels
    cautions = [header.size_warning] if header.size_warning and not is_ours else []
    offset = 0.0 if is_ours else _offset(faces)
    _subtract_offset(voxels, kept, offset)
    particle = map_axes.outline(voxels)
    if particle.section > _MOST_SECTION:  # the faces show the particle, and may not show its background
        _subtract_offset(voxels, kept, -offset)
    cautions += _cautions_of_box(voxels, particle, options.mask_radius)
    (centre, matrix), has_axes = _pose(voxels, particle) if options.align else (Pose(np.zeros(3), np.eye(3)), False)
    voxels = Voxels(voxels.values, voxels.steps @ matrix.T, matrix @ (voxels.first - centre), voxels.binning)
    if options.mask_radius is not None:
        _masked(voxels, kept, options.mask_radius)
        cautions += _cautions_of_mask(particle, centre, options.mask_radius)
    voxels = _cropped(voxels)
    mean = float(voxels.values.sum(dtype=float) / kept.sum(dtype=float))
    if has_axes and not is_icosahedral(voxels):
        cautions.append(
            "it is put on its icosahedral axes, but is not quite symmetric, so fits search all orientations; "
            "the cause may be a unique vertex, the corners of its box, or strong noise"
        )
    return _Loaded(voxels, mean, labelled_unit[1] if labelled_unit else None, is_for_neutrons, cautions)


def has_absolute_values(path: Path) -> bool:
    """Tell whether a map's label gives its values a unit, as only ours do."""
    labels = mrc.read_header(path, (1, 1, 1)).labels
    return DENSITY_LABEL in labels or NEUTRON_LABEL in labels


def _check_radiation(loaded: _Loaded, neutrons: bool | None) -> None:
    """Check that a map was written for this radiation. Only our maps say what their values are."""
    remedy = "or give it a threshold and a density"
    if loaded.is_for_neutrons and neutrons is None:
        warn(InputWarning("was written for neutrons, so its values are in 1e-6/Å², not electrons; say neutrons=True"))
    elif loaded.is_for_neutrons and not neutrons:
        raise ValueError(f"was written for neutrons, and cannot serve for X-rays; ask for neutrons, {remedy}")
    elif loaded.labelled_unit and neutrons:
        raise ValueError(f"holds electrons, and cannot serve for neutrons; write it again for neutrons, {remedy}")


def _factor(loaded: _Loaded, density: complex | Material | str | None, unit: str, neutrons: bool | None) -> complex:
    """Return the factor from the map's values to the model's density."""
    if density is None:
        _check_radiation(loaded, neutrons)
        return (units.metres(unit) / units.metres(loaded.labelled_unit or unit)) ** 3
    if isinstance(density, Material | str):
        material = Material(density) if isinstance(density, str) else density
        cubed_unit = (units.metres(unit) / units.METRES["nm"]) ** 3
        density = material.neutron() if neutrons else material.xray().real * cubed_unit
    if loaded.mean <= 0:
        raise ValueError("the values above the threshold have no positive mean, so they cannot be scaled to a density")
    return checks.scalar("density", density) / loaded.mean


def _voxel_sizes(voxel: float | Sequence[float], nanometres: float) -> tuple[float, ...]:
    sizes = checks.vector("voxel", voxel) if np.ndim(voxel) else [voxel] * 3
    return tuple(nanometres * checks.positive("voxel", size) for size in sizes)


def read_map(
    path: PathName,
    *,
    threshold: float | None = None,
    mask_radius: float | None = None,
    density: complex | Material | str | None = None,
    binning: int = 1,
    voxel: float | Sequence[float] | None = None,
    align: bool = True,
    unit: str = "nm",
    neutrons: bool | None = None,
) -> Map:
    """Read the density in an MRC or CCP4 file, packed or not, as a model.

    An icosahedral map is centred and rotated to the standard axes, and keeps its hand. Any other keeps its axes. It
    keeps its origin too if that is near the middle of the box, and is centred otherwise. A flat offset, which
    shows on the faces of the box, is subtracted.

    Args:
        path: The file.
        threshold: Values below this become 0. It is compared with the stored values, which include the offset.
        mask_radius: Voxels further than this from the model's origin become 0. It is in `unit`.
        density: Scales the map so that the mean of what the threshold and the mask leave is this. It needs a threshold.
            It is a number, or a `Material` or a preset's name for its electrons per cubed `unit`. By default the
            values are the density.
        binning: Takes the mean of this many voxels along each axis, which lowers the limit on q by the same factor.
        voxel: The size of the file's voxels in `unit`, in place of all three of the header's. Oblong voxels need
            three sizes, along x, y and z.
        align: If false, the file's axes and origin are kept whatever the symmetry.
        unit: The unit of the model's lengths: "A", "nm" or "um".
        neutrons: Whether the model is for neutrons, with densities in 1e-6/Å². A map that we wrote for the other
            radiation is then refused. By default the map's own radiation is kept.

    Returns:
        A model whose F is the sum over the voxels. It refuses a |q| beyond its `q_limit`, half the Nyquist frequency.
    """
    unit = units.length_unit(unit)
    nanometres = units.metres(unit) / units.METRES["nm"]
    options = _Options(
        None if threshold is None else checks.real("threshold", threshold),
        None if mask_radius is None else nanometres * checks.positive("mask_radius", mask_radius),
        checks.whole("binning", binning, 1, _MOST_BINNING),
        None if voxel is None else _voxel_sizes(voxel, nanometres),
        checks.flag("align", align),
    )
    neutrons = None if neutrons is None else checks.flag("neutrons", neutrons)
    if density is not None and threshold is None:
        raise ValueError("a density needs a threshold, which says where the material is")
    with error_context(path), naming_warnings(path):
        status = Path(path).stat()
        loaded = _load(Path(path).resolve(), options, status.st_mtime_ns, status.st_size)
        for caution in loaded.cautions:
            warn(InputWarning(caution))
        keeps_neutron_values = loaded.is_for_neutrons and density is None
        is_for_neutrons = keeps_neutron_values if neutrons is None else neutrons
        return Map(loaded.voxels, _factor(loaded, density, unit, neutrons), unit, is_for_neutrons)
