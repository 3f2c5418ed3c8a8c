"""Imports run one way. Every module is covered, and so is every level of folders."""

import ast
from graphlib import TopologicalSorter

import pytest

from helpers import ROOT

RUNTIME, DERIVE, GENERATED = ROOT / "ico_runtime", ROOT / "derive/ico_derive", ROOT / "generated/ico_generated"
RUNTIME_ORDER = "core numerics physics models harmonics rays fitting files runs migrations saxs imaging cli".split()


def imports(package):
    """Each module, each that it imports, and the name that it takes, as tuples of names from the package."""
    for path in package.rglob("*.py"):
        own = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = (*own[: -node.level], *(node.module.split(".") if node.module else ()))
                for alias in node.names:
                    yield (
                        own,
                        source if package.joinpath(*source).with_suffix(".py").exists() else (*source, alias.name),
                        alias.name,
                    )


def libraries(package):
    for path in package.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_each_runtime_folder_uses_only_those_above_it():
    entries = {path.stem for path in RUNTIME.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}
    assert entries == {*RUNTIME_ORDER, "__init__"}
    place = [*RUNTIME_ORDER, "__init__"].index
    assert [(own, other) for own, other, _ in imports(RUNTIME) if place(other[0]) > place(own[0])] == []


@pytest.mark.parametrize("package", [DERIVE, RUNTIME], ids=lambda path: path.name)
def test_no_two_folders_or_modules_import_each_other(package):
    graph = {}
    for own, other, _ in imports(package):
        depth = next(depth for depth, (a, b) in enumerate(zip(own, other), 1) if a != b)
        graph.setdefault(own[:depth], set()).add(other[:depth])
    assert len(list(TopologicalSorter(graph).static_order())) > 50  # it raises at a cycle


def test_private_names_stay_in_their_folder():
    assert [(own, name) for own, other, name in imports(RUNTIME) if name[0] == "_" and own[:-1] != other[:-1]] == []


def test_the_packages_keep_apart():
    assert not {"sympy", "ico_derive", "ico_runtime"} & set(libraries(RUNTIME))
    assert not {"ico_runtime", "ico_generated"} & set(libraries(DERIVE))
    assert not {"sympy", "ico_derive", "ico_generated", "ico_runtime"} & set(libraries(ROOT / "ico_common"))
    assert not {"sympy", "scipy", "click", "ico_common", "ico_derive", "ico_runtime"} & set(libraries(GENERATED))


def test_warnings_take_one_way():
    """Only code that is copied into a generated file may call Python's own function."""
    calling = [
        path
        for package in (RUNTIME, DERIVE)
        for path in package.rglob("*.py")
        if "warnings.warn(" in path.read_text("utf-8")
    ]
    copied = {"formulas/guard.py", "included/formulas.py", "included/inputs_jax.py"}
    assert {f"{path.parent.name}/{path.name}" for path in calling} == copied
