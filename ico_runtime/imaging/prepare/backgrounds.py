"""Finds the background of each file of a run. A change of the slits, the jet or the gas usually starts a new file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .gas import FEWEST_EMPTY, FrameReader, Gas, find_gas
from .pixels import Frame, Layout

MOST_BACKGROUNDS = 8  # each is one more unknown in every frame's fit
_TRIED_FRAMES = 24  # of each file

Files = Mapping[Path, range]  # the numbers of each file's frames


@dataclass(frozen=True, eq=False)
class Backgrounds:
    gases: list[Gas]
    by_file: dict[Path, Gas]
    empty_fraction: float  # of the run's frames that are empty

    @property
    def layout(self) -> Layout:
        return self.gases[0].rings.layout

    @property
    def is_steady(self) -> bool:
        return all(gas.is_steady for gas in self.gases)

    @property
    def images(self) -> np.ndarray:
        """The flattened images, by background and pixel if there are several."""
        return np.squeeze([gas.image for gas in self.gases])

    def explain(self, frame: Frame, path: Path) -> bool:
        return self.by_file[path].explains(frame)


def index_among(images: Iterable[np.ndarray], image: np.ndarray) -> int | None:
    """Find an image among flattened ones."""
    matches = (np.array_equal(other, image.ravel(), equal_nan=True) for other in images)
    return next((index for index, is_same in enumerate(matches) if is_same), None)


def _suits(gas: Gas, numbers: range, frame_at: FrameReader) -> bool:
    """Return whether a background fits a file. It always does if the file has too few frames to show another."""
    if len(numbers) < FEWEST_EMPTY:
        return True
    tried = np.random.default_rng(0).choice(len(numbers), min(len(numbers), _TRIED_FRAMES), replace=False)
    frames = filter(None, (frame_at(numbers[index]) for index in np.sort(tried).tolist()))
    return gas.explains_sum_of(filter(gas.explains, frames))


def _group(files: Files, frame_at: FrameReader, layout: Layout) -> tuple[Gas, list[Path]] | None:
    """Find one background, and the files that have it."""
    gas = find_gas(list(files.values()), frame_at, layout)
    if gas is None:
        return None
    if len(files) == 1:
        return gas, list(files)

    def suited_by(tried: Gas) -> list[Path]:
        return [path for path, numbers in files.items() if _suits(tried, numbers, frame_at)]

    if paths := suited_by(gas):
        return gas, paths
    # The mean of unlike files suits none of them, but that of one file does.
    of_one = find_gas([max(files.values(), key=len)], frame_at, layout)
    if of_one and (paths := suited_by(of_one)):
        return of_one, paths
    return gas, list(files)


def find_backgrounds(files: Files, frame_at: FrameReader, layout: Layout) -> Backgrounds | None:
    """Group the files by their backgrounds. Return None if the run has too few empty frames."""
    groups: list[tuple[Gas, list[Path]]] = []
    remaining = dict(files)
    while remaining and len(groups) < MOST_BACKGROUNDS and (group := _group(remaining, frame_at, layout)):
        groups.append(group)
        for path in group[1]:
            del remaining[path]
    if not groups:
        return None
    groups[0][1].extend(remaining)  # they have no empty frames, or a background beyond the limit
    if len(groups) > 1:  # each was found among the frames of other files too
        groups = [(find_gas([files[path] for path in paths], frame_at, layout) or gas, paths) for gas, paths in groups]
    sizes = [sum(len(files[path]) for path in paths) for _, paths in groups]
    empty_fraction = float(np.average([gas.empty_fraction for gas, _ in groups], weights=sizes))
    return Backgrounds(
        [gas for gas, _ in groups], {path: gas for gas, paths in groups for path in paths}, empty_fraction
    )
