"""NeXus's chains of translations and rotations, which lead from a component back to the sample by `depends_on`."""

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from ...core import units
from . import hdf5

_END = ("", ".")
_RADIANS = dict.fromkeys(["deg", "degs", "degree", "degrees", "°"], np.pi / 180)
_RADIANS |= dict.fromkeys(["rad", "radian", "radians"], 1.0) | {"mrad": 1e-3}


def parent_of(item: h5py.Dataset | h5py.Group | None) -> h5py.Dataset | None:
    """Return the transformation that a component, or another transformation, depends on."""
    if item is None:
        return None
    if isinstance(item, h5py.Group):
        group, name = item, hdf5.text(hdf5.dataset(item, "depends_on"))
    else:
        group, name = item.parent, hdf5.text(item.attrs.get("depends_on"))
    if name in _END:
        return None
    found = hdf5.dataset(group, name, f"/{name}")  # some programs leave out the first slash
    if found is None:
        raise ValueError(f"{item.name} depends on {name}, which is missing")
    return found


def _three_numbers(item: h5py.Dataset, attribute: str) -> np.ndarray:
    values = np.ravel(item.attrs.get(attribute, np.zeros(3)))
    if values.shape != (3,) or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"{item.name}: its {attribute} must be three numbers")
    return values.astype(float)


def _converted(values: np.ndarray, spelling: str, item: h5py.Dataset, *, is_angle: bool) -> np.ndarray:
    """Convert values to radians or metres. Zero needs no unit."""
    if is_angle:
        factor = _RADIANS.get(spelling.casefold())
    else:
        factor = units.LENGTHS.get(units.named(spelling, units.LENGTHS) or "")
    if factor is None and values.any():
        cause = f"has the unit {spelling!r}" if spelling else "has no unit"
        raise ValueError(f"{item.name} {cause}, but must be {'an angle' if is_angle else 'a length'}")
    return values * (factor or 1)


def offset_of(item: h5py.Dataset) -> np.ndarray:
    """Return a transformation's offset in metres. Without a separate unit, it has that of the transformation."""
    offset, spelling = _three_numbers(item, "offset"), hdf5.text(item.attrs.get("offset_units"))
    if offset.any() and not spelling and _is_rotation(item):
        raise ValueError(f"{item.name} is a rotation with an offset, but has no offset_units")
    return _converted(offset, spelling or hdf5.unit_of(item), item, is_angle=False)


def motion_of(item: h5py.Dataset, *, is_angle: bool = False) -> np.ndarray:
    """Return a transformation's vector times each of its values, in radians or metres; shape (values, 3)."""
    if item.dtype.kind not in "iuf" or not item.size:
        raise ValueError(f"{item.name} holds no numbers")
    values = _converted(np.ravel(item[()]).astype(float), hdf5.unit_of(item), item, is_angle=is_angle)
    vector = _three_numbers(item, "vector")
    if not vector.any() and values.any():
        raise ValueError(f"{item.name} has no vector")
    if is_angle and vector.any():
        vector /= np.linalg.norm(vector)
    return values[:, None] * vector


def _is_rotation(item: h5py.Dataset) -> bool:
    kind = hdf5.text(item.attrs.get("transformation_type")).casefold()
    if kind not in ("rotation", "translation", ""):
        raise ValueError(f"{item.name} has the transformation_type {kind!r}")
    return kind == "rotation" or (not kind and hdf5.unit_of(item).casefold() in _RADIANS)


def _matrices(item: h5py.Dataset) -> np.ndarray:
    is_rotation = _is_rotation(item)
    motion = motion_of(item, is_angle=is_rotation)
    matrices = np.tile(np.eye(4), (len(motion), 1, 1))
    matrices[:, :3, 3] = offset_of(item)
    if is_rotation:
        matrices[:, :3, :3] = Rotation.from_rotvec(np.nan_to_num(motion)).as_matrix()
        matrices[~np.isfinite(motion).all(axis=1)] = np.nan
    else:
        matrices[:, :3, 3] += motion
    return matrices


def to_laboratory(item: h5py.Dataset | h5py.Group) -> np.ndarray:
    """Return the product of all that the item depends on, in metres: one 4×4 matrix, or one for each frame."""
    product, seen = np.eye(4)[None], []
    link = parent_of(item)
    while link is not None:
        if link in seen:
            raise ValueError(f"{link.name} depends on itself")
        seen.append(link)
        matrices = _matrices(link)
        if len({len(matrices), len(product)} - {1}) > 1:
            raise ValueError(f"{link.name} has {len(matrices)} values, but others in its chain have {len(product)}")
        product = matrices @ product
        link = parent_of(link)
    return product
