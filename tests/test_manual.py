"""The manual is true: its examples run, its links lead somewhere, and its reference is whole."""

import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys
import tomllib
from functools import cached_property

import pytest
from matplotlib.image import imread

import pages
from helpers import ROOT
from interface import PACKAGES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if pages.blocks(page)], ids=lambda page: page.stem)
def test_examples_run_and_give_what_they_quote(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("ICO_SCATTER_BACKEND")  # as a reader has it
    monkeypatch.delitem(sys.modules, "models", raising=False)  # several pages generate into a folder of this name
    pages.run(page)
    if page.parent.name == "tutorials":
        pictures = re.findall(r"images/(.*?)\)", page.read_text("utf-8"))
        assert pictures and all(imread(name).std() > 0.05 for name in pictures)


@pytest.mark.parametrize(
    ("line", "quote", "is_true"),
    [
        ("radius   127.923 +- 0.06", "radius 127.92 +- 0.06", True),
        ("radius   127.923 +- 0.06", "radius 127.8 ...", False),
        ("radius   127.923 +- 0.06", "weight 127.92 ...", False),
        ("66 31", "66 32", False),
    ],
)
def test_a_wrong_quote_is_noticed(line, quote, is_true):
    assert pages.says(line, quote) == is_true


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r'\]\(([^)#]+)|src="([^"]+)', page.read_text("utf-8"))
    assert [target for target in map("".join, targets) if not (page.parent / target).exists()] == []


def test_the_readmes_formula_is_the_derived_one():
    (formula,) = re.findall(r"^\$\$.*?\$\$", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE | re.DOTALL)
    assert formula in (ROOT / "generated/icosahedron.md").read_text("utf-8")


def test_the_citation_has_the_packages_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def public_items(package):
    for name in package.__all__:
        item = getattr(package, name)
        yield name, item
        for key, member in vars(item).items() if inspect.isclass(item) else []:
            if not key.startswith("_") and (
                inspect.isroutine(member) or isinstance(member, property | cached_property)
            ):
                yield f"{name}.{key}", getattr(item, key)


def documentation(owner, name, item):
    """A method may inherit its docstring, but a class may not. A dataclass without one gets its signature."""
    if inspect.isclass(item):
        return "" if (item.__doc__ or "").startswith(f"{name}(") else item.__doc__ or ""
    if "." not in name:
        return item.__doc__ or ""
    class_name, key = name.split(".")
    inherited = (getattr(base, key).__doc__ for base in getattr(owner, class_name).__mro__ if hasattr(base, key))
    return next(filter(None, inherited), "")


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_describes_its_arguments(package):
    owner, lacking = importlib.import_module(package), []
    for name, item in public_items(owner):
        text = documentation(owner, name, item)
        has_arguments = inspect.isfunction(item) or inspect.ismethod(item) or hasattr(item, "__match_args__")
        arguments = set(inspect.signature(item).parameters) - {"self"} if has_arguments else set()
        lacking += [] if text else [name]
        lacking += [f"{name}({own})" for own in arguments if not re.search(rf"`{own}`|^ *{own}:", text, re.MULTILINE)]
    assert lacking == []


def test_the_papers_figures(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/paper_figures.py", tmp_path], check=True, env=os.environ)
    assert all(imread(tmp_path / f"figure_{number}.png").std() > 0.1 for number in (7, 9))
