"""Keeps the import paths of earlier releases working. Stored pickles, exported plug-ins and programs use them."""

import importlib
import importlib.abc
import importlib.util
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "ico_runtime"
# Modules that kept their names, by their old and their new folder.
_MOVED = {
    ("", "core"): "backends checks geometry units values",
    ("", "physics"): "atoms born concentrations detector materials",
    ("", "files"): "plots",
    ("", "saxs"): "plug_in",
    ("models", "models.primitives"): "blobs bodies enclosed harmonic",
    ("models", "models.solids"): "meshes polyhedron shells",
    ("models", "models.assemblies"): "capsids clusters lattice structures",
    ("models", "models.rules"): "depositing multiplying outlines sectioning solution",
    ("models", "models.composed"): "modulations viruses",
    ("fitting", "saxs"): "smearing",
    ("fitting", "imaging"): "pattern",
    ("imaging.frame", "imaging"): "pattern",
    ("runs", "imaging"): "simulation",
}
_MODULES = {
    "fitting.verdict": "imaging.classify.verdicts",
    "imaging.frame": "imaging",
    "imaging.frame.classification": "imaging.classify.verdicts",
    "imaging.reconstruction": "imaging.merge",
    "imaging.reconstruction.api": "imaging.reconstruct",
    "imaging.reconstruction.result": "imaging.report.result",
    "imaging.run.fits": "imaging.fit_frames",
    "fitting.curve": "saxs.fit",
    "fitting.curve_result": "saxs.result",
    "runs.curve_task": "saxs.task",
    "runs.curve_fits": "saxs.batch",
    "runs.frame_fits": "imaging.fit_frames",
    "cli.fit_curve": "cli.fit_curves",
} | {f"{old}.{name}".lstrip("."): f"{new}.{name}" for (old, new), names in _MOVED.items() for name in names.split()}
# Names that left a module, by that module's path today.
_NAMES = {
    "files.access": {
        "suggestion": "ico_common.text:suggestion",
        "naming_warnings": "ico_common.doubts:naming_warnings",
    },
    "files.arithmetic": {"names_in": "ico_common.text:variable_names"},
    "files.frames.masks": {"has_bad_bits": ".files.frames.parts:has_bad_bits"},
    "saxs.task": {"Outcome": ".saxs.task:FittedCurve"},
    "models.base": {"Sum": ".models.combined:Sum", "Placed": ".models.combined:Placed"},
    "models.primitives.bodies": {"Layered": ".models.primitives.bodies:FaceModulated"},
}


def _imported(path: str) -> ModuleType:
    return importlib.import_module(f"{_PACKAGE}.{path}".rstrip("."))


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """An old path gives the very module that the new one does."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return importlib.util.spec_from_loader(name, self) if package == _PACKAGE and rest in _MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _imported(_MODULES[module.__name__.partition(".")[2]])


def _old_attribute(path: str, name: str) -> Any:
    """Serves as the `__getattr__` of the module at this path."""
    if (child := f"{path}.{name}".lstrip(".")) in _MODULES:
        return _imported(child)
    if name in _NAMES.get(path, {}):
        module, _, new_name = _NAMES[path][name].partition(":")
        return getattr(importlib.import_module(module, _PACKAGE), new_name)
    raise AttributeError(f"module {_imported(path).__name__!r} has no attribute {name!r}")


def forward_old_paths() -> None:
    sys.meta_path.insert(0, _Finder())  # first, or an old folder's path would find a second copy of a module
    for path in {old for old, _ in _MOVED if old not in _MODULES} | _NAMES.keys():
        vars(_imported(path))["__getattr__"] = partial(_old_attribute, path)
