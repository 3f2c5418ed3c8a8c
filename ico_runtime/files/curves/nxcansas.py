"""Reads NXcanSAS, which is canSAS in HDF5. One dataset may hold a whole series of curves."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..frames import hdf5
from . import stated
from .cansas_columns import Column, Columns, beam_of, chosen_entry, curve_of, detector_slit
from .curve import Beam, Curve

MAX_POINTS = 1_000_000
_DEEPEST = 3  # a curve lies in an entry, or in a subentry of it
_SLIT = ("dQl", "dQw")
_NOT_GAUSSIAN = re.compile(r"lorentz|square|rectang|box|uniform|triang|trapez|sawtooth|\bbin|slit")


def _words(item: h5py.HLObject, *keys: str) -> list[str]:
    """List the words in the first of these attributes that exists. Writers give an array, or one text with commas."""
    value: Any = next((item.attrs[key] for key in keys if key in item.attrs), [])
    texts = [hdf5.text(part) if isinstance(part, bytes) else str(part) for part in np.ravel(value)]
    return [word.strip() for text in texts for word in re.split(r"[,:\[\]'\"]", text) if word.strip()]


def _is_of_class(group: h5py.Group, *classes: str) -> bool:
    return any(word in classes for key in ("canSAS_class", "NX_class") for word in _words(group, key))


def _data_groups(group: h5py.Group, depth: int = _DEEPEST) -> Iterator[tuple[h5py.Group, h5py.Group]]:
    """Yield each group of data with its entry. A link that leads nowhere is passed over."""
    for member in hdf5.subgroups(group):
        if _is_of_class(member, "SASdata"):
            yield member, group
        elif depth > 1:
            yield from _data_groups(member, depth - 1)


def _numbers(item: h5py.Dataset, index: Any = ()) -> np.ndarray:
    if item.dtype.kind not in "biuf" or item.shape is None:
        raise ValueError(f"{item.name} holds no numbers")
    return np.asarray(hdf5.readable(item)[index], float)


@dataclass(frozen=True)
class _Series:
    """A group of data. Its intensity has one axis for Q, and any others for time, temperature and the like."""

    group: h5py.Group
    entry: h5py.Group

    def _required(self, name: str, role: str) -> h5py.Dataset:
        item = hdf5.dataset(self.group, name)
        if item is None:
            raise ValueError(f"{self.group.name} lacks {name[:40]!r}, which is {role}")
        return item

    @cached_property
    def _signal(self) -> str:
        return next(iter(_words(self.group, "signal")), "I")

    @cached_property
    def intensity(self) -> h5py.Dataset:
        return self._required(self._signal, "the intensity")

    @cached_property
    def big_q(self) -> h5py.Dataset:
        return self._required("Q", "the axis")

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.intensity.shape or ()

    def _stated_axes(self, name: str) -> list[int]:
        """List the axes of I over which the file says that this dataset runs."""
        return [int(word) for text in _words(self.group, f"{name}_indices") for word in re.findall(r"\d+", text)]

    @cached_property
    def q_axis(self) -> int | None:
        """The axis of I along which Q runs. An image has none."""
        if not self.shape or "Q" not in self.group:
            return None
        if len(self.shape) == 1:
            return 0
        names = _words(self.group, "I_axes", "axes")
        if len(names) == len(self.shape):
            return names.index("Q") if names.count("Q") == 1 else None
        fitting = [axis for axis, length in enumerate(self.shape) if self.big_q.shape == (length,)]
        if len(fitting) > 1:
            fitting = [axis for axis in fitting if axis in self._stated_axes("Q")]
        if len(fitting) != 1:
            raise ValueError(f"{self.group.name}: I_axes does not say along which axis of I the values of Q run")
        return fitting[0]

    @property
    def count(self) -> int:
        """The number of its curves."""
        if self.q_axis is None or self.shape[self.q_axis] < 2:
            return 0
        return math.prod(self.shape) // self.shape[self.q_axis]

    def _axes_of(self, item: h5py.Dataset, name: str) -> list[int]:
        """Find the axis of I that each axis of the dataset stands for."""
        choices = [list(range(len(self.shape))), self._stated_axes(name)]
        if item.shape == self.big_q.shape and name not in _words(self.intensity, "scaling_factor"):
            choices += [self._stated_axes("Q"), [self.q_axis or 0]]
        same_length = [axis for axis, length in enumerate(self.shape) if item.shape == (length,)]
        choices += [same_length, [axis for axis in range(len(self.shape)) if axis != self.q_axis]]
        for axes in choices:
            is_ambiguous = len(same_length) > 1 and axes is choices[-1]
            lengths = tuple(self.shape[axis] for axis in axes if axis < len(self.shape))
            if lengths == item.shape and len(axes) == len(lengths) and not is_ambiguous:
                return axes
        raise ValueError(f"{item.name} has the shape {item.shape}, and {name}_indices does not tie it to the axes of I")

    def _column(self, name: str, role: str, number: int) -> Column:
        """Read the values that a dataset has for one curve of the series."""
        item, axis = self._required(name, role), self.q_axis or 0
        if self.shape[axis] > MAX_POINTS:
            raise ValueError(f"{self.intensity.name} has more than the limit of {MAX_POINTS:,} points in a curve")
        index: list[Any] = [*np.unravel_index(number, (*self.shape[:axis], 1, *self.shape[axis + 1 :]))]
        index[axis] = slice(None)
        selection = () if item.size == 1 else tuple(index[item_axis] for item_axis in self._axes_of(item, name))
        return Column(name, np.broadcast_to(_numbers(item, selection).ravel(), self.shape[axis]), hdf5.unit_of(item))

    def _present(self, *names: str) -> list[str]:
        return [name for name in names if name in self.group]

    def _scaled(self, column: Column, number: int) -> Column:
        """Multiply by the scaling factor, which is a number or the name of a dataset."""
        values, unit = column.values, column.unit
        if "offset" in self.intensity.attrs or self._present("I_offset"):
            raise ValueError(f"{self.intensity.name} has an offset, which NXcanSAS does not define; add it to I")
        for word in _words(self.intensity, "scaling_factor") or self._present("I_scaling_factor"):
            if re.fullmatch(r"\d*\.?\d+\.?([eE][-+]?\d+)?", word):
                values = values * float(word)
            else:
                factor = self._column(word, "the scaling factor", number)
                values = values * factor.values
                unit = f"{unit} * {factor.unit}" if unit and re.search("[/^-]", factor.unit) else unit
        return Column(column.name, values, unit)

    def _error(self, number: int) -> Column | None:
        names = _words(self.intensity, "uncertainties", "uncertainty")
        names = names or _words(self.group, "I_uncertainties", "I_uncertainty") or self._present("Idev", "I_errors")
        return self._scaled(self._column(names[0], "the uncertainty of I", number), number) if names else None

    def _smearing(self, number: int) -> tuple[Column | None, list[Column]]:
        """Return the Gaussian resolution, and any other. The uncertainty of Q is neither."""
        names = _words(self.big_q, "resolutions", "resolution") or self._present("Qdev")
        is_slit = len(names) > 1 and "Qdev" not in names
        names = list(dict.fromkeys([*names, *self._present(*_SLIT)]))
        found = [self._column(name, "the resolution", number) for name in names]
        found = [column for column in found if np.nan_to_num(column.values).any()]
        if not found:
            return None, detector_slit(self._setting("detector", "slit_length"))
        description = " ".join(_words(self.big_q, "resolutions_description")).casefold()
        widths = [ratio for form, ratio in stated.SIGMAS_IN_WIDTH.items() if form in description]
        if is_slit or _NOT_GAUSSIAN.search(description) or found[0].name in _SLIT:
            return None, found
        return found[0]._replace(values=found[0].values / math.prod(widths)), found[1:]

    def columns(self, number: int) -> Columns:
        """Read one curve of the series, without its masked points."""
        is_kept = np.ones(self.shape[self.q_axis or 0], bool)
        for name in self._present(*_words(self.group, "mask"), "Mask", "mask")[:1]:
            is_kept = self._column(name, "the mask", number).values == 0
        if not is_kept.any():
            raise ValueError(f"the mask of {self.group.name} hides every point; true means that a point is masked")

        def kept(column: Any) -> Any:
            return column and column._replace(values=np.broadcast_to(column.values, is_kept.shape)[is_kept])

        resolution, other_smearing = self._smearing(number)
        return Columns(
            big_q=kept(self._column("Q", "the axis", number)),
            intensity=kept(self._scaled(self._column(self._signal, "the intensity", number), number)),
            error=kept(self._error(number)),
            resolution=kept(resolution),
            other_smearing=[kept(column) for column in other_smearing],
        )

    def _instrument_fields(self, kind: str, *names: str) -> list[h5py.Dataset]:
        """Find these datasets in the instrument's components of one kind."""
        components = (part for group in hdf5.subgroups(self.entry) for part in hdf5.subgroups(group))
        groups = [group for group in components if _is_of_class(group, f"SAS{kind}", f"NX{kind}")]
        return [item for name in names for group in groups if isinstance(item := group.get(name), h5py.Dataset)]

    def _setting(self, kind: str, *names: str) -> Column | None:
        for item in self._instrument_fields(kind, *names):
            if item.size == 1:
                return Column(item.name, np.array([float(hdf5.text(item) or 0)]), hdf5.unit_of(item))
        return None

    def beam(self) -> Beam:
        words = [hdf5.text(item) for item in self._instrument_fields("source", "probe", "radiation", "type")]
        wavelength = self._setting("source", "incident_wavelength", "wavelength")
        return beam_of(words, wavelength or self._setting("beam", "incident_wavelength"))


def read_nxcansas(path: Path, unit: str | None, entry: int | None) -> Curve:
    """Read one of the file's curves, which are counted through all its entries and series."""
    with h5py.File(path, "r") as file:
        every = [_Series(group, holder) for group, holder in dict(_data_groups(file)).items()]
        ends = np.cumsum([0, *(series.count for series in every)])
        number = chosen_entry(int(ends[-1]), entry)
        index = int(np.searchsorted(ends, number, side="right")) - 1
        return curve_of(every[index].columns(number - int(ends[index])), every[index].beam(), unit)
