"""Checks a shape's generated modules against the oracle."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import ModuleType
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp
from scipy.spatial import ConvexHull

from ..kernels import triangle, waves
from ..shapes.expressions import MAX_DEGREE
from ..shapes.family import substituted
from ..shapes.frame import Frame
from ..shapes.polyhedron import Polyhedron, fan
from ..shapes.shape_file import BUILT_IN, Shape, built_in
from ..vectors import Powers, dot, doubled_area, to_mp
from . import oracle
from .points import REACH, complex_points, regions
from .report import Check, measure
from .setting import Setting
from .trials import Trial, View, errors
from .warming import start_compiling

_ORACLE_DIGITS = 22
_TOLERANCE = 1e-13
_DERIVATIVE_TOLERANCE = 1e-12
_USUAL_SWEEP = 100  # volumes that the surface sweeps, in and out, for one unit of a parameter; beyond, the bound grows
_FURTHEST_DERIVATIVE = 1e8  # |q|·radius
_NEAR_BOUND = 1e-9  # of a range; a face that shrinks to nothing is then a sliver
_WITHIN = 2  # random settings of the parameters
_MANY_TRIANGLES = 240  # more than a hull has; beyond it, a region gets no more points than were asked for


@dataclass(frozen=True)
class _Case:
    """A shape at some values of its parameters."""

    shape: Shape
    values: Mapping[str, float]
    setting: Setting
    modules: Mapping[str, Any]  # in Python
    every: Mapping[str, Any]  # and in C

    @cached_property
    def solid(self) -> Polyhedron:
        return self.shape.family.at(list(self.values.values())) if self.shape.family else self.shape.solid

    @cached_property
    def frame(self) -> Frame:
        return Frame.of(self.solid)

    def tolerance(self, q: np.ndarray) -> np.ndarray:
        """Past |q|·radius = 50 the rounding of the phases shows in a thin or distant solid."""
        thinness = self.solid.radius / np.linalg.svd(np.array(self.frame.matrix, dtype=float), compute_uv=False)[-1]
        return _TOLERANCE * np.clip(np.hypot.reduce(abs(q), axis=1) * self.solid.radius / REACH, 1, max(thinness, 1))

    def value_tolerance(self, q: np.ndarray) -> np.ndarray:
        """The built-in shapes are held to more."""
        name, size = self.shape.name, np.hypot.reduce(q, axis=1)
        if name not in BUILT_IN or self.solid != built_in(name).solid:
            return self.tolerance(q)
        if name == "tetrahedron":
            return np.full(len(q), 1e-14)
        return np.where(size <= REACH, np.minimum(5e-15, 5e-14 / (1 + 2 * np.pi * size)), 5e-15)


def _check_formulas(case: _Case) -> Check:
    """The derived routines themselves, before any rounding, at the digits asked for."""
    setting, solid = case.setting, case.shape.family.generic if case.shape.family else case.solid
    digits, frame, found = setting.digits + 30, Frame.of(solid), []
    routines = [form(2) for form in (triangle.from_corners, triangle.from_edges)]
    with mp.workdps(digits):
        scale = to_mp(triangle.outflow_scale()) * frame.determinant / 2
        for routine, u in zip(routines, setting.rng().uniform(-3, 3, (2, 3)).tolist()):
            share = sp.lambdify(routine.arguments, [waves.meaning(part) for part in routine.inlined()[:2]], "mpmath")
            total = mp.mpc(0)
            for corners in ([frame.points[index] for index in row] for row in fan(solid.faces)):
                if outflow := dot(doubled_area(*corners), u):
                    total += mp.mpc(*share(scale * outflow, *(dot(corner, u) for corner in corners)))
            q = list(mp.lu_solve(mp.matrix(frame.matrix).T, u))
            value = total / mp.fdot(u, u) * mp.expjpi(-2 * mp.fdot(q, frame.centre))
            found.append((value - oracle.transform(solid, q, digits)) / solid.volume)
    return measure(case.shape.name, "symbolic surface sum", "mpmath", found, 10.0**-setting.digits)


def _check_geometry(case: _Case, backend: str, module: Any) -> Check:
    """The volume as the module states it, and as its faces give it. Qhull finds a hull again, from the vertices."""
    volume, rounding = case.shape.solid.volume, case.tolerance(np.full((1, 3), 1e99))[0]

    def volumes() -> list[float]:
        arms = module.vertices - np.array(case.frame.centre, float)
        points = np.linalg.solve(np.array(case.frame.matrix, float), arms.T).T
        working = [np.linalg.det(points[fan(module.faces)]).sum() / 6]
        if case.shape.is_hull:
            working.append(ConvexHull(points).volume)
        return [module.volume, *(own * float(case.frame.determinant) for own in working)]

    is_rounded_once = isinstance(module, ModuleType)
    tolerances = [2e-16 if is_rounded_once else rounding, rounding, *[rounding] * case.shape.is_hull]
    found = errors(volumes, [], [volume] * len(tolerances), volume)
    return measure(case.shape.name, "volume and vertices", backend, found, tolerances)


def _uniform(case: _Case, region: str, q: np.ndarray) -> Trial:
    """A modulation may have taken the gradient's public name. The value that comes with it is checked too."""
    name, solid, values = case.shape.name, case.solid, case.values
    scales = solid.volume * np.array([1, *[2 * np.pi * solid.radius] * 3])
    views = [
        View(name, lambda own: own.form_factor(q, **values), solid.volume, case.value_tolerance(q), width=1),
        View(
            f"{name} gradient",
            lambda own: np.column_stack(own._value_and_gradient(q, **values)),
            scales,
            case.tolerance(q),
        ),
    ]
    exact = case.setting.map(partial(oracle.value_and_gradient, solid, digits=_ORACLE_DIGITS), q)
    return Trial(region, exact, views, case.every)


def _absorbing(case: _Case, region: str, q: np.ndarray) -> Trial:
    solid = case.solid
    scales = solid.volume * np.exp(2 * np.pi * np.hypot.reduce(q.imag, axis=1, keepdims=True) * solid.radius)
    view = View(
        f"{case.shape.name} complex q", lambda own: own.form_factor(q, **case.values), scales, case.tolerance(q)
    )
    exact = case.setting.map(partial(oracle.complex_transform, solid, digits=_ORACLE_DIGITS), q)
    return Trial(region, exact, [view], case.every)


def _sweeps(case: _Case) -> np.ndarray:
    """By parameter, the surface's area times its speed."""
    family, values = case.shape.family, [sp.Float(value) for value in case.values.values()]
    assert family is not None
    triangles = np.array(fan(family.faces))
    a, b, c = np.array(case.solid.points(), float)[triangles.T]
    areas, sweeps = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2, []
    for own in family.parameters:
        slopes = [[sp.diff(entry, own.symbol) for entry in vertex] for vertex in family.vertices]
        speeds = np.linalg.norm(np.array(substituted(family.parameters, slopes, values), float), axis=1)
        sweeps.append(areas @ speeds[triangles].mean(axis=1))
    return np.array(sweeps)


def _derivatives(case: _Case, region: str, q: np.ndarray) -> Trial:
    """Along a face's normal a derivative does not fall off, so far out the rounding of q shows in any solid."""
    assert case.shape.family is not None
    reach = np.hypot.reduce(q, axis=1) * case.solid.radius
    q, reach = q[reach < _FURTHEST_DERIVATIVE], reach[reach < _FURTHEST_DERIVATIVE]
    view = View(
        f"{case.shape.name} derivatives",
        lambda own: np.column_stack(list(own.parameter_derivatives(q, **case.values).values())),
        np.maximum(case.solid.volume, _sweeps(case) / _USUAL_SWEEP),
        _DERIVATIVE_TOLERANCE * np.maximum(reach / REACH, 1),
    )
    exactly = partial(oracle.parameter_derivatives, case.shape.family, tuple(case.values.values()), digits=24)
    return Trial(region, case.setting.map(exactly, q), [view], case.every)


def _exact_polynomial(solid: Polyhedron, q: np.ndarray, terms: Mapping[Powers, Any]) -> Any:
    return oracle.transform(solid, list(q), _ORACLE_DIGITS, terms)


def _modulated(case: _Case, function: str, region: str, q: np.ndarray, polynomials: list[dict[Powers, Any]]) -> Trial:
    """Each point has its own polynomial. A moment's function is given its powers."""
    solid, is_moment = case.solid, function == "moment"

    def ask(module: Any) -> list[Any]:
        rows = ([point, *terms] if is_moment else [point] for point, terms in zip(q, polynomials))
        return [getattr(module, function)(*arguments, **case.values) for arguments in rows]

    bounds = [sum(abs(a) * solid.radius ** sum(powers) for powers, a in terms.items()) or 1 for terms in polynomials]
    subject = case.shape.name + (" moments" if is_moment else f".{function}")
    view = View(subject, ask, solid.volume * np.array(bounds, float)[:, None], case.tolerance(q))
    return Trial(region, case.setting.map(partial(_exact_polynomial, solid), q, polynomials), [view], case.modules)


def _modulated_trials(
    case: _Case, samples: Mapping[str, np.ndarray], whole: str, rng: np.random.Generator
) -> Iterator[Trial]:
    def sample(q: np.ndarray) -> np.ndarray:
        """Moments cost the oracle far more, in proportion to its tetrahedra."""
        return rng.permutation(q)[: case.setting.points // max(len(case.solid.tetrahedra()), 12) + 1]

    # Degrees stay within float64's range for the shape's size.
    top = min(MAX_DEGREE, int(250 / max(abs(np.log10(case.solid.radius)), 1)) - 3)
    degrees = [1, 2, 3] if len(case.solid.tetrahedra()) > _MANY_TRIANGLES else [1, 2, 3, 5, 6, 10, 15, top]

    def monomial() -> dict[Powers, Any]:
        m, n, p = map(int, rng.multinomial(rng.choice(degrees), rng.dirichlet([0.4] * 3)))
        return {(m, n, p): 1}

    for region, q in samples.items():
        q = sample(q)
        yield _modulated(case, "moment", region, q, [monomial() for _ in q])
    values = [sp.Rational(value) for value in case.values.values()]
    for name, polynomial in case.shape.modulations.items():
        q = np.vstack([sample(q)[:4] for q in samples.values()])
        (coefficients,) = substituted(case.shape.parameters, [list(polynomial.values())], values)
        with mp.workdps(40):
            terms = dict(zip(polynomial, map(to_mp, coefficients)))
        yield _modulated(case, name, whole, q, [terms] * len(q))


def _mixed(samples: Mapping[str, np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    """About `count` points, from every region alike."""
    return np.vstack([rng.permutation(q)[: count // len(samples) + 1] for q in samples.values()])


def _trials_at_defaults(case: _Case, rng: np.random.Generator) -> Iterator[Trial]:
    count = case.setting.points
    samples = regions(case.frame, count, rng)
    if len(case.solid.tetrahedra()) > _MANY_TRIANGLES:
        samples = {region: rng.permutation(q)[:count] for region, q in samples.items()}
    modulated = list(_modulated_trials(case, samples, "every region", rng)) if case.modules else []
    yield from (_uniform(case, region, q) for region, q in samples.items())
    yield from modulated
    for region, q in complex_points(case.frame, _mixed(samples, count // 2, rng), rng).items():
        yield _absorbing(case, region, q)
    if case.shape.family:
        yield _derivatives(case, "every region", _mixed(samples, count, rng))


def _other_values(shape: Shape, rng: np.random.Generator) -> Iterator[dict[str, float]]:
    """Each parameter at its ends and just within them, all at either end, and some settings at random."""
    defaults, low, high = np.array([own.numbers for own in shape.parameters]).T
    ends = [low, high, low + _NEAR_BOUND * (high - low), high - _NEAR_BOUND * (high - low)]
    rows: list[Any] = [np.where(axis, end, defaults) for axis in np.eye(len(low), dtype=bool) for end in ends]
    rows += [low, high, *rng.uniform(low, high, (_WITHIN, len(low)))]
    for row in dict.fromkeys(tuple(row.tolist()) for row in rows if (row != defaults).any()):
        yield dict(zip((own.name for own in shape.parameters), row))


def _trials_elsewhere(case: _Case, rng: np.random.Generator) -> Iterator[Trial]:
    place = ", ".join(f"{name} = {value:.10g}" for name, value in case.values.items())
    q = _mixed(regions(case.frame, case.setting.points, rng), case.setting.points // 2, rng)
    yield _uniform(case, place, q)
    yield _derivatives(case, place, q)
    yield _absorbing(case, place, np.vstack(list(complex_points(case.frame, q, rng).values()))[::7])
    if case.modules:
        yield from _modulated_trials(case, {place: q}, place, rng)


def check_solid(shape: Shape, setting: Setting, modules: Mapping[str, Any] | None = None) -> Iterator[Check]:
    """`modules` stand in for the shape's own."""
    rng, compiled = setting.rng(), setting.compiled(shape.name) if modules is None else {}
    modules = setting.twins(shape.name) if modules is None else modules
    case = _Case(
        shape, {own.name: own.numbers[0] for own in shape.parameters}, setting, modules, {**modules, **compiled}
    )
    compiling = start_compiling(setting, shape.name)
    # All of the oracle's work is ordered now, and goes on while the checks run.
    trials = list(_trials_at_defaults(case, rng))
    for values in _other_values(shape, rng) if shape.family else ():
        trials += _trials_elsewhere(replace(case, values=values), rng)
    for backend, module in modules.items():
        yield _check_geometry(case, backend, module)
    for backend, library in compiled.items():
        yield measure(shape.name, "compiler warnings", backend, [library.warnings], 0.5)
    yield _check_formulas(case)
    list(compiling)
    yield from itertools.chain.from_iterable(trial.checks() for trial in trials)
