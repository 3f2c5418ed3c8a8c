"""The steps from one frame to its best fit: the search, rough fits, a fine fit, and the rival orientations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...fitting.parameters import Bounds, Parameters
from ...models.base import Model
from ...models.primitives.blobs import Sphere
from ...numerics.quadrature import Symmetry
from . import classification, poisson, search
from .bins import background_shapes, binned
from .likelihood import Freedom, Likelihood, State, stretch_matrix
from .pixels import Frame
from .refinement import LocalFit, fisher_scoring
from .sizing import Resizing, Sizing

_CANDIDATES = {Symmetry.SPHERICAL: 1, Symmetry.ICOSAHEDRAL: 4}
_CANDIDATES_WITH_LESS_SYMMETRY = 8
_SAME = 0.03  # radians, between refined orientations
# A candidate is tried if its score trails the best by less than this much, plus this share of the best.
_TRAILING_SCORE, _TRAILING_SHARE = 15.0, 0.25
_SAME_SIZE = 0.03  # a step and a half of the search
_RIVAL = 30.0  # in deviance; a rough fit that trails by less gets a fine one
_ROUGH_REACH = 3.5  # of q·extent
# Widths in fringes. Four points average a cosine over a fine bin to 0.2%, and over a rough one to 2%.
_ROUGH_BIN, _FINE_BIN, _PAIR_BIN = 0.5, 0.29, 1 / 16
_QUIET_PHOTONS = 2e5  # a brighter frame would show that 0.2%, so its bins shrink
_PAIR_REACH = 1.25  # of q·extent, beyond the beamstop; nearly all photons lie within it
_RECENTRE = 0.12  # of a fringe; if the beam lies further off, the search is repeated
_UNSTRETCH = 0.008  # so it is after this stretch, which moves the fifth fringe by a twentieth of its width
_ROUGH_FILL, _FILLS = 0.03, (3e-3, 1e-4)  # of the mean signal, added to dark fringes by stages
_ROUGH_SCORING, _MIDDLE_SCORING, _FINE_SCORING = (3.0, 15), (1.0, 15), (0.2, 40)  # the tolerance, and the most steps
_LAST_FILL = 1e-9  # where there is no background to hide it; it only keeps a logarithm finite
_WIDE_PIXEL = 1.5  # of a fine bin; a wider pixel needs nine points for its mean
_NARROW_BIN = 0.12  # of a fringe; the centre of a narrower bin stands for its mean
_WHOLE_PIXELS = 1.001  # so that rounding never splits a bin of whole pixels
_BEYOND_SMOOTH = 12.0  # a gain in deviance that gas of another shape than usual reaches in 1% of frames
_OUTLIER = 5.5  # standard deviations of a bin
_MOST_OUTLIERS = 8  # more are a misfit, not bad pixels


class Options(NamedTuple):
    background: str = "none"  # or "flat", "smooth" or "image"
    refine_centre: bool = False
    robust: bool = False
    classify: bool = False
    is_own_background: bool = False  # whether the image is that of the run's own empty frames
    stretch: bool = False


class Outcome(NamedTuple):
    local_fit: LocalFit
    rotation_lead: float
    scores: classification.Scores
    hit: str | None
    status: str


@dataclass(frozen=True, eq=False)
class Fitter:
    """What the frames of a run share."""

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
        """A size without bounds is searched within this factor of its start."""
        own = Parameters.of(start, bounds, ("scale", "background")).calibrated(build)
        first = build(**own.named(own.start))
        return cls(build, own, first, Sizing.of(build, own, first, np.log(factor)), options)

    @property
    def is_round(self) -> bool:
        return self.template.symmetry == Symmetry.SPHERICAL

    @cached_property
    def _quick_build(self) -> Callable[..., Model]:
        name, starts = self.sizing.exact, self.parameters.named(self.parameters.start)
        return Resizing(self.build, name, starts[name]) if name in starts else self.build

    def _likelihood(self, frame: Frame, width: float, reach: float = np.inf, *, is_fine: bool) -> Likelihood:
        pixel = frame.layout.pixel_width
        bins = binned(frame, width, self.options.background, reach, adapt=is_fine)
        freedom = Freedom(not self.is_round, self.options.refine_centre, is_fine and pixel > 0, self.options.stretch)
        return Likelihood(self._quick_build, self.parameters, freedom, bins, 2 if width else 1, pixel)

    def _rough_likelihood(self, frame: Frame, extent: float) -> Likelihood:
        reach = max(_ROUGH_REACH / extent, 2 * frame.innermost)
        return self._likelihood(frame, _ROUGH_BIN / (2 * extent), reach, is_fine=False)

    def _fine_likelihood(self, frame: Frame, extent: float) -> Likelihood:
        pixel, fringe = frame.layout.pixel_width, 1 / (2 * extent)
        width = _FINE_BIN * fringe * min(_QUIET_PHOTONS / frame.photons, 1) ** (1 / 8)
        likelihood = self._likelihood(frame, width if pixel else 0, is_fine=True)
        return replace(likelihood, order=3) if pixel > _WIDE_PIXEL * width else likelihood

    def _rough(self, likelihood: Likelihood, state: State, to_beat: float) -> LocalFit:
        point = likelihood.balanced(likelihood.start_at(state))
        filled = likelihood.filled(point, _ROUGH_FILL)
        return fisher_scoring(filled, filled.again(point), *_ROUGH_SCORING, to_beat)

    @staticmethod
    def _turned(rough: LocalFit, matrix: np.ndarray, to_beat: float) -> LocalFit:
        """Another orientation, with all else as a rough fit left it. A hopeless one then shows at its first step."""
        start = rough.likelihood.start_at(rough.point.state._replace(matrix=matrix))
        return fisher_scoring(rough.likelihood, start, *_ROUGH_SCORING, to_beat)

    def _fine(self, likelihood: Likelihood, state: State) -> LocalFit:
        point = likelihood.start_at(state)
        photons = likelihood.bins.counts.sum()
        has_dark_fringes = self.options.background == "none" or photons > _QUIET_PHOTONS
        for share in _FILLS if has_dark_fringes else ():
            filled = likelihood.filled(point, share)
            point = fisher_scoring(filled, filled.again(point), *_MIDDLE_SCORING).point
        filled = likelihood.filled(point, _LAST_FILL if has_dark_fringes else _FILLS[-1])
        return fisher_scoring(filled, filled.again(point), *_FINE_SCORING)

    def _searched(self, frame: Frame, shift: np.ndarray, stretch: np.ndarray) -> list[LocalFit]:
        """Rough fits from the search's candidates, best first. They share their bins, so they can be compared."""
        centred = replace(frame, layout=frame.layout.shifted(shift)) if shift.any() else frame
        most = _CANDIDATES.get(self.template.symmetry, _CANDIDATES_WITH_LESS_SYMMETRY)
        if stretch.any():
            centred = replace(centred, layout=replace(centred.layout, q=stretch_matrix(stretch) @ centred.layout.q))
        found = search.candidates(self.template, self.sizing, centred, self.options.background, most)
        least = found[0].score - _TRAILING_SCORE - _TRAILING_SHARE * abs(found[0].score)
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
            to_beat = min(local_fit.deviance for local_fit in fits) + _RIVAL
            if abs(np.log(size / first_size)) < _SAME_SIZE:
                fits.append(self._turned(fits[0], matrix, to_beat))
            else:
                fits.append(self._rough(likelihood, fresh(matrix, size), to_beat))
        return sorted(fits, key=lambda local_fit: local_fit.deviance)

    def _rivals(self, frame: Frame) -> list[LocalFit]:
        """The best rough fit, and those of other orientations that come close."""
        fits = self._searched(frame, np.zeros(2), np.zeros(2))
        state, extent = fits[0].point.state, fits[0].point.model.extent
        if np.linalg.norm(state.shift) * 2 * extent > _RECENTRE or np.linalg.norm(state.stretch) > _UNSTRETCH:
            fits = self._searched(frame, state.shift, state.stretch)
        if not self.is_round:
            twin = search.half_turned(fits[0].point.state.matrix)
            fits.append(self._turned(fits[0], twin, fits[0].deviance + _RIVAL))
        distinct: list[LocalFit] = []
        for local_fit in sorted(fits, key=lambda local_fit: local_fit.deviance):
            if not any(self._is_same(local_fit, other) for other in distinct):
                distinct.append(local_fit)
        return distinct

    def _is_same(self, one: LocalFit, other: LocalFit) -> bool:
        return search.angle_between(one.point.state.matrix, other.point.state.matrix, self.template.symmetry) < _SAME

    def _without_strays(self, frame: Frame) -> Frame:
        return frame.without(frame.strays()) if self.options.robust else frame

    def fit(self, frame: Frame) -> Outcome:
        frame = self._without_strays(frame)
        leader, *others = self._rivals(frame)
        likelihood = self._fine_likelihood(frame, leader.point.model.extent or 1)
        best = self._fine(likelihood, leader.point.state)
        gains = [other.deviance - leader.deviance for other in others]
        # A model that misfits makes every difference in deviance larger.
        margin = _RIVAL * max(leader.deviance / len(leader.likelihood.bins), 1)
        if others and gains[0] < margin:
            rival = others[0].point.state
            start = best.point.state._replace(matrix=rival.matrix, values=rival.values, stretch=rival.stretch)
            best, second = sorted([best, self._fine(likelihood, start)], key=lambda fit: fit.deviance)
            gains = gains[1:] if self._is_same(best, second) else [*gains[1:], second.deviance - best.deviance]
        return self._judged(frame, self._without_outliers(best), min(gains, default=np.nan))

    def refit(self, frame: Frame, state: State, extent: float) -> LocalFit:
        """From an earlier fit of this frame. Its bins follow from `extent` alone, so deviances can be compared."""
        likelihood = self._fine_likelihood(self._without_strays(frame), extent)
        without_background = state._replace(background=np.zeros(len(likelihood.bins.backgrounds)))
        start = likelihood.balanced(likelihood.at(without_background))
        return self._without_outliers(self._fine(likelihood, start.state))

    def _without_outliers(self, local_fit: LocalFit) -> LocalFit:
        """A dead pixel, or a stray among bright neighbours, shows only against the fit."""
        likelihood = local_fit.likelihood
        each = poisson.deviances(likelihood.counts, local_fit.point.expected)
        usual = np.append(each[local_fit.point.expected > 1], 1).mean()
        is_outlier = each > _OUTLIER**2 * max(usual, 1)
        if not self.options.robust or not 0 < is_outlier.sum() <= _MOST_OUTLIERS:
            return local_fit
        cleaned = replace(likelihood, bins=likelihood.bins.only(~is_outlier), fill=0.0)
        return self._fine(cleaned, local_fit.point.state)

    def _judged(self, frame: Frame, best: LocalFit, rotation_lead: float) -> Outcome:
        excess = classification.Excess.of(best)
        mismatch = np.sqrt(max(excess.amount, 0) / max(best.likelihood.bins.counts.sum(), 1))
        scores = classification.Scores(mismatch=float(mismatch), deviance_sigmas=float(excess.amount / excess.sigma))
        kind = None
        if self.options.classify:
            sphere = np.inf if self.is_round else self._sphere(best).deviance
            pair_lead, pair_contrast = self._pair(frame, best)
            particle_lead, background_fits = self._against_background(frame, best, min(best.deviance, sphere))
            scores = scores._replace(
                particle_lead=particle_lead,
                round_lead=np.nan if self.is_round else sphere - best.deviance,
                pair_lead=pair_lead,
                pair_contrast=pair_contrast,
            )
            kind = classification.hit(scores, excess, background_fits)
        return Outcome(best, rotation_lead, scores, kind, classification.status(best, excess, kind))

    def _sphere(self, best: LocalFit) -> LocalFit:
        """A droplet with the best fit's central speckle to start from."""
        model, state = best.point.model, best.point.state
        step = 0.1 / (model.extent or 1)
        centre, *around = model.intensity(np.vstack([np.zeros(3), step * np.eye(3)]))
        fall = 1 - np.mean(around) / centre if centre else 0
        # A sphere's intensity starts as 1 - (2πqR)² / 5.
        radius = float(np.clip(np.sqrt(5 * max(fall, 0)) / (2 * np.pi * step), model.extent / 3, model.extent)) or 1
        freedom = Freedom(turn=False, shift=False, blur=False, stretch=self.options.stretch)
        own = Parameters.of({"radius": radius}, {"radius": (radius / 4, 4 * radius)})
        likelihood = replace(best.likelihood, build=Sphere, parameters=own, freedom=freedom)
        point = likelihood.at(state._replace(values=own.start))
        scale = state.scale * best.point.signal.sum() / point.signal.sum()
        start = likelihood.again(point._replace(state=point.state._replace(scale=scale)))
        return fisher_scoring(likelihood, start, *_MIDDLE_SCORING)

    def _against_background(self, frame: Frame, best: LocalFit, deviance: float) -> tuple[float, bool]:
        """The gain of a particle with this deviance over a background alone, and whether a background alone fits."""
        bins, counts = best.likelihood.bins, best.likelihood.counts
        smooth = bins.pixels * background_shapes("smooth", bins.magnitudes, frame.layout.span)
        shapes = np.vstack([smooth, bins.backgrounds[1:]]) if self.options.background == "image" else smooth
        expected = poisson.likeliest_sum(counts, shapes, bins.noise)
        gain = float(poisson.deviances(counts, expected).sum()) - deviance
        # A smooth shape can pass for a weak hit's central speckle. The run's own background cannot.
        if self.options.is_own_background and gain > _BEYOND_SMOOTH:
            gain = poisson.least_deviance(counts, bins.backgrounds, bins.noise) - deviance
        return gain, not classification.Excess.between(bins, expected, len(shapes)).is_significant

    def _pair(self, frame: Frame, best: LocalFit) -> tuple[float, float]:
        extent, pixel = best.point.model.extent or 1, frame.layout.pixel_width
        reach = _PAIR_REACH / extent + frame.innermost
        width = _PAIR_BIN / (2 * extent)
        width = max(int(width / pixel), 1) * pixel if pixel else width
        bins = binned(frame, width * _WHOLE_PIXELS, self.options.background, reach)
        order = 1 if width * 2 * extent < _NARROW_BIN else 2
        likelihood = replace(best.likelihood, bins=bins, order=order, fill=0.0)
        return classification.pair_fringes(likelihood, likelihood.at(best.point.state), width)
