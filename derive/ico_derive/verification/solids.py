"""Checks of a shape's generated modules against the oracle."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ..kernels import triangle, waves
from ..shapes.frame import Frame
from ..shapes.parameters import Region
from ..shapes.parts import Part, distinct_solids
from ..shapes.polyhedron import Polyhedron, fan
from ..shapes.shape import Shape
from ..vectors import dot, doubled_area, to_mp
from . import oracle
from .case import Case
from .jax_shape import JaxShape
from .modulated import MANY_TRIANGLES, modulated_trials, modulation_derivatives
from .particle import Particle
from .points import LARGEST_Q_RADIUS, complex_points
from .precompilation import start_compiling
from .report import Check, measure
from .setting import Setting
from .sweeps import derivative_digits, derivative_limits
from .trials import ORACLE_DIGITS, Trial, View, errors

_FURTHEST_DERIVATIVE = 1e8  # |q|·radius
_NEAR_BOUND = 1e-9  # of a range; a face that shrinks to nothing is then a sliver
_SINGLE_PRECISION = 1e8  # times the general tolerances, in float32
_WITHIN = 2  # random settings of the parameters
_USUAL_WORK = 48  # tetrahedra; away from the defaults, a particle with more gets fewer points
_COMPLEX_STRIDE = 7  # away from the defaults, one in this many complex points is enough


def _check_surface_sum(case: Case, solid: Polyhedron) -> Check:
    """Check the derived routines themselves, before any rounding, at the digits asked for."""
    setting = case.setting
    digits, frame, found = setting.digits + 30, Frame.of(solid), []
    routines = [form(2) for form in (triangle.from_corners, triangle.from_edges)]
    with mp.workdps(digits):
        scale = to_mp(triangle.flux_scale()) * frame.determinant / 2
        for routine, u in zip(routines, setting.rng().uniform(-3, 3, (2, 3)).tolist()):
            contribution = sp.lambdify(
                routine.arguments, [waves.meaning(part) for part in routine.inlined()[:2]], "mpmath"
            )
            total = mp.mpc(0)
            for corners in ([frame.points[index] for index in row] for row in fan(solid.faces)):
                if flux := dot(doubled_area(*corners), u):
                    total += mp.mpc(*contribution(scale * flux, *(dot(corner, u) for corner in corners)))
            q = list(mp.lu_solve(mp.matrix(frame.matrix).T, u))
            value = total / mp.fdot(u, u) * mp.expjpi(-2 * mp.fdot(q, frame.centre))
            found.append((value - oracle.transform(solid, q, digits)) / solid.volume)
    return measure(case.shape.name, "symbolic surface sum", "mpmath", found, 10.0**-setting.digits)


def _volumes(part: Part, vertices: np.ndarray, faces: Any) -> list[float]:
    """Compute a part's volume from a module's vertices and faces, and for a hull also with Qhull."""
    from scipy.spatial import ConvexHull  # here, since the import would slow every other command

    if not part.placed.at_defaults.volume:
        return [0.0] * (1 + part.is_hull)
    frame = Frame.of(part.placed.at_defaults)
    centred = vertices - np.array(frame.centre, float)
    points = np.linalg.solve(np.array(frame.matrix, float), centred.T).T
    normalised = [np.linalg.det(points[fan(faces)]).sum() / 6, *([ConvexHull(points).volume] if part.is_hull else [])]
    return [moment * float(frame.determinant) for moment in normalised]


def _check_geometry(case: Case, backend: str, module: Any) -> Check:
    """Check the volume that the module states, and that of each polyhedral part from its vertices and faces."""
    particle, rounding = Particle.at_defaults(case.shape.parts), case.tolerance(np.full((1, 3), 1e99))[0]
    parts = [part for part in case.shape.parts if not part.is_round]

    def volumes() -> list[complex]:
        found, first_vertex, faces = [module.volume], 0, iter(module.faces)
        for part in parts:
            end = first_vertex + len(part.family.vertices)
            own_faces = faces if len(parts) == 1 else itertools.islice(faces, len(part.family.faces))
            renumbered = [[corner - first_vertex for corner in face] for face in own_faces]
            found += _volumes(part, module.vertices[first_vertex:end], renumbered)
            first_vertex = end
        return found

    exact = [complex(particle.transform([0, 0, 0], ORACLE_DIGITS))]
    exact += [part.placed.at_defaults.volume for part in parts for _ in range(1 + part.is_hull)]
    is_rounded_once = isinstance(module, ModuleType | JaxShape)
    tolerances = [2e-16 if is_rounded_once else rounding, *[rounding] * (len(exact) - 1)]
    scales = [case.scale, *(volume or 1 for volume in exact[1:])]
    found = np.divide(errors(volumes, [], exact, 1), scales)
    return measure(case.shape.name, "volume and vertices", backend, found, tolerances)


def _uniform(case: Case, region: str, q: np.ndarray, factor: float = 1) -> Trial:
    """Make the trial of F and its gradient. It uses the private function, since a modulation may hide `gradient`."""
    name, values = case.shape.name, case.values
    scales = case.scale * np.array([1, *[2 * np.pi * case.radius] * 3])
    value_tolerance = case.value_tolerance(q) if factor == 1 else factor * case.tolerance(q)
    views = [
        View(name, lambda module: module.form_factor(q, **values), case.scale, value_tolerance, width=1),
        View(
            f"{name} gradient",
            lambda module: np.column_stack(module._value_and_gradient(q, **values)),
            scales,
            factor * case.tolerance(q),
        ),
    ]
    return Trial(region, partial(case.particle.value_and_gradient, digits=ORACLE_DIGITS), q, views, case.every)


def _absorbing(case: Case, region: str, q: np.ndarray) -> Trial:
    solids = [part.solid for part in case.particle.every_part if not part.source.is_round]
    of_solids = np.exp(2 * np.pi * np.hypot.reduce(q.imag, axis=1) * max((solid.radius for solid in solids), default=0))
    of_all_parts = [float(case.particle.growth(rates)) for rates in (2 * np.pi * q.imag).tolist()]
    scales = case.scale * np.maximum(of_solids, of_all_parts)[:, None]
    view = View(
        f"{case.shape.name} complex q", lambda module: module.form_factor(q, **case.values), scales, case.tolerance(q)
    )
    return Trial(region, partial(case.particle.transform, digits=ORACLE_DIGITS), q, [view], case.every)


def _for_derivatives(case: Case, q: np.ndarray) -> np.ndarray:
    """Drop the furthest points. Along a face's normal a derivative does not decay, so rounding of q shows."""
    return q[np.hypot.reduce(q, axis=1) * case.radius < _FURTHEST_DERIVATIVE]


def _derivatives(case: Case, region: str, q: np.ndarray, factor: float = 1) -> Trial:
    q = _for_derivatives(case, q)
    scales, tolerance = derivative_limits(case, q)
    view = View(
        f"{case.shape.name} derivatives",
        lambda module: np.column_stack(list(module.parameter_derivatives(q, **case.values).values())),
        scales,
        factor * tolerance,
    )
    exactly = partial(case.particle.parameter_derivatives, digits=derivative_digits(case))
    return Trial(region, exactly, q, [view], case.every)


def _mixed(samples: Mapping[str, np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    """Choose about `count` points, from every region alike."""
    return np.vstack([rng.permutation(q)[: count // len(samples) + 1] for q in samples.values()])


def _trials_at_defaults(case: Case, rng: np.random.Generator) -> Iterator[Trial]:
    count = case.setting.points
    samples = case.regions(count, rng)
    if case.tetrahedron_count > MANY_TRIANGLES:
        samples = {region: rng.permutation(q)[:count] for region, q in samples.items()}
    modulated = list(modulated_trials(case, samples, "every region", rng))
    yield from (_uniform(case, region, q) for region, q in samples.items())
    yield from modulated
    for region, q in complex_points(case.radius, _mixed(samples, count // 2, rng), rng).items():
        yield _absorbing(case, region, q)
    if case.shape.parameters:
        yield _derivatives(case, "every region", _mixed(samples, count, rng))
        for name in case.shape.modulations if case.modules else ():
            q = _for_derivatives(case, _mixed(samples, 1, case.setting.rng()))  # one point of each region
            yield modulation_derivatives(case, name, "every region", q)
    if "jax" in case.modules:
        yield from _other_uses_of_jax(case, _mixed(samples, count, rng))


def _other_uses_of_jax(case: Case, q: np.ndarray) -> Iterator[Trial]:
    """Yield the trials through JAX's own differentiation, and in single precision."""
    module = case.modules["jax"]
    q = q[np.hypot.reduce(q, axis=1) * case.radius <= LARGEST_Q_RADIUS]
    q = np.vstack([q, np.zeros(3)])
    uses = {"jax.grad": (module.differentiated(), q, 1.0)}
    uses["jax float32"] = (module.in_single_precision(), q.astype(np.float32).astype(float), _SINGLE_PRECISION)
    for backend, (used, points, factor) in uses.items():
        one_backend = replace(case, every={backend: used})
        for trial in (_uniform, _derivatives) if case.shape.parameters else (_uniform,):
            yield trial(one_backend, "every region", points, factor)


def _other_values(shape: Shape, rng: np.random.Generator) -> Iterator[dict[str, float]]:
    """Yield settings: each parameter at its ends and just within them, all at either end, and some at random."""
    region, size = Region(shape.parameters), len(shape.parameters)
    ends = (0, 1, _NEAR_BOUND, 1 - _NEAR_BOUND)
    fractions = [np.where(axis, end, region.default_fractions) for axis in np.eye(size, dtype=bool) for end in ends]
    settings = region.at_fractions(np.vstack([*fractions, np.zeros(size), np.ones(size), rng.random((_WITHIN, size))]))
    is_default = np.isclose(settings, region.defaults, rtol=1e-15, atol=0)
    settings = np.where(is_default, region.defaults, settings)[~is_default.all(axis=1)]
    for row in dict.fromkeys(map(tuple, settings.tolist())):
        yield dict(zip((parameter.name for parameter in shape.parameters), row))


def _trials_elsewhere(case: Case, rng: np.random.Generator) -> Iterator[Trial]:
    label = ", ".join(f"{name} = {value:.10g}" for name, value in case.values.items())
    count = case.setting.points * _USUAL_WORK // max(case.tetrahedron_count, _USUAL_WORK)
    q = _mixed(case.regions(case.setting.points, rng), count // 2, rng)
    yield _uniform(case, label, q)
    yield _derivatives(case, label, q)
    yield _absorbing(case, label, np.vstack(list(complex_points(case.radius, q, rng).values()))[::_COMPLEX_STRIDE])
    yield from modulated_trials(case, {label: q}, label, rng)


def subjects_of(shape: Shape) -> list[str]:
    """List the subjects of the rows that a shape gets in the report."""
    endings = ["", " gradient", " moments", " complex q", " formulas", *(f".{name}" for name in shape.modulations)]
    if shape.parameters:
        endings += [" derivatives", *(f".{name} derivatives" for name in shape.modulations)]
    return [shape.name + ending for ending in endings]


def check_solid(shape: Shape, setting: Setting, modules: Mapping[str, Any] | None = None) -> Iterator[Check]:
    """Check all the generated code of a shape. `modules` stand in for the shape's own."""
    rng, compiled = setting.rng(), setting.compiled(shape.name) if modules is None else {}
    modules = setting.shape_modules(shape.name) if modules is None else modules
    defaults = {parameter.name: parameter.numbers[0] for parameter in shape.parameters}
    of_modulations = {name: setting.compiled(f"{shape.name}_{name}")["c"] for name in shape.modulations if compiled}
    case = Case(shape, defaults, setting, modules, {**modules, **compiled}, of_modulations)
    compiling = start_compiling(setting, shape.name)
    if setting.wants(shape.name):
        for backend, module in modules.items():
            yield _check_geometry(case, backend, module)
        for backend, library in compiled.items():
            yield measure(shape.name, "compiler warnings", backend, [library.warnings], 0.5)
    # All of the oracle's work is submitted now, and goes on while the checks run.
    started = [trial.start(setting) for trial in _trials_at_defaults(case, rng)]
    for values in _other_values(shape, rng) if shape.parameters else ():
        started += [trial.start(setting) for trial in _trials_elsewhere(replace(case, values=values), rng)]
    if setting.wants(shape.name):
        yield from (_check_surface_sum(case, family.generic) for family in distinct_solids(shape.parts)[:1])
    list(compiling)
    yield from itertools.chain.from_iterable(started)
