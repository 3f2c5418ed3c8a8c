"""Programs and files from earlier releases keep working.

tests/data/format_1, release_2, release_3 and release_4 were written by the commits 9a1ef22, 6ca8aed, 6d13fdb and
489cef5. Each objects.pickle holds one object of every public class, and the amplitudes that its release computed.
"""

import dataclasses
import pickle
import shutil

import h5py
import numpy as np
import pytest

import ico_runtime as ico
from helpers import ROOT, command, load, python, table_rows
from ico_runtime.imaging.merge import halves
from ico_runtime.migrations import MOVED_CLASSES
from interface import public_interface

DATA = ROOT / "tests/data"
RELEASE, LATER_RELEASE = DATA / "release_2", DATA / "release_3"
CHANGED_DEFAULTS = [  # each has its upgrade step in CHANGELOG.md
    "ico_runtime.Virus(core) 2 0",
    "ico_runtime.expected_counts(oversample) 4 1",
    "ico_runtime.fit_frames(background) keyword False",
    "ico_runtime.simulate(oversample) keyword 1",
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(DATA / "format_1", tmp_path, dirs_exist_ok=True)
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_documented_names_signatures_and_flags():
    released = set((DATA / "release_4/interface.txt").read_text("utf-8").splitlines())
    today = set(public_interface())
    assert len(released) > 1000 and sorted(released - today) == CHANGED_DEFAULTS
    known_functions = {line.partition("(")[0] for line in released if "(" in line}
    demanded = [line for line in today - released if line.endswith(" required") and "(self)" not in line]
    assert [line for line in demanded if line.partition("(")[0] in known_functions] == []


@pytest.mark.parametrize("release", ["format_1", "release_2", "release_3", "release_4"])
def test_every_public_class_opens_whole(release):
    stored = pickle.loads((DATA / release / "objects.pickle").read_bytes())
    assert len(stored["models"]) > 15 and len(stored["others"]) > 10
    for name, model in stored["models"].items():
        expected = stored["amplitudes"][name]
        assert model.amplitude(stored["q"]) == pytest.approx(expected, abs=1e-12 * abs(expected).max()), name
    for value in filter(dataclasses.is_dataclass, [*stored["models"].values(), *stored["others"].values()]):
        assert [field.name for field in dataclasses.fields(value) if not hasattr(value, field.name)] == []
    assert stored["others"]["curve_fit"].values["r"] == pytest.approx(5)


def test_each_moved_class_has_a_stored_sample():
    named = {("ico_runtime.plug_in", "PlugIn")}  # by the plug-ins, which are loaded below

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    for path in DATA.glob("*/*.pickle"):
        with path.open("rb") as file:
            Recorder(file).load()
    moved = {(f"ico_runtime.{old}", name) for old, _, names in MOVED_CLASSES for name in names.split()}
    assert moved - named == set()


def test_an_old_path_opens_before_the_package_is_imported():
    code = f"import pickle; print(type(pickle.load(open({str(LATER_RELEASE / 'results.pickle')!r}, 'rb'))['frame']))"
    assert "ico_runtime.imaging.pattern.PatternFit" in python(code).stdout


def test_pickled_models(folder, monkeypatch, rng):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")
    stored = pickle.loads((RELEASE / "models.pickle").read_bytes())
    q = rng.uniform(-0.02, 0.02, (3, 3))
    assert stored["box"].amplitude(q) == pytest.approx(384 * np.sinc(q * [4, 8, 12]).prod(axis=1), rel=1e-13)
    assert stored["mesh"].amplitude([0, 0, 0]) == pytest.approx(4.5)
    assert stored["detector"] == ico.Detector((4, 6), 1, 100, 2) and stored["material"] == ico.Material("protein")
    assert stored["structure"].amplitude(q) == pytest.approx(
        ico.read_structure(ROOT / "examples/toy_capsid.pdb", hydrogens=False).amplitude(q)
    )
    (folder / "shapes").mkdir()
    shutil.copy("box.py", "shapes/cube.py")
    with pytest.warns(UserWarning, match="amplifies"):
        afresh = ico.load_particle(shutil.copy(DATA / "particle_format_1.toml", folder)).model
    assert stored["every"].amplitude(q) == pytest.approx(afresh.amplitude(q), rel=1e-12)


@pytest.mark.parametrize("release", ["release_2", "release_4"])
def test_an_exported_plug_in(release):
    plug_in, x = load(DATA / release / "cage.py"), np.array([0.5, 3.0])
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


def test_a_journal_resumes_with_the_defaults_that_it_had(folder):
    """Its structure had no hydrogens, and its pixels were not averaged."""
    shutil.unpack_archive(DATA / "release_4/capsid_run.zip")
    shutil.copy(ROOT / "examples/toy_capsid.pdb", folder)
    detector = ico.Detector((6, 6), 4e6, 1e8, 0.5)
    ico.simulate("capsid.toml", detector, "run.npy", 3, workers=1, resume=True)
    np.testing.assert_allclose(np.load("run.npy"), np.load("whole.npy"), rtol=1e-5)
    ico.simulate("capsid.toml", detector, "new.npy", 3, workers=1, oversample=1)
    assert np.load("new.npy").sum() > 1.1 * np.load("whole.npy").sum()


def test_a_stored_reconstruction_is_still_relative():
    assert not ico.load_particle(LATER_RELEASE / "virus.toml").has_physical_density


def test_pickled_results():
    stored = pickle.loads((LATER_RELEASE / "results.pickle").read_bytes())
    assert isinstance(stored["frame"].scores, ico.Scores) and stored["frame"].values["radius"] == pytest.approx(
        35.376, abs=1e-3
    )
    assert (stored["curve"].misfit, stored["curve"].error_factor) == (None, 1)
    assert stored["reconstruction"].model == ico.load_particle(LATER_RELEASE / "virus.toml").model.base
    assert (stored["reconstruction"].hits["single"], stored["reconstruction"].cautions) == (11, ())


@pytest.mark.slow
def test_a_reconstruction_resumes_from_its_checkpoint(folder, monkeypatch):
    shutil.unpack_archive(LATER_RELEASE / "interrupted.zip")
    monkeypatch.setattr(halves, "_first_rounds", None)  # the first rounds must come from the checkpoint
    detector = ico.Detector((36, 36), 12e5, 0.581e9, 1239.842 / 1600)
    with pytest.warns(ico.ResultWarning, match="as bright as hits"):
        found = ico.reconstruct("start.toml", "run.npy", "out.toml", detector, workers=1, resume=True)
    q = np.random.default_rng(0).uniform(-0.03, 0.03, (500, 3))
    earlier = ico.load_particle(LATER_RELEASE / "virus.toml").model
    assert np.corrcoef(found.model.amplitude(q).real, earlier.amplitude(q).real)[0, 1] > 0.999
    assert list(found.cautions) == ico.load_particle("out.toml").last_fit["warnings"] != []


def test_a_stored_curve_fit_still_tells_of_its_waves():
    fit = pickle.loads((LATER_RELEASE / "results.pickle").read_bytes())["curve"]
    q = np.linspace(0.002, 0.05, 200)
    vars(fit).update(q=q, fitted=1 + 0 * q, sigma=0.1 + 0 * q, intensity=1 + 0.1 * np.sin(300 * q))
    assert fit.misfit.startswith("the residuals run in waves")
