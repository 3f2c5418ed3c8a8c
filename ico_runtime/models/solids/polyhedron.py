"""A user's generated shape as a model."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ...core import checks
from ...core.backends import Kernel
from ...numerics.polynomials import ONE
from ..base import Model, WithGradient
from ..combined import Sum
from ..composite import Composite
from ..primitives.enclosed import Enclosed
from .generated_modules import (
    checked_parameters,
    has_parts,
    has_quick_gradient,
    imported,
    kernel_of,
    modulation_waves,
    ranges_of,
    shifted_transform,
    source_of,
)

_NO_SHIFT = (0j, 0j, 0j)


def parameter_ranges(path: Path) -> dict[str, dict[str, float]]:
    """A generated shape's parameters, each with its value, min and max."""
    return ranges_of(imported(path.resolve()))


@dataclass(frozen=True)
class Generated(Enclosed):
    """A generated solid, or one part of a generated particle, times exp(2πi shift·r)."""

    kernel: Kernel
    parameters: tuple[tuple[str, float], ...] = ()
    part: int | None = None
    shift: tuple[complex, ...] = _NO_SHIFT

    @property
    def module(self) -> ModuleType:
        return self.kernel.module

    def _part_in(self, module: ModuleType) -> Any:
        return module.parts(**dict(self.parameters))[self.part]

    @cached_property
    def vertices(self) -> np.ndarray:
        if self.part is not None:
            return self._part_in(self.module).vertices
        return (self.module.geometry(**dict(self.parameters)) if self.parameters else self.module).vertices

    @cached_property
    def faces(self) -> Sequence[Sequence[int]]:
        return (self.module if self.part is None else self._part_in(self.module)).faces

    def _call(self, name: str, q: np.ndarray, *arguments: Any) -> Any:
        module = self.kernel.module_for(name, len(q) * len(self.faces))
        if self.part is None:
            return getattr(module, name)(q, *arguments, **dict(self.parameters))
        return getattr(self._part_in(module), name)(q, *arguments)

    def _amplitude(self, q: np.ndarray) -> np.ndarray:
        if self.shift == _NO_SHIFT:
            return super()._amplitude(q)
        module = self.kernel.module_for("polynomial" if self.degree else "form_factor", len(q) * len(self.faces))
        return shifted_transform(module)(
            q, dict(self.terms), self.shift, self.part, [value for _, value in self.parameters]
        )

    def wave(self, r: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * (r @ np.array(self.shift)))

    def _density(self, r: np.ndarray) -> np.ndarray:
        density = super()._density(r)
        return density if self.shift == _NO_SHIFT else density * self.wave(np.where(density[:, None] != 0, r, 0))

    @property
    def _has_quick_gradient(self) -> bool:
        """Older modules lack the function."""
        return self.terms == ONE and self.shift == _NO_SHIFT and has_quick_gradient(self.module)

    def _with_gradient(self, q: np.ndarray) -> WithGradient:
        if self._has_quick_gradient:
            return self._call("_value_and_gradient", q)
        return super()._with_gradient(q)


@dataclass(frozen=True)
class Polyhedron(Composite):
    """A shape of your own, from `ico-derive generate`.

    Args:
        module: The generated module, or the path of its .py file. The file is imported, so it must be one that you
            trust. A pickle holds its path, and not its code.
        scale: The length of one unit of the shape file.
        density: Multiplies the shape's own density, which is 1 unless it has parts.
        parameters: Values for some of the shape's parameters, by name. The others keep their defaults.
        modulation: The name of one in the shape file, by which the density is multiplied. It is scaled with the shape.
    """

    module: ModuleType | str | PathLike[str]
    scale: float = 1
    density: complex = 1
    _digest: str = field(init=False, default="")
    parameters: Any = ()
    modulation: str | None = None

    def __post_init__(self) -> None:
        location: Any = getattr(self.module, "__file__", self.module)
        if not isinstance(location, str | PathLike):
            raise TypeError(f"module must be a generated module or its path, not a {type(self.module).__name__}")
        path = Path(location).resolve()
        self._finish(
            module=str(path),
            scale=checks.positive("scale", self.scale),
            density=checks.scalar("density", self.density),
            parameters=checked_parameters(imported(path), () if self.parameters is None else self.parameters),
            _digest=hashlib.sha256(source_of(path)).hexdigest(),
        )

    def _build(self) -> Model:
        bodies = self._uniform_parts()
        if self.modulation is not None:
            waves = self._waves(bodies[0][1].module)
            bodies = [(weight * factor, replace(body, **wave)) for weight, body in bodies for factor, wave in waves]
        return Sum(tuple((self.density * weight, body.resized(self.scale)) for weight, body in bodies))

    def _uniform_parts(self) -> list[tuple[Any, Generated]]:
        """Each with its density, at the shape's own size."""
        path = Path(str(self.module))
        if hashlib.sha256(source_of(path)).hexdigest() != self._digest:
            raise ValueError(f"module: {path} has changed since this model was made; make it again")
        whole = Generated(kernel_of(imported(path), path), self.parameters)
        if not has_parts(whole.module):
            return [(1.0, whole)]
        parts = whole.module.parts(**dict(self.parameters))
        present = [(part.density, replace(whole, part=number)) for number, part in enumerate(parts) if part.volume > 0]
        if not present:
            raise ValueError("parameters: at these values, every part of the shape is scaled to nothing")
        return present

    def _waves(self, module: ModuleType) -> list[tuple[complex, dict[str, Any]]]:
        """Of the modulation: each wave's factor, and the fields that it sets. A constant is only a factor."""
        waves: list[tuple[complex, dict[str, Any]]] = []
        for shift, terms in modulation_waves(module, self.modulation, tuple(value for _, value in self.parameters)):
            plain = tuple((powers, checks.scalar("a coefficient", a)) for powers, a in terms)
            is_constant = not any(any(powers) for powers, _ in plain)
            fields = {"shift": tuple(shift.tolist()), "terms": ONE if is_constant else plain}
            waves.append((plain[0][1] if is_constant else 1.0, fields))
        return waves or [(0.0, {})]

    def outline(self) -> Model:
        """The same solid at a density of 1."""
        (_, body), *others = self._uniform_parts()
        if others:
            raise ValueError("a shape of several parts has no outline, so it cannot be a genome; add it with +")
        return body.resized(self.scale)
