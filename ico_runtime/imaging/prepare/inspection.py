"""Inspects a run before it is fitted, for damaged frames, the beam, the bad pixels and the background."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ico_common.errors import error_context
from ico_common.warning import InputWarning, ResultWarning, warn

from ...files.frames import LEAST_PHOTONS, Shot, Shots
from ...physics.detector import Pixels, is_same_frame
from ...runs import identity
from . import calibration
from .backgrounds import MOST_BACKGROUNDS, Backgrounds, Files, find_backgrounds, index_among
from .conditions import Conditions, Miss
from .gas import find_gas
from .pixels import Frame, Layout

_MOST_SUMMED = 2000  # frames, spread over the run; more would show nothing new
_FEWEST_FAINT = 4  # empty frames that give a rough background
_SAME_POSITION = 0.5  # pixels; a detector that has moved by more would blur the beam's centre in the sum
_FAINT = 0.1  # the most photons in such a rough background, as a fraction of the median frame's


class Inspection(NamedTuple):
    first: Shot  # the first that has its geometry
    conditions: Conditions  # with what was found
    digests: dict[str, identity.Digest]
    backgrounds: Backgrounds | None  # if the run has empty frames
    stated_backgrounds: list[np.ndarray]  # the different images that the files state, flattened

    def screened(self, experiment: Shots, number: int) -> Shot | Miss:
        """Return a frame's shot, or a `Miss` if the background explains it. A miss needs no fit."""
        shot = experiment.shot(number)
        if self.backgrounds is None:
            return shot
        frame = _cleaned(self.conditions, self.backgrounds.layout, shot)
        if frame is not None and self.backgrounds.explain(frame, experiment.origin(number)[0]):
            return Miss(frame.photons)
        return shot

    def faint_background(self, experiment: Shots) -> np.ndarray | None:
        """Return the image of a few empty frames, if they are so faint beside the others that a rough one will do."""
        assert self.first.detector is not None
        layout, photons = self.conditions.layout(self.first.detector), {}

        def frame_at(number: int) -> Frame | None:
            if frame := _cleaned(self.conditions, layout, experiment.shot(number)):
                photons[number] = frame.photons
            return frame

        gas = find_gas([experiment.numbers], frame_at, layout, _FEWEST_FAINT)
        return gas.image if gas and gas.image.sum() < _FAINT * np.median(list(photons.values())) else None


def _cleaned(conditions: Conditions, layout: Layout, shot: Shot) -> Frame | None:
    """Convert a shot to a frame without stray pixels. Return None if its pixels are not those of the layout."""
    if shot.counts is None or shot.counts.shape != layout.shape:
        return None
    frame = conditions.frame(layout, shot)
    return frame.without(frame.strays())


def _beam_pixel(detector: Pixels) -> np.ndarray:
    """Return the first pixel's position across the beam, in pixels."""
    first_centre = next(detector.blocks())[1].centres[0]
    return first_centre[:2] / detector.pixel_size


class _Survey:
    """Accumulates the sums and digests of a run's shots, one at a time."""

    def __init__(self, first: Shot, conditions: Conditions) -> None:
        assert first.detector is not None
        self.first, self.conditions, self.layout = first, conditions, conditions.layout(first.detector)
        self.digests = {name: identity.Digest() for name in ("data", "detector", "mask")}
        self.total, self.exposures = np.zeros((2, len(self.layout.weights)))
        self.unmoved_total, self.unmoved_exposures = np.zeros((2, len(self.total)))  # with the detector unmoved
        self.most_counts = 0.0  # in a frame, before the user's gain
        self.stated_backgrounds: list[np.ndarray] = []
        self._background: object = None
        self._detector: object = None
        self._first_position = _beam_pixel(first.detector)
        self._is_unmoved = True

    def add(self, index: int, shot: Shot, is_summed: bool) -> None:
        assert shot.detector is not None and shot.counts is not None and shot.ignored is not None
        if shot.detector is not self._detector:
            self._detector = shot.detector
            self._is_unmoved = bool(abs(_beam_pixel(shot.detector) - self._first_position).max() < _SAME_POSITION)
            self.digests["detector"].add(str(identity.of_detector(shot.detector)))
            self.digests["detector"].add(index)
        if shot.background is not self._background:
            self._background = shot.background
            self._note_background(shot.background)
        self.digests["data"].add(index)
        self.digests["data"].add(shot.counts)
        self.digests["mask"].add(shot.ignored)
        if self.most_counts < LEAST_PHOTONS * self.conditions.readout.gain:
            self.most_counts = max(self.most_counts, float(np.nansum(shot.counts[~shot.ignored])))
        if is_summed and (frame := _cleaned(self.conditions, self.layout, shot)):
            self.total += frame.counts
            self.exposures += frame.lit
            if self._is_unmoved:
                self.unmoved_total += frame.counts
                self.unmoved_exposures += frame.lit

    def _note_background(self, image: np.ndarray | None) -> None:
        known = self.stated_backgrounds
        if image is None or image.size != len(self.total) or len(known) > MOST_BACKGROUNDS:
            return
        if (image > 0).any() and index_among(known, image) is None:
            known.append(image.ravel())

    def calibrated(self) -> Conditions:
        bad = calibration.bad_pixels(self.layout, self.total, self.exposures)
        total, exposures, weights = self.unmoved_total, self.unmoved_exposures, self.layout.weights
        exposures[bad] = total[bad] = 0
        flattened = total * weights.max() / np.where(weights > 0, weights, np.inf)  # as if all pixels responded alike
        x, y = calibration.beam_shift(self.layout, flattened, exposures) / self.layout.pixel_width
        return replace(self.conditions, bad_pixels=tuple(bad.tolist()), beam=(x, y), shape=self.layout.shape)

    def warn_of_gain(self) -> None:
        users_gain, files = self.conditions.readout.gain, float(np.mean(self.first.gain))
        if users_gain * files > 1 and 0 < self.most_counts < LEAST_PHOTONS * users_gain:
            origin = "--gain" if users_gain != 1 else "the gain that the files state, which --gain replaces"
            warn(InputWarning(f"every frame is blank at {users_gain * files:.4g} counts a photon; check {origin}"))


def inspect(experiment: Shots, conditions: Conditions, progress: bool) -> Inspection:
    survey, stride = None, len(experiment) // _MOST_SUMMED + 1
    shots = tqdm(experiment.checked_shots(), "reading", len(experiment), False, disable=not progress, delay=1)
    for index, shot in enumerate(shots):
        if shot.detector is None:
            continue
        if survey is None:
            with error_context(experiment.name):
                _check_counts(shot, conditions, experiment.given.has_user_gain)
            survey = _Survey(shot, conditions)
        survey.add(index, shot, index % stride == 0 or shot is survey.first)
    assert survey is not None and survey.first.detector is not None
    survey.warn_of_gain()
    conditions = survey.calibrated()
    layout = conditions.layout(survey.first.detector)

    def frame_at(number: int) -> Frame | None:
        return _cleaned(conditions, layout, experiment.shot(number))

    backgrounds = find_backgrounds(_files(experiment), frame_at, layout)
    return Inspection(survey.first, conditions, survey.digests, backgrounds, survey.stated_backgrounds)


def _files(experiment: Shots) -> Files:
    files, start = {}, 0
    for path, numbers in itertools.groupby(experiment.numbers, lambda number: experiment.origin(number)[0]):
        count = sum(1 for _ in numbers)
        files[path] = experiment.numbers[start : start + count]
        start += count
    return files


def _check_counts(shot: Shot, conditions: Conditions, has_user_gain: bool) -> None:
    assert shot.counts is not None and shot.ignored is not None
    shape, image = shot.counts.shape, conditions.image
    if image is not None and not is_same_frame(image.shape, shape):
        raise ValueError(f"the background image has shape {image.shape}, unlike the frames' {shape}")
    counts = shot.counts[~shot.ignored & np.isfinite(shot.counts)]
    if not len(counts) or conditions.readout.read_noise:
        return
    if not has_user_gain and np.all(shot.gain == 1) and calibration.looks_like_adu(counts):
        raise ValueError("the counts look like ADU, not photons; give --gain, which is 1 for photons, and --read-noise")
    if not has_user_gain and calibration.shows_read_noise(counts):
        warn(ResultWarning("the counts have read noise, so errors and verdicts will be wrong; give --read-noise"))
