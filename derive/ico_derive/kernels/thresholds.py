"""The thresholds at which a solid's kernel switches from one formula to another."""

from ..ir.program import Constant
from . import series, triangle

SERIES_LARGEST_Q = Constant.named(
    "_SERIES_LARGEST_Q", series.SERIES_LARGEST_Q, "further out, the series cancels by over a digit"
)
CANCELLATION_LIMIT = Constant.named(
    "_CANCELLATION_LIMIT", 1.5, "the fast form then loses at most about 1e-16 of the volume"
)
SMALLEST_GAP = Constant.named("_SMALLEST_GAP", 0.02, "in phase; the fast form's derivatives divide by it once more")
TIGHT_SPREAD = Constant.named("_TIGHT_SPREAD", triangle.TIGHT_SPREAD, "below it, the edges' means cancel")
FAR = Constant.named("_FAR", 1e30, "beyond it F is below 1e-29 of the volume, and is given as 0")
VALUE_ERROR = Constant.named("_VALUE_ERROR", 4e-14, "of the volume, over max(10, 1 + 2π|q|); 80% of the tolerance")
GRADIENT_ERROR = Constant.named("_GRADIENT_ERROR", 5e-13, "of the volume, when normalised; 80% of the tolerance")
CORNER_ERROR = Constant.named("_CORNER_ERROR", 3e-14, "of the volume; 30% of the tolerance for a shape of your own")
CHANGE_ERROR = Constant.named("_CHANGE_ERROR", 8e-13, "of the volume, for a derivative; 80% of the tolerance")
ON_MIRROR = Constant.named("_ON_MIRROR", 1e-9, "F is even in the distance from a mirror, so it changes by under 2e-17")
CONSTANTS = (
    SERIES_LARGEST_Q,
    CANCELLATION_LIMIT,
    SMALLEST_GAP,
    TIGHT_SPREAD,
    FAR,
    VALUE_ERROR,
    GRADIENT_ERROR,
    ON_MIRROR,
    CORNER_ERROR,
    CHANGE_ERROR,
)
