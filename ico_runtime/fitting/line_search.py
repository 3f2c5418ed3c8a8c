"""The backtracking loop that Newton's methods share: take the first trial step that lowers the cost, and repeat."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple


class Minimum(NamedTuple):
    cost: float
    point: Any
    converged: bool


def minimise_by_backtracking(
    cost: float,
    point: Any,
    trials: Callable[[Any], Iterable[tuple[float, Any]]],
    most_steps: int,
    tolerance: float = 0,
    relative_tolerance: float = 0,
) -> Minimum:
    """Minimise a cost, starting from a point that has this cost.

    Args:
        cost: The cost at the starting point.
        point: The starting point, in whatever form `trials` takes.
        trials: Yields the cost and the point of ever shorter or more damped steps from a point.
        most_steps: The limit on steps. Reaching it means no convergence.
        tolerance: It stops when the cost falls by less than this, plus `relative_tolerance` times the cost.
        relative_tolerance: See `tolerance`.
    """
    for _ in range(most_steps):
        better = next((trial for trial in trials(point) if trial[0] < cost), None)
        if better is None:
            return Minimum(float(cost), point, True)
        decrease = cost - better[0]
        cost, point = better
        if decrease < tolerance + relative_tolerance * cost:
            return Minimum(float(cost), point, True)
    return Minimum(float(cost), point, False)
