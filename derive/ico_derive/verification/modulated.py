"""Trials of a generated module's moments and modulations."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

import mpmath as mp
import numpy as np

from ..shapes.modulations import MAX_DEGREE
from ..vectors import Powers
from .case import Case
from .particle import Particle
from .sweeps import derivative_digits, derivative_limits
from .trials import ORACLE_DIGITS, Trial, View

MANY_TRIANGLES = 240  # more than a hull has; beyond it, a region gets no more points than were asked for
_LEAST_WORK = 12  # tetrahedra; a smaller solid saves the oracle little
_POINTS_PER_REGION = 4  # for each modulation
_POINTS_PER_MOMENT = 4  # preparing a high power costs a module as much as many points do
_DECADES = 250  # that a power of the radius may span, within float64's range


def _exact_moment(particle: Particle, q: np.ndarray, powers: Powers) -> Any:
    return particle.transform(list(q), ORACLE_DIGITS, {powers: 1})


def _moments(case: Case, region: str, q: np.ndarray, monomial: Callable[[], Powers]) -> Trial:
    """Make the trial of the moments, with new powers for every few points."""
    groups = [(q[start : start + _POINTS_PER_MOMENT], monomial()) for start in range(0, len(q), _POINTS_PER_MOMENT)]
    each = [powers for points, powers in groups for _ in points]

    def ask(module: Any) -> np.ndarray:
        return np.hstack([module.moment(points, powers, **case.values) for points, powers in groups])

    scales = case.scale * case.radius ** np.sum(each, axis=1, keepdims=True)
    view = View(f"{case.shape.name} moments", ask, np.maximum(scales, 1e-300), case.tolerance(q))
    return Trial(region, partial(_exact_moment, case.particle), q, [view], case.modules, [each])


def _modulation(case: Case, name: str, region: str, q: np.ndarray, rng: np.random.Generator) -> Trial:
    """Make the trial of a modulation. A wave shifts the singular planes and axes, so the points are shifted too."""
    particle, waves = case.particle, case.shape.modulation(name)
    exact_wavevectors = [wave.substituted(particle.known).wavevector for wave in waves] or [(0, 0, 0)]
    wavevectors = np.array(exact_wavevectors, float)
    if wavevectors.any():
        q = np.vstack([q + rng.choice(wavevectors, len(q)), np.zeros(3)])
    with mp.workdps(ORACLE_DIGITS):
        scale = case.scale * float(particle.largest_value(waves) or 1)
    tolerance = case.wave_tolerance(q, np.linalg.norm(wavevectors, axis=1).max())

    def ask(module: Any) -> Any:
        return getattr(module, name)(q, **case.values)

    view = View(f"{case.shape.name}.{name}", ask, max(scale, 1e-300), tolerance)
    modules = dict(case.modules)
    if name in case.compiled_modulations:
        modules["c"] = SimpleNamespace(**{name: case.compiled_modulations[name].form_factor})
    return Trial(region, partial(particle.modulated, digits=ORACLE_DIGITS, waves=waves), q, [view], modules)


def modulation_derivatives(case: Case, name: str, region: str, q: np.ndarray) -> Trial:
    """Make the trial of a modulation's derivatives. Its tolerance follows from the product rule."""
    particle, waves = case.particle, case.shape.modulation(name)
    scales, tolerance = derivative_limits(case, q)
    with mp.workdps(ORACLE_DIGITS):
        changes = ([wave.derivative(parameter.symbol) for wave in waves] for parameter in case.shape.parameters)
        of_change = np.array([particle.largest_value(change) for change in changes], float)
        scales = scales * float(particle.largest_value(waves) or 1) + case.scale * of_change
    wavevectors = np.array([wave.substituted(particle.known).wavevector for wave in waves], float).reshape(-1, 3)
    tolerance = (
        tolerance * case.wave_tolerance(q, np.linalg.norm(wavevectors, axis=1).max(initial=0)) / case.tolerance(q)
    )

    def ask(module: Any) -> np.ndarray:
        return np.column_stack(list(module.parameter_derivatives(q, name, **case.values).values()))

    exactly = partial(particle.parameter_derivatives, digits=derivative_digits(case), waves=waves)
    view = View(f"{case.shape.name}.{name} derivatives", ask, scales, tolerance)
    return Trial(region, exactly, q, [view], case.modules)


def modulated_trials(
    case: Case, samples: Mapping[str, np.ndarray], whole: str, rng: np.random.Generator
) -> Iterator[Trial]:
    """Yield the trials of moments and modulations. `whole` names the region of one that uses all samples."""

    def sample(q: np.ndarray) -> np.ndarray:
        """Choose fewer points, since moments cost the oracle far more, in proportion to its tetrahedra."""
        return rng.permutation(q)[: case.setting.points // max(case.tetrahedron_count, _LEAST_WORK) + 1]

    top = min(MAX_DEGREE, int(_DECADES / max(abs(np.log10(case.radius)), 1)) - 3)
    is_costly = case.tetrahedron_count > MANY_TRIANGLES or not case.shape.has_only_uniform_solids
    room = MAX_DEGREE - max(part.density.degree for part in case.shape.parts)
    degrees = [min(degree, room) for degree in ([1, 2, 3] if is_costly else [1, 2, 3, 5, 6, 10, 15, top])]

    def monomial() -> Powers:
        m, n, p = map(int, rng.multinomial(rng.choice(degrees), rng.dirichlet([0.4] * 3)))
        return m, n, p

    for region, q in samples.items() if case.modules else ():
        yield _moments(case, region, sample(q), monomial)
    for name in case.shape.modulations:
        yield _modulation(case, name, whole, np.vstack([sample(q)[:_POINTS_PER_REGION] for q in samples.values()]), rng)
