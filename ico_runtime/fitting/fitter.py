"""The steps from one frame to its best fit: search, rough climbs, a fine climb, and the rivals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..models.base import Model
from ..models.blobs import Sphere
from ..numerics.quadrature import Symmetry
from . import poisson, search, verdict
from .cells import background_shapes, binned
from .likelihood import Freedom, Likelihood, State
from .parameters import Bounds, Parameters
from .pixels import Frame
from .refinement import Summit, climb
from .sizing import Sizing

_CANDIDATES = 4
_SAME = 0.03  # radians, between refined orientations
_WITHIN_REACH = (15.0, 0.25)  # a candidate is tried if its score trails by less than this, plus this share of the best
_RIVAL = 30.0  # in deviance; a rough fit that trails by less gets a fine one
_ROUGH_REACH = 3.5  # of q·extent
# Widths in fringes. Four points average a cosine over a fine cell to 0.2%, and over a rough one to 2%.
_ROUGH_CELL, _FINE_CELL, _PAIR_CELL = 0.5, 0.29, 1 / 16
_QUIET_PHOTONS = 2e5  # a brighter frame would show that 0.2%, so its cells shrink
_PAIR_REACH = 1.25  # of q·extent, beyond the beamstop; nearly all photons lie within it
_RECENTRE = 0.12  # of a fringe; if the beam lies further off, the search is repeated
_ROUGH_FILL, _FILLS = 0.03, (3e-3, 1e-4)  # of the mean signal, added to dark fringes by stages
_ROUGH_CLIMB, _MIDDLE_CLIMB, _FINE_CLIMB = (3.0, 15), (1.0, 15), (0.2, 40)  # the tolerance, and the most steps
_LAST_FILL = 1e-9  # where there is no background to hide it; it only keeps a logarithm finite
_WIDE_PIXEL = 1.5  # of a fine cell; a wider pixel needs nine points for its mean
_NARROW_CELL = 0.12  # of a fringe; the centre of a narrower cell stands for its mean
_WHOLE_PIXELS = 1.001  # so that rounding never splits a cell of whole pixels
_OUTLIER = 5.5  # standard deviations of a cell
_MOST_OUTLIERS = 8  # more are a misfit, not bad pixels


class Options(NamedTuple):
    background: str = "none"  # or "flat", "smooth" or "image"
    refine_centre: bool = False
    robust: bool = False
    classify: bool = False


class Outcome(NamedTuple):
    summit: Summit
    rotation_lead: float
    scores: verdict.Scores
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

    def _likelihood(self, frame: Frame, width: float, reach: float = np.inf, *, is_fine: bool) -> Likelihood:
        pixel = frame.layout.pixel_width
        cells = binned(frame, width, self.options.background, reach, adapt=is_fine)
        freedom = Freedom(not self.is_round, self.options.refine_centre, is_fine and pixel > 0)
        return Likelihood(self.build, self.parameters, freedom, cells, 2 if width else 1, pixel)

    def _rough_likelihood(self, frame: Frame, extent: float) -> Likelihood:
        reach = max(_ROUGH_REACH / extent, 2 * frame.innermost)
        return self._likelihood(frame, _ROUGH_CELL / (2 * extent), reach, is_fine=False)

    def _fine_likelihood(self, frame: Frame, extent: float) -> Likelihood:
        pixel, fringe = frame.layout.pixel_width, 1 / (2 * extent)
        width = _FINE_CELL * fringe * min(_QUIET_PHOTONS / frame.photons, 1) ** (1 / 8)
        likelihood = self._likelihood(frame, width if pixel else 0, is_fine=True)
        return replace(likelihood, order=3) if pixel > _WIDE_PIXEL * width else likelihood

    def _rough(self, likelihood: Likelihood, state: State, to_beat: float) -> Summit:
        point = likelihood.balanced(likelihood.at(state))
        filled = likelihood.filled(point, _ROUGH_FILL)
        return climb(filled, filled.again(point), *_ROUGH_CLIMB, to_beat)

    def _fine(self, likelihood: Likelihood, state: State) -> Summit:
        point = likelihood.at(state)
        photons = likelihood.cells.counts.sum()
        has_dark_fringes = self.options.background == "none" or photons > _QUIET_PHOTONS
        for share in _FILLS if has_dark_fringes else ():
            filled = likelihood.filled(point, share)
            point = climb(filled, filled.again(point), *_MIDDLE_CLIMB).point
        filled = likelihood.filled(point, _LAST_FILL if has_dark_fringes else _FILLS[-1])
        return climb(filled, filled.again(point), *_FINE_CLIMB)

    def _searched(self, frame: Frame, shift: np.ndarray) -> list[Summit]:
        """Rough fits from the search's candidates, best first. They share their cells, so they can be compared."""
        centred = replace(frame, layout=frame.layout.shifted(shift)) if shift.any() else frame
        most = 1 if self.is_round else _CANDIDATES * (1 if self.template.symmetry == Symmetry.ICOSAHEDRAL else 2)
        found = search.candidates(self.template, self.sizing, centred, self.options.background, most)
        least = found[0].score - _WITHIN_REACH[0] - _WITHIN_REACH[1] * abs(found[0].score)
        likelihood = self._rough_likelihood(frame, (self.template.extent or 1) * found[0].size)
        nothing = np.zeros(len(likelihood.cells.backgrounds))
        summits: list[Summit] = []
        for score, matrix, size in found:
            if score >= least:
                values = self.sizing.resized(self.build, self.parameters, size)
                to_beat = min((summit.deviance for summit in summits), default=np.inf) + _RIVAL
                summits.append(self._rough(likelihood, State(values, matrix, shift, 1.0, 1.0, nothing), to_beat))
        return sorted(summits, key=lambda summit: summit.deviance)

    def _rivals(self, frame: Frame) -> list[Summit]:
        """The best rough fit, and those of other orientations that come close."""
        summits = self._searched(frame, np.zeros(2))
        shift, extent = summits[0].point.state.shift, summits[0].point.model.extent
        if np.linalg.norm(shift) * 2 * extent > _RECENTRE:
            summits = self._searched(frame, shift)
        if not self.is_round:
            best = summits[0]
            twin = best.point.state._replace(matrix=search.half_turned(best.point.state.matrix))
            summits.append(climb(best.likelihood, best.likelihood.at(twin), *_ROUGH_CLIMB, best.deviance + _RIVAL))
        distinct: list[Summit] = []
        for summit in sorted(summits, key=lambda summit: summit.deviance):
            if not any(self._is_same(summit, other) for other in distinct):
                distinct.append(summit)
        return distinct

    def _is_same(self, one: Summit, other: Summit) -> bool:
        return search.angle_between(one.point.state.matrix, other.point.state.matrix, self.template.symmetry) < _SAME

    def fit(self, frame: Frame) -> Outcome:
        frame = frame.without(frame.strays()) if self.options.robust else frame
        rough = self._rivals(frame)
        likelihood = self._fine_likelihood(frame, rough[0].point.model.extent or 1)
        margin = _RIVAL * max(rough[0].deviance / len(rough[0].likelihood.cells), 1)
        close = [summit for summit in rough[:2] if summit.deviance < rough[0].deviance + margin]
        best = self._fine(likelihood, close[0].point.state)
        leads = [summit.deviance - rough[0].deviance for summit in rough[len(close) :]]
        for summit in close[1:]:
            start = best.point.state._replace(matrix=summit.point.state.matrix, values=summit.point.state.values)
            best, other = sorted([best, self._fine(likelihood, start)], key=lambda summit: summit.deviance)
            leads += [] if self._is_same(best, other) else [other.deviance - best.deviance]
        return self._judged(frame, self._without_outliers(best), min(leads, default=np.nan))

    def refit(self, frame: Frame, state: State, extent: float) -> Summit:
        """From an earlier fit of this frame. Its cells follow from `extent` alone, so deviances can be compared."""
        frame = frame.without(frame.strays()) if self.options.robust else frame
        likelihood = self._fine_likelihood(frame, extent)
        start = likelihood.balanced(
            likelihood.at(state._replace(background=np.zeros(len(likelihood.cells.backgrounds))))
        )
        return self._without_outliers(self._fine(likelihood, start.state))

    def _without_outliers(self, summit: Summit) -> Summit:
        """A dead pixel, or a stray among bright neighbours, shows only against the fit."""
        likelihood = summit.likelihood
        each = poisson.deviances(likelihood.counts, summit.point.expected)
        usual = np.append(each[summit.point.expected > 1], 1).mean()
        is_outlier = each > _OUTLIER**2 * max(usual, 1)
        if not self.options.robust or not 0 < is_outlier.sum() <= _MOST_OUTLIERS:
            return summit
        cleaned = replace(likelihood, cells=likelihood.cells.only(~is_outlier), fill=0.0)
        return self._fine(cleaned, summit.point.state)

    def _judged(self, frame: Frame, best: Summit, rotation_lead: float) -> Outcome:
        excess = verdict.Excess.of(best)
        mismatch = np.sqrt(max(excess.amount, 0) / max(best.likelihood.cells.counts.sum(), 1))
        scores = verdict.Scores(mismatch=float(mismatch), deviance_sigmas=float(excess.amount / excess.sigma))
        kind = None
        if self.options.classify:
            sphere = np.inf if self.is_round else self._sphere(best).deviance
            pair_lead, pair_contrast = self._pair(frame, best)
            scores = scores._replace(
                particle_lead=self._background_alone(frame, best) - min(best.deviance, sphere),
                round_lead=np.nan if self.is_round else sphere - best.deviance,
                pair_lead=pair_lead,
                pair_contrast=pair_contrast,
            )
            kind = verdict.hit(scores, excess)
        return Outcome(best, rotation_lead, scores, kind, verdict.status(best, excess, kind))

    def _sphere(self, best: Summit) -> Summit:
        """A droplet with the best fit's central speckle to start from."""
        model, state = best.point.model, best.point.state
        step = 0.1 / (model.extent or 1)
        centre, *around = model.intensity(np.vstack([np.zeros(3), step * np.eye(3)]))
        fall = 1 - np.mean(around) / centre if centre else 0
        # A sphere's intensity starts as 1 - (2πqR)² / 5.
        radius = float(np.clip(np.sqrt(5 * max(fall, 0)) / (2 * np.pi * step), model.extent / 3, model.extent)) or 1
        freedom = Freedom(turn=False, shift=False, blur=False)
        own = Parameters.of({"radius": radius}, {"radius": (radius / 4, 4 * radius)})
        likelihood = replace(best.likelihood, build=Sphere, parameters=own, freedom=freedom)
        point = likelihood.at(state._replace(values=own.start))
        scale = state.scale * best.point.signal.sum() / point.signal.sum()
        start = likelihood.again(point._replace(state=point.state._replace(scale=scale)))
        return climb(likelihood, start, *_MIDDLE_CLIMB)

    def _background_alone(self, frame: Frame, best: Summit) -> float:
        cells = best.likelihood.cells
        smooth = cells.pixels * background_shapes("smooth", cells.sizes, frame.layout.span)
        shapes = np.vstack([smooth, cells.backgrounds[1:]]) if self.options.background == "image" else smooth
        return poisson.least_deviance(best.likelihood.counts, shapes, cells.noise)

    def _pair(self, frame: Frame, best: Summit) -> tuple[float, float]:
        extent, pixel = best.point.model.extent or 1, frame.layout.pixel_width
        reach = _PAIR_REACH / extent + frame.innermost
        width = _PAIR_CELL / (2 * extent)
        width = max(int(width / pixel), 1) * pixel if pixel else width
        cells = binned(frame, width * _WHOLE_PIXELS, self.options.background, reach)
        order = 1 if width * 2 * extent < _NARROW_CELL else 2
        likelihood = replace(best.likelihood, cells=cells, order=order, fill=0.0)
        return verdict.pair_fringes(likelihood, likelihood.at(best.point.state), width)
