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
from ...core.shape_interface import interface_of
from ...numerics.polynomials import ONE
from ..base import Model
from ..combined import Sum
from ..composite import Composite
from ..primitives.enclosed import Enclosed
from . import shape_cache
from .compiled_particles import CompiledParticle
from .generated_body import GeneratedBody
from .generated_modules import (
    EarlierKernel,
    checked_parameters,
    imported,
    is_same_shape,
    kernel_of,
    modulation_waves,
    ranges_of,
    require_current,
    source_of,
)


def _digest_of_source(path: Path) -> str:
    return hashlib.sha256(source_of(path)).hexdigest()


class _PathOfImported(str):
    """The path of a module that was given as an object. It keeps that module's code, even if the file changes."""

    kernel: Kernel
    digest: str

    @classmethod
    def of(cls, module: ModuleType) -> "_PathOfImported":
        path = Path(str(module.__file__)).resolve()
        found, is_gone = cls(path), hasattr(module, "form_factor") and not path.exists()
        if not is_gone and is_same_shape(module, on_disk := imported(path)):
            found.kernel, found.digest = kernel_of(on_disk, path), _digest_of_source(path)
        else:  # no file has this digest, so a pickle of the model is refused
            found.kernel, found.digest = EarlierKernel(module), f"imported {interface_of(module).fingerprint}"
        return found

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)

    def __deepcopy__(self, _: Any) -> "_PathOfImported":
        return self


@dataclass(frozen=True)
class Generated(GeneratedBody, Enclosed):
    """A generated solid, or one uniform solid among a generated particle's parts."""

    @cached_property
    def vertices(self) -> np.ndarray:
        if self.part is not None:
            return self._part_in(self.module).vertices
        return (self.module.geometry(**dict(self.parameters)) if self.parameters else self.module).vertices

    @cached_property
    def faces(self) -> Sequence[Sequence[int]]:
        return (self.module if self.part is None else self._part_in(self.module)).faces

    @property
    def _work(self) -> int:
        return len(self.faces)


@dataclass(frozen=True)
class Polyhedron(Composite):
    """A shape of your own, from `ico-derive generate`.

    Args:
        module: The generated module, or the path of its .py file. The file is imported, so it must be one that you
            trust. A path is refused if the shape file has been edited since the module was generated. A module is used
            as it was imported, whatever becomes of its file. A pickle holds its path, and not its code.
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

    _KEY = "module"  # by which a particle file names the file

    def __post_init__(self) -> None:
        if isinstance(self.module, ModuleType) and getattr(self.module, "__file__", None):
            self._set(module=_PathOfImported.of(self.module))
        elif not isinstance(self.module, str | PathLike):
            raise TypeError(f"module must be a generated module or its path, not a {type(self.module).__name__}")
        elif not isinstance(self.module, _PathOfImported):
            self._set(module=str(Path(self.module).resolve()))
            self._require_current(Path(str(self.module)))
        self._set(_digest=self._current_digest())
        self._finish(
            scale=checks.positive("scale", self.scale),
            density=checks.scalar("density", self.density),
            parameters=checked_parameters(self._kernel().module, () if self.parameters is None else self.parameters),
        )

    @classmethod
    def _module_for(cls, path: Path) -> Path:
        """Return the module that stands for the file which the model names."""
        return path

    @classmethod
    def _parameter_ranges(cls, path: Path) -> dict[str, dict[str, float]]:
        cls._require_current(path.resolve())
        return ranges_of(imported(cls._module_for(path.resolve())))

    @classmethod
    def _require_current(cls, path: Path) -> None:
        require_current(path)

    def _current_digest(self) -> str:
        if isinstance(self.module, _PathOfImported):
            return self.module.digest
        return _digest_of_source(Path(str(self.module)))

    def _kernel(self) -> Kernel:
        if isinstance(self.module, _PathOfImported):
            return self.module.kernel
        if self._current_digest() != self._digest:
            raise ValueError(f"{self._KEY}: {self.module} has changed since this model was made; make it again")
        path = self._module_for(Path(str(self.module)))
        return kernel_of(imported(path), path)

    @property
    def _circumradius(self) -> float:
        return self._built._circumradius

    def _build(self) -> Model:
        bodies = self._bodies()
        if self.modulation is not None:
            waves = self._waves(bodies[0][1].module)
            bodies = [(weight * factor, replace(body, **wave)) for weight, body in bodies for factor, wave in waves]
        return Sum(tuple((self.density * weight, body.resized(self.scale)) for weight, body in bodies))

    def _bodies(self) -> list[tuple[Any, GeneratedBody]]:
        """Return the weighted bodies at the shape's size. A module of an earlier release has a body for each part."""
        kernel = self._kernel()
        bodies: list[tuple[Any, GeneratedBody]]
        if interface_of(kernel.module).terms:
            whole = CompiledParticle(kernel, self.parameters)
            bodies = [(1.0, whole)] if whole.pieces else []
        else:
            bodies = list(self._uniform_solids(kernel))
        if not bodies:
            raise ValueError("parameters: at these values, every part of the shape is scaled to nothing")
        return bodies

    def _uniform_solids(self, kernel: Kernel) -> list[tuple[Any, Generated]]:
        whole = Generated(kernel, self.parameters)
        interface = interface_of(whole.module)
        if not interface.terms and not interface.has_separate_parts:
            return [(1.0, whole)]
        parts = whole.module.parts(**dict(self.parameters))
        return [(part.density, replace(whole, part=number)) for number, part in enumerate(parts) if part.volume > 0]

    def _waves(self, module: ModuleType) -> list[tuple[complex, dict[str, Any]]]:
        """Return the factor of each wave of the modulation, and the fields that it sets. A constant sets none."""
        waves: list[tuple[complex, dict[str, Any]]] = []
        for shift, terms in modulation_waves(module, self.modulation, tuple(value for _, value in self.parameters)):
            plain = tuple((powers, checks.scalar("a coefficient", a)) for powers, a in terms)
            is_constant = not any(any(powers) for powers, _ in plain)
            fields = {"shift": tuple(shift.tolist()), "terms": ONE if is_constant else plain}
            waves.append((plain[0][1] if is_constant else 1.0, fields))
        return waves or [(0.0, {})]

    def outline(self) -> Model:
        """Return the same solid at a density of 1."""
        kernel = self._kernel()
        if not interface_of(kernel.module).has_only_uniform_solids or len(solids := self._uniform_solids(kernel)) > 1:
            raise ValueError(
                "only a shape of one uniform polyhedron has an outline, so this cannot be a genome; add it with +"
            )
        return solids[0][1].resized(self.scale)


class FromShapeFile(Polyhedron):
    """A `Polyhedron` whose `module` is the path of a shape file. Each machine generates the code into its own cache."""

    _KEY = "shape"

    @classmethod
    def _module_for(cls, path: Path) -> Path:
        return shape_cache.module_of(path)

    @classmethod
    def _require_current(cls, path: Path) -> None:
        """Do nothing. The cache is keyed by the content of the shape file, so no module in it can be stale."""

    def _current_digest(self) -> str:
        return shape_cache.digest_of(Path(str(self.module)))


def parameter_ranges(key: str, path: Path) -> dict[str, dict[str, float]]:
    """Return each parameter's value, min and max, for the file that a particle file names as "module" or "shape"."""
    return (FromShapeFile if key == "shape" else Polyhedron)._parameter_ranges(path)
