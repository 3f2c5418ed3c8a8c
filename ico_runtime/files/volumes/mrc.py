"""The voxels of an MRC or CCP4 file, and where they lie, after the MRC2014 specification."""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from ...numerics.voxels import Voxels, block_means
from ..access import unpacked

MAX_VOXELS = 640**3  # after binning; the largest table of F then takes 2 GB
MAX_FILE_VOXELS = 2048**3
_NM = 0.1  # an Å
_REAL_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_OTHER_MODES = {3: "complex numbers", 4: "complex numbers", 16: "colours", 101: "4-bit numbers"}
_FIRST_STACK_GROUP = 401  # space groups from here on mark a stack of volumes
_IMOD_STAMP, _IMOD_STAMP_WORD = 1146047817, 38  # IMOD's bytes are unsigned, unless the next word's lowest bit is set
_SMALLEST_VOXEL = 0.01  # nm; far below the size of an atom
_MOST_OBLONG = 5  # the longest side of a voxel over the shortest; no microscope samples a particle more unevenly
_MARK = slice(208, 211)  # where "MAP" stands


class Header(NamedTuple):
    shape: tuple[int, int, int]  # sections, rows and columns
    dtype: np.dtype
    offset: int  # of the data, in bytes
    steps: np.ndarray  # from one section, row and column to the next, in nm
    first: np.ndarray  # the position of the first voxel, in nm
    labels: str
    size_warning: str | None  # if the voxel size looks like a placeholder


def is_map_file(path: Path) -> bool:
    with suppress(OSError, ValueError), unpacked(path) as file:
        start = file.read(HEADER_DTYPE.itemsize)
        return start[_MARK] == b"MAP" and b"\0" in start
    return False


def _fields(raw: bytes) -> tuple[Any, str]:
    """Parse the header. Old files lack the machine stamp, so the byte order is the one in which it makes sense."""
    for order in "<>" if len(raw) == HEADER_DTYPE.itemsize else "":
        fields = np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order))[0]
        has_sizes = all(0 < fields[name] < 2**16 for name in ("nx", "ny", "nz"))
        if has_sizes and int(fields["mode"]) in _REAL_MODES | _OTHER_MODES:
            return fields, order
    raise ValueError("not an MRC or CCP4 map; for a PDB or mmCIF file, use read_structure or the model Structure")


def _dtype(fields: Any, raw: bytes, order: str) -> np.dtype:
    mode = int(fields["mode"])
    if mode in _OTHER_MODES:
        raise ValueError(f"mode: holds {_OTHER_MODES[mode]} (mode {mode}), not a density")
    stamp, flags = np.frombuffer(raw, order + "i4")[_IMOD_STAMP_WORD : _IMOD_STAMP_WORD + 2]
    has_unsigned_range = fields["dmin"] >= 0 and fields["dmax"] > np.iinfo("i1").max  # as before MRC2014
    if mode == 0 and (has_unsigned_range or (stamp == _IMOD_STAMP and not flags & 1)):
        return np.dtype("u1")
    return np.dtype(order + _REAL_MODES[mode])


def _cell_directions(degrees: tuple[float, ...]) -> np.ndarray:
    """Return the directions of the cell's edges, as rows. The first is along x, and the second in the x-y plane."""
    if all(angle in (0, 90) for angle in degrees):  # some programs leave right angles at 0
        return np.eye(3)
    alpha, beta, gamma = np.cos(np.radians(degrees))
    with suppress(np.linalg.LinAlgError):
        if all(0 < angle < 180 for angle in degrees):
            return np.linalg.cholesky([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]])
    raise ValueError(f"cellb: no cell has the angles {', '.join(f'{angle:g}' for angle in degrees)}")


def _intervals(fields: Any) -> np.ndarray:
    """Return how many voxels span the cell along x, y and z."""
    return np.array([fields[name] for name in ("mx", "my", "mz")], float)


def _stated_sizes(fields: Any) -> np.ndarray | None:
    """Return a voxel's sizes along x, y and z in nm, or None if the header has none."""
    intervals = _intervals(fields)
    lengths = np.array(fields["cella"].item())
    has_size = (intervals > 0).all() and (lengths > 0).all() and np.isfinite(lengths).all()
    return _NM * lengths / intervals if has_size else None


def _size_warning(fields: Any, sizes: np.ndarray) -> str | None:
    """Return a warning if the voxel size looks like a placeholder.

    Programs that know no size write 1 Å for the voxel or the cell, or one interval.
    """
    single_intervals = np.count_nonzero(_intervals(fields) == 1)
    is_cubic = np.allclose(sizes, sizes[0], rtol=1e-3, atol=0)
    signs = [
        np.isclose(sizes, _NM, rtol=1e-6, atol=0).any(),
        sizes.min() < _SMALLEST_VOXEL,
        single_intervals == 3 or (single_intervals and not is_cubic),
        sizes.max() > _MOST_OBLONG * sizes.min(),
    ]
    if not any(signs):
        return None
    shown = " x ".join(f"{size / _NM:.4g}" for size in sizes)
    return f"its header's voxel of {shown} Å looks like a placeholder; give the true size as voxel"


def _lattice(fields: Any, voxel: tuple[float, ...] | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps and the first voxel. `voxel`, in nm along x, y and z, replaces the header's sizes."""
    axes = [int(fields[name]) - 1 for name in ("maps", "mapr", "mapc")]
    if sorted(axes) != [0, 1, 2]:
        raise ValueError("mapc, mapr and maps: must be 1, 2 and 3 in some order; the axes are not known")
    stated = _stated_sizes(fields)
    sizes = stated if voxel is None else np.array(voxel)
    if sizes is None:
        raise ValueError("cella: the header has no voxel size; give one as voxel")
    steps = (sizes[:, None] * _cell_directions(fields["cellb"].item()))[axes]
    # MRC's programs place a map by its origin, and CCP4's by its first indices. The origin wins, as in ChimeraX.
    origin = _NM * np.array(fields["origin"].item())
    if not np.isfinite(origin).all():
        raise ValueError("origin: is not finite")
    starts = np.array([fields[name] for name in ("nzstart", "nystart", "nxstart")], float)
    if stated is not None:
        # An origin was most likely worked out from the stated sizes, unless those come from a single interval.
        is_single = _intervals(fields) == 1
        origin *= np.where(is_single, 1, sizes / stated)
    return steps, origin if origin.any() else starts @ steps


def read_header(path: Path, voxel: tuple[float, ...] | None) -> Header:
    with unpacked(path) as file:
        raw = file.read(HEADER_DTYPE.itemsize)
        fields, order = _fields(raw)
    shape = int(fields["nz"]), int(fields["ny"]), int(fields["nx"])
    is_stack = fields["ispg"] >= _FIRST_STACK_GROUP and fields["nz"] != fields["mz"]
    if min(shape) == 1 or is_stack or path.suffix.lower() == ".mrcs":
        raise ValueError("holds images or a stack of volumes, not one 3D map")
    if fields["ispg"] == 0 and fields["mz"] == 1 and voxel is None:
        raise ValueError("its header says that it holds images; if it is one 3D map, give its voxel size as voxel")
    if fields["nsymbt"] < 0:
        raise ValueError("nsymbt: the extended header's length is negative")
    labels = b" ".join(fields["label"]).decode("ascii", "replace")
    offset = HEADER_DTYPE.itemsize + int(fields["nsymbt"])
    stated = _stated_sizes(fields)
    size_warning = _size_warning(fields, stated) if voxel is None and stated is not None else None
    return Header(shape, _dtype(fields, raw, order), offset, *_lattice(fields, voxel), labels, size_warning)


class Contents(NamedTuple):
    voxels: Voxels
    kept: np.ndarray  # the fraction of each voxel that lies in the box, and at or above the threshold
    faces: np.ndarray  # the stored values on the six faces of its box


def read_voxels(path: Path, header: Header, binning: int, threshold: float | None) -> Contents:
    """Read a map's values. Those below the threshold become 0.

    The file is read a few sections at a time, so a binned map never takes the memory of the whole one.
    """
    count, size = np.prod(header.shape, dtype=float), " x ".join(map(str, header.shape[::-1]))
    if count > MAX_FILE_VOXELS:
        raise ValueError(f"has {size} voxels; the limit is {MAX_FILE_VOXELS:,}")
    if count > MAX_VOXELS * binning**3:
        needed = int(np.ceil(np.cbrt(count / MAX_VOXELS)))
        raise ValueError(f"has {size} voxels, and the limit is {MAX_VOXELS:,}; ask for a binning of {needed} or more")
    values = np.empty([-(-length // binning) for length in header.shape], np.float32)
    kept, faces = np.empty(values.shape, bool if binning == 1 else np.float32), []
    with unpacked(path) as file:
        file.seek(header.offset)
        for section, start in enumerate(range(0, header.shape[0], binning)):
            slab = _next_sections(file, header, min(binning, header.shape[0] - start))
            ends = [0] * (start == 0) + [-1] * (start + len(slab) == header.shape[0])
            faces += [slab[ends].ravel(), slab[:, [0, -1]].ravel(), slab[:, :, [0, -1]].ravel()]
            is_kept = slab >= (-np.inf if threshold is None else threshold)
            slab *= is_kept
            kept[section] = block_means(is_kept.astype(np.float32), binning)[0]
            values[section] = block_means(slab, binning)[0]
        if file.read(1):
            raise ValueError(f"is longer than its header's {size} voxels, so the header is wrong")
    first = header.first + (binning - 1) / 2 * header.steps.sum(axis=0)
    return Contents(Voxels(values, binning * header.steps, first, binning), kept, np.concatenate(faces))


def _next_sections(file: Any, header: Header, count: int) -> np.ndarray:
    size = count * header.shape[1] * header.shape[2] * header.dtype.itemsize
    if len(raw := file.read(size)) < size:
        raise ValueError("is cut short; copy it again")
    slab = np.frombuffer(raw, header.dtype).astype(np.float32).reshape(count, *header.shape[1:])
    if not np.isfinite(slab).all():
        raise ValueError("holds values that are not finite")
    return slab
