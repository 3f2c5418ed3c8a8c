"""A run as a sequence of shots, and the checks of it as a whole."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ico_common.errors import error_context
from ico_common.warning import IcoWarning, InputWarning, listening, warn

from ...physics.detector import Pixels, ignored_pixels
from .placement import Beamline

LEAST_PHOTONS = 50  # a frame with fewer is blank
_MOST_IGNORED = 0.8  # of the pixels; gaps and beamstops take far fewer, and an inverted mask more


class Shot(NamedTuple):
    """One frame. If it cannot be read, or its geometry is missing, only `problem` is set."""

    counts: np.ndarray | None = None  # photons
    ignored: np.ndarray | None = None
    detector: Pixels | None = None  # in the particle's unit
    problem: str = ""
    gain: np.ndarray | float = 1.0  # the file's counts for one photon, by which they have been divided
    background: np.ndarray | None = None  # the shape of the background, if the file states one


class _MaskTally:
    """What a run's masks hide, and what they leave. Each number is that of the frame in which it is most extreme."""

    def __init__(self) -> None:
        self.least_ignored, self.most_hidden, self.most_left = 1.0, 0.0, 0.0

    def add(self, counts: np.ndarray, ignored: np.ndarray) -> None:
        if self.most_left >= LEAST_PHOTONS and self.least_ignored <= _MOST_IGNORED:
            return  # nothing can be wrong any longer
        photons = np.where(np.isfinite(counts) & (counts > 0), counts, 0.0)
        self.least_ignored = min(self.least_ignored, float((ignored | ~np.isfinite(counts)).mean()))
        self.most_hidden = max(self.most_hidden, float(photons[ignored].sum()))
        self.most_left = max(self.most_left, float(photons[~ignored].sum()))

    def refuse_inverted(self) -> None:
        """Refuse a mask that hides both the pattern and most pixels. A beamstop hides many photons, but few pixels."""
        if self.least_ignored == 1:
            raise ValueError("the masks, gaps and beamstop exclude every pixel; a mask must be 0 at good ones")
        leaves_nothing = self.most_left == 0 or (self.most_left < LEAST_PHOTONS and self.least_ignored > 0.5)
        if leaves_nothing and self.most_hidden >= LEAST_PHOTONS:
            raise ValueError(
                f"a mask seems to be inverted, since it hides up to {self.most_hidden:,.0f} photons of a frame and "
                f"leaves {self.most_left:,.0f}; a mask must be 0 at good pixels"
            )


class Shots(ABC):
    """The frames of one file or of many. They are numbered from 0, and `numbers` are the selected ones."""

    numbers: range

    def __init__(self, given: Beamline) -> None:
        self.given = given
        self.linked_files: set[Path] = set()  # they hold the frames, and may be others than those that were named
        self._user_mask: tuple[Pixels, np.ndarray] | None = None
        self._said: set[tuple[str, int]] = set()

    @property
    @abstractmethod
    def paths(self) -> list[Path]: ...

    @abstractmethod
    def origin(self, number: int) -> tuple[Path, int]:
        """Return a frame's file, and its number in that file."""

    @abstractmethod
    def read(self, number: int) -> Shot:
        """Read a frame as `shot` does, but possibly repeat its warnings."""

    @abstractmethod
    def warn_of_geometry(self, number: int, detector: Pixels) -> None: ...

    @abstractmethod
    def description(self) -> str:
        """Describe in one line what is fitted, with the first usable frame's geometry."""

    @property
    def name(self) -> str:
        first, *others = self.paths
        return f"{first} and {len(others)} more" if others else str(first)

    def __len__(self) -> int:
        return len(self.numbers)

    def _select(self, total: int, select: slice | None) -> None:
        self.numbers = range(total)[select or slice(None)]
        if not self.numbers:
            raise ValueError(f"the selection holds none of its {total} frames")

    def user_mask(self, detector: Pixels) -> np.ndarray:
        """Return the user's mask and the beamstop."""
        if self._user_mask is None or self._user_mask[0] is not detector:
            self._user_mask = detector, ignored_pixels(detector, self.given.mask, self.given.beamstop)
        return self._user_mask[1]

    def shot(self, number: int) -> Shot:
        with self._warning_once(self.origin(number)[0]):
            return self.read(number)

    def _warning_once(self, path: Path) -> AbstractContextManager[None]:
        """Return a context that gives each kind of warning only for the first frame that has it."""
        earlier = frozenset(self._said)

        def named_if_new(warning: IcoWarning) -> IcoWarning | None:
            if warning.origin in earlier:
                return None
            self._said.add(warning.origin)
            return warning.reworded(f"{path}: {str(warning).removeprefix(f'{path}: ')}")

        return listening(named_if_new)

    def checked_shots(self) -> Iterator[Shot]:
        """Yield every selected frame. Raise an error if the whole run is meaningless, and warn if it is suspect."""
        tally, checked_file = _MaskTally(), None
        failed, first_problem = 0, ""
        for number in self.numbers:
            path = self.origin(number)[0]
            shot = self.shot(number)
            if shot.detector is not None and path != checked_file:
                with self._warning_once(path):
                    self.warn_of_geometry(number, shot.detector)
                checked_file = path
            if shot.counts is None or shot.ignored is None:
                failed += 1
                first_problem = first_problem or (f"{path}: " if self.paths[1:] else "") + shot.problem
            else:
                tally.add(shot.counts, shot.ignored)
            yield shot
        with error_context(self.name):
            if failed == len(self):
                raise ValueError(f"no frame can be read with its whole geometry: {first_problem}")
            tally.refuse_inverted()
        if tally.least_ignored > _MOST_IGNORED:
            warn(
                InputWarning(f"{self.name}: {tally.least_ignored:.0%} of the pixels are excluded; is a mask inverted?")
            )
        if failed:
            warn(InputWarning(f"{self.name}: {failed} of {len(self)} frames are flagged: {first_problem}"))
