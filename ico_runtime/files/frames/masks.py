"""Masks: those beside the frames, and the user's."""

from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np

from ico_common.errors import error_context
from ico_common.warning import InputWarning, warn

from ..access import PathName
from . import hdf5, stacks
from .parts import Mask

_NAMES = ("mask", "mask_shared", "pixel_mask", "bad_pixel_mask", "bad_pixels")
# Remarks are the bits that describe a pixel without making it bad. Every other bit excludes it.
_CXI_REMARKS = 0x1000 | 0x10000  # has signal; inside the support
_CHEETAH_REMARKS = 0x800 | 0x2000 | 0x4000  # artefact corrected; a peak; background corrected
_EUROPEAN_XFEL_FAULTS = 1 << 12 | 1 << 16  # out of range; interpolated


def _is_from_european_xfel(item: h5py.Dataset) -> bool:
    """Recognise a file of the European XFEL, or a CXI file of EXtra-data, by its typical fields."""
    entry = item.file.get(item.name.strip("/").partition("/")[0])
    names = [*entry.attrs, *entry] if isinstance(entry, h5py.Group) else []
    return "INDEX/trainId" in item.file or any(name == "trainId" or name.startswith("euxfel") for name in names)


def bit_mask(item: h5py.Dataset, remarks: int) -> Mask:
    """Build a mask in which every bit but the `remarks` excludes a pixel. At the European XFEL, every bit does."""
    remarks = 0 if _is_from_european_xfel(item) else remarks
    return Mask(item.name, hdf5.readable(item), bad_bits=~remarks, ambiguous_bits=remarks & _EUROPEAN_XFEL_FAULTS)


def recognised(names: Iterable[str]) -> list[str]:
    """Keep the names that are known to be masks. Others only get a warning, since they may be 1 at good pixels."""
    for name in names:
        if "mask" in name.casefold() and name.casefold() not in _NAMES and not name.endswith("_applied"):
            warn(InputWarning(f"{name} is not applied; if it is 0 at good pixels, give it as --mask FILE:DATASET"))
    return [name for name in names if name.casefold() in _NAMES]


def masks_in(groups: Iterable[h5py.Group], *, is_cheetah: bool = False) -> tuple[Mask, ...]:
    remarks = _CXI_REMARKS | _CHEETAH_REMARKS * is_cheetah
    found = dict.fromkeys(hdf5.dataset(group, name) for group in groups for name in recognised(group))
    return tuple(bit_mask(item, remarks) for item in found if item is not None)


def mask_path(location: PathName) -> Path:
    """Return the file in FILE or FILE:DATASET."""
    text = str(location)
    file, colon, _ = text.rpartition(":")
    return Path(file) if colon and not Path(text).exists() and Path(file).is_file() else Path(text)


def read_mask(location: PathName) -> np.ndarray:
    """Return True where a .npy, .npz, TIFF or HDF5 file is not zero. FILE:DATASET chooses among several arrays."""
    return read_image(location, "mask") != 0


def read_image(location: PathName, role: str = "background") -> np.ndarray:
    """Read an array of real numbers as `read_mask` does. Of several, the one whose name holds `role` is taken."""
    path = mask_path(location)
    name = str(location)[len(str(path)) + 1 :] if path != Path(location) else ""
    with error_context(path):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                found = hdf5.dataset(file, name or _only(role, hdf5.datasets(file), path))
                if found is None:
                    raise ValueError(f"has no dataset {name}")
                return _real(role, hdf5.readable(found)[()])
        with stacks.opened(path) as arrays:
            if name and name not in arrays:
                raise ValueError(f"has no array {name}")
            return _real(role, arrays[name or _only(role, arrays, path)][()])


def _only(role: str, arrays: dict[str, stacks.Stack], path: Path) -> str:
    images = [name for name, array in arrays.items() if len(array.shape or ()) > 1 or len(arrays) == 1]
    candidates = [name for name in images if role in name.rpartition("/")[2].casefold()] or images
    if len(candidates) != 1:
        choices = ", ".join(candidates[:8]) or "none"
        raise ValueError(f"choose the {role} as {path.name}:DATASET; it could be: {choices}")
    return candidates[0]


def _real(role: str, values: np.ndarray) -> np.ndarray:
    if np.asarray(values).dtype.kind not in "biuf":
        raise ValueError(f"a {role} must hold real numbers, not {np.asarray(values).dtype}")
    return np.array(values)
