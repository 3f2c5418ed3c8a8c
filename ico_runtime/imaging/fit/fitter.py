"""Fits one frame: a global search, rough fits of the candidate orientations, and a fine fit of the best."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...fitting.parameters import Bounds, Parameters
from ...models.base import Model
from ...numerics.quadrature import Symmetry
from .. import poisson
from ..orient import search
from ..orient.alignment import stretch_matrix
from ..orient.directions import angle_between, half_turned, rotations_of
from ..orient.scoring import DARK_FLOOR
from ..orient.sizing import Resizing, Sizing
from ..prepare.bins import binned
from ..prepare.pixels import Frame
from .likelihood import Freedom, Likelihood, State
from .refinement import LocalFit, fisher_scoring

# The less symmetry a model has, the more orientations look alike to the search.
_CANDIDATES = {Symmetry.SPHERICAL: 1, Symmetry.ICOSAHEDRAL: 4}
_CANDIDATES_WITH_LESS_SYMMETRY = 8
_SAME_ORIENTATION = 0.03  # radians, between refined orientations
# A candidate is tried if its score trails the best by less than this much, plus this fraction of the best.
_TRAILING_SCORE = 15.0
_TRAILING_FRACTION = 0.25
_SAME_SIZE = 0.03  # a step and a half of the search
_CLOSE_DEVIANCE = 30.0  # in deviance; a rough fit that trails by less gets a fine one
_REFITTED_PLACEMENTS = 2  # that may get a fine fit
_ROUGH_MAX_QR = 3.5  # of q·extent
# Widths in fringes. Four points average a cosine over a fine bin to 0.2%, and over a rough one to 2%.
_ROUGH_BIN = 0.5
_FINE_BIN = 0.29
_QUIET_PHOTONS = 2e5  # a brighter frame would show that 0.2%, so its bins shrink
_RECENTRE = 0.12  # of a fringe; if the beam lies further off, the search is repeated
_UNSTRETCH = 0.008  # likewise beyond this stretch, which moves the fifth fringe by a twentieth of its width
_FLOORS = (3e-3, 1e-4)  # of the mean signal; after `DARK_FLOOR`, each in turn is added to dark fringes
# For each stage of a fit: the tolerance in deviance, and the most steps.
_ROUGH_SCORING = 3.0, 15
MIDDLE_SCORING = 1.0, 15
_FINE_SCORING = 0.2, 40
_LAST_FLOOR = 1e-9  # where there is no background to hide it; it only keeps a logarithm finite
_WIDE_PIXEL = 1.5  # of a fine bin; a wider pixel needs nine points for its mean
_MOST_OUTLIERS = 8  # more are a misfit, not bad pixels


class Options(NamedTuple):
    background: str = "none"  # or "flat", "smooth" or "image"
    refine_centre: bool = False
    robust: bool = False
    classify: bool = False
    is_measured_background: bool = False  # whether the image is that of the run's empty frames
    stretch: bool = False


@dataclass(frozen=True, eq=False)
class Fitter:
    """The model, parameters and options that all frames of a run are fitted with."""

    build: Callable[..., Model]
    parameters: Parameters
    template: Model  # for the search
    sizing: Sizing
    options: Options

    @classmethod
    def of(
        cls,
        build: Callable[..., Model],
        start: Mapping[str, float],
        bounds: Bounds | None,
        options: Options,
        factor: float,
    ) -> "Fitter":
        """Build a fitter. A size without bounds is searched within this factor of its starting value."""
        parameters = Parameters.of(start, bounds, ("scale", "background")).calibrated(build)
        first = build(**parameters.named(parameters.start))
        return cls(build, parameters, first, Sizing.of(build, parameters, first, np.log(factor)), options)

    @property
    def is_round(self) -> bool:
        return self.template.symmetry == Symmetry.SPHERICAL

    @cached_property
    def _quick_build(self) -> Callable[..., Model]:
        name, starts = self.sizing.exact, self.parameters.named(self.parameters.start)
        return Resizing(self.build, name, starts[name]) if name in starts else self.build

    def _likelihood(self, frame: Frame, width: float, q_max: float = np.inf, *, is_fine: bool) -> Likelihood:
        pixel = frame.layout.pixel_width
        bins = binned(frame, width, self.options.background, q_max, adapt=is_fine)
        freedom = Freedom(not self.is_round, self.options.refine_centre, is_fine and pixel > 0, self.options.stretch)
        return Likelihood(self._quick_build, self.parameters, freedom, bins, 2 if width else 1, pixel)

    def _rough_likelihood(self, frame: Frame, extent: float) -> Likelihood:
        q_max = max(_ROUGH_MAX_QR / extent, 2 * frame.innermost)
        return self._likelihood(frame, _ROUGH_BIN / (2 * extent), q_max, is_fine=False)

    def _fine_likelihood(self, frame: Frame, extent: float) -> Likelihood:
        pixel, fringe = frame.layout.pixel_width, 1 / (2 * extent)
        width = _FINE_BIN * fringe * min(_QUIET_PHOTONS / frame.photons, 1) ** (1 / 8)
        likelihood = self._likelihood(frame, width if pixel else 0, is_fine=True)
        return replace(likelihood, order=3) if pixel > _WIDE_PIXEL * width else likelihood

    def _rough(self, likelihood: Likelihood, state: State, to_beat: float) -> LocalFit:
        point = likelihood.balanced(likelihood.start_at(state))
        floored = likelihood.floored(point, DARK_FLOOR)
        return fisher_scoring(floored, floored.again(point), *_ROUGH_SCORING, to_beat)

    @staticmethod
    def _reoriented(rough: LocalFit, matrix: np.ndarray, to_beat: float) -> LocalFit:
        """Refit from another orientation, with all else as a rough fit left it.

        A hopeless one fails at its first step.
        """
        start = rough.likelihood.start_at(rough.point.state._replace(matrix=matrix))
        return fisher_scoring(rough.likelihood, start, *_ROUGH_SCORING, to_beat)

    def _fine(self, likelihood: Likelihood, state: State) -> LocalFit:
        point = likelihood.start_at(state)
        photons = likelihood.bins.counts.sum()
        has_dark_fringes = self.options.background == "none" or photons > _QUIET_PHOTONS
        for fraction in _FLOORS if has_dark_fringes else ():
            floored = likelihood.floored(point, fraction)
            point = fisher_scoring(floored, floored.again(point), *MIDDLE_SCORING).point
        floored = likelihood.floored(point, _LAST_FLOOR if has_dark_fringes else _FLOORS[-1])
        return fisher_scoring(floored, floored.again(point), *_FINE_SCORING)

    def _searched(self, frame: Frame, shift: np.ndarray, stretch: np.ndarray) -> list[LocalFit]:
        """Return rough fits from the search's candidates, best first.

        They have the same bins, so they are comparable.
        """
        centred = replace(frame, layout=frame.layout.shifted(shift)) if shift.any() else frame
        most = _CANDIDATES.get(self.template.symmetry, _CANDIDATES_WITH_LESS_SYMMETRY)
        if stretch.any():
            centred = replace(centred, layout=replace(centred.layout, q=stretch_matrix(stretch) @ centred.layout.q))
        found = search.candidates(self.template, self.sizing, centred, self.options.background, most)
        least = found[0].score - _TRAILING_SCORE - _TRAILING_FRACTION * abs(found[0].score)
        likelihood = self._rough_likelihood(frame, (self.template.extent or 1) * found[0].size)
        _, matrix, first_size = found[0]
        nothing = np.zeros(len(likelihood.bins.backgrounds))

        def fresh(matrix: np.ndarray, size: float) -> State:
            values = self.sizing.resized(self._quick_build, self.parameters, size)
            return State(values, matrix, shift, 1.0, 1.0, nothing, stretch)

        fits = [self._rough(likelihood, fresh(matrix, first_size), np.inf)]
        for score, matrix, size in found[1:]:
            if score < least:
                break
            to_beat = min(local_fit.deviance for local_fit in fits) + _CLOSE_DEVIANCE
            if abs(np.log(size / first_size)) < _SAME_SIZE:
                fits.append(self._reoriented(fits[0], matrix, to_beat))
            else:
                fits.append(self._rough(likelihood, fresh(matrix, size), to_beat))
        return sorted(fits, key=lambda local_fit: local_fit.deviance)

    def _candidate_fits(self, frame: Frame) -> list[LocalFit]:
        """Return a rough fit for each distinct orientation that was tried, best first."""
        fits = self._searched(frame, np.zeros(2), np.zeros(2))
        state, extent = fits[0].point.state, fits[0].point.model.extent
        if np.linalg.norm(state.shift) * 2 * extent > _RECENTRE or np.linalg.norm(state.stretch) > _UNSTRETCH:
            fits = self._searched(frame, state.shift, state.stretch)
        if not self.is_round:
            friedel_mate = half_turned(fits[0].point.state.matrix)
            fits.append(self._reoriented(fits[0], friedel_mate, fits[0].deviance + _CLOSE_DEVIANCE))
        distinct: list[LocalFit] = []
        for local_fit in sorted(fits, key=lambda local_fit: local_fit.deviance):
            if not any(self._is_same(local_fit, other) for other in distinct):
                distinct.append(local_fit)
        return distinct

    def _is_same(self, one: LocalFit, other: LocalFit) -> bool:
        return (
            angle_between(one.point.state.matrix, other.point.state.matrix, self.template.symmetry) < _SAME_ORIENTATION
        )

    def without_strays(self, frame: Frame) -> Frame:
        return frame.without(frame.strays()) if self.options.robust else frame

    def fit(self, frame: Frame) -> tuple[LocalFit, float]:
        """Fit a frame that is free of stray pixels. Also return the fall in deviance from the next best orientation."""
        best_rough, *others = self._candidate_fits(frame)
        likelihood = self._fine_likelihood(frame, best_rough.point.model.extent or 1)
        best = self._fine(likelihood, best_rough.point.state)
        gains = [other.deviance - best_rough.deviance for other in others]
        # A model that misfits makes every difference in deviance larger.
        margin = _CLOSE_DEVIANCE * max(best_rough.deviance / len(best_rough.likelihood.bins), 1)
        if others and gains[0] < margin:
            runner_up = others[0].point.state
            start = best.point.state._replace(
                matrix=runner_up.matrix, values=runner_up.values, stretch=runner_up.stretch
            )
            best, second = sorted([best, self._fine(likelihood, start)], key=lambda fit: fit.deviance)
            gains = gains[1:] if self._is_same(best, second) else [*gains[1:], second.deviance - best.deviance]
        return self._without_outliers(best), min(gains, default=np.nan)

    def refit(self, frame: Frame, state: State, extent: float) -> LocalFit:
        """Fit a frame again from an earlier state. The bins depend only on `extent`, so deviances are comparable."""
        likelihood = self._fine_likelihood(self.without_strays(frame), extent)
        without_background = state._replace(background=np.zeros(len(likelihood.bins.backgrounds)))
        start = likelihood.balanced(likelihood.at(without_background))
        return self._without_outliers(self._fine(likelihood, start.state))

    def best_placed(self, frame: Frame, fit: LocalFit, extent: float) -> LocalFit:
        """Try an inclusion's other 59 placements, which are its images under the capsid's rotations.

        After the inclusion has moved, another placement may fit better.
        """
        state = fit.point.state
        matrices = state.matrix @ rotations_of(Symmetry.ICOSAHEDRAL)
        present, *others = (fit.likelihood.reoriented(fit.point, matrix).deviance for matrix in matrices)
        contenders = [
            number for number in np.argsort(others)[:_REFITTED_PLACEMENTS] if others[number] < present + _CLOSE_DEVIANCE
        ]
        refits = (self.refit(frame, state._replace(matrix=matrices[1 + number]), extent) for number in contenders)
        return min([fit, *refits], key=lambda local_fit: local_fit.deviance)

    def _without_outliers(self, local_fit: LocalFit) -> LocalFit:
        """Refit without the few bins that are far off, as a dead pixel is."""
        likelihood = local_fit.likelihood
        each = poisson.deviances(likelihood.counts, local_fit.point.expected)
        usual = np.append(each[local_fit.point.expected > 1], 1).mean()
        is_outlier = each > poisson.OUTLIER**2 * max(usual, 1)
        if not self.options.robust or not 0 < is_outlier.sum() <= _MOST_OUTLIERS:
            return local_fit
        cleaned = replace(likelihood, bins=likelihood.bins.only(~is_outlier), floor=0.0)
        return self._fine(cleaned, local_fit.point.state)
