"""Weighted least squares on a solution-scattering curve."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.optimize import nnls
from tqdm import tqdm

from ..core import checks
from ..fitting.parameters import Bounds, Function, Parameters, correlations, standard_errors
from ..models.assemblies.structures import Structure
from ..models.base import Model, models_within
from ..numerics import averaging
from .result import CurveFit
from .smearing import smeared_saxs

Build = Callable[..., Model]
Other = Build | tuple[ArrayLike, ArrayLike]

_PROBES = 32
_RETRY_ABOVE = (1.3, 1.3, 3, 3, 10, 10, 10, 10)  # reduced χ², for each further start
_USUAL_NOISE = 0.01  # relative; stands in for missing errors there
_NEAR_BOUND = 0.03  # of a parameter's scale; where its derivative vanishes at a bound, the solver stops so far short
_NO_WORSE = 1e-3  # in χ²
_ALMOST_FULLY = 0.997  # a correlation; the scale's error is then 13 times what it would be on its own
_ROUNDING = 1e-6  # of q, in a file


class _Data(NamedTuple):
    q: np.ndarray
    intensity: np.ndarray
    noise: np.ndarray
    resolution: np.ndarray | None


@dataclass(frozen=True)
class _Mixture:
    """The parts' curves over the noise, as columns; then the background's, if it is fitted."""

    data: _Data
    own: Parameters
    parts: list[Build | np.ndarray]
    has_background: bool
    polydispersity: float
    distribution: str

    def columns(self, values: np.ndarray) -> np.ndarray:
        """The values are the models' own, and then perhaps the polydispersity."""
        width = values[-1] if len(values) > len(self.own.names) else self.polydispersity
        curves = [
            smeared_saxs(part(**self.own.named(values)), self.data.q, self.data.resolution, width, self.distribution)
            if callable(part)
            else part
            for part in self.parts
        ]
        return np.column_stack(curves + [np.ones(len(self.data.q))] * self.has_background) / self.data.noise[:, None]

    def weights(self, columns: np.ndarray) -> np.ndarray:
        """Only the background may be negative, or fringes upside down would count as a match."""
        norms = np.linalg.norm(columns, axis=0) + 1e-300
        curves, flat = np.hsplit(columns / norms, [len(self.parts)])
        target = self.data.intensity / self.data.noise
        shares = nnls(curves - flat @ (flat.T @ curves), target - flat @ (flat.T @ target))[0]
        return np.concatenate([shares, flat.T @ (target - curves @ shares)]) / norms

    def residuals(self, values: np.ndarray) -> np.ndarray:
        columns = self.columns(values)
        if not np.isfinite(columns).all():
            raise ValueError("the model's curve is not finite")
        return columns @ self.weights(columns) - self.data.intensity / self.data.noise


def fit_saxs(
    build: Build,
    start: Mapping[str, float],
    q: ArrayLike,
    intensity: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    bounds: Bounds | None = None,
    resolution: ArrayLike | None = None,
    q_range: tuple[float, float] = (0, np.inf),
    background: bool = True,
    polydispersity: float = 0,
    polydispersity_bounds: tuple[float, float] | None = None,
    distribution: str = "gaussian",
    progress: bool = False,
    others: Mapping[str, Other] | None = None,
) -> CurveFit:
    """Fits scale·build(...).saxs(q) + background to a solution curve, by weighted least squares.

    Points with a value that is not finite, or an error that is not positive, are left out. A poor fit gets a warning.

    Args:
        build: A function that takes the parameters as keywords and returns a model.
        start: The starting value of each parameter, by name.
        q: Magnitudes in cycles per the model's length unit, of shape (n,).
        intensity: The measured values, of shape (n,).
        sigma: Their standard deviations, from which the parameters' errors follow. Without them, points get equal
            relative weight, and the scatter sets the errors.
        bounds: (low, high) for some parameters, by name.
        resolution: The standard deviation of q at each point, by which the model is smeared.
        q_range: The lowest and the highest q to use.
        background: Whether to fit a flat background.
        polydispersity: The relative standard deviation of the size. It is fixed unless it has bounds.
        polydispersity_bounds: (low, high), to fit it.
        distribution: That of the sizes: "gaussian", "lognormal" or "schulz".
        progress: Shows a progress bar.
        others: What else the sample holds, by name. Each is a function like `build`, which gets the same keywords, or a
            curve as the pair (q, intensity), which is taken as exact and is not smeared. Each gets a weight NAME.scale
            that is not negative.

    Returns:
        A `CurveFit`.
    """
    others = others or {}
    weights = ["scale", *(f"{name}.scale" for name in others)]
    builds: list[Any] = [other for other in others.values() if callable(other)]
    own = Parameters.of(start, bounds, (*weights, "background", "polydispersity"))
    own = free = own.calibrated(lambda **values: sum((part(**values) for part in builds), build(**values)))
    if polydispersity_bounds is not None:
        low, high = max(polydispersity_bounds[0], 0), min(polydispersity_bounds[1], averaging.MAX_POLYDISPERSITY)
        # The curve has no derivative at a width of 0, so a fit could not leave it.
        free += Parameters.of({"polydispersity": polydispersity or high / 10}, {"polydispersity": (low, high)})
    curves = {name: _interpolator(name, other) for name, other in others.items() if not callable(other)}
    data = _covered(_usable(q, intensity, sigma, resolution, q_range), curves)
    parts = [build, *(curves[name](data.q) if name in curves else other for name, other in others.items())]
    mixture = _Mixture(data, own, parts, checks.flag("background", background), polydispersity, distribution)  # type: ignore[arg-type]
    names = (*free.names, *weights, *["background"] * background)
    if (spare := len(data.q) - len(names)) < 1:
        raise ValueError(f"only {len(data.q)} usable points lie in the Q range, for {len(names)} parameters")

    def residuals(values: np.ndarray) -> np.ndarray:
        bar.update()
        return mixture.residuals(values)

    with tqdm(unit=" curves", disable=not progress, leave=False) as bar:
        best = _least(free, residuals, spare if sigma is not None else spare * _USUAL_NOISE**2)
        best = _onto_bounds(free, residuals, best, _NO_WORSE * (1 if sigma is not None else best[0] / spare))
    result = _result(mixture, free, names, best, sigma is not None)
    for message in filter(None, [result.misfit, *result.unphysical]):
        warnings.warn(message, stacklevel=2)
    return result


def _unphysical(mixture: _Mixture, values: np.ndarray) -> tuple[str, ...]:
    models = tuple(part(**mixture.own.named(values)) for part in mixture.parts if callable(part))
    structures = [part for part in models_within(models) if isinstance(part, Structure)]
    return tuple(dict.fromkeys(message for structure in structures for message in structure.unphysical()))


def _tied(jacobian: np.ndarray, names: tuple[str, ...], model_count: int) -> dict[str, tuple[str, ...]]:
    """By scale, the model's parameters that change the curve almost as it does. Those on a bound count too."""
    is_tied = abs(correlations(jacobian)) > _ALMOST_FULLY
    return {
        scale: tuple(name for name, own in zip(names[:model_count], row) if own)
        for scale, row in zip(names[model_count:], is_tied[model_count:])
    }


def _result(
    mixture: _Mixture, free: Parameters, names: tuple[str, ...], best: tuple[float, np.ndarray, bool], has_sigma: bool
) -> CurveFit:
    (chi_squared, values, converged), data = best, mixture.data
    reduced = chi_squared / (len(data.q) - len(names))
    columns = mixture.columns(values)
    weights = mixture.weights(columns)
    found = dict(zip(names, [*values.tolist(), *weights.tolist()]))
    other_weights = names[len(values) + 1 : len(values) + len(mixture.parts)]
    held = (*free.at_bounds(values), *(name for name in other_weights if not found[name]))
    jacobian = np.hstack([free.jacobian(lambda x: mixture.columns(x) @ weights, values, central=True), columns])
    tied = _tied(jacobian, names, len(values))
    jacobian, moving = jacobian[:, [name not in held for name in names]], [name for name in names if name not in held]
    errors = dict(zip(moving, (standard_errors(jacobian) * (1 if has_sigma else reduced**0.5 or 1e-300)).tolist()))
    pairs = zip(itertools.combinations(moving, 2), correlations(jacobian)[np.triu_indices(len(moving), 1)].tolist())
    shares = (columns * weights).T * data.noise
    return CurveFit(
        values=found,
        errors={name: errors.get(name, np.nan) for name in names},
        reduced_chi_squared=reduced,
        converged=converged,
        at_bounds=held,
        has_sigma=has_sigma,
        model=mixture.parts[0](**mixture.own.named(values)),  # type: ignore[operator]
        q=data.q,
        intensity=data.intensity,
        sigma=data.noise,
        fitted=shares.sum(axis=0),
        every_correlation=dict(pairs),
        parts={name.removesuffix(".scale"): share for name, share in zip(other_weights, shares[1:])},
        tied_to_scale=tied,
        unphysical=_unphysical(mixture, values),
    )


def _usable(
    q: ArrayLike,
    intensity: ArrayLike,
    sigma: ArrayLike | None,
    resolution: ArrayLike | None,
    q_range: tuple[float, float],
) -> _Data:
    magnitudes = checks.array("q", q).astype(float)

    def like_q(name: str, values: ArrayLike) -> np.ndarray:
        if (column := checks.array(name, values)).shape not in ((), magnitudes.shape) or magnitudes.ndim != 1:
            raise ValueError(f"q and {name} must be one-dimensional and as long as each other")
        return np.broadcast_to(column, magnitudes.shape).astype(float)

    measured, spread = like_q("intensity", intensity), like_q("resolution", 0 if resolution is None else resolution)
    if sigma is None:  # a floor keeps points that cross zero from taking all the weight
        noise = np.hypot(measured, np.nanquantile(np.abs(measured), 0.1) if measured.size else 0)
    else:
        noise = like_q("sigma", sigma)
    if (spread < 0).any():
        raise ValueError(
            "a negative resolution means slit smearing; fit that in SasView, with a model from `ico export`"
        )
    is_in_range = (magnitudes >= q_range[0]) & (magnitudes <= q_range[1])
    kept = np.isfinite(magnitudes + measured + noise + spread) & (noise > 0) & is_in_range
    return _Data(magnitudes[kept], measured[kept], noise[kept], spread[kept] if spread.any() else None)


def _interpolator(name: str, curve: tuple[ArrayLike, ArrayLike]) -> PchipInterpolator:
    rows = checks.finite(name, checks.array(name, curve))
    if rows.ndim != 2 or len(rows) != 2 or len(np.unique(rows[0])) < 2:
        raise ValueError(f"others: {name} must be a function that gives a model, or the pair (q, intensity)")
    q, places, counts = np.unique(rows[0], return_inverse=True, return_counts=True)
    return PchipInterpolator(q, np.bincount(places, rows[1]) / counts)


def _covered(data: _Data, curves: Mapping[str, PchipInterpolator]) -> _Data:
    """An added curve is never continued beyond its ends."""
    for name, curve in curves.items():
        kept = (data.q >= curve.x[0] * (1 - _ROUNDING)) & (data.q <= curve.x[-1] * (1 + _ROUNDING))
        if len(kept) and not kept.any():
            raise ValueError(f"the curve {name} covers none of the Q range; check its unit")
        if not kept.all():
            warnings.warn(
                f"{(~kept).sum()} of {len(kept)} points lie beyond the curve {name}, and are left out", stacklevel=3
            )
        data = _Data(*(None if column is None else column[kept] for column in data))  # type: ignore[arg-type]
    return data


def _least(free: Parameters, residuals: Function, expected: float) -> tuple[float, np.ndarray, bool]:
    """From the given start; then from others, and the more of them the further χ² stays above what is expected."""
    best = free.minimise(residuals, free.start, 1e-10, 200)
    others = _other_starts(free, residuals)
    for excess in _RETRY_ABOVE:
        if best[0] < excess * expected or (start := next(others, None)) is None:
            break
        trial = free.minimise(residuals, start, 1e-10, 200)
        best = trial if trial[0] < 0.999 * best[0] else best
    return best


def _onto_bounds(
    free: Parameters, residuals: Function, best: tuple[float, np.ndarray, bool], slack: float
) -> tuple[float, np.ndarray, bool]:
    """Puts each parameter that has nearly reached a bound on it, if the fit is then as good."""
    is_held = np.zeros(len(free.names), bool)
    for index in range(len(is_held)):
        values, trial_held = best[1].copy(), is_held | (np.arange(len(is_held)) == index)
        bound = min(free.low[index], free.high[index], key=lambda end: abs(end - best[1][index]))
        if abs(bound - values[index]) < _NEAR_BOUND * free.scales[index]:
            values[index] = bound
            with contextlib.suppress(ValueError):  # the model may not exist there
                trial = free.minimise_holding(trial_held, residuals, values, 1e-10, 200)
                best, is_held = (trial, trial_held) if trial[0] <= best[0] + slack else (best, is_held)
    return best


def _other_starts(free: Parameters, residuals: Function) -> Iterator[np.ndarray]:
    """A fixed scatter within 35% of the start, best first: fringes make many local minima."""
    offsets = np.random.default_rng(0).uniform(-1, 1, (_PROBES, len(free.names)))
    together = np.linspace(-1, 1, _PROBES // 2)[:, None] * np.ones(len(free.names))
    scored = set()
    for probe in np.clip(free.start + 0.35 * free.scales * np.vstack([offsets, together]), free.low, free.high):
        with contextlib.suppress(ValueError):
            scored.add((float(np.linalg.norm(residuals(probe))), tuple(probe)))
    yield from (np.array(probe) for _, probe in sorted(scored))
