"""Diffraction frames in CXI (or any HDF5) and .npy files. Lengths in these files are metres."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from .. import units
from ..detector import Detector, Pixels, SegmentedDetector
from .access import PathName, blaming, read_array, replacing

CXI_VERSION = 160
DATA = "entry_1/data_1/data"
_DETECTOR = "entry_1/instrument_1/detector_1"
_SOURCE = "entry_1/instrument_1/source_1"
_IDENTIFIER, _MODULES = "experiment_identifier", "module_identifier"
_INVALID, _HAS_SIGNAL = 0x1, 0x1000  # mask bits


def write_cxi(
    path: PathName,
    records: Iterable[np.ndarray],
    count: int,
    dtype: np.dtype,
    detector: Pixels,
    metres: float,
    mask: np.ndarray,
    notes: dict[str, Any],
) -> None:
    """`records` are batches with the fields counts and quaternion. `metres` is the detector's length unit."""
    with replacing(path) as temporary, h5py.File(temporary, "w") as file:
        file["cxi_version"], file["number_of_entries"] = CXI_VERSION, 1
        file["entry_1/program_name"] = "ico-scatter"
        file[f"{_SOURCE}/energy"] = units.PLANCK_TIMES_C / (detector.wavelength * metres)
        _write_geometry(file.create_group(_DETECTOR), detector, metres)
        file[f"{_DETECTOR}/mask"] = (mask * _INVALID).astype(np.uint32)
        for key, value in notes.items():
            file[f"entry_1/note_1/{key}"] = value
        shape = tuple(detector.shape)
        data = file.create_dataset(f"{_DETECTOR}/data", (count, *shape), dtype, chunks=(1, *shape), compression=1)
        data.attrs["axes"] = ":".join([_IDENTIFIER, *[_MODULES, "y", "x"][-len(shape) :]])
        names = file.create_dataset(f"entry_1/{_IDENTIFIER}", (count,), f"S{len(str(count))}")
        turns = file.create_dataset("entry_1/sample_1/geometry_1/orientation", (count, 6), float)
        links = {DATA: data, f"entry_1/data_1/{_IDENTIFIER}": names, f"{_DETECTOR}/{_IDENTIFIER}": names}
        if len(shape) > 2:
            modules = file.create_dataset(f"{_DETECTOR}/{_MODULES}", data=np.arange(shape[0]).astype("S"))
            links[f"entry_1/data_1/{_MODULES}"] = modules
        for link, target in links.items():
            file[link] = h5py.SoftLink(target.name)
        start = 0
        for batch in records:
            span = slice(start, start := start + len(batch))
            data[span], names[span] = batch["counts"], np.arange(span.start, span.stop).astype(names.dtype)
            # Direction cosines: the particle's x axis, then its y axis, in the laboratory.
            turns[span] = (
                Rotation.from_quat(batch["quaternion"].copy()).as_matrix().swapaxes(1, 2)[:, :2].reshape(-1, 6)
            )


def _write_geometry(group: h5py.Group, detector: Pixels, metres: float) -> None:
    side = detector.pixel_size * metres
    group["x_pixel_size"] = group["y_pixel_size"] = side
    positions = detector.positions() * metres
    group["distance"] = abs(positions[..., 2]).min()
    if isinstance(detector, Detector):
        steps = np.array([[0, side, 0], [side, 0, 0]])
    else:
        # CXI describes grids only. This addition holds any layout, and is read first.
        group["pixel_positions"] = positions
        if positions.ndim < 3 or min(positions.shape[-3:-1]) < 2:
            return
        steps = positions[..., [1, 0], [0, 1], :] - positions[..., :1, 0, :]
    group["corner_position"], group["basis_vectors"] = positions[..., 0, 0, :] - steps.sum(axis=-2) / 2, steps


def write_npy(path: PathName, records: Iterable[np.ndarray], shape: tuple[int, ...], dtype: np.dtype) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": dtype.str, "fortran_order": False, "shape": shape})
        for batch in records:
            file.write(batch["counts"].tobytes())


@dataclass(frozen=True)
class Frames:
    """An open file of frames. Nothing is read until it is asked for."""

    path: Path
    data: Any
    file: h5py.File | None

    def stored(self, *names: str) -> Any:
        """The first of these HDF5 datasets that exists, unread."""
        found = (self.file.get(name) for name in names) if self.file else ()
        return next((item for item in found if isinstance(item, h5py.Dataset)), None)

    def _setting(self, name: str, dimensions: int = 0) -> Any:
        """One value for the run. A value stored for each frame is averaged, if it hardly varies."""
        if (dataset := self.stored(name)) is None:
            return None
        values = np.asarray(dataset[()], dtype=float)
        if values.ndim > dimensions:
            if np.ptp(values, axis=0).max() > 0.01 * np.abs(values).max():
                raise ValueError(f"{name} varies by more than 1%; split the run, or give the geometry as options")
            values = values.mean(axis=0)
        return values[()]

    def detector(
        self,
        metres: float,
        *,
        wavelength: float | None = None,
        distance: float | None = None,
        pixel_size: float | None = None,
        centre: Any = None,
        positions: Any = None,
    ) -> Pixels:
        """In a unit of this many metres. What is given, in metres, comes before what the file says."""
        with blaming(self.path):
            if wavelength is None:
                energy = self._setting(f"{_SOURCE}/energy")
                if energy is not None and not 1e-19 < energy < 1e-12:
                    raise ValueError(f"{_SOURCE}/energy is {energy:g}, not a photon's energy in joules; give --energy")
                wavelength = units.PLANCK_TIMES_C / energy if energy else self._setting(f"{_SOURCE}/wavelength")
            side = self._setting(f"{_DETECTOR}/x_pixel_size") if pixel_size is None else pixel_size
            if positions is None and centre is None:
                positions = self._positions(side, pixel_size is not None, distance)
            if positions is None and distance is None:
                distance = self._setting(f"{_DETECTOR}/distance")
            needed = {"--wavelength or --energy": wavelength, "--pixel-size": side}
            needed |= {"--distance": distance} if positions is None else {}
            if missing := [option for option, value in needed.items() if value is None]:
                raise ValueError(f"the file does not give the geometry; add {', '.join(missing)}")
            if positions is not None:
                return SegmentedDetector(np.asarray(positions) / metres, side / metres, wavelength / metres)
            return Detector(self.data.shape[-2:], side / metres, distance / metres, wavelength / metres, centre)  # type: ignore[operator]

    def _positions(self, side: float | None, is_resized: bool, distance: float | None) -> np.ndarray | None:
        if (stored := self.stored(f"{_DETECTOR}/pixel_positions")) is not None:
            if distance is not None:
                raise ValueError("the file lists each pixel's position; give --positions, not --distance")
            return stored[()]
        corners = self.stored(f"{_DETECTOR}/corner_position")
        height = None if is_resized else self._setting(f"{_DETECTOR}/y_pixel_size")
        if corners is None or side is None:
            if height and side and abs(height / side - 1) > 1e-6:
                raise ValueError("the pixels are not square; give --positions")
            return None
        # Several corners are the modules of a segmented detector, if the frames have that axis.
        modules = int(corners.ndim > 1 and (self.data.ndim == 4 or bool(self.stored(f"{_DETECTOR}/{_MODULES}"))))
        corner = self._setting(corners.name, 1 + modules)
        steps = self._setting(f"{_DETECTOR}/basis_vectors", 2 + modules)
        steps = np.array([[0, -(height or side), 0], [-side, 0, 0]]) if steps is None else steps
        steps = steps.swapaxes(-1, -2) if steps.shape[-2:] == (3, 2) else steps
        places = np.moveaxis(np.indices(self.data.shape[-2:]), 0, -1) + 0.5
        positions = corner[..., None, None, :] + places @ steps[..., None, :, :]
        if is_resized:
            positions[..., :2] *= side / np.linalg.norm(steps[..., 1, :], axis=-1).mean()
        if distance is not None or not positions[..., 2].any():
            positions[..., 2] = distance if distance is not None else self._setting(f"{_DETECTOR}/distance") or 0
        return positions

    def count(self, shape: tuple[int, ...]) -> int:
        """Of frames of this shape."""
        if shape not in (self.data.shape, self.data.shape[1:]):
            raise ValueError(f"the data has shape {self.data.shape}, which is not one or more frames of {shape}")
        return 1 if self.data.shape == shape else len(self.data)

    def read(self, span: range, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Counts, and True where the file masks a pixel; each of shape (frames, *shape)."""

        def frames_of(dataset: Any) -> np.ndarray:
            values = dataset[()] if dataset.shape == shape else dataset[span.start : span.stop]
            return np.broadcast_to(np.array(values), (len(span), *shape))

        with blaming(self.path):
            beside = f"{self.data.name.rpartition('/')[0]}/mask" if self.file else ""
            ignored = np.zeros((len(span), *shape), bool)
            for mask in filter(None, [self.stored(beside), self.stored(f"{_DETECTOR}/mask")]):
                if mask.shape not in (shape, self.data.shape):
                    raise ValueError(f"{mask.name} has shape {mask.shape}, unlike the frames' {shape}")
                ignored |= frames_of(mask).astype(np.int64) & ~_HAS_SIGNAL != 0
            counts = frames_of(self.data if self.file else read_array(self.path))
            return counts / self._counts_per_photon if self._counts_per_photon else counts, ignored

    @cached_property
    def _counts_per_photon(self) -> float | None:
        if not (gain := self._setting(f"{_DETECTOR}/counts_per_joule")):
            return None
        if not (energy := self._setting(f"{_SOURCE}/energy")):
            raise ValueError(f"counts_per_joule needs {_SOURCE}/energy to give photons")
        return float(gain * energy)


@contextmanager
def open_frames(path: PathName, dataset: str | None = None) -> Iterator[Frames]:
    """`dataset` names the frames in an HDF5 file that is not laid out as CXI."""
    if not h5py.is_hdf5(path):
        yield _checked(Frames(Path(path), read_array(path), None))
        return
    with blaming(path):
        file = h5py.File(path, "r")
    with file:
        with blaming(path):
            data = Frames(Path(path), None, file).stored(*[dataset] if dataset else [DATA, f"{_DETECTOR}/data"])
            if data is None:
                images: list[str] = []
                file.visititems(lambda name, item: images.append(name) if getattr(item, "ndim", 0) > 1 else None)
                raise ValueError(
                    f"has no dataset {dataset or DATA}; --dataset could be: {', '.join(images[:8]) or 'none'}"
                )
        yield _checked(Frames(Path(path), data, file))


def _checked(frames: Frames) -> Frames:
    with blaming(frames.path):
        if frames.data.dtype.kind not in "iuf" or not frames.data.size:
            raise ValueError(f"expected photon counts, not {frames.data.dtype} of shape {frames.data.shape}")
    return frames
