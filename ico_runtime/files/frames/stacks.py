"""Files that hold only arrays: .npy, .npz, TIFF and Dragonfly's photons."""

import logging
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...core import checks
from ..access import read_npy
from .parts import Stack

_SIGNATURES = {
    np.lib.format.MAGIC_PREFIX: "npy",
    b"PK\x03\x04": "npz",
    **dict.fromkeys([b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"], "tiff"),
}
_EMC_HEADER = 256  # 32-bit numbers: frames, pixels, and the kind of frame
_EMC_DENSE: dict[int, np.dtype] = {1: np.dtype("<i4"), 2: np.dtype("<f8")}


def kind_of(path: Path) -> str | None:
    """Recognise a file's format by its content, or by its suffix for .emc, which has no signature."""
    with path.open("rb") as file:
        start = file.read(8)
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)
    return "emc" if path.suffix.lower() == ".emc" else kind


@contextmanager
def opened(path: Path) -> Iterator[dict[str, Stack]]:
    """Open a file and yield its arrays by name. Only a .npz has names, and more than one array."""
    kind = kind_of(path)
    if kind == "npz":
        with _archive(path) as archive:
            yield {name.removesuffix(".npy"): _Member(archive, name) for name in archive.namelist()}
    elif kind == "tiff":
        with _tiff(path) as tiff:
            yield {"": _Pages(tiff)}
    elif kind == "emc":
        yield {"": _read_emc(path)}
    elif kind == "npy":
        yield {"": _Unmapped(path)}
    else:
        raise ValueError("not a NumPy (.npy, .npz), HDF5, TIFF or .emc file")


class _Unmapped:
    """A .npy file that is mapped for each read, so that finished frames do not stay in memory."""

    def __init__(self, path: Path) -> None:
        array = read_npy(path)
        self.path, self.shape, self.dtype = path, array.shape, array.dtype
        self._offset = getattr(array, "offset", None) if array.flags.c_contiguous else None

    def __getitem__(self, index: Any) -> np.ndarray:
        if self._offset is not None and isinstance(index, int):  # several times quicker than a new map
            size = math.prod(self.shape[1:])
            start = self._offset + index * size * self.dtype.itemsize
            return np.fromfile(self.path, self.dtype, size, offset=start).reshape(self.shape[1:])
        return np.array(read_npy(self.path)[index])


def _archive(path: Path) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile:
        raise ValueError("the .npz file is damaged or cut short") from None
    if not all(name.endswith(".npy") for name in archive.namelist()):
        archive.close()
        raise ValueError("is a zip archive, but not a .npz file; save a spreadsheet as CSV, and unpack other archives")
    return archive


class _Member:
    """An array in a .npz file. It is loaded whole, when it is first needed."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self.archive, self.name = archive, name
        with self._stream() as file:
            is_old = np.lib.format.read_magic(file) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
            self.shape, _, self.dtype = read_header(file)

    @contextmanager
    def _stream(self) -> Iterator[Any]:
        try:
            with self.archive.open(self.name) as file:
                yield file
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise ValueError(f"{self.name} is damaged: {error}") from None

    @cached_property
    def _values(self) -> np.ndarray:
        with self._stream() as file:
            return np.lib.format.read_array(file)

    def __getitem__(self, index: Any) -> np.ndarray:
        return self._values[index]


class _Complaints(logging.Handler):
    """A log handler that raises an error, since tifffile only logs that pages are missing."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            raise ValueError(f"the TIFF file is damaged: {record.getMessage()[:200]}")


@contextmanager
def _tiff(path: Path) -> Iterator[tifffile.TiffFile]:
    logger, handler = logging.getLogger("tifffile"), _Complaints()
    logger.addHandler(handler)
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    except tifffile.TiffFileError as error:
        raise ValueError(f"the TIFF file is damaged: {error}") from None
    finally:
        logger.removeHandler(handler)


class _Pages:
    """A TIFF file as a stack, with a frame on each page."""

    def __init__(self, tiff: tifffile.TiffFile) -> None:
        if len({(series.keyframe.shape, series.dtype) for series in tiff.series}) != 1:
            raise ValueError("the TIFF file must have pages, all of one size and type")
        first = tiff.series[0]
        if first.axes.endswith("S"):
            raise ValueError("the TIFF file is a colour picture, not photon counts")
        self.pages: Any = tiff.pages
        self.dtype, self.shape = first.dtype, (len(self.pages), *first.keyframe.shape[-2:])
        if first.size > np.prod(self.shape):  # several frames behind one page, as ImageJ and tifffile may write
            self.pages = first.asarray(out="memmap").reshape(-1, *self.shape[1:])
            self.shape = self.pages.shape
        self.shape = self.shape[self.shape[0] == 1 :]

    def __getitem__(self, index: Any) -> np.ndarray:
        if index == () and len(self.shape) > 2:
            return np.array([self[page] for page in range(self.shape[0])])
        page = self.pages[index or 0]
        try:
            return page if isinstance(page, np.ndarray) else page.asarray()
        except (zlib.error, RuntimeError, ImportError) as error:
            raise ValueError(f"page {index or 0} cannot be decoded: {error}") from None


def _read_emc(path: Path) -> Stack:
    size = path.stat().st_size
    if size < 4 * _EMC_HEADER or size % 4:
        raise ValueError("too short for an .emc file, or cut short")
    numbers = np.memmap(path, "<i4", "r")
    (frames, pixels, kind), body = numbers[:3].tolist(), numbers[_EMC_HEADER:]
    if frames < 1 or pixels < 1 or kind not in (0, *_EMC_DENSE):
        raise ValueError(f"not an .emc file: its header gives {frames} frames of {pixels} pixels, of kind {kind}")
    if not kind:
        return _SparsePhotons(body, frames, pixels)
    if body.nbytes != frames * pixels * _EMC_DENSE[kind].itemsize:
        raise ValueError(f"its length does not match {frames} frames of {pixels} pixels; it may be cut short")
    return body.view(_EMC_DENSE[kind]).reshape(frames, pixels)


class _SparsePhotons:
    """Dragonfly's sparse frames.

    They hold how many pixels of each frame have one photon and how many have more, then the indices of both kinds, and
    then the counts of the second kind.
    """

    dtype = np.dtype(np.int32)

    def __init__(self, body: np.ndarray, frames: int, pixels: int) -> None:
        self.shape = (frames, pixels)
        complaint = f"its length does not match its {frames} frames; it may be cut short"
        if len(body) < 2 * frames or body[: 2 * frames].min() < 0:
            raise ValueError(complaint)
        self.starts = np.pad(body[: 2 * frames].reshape(2, frames).cumsum(axis=1, dtype=np.int64), [(0, 0), (1, 0)])
        singles, multiples = self.starts[:, -1]
        if len(body) != 2 * frames + singles + 2 * multiples:
            raise ValueError(complaint)
        self.singles, self.multiples, self.counts = np.split(body[2 * frames :], [singles, singles + multiples])

    def __getitem__(self, frame: int) -> np.ndarray:
        single, multiple = (slice(*starts[frame : frame + 2]) for starts in self.starts)
        return _dense(frame, self.shape[1], self.singles[single], self.multiples[multiple], self.counts[multiple])


class ListedPhotons:
    """Dragonfly's photons in HDF5: the indices and counts of `_SparsePhotons`, with one row for each frame."""

    dtype = np.dtype(np.int32)
    LISTS = ("place_ones", "place_multi", "count_multi")

    def __init__(self, file: Any) -> None:
        if missing := [name for name in ("num_pix", *self.LISTS) if name not in file]:
            raise ValueError(f"holds Dragonfly's photons, but lacks {', '.join(missing)}")
        self.lists = [file[name] for name in self.LISTS]
        if len({item.shape[:1] for item in self.lists}) > 1 or not self.lists[0].shape:
            raise ValueError(f"{', '.join(self.LISTS)} must each have one row for every frame")
        self.shape = (len(self.lists[0]), checks.whole("num_pix", np.ravel(file["num_pix"][()]).tolist()[0], 1))

    def __getitem__(self, frame: int) -> np.ndarray:
        singles, multiples, counts = (np.ravel(item[frame]).astype(np.int64) for item in self.lists)
        if len(multiples) != len(counts):
            raise ValueError(f"place_multi and count_multi differ in length in frame {frame}")
        return _dense(frame, self.shape[1], singles, multiples, counts)


def _dense(frame: int, size: int, singles: np.ndarray, multiples: np.ndarray, counts: np.ndarray) -> np.ndarray:
    indices = np.concatenate([singles, multiples])
    if indices.size and not 0 <= indices.min() <= indices.max() < size:
        raise ValueError(f"frame {frame} lists a pixel outside the detector's {size}")
    photons = np.zeros(size, np.int32)
    photons[singles] = 1
    photons[multiples] = counts
    return photons
