"""Fits the parameters that all single hits of a run have in common, by maximising the profile likelihood.

Each pass refits every frame with the shared values fixed. It returns the frame's score and information for them, with
the frame's other unknowns profiled out. Their sums give a Newton step. Each pass has a journal, so a run resumes within
it. If the particle has an inclusion, each pass also tries its 60 placements, and `inclusion_position` offers better
starting values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ico_common.warning import ResultWarning, warn

from ...files.frames import Shots
from ...fitting.parameters import Parameters
from ...fitting.steps import bounded_step
from ...models.base import Model
from ...numerics.quadrature import Symmetry
from ..fit.fitter import Fitter
from . import inclusion_position
from .results import Results
from .shared_pass import Journals, Pass, Refit
from .task import FrameTask, Row

_MOST_PASSES = 15  # each refits every hit, and about five are usual
_TOLERANCE = 0.05  # in deviance: a step of a fifth of a standard deviation
_LONGEST_STEP = 0.25  # of a parameter's scale, or of the span of its bounds
_SHORTENING = 3  # of a step that gained nothing
_ENOUGH_FOR_SCATTER = 10  # frames
# A frame that may take separate values gains, from noise alone, up to 1 in deviance for each of them.
_MOST_FURTHER_GAIN = 3.0  # as a mean over the frames; chance seldom gives so much, even among a few
_NOT_SEARCHED = (
    "the shared values move more than one inclusion, so their positions were only refined locally and may be false; "
    "`ico reconstruct --inclusions 2` looks for inclusions everywhere"
)


class Shared(NamedTuple):
    values: dict[str, float]
    errors: dict[str, float]
    frames: int


def _medians(results: Results, names: Sequence[str]) -> np.ndarray:
    return np.array([np.median(results.columns.value(name)[results.is_single]) for name in names])


def _errors(records: np.ndarray) -> np.ndarray:
    """Return the errors from counting noise, or the sandwich estimate from the frames' scatter where it is larger."""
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
    """The shared parameters. Where a bound depends on the others, their medians over the frames are used."""

    every: Parameters
    indices: np.ndarray
    medians: np.ndarray

    def _among_medians(self, values: np.ndarray) -> np.ndarray:
        whole = self.medians.copy()
        whole[self.indices] = values
        return whole

    def allowed(self, values: np.ndarray) -> np.ndarray:
        return self.every.within_bounds(self._among_medians(values))[self.indices]

    def step_bounds(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.every.low[self.indices], self.every.high[self.indices]
        longest = _LONGEST_STEP * np.where(np.isfinite(high - low), high - low, self.every.scales[self.indices])
        return np.maximum(low - values, -longest), np.minimum(high - values, longest)

    def agreed_on(self, fitter: Fitter, frame_fits: Row) -> list[np.ndarray]:
        """Return the values near the starting ones that explain each frame's projection of an inclusion, if any do."""

        def model_at(whole: np.ndarray) -> Model:
            return fitter.build(**self.every.named(self.every.within_bounds(whole)))

        def usual_model(values: np.ndarray) -> Model:
            return model_at(self._among_medians(values))

        def with_frame_values(whole: np.ndarray) -> Model:
            return usual_model(whole[self.indices])

        start = self.every.start[self.indices]
        down, up = self.step_bounds(start)
        by_frame = np.transpose([frame_fits.value(name) for name in self.every.names])
        matrices = Rotation.from_rotvec(frame_fits.rotation, degrees=True).as_matrix()
        try:
            if inclusion_position.has_hidden_moves(usual_model, start + down, start + up):
                warn(ResultWarning(_NOT_SEARCHED))
            models = list(map(with_frame_values, by_frame))
            values = inclusion_position.agreed_values(usual_model, start + down, start + up, models, matrices)
            return [] if values is None else [self.allowed(values)]
        except ValueError as cause:
            warn(
                ResultWarning(
                    "the shared values were only refined locally, so an inclusion's position may be false; "
                    f"a wider search needs the model where it cannot be built ({cause})"
                )
            )
            return []

    def is_on_bound(self, values: np.ndarray) -> np.ndarray:
        every, whole = self.every, self._among_medians(values)
        found = (whole == every.low) | (whole == every.high)
        if every.constraints:
            found |= every.constraints.reached(whole, every.scales)
        return found[self.indices]


def _newton(
    shared: _SharedParameters, refit: Callable[[int, np.ndarray], np.ndarray], starts: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best values by Newton's method, and their pass's records. `refit` takes a pass's number and values."""
    values, *other_starts = starts
    best = refit(1, values)
    for number, start in enumerate(other_starts, 2):
        records = refit(number, start)
        if np.nansum(records["deviance"] - best["deviance"]) < 0:
            values, best = start, records
    shortening = 1
    for number in range(len(starts) + 1, _MOST_PASSES + 2):
        information, score = best["information"].sum(axis=0), best["score"].sum(axis=0)
        step = bounded_step(information, score, *shared.step_bounds(values)) / shortening
        if step @ information @ step < _TOLERANCE:
            break
        if number > _MOST_PASSES:
            warn(ResultWarning(f"the shared values still moved after {_MOST_PASSES} passes"))
            break
        trial = shared.allowed(values + step)
        records = refit(number, trial)
        if np.nansum(records["deviance"] - best["deviance"]) < 0:
            values, best, shortening = trial, records, 1
        else:
            shortening *= _SHORTENING
    return values, best


def _warn_of_disagreement(records: np.ndarray) -> None:
    records = records[np.isfinite(records["deviance"])]
    frame_steps = np.linalg.pinv(records["information"], hermitian=True) @ records["score"][..., None]
    gains = (records["score"] * frame_steps[..., 0]).sum(axis=1)
    gain_from_noise = records["score"].shape[1]
    if gains.sum() > (gain_from_noise + _MOST_FURTHER_GAIN) * len(records):
        warn(
            ResultWarning(
                "the frames disagree on the shared values by more than their noise. The particles may differ in them, "
                "or an inclusion may be in a false position or not be fixed in the capsid; "
                "`ico reconstruct --inclusions 1` looks for an inclusion everywhere"
            )
        )


def fit_shared(
    names: Sequence[str], task: FrameTask, experiment: Shots, results: Results, journals: Journals
) -> Shared:
    """Fit the shared parameters, and rewrite the single hits' records in `results`."""
    singles = np.flatnonzero(results.is_single)
    if not len(singles):
        raise ValueError(f"no frame is a single hit, so {', '.join(names)} cannot be shared")
    every = task.fitter.parameters
    indices = np.array([every.names.index(name) for name in names])
    shared = _SharedParameters(every, indices, _medians(results, every.names))

    usual_model = task.fitter.build(**every.named(every.within_bounds(shared.medians)))
    has_placements = min(usual_model.symmetry, task.fitter.template.symmetry) < Symmetry.ICOSAHEDRAL

    def records_of(each: Refit, name: str) -> np.ndarray:
        run = Pass(experiment, each, results, singles, journals.batch_size, journals.identity)
        return journals.records_of(run, name)

    def refit(number: int, values: np.ndarray) -> np.ndarray:
        return records_of(Refit(task, indices, values, has_placements), f"{'placed-' * has_placements}pass-{number}")

    starts = [shared.allowed(shared.medians[indices])]
    if has_placements:
        # The first fits took any placement. From the best one, a frame finds the inclusion's projection.
        given = shared.allowed(every.start[indices])
        refitted = records_of(Refit(task, indices, given, True, lets_go=True), "placing")
        starts += shared.agreed_on(task.fitter, Row(refitted["fit"][np.isfinite(refitted["deviance"])], task.names))
        starts.append(given)  # wrong placements scatter the first fits, so their median may be worse than this
    values, records = _newton(shared, refit, starts)
    if has_placements:
        _warn_of_disagreement(records)
    errors = _errors(records)
    results.records[singles] = records["fit"]
    for name, error, is_on_bound in zip(names, errors, shared.is_on_bound(values)):
        results.columns.error(name)[singles] = error
        if is_on_bound:
            warn(ResultWarning(f"the shared {name} ended on a bound"))
    return Shared(dict(zip(names, values.tolist())), dict(zip(names, errors.tolist())), len(singles))
