"""Programs and files from earlier releases keep working. tests/data/release_2 was written by commit 6ca8aed."""

import importlib
import pickle
import shutil

import h5py
import numpy as np
import pytest

import ico_runtime as ico
from helpers import ROOT, command, load, table_rows
from interface import public_interface

DATA = ROOT / "tests/data"
RELEASE = DATA / "release_2"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(DATA / "format_1", tmp_path, dirs_exist_ok=True)
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_public_names_signatures_and_flags():
    released, today = set((RELEASE / "interface.txt").read_text("utf-8").splitlines()), set(public_interface())
    assert len(released) > 1000 and sorted(released - today) == []
    known_functions = {line.partition("(")[0] for line in released if "(" in line}
    demanded = [line for line in today - released if line.endswith(" required") and "(self)" not in line]
    assert [line for line in demanded if line.partition("(")[0] in known_functions] == []


def test_every_old_import_path():
    for path, *names in map(str.split, (RELEASE / "modules.txt").read_text("utf-8").splitlines()):
        module = importlib.import_module(path)
        if not path.startswith("ico_runtime.cli."):  # the commands are used through their flags
            assert [name for name in names if not hasattr(module, name)] == []
    assert ico.units.metres("nm") == 1e-9 and ico.models.shells.Shell is ico.Shell


def test_pickled_models(folder, monkeypatch, rng):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")
    stored = pickle.loads((RELEASE / "models.pickle").read_bytes())
    q = rng.uniform(-0.02, 0.02, (3, 3))
    assert stored["box"].amplitude(q) == pytest.approx(384 * np.sinc(q * [4, 8, 12]).prod(axis=1), rel=1e-13)
    assert stored["mesh"].amplitude([0, 0, 0]) == pytest.approx(4.5)
    assert stored["detector"] == ico.Detector((4, 6), 1, 100, 2) and stored["material"] == ico.Material("protein")
    assert stored["structure"].amplitude(q) == pytest.approx(
        ico.read_structure(ROOT / "examples/toy_capsid.pdb").amplitude(q)
    )
    (folder / "shapes").mkdir()
    shutil.copy("box.py", "shapes/cube.py")
    with pytest.warns(UserWarning, match="amplifies"):
        afresh = ico.load_particle(shutil.copy(DATA / "particle_format_1.toml", folder)).model
    assert stored["every"].amplitude(q) == pytest.approx(afresh.amplitude(q), rel=1e-12)


def test_an_exported_plug_in():
    plug_in, x = load(RELEASE / "cage.py"), np.array([0.5, 3.0])
    curve = plug_in.Iq(x / 70, 7.0)
    assert curve / plug_in.Iq(np.zeros(1), 7.0) == pytest.approx((3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2)


def test_journals_of_format_2_resume(folder):
    options = "--shape 32 28 --pixel-size 8e-4 --beamstop 3 --noise --fluence 1e10 --frames 3 --workers 1"
    command(f"pattern solid.toml -o run.cxi {options} --resume")
    with h5py.File("run.cxi") as resumed, h5py.File("flat.cxi") as whole:
        np.testing.assert_array_equal(resumed["entry_1/data_1/data"], whole["entry_1/data_1/data"])
    (finished,) = np.load("fits.csv.partial/frames.npy")["numbers"][:, 7]
    command("fit solid.toml flat.cxi -o fits.csv --workers 1 --beamstop 4 --resume")
    radii = [float(row["radius"]) for row in table_rows("fits.csv")]
    assert radii[0] == pytest.approx(finished, rel=1e-9) and radii == pytest.approx([92] * 3, abs=0.1)
