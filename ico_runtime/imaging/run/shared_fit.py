"""Parameters that all single hits of a run have in common.

Each pass refits every frame with them held. It returns the frame's score and information for them, with the frame's own
unknowns profiled out. Their sums give a Newton step. Each pass has a journal, so a run resumes within it.
"""

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...files.access import PathName
from ...files.frames import Shot, Shots
from ...fitting.parameters import Parameters
from ...fitting.steps import bounded_step
from ...runs import identity
from ...runs.journal import Journal, Run
from ...runs.workers import Resources
from ..frame import pattern
from ..frame.classification import Excess, Scores, status
from ..frame.fitter import Outcome
from ..frame.pixels import Frame
from ..frame.refinement import LocalFit
from .table import Results
from .task import FrameTask, Row

_MOST_PASSES = 15
_CLOSE_ENOUGH = 0.05  # in deviance: a step of a fifth of a standard deviation
_LONGEST_STEP = 0.25  # of a parameter's scale, or of the span of its bounds
_SHORTENING = 3  # of a step that gained nothing
_ENOUGH_FOR_SCATTER = 10  # frames
_SECONDS_A_FRAME = 0.2  # with NumPy


class Shared(NamedTuple):
    values: dict[str, float]
    errors: dict[str, float]
    frames: int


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
    """The score and the information for these unknowns, when the others follow them."""
    likelihood, point = fit.likelihood, fit.point
    noise = np.sqrt(point.expected)
    jacobian = likelihood.jacobian(point) / noise
    is_own = ~fit.is_held()
    is_own[shared] = False
    own = jacobian[is_own] / (np.linalg.norm(jacobian[is_own], axis=1, keepdims=True) + 1e-300)
    mimicked = np.linalg.lstsq(own.T, jacobian[shared].T, rcond=1e-6)[0].T @ own
    distinct = jacobian[shared] - mimicked
    residuals = (likelihood.counts - point.expected) / noise
    return distinct @ residuals, distinct @ distinct.T


@dataclass(frozen=True, eq=False)
class _Refit:
    task: FrameTask
    shared: np.ndarray  # their places among the parameters
    values: np.ndarray

    @property
    def dtype(self) -> np.dtype:
        size = len(self.shared)
        fields = [("deviance", float), ("score", float, (size,)), ("information", float, (size, size))]
        return np.dtype([("fit", self.task.dtype), *fields])

    def _held(self, own: Parameters) -> Parameters:
        low, high = own.low.copy(), own.high.copy()
        low[self.shared] = high[self.shared] = self.values
        return replace(own, low=low, high=high)

    def _one(self, shot: Shot, frame: Frame, earlier: Row) -> tuple:
        free = self.task.fitter_for(shot)
        held = replace(free, parameters=self._held(free.parameters))
        start = self.task.state_of(earlier, frame)
        start.values[self.shared] = self.values
        start = start._replace(values=held.parameters.within_bounds(start.values))
        fit = held.refit(frame, start, float(earlier.detail("diameter")) / 2)
        released = fit._replace(likelihood=replace(fit.likelihood, parameters=free.parameters))
        score, information = _profiled(released, self.shared)
        outcome = Outcome(
            local_fit=fit,
            rotation_lead=float(earlier.summary("rotation_lead")),
            scores=Scores(*(float(earlier.detail(name)) for name in Scores._fields)),
            hit="single",
            status=status(released, Excess.of(fit), "single"),
        )
        return self.task.record(pattern.described(held, frame, outcome), frame), fit.deviance, score, information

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
class _Pass:
    """A `journal.Run`."""

    experiment: Shots
    task: _Refit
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
        return self.count * _SECONDS_A_FRAME * _MOST_PASSES / 3

    def warm_up(self) -> None:
        """Done by the first fits."""

    def inputs(self, frames: range) -> tuple[list[Shot], np.ndarray]:
        rows = self.singles[frames.start : frames.stop]
        return [self.experiment.shot(int(self.results.frames[row])) for row in rows], self.results.records[rows]

    def identity(self) -> identity.Identity:
        return self.settings | identity.identity(shared=self.task.shared, shared_values=self.task.values)


def _medians(results: Results, names: Sequence[str]) -> np.ndarray:
    return np.array([np.median(results.columns.value(name)[results.is_single]) for name in names])


def _errors(records: np.ndarray) -> np.ndarray:
    """The larger of what counting noise gives, and what the frames' disagreement does."""
    information = records["information"].sum(axis=0)
    diagonal = np.diag(information)
    correlations = information / np.sqrt(np.outer(diagonal, diagonal) + 1e-300)
    if np.linalg.matrix_rank(correlations) < len(information):
        return np.full(len(information), np.inf)
    covariance = np.linalg.inv(information)
    if len(records) < _ENOUGH_FOR_SCATTER:
        return np.sqrt(np.diag(covariance))
    shifts_by_frame = (records["score"] - records["score"].mean(axis=0)) @ covariance
    return np.sqrt(np.maximum(np.diag(covariance), (shifts_by_frame**2).sum(axis=0)))


@dataclass(frozen=True, eq=False)
class _SharedParameters:
    """A bound may follow the other parameters; their medians over the frames stand for those."""

    every: Parameters
    places: np.ndarray
    medians: np.ndarray

    def _among_medians(self, values: np.ndarray) -> np.ndarray:
        whole = self.medians.copy()
        whole[self.places] = values
        return whole

    def allowed(self, values: np.ndarray) -> np.ndarray:
        return self.every.within_bounds(self._among_medians(values))[self.places]

    def step_bounds(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.every.low[self.places], self.every.high[self.places]
        longest = _LONGEST_STEP * np.where(np.isfinite(high - low), high - low, self.every.scales[self.places])
        return np.maximum(low - values, -longest), np.minimum(high - values, longest)

    def is_on_bound(self, values: np.ndarray) -> np.ndarray:
        every, whole = self.every, self._among_medians(values)
        found = (whole == every.low) | (whole == every.high)
        if every.constraints:
            found |= every.constraints.reached(whole, every.scales)
        return found[self.places]


def _newton(shared: _SharedParameters, refit: Callable[[int, np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The best values, and the records of the pass that tried them. `refit` takes a pass's number and its values."""
    values = shared.allowed(shared.medians[shared.places])
    best = refit(1, values)
    shortening = 1
    for number in range(2, _MOST_PASSES + 2):
        information, score = best["information"].sum(axis=0), best["score"].sum(axis=0)
        step = bounded_step(information, score, *shared.step_bounds(values)) / shortening
        if step @ information @ step < _CLOSE_ENOUGH:
            break
        if number > _MOST_PASSES:
            warnings.warn(f"the shared values still moved after {_MOST_PASSES} passes", stacklevel=3)
            break
        trial = shared.allowed(values + step)
        records = refit(number, trial)
        if np.nansum(records["deviance"] - best["deviance"]) < 0:
            values, best, shortening = trial, records, 1
        else:
            shortening *= _SHORTENING
    return values, best


def fit_shared(
    names: Sequence[str], task: FrameTask, experiment: Shots, results: Results, journals: Journals
) -> Shared:
    """Also rewrites the single hits' records, in `results`."""
    singles = np.flatnonzero(results.is_single)
    if not len(singles):
        raise ValueError(f"no frame is a single hit, so {', '.join(names)} cannot be shared")
    every = task.fitter.parameters
    places = np.array([every.names.index(name) for name in names])
    shared = _SharedParameters(every, places, _medians(results, every.names))

    def refit(number: int, values: np.ndarray) -> np.ndarray:
        run = _Pass(experiment, _Refit(task, places, values), results, singles, journals.batch_size, journals.identity)
        return journals.records_of(run, f"pass-{number}")

    values, records = _newton(shared, refit)
    errors = _errors(records)
    results.records[singles] = records["fit"]
    for name, error, is_on_bound in zip(names, errors, shared.is_on_bound(values)):
        results.columns.error(name)[singles] = error
        if is_on_bound:
            warnings.warn(f"the shared {name} ended on a bound", stacklevel=2)
    return Shared(dict(zip(names, values.tolist())), dict(zip(names, errors.tolist())), len(singles))
