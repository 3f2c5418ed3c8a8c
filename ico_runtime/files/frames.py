"""Reads diffraction frames from CXI (or any HDF5) and .npy files. Lengths in these files are metres."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import units
from ..detector import Detector, Pixels, SegmentedDetector
from .access import PathName, blaming, read_array

DATA = "entry_1/data_1/data"
_FIRST_DETECTOR = "entry_1/instrument_1/detector_1"
_HAS_SIGNAL = 0x1000  # the one mask bit that does not exclude a pixel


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

    @cached_property
    def _group(self) -> str:
        """The detector that the frames came from."""
        if self.file is None:
            return _FIRST_DETECTOR
        entry = self.data.name.split("/")[1]
        groups = [
            group.name
            for instrument in _members(self.file.get(entry), "instrument_")
            for group in _members(instrument, "detector_")
        ]
        owners = [group for group in groups if self.stored(f"{group}/data") == self.data] or groups
        if len(owners) > 1:
            raise ValueError(
                f"{self.data.name} is linked to none of its {len(owners)} detectors; choose with --dataset"
            )
        return str(owners[0]) if owners else _FIRST_DETECTOR

    @property
    def _source(self) -> str:
        return self._group.rpartition("/")[0] + "/source_1"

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
                energy = self._setting(f"{self._source}/energy")
                if energy is not None and not 1e-19 < energy < 1e-12:
                    raise ValueError(
                        f"{self._source}/energy is {energy:g}, not a photon's energy in joules; give --energy"
                    )
                wavelength = units.PLANCK_TIMES_C / energy if energy else self._setting(f"{self._source}/wavelength")
            side = self._setting(f"{self._group}/x_pixel_size") if pixel_size is None else pixel_size
            if positions is None:
                positions = self._positions(side, pixel_size is not None, distance, centre)
            if positions is None and distance is None:
                distance = self._setting(f"{self._group}/distance")
            needed = {"--wavelength or --energy": wavelength, "--pixel-size": side}
            needed |= {"--distance": distance} if positions is None else {}
            if missing := [option for option, value in needed.items() if value is None]:
                raise ValueError(f"the file does not give the geometry; add {', '.join(missing)}")
            if positions is not None:
                return SegmentedDetector(np.asarray(positions) / metres, side / metres, wavelength / metres)
            return Detector(self.data.shape[-2:], side / metres, distance / metres, wavelength / metres, centre)  # type: ignore[operator]

    def _positions(self, side: Any, is_resized: bool, distance: float | None, centre: Any) -> np.ndarray | None:
        """None if the file does not lay its pixels out. The options move or scale that layout, and keep its axes."""
        if (stored := self.stored(f"{self._group}/pixel_positions")) is not None:
            if distance is not None or centre is not None or is_resized:
                raise ValueError("the file lists each pixel's position; change them with --positions")
            return stored[()]
        corners, axes = (self.stored(f"{self._group}/{name}") for name in ("corner_position", "basis_vectors"))
        height = None if is_resized else self._setting(f"{self._group}/y_pixel_size")
        if side is None or (corners is None and axes is None):
            if height and side and abs(height / side - 1) > 1e-6:
                raise ValueError("the pixels are not square; give --positions")
            return None
        # Several corners are the modules of a segmented detector, if the frames have that axis.
        has_modules = self.data.ndim == 4 or bool(self.stored(f"{self._group}/module_identifier"))
        modules = int(has_modules and corners is not None and corners.ndim > 1)
        steps = self._setting(axes.name, 2 + modules) if axes else np.array([[0, -(height or side), 0], [-side, 0, 0]])
        steps = steps.swapaxes(-1, -2) if steps.shape[-2:] == (3, 2) else steps
        corner = self._setting(corners.name, 1 + modules) if corners else np.zeros(3)
        if centre is not None or corners is None:
            if modules:
                raise ValueError("--centre does not apply to a detector in modules; give --positions")
            beam = np.divide(self.data.shape[-2:], 2) if centre is None else np.add(centre, 0.5)
            corner = np.append(-(beam @ steps)[:2], corner[2])
        places = np.moveaxis(np.indices(self.data.shape[-2:]), 0, -1) + 0.5
        positions = corner[..., None, None, :] + places @ steps[..., None, :, :]
        if is_resized:
            positions[..., :2] *= side / np.linalg.norm(steps[..., 1, :], axis=-1).mean()
        if distance is not None or not positions[..., 2].any():
            if not (distance := distance or self._setting(f"{self._group}/distance")):
                raise ValueError("the file does not give the geometry; add --distance")
            positions[..., 2] = distance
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
            for mask in filter(None, [self.stored(beside), self.stored(f"{self._group}/mask")]):
                if mask.shape not in (shape, self.data.shape):
                    raise ValueError(f"{mask.name} has shape {mask.shape}, unlike the frames' {shape}")
                ignored |= frames_of(mask).astype(np.int64) & ~_HAS_SIGNAL != 0
            counts = frames_of(self.data if self.file else read_array(self.path))
            return counts / self._counts_per_photon if self._counts_per_photon else counts, ignored

    @cached_property
    def _counts_per_photon(self) -> float | None:
        if not (gain := self._setting(f"{self._group}/counts_per_joule")):
            return None
        if not (energy := self._setting(f"{self._source}/energy")):
            raise ValueError(f"counts_per_joule needs {self._source}/energy to give photons")
        return float(gain * energy)


def _members(group: Any, prefix: str) -> list[Any]:
    names = sorted(group) if isinstance(group, h5py.Group) else []
    return [group[name] for name in names if name.startswith(prefix) and isinstance(group.get(name), h5py.Group)]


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
            data = Frames(Path(path), None, file).stored(*[dataset] if dataset else [DATA, _FIRST_DETECTOR + "/data"])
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
