"""NeXus files, as NXmx and NXsas describe a single flat detector."""

import itertools
import re
import warnings
from dataclasses import replace
from functools import partial

import h5py
import numpy as np

from ...core import units
from . import hdf5
from .masks import has_bad_bits, masks_in
from .parts import Mask, Part
from .stated import Setting, Stated, first_usable, pair, wavelength_from

_REMARKS = ~0xFFFF  # the high bits of a pixel mask only describe the pixel


def _of_class(parent: h5py.Group | None, kind: str) -> list[h5py.Group]:
    """By the NX_class attribute; without one, by the usual name."""

    def matches(group: h5py.Group) -> bool:
        stated = hdf5.text(group.attrs.get("NX_class"))
        return stated == f"NX{kind}" if stated else bool(re.search(rf"/{kind}\d*$", group.name))

    return list(filter(matches, hdf5.subgroups(parent)))


def entries(file: h5py.File) -> list[h5py.Group]:
    return _of_class(file, "entry")


def _detectors(entry: h5py.Group) -> list[h5py.Group]:
    return [group for instrument in _of_class(entry, "instrument") for group in _of_class(instrument, "detector")]


def _signals(group: h5py.Group) -> list[h5py.Dataset]:
    """Dectris spreads a run over data_000001, data_000002, …, each a link to another file."""
    main = hdf5.dataset(group, hdf5.text(group.attrs.get("signal")) or "data", "data")
    blocks = sorted(name for name in group if re.fullmatch(r"data_\d{6}", name))
    found = [main] if main is not None else [hdf5.dataset(group, name) for name in blocks]
    return [item for item in found if item is not None and item.ndim > 1]


def all_parts(file: h5py.File) -> list[Part]:
    parts = []
    for entry in entries(file):
        found = [signals for group in _of_class(entry, "data") if (signals := _signals(group))]
        found = found or [signals for group in _detectors(entry) if (signals := _signals(group))]
        if len(found) > 1:
            names = ", ".join(signals[0].name for signals in found[:8])
            raise ValueError(f"{entry.name} holds several sets of frames; --dataset could be: {names}")
        blocks = [part(entry, data) for signals in found for data in signals]
        starts = [0, *itertools.accumulate(block.slots for block in blocks)]
        parts += [replace(block, in_series=(start, starts[-1])) for block, start in zip(blocks, starts)]
    return parts


def part(entry: h5py.Group, data: h5py.Dataset) -> Part:
    detectors = _detectors(entry)
    candidates = [group for group in detectors if group.get("data") == data] or detectors
    detector = candidates[0] if len(candidates) == 1 else None
    stated = _layout(detector)
    pixel_masks = [hdf5.dataset(detector, "pixel_mask", "detectorSpecific/pixel_mask")]
    pixel_masks += [hdf5.dataset(detector, name) for name in detector or () if re.fullmatch(r"pixel_mask_\d+", name)]
    excludes = partial(has_bad_bits, remarks=_REMARKS)
    masks = [Mask(item.name, hdf5.readable(item), excludes) for item in pixel_masks if item is not None]
    if len(candidates) > 1:
        unknown = Setting.refused(
            f"{data.name} is linked to none of its {len(candidates)} detectors; give --distance and --pixel-size"
        )
        stated = Stated(distance=unknown, pixel_width=unknown)
    _warn_of_calibration(detector)
    highest = hdf5.quantity(detector, "saturation_value", scales={})
    return Part(
        data.name,
        hdf5.readable(data),
        replace(stated, wavelength=_wavelength(entry)),
        masks=(*masks, *masks_in([data.parent])),
        flags=(lambda values: values > highest.values.min(),) if highest and highest.values.min() > 0 else (),
        gain=hdf5.gain_of(data),
    )


def _is_set(group: h5py.Group | None, name: str) -> bool:
    item = hdf5.dataset(group, name)
    return item is not None and item.dtype.kind in "biuf" and bool(np.any(item[()]))


def _warn_of_calibration(detector: h5py.Group | None) -> None:
    is_applied = _is_set(detector, "flatfield_applied") or _is_set(detector, "flatfield_correction_applied")
    if hdf5.dataset(detector, "flatfield") is not None and not is_applied:
        warnings.warn("the detector's flatfield is not applied", stacklevel=2)
    if _is_set(detector, "image_key"):
        warnings.warn("image_key marks some frames as dark or flat; leave them out with --select", stacklevel=2)


def _wavelength(entry: h5py.Group) -> Setting | None:
    """A source's own energy is that of its electrons, so only beams and monochromators count."""
    found = []
    for parent in _of_class(entry, "instrument") + _of_class(entry, "sample"):
        for group in _of_class(parent, "beam") + _of_class(parent, "monochromator"):
            wavelength = hdf5.quantity(group, "incident_wavelength", "wavelength")
            energy = hdf5.quantity(group, "incident_energy", "energy", scales=units.ENERGIES)
            found += [wavelength_from(wavelength, is_energy=False), wavelength_from(energy, is_energy=True)]
    return first_usable(*found)


def _layout(detector: h5py.Group | None) -> Stated:
    width, height = (hdf5.quantity(detector, f"{axis}_pixel_size") for axis in "xy")
    modules = _of_class(detector, "detector_module")
    stated = Stated(
        distance=hdf5.quantity(detector, "distance", "detector_distance"),
        pixel_width=width or height,
        pixel_height=height,
        centre=pair(_beam_centre(detector, "y", height or width), _beam_centre(detector, "x", width or height)),
        axes=_axes(modules[0]) if len(modules) == 1 else None,
        left_out=tuple(_rotations(detector)),
    )
    if len(modules) > 1:
        cause = f"the detector has {len(modules)} modules; place them with --geometry or --positions"
        return replace(stated, positions=Setting.refused(cause))
    return stated


def _beam_centre(detector: h5py.Group | None, axis: str, pixel: Setting | None) -> Setting | None:
    """NeXus measures it from the corner, in pixels or as a length."""
    name = f"beam_center_{axis}"
    try:
        item = hdf5.dataset(detector, name)
    except ValueError as error:
        return Setting.refused(str(error))
    if item is None:
        return None
    if not hdf5.unit_of(item) and item.dtype.kind == "f" and 0 < np.abs(item[()]).max() < 1:
        return Setting.refused(f"{item.name} has no unit, and may be in pixels or in metres; give --centre")
    is_in_pixels = re.fullmatch("|pix(el)?s?|px", hdf5.unit_of(item).casefold())
    place = hdf5.quantity(detector, name, scales={} if is_in_pixels else units.LENGTHS)
    assert place is not None
    if is_in_pixels:
        return place.mapped(lambda values: values - 0.5)
    if pixel is None:
        return Setting.refused(f"{item.name} is a length, but the file has no pixel size; give --centre")
    return place.mapped(lambda values: values / pixel.values - 0.5)


def _axes(module: h5py.Group) -> np.ndarray | None:
    steps = [hdf5.dataset(module, f"{speed}_pixel_direction") for speed in ("slow", "fast")]
    vectors = [np.ravel(step.attrs.get("vector", ())) for step in steps if step is not None]
    if [vector.size for vector in vectors] != [3, 3] or not np.linalg.norm(vectors, axis=1).all():
        return None
    return np.array(vectors, float) / np.linalg.norm(vectors, axis=1, keepdims=True)


def _rotations(detector: h5py.Group | None) -> list[str]:
    """The turns that the detector depends on. They are not applied."""
    angles = ("polar_angle", "azimuthal_angle", "rotation_angle")
    turns = [f"{detector.name}/{angle}" for angle in angles if detector and _is_set(detector, angle)]
    place, name = detector, hdf5.text(hdf5.dataset(detector, "depends_on"))
    seen: list[h5py.Dataset] = []
    while name not in ("", ".") and (item := hdf5.dataset(place, name)) is not None and item not in seen:
        if hdf5.text(item.attrs.get("transformation_type")) == "rotation" and np.any(item[()]):
            turns.append(item.name)
        seen.append(item)
        place, name = item.parent, hdf5.text(item.attrs.get("depends_on"))
    return turns
