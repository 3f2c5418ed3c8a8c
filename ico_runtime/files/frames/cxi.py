"""The CXI format, version 1.6, with the conventions of Cheetah and Condor."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import h5py
import numpy as np

from ico_common.warning import InputWarning, warn

from ...core import units
from . import hdf5
from .masks import masks_in
from .parts import Gain, Part, Stack
from .stated import CXI_AXES, Setting, Stated, first_usable, pair, wavelength_from

_CORNER = ("corner_position", "corner_positions")
_FACING = (1, 0, 0, 0, 1, 0)  # the direction cosines of a detector that is not rotated
_SAME = 1e-4  # relative; single precision and rounding differ by less


def entries(file: h5py.File) -> list[h5py.Group]:
    return hdf5.numbered(file, "entry")


def _detectors(entry: h5py.Group) -> list[h5py.Group]:
    instruments = hdf5.numbered(entry, "instrument")
    return [detector for instrument in instruments for detector in hdf5.numbered(instrument, "detector")]


def _main_data(entry: h5py.Group) -> h5py.Dataset | None:
    """Find the frames of the first data group, or else those of the only detector or the only image."""
    for kind in ("data", "detector", "image"):
        groups = _detectors(entry) if kind == "detector" else hdf5.numbered(entry, kind)
        found = list(dict.fromkeys(filter(None, (hdf5.dataset(group, "data") for group in groups))))
        if len(found) > 1 and kind != "data":
            raise ValueError(f"{entry.name} has several {kind}s; choose with --dataset, such as {found[0].name}")
        if len(found) > 1:
            warn(InputWarning(f"only {found[0].name} is fitted; --dataset {found[1].name} fits the next"))
        if found:
            return found[0]
    return None


def all_parts(file: h5py.File) -> list[Part]:
    """Return a part for each entry that holds diffraction intensities."""
    found = [_Entry(entry, data) for entry in entries(file) if (data := _main_data(entry))]
    usable = [entry for entry in found if not entry.other_content]
    for entry in found:
        if usable and entry.other_content:
            warn(InputWarning(f"{entry.data.name} is left out: {entry.other_content}"))
    return [entry.part() for entry in usable or found]


def part(entry: h5py.Group, data: h5py.Dataset) -> Part:
    return _Entry(entry, data).part()


class _Entry:
    """Sorts out which of an entry's groups describe one dataset of frames."""

    def __init__(self, entry: h5py.Group, data: h5py.Dataset) -> None:
        self.entry, self.data, self.file = entry, data, entry.file
        self.images = hdf5.numbered(entry, "image")
        self.image = next((image for image in self.images if self._holders(image)), None)

    def _holders(self, group: h5py.Group) -> list[h5py.Group]:
        """List the group and its subgroups that link to the frames. Cheetah has a subgroup for each correction."""
        parts = [part for part in hdf5.subgroups(group) if part not in self._all_detectors]
        return [holder for holder in (group, *parts) if holder.get("data") == self.data]

    @cached_property
    def _all_detectors(self) -> list[h5py.Group]:
        return _detectors(self.entry)

    @cached_property
    def _candidates(self) -> list[h5py.Group]:
        """The detectors that the frames may have come from."""
        owners = [detector for detector in self._all_detectors if self._holders(detector)]
        return owners or hdf5.numbered(self.image, "detector") or self._all_detectors

    @cached_property
    def detector(self) -> h5py.Group | None:
        return self._candidates[0] if len(self._candidates) == 1 else None

    @cached_property
    def is_raw(self) -> bool:
        """Whether the frames are what the detector recorded, rather than something made from that."""
        if self.detector is None:
            return False
        detector_data = self.detector.get("data")
        return detector_data == self.data or (
            detector_data is None and self.image is None and not self._holders(self.detector)
        )

    @cached_property
    def other_grid(self) -> str:
        """The name of the pixels that the detector's geometry is for, if the frames have been binned or assembled."""
        if self.detector is not None and self._holders(self.detector):
            return ""
        datasets = [hdf5.dataset(self.detector, name) for name in ("data", "mask", "mask_shared")]
        known = [item for item in datasets if item is not None and item.ndim > 1]
        if not known:  # then the largest of the entry's versions is the one that is not binned
            versions = (group.get("data") for group in self.images + hdf5.numbered(self.entry, "data"))
            larger = (item for item in versions if isinstance(item, h5py.Dataset) and item.ndim > 1)
            known = [item for item in larger if item.shape[-1] > self.data.shape[-1]]
        return next((f"{item.name} {item.shape[-2:]}" for item in known if item.shape[-2:] != self.data.shape[-2:]), "")

    @cached_property
    def other_content(self) -> str:
        """The reason why the data are not diffraction intensities, if the file gives one."""
        space, kind = (hdf5.text(hdf5.dataset(self.image, name)).casefold() for name in ("data_space", "data_type"))
        shifted = hdf5.dataset(self.image, "is_fft_shifted")
        if space == "real" or "amplitude" in kind or kind in ("electron density", "autocorrelation"):
            return f"it holds {kind or 'an image'} in {space or 'some'} space, not diffraction intensities"
        if shifted is not None and np.any(shifted[()]):
            return "its quadrants are swapped (is_fft_shifted)"
        return "it holds complex numbers, not intensities" if self.data.dtype.kind == "c" else ""

    def part(self) -> Part:
        if self.other_content:
            raise ValueError(f"{self.data.name}: {self.other_content}")
        stated, frame_axes = self._layout()
        describing = [self.data.parent, *filter(None, [self.image])]
        for group in [*self.images, *self._candidates, *hdf5.numbered(self.entry, "data")]:
            describing += self._holders(group)
        if self.detector is not None and not self.other_grid:
            describing.append(self.detector)
        written = int(np.ravel(self.data.attrs.get("numEvents", 0))[0])  # Cheetah makes room in advance
        return Part(
            self.data.name,
            hdf5.readable(self.data),
            replace(stated, wavelength=self._wavelength()),
            frame_axes,
            masks_in(describing, is_cheetah="cheetah" in self.file),
            dark=self._calibration("data_dark"),
            gain=self._gain(),
            flat_field=hdf5.flat_field_of(self.detector) if self.is_raw else None,
            background=self._calibration("data_white"),
            written=written if self.data.ndim > frame_axes and 0 < written < len(self.data) else None,
        )

    def _gain(self) -> Gain | None:
        """Find the stated gain. If it is 0, which stands for one that was not calibrated, the frames' unit decides."""
        counts = hdf5.quantity(self.detector, "counts_per_joule", scales={})
        with suppress(ValueError):  # one that cannot be read is refused when it is needed, so --gain can replace it
            if counts is None or not counts.values.any():
                return hdf5.gain_of(self.data)
        assert counts is not None
        return Gain(counts, per_joule=True)

    def _calibration(self, name: str) -> Stack | None:
        """Find the detector's dark or white image. Both belong to its raw frames."""
        item = hdf5.dataset(self.detector, name)
        if item is not None and not self.is_raw:
            warn(InputWarning(f"{item.name} is not subtracted from {self.data.name}, which is processed"))
            return None
        return None if item is None else hdf5.readable(item)

    def _wavelength(self) -> Setting | None:
        instruments = hdf5.numbered(self.entry, "instrument")
        holders = [instrument for instrument in instruments if self.detector in hdf5.numbered(instrument, "detector")]
        found = []
        for parent in [self.image, *(holders or instruments), self.entry]:
            for group in hdf5.numbered(parent, "source") + hdf5.numbered(parent, "beam"):
                found += _photon_settings(group)
        found += _photon_settings(self.file.get("source"))  # Condor
        cheetah = hdf5.quantity(self.file, "LCLS/photon_energy_eV", "instrument/photon_energy_eV", scales={})
        found.append(wavelength_from(cheetah and cheetah.mapped(lambda ev: ev * units.ELECTRONVOLT), is_energy=True))
        return first_usable(*found)

    def _layout(self) -> tuple[Stated, int]:
        """Return the geometry, and the number of axes in one frame."""
        _check_axes(self.data)
        if len(self._candidates) > 1:
            unknown = Setting.refused(
                f"{self.data.name} is linked to none of its {len(self._candidates)} detectors; "
                "choose with --dataset, or give --distance and --pixel-size"
            )
            return Stated(distance=unknown, pixel_width=unknown, centre=self._image_centre(), axes=CXI_AXES), 2
        is_condor = self.detector is None and isinstance(self.file.get("detector"), h5py.Group)
        stated, frame_axes = (_condor_layout(self.file["detector"]), 2) if is_condor else self._detector_layout()
        if self.other_grid:
            unknown = Setting.refused(
                f"{self.data.name} {self.data.shape[-2:]} has other pixels than {self.other_grid}, so the "
                "detector's pixel size may not hold; give --pixel-size"
            )
            distance = stated.distance or _distance_of(stated.corner)
            stated, frame_axes = Stated(distance=distance, pixel_width=unknown, axes=stated.axes), 2
        if (centre := self._image_centre()) is not None and frame_axes == 2:
            distance = stated.distance or _distance_of(stated.corner)
            stated = replace(stated, centre=centre, distance=distance, corner=None, positions=None)
        return stated, frame_axes

    def _image_centre(self) -> Setting | None:
        """Read the beam's centre, which CXI gives as x, y and z in pixels from the corner."""
        centre = hdf5.quantity(self.image, "image_center", scales={}, dimensions=1)
        return centre and centre.mapped(lambda values: values[:, 1::-1] - 0.5)

    def _detector_layout(self) -> tuple[Stated, int]:
        detector = self.detector
        names = hdf5.dataset(detector, "module_identifier")
        has_modules = self.data.ndim == 4 or (names is not None and names.shape == self.data.shape[-3:-2] != ())
        listed = hdf5.dataset(detector, "pixel_positions")  # our own addition
        steps = hdf5.quantity(detector, "basis_vectors", dimensions=2)
        corner = hdf5.quantity(detector, *_CORNER, dimensions=1)
        if has_modules and corner is not None:
            corner = replace(corner, dimensions=2)
            if steps is not None and detector["basis_vectors"].ndim > 2:  # type: ignore[index]
                steps = replace(steps, dimensions=3)
        distance = hdf5.quantity(detector, "distance")
        moved = [group.name for group in hdf5.numbered(detector, "geometry") if _moves_detector(group, distance)]
        stated = Stated(
            distance=distance,
            pixel_width=hdf5.quantity(detector, "x_pixel_size", "y_pixel_size"),
            pixel_height=hdf5.quantity(detector, "y_pixel_size"),
            positions=listed and hdf5.quantity(detector, "pixel_positions", dimensions=listed.ndim),
            areas=listed and hdf5.quantity(detector, "pixel_areas", scales={}, dimensions=listed.ndim),
            corner=corner,
            steps=steps and steps.mapped(lambda v: v.swapaxes(-1, -2) if v.shape[-2:] == (3, 2) else v),
            axes=CXI_AXES,
            unsupported=tuple(moved),
        )
        return stated, listed.ndim - 1 if listed else 2 + (has_modules and corner is not None)


def _moves_detector(geometry: h5py.Group, distance: Setting | None) -> bool:
    """Tell whether a geometry group says more than that the detector faces the beam, at its distance."""
    orientation = hdf5.quantity(geometry, "orientation", scales={}, dimensions=1)
    translation = hdf5.quantity(geometry, "translation", dimensions=1)
    try:
        is_rotated = orientation is not None and not np.allclose(orientation.values, _FACING, rtol=0, atol=_SAME)
        if is_rotated or translation is None or not translation.values.any():
            return is_rotated
        on_the_beam = np.outer(distance.values if distance else 0, [0, 0, 1])
        return not np.allclose(translation.values, on_the_beam, rtol=_SAME, atol=0)
    except ValueError:  # it cannot be read
        return True


def _photon_settings(group: h5py.Group | None) -> list[Setting | None]:
    if not isinstance(group, h5py.Group):
        return []
    energy = hdf5.quantity(group, "energy", "incident_energy", scales=units.ENERGIES)
    wavelength = hdf5.quantity(group, "wavelength", "incident_wavelength")
    return [wavelength_from(energy, is_energy=True), wavelength_from(wavelength, is_energy=False)]


def _condor_layout(detector: h5py.Group) -> Stated:
    """Read Condor's geometry. Its rows run along +y and its columns along +x, with pixel centres at integers."""
    return Stated(
        distance=hdf5.quantity(detector, "distance"),
        pixel_width=hdf5.quantity(detector, "pixel_size"),
        centre=pair(hdf5.quantity(detector, "cy", scales={}), hdf5.quantity(detector, "cx", scales={})),
    )


def _distance_of(corner: Setting | None) -> Setting | None:
    return corner and corner.mapped(lambda values: values[..., 2].reshape(len(values), -1).min(axis=1), 0)


def _check_axes(data: h5py.Dataset) -> None:
    stored = data.attrs.get("axes", "")
    names = ":".join(map(hdf5.text, np.ravel(stored))).split(":")
    if {"x", "y"} <= set(names) and names[-2:] != ["y", "x"]:
        raise ValueError(f"{data.name} has the axes {':'.join(names)}, but the last two must be y:x")
