"""Which of its 120 images a further body takes, beside the bodies that were found before it.

Its interference with the capsid is strong, and is alike for the capsid's 60 turns and their inverses. Only the weak
interference between the bodies tells those images apart. So a refinement can settle in the wrong one.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ...core import geometry
from .patterns import Pattern, Virion
from .refinement import Fit, Refinement

OTHER_IMAGES = geometry.FULL_GROUP[1:]
_FRAMES = 12  # each takes about a second, and the right image leads by about 10 in deviance for each


def _with_last_body_turned(virion: Virion, matrix: np.ndarray) -> Virion:
    *earlier, last = virion.bodies
    return replace(virion, bodies=(*earlier, last.turned(matrix)))


def image_costs(pattern: Pattern) -> np.ndarray:
    """A worker's job for one frame: the deviance of each image, over all placements of the whole."""
    costs = []
    for matrix in OTHER_IMAGES:
        bodies = _with_last_body_turned(pattern.virion, matrix).bodies
        by_placement = pattern.costs_by_turn(bodies, pattern.symmetric.amplitude)
        costs.append(-2 * logsumexp(-by_placement / 2))
    return np.array(costs)


def in_best_other_image(refinement: Refinement, fit: Fit) -> Fit:
    """The same frames, with the last body moved. It is not yet refined there."""
    by_frame = list(refinement.for_each_frame(image_costs, fit.virion, fit.poses[:_FRAMES]))
    best = OTHER_IMAGES[np.sum(by_frame, axis=0).argmin()]
    return refinement.weighed(_with_last_body_turned(fit.virion, best), fit.poses)
