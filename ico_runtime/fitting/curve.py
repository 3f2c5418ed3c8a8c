"""Weighted least squares on a solution-scattering curve."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .. import checks
from ..models.base import Model
from ..models.solution import centred
from ..numerics import averaging, panels
from ..numerics.quadrature import gauss
from .parameters import Bounds, Function, Parameters, standard_errors

_LINEAR = ("scale", "background")
_SMEAR_REACH = 5  # standard deviations
_PROBES = 32
_RETRY_ABOVE = (1.3, 1.3, 3, 3, 10, 10, 10, 10)  # reduced χ², for each further start
_USUAL_NOISE = 0.01  # relative; stands in for missing errors there


@dataclass(frozen=True, eq=False)
class CurveFit:
    """intensity ≈ scale·model.saxs(q) + background."""

    values: dict[str, float]
    errors: dict[str, float]  # one standard deviation; inf where the data cannot fix a value
    reduced_chi_squared: float
    converged: bool
    at_bounds: tuple[str, ...]
    has_sigma: bool  # if not, the weights are relative and χ² has no absolute meaning
    model: Model = field(repr=False)
    q: np.ndarray = field(repr=False)  # the points that were used
    intensity: np.ndarray = field(repr=False)
    sigma: np.ndarray = field(repr=False)
    fitted: np.ndarray = field(repr=False)

    @property
    def residuals(self) -> np.ndarray:
        return (self.intensity - self.fitted) / self.sigma


def smeared_saxs(
    model: Model, q: np.ndarray, resolution: np.ndarray | None, width: float, distribution: str
) -> np.ndarray:
    def profile(sizes: np.ndarray) -> np.ndarray:
        return model.saxs(sizes, width, distribution)

    period = 1 / (2 * centred(model).extent * (1 + 4 * width) or 1)
    if resolution is None:
        return panels.interpolated(profile, q, period)
    if (periods := 2 * _SMEAR_REACH * resolution.max() / period) > 500:
        raise ValueError("resolution is far wider than the model's fringes; is that column really σ(Q)?")
    steps, weights = gauss(int(2 * periods) + 20, -_SMEAR_REACH, _SMEAR_REACH)
    weights = weights * np.exp(-(steps**2) / 2)
    spread = panels.interpolated(profile, np.abs(q[:, None] + resolution[:, None] * steps).ravel(), period)
    return spread.reshape(len(q), -1) @ (weights / weights.sum())


def fit_saxs(
    build: Callable[..., Model],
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
) -> CurveFit:
    """Fit build(**start), a scale and a background. q is in cycles per the model's length unit.

    resolution: the standard deviation of q at each point.
    polydispersity: fixed, unless it has bounds.
    Errors follow from `sigma` as given. Without it, points get equal relative weight and the scatter sets the errors.
    Points with a value that is not finite, or a sigma that is not positive, are left out.
    """
    own = Parameters.of(start, bounds, (*_LINEAR, "polydispersity")).calibrated(build)
    free = own
    if polydispersity_bounds is not None:
        low, high = max(polydispersity_bounds[0], 0), min(polydispersity_bounds[1], averaging.MAX_POLYDISPERSITY)
        # The curve has no slope at a width of 0, so a fit could not leave it.
        free += Parameters.of({"polydispersity": polydispersity or high / 10}, {"polydispersity": (low, high)})
    linear_count = 1 + checks.flag("background", background)
    sizes, measured, noise, spread = _usable(q, intensity, sigma, resolution, q_range)
    if (spare := len(sizes) - len(free.names) - linear_count) < 1:
        raise ValueError(f"only {len(sizes)} usable points lie in the Q range, for {len(sizes) - spare} parameters")

    def design(values: np.ndarray) -> np.ndarray:
        model = build(**own.named(values))
        width = free.named(values).get("polydispersity", polydispersity)
        columns = [smeared_saxs(model, sizes, spread, width, distribution), np.ones(len(sizes))]
        return np.column_stack(columns[:linear_count]) / noise[:, None]

    def best_linear(columns: np.ndarray) -> np.ndarray:
        norms = np.linalg.norm(columns, axis=0) + 1e-300
        solution = np.linalg.lstsq(columns / norms, measured / noise)[0]
        if solution[0] < 0:  # or fringes upside down would count as a match
            solution = np.append(0, np.linalg.lstsq((columns / norms)[:, 1:], measured / noise)[0])
        return solution / norms

    def residuals(values: np.ndarray) -> np.ndarray:
        bar.update()
        columns = design(values)
        return columns @ best_linear(columns) - measured / noise

    with tqdm(unit=" curves", disable=not progress, leave=False) as bar:
        chi_squared, values, converged = _least(
            free, residuals, spare if sigma is not None else spare * _USUAL_NOISE**2
        )
    columns = design(values)
    linear = best_linear(columns)
    errors = standard_errors(np.hstack([free.jacobian(lambda x: design(x) @ linear, values, central=True), columns]))
    unexplained = 1 if sigma is not None else np.sqrt(chi_squared / spare)
    names = free.names + _LINEAR
    return CurveFit(
        dict(zip(names, [*values.tolist(), *linear.tolist()])),
        dict(zip(names, (errors * (unexplained or 1e-300)).tolist())),
        chi_squared / spare,
        converged,
        free.at_bounds(values),
        sigma is not None,
        build(**own.named(values)),
        sizes,
        measured,
        noise,
        columns @ linear * noise,
    )


def _usable(
    q: ArrayLike,
    intensity: ArrayLike,
    sigma: ArrayLike | None,
    resolution: ArrayLike | None,
    q_range: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    sizes = checks.array("q", q).astype(float)

    def like_q(name: str, values: ArrayLike) -> np.ndarray:
        if (column := checks.array(name, values)).shape not in ((), sizes.shape) or sizes.ndim != 1:
            raise ValueError(f"q and {name} must be one-dimensional and as long as each other")
        return np.broadcast_to(column, sizes.shape).astype(float)

    measured, spread = like_q("intensity", intensity), like_q("resolution", 0 if resolution is None else resolution)
    if sigma is None:  # a floor keeps points that cross zero from taking all the weight
        noise = np.hypot(measured, np.nanquantile(np.abs(measured), 0.1) if measured.size else 0)
    else:
        noise = like_q("sigma", sigma)
    if (spread < 0).any():
        raise ValueError(
            "a negative resolution means slit smearing, which is not supported; fit without the resolution"
        )
    kept = np.isfinite(sizes + measured + noise + spread) & (noise > 0) & (sizes >= q_range[0]) & (sizes <= q_range[1])
    return sizes[kept], measured[kept], noise[kept], spread[kept] if spread.any() else None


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


def _other_starts(free: Parameters, residuals: Function) -> Iterator[np.ndarray]:
    """A fixed scatter within 35% of the start, best first: fringes make many local minima."""
    offsets = np.random.default_rng(0).uniform(-1, 1, (_PROBES, len(free.names)))
    together = np.linspace(-1, 1, _PROBES // 2)[:, None] * np.ones(len(free.names))
    scored = set()
    for probe in np.clip(free.start + 0.35 * free.scales * np.vstack([offsets, together]), free.low, free.high):
        with contextlib.suppress(ValueError):
            scored.add((float(np.linalg.norm(residuals(probe))), tuple(probe)))
    yield from (np.array(probe) for _, probe in sorted(scored))
