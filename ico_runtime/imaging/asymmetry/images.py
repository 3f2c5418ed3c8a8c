"""Chooses among the 120 symmetry images of a further inclusion, given the inclusions that were found before it.

Its interference with the capsid is strong, but is the same for all 120 images. Only the weak interference between the
inclusions tells them apart, so a local refinement can converge to the wrong one.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ...core import geometry
from .patterns import Pattern, Virion
from .refinement import Fit, Refinement

OTHER_IMAGES = geometry.FULL_GROUP[1:]
_FRAMES = 12  # each takes about a second, and the right image is better by about 10 in deviance for each


def _with_last_rotated(virion: Virion, matrix: np.ndarray) -> Virion:
    *earlier, last = virion.inclusions
    return replace(virion, inclusions=(*earlier, last.rotated(matrix)))


def image_costs(pattern: Pattern) -> np.ndarray:
    """Compute one frame's deviance for each other image of the last inclusion, marginalised over the placements."""
    costs = []
    for matrix in OTHER_IMAGES:
        inclusions = _with_last_rotated(pattern.virion, matrix).inclusions
        by_placement = pattern.costs_by_placement(inclusions, pattern.symmetric.amplitude)
        costs.append(-2 * logsumexp(-by_placement / 2))
    return np.array(costs)


def in_best_other_image(refinement: Refinement, fit: Fit) -> Fit:
    """Move the last inclusion to its best other image. It is not yet refined there."""
    by_frame = list(refinement.for_each_frame(image_costs, fit.virion, fit.poses[:_FRAMES]))
    best = OTHER_IMAGES[np.sum(by_frame, axis=0).argmin()]
    return refinement.with_posteriors(_with_last_rotated(fit.virion, best), fit.poses)
