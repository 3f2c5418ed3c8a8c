"""Reads an HDF5 virtual dataset from its sources, one open file at a time.

HDF5's own reader gives the fill value, and says nothing, wherever there is no source or it cannot open one more file.
"""

import itertools
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

Selection = list[np.ndarray]  # the chosen indices along each axis; every combination of them is selected
Opener = Callable[[h5py.Dataset], Any]  # checks that a source can be read, and gives the stack to read it through


class _Mapping(NamedTuple):
    """A source and its target region. The elements of one fill those of the other, both in row-major order."""

    path: Path | None  # None for the file that holds the virtual dataset
    name: str
    source: Selection
    target: Selection


def _selection(space: Any, shape: tuple[int, ...]) -> Selection:
    """Read a selection in a dataset of this shape. What lies beyond the shape is left out."""
    if space.get_select_type() == h5py.h5s.SEL_ALL:
        return [np.arange(length) for length in shape]
    if space.is_regular_hyperslab():
        axes = []
        for start, stride, count, block, length in zip(*space.get_regular_hyperslab(), shape, strict=True):
            starts = np.arange(start, length, stride)[: min(count, length)]
            indices = np.add.outer(starts, np.arange(min(block, length))).ravel()
            axes.append(indices[indices < length])
        return axes
    blocks = space.get_select_hyper_blocklist().astype(int)  # the first and the last corner of each
    axes = [
        np.unique(np.concatenate([np.arange(first, last + 1) for first, last in ends]))
        for ends in blocks.T.swapaxes(1, 2)
    ]
    if math.prod(map(len, axes)) != space.get_select_npoints():
        raise ValueError("is a virtual dataset with an irregular region; copy its frames into an ordinary dataset")
    return [indices[indices < length] for indices, length in zip(axes, shape, strict=True)]


def _fits(source: Selection, target: Selection) -> bool:
    """Tell whether a source fills its target, or else differs from it only in its number of frames."""
    given, wanted = ([len(indices) for indices in axes if len(indices) != 1] for axes in (source, target))
    row_shape = wanted[1:]
    has_like_rows = not row_shape or given[-len(row_shape) :] == row_shape
    return has_like_rows or math.prod(given) in (0, math.prod(wanted))


def _located(file_name: str, holder: Path) -> Path | None:
    """Find a source's file as HDF5 does. If the holder is a symbolic link, its true folder comes before the link's."""
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(holder.parent)).split(os.pathsep)
    folders = [*map(Path, filter(None, prefixes)), holder.resolve().parent, holder.parent, Path()]
    wanted = Path(file_name)
    candidates = [wanted] * wanted.is_absolute()
    candidates += [folder / (wanted.name if wanted.is_absolute() else wanted) for folder in folders]
    return next((candidate.absolute() for candidate in candidates if h5py.is_hdf5(candidate)), None)


def _numbered(pattern: str, number: int) -> str:
    """Fill in a source's name. In it, %b stands for the number of a block, and %% for a percent sign."""
    return "%".join(piece.replace("%b", str(number)) for piece in pattern.split("%%"))


def _blocks(space: Any, shape: tuple[int, ...]) -> Iterator[Selection]:
    """Split a selection along its unlimited axis. Each block has a separate source, whose name holds its number."""
    _, _, counts, blocks = space.get_regular_hyperslab()
    axis, whole = counts.index(h5py.h5s.UNLIMITED), _selection(space, shape)
    for start in range(0, len(whole[axis]), blocks[axis]):
        yield [*whole[:axis], whole[axis][start : start + blocks[axis]], *whole[axis + 1 :]]


def _elements(stack: Any, selection: Selection, start: int, stop: int) -> np.ma.MaskedArray:
    """Read a run of the selected elements. It is shorter than was asked for if the source ends before it does."""
    axis = next((axis for axis, indices in enumerate(selection) if len(indices) != 1), 0)
    leading, inner = [int(indices[0]) for indices in selection[:axis]], selection[axis + 1 :]
    row_size = max(math.prod(map(len, inner)), 1)
    rows = selection[axis][start // row_size : -(-stop // row_size)]
    if not len(rows) or not all(map(len, inner)):
        return np.ma.zeros(0, stack.dtype)
    if isinstance(stack, VirtualStack):
        block = np.ma.stack([stack.masked((*leading, row))[np.ix_(*inner)] for row in rows.tolist()])
    else:
        wanted = [rows, *inner]
        block = stack[(*leading, *(slice(indices[0], indices[-1] + 1) for indices in wanted))]
        if block.shape != tuple(map(len, wanted)):
            block = block[np.ix_(*(indices - indices[0] for indices in wanted))]
    return np.ma.ravel(block)[start % row_size :][: stop - start]


class VirtualStack:
    """A virtual dataset whose sources are all available."""

    def __init__(self, item: h5py.Dataset, opener: Opener) -> None:
        self.item, self.shape, self.dtype, self._opener = item, item.shape, item.dtype, opener
        self._mappings = [mapping for mapping in self._read_mappings() if all(map(len, mapping.target))]
        spans = [mapping.target[0][[0, -1]] for mapping in self._mappings]
        self._firsts, self._lasts = np.reshape(spans, (-1, 2)).T

    @property
    def paths(self) -> set[Path]:
        """The other files that hold its sources."""
        return {mapping.path for mapping in self._mappings if mapping.path is not None}

    @contextmanager
    def _source(self, path: Path | None, name: str) -> Iterator[Any]:
        """Open a source. It is None if its file does not hold it."""
        if path is None:
            yield self.item.file.get(name)
            return
        with h5py.File(path, "r") as file:
            yield file.get(name)

    def _find(self, file_name: str, name: str) -> tuple[Path | None, tuple[int, ...]] | None:
        """Find and check a source. Return its file and its shape, or None if it is missing."""
        path = None if file_name == "." else _located(file_name, Path(self.item.file.filename))
        if path is None and file_name != ".":
            return None
        with self._source(path, name) as source:
            is_usable = isinstance(source, h5py.Dataset) and source != self.item
            return (path, self._opener(source).shape) if is_usable else None

    def _read_mappings(self) -> Iterator[_Mapping]:
        find = cache(self._find)
        for target_space, file_pattern, name_pattern, source_space in self.item.virtual_sources():
            is_series = "%b" in (file_pattern + name_pattern).replace("%%", "")
            targets = _blocks(target_space, self.shape) if is_series else [_selection(target_space, self.shape)]
            for number, target in enumerate(targets):
                file_name, name = _numbered(file_pattern, number), _numbered(name_pattern, number)
                if found := find(file_name, name):
                    source = _selection(source_space, found[1])
                    if not _fits(source, target):
                        raise ValueError(
                            f"{self.item.name}: its source {file_name}:{name} has another shape than it had"
                        )
                    yield _Mapping(found[0], name, source, target)
                elif not is_series:  # a series has as many sources as exist
                    raise ValueError(
                        f"{self.item.name} is a virtual dataset, and its source {file_name}:{name} is missing"
                    )

    def masked(self, index: int | tuple[int, ...]) -> np.ma.MaskedArray:
        """Read everything under these first indices. What no source fills is masked."""
        index = index if isinstance(index, tuple) else (index,)
        values = np.full(self.shape[len(index) :], self.item.fillvalue, self.dtype)
        is_empty = np.ones(values.shape, bool)
        is_near = (self._firsts <= index[0]) & (index[0] <= self._lasts) if index else itertools.repeat(True)
        for path, name, source, target in itertools.compress(self._mappings, is_near):
            if not all(position in indices for position, indices in zip(index, target)):
                continue
            inner, lengths = target[len(index) :], list(map(len, target))
            first = [int(np.searchsorted(indices, position)) for position, indices in zip(index, target)] + [0] * len(
                inner
            )
            start = int(np.ravel_multi_index(first, lengths))
            block = np.ma.masked_all(lengths[len(index) :], self.dtype)
            with self._source(path, name) as item:
                found = _elements(self._opener(item), source, start, start + block.size)
            block.reshape(-1)[: len(found)] = found
            region = np.ix_(*inner)
            values[region], is_empty[region] = block.filled(self.item.fillvalue), np.ma.getmaskarray(block)
        return np.ma.array(values, mask=is_empty)

    def __getitem__(self, index: int | tuple[int, ...]) -> np.ndarray:
        return self.masked(index).data
