"""Checks a shape's generated modules against the oracle."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp
from scipy.spatial import ConvexHull

from ..kernels import surface_sum, waves
from ..shapes.expressions import MAX_DEGREE
from ..shapes.frame import Frame
from ..shapes.shape_file import BUILT_IN, Shape, built_in
from ..vectors import Powers, to_mp
from . import oracle
from .points import REACH, regions
from .report import Check, measure
from .setting import Setting

_ORACLE_DIGITS = 22


def _general_tolerance(frame: Frame, q: np.ndarray) -> np.ndarray:
    """Past |q|·radius = 50 the rounding of the phases shows in a thin or distant solid."""
    thinness = frame.solid.radius / np.linalg.svd(np.array(frame.matrix, dtype=float), compute_uv=False)[-1]
    return 1e-13 * np.clip(np.hypot.reduce(q, axis=1) * frame.solid.radius / REACH, 1, max(thinness, 1))


def _tolerance(shape: Shape, frame: Frame, q: np.ndarray) -> np.ndarray:
    """As a fraction of the volume."""
    if shape.name not in BUILT_IN or shape.solid != built_in(shape.name).solid:
        return _general_tolerance(frame, q)
    size = np.hypot.reduce(q, axis=1)
    if shape.name == "tetrahedron":
        return np.full(len(q), 1e-14)
    return np.where(size <= REACH, np.minimum(5e-15, 5e-14 / (1 + 2 * np.pi * size)), 5e-15)


def errors(function: Callable[..., Any], arguments: Sequence[Any], exact: Sequence[Any], scale: Any) -> list[complex]:
    """A warning or an exception from generated code is an infinite error."""
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            values = np.atleast_1d(function(*arguments))
    except Exception:
        return [np.inf] * len(exact)
    with mp.workdps(30):
        return [complex((complex(value) - expected) / scale) for value, expected in zip(values, exact, strict=True)]


def _check_vertex_sum(shape: Shape, frame: Frame, setting: Setting) -> Check:
    """The derived routine itself, before any rounding, at the digits asked for."""
    routine, digits, found = surface_sum.vertex_sum(surface_sum.Surface.of(frame)), setting.digits + 30, []
    with mp.workdps(digits):
        for u in setting.rng().uniform(-3, 3, (2, 3)).tolist():
            known = {symbol: sp.Float(value, digits) for symbol, value in zip(routine.arguments, u)}
            for symbol, step in routine.steps:
                known[symbol] = waves.meaning(step).xreplace(known).evalf(digits)
            parts = [to_mp(result.xreplace(known)) for result in routine.results[:-1]]
            q = list(mp.lu_solve(mp.matrix(frame.matrix).T, u))
            value = mp.mpc(*parts) * mp.expjpi(-2 * mp.fdot(q, frame.centre))
            found.append((value - oracle.transform(shape.solid, q, digits)) / shape.solid.volume)
    return measure(shape.name, "symbolic vertex sum", "mpmath", found, 10.0**-setting.digits)


def check_solid(shape: Shape, setting: Setting) -> Iterator[Check]:
    solid, frame, rng = shape.solid, Frame.of(shape.solid), setting.rng()
    modules = setting.twins(shape.name)
    # Qhull finds the hull again, from the emitted vertices.
    for backend, module in modules.items():
        centred = (module.vertices - np.array(frame.centre, float)) @ np.linalg.inv(np.array(frame.matrix, float)).T
        volumes = np.array([module.volume, ConvexHull(centred).volume * float(frame.determinant)])
        rounding = _general_tolerance(frame, np.full((1, 3), 1e99))[0]
        yield measure(shape.name, "volume and vertices", backend, volumes / solid.volume - 1, [2e-16, rounding])
    yield _check_vertex_sum(shape, frame, setting)
    samples = regions(frame, setting.points, rng)
    for region, q in samples.items():
        exact = [oracle.transform(solid, point, _ORACLE_DIGITS) for point in q]
        for backend, module in modules.items():
            found = errors(module.form_factor, [q], exact, solid.volume)
            yield measure(shape.name, region, backend, found, _tolerance(shape, frame, q))

    def sample(q: np.ndarray) -> np.ndarray:
        """Moments cost the oracle far more, in proportion to its tetrahedra."""
        return rng.permutation(q)[: setting.points // max(len(solid.tetrahedra()), 12) + 1]

    def exact_and_scale(q: np.ndarray, terms: Mapping[Powers, Any]) -> tuple[list[Any], float]:
        bound = sum(abs(a) * mp.mpf(solid.radius) ** sum(powers) for powers, a in terms.items())
        return [oracle.transform(solid, point, _ORACLE_DIGITS, terms) for point in q], solid.volume * (bound or 1)

    # Degrees stay within float64's range for the shape's size.
    top = min(MAX_DEGREE, int(250 / max(abs(np.log10(solid.radius)), 1)) - 3)
    degrees = [1, 2, 3, 5, 6, 10, 15, top]
    for region, q in samples.items():
        q = sample(q)
        moment_errors: dict[str, list[complex]] = {backend: [] for backend in modules}
        for point in q:
            m, n, p = map(int, rng.multinomial(rng.choice(degrees), rng.dirichlet([0.4] * 3)))
            exact, scale = exact_and_scale(point[None], {(m, n, p): 1})
            for backend, module in modules.items():
                moment_errors[backend] += errors(module.moment, [point, (m, n, p)], exact, scale)
        for backend, found in moment_errors.items():
            yield measure(f"{shape.name} moments", region, backend, found, _general_tolerance(frame, q))
    for name, polynomial in shape.modulations.items():
        q = np.vstack([sample(q)[:4] for q in samples.values()])
        with mp.workdps(40):
            exact, scale = exact_and_scale(q, {powers: to_mp(a) for powers, a in polynomial.items()})
        for backend, module in modules.items():
            found = errors(getattr(module, name, None), [q], exact, scale)  # type: ignore[arg-type]
            yield measure(f"{shape.name}.{name}", "every region", backend, found, _general_tolerance(frame, q))
