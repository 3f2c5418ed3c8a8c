"""Fits a solution-scattering curve by weighted least squares.

The linear weights are eliminated by variable projection.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls
from tqdm import tqdm

from ico_common.warning import ResultWarning, warn

from ..core import checks
from ..fitting.parameters import Bounds, Parameters, correlations, standard_errors
from ..models.assemblies.structures import Structure
from ..models.base import Model, models_within
from ..models.rules.derivatives import ShapeDerivatives
from ..models.rules.populations import ModelFamily, Population
from ..models.rules.solution import MeanIntensity
from ..models.rules.spreads import SPREAD, checked_values, checked_widths, for_solution, particle_file_of
from ..numerics.distributions import MAX_WIDTH, allowed_widths
from . import correlated_residuals, search
from .points import Points, covered, interpolator, usable
from .result import CurveFit
from .sizes import with_sizes
from .smearing import smeared_saxs

Build = Callable[..., Model]
Other = Build | tuple[ArrayLike, ArrayLike]

_USUAL_NOISE = 0.01  # relative; stands in for missing errors when χ² is judged
_CHI_SQUARED_TOLERANCE = 1e-3  # in χ²
_TIED_CORRELATION = 0.997  # a correlation; the scale's error is then 13 times what it would be on its own
_RELAXED_NOISE = 0.1  # of the curve's upper envelope, so that a deep minimum does not decide a distant start
_LOW_Q_FLOOR = 1e-3  # of the curve's peak; an error bar of this size leaves only the first few fringes
_MOST_HIDDEN_FRINGES = 4  # before the first point; a distant start with more is too large for the data to show
_PROGRESS_DELAY = 2  # seconds


@dataclass(frozen=True)
class _Mixture:
    """A curve as a linear combination of parts and a background, whose nonlinear parameters are in `free`."""

    data: Points
    free: Parameters  # the models' parameters, and then any free widths
    fixed_values: dict[str, float]  # the other values that `build` takes, and the other widths
    build_names: tuple[str, ...]  # of all that `build` takes
    parts: list[ModelFamily | np.ndarray]
    has_background: bool
    distribution: str

    def build_values(self, values: np.ndarray) -> dict[str, float]:
        every = self.fixed_values | self.free.named(values)
        return {name: every[name] for name in self.build_names}

    def particles(self, family: ModelFamily, values: np.ndarray) -> MeanIntensity | Population:
        every = self.fixed_values | self.free.named(values)
        widths = {name: every[name + SPREAD] for name in self.build_names if name + SPREAD in every}
        return family.particles(self.build_values(values), widths, self.distribution)

    @contextlib.contextmanager
    def with_derivatives(self, values: np.ndarray) -> Iterator[None]:
        """Return a context in which nearby curves follow from analytic derivatives, where those cost less."""
        families = [part for part in self.parts if isinstance(part, ModelFamily)]
        try:
            for family in families:
                family.derivatives = self._quick_derivatives(family, values)
            yield
        finally:
            for family in families:
                family.derivatives = None

    def _quick_derivatives(self, family: ModelFamily, values: np.ndarray) -> ShapeDerivatives | None:
        def build(**free: float) -> Model:
            every = self.fixed_values | free
            return MeanIntensity(family.build(**{name: every[name] for name in self.build_names})).model

        found = ShapeDerivatives.of(build(**self.free.named(values)), len(values))
        if found is None or not found.can_be_averaged:
            return None
        steps = (self.free.nearby_model(build, values, index) for index in range(len(values)))
        count = sum(found.changes_in(step[0]) is not None for step in steps if step)
        return found if found.cost_less_than(count) else None

    def curve(self, particles: MeanIntensity | Population, values: np.ndarray) -> np.ndarray:
        width = (self.fixed_values | self.free.named(values))["polydispersity"]
        return smeared_saxs(particles, self.data.q, self.data.resolution, width, self.distribution)

    def columns(self, values: np.ndarray) -> np.ndarray:
        curves = [
            self.curve(self.particles(part, values), values) if isinstance(part, ModelFamily) else part
            for part in self.parts
        ]
        return np.column_stack(curves + [np.ones(len(self.data.q))] * self.has_background) / self.data.noise[:, None]

    def weights(self, columns: np.ndarray) -> np.ndarray:
        """Solve for the linear weights. Only the background may be negative, or inverted fringes would match."""
        norms = np.linalg.norm(columns, axis=0) + 1e-300
        curves, flat = np.hsplit(columns / norms, [len(self.parts)])
        target = self.data.intensity / self.data.noise
        contributions = nnls(curves - flat @ (flat.T @ curves), target - flat @ (flat.T @ target))[0]
        return np.concatenate([contributions, flat.T @ (target - curves @ contributions)]) / norms

    def residuals(self, values: np.ndarray) -> np.ndarray:
        columns = self.columns(values)
        if not np.isfinite(columns).all():
            raise ValueError("the model's curve is not finite")
        return columns @ self.weights(columns) - self.data.intensity / self.data.noise

    def relaxed(self) -> search.RelaxedResiduals:
        """Make residuals with wider error bars, for the search of distant starts."""
        q, falling = self.data.q, np.argsort(-self.data.q)
        envelope = np.maximum.accumulate(abs(self.data.intensity[falling]))[np.argsort(falling)]
        noise = np.hypot(self.data.noise, _RELAXED_NOISE * envelope)
        widened = replace(self, data=self.data._replace(noise=noise))
        at_low_q = replace(self, data=self.data._replace(noise=np.hypot(noise, _LOW_Q_FLOOR * envelope.max())))
        visible_extent = _MOST_HIDDEN_FRINGES / (2 * q[q > 0].min(initial=np.inf))
        return search.RelaxedResiduals(widened.residuals, at_low_q.residuals, self.extent, visible_extent)

    def extent(self, values: np.ndarray) -> float:
        """Return the first particle's extent at these values."""
        first: Any = self.parts[0]
        return MeanIntensity(first.build(**self.build_values(values))).model.extent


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
    spreads: Mapping[str, float] | None = None,
    spread_bounds: Mapping[str, tuple[float, float]] | None = None,
    fixed: Mapping[str, float] | None = None,
) -> CurveFit:
    """Fit scale·build(...).saxs(q) + background to a solution curve, by weighted least squares.

    Points with a value that is not finite, or an error that is not positive, are left out. A poor fit gets a warning.
    The parameters' errors are widened if the reduced χ² is above 1, and again if the residuals are correlated.

    Args:
        build: A function that takes the parameters as keywords and returns a model. That of a particle file is put in
            its solvent.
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
        progress: Shows a progress bar, once the fit has taken two seconds.
        others: What else the sample holds, by name. Each is a function like `build`, which gets the same keywords, or a
            curve as the pair (q, intensity), which is taken as exact and is not smeared. Each gets a weight NAME.scale
            that is not negative.
        spreads: The relative standard deviation of up to three parameters, by name, as in `spread_saxs`. Each is fixed
            unless it has bounds.
        spread_bounds: (low, high) for some of those, to fit them. Each is then reported as NAME.spread.
        fixed: More keywords for `build`, which are not fitted but may have a spread.

    Returns:
        A `CurveFit`.
    """
    others, build = others or {}, for_solution(build)
    weights = ["scale", *(f"{name}.scale" for name in others)]
    fixed = checked_values("fixed", fixed)
    for name in fixed.keys() & start.keys():
        raise ValueError(f"fixed: {name!r} is in start too")
    widths = {name + SPREAD: width for name, width in checked_widths(spreads, {**start, **fixed}).items()}
    widths = {"polydispersity": polydispersity, **widths}
    width_bounds = {name + SPREAD: ends for name, ends in (spread_bounds or {}).items()}
    width_bounds |= {} if polydispersity_bounds is None else {"polydispersity": polydispersity_bounds}

    builds: list[Any] = [other for other in others.values() if callable(other)]
    of_model = Parameters.of(start, bounds, (*weights, "background", *widths))
    of_model = of_model.calibrated(
        lambda **values: sum((part(**values, **fixed) for part in builds), build(**values, **fixed))
    )
    free = of_model + _free_widths(widths, width_bounds)
    curves = {name: interpolator(name, other) for name, other in others.items() if not callable(other)}
    data = covered(usable(q, intensity, sigma, resolution, q_range), curves)
    parts = [curves[name](data.q) if name in curves else ModelFamily(other) for name, other in others.items()]  # type: ignore[arg-type]
    has_background = checks.flag("background", background)
    mixture = _Mixture(
        data, free, fixed | widths, (*start, *fixed), [ModelFamily(build), *parts], has_background, distribution
    )
    free = replace(free, while_stepping=mixture.with_derivatives)
    names = (*free.names, *weights, *["background"] * background)
    if (degrees_of_freedom := len(data.q) - len(names)) < 1:
        raise ValueError(f"only {len(data.q)} usable points lie in the Q range, for {len(names)} parameters")

    def residuals(values: np.ndarray) -> np.ndarray:
        bar.update()
        return mixture.residuals(values)

    with tqdm(unit=" curves", disable=not progress, leave=False, delay=_PROGRESS_DELAY) as bar:
        expected = degrees_of_freedom if sigma is not None else degrees_of_freedom * _USUAL_NOISE**2
        best = search.nearby_minimum(free, residuals, expected)
        best = search.distant_minimum(free, len(of_model.names), residuals, mixture.relaxed(), best, expected)
        best = search.onto_bounds(
            free,
            residuals,
            best,
            _CHI_SQUARED_TOLERANCE * (1 if sigma is not None else best[0] / degrees_of_freedom),
        )
    result = _result(mixture, free, names, best, sigma is not None)
    if particle_file := particle_file_of(build):
        result = replace(result, unit=particle_file.unit)
    for message in filter(None, [result.misfit, *result.unphysical, *result.spread_cautions]):
        warn(ResultWarning(message))
    return result


def _width_bounds(name: str, ends: Any) -> tuple[float, float]:
    """Narrow a width's bounds to what a distribution allows. None stands for no bound."""
    if np.shape(ends) != (2,):
        raise ValueError(f"the bounds of {name} must be a pair (low, high)")
    low, high = allowed_widths(*ends)
    if low >= MAX_WIDTH:
        raise ValueError(f"the bounds of {name} lie above the limit of {MAX_WIDTH}")
    return low, high


def _free_widths(widths: Mapping[str, float], bounds: Mapping[str, tuple[float, float]]) -> Parameters:
    for name in bounds.keys() - widths.keys():
        raise ValueError(f"spread_bounds: {name.removesuffix(SPREAD)!r} is not in spreads")
    usable_bounds = {name: _width_bounds(name, ends) for name, ends in bounds.items()}
    # The curve has no derivative at a width of 0, so a fit could not leave it.
    start = {name: width or usable_bounds[name][1] / 10 for name, width in widths.items() if name in bounds}
    return Parameters.of(start, usable_bounds)


def _spread_cautions(mixture: _Mixture, values: np.ndarray) -> tuple[str, ...]:
    messages = []
    for family in (part for part in mixture.parts if isinstance(part, ModelFamily)):
        if isinstance(particles := mixture.particles(family, values), Population):
            mixture.curve(particles, values)
            messages += particles.cautions()
    return tuple(dict.fromkeys(messages))


def _unphysical(models: tuple[Model, ...]) -> tuple[str, ...]:
    structures = [part for part in models_within(models) if isinstance(part, Structure)]
    return tuple(dict.fromkeys(message for structure in structures for message in structure.unphysical()))


def _tied(jacobian: np.ndarray, names: tuple[str, ...], model_count: int) -> dict[str, tuple[str, ...]]:
    """List for each scale the model's parameters that are almost fully correlated with it, even on a bound."""
    is_tied = abs(correlations(jacobian)) > _TIED_CORRELATION
    return {
        scale: tuple(name for name, is_scaled in zip(names[:model_count], row) if is_scaled)
        for scale, row in zip(names[model_count:], is_tied[model_count:])
    }


def _result(
    mixture: _Mixture, free: Parameters, names: tuple[str, ...], best: search.Minimum, has_sigma: bool
) -> CurveFit:
    (chi_squared, values, converged), data = best, mixture.data
    reduced = chi_squared / (len(data.q) - len(names))
    columns = mixture.columns(values)
    weights = mixture.weights(columns)
    found = dict(zip(names, [*values.tolist(), *weights.tolist()]))
    other_weights = names[len(values) + 1 : len(values) + len(mixture.parts)]
    fixed_values = (*free.at_bounds(values), *(name for name in other_weights if not found[name]))
    jacobian = np.hstack([free.jacobian(lambda x: mixture.columns(x) @ weights, values, central=True), columns])
    tied = _tied(jacobian, names, len(values))
    jacobian, moving = (
        jacobian[:, [name not in fixed_values for name in names]],
        [name for name in names if name not in fixed_values],
    )
    errors = dict(zip(moving, (standard_errors(jacobian) * (1 if has_sigma else reduced**0.5 or 1e-300)).tolist()))
    pairs = zip(itertools.combinations(moving, 2), correlations(jacobian)[np.triu_indices(len(moving), 1)].tolist())
    contributions = (columns * weights).T * data.noise
    models = tuple(
        part.build(**mixture.build_values(values)) for part in mixture.parts if isinstance(part, ModelFamily)
    )

    order, fitted = np.argsort(data.q, kind="stable"), contributions.sum(axis=0)
    q, noise, jacobian = data.q[order], data.noise[order], jacobian[order]
    residuals = (data.intensity - fitted)[order] / noise
    standardised = residuals / (1 if has_sigma else reduced**0.5 or 1)
    covariance = correlated_residuals.shift_covariance(standardised, jacobian)
    shifts = correlated_residuals.possible_shifts(standardised, jacobian)
    plain_errors = {name: errors.get(name, np.nan) for name in names}
    fit = CurveFit(
        values=found,
        errors=plain_errors,
        plain_errors=plain_errors,
        reduced_chi_squared=reduced,
        converged=converged,
        at_bounds=fixed_values,
        has_sigma=has_sigma,
        model=models[0],
        q=data.q,
        intensity=data.intensity,
        sigma=data.noise,
        fitted=fitted,
        every_correlation=dict(pairs),
        parts={
            name.removesuffix(".scale"): contribution for name, contribution in zip(other_weights, contributions[1:])
        },
        tied_to_scale=tied,
        unphysical=_unphysical(models),
        spread_cautions=_spread_cautions(mixture, values),
        possible_shifts=dict(zip(moving, shifts.tolist())),
        shift_covariance=dict(zip(itertools.product(moving, moving), covariance.ravel().tolist())),
        likeliest_cause=correlated_residuals.likeliest_cause(
            q, fitted[order], noise, residuals, jacobian, models[0].extent
        ),
    )
    factor = fit.chi_factor * fit.error_factor
    fit = replace(fit, errors={name: factor * error for name, error in plain_errors.items()})
    families = {name: part for name, part in zip(names[len(values) :], mixture.parts) if isinstance(part, ModelFamily)}

    def particles(family: ModelFamily, named: Mapping[str, float]) -> MeanIntensity | Population:
        return mixture.particles(family, np.array([named[name] for name in free.names]))

    kinds = {name: partial(particles, family) for name, family in families.items()}
    return with_sizes(fit, kinds, mixture.fixed_values["polydispersity"], mixture.distribution)
