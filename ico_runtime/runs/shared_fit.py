"""Parameters that all single hits of a run have in common.

Each pass refits every frame with them held, and returns the frame's slope and information for them, with its own
unknowns profiled out. Their sums give a Newton step. Each pass has a journal, so a run resumes within it.
"""

import os
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..files.access import PathName
from ..files.frames import Experiment, Shot
from ..fitting import pattern, poisson, verdict
from ..fitting.fitter import Fitter, Outcome
from ..fitting.likelihood import State
from ..fitting.parameters import Parameters
from ..fitting.pixels import Frame
from ..fitting.refinement import Summit
from . import identity
from .frame_table import Results
from .frame_task import DETAILS, SUMMARY, FrameTask
from .journal import Journal
from .workers import Resources

_MOST_PASSES = 15
_CLOSE_ENOUGH = 0.05  # in deviance: a step of a fifth of a standard deviation
_LONGEST_STEP = 0.25  # of a parameter's scale, or of the span of its bounds
_ENOUGH_FOR_SCATTER = 10  # frames
_SECONDS_A_FRAME = 0.2  # with NumPy


class Shared(NamedTuple):
    values: dict[str, float]
    errors: dict[str, float]
    frames: int


def _reduced(summit: Summit, shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The score and the information for these unknowns, when the others follow them."""
    likelihood, point = summit.likelihood, summit.point
    slopes = likelihood.slopes(point) / np.sqrt(point.expected)
    is_own = ~summit.is_held()
    is_own[shared] = False
    own = slopes[is_own] / (np.linalg.norm(slopes[is_own], axis=1, keepdims=True) + 1e-300)
    rest = slopes[shared] - np.linalg.lstsq(own.T, slopes[shared].T, rcond=1e-6)[0].T @ own
    return rest @ ((likelihood.counts - point.expected) / np.sqrt(point.expected)), rest @ rest.T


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

    def _start(self, fitter: Fitter, record: np.ndarray, frame: Frame) -> State:
        details = dict(zip(DETAILS, record["details"]))
        values = record["numbers"][len(SUMMARY) :: 2][: len(fitter.parameters.names)].copy()
        values[self.shared] = self.values
        summary = dict(zip(SUMMARY, record["numbers"]))
        turn = Rotation.from_rotvec([summary[f"rotation_{axis}"] for axis in "xyz"], degrees=True).as_matrix()
        beam = (np.array([details["beam_x"], details["beam_y"]]) - self.task.conditions.beam) * frame.layout.pixel_width
        return State(fitter.parameters.within_bounds(values), turn, beam, details["blur"], 1.0, np.zeros(0))

    def _one(self, shot: Shot, frame: Frame, record: np.ndarray) -> tuple:
        free = self.task.fitter_for(shot)
        held = replace(free, parameters=self._held(free.parameters))
        summit = held.refit(frame, self._start(held, record, frame), record["details"][DETAILS.index("diameter")] / 2)
        likelihood = replace(summit.likelihood, parameters=free.parameters)
        score, information = _reduced(summit._replace(likelihood=likelihood), self.shared)
        scores = verdict.Scores(*record["details"][-len(verdict.Scores._fields) :])
        lead = record["numbers"][SUMMARY.index("rotation_lead")]
        status = verdict.status(summit._replace(likelihood=likelihood), verdict.Excess.of(summit), "single")
        fit = pattern.described(held, frame, Outcome(summit, lead, scores, "single", status))
        return self.task.record(fit, frame), summit.deviance, score, information

    def __call__(self, batch: tuple[list[Shot], np.ndarray]) -> np.ndarray:
        shots, earlier = batch
        records = np.zeros(len(shots), self.dtype)
        for row, (shot, frame) in enumerate(zip(shots, self.task.conditions.frames(shots))):
            try:
                assert frame is not None
                records[row] = self._one(shot, frame, earlier[row])
            except (ValueError, ArithmeticError, RuntimeError) as error:
                records[row] = (f"failed: {error}", np.nan, "single", np.nan), np.nan, 0, 0
        return records


@dataclass(frozen=True, eq=False)
class _Pass:
    """A `journal.Run`."""

    experiment: Experiment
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
        return [self.experiment.shot(self.results.frames[row]) for row in rows], self.results.records[rows]

    def identity(self) -> identity.Identity:
        return self.settings | identity.identity(shared=self.task.shared, shared_values=self.task.values)


def _medians(results: Results, names: Sequence[str]) -> np.ndarray:
    return np.array([np.median(results.value(name)[results.is_single]) for name in names])


def _errors(records: np.ndarray) -> np.ndarray:
    """The larger of what counting noise gives, and what the frames' disagreement does."""
    information = records["information"].sum(axis=0)
    if np.linalg.matrix_rank(information / np.sqrt(np.outer(*[np.diag(information)] * 2) + 1e-300)) < len(information):
        return np.full(len(information), np.inf)
    covariance = np.linalg.inv(information)
    if len(records) < _ENOUGH_FOR_SCATTER:
        return np.sqrt(np.diag(covariance))
    pulls = (records["score"] - records["score"].mean(axis=0)) @ covariance
    return np.sqrt(np.maximum(np.diag(covariance), (pulls**2).sum(axis=0)))


def fit_shared(
    names: Sequence[str],
    task: FrameTask,
    experiment: Experiment,
    results: Results,
    journals: ExitStack,
    output: PathName,
    settings: identity.Identity,
    batch_size: int,
    resources: Resources,
    resume: bool,
) -> Shared:
    """Rewrites the single hits' records. The passes' journals stay until `journals` closes."""
    singles = np.flatnonzero(results.is_single)
    if not len(singles):
        raise ValueError(f"no frame is a single hit, so {', '.join(names)} cannot be shared")
    own = task.fitter.parameters
    places = np.array([own.names.index(name) for name in names])
    low, high = own.low[places], own.high[places]
    longest = _LONGEST_STEP * np.where(np.isfinite(high - low), high - low, own.scales[places])
    medians = _medians(results, own.names)

    def allowed(shared_values: np.ndarray) -> np.ndarray:
        """A bound may follow the other parameters; the medians of the frames stand for those."""
        every = medians.copy()
        every[places] = shared_values
        return own.within_bounds(every)[places]

    values, trial, best = np.zeros(0), allowed(medians[places]), None
    for number in range(1, _MOST_PASSES + 1):
        run = _Pass(experiment, _Refit(task, places, trial), results, singles, batch_size, settings)
        journal = Journal(f"{os.fspath(output)}.pass-{number}", run, resume)
        journals.enter_context(journal.filled(resources))
        records = journal.records()
        if best is None or np.nansum(records["deviance"] - best["deviance"]) < 0:
            values, best = trial, records
            information, score = best["information"].sum(axis=0), best["score"].sum(axis=0)
            room = np.maximum(low - values, -longest), np.minimum(high - values, longest)
            step = poisson.bounded_step(information, score, *room)
        else:
            step = step / 3
        if step @ information @ step < _CLOSE_ENOUGH:
            break
        trial = allowed(values + step)
    else:
        warnings.warn(f"the shared values still moved after {_MOST_PASSES} passes", stacklevel=2)
    assert best is not None
    errors = _errors(best)
    results.records[singles] = best["fit"]
    medians[places] = values
    on_moving_bound = own.constraints.reached(medians, own.scales) if own.constraints else np.zeros(len(medians), bool)
    for name, value, error, bounds, place in zip(names, values, errors, zip(low, high), places):
        results.error(name)[singles] = error
        if value in bounds or on_moving_bound[place]:
            warnings.warn(f"the shared {name} ended on a bound", stacklevel=2)
    return Shared(dict(zip(names, values.tolist())), dict(zip(names, errors.tolist())), len(singles))
