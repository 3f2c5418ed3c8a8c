"""Where a NeXus detector's pixels are: by its chains of transformations, or else by its plain fields.

The *plain fields* are the distance, the pixel size and the beam's centre.
"""

import re
from dataclasses import replace

import h5py
import numpy as np

from ...core import geometry, units
from . import hdf5, transformations
from .stated import Module, Setting, Stated, pair

_ANGLES = ("polar_angle", "rotation_angle")  # without a polar angle, an azimuthal one moves nothing


def layout(detector: h5py.Group | None, modules: list[h5py.Group], shape: tuple[int, ...]) -> Stated:
    """Read a detector's geometry, for data of this `shape`."""
    plain = _plain_fields(detector, modules)
    if detector is None:
        return plain
    try:
        if len(modules) > 1 or any(map(_is_placed, modules)):
            return replace(plain, modules=tuple(_module(module, shape) for module in modules), unsupported=())
        if transformations.parent_of(detector) is not None:
            return _moved_as_a_whole(detector, plain, shape)
    except ValueError as error:
        if len(modules) > 1:
            cause = f"{error}; place the {len(modules)} modules with --geometry or --positions"
            return replace(plain, positions=Setting.refused(cause))
        distance = plain.distance or Setting.refused(f"{error}; give --distance")
        return replace(plain, distance=distance, unsupported=(*plain.unsupported, f"the transformations ({error})"))
    return plain


def _plain_fields(detector: h5py.Group | None, modules: list[h5py.Group]) -> Stated:
    width, height = (hdf5.quantity(detector, f"{axis}_pixel_size") for axis in "xy")
    return Stated(
        distance=hdf5.quantity(detector, "distance", "detector_distance"),
        pixel_width=width or height,
        pixel_height=height,
        centre=pair(_beam_centre(detector, "y", height or width), _beam_centre(detector, "x", width or height)),
        axes=_axes(modules[0]) if len(modules) == 1 else None,
        unsupported=tuple(f"{detector.name}/{angle}" for angle in _ANGLES if detector and hdf5.is_set(detector, angle)),
    )


def _beam_centre(detector: h5py.Group | None, axis: str, pixel: Setting | None) -> Setting | None:
    """Read one coordinate of the beam, which NeXus measures from the corner in pixels or as a length."""
    name = f"beam_center_{axis}"
    try:
        item = hdf5.dataset(detector, name)
    except ValueError as error:
        return Setting.refused(str(error))
    if item is None:
        return None
    if not hdf5.unit_of(item) and item.dtype.kind == "f" and 0 < np.abs(item[()]).max() < 1:
        return Setting.refused(f"{item.name} has no unit, and may be in pixels or in metres; give --centre")
    is_in_pixels = re.fullmatch("|pix(el)?s?|px", hdf5.unit_of(item).casefold())
    centre = hdf5.quantity(detector, name, scales={} if is_in_pixels else units.LENGTHS)
    assert centre is not None
    if is_in_pixels:
        return centre.mapped(lambda values: values - 0.5)
    if pixel is None:
        return Setting.refused(f"{item.name} is a length, but the file has no pixel size; give --centre")
    return centre.mapped(lambda values: values / pixel.values - 0.5)


def _directions(module: h5py.Group) -> list[h5py.Dataset]:
    """Return the steps between rows and between columns, as far as the module states them."""
    found = (hdf5.dataset(module, f"{speed}_pixel_direction") for speed in ("slow", "fast"))
    return [item for item in found if item is not None]


def _axes(module: h5py.Group) -> np.ndarray | None:
    vectors = [np.ravel(step.attrs.get("vector", ())) for step in _directions(module)]
    if [vector.size for vector in vectors] != [3, 3] or not np.linalg.norm(vectors, axis=1).all():
        return None
    return geometry.normalised(np.array(vectors, float))


def _is_placed(module: h5py.Group) -> bool:
    """Return whether a module's chain says where its corner is. A chain that leaves the corner in the beam does not."""
    return any(_corner(step)[:, :2].any() for step in _directions(module))


def _corner(step: h5py.Dataset) -> np.ndarray:
    return transformations.to_laboratory(step)[:, :3] @ np.append(transformations.offset_of(step), 1)


def _module(module: h5py.Group, shape: tuple[int, ...]) -> Module:
    if len(steps := _directions(module)) < 2:
        raise ValueError(f"{module.name} lacks a fast_pixel_direction or a slow_pixel_direction")
    vectors = [_corner(steps[1])]
    for step in steps:
        rotations = transformations.to_laboratory(step)[:, :3, :3]
        vectors.append((rotations @ transformations.motion_of(step)[..., None])[..., 0])
    stacked = np.stack(np.broadcast_arrays(*vectors), axis=1)
    return Module(_region(module, shape), Setting(f"{module.name}/depends_on", lambda: stacked, 2))


def _whole_numbers(module: h5py.Group, name: str, default: tuple[int, ...]) -> tuple[int, ...]:
    if (item := hdf5.dataset(module, name)) is None:
        return default
    values = np.ravel(item[()])
    if values.dtype.kind not in "iuf" or len(values) not in (2, 3) or (values % 1).any() or values.min() < 0:
        raise ValueError(f"{item.name} must be two or three whole numbers")
    return tuple(map(int, values))


def _region(module: h5py.Group, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Return the slices of the module's pixels in a frame."""
    origin = _whole_numbers(module, "data_origin", (0, 0))
    size = _whole_numbers(module, "data_size", shape[-2:])
    if max(_whole_numbers(module, "data_stride", (1, 1))) > 1:
        raise ValueError(f"{module.name} has a data_stride, which is not supported")
    if not any(origin) and size == shape[:-3:-1]:  # older Eiger files give the fast axis first
        size = shape[-2:]
    size = (1,) * (len(origin) - len(size)) + size
    ends = tuple(start + length for start, length in zip(origin, size))
    if len(size) != len(origin) or len(ends) > len(shape) or any(np.greater(ends, shape[-len(ends) :])):
        raise ValueError(f"{module.name}: data_origin and data_size do not fit data of shape {shape}")
    if size[:-2] not in ((), (1,)) or not all(size):
        raise ValueError(f"{module.name}: data_size must describe one flat module, not {size}")
    return tuple(map(slice, origin, ends))


def _moved_as_a_whole(detector: h5py.Group, plain: Stated, shape: tuple[int, ...]) -> Stated:
    """Position a detector whose chain gives only its plane. The beam's centre fixes the pixels within that plane."""
    matrices = transformations.to_laboratory(detector)
    rotations, origins = matrices[:, :3, :3], matrices[:, :3, 3]
    normals = rotations[:, :, 2]
    is_only_along_beam = not origins[:, :2].any() and np.allclose(rotations, np.eye(3))
    if is_only_along_beam and not origins.any():
        return plain
    if plain.pixel_width is None or (plain.centre is None and not is_only_along_beam):
        raise ValueError("they need a module, or a pixel size and a beam centre")
    if not (abs(normals[:, 2]) > 1e-6).all():
        raise ValueError("the detector's plane does not meet the beam")
    sides = [(plain.pixel_height or plain.pixel_width).values[0], plain.pixel_width.values[0]]
    axes = np.array([[0.0, 1, 0], [1, 0, 0]]) if plain.axes is None else plain.axes
    steps = (axes * np.array(sides)[:, None]) @ rotations.swapaxes(1, 2)
    beam_pixel = np.divide([shape[-2:]], 2) if plain.centre is None else plain.centre.values + 0.5
    beam_point = np.outer((origins * normals).sum(axis=1) / normals[:, 2], [0, 0, 1])
    corners = beam_point - (beam_pixel[:, None] @ steps)[:, 0]
    vectors = np.stack(np.broadcast_arrays(corners, steps[:, 0], steps[:, 1]), axis=1)
    whole = Module(
        tuple(slice(0, size) for size in shape[-2:]), Setting(f"{detector.name}/depends_on", lambda: vectors, 2)
    )
    return replace(plain, modules=(whole,), is_centre_assumed=plain.centre is None, unsupported=())
