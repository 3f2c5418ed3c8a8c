"""One pass over a run's frames before they are fitted. It finds a damaged file, the beam and the bad pixels."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ...files.frames import Experiment, Shot
from ...runs import identity
from . import calibration
from .task import Conditions, Readout

_MOST_SUMMED = 2000  # frames, spread over the run; more would show nothing new


class Inspection(NamedTuple):
    first: Shot  # the first that has its geometry
    conditions: Conditions  # with what was found
    digests: dict[str, identity.Digest]


def inspect(experiment: Experiment, conditions: Conditions, progress: bool) -> Inspection:
    digests = {name: identity.Digest() for name in ("data", "detector", "mask")}
    first = last = layout = None
    total = exposures = np.zeros(())
    stride = len(experiment) // _MOST_SUMMED + 1
    shots = tqdm(experiment.checked_shots(), "reading", len(experiment), False, disable=not progress, delay=1)
    for index, shot in enumerate(shots):
        if shot.detector is None or shot.counts is None:
            continue
        if first is None:
            first = shot
            _check_counts(shot, conditions)
            layout = conditions.layout(shot.detector)
        if shot.detector is not last:
            digests["detector"].add(str(identity.of_detector(shot.detector)))
            digests["detector"].add(index)
        last = shot.detector
        digests["data"].add(index)
        digests["data"].add(shot.counts)
        digests["mask"].add(shot.ignored)
        assert layout is not None
        if shot.counts.shape == layout.shape and (index % stride == 0 or shot is first):
            frame = conditions.frame(layout, shot)
            frame = frame.without(frame.strays())
            total, exposures = total + frame.counts, exposures + frame.lit
    assert first is not None and layout is not None
    bad = calibration.bad_pixels(layout, total, exposures)
    exposures[bad] = total[bad] = 0
    x, y = calibration.beam_shift(layout, total, exposures) / layout.pixel_width
    return Inspection(first, replace(conditions, bad_pixels=tuple(bad.tolist()), beam=(x, y)), digests)


def _check_counts(shot: Shot, conditions: Conditions) -> None:
    assert shot.counts is not None and shot.ignored is not None
    shape, image = shot.counts.shape, conditions.image
    if image is not None and image.shape not in (shape, (1, *shape), (shot.counts.size,)):
        raise ValueError(f"the background image has shape {image.shape}, unlike the frames' {shape}")
    counts = shot.counts[~shot.ignored & np.isfinite(shot.counts)]
    if conditions.readout[:2] == Readout()[:2] and len(counts) and calibration.looks_like_adu(counts):
        warnings.warn(
            "the counts look like ADU, not photons, so errors and verdicts will be wrong; give --gain and --read-noise",
            stacklevel=2,
        )
