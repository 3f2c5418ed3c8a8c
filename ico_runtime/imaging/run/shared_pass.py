"""One pass of a shared fit: every single hit is fitted again, with the shared values held."""

import os
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...files.access import PathName
from ...files.frames import Shot, Shots
from ...fitting.parameters import Parameters
from ...runs import identity
from ...runs.journal import Journal, Run
from ...runs.workers import Resources
from .. import pattern
from ..classify.alternatives import ClassifiedFit
from ..classify.verdicts import Excess, Scores, status
from ..fit.refinement import LocalFit
from ..prepare.pixels import Frame
from .results import Results
from .task import FrameTask, Row

_SECONDS_PER_SHARED_FIT = 1.0  # with NumPy, over the five passes that are usual


class Journals(NamedTuple):
    """Where and how the passes of a run are computed and kept. Their journals stay until `stack` closes."""

    stack: ExitStack
    output: PathName
    identity: identity.Identity
    batch_size: int
    resources: Resources
    resume: bool

    def records_of(self, run: Run, name: str) -> np.ndarray:
        journal = Journal(f"{os.fspath(self.output)}.{name}", run, self.resume)
        self.stack.enter_context(journal.filled(self.resources))
        return journal.records()


def _profiled(fit: LocalFit, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the score and the information for these unknowns, with the others profiled out."""
    likelihood, point = fit.likelihood, fit.point
    noise = np.sqrt(point.expected)
    jacobian = likelihood.jacobian(point) / noise
    is_nuisance = ~fit.is_held()
    is_nuisance[shared] = False
    of_the_frame = jacobian[is_nuisance] / (np.linalg.norm(jacobian[is_nuisance], axis=1, keepdims=True) + 1e-300)
    mimicked = np.linalg.lstsq(of_the_frame.T, jacobian[shared].T, rcond=1e-6)[0].T @ of_the_frame
    distinct = jacobian[shared] - mimicked
    residuals = (likelihood.counts - point.expected) / noise
    return distinct @ residuals, distinct @ distinct.T


@dataclass(frozen=True, eq=False)
class Refit:
    task: FrameTask
    shared: np.ndarray  # their indices among the parameters
    values: np.ndarray
    has_placements: bool
    lets_go: bool = False  # whether each frame then takes separate values

    @property
    def dtype(self) -> np.dtype:
        size = len(self.shared)
        fields = [("deviance", float), ("score", float, (size,)), ("information", float, (size, size))]
        return np.dtype([("fit", self.task.dtype), *fields])

    def _held(self, parameters: Parameters) -> Parameters:
        low, high = parameters.low.copy(), parameters.high.copy()
        low[self.shared] = high[self.shared] = self.values
        return replace(parameters, low=low, high=high)

    def _one(self, shot: Shot, frame: Frame, earlier: Row) -> tuple:
        free = self.task.fitter_for(shot)
        held = replace(free, parameters=self._held(free.parameters))
        start = self.task.state_of(earlier, frame)
        start.values[self.shared] = self.values
        start = start._replace(values=held.parameters.within_bounds(start.values))
        extent = float(earlier.detail("diameter")) / 2
        fit = held.refit(frame, start, extent)
        if self.has_placements:
            fit = held.best_placed(frame, fit, extent)
        if self.lets_go:
            fit = free.refit(frame, fit.point.state, extent)
        unconstrained = fit._replace(likelihood=replace(fit.likelihood, parameters=free.parameters))
        score, information = _profiled(unconstrained, self.shared)
        classified = ClassifiedFit(
            local_fit=fit,
            rotation_lead=float(earlier.summary("rotation_lead")),
            scores=Scores(*(float(earlier.detail(name)) for name in Scores._fields)),
            hit="single",
            status=status(unconstrained, Excess.of(fit), "single"),
        )
        return self.task.record(pattern.described(held, frame, classified), frame), fit.deviance, score, information

    def __call__(self, batch: tuple[list[Shot], np.ndarray]) -> np.ndarray:
        shots, earlier = batch
        records = np.zeros(len(shots), self.dtype)
        for row, (shot, frame) in enumerate(zip(shots, self.task.conditions.frames(shots))):
            try:
                assert frame is not None
                records[row] = self._one(shot, frame, Row(earlier[row], self.task.names))
            except (ValueError, ArithmeticError, RuntimeError) as error:
                records[row] = (f"failed: {error}", np.nan, "single", np.nan), np.nan, 0, 0
        return records


@dataclass(frozen=True, eq=False)
class Pass:
    """One pass over the single hits, as a `journal.Run`."""

    experiment: Shots
    task: Refit
    results: Results
    singles: np.ndarray
    batch_size: int
    settings: identity.Identity

    @property
    def dtype(self) -> np.dtype:
        return self.task.dtype

    @property
    def count(self) -> int:
        return len(self.singles)

    @property
    def numpy_seconds(self) -> float:
        return self.count * _SECONDS_PER_SHARED_FIT

    def warm_up(self) -> None:
        """Do nothing, since the first fits have called each kernel."""

    def inputs(self, frames: range) -> tuple[list[Shot], np.ndarray]:
        rows = self.singles[frames.start : frames.stop]
        return [self.experiment.shot(int(self.results.frames[row])) for row in rows], self.results.records[rows]

    def identity(self) -> identity.Identity:
        return self.settings | identity.identity(shared=self.task.shared, shared_values=self.task.values)
