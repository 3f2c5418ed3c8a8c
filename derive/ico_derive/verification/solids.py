"""Checks a shape's generated modules against the oracle."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp
from scipy.spatial import ConvexHull

from ..kernels import triangle, waves
from ..shapes.expressions import MAX_DEGREE
from ..shapes.frame import Frame
from ..shapes.polyhedron import Polyhedron, fan
from ..shapes.shape_file import BUILT_IN, Shape, built_in
from ..vectors import Powers, dot, doubled_area, to_mp
from . import oracle
from .compiled import CompiledShape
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
        return [
            complex((complex(value) - expected) / scale) for value, expected in zip(values.flat, exact, strict=True)
        ]


def _check_formulas(shape: Shape, frame: Frame, setting: Setting) -> Check:
    """The derived routines themselves, before any rounding, at the digits asked for."""
    digits, found = setting.digits + 30, []
    routines = [form(2) for form in (triangle.from_corners, triangle.from_edges)]
    with mp.workdps(digits):
        scale = to_mp(triangle.outflow_scale()) * frame.determinant / 2
        for routine, u in zip(routines, setting.rng().uniform(-3, 3, (2, 3)).tolist()):
            share = sp.lambdify(routine.arguments, [waves.meaning(part) for part in routine.inlined()[:2]], "mpmath")
            total = mp.mpc(0)
            for corners in ([frame.points[index] for index in row] for row in fan(shape.solid.faces)):
                total += mp.mpc(*share(scale * dot(doubled_area(*corners), u), *(dot(c, u) for c in corners)))
            q = list(mp.lu_solve(mp.matrix(frame.matrix).T, u))
            value = total / mp.fdot(u, u) * mp.expjpi(-2 * mp.fdot(q, frame.centre))
            found.append((value - oracle.transform(shape.solid, q, digits)) / shape.solid.volume)
    return measure(shape.name, "symbolic surface sum", "mpmath", found, 10.0**-setting.digits)


def _check_geometry(shape: Shape, frame: Frame, backend: str, module: Any) -> Check:
    """Qhull finds the hull again, from the emitted vertices."""
    centred = (module.vertices - np.array(frame.centre, float)) @ np.linalg.inv(np.array(frame.matrix, float)).T
    volumes = np.array([module.volume, ConvexHull(centred).volume * float(frame.determinant)])
    rounding = _general_tolerance(frame, np.full((1, 3), 1e99))[0]
    return measure(shape.name, "volume and vertices", backend, volumes / shape.solid.volume - 1, [2e-16, rounding])


def _gradient_of(module: Any) -> Callable[..., Any]:
    """A modulation may have taken the public name. The value that comes with the gradient is checked too."""
    if isinstance(module, CompiledShape):
        return lambda q: np.column_stack([module.form_factor(q), module.gradient(q)])
    return lambda q: np.column_stack(module._value_and_gradient(q))


def _check_uniform(
    shape: Shape, frame: Frame, region: str, q: np.ndarray, exact: list[Any], modules: Mapping[str, Any]
) -> Iterator[Check]:
    """`exact` has the value and the gradient at each q."""
    volume, steepest = shape.solid.volume, 2 * np.pi * shape.solid.radius
    for backend, module in modules.items():
        found = errors(module.form_factor, [q], [row[0] for row in exact], volume)
        yield measure(shape.name, region, backend, found, _tolerance(shape, frame, q))
    for backend, module in modules.items():
        both = np.reshape(errors(_gradient_of(module), [q], [v for row in exact for v in row], volume), (-1, 4))
        worst = abs(both / [1, steepest, steepest, steepest]).max(axis=1)
        yield measure(f"{shape.name} gradient", region, backend, worst, _general_tolerance(frame, q))


@dataclass(frozen=True)
class _Modulated:
    """Some points, each with a polynomial. A moment's function is given its powers."""

    subject: str
    region: str
    function: str
    q: np.ndarray
    polynomials: list[Mapping[Powers, Any]]

    def check(self, shape: Shape, frame: Frame, exact: list[Any], backend: str, module: Any) -> Check:
        found = []
        for point, terms, expected in zip(self.q, self.polynomials, exact):
            bound = sum(abs(a) * mp.mpf(shape.solid.radius) ** sum(powers) for powers, a in terms.items())
            arguments = [point, *terms] if self.function == "moment" else [point]
            function: Any = getattr(module, self.function, None)
            found += errors(function, arguments, [expected], shape.solid.volume * (bound or 1))
        return measure(self.subject, self.region, backend, found, _general_tolerance(frame, self.q))


def _modulated_trials(
    shape: Shape, samples: Mapping[str, np.ndarray], points: int, rng: np.random.Generator
) -> Iterator[_Modulated]:
    def sample(q: np.ndarray) -> np.ndarray:
        """Moments cost the oracle far more, in proportion to its tetrahedra."""
        return rng.permutation(q)[: points // max(len(shape.solid.tetrahedra()), 12) + 1]

    # Degrees stay within float64's range for the shape's size.
    top = min(MAX_DEGREE, int(250 / max(abs(np.log10(shape.solid.radius)), 1)) - 3)

    def monomial() -> Mapping[Powers, Any]:
        m, n, p = map(int, rng.multinomial(rng.choice([1, 2, 3, 5, 6, 10, 15, top]), rng.dirichlet([0.4] * 3)))
        return {(m, n, p): 1}

    for region, q in samples.items():
        q = sample(q)
        yield _Modulated(f"{shape.name} moments", region, "moment", q, [monomial() for _ in q])
    for name, polynomial in shape.modulations.items():
        q = np.vstack([sample(q)[:4] for q in samples.values()])
        with mp.workdps(40):
            terms = {powers: to_mp(a) for powers, a in polynomial.items()}
        yield _Modulated(f"{shape.name}.{name}", "every region", name, q, [terms] * len(q))


def _exact_polynomial(solid: Polyhedron, q: np.ndarray, terms: Mapping[Powers, Any]) -> Any:
    return oracle.transform(solid, list(q), _ORACLE_DIGITS, terms)


def check_solid(shape: Shape, setting: Setting) -> Iterator[Check]:
    solid, frame, rng = shape.solid, Frame.of(shape.solid), setting.rng()
    modules, compiled = setting.twins(shape.name), setting.compiled(shape.name)
    samples = regions(frame, setting.points, rng)
    trials = list(_modulated_trials(shape, samples, setting.points, rng)) if modules else []
    # All of the oracle's work is ordered now, and goes on while Numba compiles.
    uniform = {
        region: setting.map(partial(oracle.value_and_gradient, solid, digits=_ORACLE_DIGITS), q)
        for region, q in samples.items()
    }
    modulated = [setting.map(partial(_exact_polynomial, solid), trial.q, trial.polynomials) for trial in trials]
    for backend, module in modules.items():
        yield _check_geometry(shape, frame, backend, module)
    for backend, library in compiled.items():
        yield measure(shape.name, "compiler warnings", backend, [library.warnings], 0.5)
    yield _check_formulas(shape, frame, setting)
    for region, q in samples.items():
        yield from _check_uniform(shape, frame, region, q, list(uniform[region]), {**modules, **compiled})
    for trial, exact in zip(trials, map(list, modulated)):
        for backend, module in modules.items():
            yield trial.check(shape, frame, exact, backend, module)
