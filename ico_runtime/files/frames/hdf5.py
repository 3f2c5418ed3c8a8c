"""Looks things up in HDF5 files, so that what is missing never reads as zero."""

import importlib
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...core import units
from .parts import Gain, Stack
from .stated import Setting
from .virtual import VirtualStack

_MOST_VISITS = 5000  # objects; enough to name candidates, and quick in a file with a group for each frame


def text(value: Any) -> str:
    """Read a string from an attribute or a small dataset, however it was stored."""
    if isinstance(value, h5py.Dataset):
        value = value[()]
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size else ""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value or "")).strip("\0 ")


def get(group: h5py.Group | None, name: str) -> Any:
    """Return a group's member, or None if it is absent. A broken link is an error."""
    if group is None:
        return None
    try:
        found = group.get(name)
        link = None if found is not None else group.get(name, getlink=True)
    except (KeyError, RuntimeError):
        return None
    if isinstance(link, h5py.SoftLink | h5py.ExternalLink):
        target = f"{link.filename}:{link.path}" if isinstance(link, h5py.ExternalLink) else link.path
        raise ValueError(f"{group.name.rstrip('/')}/{name.lstrip('/')} is a link to {target}, which is missing")
    if found is not None and found.id.fileno != group.id.fileno:
        _check_linked_file(group, name, Path(found.file.filename))
    return found


def _check_linked_file(group: h5py.Group, name: str, opened: Path) -> None:
    """Refuse an external link that is ambiguous, because the file that holds it was opened by a symbolic link."""
    link, holder = group.get(name, getlink=True), Path(group.file.filename)
    if not (isinstance(link, h5py.ExternalLink) and holder.is_symlink()):
        return
    meant = holder.resolve().parent / link.filename
    if meant.is_file() and opened.name == meant.name and not opened.samefile(meant):
        raise ValueError(f"its link to {link.filename} may mean {opened} or {meant}; name it as {holder.resolve()}")


def dataset(group: h5py.Group | None, *names: str) -> h5py.Dataset | None:
    """Return the first of these datasets that exists."""
    return next((found for name in names if isinstance(found := get(group, name), h5py.Dataset)), None)


def is_set(group: h5py.Group | None, name: str) -> bool:
    item = dataset(group, name)
    return item is not None and item.dtype.kind in "biuf" and bool(np.any(item[()]))


def subgroups(group: h5py.Group | None) -> list[h5py.Group]:
    members = (group.get(name) for name in group) if group is not None else ()
    return [member for member in members if isinstance(member, h5py.Group)]


def numbered(group: h5py.Group | None, prefix: str) -> list[h5py.Group]:
    """Return the groups prefix_1, prefix_2, … in the order of their numbers."""
    names = [name for name in group or () if re.fullmatch(rf"{prefix}_\d+", name)]
    members = (get(group, name) for name in sorted(names, key=lambda name: int(name.rpartition("_")[2])))
    return [member for member in members if isinstance(member, h5py.Group)]


def datasets(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """Return the datasets below a group, by path. In a very large file, only the first ones are listed."""
    found: dict[str, h5py.Dataset] = {}

    def visit(name: str, item: Any) -> bool | None:
        if isinstance(item, h5py.Dataset):
            found[name] = item
        return len(found) >= _MOST_VISITS or None

    group.visititems(visit)
    return found


def unit_of(item: h5py.Dataset) -> str:
    return text(item.attrs.get("units", item.attrs.get("unit", "")))


def quantity(
    group: h5py.Group | None, *names: str, scales: dict[str, float] = units.LENGTHS, dimensions: int = 0
) -> Setting | None:
    """Read the first of these datasets, converted by its `units` attribute. Without one, it is in SI units."""
    try:
        item = dataset(group, *names)
    except ValueError as error:
        return Setting.refused(str(error))
    if item is None:
        return None

    def load() -> np.ndarray:
        if item.dtype.kind not in "iuf" or item.shape is None:
            raise ValueError(f"{item.name} holds no numbers")
        spelling = unit_of(item)
        if not spelling or not scales:
            return item[()]
        unit = units.named(spelling, scales)
        if unit is None:
            raise ValueError(f"{item.name} has the unit {spelling!r}; known: {', '.join(scales)}")
        return item[()] * np.float64(scales[unit])

    return Setting(item.name, load, dimensions)


def gain_of(data: h5py.Dataset) -> Gain | None:
    """Return the gain that the frames' unit implies."""
    spelling = unit_of(data)
    if energy := units.named(spelling, units.ENERGIES):
        return Gain(Setting.fixed(f"the unit of {data.name}", 1 / units.ENERGIES[energy]), per_joule=True)
    if not re.fullmatch("|counts?|cts|photons?|ph|1", spelling.casefold()):
        return Gain(
            Setting.refused(f"{data.name} is in {spelling}, not photons; give its counts for a photon as --gain")
        )
    return None


def flat_field_of(detector: h5py.Group | None) -> Stack | None:
    """Find the factors on each pixel's counts that are still to be applied, by the names that NeXus gives them."""
    factors = dataset(detector, "flatfield", "flat_field", "detectorSpecific/flatfield")
    flags = ("flatfield_applied", "flat_field_applied", "flatfield_correction_applied")
    return None if factors is None or any(_is_true(detector, name) for name in flags) else readable(factors)


def _is_true(group: h5py.Group | None, name: str) -> bool:
    """Read a flag, which some programs store as text."""
    item = dataset(group, name)
    if item is None or item.dtype.kind in "biuf":
        return is_set(group, name)
    if (word := text(item).casefold()) not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError(f"{item.name} must be true or false, not {word[:40]!r}")
    return word in ("true", "yes", "1")


def readable(item: h5py.Dataset) -> Stack:
    """Return a stack that reads a dataset, after checking that its compression and its sources are available."""
    if item.is_virtual:
        return VirtualStack(item, readable)
    settings = item.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            _load_plugins(item)
        if not h5py.h5z.filter_avail(code):
            raise ValueError(f"{item.name} is compressed by filter {code} ({text(name)[:40]}), which has no plug-in")
    return item


def stored_as(stack: Stack) -> h5py.Dataset | None:
    """Return the dataset behind a stack, if it has one."""
    item = stack.item if isinstance(stack, VirtualStack) else stack
    return item if isinstance(item, h5py.Dataset) else None


def files_behind(stack: Stack) -> set[Path]:
    """List the files that hold a stack's values, through links and virtual sources."""
    item = stored_as(stack)
    sources = stack.paths if isinstance(stack, VirtualStack) else set()
    return sources if item is None else {Path(item.file.filename), *sources}


def _load_plugins(item: h5py.Dataset) -> None:
    try:
        importlib.import_module("hdf5plugin")
    except ImportError:
        raise ValueError(
            f'{item.name} is compressed by a plug-in; in the project\'s folder, run pip install ".[compression]"'
        ) from None
