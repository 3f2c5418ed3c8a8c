"""Writes diffraction frames as CXI or .npy, a batch at a time. Lengths in CXI are metres."""

import io
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from ...core import units
from ...physics.detector import Detector, Pixels, SegmentedDetector
from ..access import PathName
from ..outputs import marked

CXI_VERSION = 160
_DATA = "entry_1/data_1/data"
_DETECTOR = "entry_1/instrument_1/detector_1"
_SOURCE = "entry_1/instrument_1/source_1"
_IDENTIFIER, _MODULES = "experiment_identifier", "module_identifier"
_INVALID = 0x1  # a mask bit
_CHUNK_PIXELS = 1 << 22  # HDF5 holds a few copies of a chunk while it compresses
_NPY_ALIGNMENT = 64  # bytes; the format pads its header to a multiple
PROGRAM_NAME = "ico-scatter"


class _DeferredErrorFile(io.FileIO):
    """Keeps a failed write from HDF5, which crashes when it cannot flush. `check` raises it instead."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def check(self) -> None:
        if self.failure:
            raise self.failure


@contextmanager
def _new_hdf5(path: PathName) -> Iterator[tuple[h5py.File, _DeferredErrorFile]]:
    with marked(path) as (temporary, mark), _DeferredErrorFile(temporary, "w+") as disk:
        try:
            with h5py.File(disk, "w") as file:
                file["entry_1/note_1/written_by"] = np.bytes_(mark)  # first, so that it lies at the file's start
                yield file, disk
        finally:
            disk.check()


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
    """Write frames as CXI. `records` are batches of counts and quaternions, and `metres` is the unit of length."""
    with _new_hdf5(path) as (file, disk):
        file["cxi_version"], file["number_of_entries"] = CXI_VERSION, 1
        file["entry_1/program_name"] = PROGRAM_NAME
        file[f"{_SOURCE}/energy"] = units.PLANCK_TIMES_C / (detector.wavelength * metres)
        _write_geometry(file.create_group(_DETECTOR), detector, metres)
        file.create_dataset(f"{_DETECTOR}/mask", data=mask * np.uint8(_INVALID), dtype=np.uint32)
        for key, value in notes.items():
            file[f"entry_1/note_1/{key}"] = value
        shape = tuple(detector.shape)
        rows = int(np.clip(_CHUNK_PIXELS // np.prod(shape[1:]), 1, shape[0]))
        chunks = (1, rows, *shape[1:])
        data = file.create_dataset(f"{_DETECTOR}/data", (count, *shape), dtype, chunks=chunks, compression=1)
        data.attrs["axes"] = _axes(shape)
        names = file.create_dataset(f"entry_1/{_IDENTIFIER}", (count,), f"S{len(str(count))}")
        orientations = file.create_dataset("entry_1/sample_1/geometry_1/orientation", (count, 6), float)
        links = {_DATA: data, f"entry_1/data_1/{_IDENTIFIER}": names, f"{_DETECTOR}/{_IDENTIFIER}": names}
        if len(shape) > 2:
            modules = file.create_dataset(f"{_DETECTOR}/{_MODULES}", data=np.arange(shape[0]).astype("S"))
            links[f"entry_1/data_1/{_MODULES}"] = modules
        for link, target in links.items():
            file[link] = h5py.SoftLink(target.name)
        start = 0
        for batch in records:
            span = slice(start, start := start + len(batch))
            data[span], names[span] = batch["counts"], np.arange(span.start, span.stop).astype(names.dtype)
            orientations[span] = _direction_cosines(Rotation.from_quat(batch["quaternion"].copy()))
            disk.check()


def _direction_cosines(rotations: Rotation) -> np.ndarray:
    """Return the particle's x axis and then its y axis, in the laboratory frame."""
    return rotations.as_matrix().swapaxes(-1, -2)[..., :2, :].reshape(-1, 6)


class Hit(NamedTuple):
    photons: np.ndarray
    ignored: np.ndarray
    detector: Pixels
    rotation: Rotation
    values: dict[str, Any]  # numbers and texts, by name
    background: np.ndarray | None  # the image that its file states


def _append(group: h5py.Group, name: str, value: Any) -> None:
    """Append a row to a dataset that has a row for each frame."""
    is_text = isinstance(value, str)
    if name not in group:
        shape, dtype = np.shape(value), h5py.string_dtype() if is_text else np.asarray(value).dtype
        storage = {"chunks": (1, *shape), "compression": 1} if np.size(value) > 6 else {}
        group.create_dataset(name, (0, *shape), dtype, maxshape=(None, *shape), **storage)
    rows = group[name]
    rows.resize(len(rows) + 1, axis=0)
    rows[-1] = value.encode(errors="replace") if is_text else value


def _placement(hit: Hit) -> tuple:
    """Gather what all the hits of an entry share."""
    images = (hit.detector.positions(), getattr(hit.detector, "normals", None), hit.background)
    return hit.detector.shape, hit.detector.pixel_size, [b"" if image is None else image.tobytes() for image in images]


def write_hits(path: PathName, hits: Iterable[Hit], metres: float, notes: dict[str, Any]) -> None:
    """Write hits as CXI, with a new entry wherever the detector or its background changes."""
    with _new_hdf5(path) as (file, disk):
        for number, (_, alike) in enumerate(itertools.groupby(hits, _placement), 1):
            entry = file.require_group(f"entry_{number}")
            detector = entry.create_group("instrument_1/detector_1")
            for hit in alike:
                if not len(detector):
                    _write_geometry(detector, hit.detector, metres)
                    if hit.background is not None:
                        detector["data_white"] = hit.background.reshape(hit.photons.shape)
                _append(detector, "data", hit.photons.astype(np.float32))
                _append(detector, "mask", hit.ignored * np.uint32(_INVALID))
                _append(
                    entry, "instrument_1/source_1/energy", units.PLANCK_TIMES_C / (hit.detector.wavelength * metres)
                )
                _append(entry, "sample_1/geometry_1/orientation", _direction_cosines(hit.rotation)[0])
                _append(entry, _IDENTIFIER, "{file} //{frame}".format_map(hit.values))
                for name, value in hit.values.items():
                    _append(entry, f"result_1/{name.replace('/', '_')}", value)
                disk.check()
            detector["data"].attrs["axes"] = _axes(detector["data"].shape[1:])
            entry["data_1/data"] = h5py.SoftLink(detector["data"].name)
            entry["program_name"] = PROGRAM_NAME
        file["cxi_version"], file["number_of_entries"] = CXI_VERSION, len(file)
        for key, value in notes.items():
            file[f"entry_1/note_1/{key}"] = value


def _axes(shape: tuple[int, ...]) -> str:
    return ":".join([_IDENTIFIER, *[_MODULES, "y", "x"][-len(shape) :]])


def _write_geometry(group: h5py.Group, detector: Pixels, metres: float) -> None:
    side = detector.pixel_size * metres
    group["x_pixel_size"] = group["y_pixel_size"] = side
    if isinstance(detector, Detector):
        group["distance"] = detector.distance * metres
        first = next(detector.blocks())[1].centres[0] * metres
        steps = np.array([[0, side, 0], [side, 0, 0]])
    else:
        # CXI describes grids only. These additions hold any layout, and are read first.
        positions = detector.positions() * metres
        group["pixel_positions"], group["distance"] = positions, detector.nearest_plane * metres
        if isinstance(detector, SegmentedDetector) and detector.normals is not None:
            group["pixel_areas"] = detector.normals * side**2
        if positions.ndim < 3 or min(positions.shape[-3:-1]) < 2:
            return
        first = positions[..., 0, 0, :]
        steps = positions[..., [1, 0], [0, 1], :] - first[..., None, :]
    group["corner_position"], group["basis_vectors"] = first - steps.sum(axis=-2) / 2, steps


def _npy_header(shape: tuple[int, ...], dtype: np.dtype, mark: str) -> bytes:
    """Make the start of a .npy file. Its header is a Python literal, so it can hold the mark as a comment."""
    magic = np.lib.format.magic(1, 0)
    fields = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, shape))}
    text = f"{fields!r} # {mark}"
    padding = -(len(magic) + 2 + len(text) + 1) % _NPY_ALIGNMENT
    header = f"{text}{' ' * padding}\n".encode()
    return magic + len(header).to_bytes(2, "little") + header


def write_npy(path: PathName, records: Iterable[np.ndarray], shape: tuple[int, ...], dtype: np.dtype) -> None:
    with marked(path) as (temporary, mark), temporary.open("wb") as file:
        file.write(_npy_header(shape, dtype, mark))
        for batch in records:
            for frame in batch["counts"]:
                file.write(frame.data)
