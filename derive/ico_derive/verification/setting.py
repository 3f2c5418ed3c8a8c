"""The context of every check: its options, and the generated modules under test."""

import hashlib
import importlib
import importlib.util
import sys
import types
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ico_common.errors import InputError
from ico_common.provenance import recorded_sources, stale_message
from ico_common.warning import SetupWarning, warn

from ..shapes.shape import Shape
from .compiled import CompiledShape
from .jax_shape import JaxShape, require_jax
from .parallel import Map

_MODULE_SUFFIXES = {"numpy": "", "numba": "_numba"}
# The backends that have a target of their own, and how the name of a shape's file ends.
TARGET_ENDINGS = {"c": ".c", "jax": "_jax.py"}


@dataclass(frozen=True)
class Setting:
    folder: Path  # holds the modules
    digits: int
    points: int
    seed: int
    backends: tuple[str, ...]
    map: Map = map  # for the oracle's work
    other_folders: tuple[Path, ...] = ()  # of the C and JAX files, if they are not beside the modules
    subjects: frozenset[str] | None = None  # those to check, if not all
    unchecked: list[str] = field(default_factory=list)  # what the checks had to leave out, and why
    _loaded: dict[str, types.ModuleType] = field(default_factory=dict)

    def require_current(self, shape: Shape) -> None:
        """Refuse files that were generated from another version of the shape, since every check of them would fail."""
        for backend in self.backends:
            path, target = self._path(shape.name, backend), backend if backend in TARGET_ENDINGS else "python"
            text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
            for recorded, source in zip(recorded_sources(text, path.parent), shape.sources):
                if recorded.digest != source.digest:
                    raise InputError(stale_message(path, source.location, shape.sources[0].location, target))

    def wants(self, subject: str) -> bool:
        return self.subjects is None or subject in self.subjects

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def module(self, name: str) -> types.ModuleType:
        if name not in self._loaded:
            self._loaded[name] = _load(self.folder / f"{name}.py")
        return self._loaded[name]

    def python_modules(self, name: str) -> dict[str, types.ModuleType]:
        return {
            backend: self.module(name + _MODULE_SUFFIXES[backend])
            for backend in self.backends
            if backend in _MODULE_SUFFIXES
        }

    def shape_modules(self, name: str) -> dict[str, Any]:
        """Load the NumPy, Numba and JAX modules of a shape, as far as those backends were chosen."""
        if "jax" not in self.backends:
            return self.python_modules(name)
        require_jax()
        return self.python_modules(name) | {"jax": JaxShape(_load(self._path(name, "jax")))}

    def _path(self, name: str, backend: str) -> Path:
        file = name + (TARGET_ENDINGS.get(backend) or f"{_MODULE_SUFFIXES[backend]}.py")
        return next((folder / file for folder in self.other_folders if (folder / file).exists()), self.folder / file)

    def compiled(self, name: str) -> dict[str, CompiledShape]:
        return {"c": CompiledShape(self._path(name, "c"))} if "c" in self.backends else {}


def available_backends(warns: bool = True) -> tuple[str, ...]:
    try:
        importlib.import_module("numba")
    except ImportError as error:
        if warns:
            warn(SetupWarning(f"Numba cannot be imported ({error}), so only the NumPy modules are verified"))
        return ("numpy",)
    return ("numpy", "numba")


def _name_for(path: Path, source: bytes) -> str:
    """Return the module name that the runtime will use, so that it finds in Numba's cache what is compiled here."""
    installed = importlib.util.find_spec(path.parent.name) if path.parent.name == "ico_generated" else None
    is_installed = installed and installed.origin and Path(installed.origin).resolve().parent == path.resolve().parent
    if is_installed and (name := f"{path.parent.name}.{path.stem}") not in sys.modules:
        return name
    return f"_ico_shape_{hashlib.sha256(source).hexdigest()[:12]}"


def _load(path: Path) -> types.ModuleType:
    """Load a module from its source as it is now, never from bytecode or an earlier import."""
    if not path.is_file():
        raise InputError(f"{path}: not found; run `ico-derive generate` with the same arguments first")
    source = path.read_bytes()
    return load_as(_name_for(path, source), path, source)


def load_as(name: str, path: Path, source: bytes) -> types.ModuleType:
    module = types.ModuleType(name)
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module  # Numba looks its functions' module up by name
    try:
        exec(compile(source, module.__file__, "exec"), module.__dict__)
    except Exception as error:
        del sys.modules[module.__name__]
        raise InputError(f"{path}: cannot be imported ({error!r}); generate it again") from error
    return module
