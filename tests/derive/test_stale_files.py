"""A module never stands for another shape than the one that its user has in mind."""

import hashlib
import importlib
import os
import pickle
import shlex
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

import ico_runtime as ico
from helpers import ROOT, command, load, needs_posix
from ico_derive import InputError, generate, verify
from ico_derive.cli import main

BOX = 'name = "box"\nsymmetry = "D2h"\nvertices = [[1, 1, %s]]\n'
PARTICLE = 'unit = "nm"\nparticle = { model = "Polyhedron", module = "%s" }\n'
CORNER = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 %s\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
SHAPE = Path("my shapes", "box ü.toml")


@pytest.fixture(scope="module")
def boxes(tmp_path_factory):
    """Two projects, whose boxes have the volumes 8 and 16."""
    projects = [tmp_path_factory.mktemp("project") for _ in range(2)]
    for height, project in enumerate(projects, start=1):
        (project / SHAPE.parent).mkdir()
        (project / SHAPE).write_text(BOX % height)
        generate(project / SHAPE, project / "models")
    return projects


@pytest.fixture(autouse=True)
def project(boxes, tmp_path, monkeypatch):
    shutil.copytree(boxes[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")


def volume(model):
    return model.amplitude([0, 0, 0]).real


@pytest.mark.parametrize("name", ["box.py", "box_numba.py", "box.md"])
def test_a_header_names_its_origin(name):
    header = " ".join(Path("models", name).read_text("utf-8")[:900].replace("#", "").split())
    assert hashlib.sha256(SHAPE.read_bytes().replace(b"\r", b"")).hexdigest() in header
    assert f"ico-scatter {ico.__version__}" in header and "Jafarpour" in header
    assert f"version: {ico.__version__}" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_an_edited_shape_file_is_refused_with_the_command_that_fixes_it():
    Path("p.toml").write_text(PARTICLE % "models/box.py")
    SHAPE.write_text(BOX % 2)
    with pytest.raises(ValueError, match="as it is now"):
        ico.Polyhedron("models/box.py")
    with pytest.raises(InputError, match="as it is now.* run: ico-derive generate"):
        verify(SHAPE, "models", backends=["numpy"])
    remedy = command("saxs p.toml -o p.dat", 1).output.partition("run: ico-derive ")[2]
    assert CliRunner().invoke(main, shlex.split(remedy)).exit_code == 0
    assert volume(ico.load_particle("p.toml").model) == pytest.approx(16)


def test_a_module_works_without_its_shape_file_and_with_other_line_endings():
    SHAPE.write_bytes((BOX % 1).replace("\n", "\r\n").encode())
    assert volume(ico.Polyhedron("models/box.py")) == pytest.approx(8)
    SHAPE.unlink()
    assert volume(ico.Polyhedron("models/box.py")) == pytest.approx(8)


def test_an_edited_mesh_is_refused_too():
    Path("corner.obj").write_text(CORNER % 1)
    Path("corner.toml").write_text('name = "corner"\nparts = [{ mesh = "corner.obj" }]\n')
    module = generate("corner.toml", "models")[0]
    assert volume(ico.Polyhedron(module)) == pytest.approx(1 / 6)
    Path("corner.obj").write_text(CORNER % 2)
    for use in (lambda: ico.Polyhedron(module), lambda: verify("corner.toml", "models", backends=["numpy"])):
        with pytest.raises((ValueError, InputError), match=r"corner\.obj as it is now"):
            use()


@pytest.mark.parametrize("other", ["tall.toml", SHAPE.name, "a mapping"])
def test_another_shape_of_the_same_name_needs_force(other):
    Path(other).write_text(BOX % 5)
    shape = {"name": "box", "symmetry": "D2h", "vertices": [[1, 1, 5]]} if other == "a mapping" else other
    before = {path: path.read_bytes() for path in Path("models").glob("box*")}
    with pytest.raises(InputError, match="--force"):
        generate(shape, "models")
    assert {path: path.read_bytes() for path in before} == before
    assert volume(ico.Polyhedron(generate(shape, "models", force=True)[0])) == pytest.approx(40)


def test_the_files_of_an_earlier_release_are_told_apart_by_the_name_of_their_shape_file():
    for name in ("box.py", "box_numba.py"):
        shutil.copy(ROOT / "tests/data/format_1" / name, name)
    for name in ("box.toml", "tall.toml"):
        Path(name).write_text(BOX % 5)
    with pytest.raises(InputError, match=r"from box\.toml.*--force"):
        generate("tall.toml", ".")
    assert volume(ico.Polyhedron(generate("box.toml", ".")[0])) == pytest.approx(40)


def test_an_equal_shape_file_elsewhere_does_not_take_over():
    with pytest.raises(InputError, match="--force"):
        generate(shutil.copy(SHAPE, "copy.toml"), "models")


@needs_posix
def test_a_linked_folder_that_is_pointed_elsewhere(boxes):
    link = Path("current")
    link.symlink_to(boxes[0] / SHAPE.parent)
    module = generate(link / SHAPE.name, "linked")[0]
    link.unlink()
    link.symlink_to(boxes[1] / SHAPE.parent)
    with pytest.raises(ValueError, match="as it is now"):
        ico.Polyhedron(module)
    assert volume(ico.Polyhedron(generate(link / SHAPE.name, "linked")[0])) == pytest.approx(16)


@pytest.mark.parametrize("target", ["c", "sasview"])
def test_the_files_of_a_removed_modulation_go(target):
    """Those of another shape stay, though their names start alike and both shapes are mappings."""
    ball, wave = {"name": "ball", "parts": [{"copy": "sphere"}]}, {"modulations": {"wave": "cos(z)"}}
    of_other = generate(ball | wave | {"name": "ball_too"}, "out", target=target)
    modulated = generate(ball | wave, "out", target=target)
    assert modulated[-1] in generate(ball, "out", target=target, check=True)
    plain = generate(ball, "out", target=target)
    assert set(Path("out").iterdir()) == {*of_other, *plain}


def test_a_module_that_is_imported_needs_no_file():
    module = load(Path("models/box.py").resolve())
    shutil.rmtree("models")
    assert volume(ico.Polyhedron(module)) == pytest.approx(8)


def test_a_shape_file_may_be_moved():
    SHAPE.rename(SHAPE.name)
    Path(SHAPE.name).write_text(BOX % 3)
    assert volume(ico.Polyhedron(generate(SHAPE.name, "models")[0])) == pytest.approx(24)


def test_a_model_is_that_of_the_module_it_was_given(boxes, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend("models")
    module = load(Path("models/box.py").resolve())
    before = ico.Polyhedron(module)
    assert volume(pickle.loads(pickle.dumps(before))) == pytest.approx(8)
    shutil.copytree(boxes[1], os.curdir, dirs_exist_ok=True)
    after = ico.Polyhedron(module)
    assert [volume(model) for model in (before, after, replace(after, density=1))] == pytest.approx([8] * 3)
    assert volume(ico.Polyhedron("models/box.py")) == pytest.approx(16)
    with pytest.raises(ValueError, match="has changed"):
        volume(pickle.loads(pickle.dumps(after)))
    importlib.reload(module)
    assert [volume(before), volume(ico.Polyhedron(module))] == pytest.approx([8, 16])
    with pytest.raises(ValueError, match="reloaded"):
        volume(after)


def test_a_module_of_a_later_release_is_refused():
    path = Path("models/box.py")
    path.write_text(path.read_text("utf-8").replace('"version": 2,', '"version": 3, "new": 1,'), "utf-8")
    with pytest.raises(ValueError, match="later release"):
        ico.Polyhedron(path)
