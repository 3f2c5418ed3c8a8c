"""The loop that Newton's methods share: take the first trial step that lowers the cost, until little is gained."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple


class Descent(NamedTuple):
    cost: float
    point: Any
    converged: bool


def descended(
    cost: float,
    point: Any,
    trials: Callable[[Any], Iterable[tuple[float, Any]]],
    most_steps: int,
    least_gain: float = 0,
    least_share: float = 0,
) -> Descent:
    """From a point of this cost.

    Args:
        cost: That of the point.
        point: Whatever `trials` takes.
        trials: Gives the costs and the points of ever more cautious steps from a point.
        most_steps: It has not converged after so many.
        least_gain: It stops after a step that gains less than this, plus `least_share` of the cost.
        least_share: See `least_gain`.
    """
    for _ in range(most_steps):
        better = next((trial for trial in trials(point) if trial[0] < cost), None)
        if better is None:
            return Descent(float(cost), point, True)
        gain = cost - better[0]
        cost, point = better
        if gain < least_gain + least_share * cost:
            return Descent(float(cost), point, True)
    return Descent(float(cost), point, False)
