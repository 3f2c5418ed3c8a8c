"""A multi-start search for a curve's least χ². Fringes give it many local minima.

Throughout, `expected` is the χ² that noise alone would give, and a probe is a candidate for a starting point.
A parameter's scale is the size of a change that matters, as in `Parameters`.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..fitting.parameters import Function, Parameters
from ..numerics.quadrature import even_fractions

Minimum = tuple[float, np.ndarray, bool]  # χ², the values, and whether the solver converged

_PROBES = 32
_NEARBY = 0.35  # of a parameter's scale or value
_RETRY_ABOVE = (1.3, 1.3, 3, 3, 10, 10, 10, 10)  # reduced χ², for each further start
_NEAR_BOUND = 0.03  # of a parameter's scale; where its derivative vanishes at a bound, the solver stops this far short
_SAME_MINIMUM = 1e-3  # relative, in χ²
_APART = 0.03  # of a parameter's scale; nearer starts lie on the same fringe
_CONFIRMATIONS = 3  # further starts in a row that must end in the best minimum before the search stops
_WHOLE_RANGE_ABOVE = 1.5  # reduced χ²
_OPEN_RANGE = 4  # without a bound, a value is tried within this factor of its start
_WIDEST_RANGE = 1000  # the same, where a bound lies at 0 or further off
_SIZE_STEP = 0.06  # relative; it is within the basin of a curve with eight fringes
_MOST_ALONG_LINE = 80
_PROBES_PER_PARAMETER = 32
_STARTS_PER_PARAMETER, _MOST_STARTS = 3, 10
_COARSE_TOLERANCE, _COARSE_STEPS = 1e-3, 30  # enough to tell which minimum a start leads to
_LARGER = 1.5  # a particle this many times larger than one that roughly fits the curve cannot fit it better
_AS_PROMISING = 1.5  # in the relaxed χ², relative to the best minimum so far


class RelaxedResiduals(NamedTuple):
    """Residuals with wider error bars, whose minima have wider basins."""

    whole_curve: Function
    low_q: Function  # only the first few fringes count
    extent: Callable[[np.ndarray], float]  # of the particle at some values
    visible_extent: float  # a larger particle has too many fringes before the first point


def nearby_minimum(free: Parameters, residuals: Function, expected: float) -> Minimum:
    """Minimise from the given start, and then from nearby ones while χ² stays high and the minima differ."""
    best = free.minimise(residuals, free.start, 1e-10, 200)
    visited, confirmations = [free.start, best[1]], 0

    def is_new(start: np.ndarray) -> bool:
        """Return whether a start is far from earlier starts and known minima. A close one would confirm nothing."""
        return all(abs((start - known) / free.scales).max(initial=0) > _APART for known in visited)

    others = filter(is_new, _nearby_starts(free, residuals))
    for excess in _RETRY_ABOVE:
        if best[0] < excess * expected or confirmations == _CONFIRMATIONS or (start := next(others, None)) is None:
            break
        trial = free.minimise(residuals, start, _SAME_MINIMUM / 10, 200)
        visited += [start, trial[1]]
        if trial[0] < (1 - _SAME_MINIMUM) * best[0]:
            best, confirmations = free.minimise(residuals, trial[1], 1e-10, 200), 0
        elif trial[0] < (1 + _SAME_MINIMUM) * best[0] and not free.at_bounds(best[1]):
            confirmations += 1
        else:  # a better minimum may hide among several, or behind a bound that gathers the starts
            confirmations = 0
    return best


def onto_bounds(free: Parameters, residuals: Function, best: Minimum, slack: float) -> Minimum:
    """Put each parameter that has nearly reached a bound on it, if the fit is then as good."""
    is_fixed = np.zeros(len(free.names), bool)
    for index in range(len(is_fixed)):
        values, trial_fixed = best[1].copy(), is_fixed | (np.arange(len(is_fixed)) == index)
        bound = min(free.low[index], free.high[index], key=lambda end: abs(end - best[1][index]))
        if abs(bound - values[index]) < _NEAR_BOUND * free.scales[index]:
            values[index] = bound
            with contextlib.suppress(ValueError):  # the model may not exist there
                trial = free.minimise_holding(trial_fixed, residuals, values, 1e-10, 200)
                best, is_fixed = (trial, trial_fixed) if trial[0] <= best[0] + slack else (best, is_fixed)
    return best


def _nearby_starts(free: Parameters, residuals: Function) -> Iterator[np.ndarray]:
    """Yield a fixed random sample of starts near the given one, with the best first."""
    offsets = np.random.default_rng(0).uniform(-1, 1, (_PROBES, len(free.names)))
    together = np.linspace(-1, 1, _PROBES // 2)[:, None] * np.ones(len(free.names))
    probes = free.start + _NEARBY * free.scales * np.vstack([offsets, together])
    yield from _best_first(residuals, np.clip(probes, free.low, free.high))


def _ranges(free: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Return the finite range of each parameter that is searched."""
    is_positive = free.start > 0
    open_low = np.where(is_positive, free.start / _OPEN_RANGE, free.start - _OPEN_RANGE * free.scales)
    low = np.where(np.isfinite(free.low), free.low, open_low)
    high = np.where(np.isfinite(free.high), free.high, free.start + (_OPEN_RANGE - 1) * free.scales)
    return np.maximum(low, -_WIDEST_RANGE * free.scales), np.minimum(high, _WIDEST_RANGE * free.scales)


def _distant_probes(free: Parameters, count: int, round_number: int) -> np.ndarray:
    """Spread values over the whole range of the first `count` parameters. Positive ones get even ratios."""
    low, high = (end[:count] for end in _ranges(free))
    # Near 0, as for a cavity or a sphericity, even steps serve better than even ratios.
    offset = np.where(low > 0, 0, free.scales[:count] - low)
    bottom, top = np.log(low + offset), np.log(high + offset)
    number = _PROBES_PER_PARAMETER * count
    fractions = even_fractions(number, count, round_number * number)
    scattered = np.exp(bottom + fractions * (top - bottom)) - offset

    # Lengths often have the right proportions, and the wrong size.
    start = np.log(free.start[:count] + offset)
    first, last = (bottom - start).min(), (top - start).max()
    steps = np.linspace(first, last, min(int((last - first) / _SIZE_STEP) + 2, _MOST_ALONG_LINE))
    resized = np.clip(np.exp(steps)[:, None] * free.start[:count], low, high)
    is_covered = count == 1 and low[0] > 0  # by the resized values alone
    probes = resized if is_covered else np.vstack([scattered, resized])
    return np.hstack([probes, np.tile(free.start[count:], (len(probes), 1))])


def _probes_around(
    free: Parameters, count: int, relaxed: Function, values: np.ndarray, round_number: int
) -> np.ndarray:
    """Scatter values about a minimum. Half of them lie along its flattest direction, where the next minima are."""
    sizes = np.where(values > 0, values, free.scales)[:count]
    flattest = np.linalg.svd(free.jacobian(relaxed, values)[:, :count] * sizes, full_matrices=False)[2][-1]
    fractions = 2 * even_fractions(_PROBES // 2, count, round_number * _PROBES + 1) - 1
    offsets = np.vstack([fractions, fractions[:, :1] * flattest / abs(flattest).max()])
    probes = np.tile(values, (len(offsets), 1))
    probes[:, :count] += _NEARBY * sizes * offsets
    return np.clip(probes, free.low, free.high)


def _best_first(residuals: Function, probes: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Sort probes by their χ², and drop those at which the model cannot be built."""
    scored = set()
    for probe in probes:
        with contextlib.suppress(ValueError):
            scored.add((float(np.linalg.norm(residuals(probe))), tuple(probe)))
    return [np.array(probe) for _, probe in sorted(scored)]


def _is_apart(values: np.ndarray, visited: list[np.ndarray]) -> bool:
    return all((abs(values - known) > _APART * (abs(values) + abs(known))).any() for known in visited)


def _is_far_off(relaxed_residuals: np.ndarray) -> bool:
    """Tell whether a curve misses even the relaxed error bars."""
    return bool(np.mean(relaxed_residuals**2) > 1)


class _KnownMinimumError(Exception):
    """A local search has come to where an earlier one ended."""


class _Search:
    """Ranks and improves starts by the relaxed residuals, and refines only the promising ones by the true residuals."""

    def __init__(
        self, free: Parameters, residuals: Function, relaxed: Function, limited: Function, best: Minimum
    ) -> None:
        """Start from the best minimum so far. `limited` is `relaxed`, except that it refuses an oversized particle."""
        self._free, self._residuals, self._limited, self.best = free, residuals, limited, best
        self._least_cost, end, _ = free.minimise(relaxed, best[1], _COARSE_TOLERANCE, _COARSE_STEPS)
        self._starts, self._ends = [best[1]], [end]
        if _is_far_off(relaxed(best[1])):
            self._refine(end)

    def _refine(self, values: np.ndarray) -> None:
        if _is_apart(values, [self.best[1]]):
            trial = self._free.minimise(self._residuals, values, 1e-10, 200)
            self.best = trial if trial[0] < (1 - _SAME_MINIMUM) * self.best[0] else self.best

    def _while_new(self, values: np.ndarray) -> np.ndarray:
        if not _is_apart(values, self._ends):
            raise _KnownMinimumError
        return self._limited(values)

    def _minimise_from(self, start: np.ndarray) -> None:
        """Minimise coarsely from one start, and refine the result if it is a new and promising minimum."""
        self._starts.append(start)
        with contextlib.suppress(_KnownMinimumError):
            cost, end, _ = self._free.minimise(self._while_new, start, _COARSE_TOLERANCE, _COARSE_STEPS)
            if cost < _AS_PROMISING * self._least_cost:
                self._refine(end)
            self._least_cost = min(self._least_cost, cost)
            self._ends.append(end)

    def try_best_of(self, probes: np.ndarray, count: int, good_enough: float) -> None:
        new = (probe for probe in _best_first(self._limited, probes) if _is_apart(probe, self._starts + self._ends))
        for start in itertools.islice(new, count):
            if self.best[0] >= good_enough:
                self._minimise_from(start)


def _up_to_extent(largest: float, relaxed: RelaxedResiduals, residuals: Function, values: np.ndarray) -> np.ndarray:
    """Refuse a particle beyond this extent, since the largest ones cost the most."""
    if relaxed.extent(values) > largest:
        raise ValueError("the particle is too large for this range of q")
    return residuals(values)


def distant_minimum(
    free: Parameters, count: int, residuals: Function, relaxed: RelaxedResiduals, best: Minimum, expected: float
) -> Minimum:
    """While χ² stays high, search the whole range of the first `count` parameters, and then around the best minimum.

    Up to two further rounds are made while no minimum even roughly fits the curve.
    """
    good_enough = _WHOLE_RANGE_ABOVE * expected
    if best[0] < good_enough or not count:
        return best
    largest = _LARGER * relaxed.extent(best[1])
    for round_number, guide in enumerate([relaxed.whole_curve, relaxed.low_q, relaxed.whole_curve]):
        is_far_off = best[0] >= good_enough and _is_far_off(relaxed.whole_curve(best[1]))
        if round_number and not is_far_off:
            break
        if is_far_off:  # even the size may be wrong
            largest = max(largest, relaxed.visible_extent, _LARGER * relaxed.extent(free.start))
        starts = min(_STARTS_PER_PARAMETER * count, _MOST_STARTS) if is_far_off else count
        search = _Search(free, residuals, guide, partial(_up_to_extent, largest, relaxed, guide), best)
        search.try_best_of(_distant_probes(free, count, round_number), starts, good_enough)
        if search.best[0] >= good_enough and count > 1:  # the size may be right by now, and the proportions not
            search.try_best_of(_probes_around(free, count, guide, search.best[1], round_number), starts, good_enough)
        best = search.best
    return best
