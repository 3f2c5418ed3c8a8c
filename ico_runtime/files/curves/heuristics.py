"""Heuristics that guess a column's role from its values."""

import numpy as np

_FOLLOWS = 0.5  # a rank correlation; a model or an error has 0.8 or more, and a resolution is below 0
_MOSTLY = 0.8  # leaves room for merged detector settings and for a few bad rows
_LIKE_INTENSITY = (0.5, 2)  # a column's ratio to the intensity; errors are well below
_WIDEST_RESOLUTION = 0.5  # of Q; pinhole instruments reach 0.3, and a column of mean Q has 1
_FEWEST_TO_JUDGE = 5  # rows; fewer can be in any order by chance


def _finite(*columns: np.ndarray) -> np.ndarray:
    both = np.array(columns)
    return both[:, np.isfinite(both).all(axis=0)]


def _rank_correlation(one: np.ndarray, other: np.ndarray) -> float:
    ranks = [np.unique(column, return_inverse=True)[1] for column in _finite(one, other)]
    if min(rank.max(initial=0) for rank in ranks) == 0:
        return 0.0
    return float(np.corrcoef(np.array(ranks, float))[0, 1])


def are_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and (values % 1 == 0).all())


def is_empty(column: np.ndarray) -> bool:
    """Return whether a column holds only zeros or NaN, as programs write where they have no data."""
    return not _finite(column).any()


def counts_rows(column: np.ndarray) -> bool:
    """Return whether a column holds integers that never repeat, as a data frame's index does."""
    return len(column) > 2 and are_whole(column) and len(np.unique(column)) == len(column)


def is_ordered(column: np.ndarray) -> bool:
    steps = np.diff(_finite(column)[0])
    return max((steps > 0).sum(), (steps < 0).sum()) >= _MOSTLY * len(steps)


def is_even(column: np.ndarray) -> bool:
    """Return whether a column has even steps or even ratios, as a grid of Q does."""
    values = _finite(column)[0]
    if len(values) < _FEWEST_TO_JUDGE:
        return False
    for scale in (values, np.log(abs(values) + 1e-300)):
        steps = np.diff(scale)
        usual = np.median(steps)
        if usual and np.mean(abs(steps / usual - 1) < 0.02) >= _MOSTLY:
            return True
    return False


def follows_intensity(column: np.ndarray, q: np.ndarray, intensity: np.ndarray) -> bool:
    """Return whether a column's rank correlation with I is high, and above that with Q. It needs several values."""
    if len(np.unique(column)) <= min(_FEWEST_TO_JUDGE, len(column) // 2):
        return False
    return _rank_correlation(column, intensity) > max(_FOLLOWS, _rank_correlation(column, q))


def _strongest(values: np.ndarray) -> np.ndarray:
    """Return the indices of the largest tenth."""
    return np.argsort(-values)[: len(values) // 10 + 1]


def is_like_intensity(column: np.ndarray, intensity: np.ndarray) -> bool:
    """Return whether a column is as large as the intensity, both overall and at its peak, as a model is."""
    values, strengths = _finite(column, intensity)
    if not values.size or (np.ptp(values) == 0 and np.ptp(strengths) > 0):
        return False
    low, high = _LIKE_INTENSITY
    sums = [(values[rows].sum(), strengths[rows].sum()) for rows in (_strongest(values), slice(None))]
    return all(low * strength < total < high * strength for total, strength in sums)


def could_be_errors(column: np.ndarray, intensity: np.ndarray) -> bool:
    values, strengths = _finite(column, intensity)
    is_positive = (values >= 0).sum() >= _MOSTLY * len(values)
    strongest = _strongest(strengths)
    dwarfs_intensity = values[strongest].sum() > _LIKE_INTENSITY[1] * abs(strengths[strongest]).sum()
    return bool(is_positive and not dwarfs_intensity and not is_like_intensity(column, intensity))


def could_be_resolution(column: np.ndarray, q: np.ndarray, intensity: np.ndarray) -> bool:
    """Return whether a column is a small part of Q that does not shrink with Q, or a negative slit as NIST writes."""
    values, sizes = _finite(column, q)
    if follows_intensity(column, q, intensity):
        return False
    if (values <= 0).all():
        return len(np.unique(values)) <= 2
    is_narrow = np.median(values - _WIDEST_RESOLUTION * sizes) < 0
    widens = np.ptp(values) == 0 or _rank_correlation(values, sizes) > _FOLLOWS
    return bool((values >= 0).all() and is_narrow and widens)


def repeated_sweeps(q: np.ndarray) -> list[slice]:
    """Split the rows into curves, if Q runs over the same range more than once."""
    indices = np.flatnonzero(np.isfinite(q))
    steps = np.sign(np.diff(q[indices]))
    direction = 1 if steps.sum() >= 0 else -1
    starts = [0, *indices[1:][steps == -direction].tolist(), len(q)]
    sweeps = [slice(start, stop) for start, stop in zip(starts, starts[1:])]
    if len(sweeps) * 3 > len(q):  # rows in no order
        return [slice(None)]
    # The settings of one instrument overlap too, but each covers a different range.
    lows, highs = np.array([(np.nanmin(q[sweep]), np.nanmax(q[sweep])) for sweep in sweeps]).T
    shared = np.minimum(highs[1:], highs[:-1]) - np.maximum(lows[1:], lows[:-1])
    whole = np.maximum(highs[1:], highs[:-1]) - np.minimum(lows[1:], lows[:-1])
    return sweeps if (shared > _MOSTLY * whole).any() else [slice(None)]
