"""NeXus files, as NXmx and NXsas describe them."""

import itertools
import re
from dataclasses import replace

import h5py
import numpy as np

from ...core import units
from . import hdf5, nexus_layout
from .masks import bit_mask, masks_in
from .parts import Mask, Part
from .stated import Setting, Stated, first_usable, wavelength_from

_REMARKS = ~0xFFFF  # the high bits of a pixel mask only describe the pixel


def _of_class(parent: h5py.Group | None, kind: str) -> list[h5py.Group]:
    """List the subgroups with this NX_class attribute. One without it is recognised by its usual name."""

    def matches(group: h5py.Group) -> bool:
        stated = hdf5.text(group.attrs.get("NX_class"))
        return stated == f"NX{kind}" if stated else bool(re.search(rf"/{kind}\d*$", group.name))

    return list(filter(matches, hdf5.subgroups(parent)))


def entries(file: h5py.File) -> list[h5py.Group]:
    return _of_class(file, "entry")


def _detectors(entry: h5py.Group) -> list[h5py.Group]:
    return [group for instrument in _of_class(entry, "instrument") for group in _of_class(instrument, "detector")]


def _signals(group: h5py.Group) -> list[h5py.Dataset]:
    """List a group's datasets of frames. Dectris spreads a run over data_000001, data_000002 and so on."""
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
    stated = nexus_layout.layout(detector, _of_class(detector, "detector_module"), data.shape)
    frame_axes = len(stated.modules[0].region) if stated.modules else 2
    pixel_masks = [hdf5.dataset(detector, "pixel_mask", "detectorSpecific/pixel_mask")]
    pixel_masks += [hdf5.dataset(detector, name) for name in detector or () if re.fullmatch(r"pixel_mask_\d+", name)]
    masks = [bit_mask(item, _REMARKS) for item in pixel_masks if item is not None]
    if stated.modules:
        is_on_no_module = np.ones(data.shape[-frame_axes:], bool)
        for module in stated.modules:
            is_on_no_module[module.region] = False
        masks.append(Mask("the pixels between the modules", is_on_no_module))
    if len(candidates) > 1:
        unknown = Setting.refused(
            f"{data.name} is linked to none of its {len(candidates)} detectors; give --distance and --pixel-size"
        )
        stated = Stated(distance=unknown, pixel_width=unknown)
    highest = hdf5.quantity(detector, "saturation_value", scales={})
    return Part(
        data.name,
        hdf5.readable(data),
        replace(stated, wavelength=_wavelength(entry)),
        frame_axes,
        masks=(*masks, *masks_in([data.parent])),
        flags=(lambda values: values > highest.values.min(),) if highest and highest.values.min() > 0 else (),
        gain=hdf5.gain_of(data),
        flat_field=hdf5.flat_field_of(detector),
        image_keys=hdf5.quantity(detector, "image_key", scales={}),
    )


def _wavelength(entry: h5py.Group) -> Setting | None:
    """Read the wavelength from a beam or a monochromator. A source's energy is that of its electrons."""
    found = []
    for parent in _of_class(entry, "instrument") + _of_class(entry, "sample"):
        for group in _of_class(parent, "beam") + _of_class(parent, "monochromator"):
            wavelength = hdf5.quantity(group, "incident_wavelength", "wavelength")
            energy = hdf5.quantity(group, "incident_energy", "energy", scales=units.ENERGIES)
            found += [wavelength_from(wavelength, is_energy=False), wavelength_from(energy, is_energy=True)]
    return first_usable(*found)
