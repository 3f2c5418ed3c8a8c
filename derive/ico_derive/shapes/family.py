"""A solid whose vertices follow some parameters, while its faces stay the same."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..errors import InputError, suggestion
from ..vectors import Vector
from .hull import Face
from .polyhedron import Polyhedron, fan
from .surfaces import crossing

MAX_PARAMETERS = 8
_STEPS = 257  # along each parameter
_SCATTERED = 1500  # settings within the range
_SURFACE_TRIALS = 200  # of those settings; each costs many rays
_PROBES = 500  # on the surface, at one setting
_ROUNDING = 1e-12  # of the size cubed
_HALVINGS = 40


@dataclass(frozen=True)
class Parameter:
    name: str
    value: sp.Expr
    low: sp.Expr
    high: sp.Expr

    @property
    def symbol(self) -> sp.Symbol:
        return sp.Symbol(self.name)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.numbers[1:]

    @property
    def numbers(self) -> tuple[float, float, float]:
        """The value and its bounds, rounded as the generated code has them."""
        return float(self.value.n(40)), float(self.low.n(40)), float(self.high.n(40))


def generic_values(parameters: Sequence[Parameter], variety: int = 0) -> list[sp.Expr]:
    """Within the range, and so far from any simple number that whatever holds there holds for all values."""
    shares = (
        sp.Rational(str(sp.sqrt(sp.prime(2 + k + MAX_PARAMETERS * variety)).n(30))) % 1 for k in itertools.count()
    )
    return [own.low + (own.high - own.low) * (1 + 2 * share) / 4 for own, share in zip(parameters, shares)]


def substituted(parameters: Sequence[Parameter], vertices: Sequence[Vector], values: Sequence[Any]) -> list[Vector]:
    known = {own.symbol: value for own, value in zip(parameters, values)}
    return [tuple(entry.xreplace(known) for entry in vertex) for vertex in vertices]


@dataclass(frozen=True)
class Family:
    parameters: tuple[Parameter, ...]
    vertices: tuple[Vector, ...]  # in the parameters' symbols
    faces: tuple[Face, ...]

    def at(self, values: Sequence[Any]) -> Polyhedron:
        """A float means its exact binary value. At a bound, some of the vertices may coincide."""
        exact = [sp.Rational(value) if isinstance(value, float) else value for value in values]
        return Polyhedron(tuple(substituted(self.parameters, self.vertices, exact)), self.faces)

    @cached_property
    def generic(self) -> Polyhedron:
        return self.at(generic_values(self.parameters))

    def values(self, given: Mapping[str, sp.Expr]) -> list[sp.Expr]:
        """These, and the defaults of the others."""
        names = [own.name for own in self.parameters]
        for name in given.keys() - set(names):
            raise InputError(f"unknown parameter {name!r}; {suggestion(name, names)}")
        values = [given.get(own.name, own.value) for own in self.parameters]
        for own, value in zip(self.parameters, values):
            if not own.bounds[0] <= float(value) <= own.bounds[1]:
                raise InputError(
                    f"{own.name} must be from {own.bounds[0]:g} to {own.bounds[1]:g}, not {float(value):g}"
                )
        return values


def _numeric(parameters: Sequence[Parameter], expressions: Sequence[sp.Expr]) -> Callable[[np.ndarray], np.ndarray]:
    """From rows of settings to rows of the expressions' values."""
    function = sp.lambdify([own.symbol for own in parameters], list(expressions), "numpy", dummify=True, cse=True)

    def evaluate(settings: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            columns = [np.broadcast_to(np.asarray(value, float), len(settings)) for value in function(*settings.T)]
        return np.column_stack(columns)

    return evaluate


def _settings(parameters: Sequence[Parameter], count: int = _SCATTERED) -> np.ndarray:
    """The defaults, the corners of the range, points scattered in it, and a line along each parameter."""
    low, high = np.array([own.bounds for own in parameters]).T
    defaults = np.array([float(own.value) for own in parameters])
    scattered = np.random.default_rng(0).uniform(low, high, (count, len(low)))
    lines = [np.where(axis, np.linspace(low, high, _STEPS), defaults) for axis in np.eye(len(low), dtype=bool)]
    return np.vstack([defaults, list(itertools.product(*zip(low, high))), scattered, *lines])


def _refuse_where(
    parameters: Sequence[Parameter], fails: Callable[[np.ndarray], np.ndarray], cause: str, settings: np.ndarray
) -> None:
    """Names the parameter whose change first leads from a good setting to a bad one, and the value where it does."""
    bad = next((batch[found][0] for batch in np.array_split(settings, 24) if (found := fails(batch)).any()), None)
    if bad is None:
        return
    good = np.array(generic_values(parameters), float)
    for index, own in enumerate(parameters):
        moved = np.where(np.arange(len(good)) == index, bad, good)
        if fails(moved[None])[0]:
            for _ in range(_HALVINGS):
                middle = (good + moved) / 2
                good, moved = (good, middle) if fails(middle[None])[0] else (middle, moved)
            value = round(moved[index] / (own.bounds[1] - own.bounds[0]), 5) * (own.bounds[1] - own.bounds[0]) + 0.0
            others = [f"{other.name} = {entry:.4g}" for other, entry in zip(parameters, moved) if other is not own]
            place = f"near {own.name} = {value:.4g}" + f" (with {', '.join(others)})" * bool(others)
            raise InputError(f"parameters.{own.name}: {cause} {place}; narrow the range")
        good = moved


def require_smooth(parameters: Sequence[Parameter], expressions: Sequence[sp.Expr]) -> None:
    """That no divisor, and nothing under a root, reaches 0."""
    every = sp.Tuple(*expressions)
    powers = [power for power in every.atoms(sp.Pow) if power.free_symbols]
    roots = {power.base for power in powers if not power.exp.is_Integer}
    divisors = {power.base for power in powers if power.exp < 0}
    if not (watched := sorted(roots | divisors, key=str)):
        return
    evaluate, settings = _numeric(parameters, watched), _settings(parameters)
    usual = evaluate(np.array([generic_values(parameters)], float))[0]
    signs = np.where([base in roots for base in watched], 1, np.sign(usual))

    def fails(settings: np.ndarray) -> np.ndarray:
        return ~(signs * evaluate(settings) > _ROUNDING * abs(usual)).all(axis=1)

    if fails(np.array([generic_values(parameters)], float))[0]:
        names = ", ".join(sorted(str(symbol) for symbol in sp.Tuple(*watched).free_symbols))
        raise InputError(f"parameters: within the range of {names}, a root is not real or a divisor is 0")
    _refuse_where(parameters, fails, "a divisor, or a number under a root, reaches 0", settings)


def require_same_faces(family: Family, hull_points: Sequence[Vector] | None) -> None:
    """That the faces bound a solid over the whole range; and if points are given, that it is their hull."""
    parameters, settings = family.parameters, _settings(family.parameters)
    triangles = np.array(fan(family.faces))
    evaluate = _numeric(parameters, [entry for vertex in [*family.vertices, *(hull_points or [])] for entry in vertex])

    def arms(settings: np.ndarray) -> np.ndarray:
        """Scaled along each axis, so that one threshold serves thin solids too."""
        points = evaluate(settings).reshape(len(settings), -1, 3)
        return (points - points.mean(axis=1, keepdims=True)) / (np.ptp(points, axis=1, keepdims=True) + 1e-300)

    def is_empty(settings: np.ndarray) -> np.ndarray:
        return ~(np.linalg.det(arms(settings)[:, triangles]).sum(axis=1) > _ROUNDING)

    def is_not_the_hull(settings: np.ndarray) -> np.ndarray:
        points = arms(settings)
        a, b, c = points[:, triangles].transpose(2, 0, 1, 3)
        areas = np.cross(b - a, c - a)
        heights = areas @ points.transpose(0, 2, 1) - (areas * a).sum(axis=2, keepdims=True)
        return (heights > _ROUNDING).any(axis=(1, 2))

    def crosses_itself(settings: np.ndarray) -> np.ndarray:
        return np.array([crossing(points[triangles], _PROBES)[0] > 0 for points in arms(settings)], bool)

    if hull_points is not None:
        _refuse_where(parameters, is_not_the_hull, "the hull changes its faces", settings)
    _refuse_where(parameters, is_empty, "the solid has no volume", settings)
    if hull_points is None and not crosses_itself(np.array([generic_values(parameters)], float))[0]:
        trials = _settings(parameters, _SURFACE_TRIALS)
        _refuse_where(parameters, crosses_itself, "the surface crosses itself", trials)
