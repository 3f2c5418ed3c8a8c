"""What a file states about the geometry. Nothing is read, or found wrong, until it is needed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core import units

# The directions in which the row and the column grow.
CXI_AXES = np.array([[0.0, -1, 0], [-1, 0, 0]])


@dataclass(frozen=True, eq=False)
class Setting:
    """One quantity in SI units, for the whole run or for each frame. NaN stands for a missing value."""

    name: str
    load: Callable[[], Any]
    dimensions: int = 0  # of one frame's value

    @classmethod
    def fixed(cls, name: str, value: Any) -> "Setting":
        return cls(name, lambda: value, np.ndim(value))

    @classmethod
    def refused(cls, cause: str) -> "Setting":
        """Build a setting that raises an error when it is read.

        So an ambiguity matters only if no option replaces it.
        """

        def refuse() -> None:
            raise ValueError(cause)

        return cls(cause, refuse)

    @cached_property
    def values(self) -> np.ndarray:
        """The values, with a first axis for the frames. That has a length of 1 if one value serves all."""
        values = np.asarray(self.load(), dtype=float)
        if values.ndim < self.dimensions or not values.size:
            raise ValueError(f"{self.name} has the shape {values.shape}, which is too few numbers")
        rows = values.reshape(-1, *values.shape[values.ndim - self.dimensions :])
        return rows[:1] if (rows == rows[0]).all() else rows

    def mapped(self, function: Callable[[np.ndarray], np.ndarray], dimensions: int | None = None) -> "Setting":
        return Setting(self.name, lambda: function(self.values), self.dimensions if dimensions is None else dimensions)


def wavelength_from(setting: Setting | None, *, is_energy: bool) -> Setting | None:
    """Convert a setting to wavelengths. Facilities write 0 or NaN for a shot that was not measured."""
    if setting is None:
        return None

    def convert(values: np.ndarray) -> np.ndarray:
        known = np.where(values > 0, values, np.nan)
        wavelengths = units.PLANCK_TIMES_C / known if is_energy else known
        shortest, longest = units.PHOTON_WAVELENGTHS
        is_possible = (wavelengths > shortest) & (wavelengths < longest)
        if not is_possible.any():
            meaning = "energy in joules" if is_energy else "wavelength in metres"
            raise ValueError(f"{setting.name} is {values[0]:g}, not a photon's {meaning}; give --energy")
        return np.where(is_possible, wavelengths, np.nan)

    return setting.mapped(convert)


def first_usable(*settings: Setting | None) -> Setting | None:
    """Return the first setting that can be read. If none can, the first one's error is raised on reading."""
    present = [setting for setting in settings if setting]
    if len(present) < 2:
        return next(iter(present), None)

    def load() -> np.ndarray:
        for setting in present:
            try:
                return setting.values
            except ValueError:
                continue
        return present[0].values

    return Setting(present[0].name, load, present[0].dimensions)


def pair(first: Setting | None, second: Setting | None) -> Setting | None:
    """Join two numbers into one setting, if both are there."""
    if first is None or second is None:
        return None

    def load() -> np.ndarray:
        if len({len(first.values), len(second.values)} - {1}) > 1:
            raise ValueError(f"{first.name} and {second.name} differ in length")
        return np.column_stack(np.broadcast_arrays(first.values, second.values))

    return Setting(f"{first.name} and {second.name}", load, 1)


class Module(NamedTuple):
    region: tuple[slice, ...]  # its pixels in a frame
    vectors: Setting  # its outer corner, and the steps from one row, and from one column, to the next


@dataclass(frozen=True, eq=False)
class Stated:
    """The geometry that a file states. The first of `modules`, `positions`, `corner` and `centre` is used."""

    wavelength: Setting | None = None
    distance: Setting | None = None
    pixel_width: Setting | None = None
    pixel_height: Setting | None = None
    positions: Setting | None = None  # of every pixel's centre
    corner: Setting | None = None  # of the first pixel, perhaps for each module
    centre: Setting | None = None  # the beam's row and column, with pixel centres at whole numbers
    steps: Setting | None = None  # from one row, and from one column, to the next
    axes: np.ndarray | None = None  # the directions of those steps; by default +y and +x
    z_is_offset: bool = False  # whether `distance` adds to the z of `positions`
    unsupported: tuple[
        str, ...
    ] = ()  # geometry that the file has and that cannot be applied, so the user must replace it
    modules: tuple[Module, ...] = ()
    areas: Setting | None = None  # for `positions`: each pixel's normal times its area
    responses: np.ndarray | None = None  # for `positions`: in proportion to solid angle times polarisation factor
    is_in_pixels: bool = False  # whether only the ratios of its lengths are known
    is_centre_assumed: bool = False  # whether `modules` take the beam to hit the middle
