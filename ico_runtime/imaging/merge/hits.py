"""Finds the hits of a run, keeps them in a journal, and selects those of the usual size."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ico_common.warning import ResultWarning, warn

from ...files.frames import LEAST_PHOTONS, Shot
from ...models.base import Model, circumradius
from ...runs import identity, workers
from ..classify.verdicts import MERGE_LIMITS, Scores, hit
from ..orient.ring_sizes import Profile
from ..prepare.backgrounds import index_among
from ..prepare.conditions import Miss, pixel_width
from ..prepare.grid import Grid, Gridding
from ..prepare.pixels import Layout
from ..run.frame_fits import FrameFits
from . import initial_models
from .rings import Setup

MAX_QR = 4.5  # in qR; the cost of a round grows as its fourth power
BATCH = 32  # frames
_WIDEST_CELL = 0.05  # in qR
_SIZE_TOLERANCE = 1.4  # the factor by which the initial model's size may be off, whatever its bounds
_FRAMES_FOR_THE_PROFILE = 48  # that choose among the initial models
_SIZE_WINDOW = 0.1  # in the logarithm of the size; the most crowded window gives the usual one
_OTHER_SIZE = 0.15  # likewise; a hit that is further from it is left out
_FAINT_HITS = 0.25  # a quantile of the hits' photons; a brighter frame should be a hit too
_MANY_LOST = 0.1  # of the frames that are not empty; a warning is given if more bright frames are lost
_CHECK_THE_RADIUS = f"check that the initial model's radius is right to a factor of {_SIZE_TOLERANCE}"
_KEPT_FRAME = np.dtype([("number", int), ("wavelength", float), ("pixel_width", float)])


class Choices(NamedTuple):
    odd: bool = False
    seed: int = 0
    inclusions: int = 0


@dataclass(frozen=True, eq=False)
class Hits:
    """A `journal.Run`, which puts the frames that are not plainly empty on the grid."""

    fits: FrameFits
    choices: Choices
    batch_size = BATCH
    numpy_seconds = 0.0

    @cached_property
    def _screened(self) -> tuple[np.ndarray, frozenset[int]]:
        shots, inspection = self.fits.experiment, self.fits.inspection
        kept: list[tuple[int, float, float]] = []
        unreadable: list[int] = []
        width_of = lru_cache(maxsize=1)(pixel_width)  # most shots share their detector
        for number in tqdm(shots.numbers, "sorting", leave=False, disable=not self.fits.progress, delay=1):
            shot = inspection.screened(shots, number)
            if isinstance(shot, Miss):
                continue
            if shot.detector is None:
                unreadable.append(number)
            else:
                kept.append((number, shot.detector.wavelength, width_of(shot.detector)))
        return np.array(kept, _KEPT_FRAME), frozenset(unreadable)

    @property
    def numbers(self) -> np.ndarray:
        """The number of the frame in each row of the journal."""
        return self._screened[0]["number"]

    @property
    def wavelengths(self) -> np.ndarray:
        """The wavelength for each row of the journal."""
        return self._screened[0]["wavelength"]

    @property
    def pixel_widths(self) -> np.ndarray:
        """The width of a pixel in q, for each row of the journal."""
        return self._screened[0]["pixel_width"]

    @property
    def unreadable(self) -> frozenset[int]:
        """The numbers of the frames that are damaged, or have no geometry."""
        return self._screened[1]

    def _ever_lit(self, layout: Layout) -> np.ndarray:
        """Return the pixels that any of a few hits uses. A beamstop may be marked in each frame, and not in a mask."""
        shots = map(self.fits.experiment.shot, self.numbers[:: self.count // BATCH + 1].tolist())
        alike = (shot for shot in shots if shot.counts is not None and shot.counts.shape == layout.shape)
        return np.any([self.fits.inspection.conditions.frame(layout, shot).lit for shot in alike], axis=0)

    @cached_property
    def _background(self) -> tuple[str, np.ndarray | None]:
        """The kind of spherical background that is fitted, and the images of the gas beside it."""
        inspection, kind = self.fits.inspection, self.fits.task.fitter.options.background
        if kind != "smooth":
            return {"image": "flat"}.get(kind, kind), self.fits.task.conditions.image
        if inspection.backgrounds is not None:
            return kind, inspection.backgrounds.images
        image = inspection.faint_background(self.fits.experiment)
        return kind if image is None else "flat", image  # a smooth background would take a part of each hit's signal

    @cached_property
    def setup(self) -> Setup:
        """The shared geometry, with the initial model's radius as R."""
        inspection, fitter = self.fits.inspection, self.fits.task.fitter
        assert inspection.first.detector is not None
        layout, radius = inspection.conditions.layout(inspection.first.detector), circumradius(fitter.template)
        layout = replace(layout, weights=layout.weights * self._ever_lit(layout))
        smallest = radius * max(np.exp(fitter.sizing.low), 1 / _SIZE_TOLERANCE)
        grid = Grid.of(layout, _WIDEST_CELL / radius, MAX_QR / smallest)
        middle_wavelength = float(self.wavelengths.min() + self.wavelengths.max()) / 2
        return Setup(replace(grid, curvature=middle_wavelength / 2), radius, self._background[0])

    def _gas_number(self, number: int, shot: Shot) -> int:
        """Tell which of the images of the gas belongs to this frame."""
        if self.fits.stated_backgrounds is not None:
            if shot.background is None:
                return 0
            return index_among(self.fits.stated_backgrounds, shot.background) or 0
        backgrounds, images = self.fits.inspection.backgrounds, self._background[1]
        if backgrounds is None or images is None or images.size == len(backgrounds.layout.weights):
            return 0
        return backgrounds.gases.index(backgrounds.by_file[self.fits.experiment.origin(number)[0]])

    @property
    def task(self) -> Gridding:
        return Gridding(self.setup.grid, self.fits.inspection.conditions, self._background[1])

    @property
    def dtype(self) -> np.dtype:
        return self.setup.grid.dtype

    @property
    def count(self) -> int:
        return len(self.numbers)

    def warm_up(self) -> None:
        """Do nothing, since gridding calls no kernel."""

    def inputs(self, frames: range) -> tuple[list[Shot], list[int]]:
        numbers = self.numbers[frames.start : frames.stop].tolist()
        shots = list(map(self.fits.experiment.shot, numbers))
        return shots, list(map(self._gas_number, numbers, shots))

    def identity(self) -> identity.Identity:
        return self.fits.identity() | identity.identity(odd=self.choices.odd, seed=self.choices.seed)


class Sorted(NamedTuple):
    """The hits after their rings alone have been fitted."""

    setup: Setup  # with the run's usual radius
    initial_model: Model
    survey: np.ndarray  # by row of the journal, with sizes as logarithms relative to that radius
    users_sizes: np.ndarray  # likewise, for the user's initial model

    @property
    def is_hit(self) -> np.ndarray:
        scores = Scores(particle_lead=np.maximum(self.survey["gain"], self.survey["droplet_gain"]))
        has_particle = hit(scores, MERGE_LIMITS, is_misfit_excused=True) != "none"
        return has_particle & (self.survey["photons"] >= LEAST_PHOTONS)

    @property
    def is_used(self) -> np.ndarray:
        return self.is_hit & (abs(self.survey["size"]) < _OTHER_SIZE)


def _warn_of_lost_hits(found: Sorted) -> None:
    photons = found.survey["photons"]
    lost = np.count_nonzero(~found.is_hit & (photons > np.quantile(photons[found.is_hit], _FAINT_HITS)))
    if lost > _MANY_LOST * len(photons):
        warn(
            ResultWarning(
                f"{lost} frames are as bright as hits, but their rings suit no size that was tried, "
                "so they are left out; "
                f"{_CHECK_THE_RADIUS}, and keep the empty frames in the run"
            )
        )


def sorted_hits(hits: Hits, read: Callable[[np.ndarray], np.ndarray], mapped: workers.Mapper) -> Sorted:
    fitter, rows = hits.fits.task.fitter, np.arange(hits.count)
    low, high = min(fitter.sizing.low, -np.log(_SIZE_TOLERANCE)), max(fitter.sizing.high, np.log(_SIZE_TOLERANCE))
    sizes = np.arange(low, high, initial_models.SIZE_STEP)

    def scanned(profiles: list[Profile], some: np.ndarray) -> initial_models.Scan:
        batches = map(read, np.array_split(some, len(some) // BATCH + 1))
        return initial_models.Scan(
            *map(np.concatenate, zip(*mapped(initial_models.Scanning(hits.setup, profiles, sizes), batches)))
        )

    models = initial_models.candidate_models(fitter.template)
    profiles = list(map(initial_models.profile_of, models))
    sample = scanned(profiles, rows[:: len(rows) // _FRAMES_FOR_THE_PROFILE + 1])
    best = initial_models.best_profile(sample.gains)
    scan = scanned([profiles[best], initial_models.droplet_profile()], rows)
    found = Sorted(hits.setup, models[best], initial_models.surveyed(scan, sizes), np.zeros(0))
    if found.is_hit.sum() < 2:
        raise ValueError(
            f"{hits.fits.experiment.name}: too few frames show a particle ({found.is_hit.sum()}) to reconstruct it; "
            + _CHECK_THE_RADIUS
        )
    _warn_of_lost_hits(found)
    usual = initial_models.usual_size(found.survey["size"][found.is_hit], _SIZE_WINDOW)
    found.survey["size"] -= usual
    # The user's model is the first. It fits best at a size that is a fixed multiple of the best model's.
    offset = np.median(sizes[sample.gains[:, 0].argmax(axis=1)] - sizes[sample.gains[:, best].argmax(axis=1)])
    setup = replace(hits.setup, radius=hits.setup.radius * float(np.exp(usual)))
    return found._replace(setup=setup, users_sizes=found.survey["size"] + offset)
