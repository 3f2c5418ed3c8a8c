"""Recognises a file of frames, and opens it."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ico_common.errors import InputError, error_context
from ico_common.warning import naming_warnings

from ...physics.detector import Pixels
from ..access import PathName
from . import crystfel, cxi, dragonfly, hdf5, masks, nexus, stacks
from .parts import Mask, Part, Stack
from .placement import Beamline, Placement

GeometryFile = crystfel.Geometry | dragonfly.PixelList

_FRAME_SUFFIXES = (".npy", ".npz", ".cxi", ".tif", ".tiff")
_CALIBRATION = re.compile("dark|white|flat|background")
_SMALLEST_FRAME = 5  # pixels a side; a narrower array is a list of vectors or quaternions
_BEAM_CENTRE_NAME = re.compile(
    r"(^|_)(cent(er|re)(_?[xy])?|c[xy]|corner\w*|basis_vectors|poni[12]|(pixel|module)_offset)$", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Frames:
    """An open file of frames. Nothing is read until it is asked for."""

    path: Path
    parts: list[Part]
    contents: Any  # an HDF5 file, or arrays by name

    def beam_centre_names(self) -> list[str]:
        """List the datasets whose names suggest that they say where the beam is."""
        names = hdf5.datasets(self.contents) if isinstance(self.contents, h5py.Group) else self.contents
        return [name for name in names if _BEAM_CENTRE_NAME.search(name.rpartition("/")[2])]

    def detector(self, metres: float, **given: Any) -> Pixels:
        """Return the first frame's detector, in a unit of this many metres. `given` are fields of a `Beamline`."""
        with error_context(self.path), naming_warnings(self.path):
            placement = Placement(self.parts[0], Beamline(**given), metres)
            placement.check_stated_lengths(detector := placement.detector(0))
        return detector

    def read(self, span: range, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Read the first part's photons and its mask of excluded pixels, each of shape (frames, *shape)."""
        with error_context(self.path):
            placement = Placement(self.parts[0].laid_out_as(shape), Beamline(), 1)
            counts, ignored, _ = zip(*map(placement.read, span))
        return np.reshape(counts, (-1, *shape)), np.reshape(ignored, (-1, *shape))


def read_geometry(source: PathName | GeometryFile | None) -> GeometryFile | None:
    """Read a CrystFEL geometry or Dragonfly's detector, by its content. One that is already read is returned."""
    if source is None or isinstance(source, GeometryFile):
        return source
    return dragonfly.read_detector(Path(source)) or crystfel.read_geometry(Path(source))


@contextmanager
def open_data(
    path: PathName, dataset: str | None = None, geometry: PathName | GeometryFile | None = None
) -> Iterator[Frames | None]:
    """Open a file of frames. Yield None for any other file, such as a curve.

    `dataset` names the frames in an HDF5 or .npz file whose layout does not. `geometry` is as for `read_geometry`.
    """
    layout = read_geometry(geometry)
    with ExitStack() as closing:
        with error_context(path), naming_warnings(path):
            contents = _contents(Path(path), closing)
            file = contents if isinstance(contents, h5py.File) else None
            if file is not None:
                named = layout.dataset if isinstance(layout, crystfel.Geometry) and not dataset else None
                parts = _hdf5_parts(file, dataset or (named if named and named in file else None))
            else:
                parts = (
                    [] if contents is None else [_array_part(contents, dataset, stacks.kind_of(Path(path)) == "emc")]
                )
        if isinstance(layout, crystfel.Geometry):
            parts = [crystfel.applied(layout, part, file) for part in parts]
        elif layout is not None:
            parts = [layout.applied(part) for part in parts]
        yield None if contents is None else Frames(Path(path), parts, contents)


@contextmanager
def open_frames(
    path: PathName, dataset: str | None = None, geometry: PathName | GeometryFile | None = None
) -> Iterator[Frames]:
    """Open a file as `open_data` does, and refuse it unless it holds frames."""
    with open_data(path, dataset, geometry) as frames:
        if frames is None:
            raise InputError(f"{path}: not frames in a NumPy (.npy, .npz), HDF5, TIFF or .emc file")
        yield frames


def holds_frames(path: Path) -> bool:
    with ExitStack() as closing:
        return _contents(path, closing) is not None


def _contents(path: Path, closing: ExitStack) -> Any:
    if h5py.is_hdf5(path):
        file = closing.enter_context(h5py.File(path, "r"))
        is_curve = any("SASentry" in str(dict(group.attrs)) for group in hdf5.subgroups(file))
        return None if is_curve else file
    if stacks.kind_of(path) or path.suffix.lower() in _FRAME_SUFFIXES:
        return closing.enter_context(stacks.opened(path))
    return None


def _only_stack(arrays: dict[str, Stack], asked: str | None) -> str:
    """Return the name of the one array that can be frames."""
    images = [name for name, array in arrays.items() if len(array.shape or ()) > 1]
    frames = [
        name for name in images if min(arrays[name].shape[-2:]) >= _SMALLEST_FRAME and "mask" not in name.casefold()
    ]
    most_axes = max((len(arrays[name].shape) for name in frames), default=0)
    # A single dark image beside a stack is no candidate. Anything as large as the stack is, whatever its name.
    candidates = [
        name for name in frames if len(arrays[name].shape) == most_axes or not _CALIBRATION.search(name.casefold())
    ]
    if asked is None and len(candidates) == 1:
        return candidates[0]
    cause = f"has no dataset {asked}" if asked else "does not say which dataset holds the frames"
    raise ValueError(f"{cause}; --dataset could be: {', '.join((candidates or images)[:8]) or 'none'}")


def _hdf5_parts(file: h5py.File, name: str | None) -> list[Part]:
    if name is None and "place_ones" in file:
        return [Part("", stacks.ListedPhotons(file), frame_axes=1)]
    if name is None and (parts := cxi.all_parts(file) or nexus.all_parts(file)):
        return parts
    if name is None or hdf5.dataset(file, name) is None:
        name = _only_stack(hdf5.datasets(file), name)
    data = file[name]
    top = file.get(name.strip("/").partition("/")[0])
    for layout in (cxi, nexus):
        if top in layout.entries(file):
            return [layout.part(top, data)]
    beside, flat_field = masks.masks_in([data.parent]), hdf5.flat_field_of(data.parent)
    return [Part(data.name, hdf5.readable(data), masks=beside, gain=hdf5.gain_of(data), flat_field=flat_field)]


def _array_part(arrays: dict[str, Stack], name: str | None, is_flat: bool) -> Part:
    if name is None or name not in arrays:
        name = next(iter(arrays)) if len(arrays) == 1 and name is None else _only_stack(arrays, name)
    beside = tuple(Mask(key, arrays[key]) for key in masks.recognised(arrays) if key != name)
    return Part(name, arrays[name], frame_axes=1 if is_flat else 2, masks=beside)
