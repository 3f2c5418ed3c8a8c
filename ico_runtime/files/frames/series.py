"""A run that is spread over many files. One of them is open at a time, and a damaged one fails only its own frames."""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from ico_common.errors import InputError, error_context
from ico_common.warning import InputWarning, warn

from ...physics.detector import Pixels
from ..access import PathName
from ..lists import Source, refuse_repeats
from .experiment import Experiment
from .opening import open_frames, read_geometry
from .placement import Beamline
from .shots import Shot, Shots

Opener = Callable[[Path], AbstractContextManager[Experiment]]

_DAMAGE = (InputError, OSError, KeyError, RuntimeError)  # h5py raises the last two for a broken directory
_MOST_NAMED = 5  # files that cannot be opened; the table names them all


def _cause(path: Path, error: Exception) -> str:
    return str(error).removeprefix(f"{path}: ")


class FileSeries(Shots):
    """The shots of many files. One that cannot be opened counts as one frame, unless a list names its frames."""

    def __init__(self, sources: Sequence[Source], opener: Opener, given: Beamline, select: slice | None) -> None:
        super().__init__(given)
        self.sources, self._opener = sources, opener
        self._paths = [source.path for source in sources]
        self._closing = ExitStack()
        self._open: tuple[int, Experiment] | None = None
        self._problems: dict[int, str] = {}
        self._starts = [0, *itertools.accumulate(map(self._count, range(len(sources))))]
        if len(self._problems) == len(sources):
            raise InputError(f"{self._paths[0]}: {self._problems[0]}")
        for index, problem in itertools.islice(self._problems.items(), _MOST_NAMED):
            warn(InputWarning(f"{self._paths[index]}: {problem}; it is left out"))
        with error_context(self.name):
            self._select(self._starts[-1], select)

    def _count(self, index: int) -> int:
        path, listed = self.sources[index]
        try:
            with self._warning_once(path), self._opener(path) as experiment:
                self.linked_files |= experiment.linked_files
                return len(listed or experiment)
        except _DAMAGE as error:
            self._problems[index] = _cause(path, error)
            return len(listed) if listed else 1

    def close(self) -> None:
        self._open = None
        self._closing.close()

    @property
    def paths(self) -> list[Path]:
        return self._paths

    def _locate(self, number: int) -> tuple[int, int]:
        """Return the index of a shot's file, and its frame in that file."""
        index = bisect.bisect_right(self._starts, number) - 1
        listed, position = self.sources[index].frames, number - self._starts[index]
        return index, listed[position] if listed else position

    def origin(self, number: int) -> tuple[Path, int]:
        index, frame = self._locate(number)
        return self._paths[index], frame

    def _experiment(self, index: int) -> Experiment:
        if self._open is None or self._open[0] != index:
            self.close()
            self._open = index, self._closing.enter_context(self._opener(self._paths[index]))
        return self._open[1]

    def read(self, number: int) -> Shot:
        index, frame = self._locate(number)
        if index in self._problems:
            return Shot(problem=self._problems[index])
        try:
            experiment = self._experiment(index)
            if frame >= len(experiment):
                return Shot(problem=f"the file has only {len(experiment)} frames")
            return experiment.read(frame)
        except _DAMAGE as error:
            return Shot(problem=_cause(self._paths[index], error))

    def warn_of_geometry(self, number: int, detector: Pixels) -> None:
        index, frame = self._locate(number)
        self._experiment(index).warn_of_geometry(frame, detector)

    def description(self) -> str:
        source = f"{len(self)} of {self._starts[-1]} frames in {len(self.sources)} file{'s' * (len(self.sources) > 1)}"
        for number in self.numbers:
            if (detector := self.shot(number).detector) is not None:
                return f"{source}; {self._experiment(self._locate(number)[0]).geometry_in_words(detector)}"
        return source


@contextmanager
def open_shots(
    sources: Sequence[Source],
    given: Beamline,
    metres: float,
    dataset: str | None = None,
    geometry: PathName | None = None,
    select: slice | None = None,
) -> Iterator[Shots]:
    """Open the frames of one file or of many, with a detector in a unit of `metres`. `select` counts through all."""
    refuse_repeats(sources)
    layout = read_geometry(geometry)

    @contextmanager
    def opener(path: Path, select: slice | None = None) -> Iterator[Experiment]:
        with open_frames(path, dataset, layout) as frames:
            yield Experiment(frames, given, metres, select)

    if len(sources) == 1 and sources[0].frames is None:
        with opener(sources[0].path, select) as experiment:
            yield experiment
        return
    series = FileSeries(sources, opener, given, select)
    try:
        yield series
    finally:
        series.close()
