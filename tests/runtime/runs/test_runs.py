"""Long runs and outputs: nothing is mixed, nothing is lost, and each failure takes one line."""

import csv
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import h5py
import mrcfile
import numpy as np
import pytest
from distributed import LocalCluster

import ico_runtime as ico
from helpers import ROOT, command, needs_posix, needs_proc, table_rows
from ico_derive import generate
from ico_runtime import migrations
from ico_runtime.physics import detector as detectors
from ico_runtime.runs import journal, workers

OLD = ROOT / "tests/data/format_1"
SMALL = "--shape 32 28 --pixel-size 8e-4 --beamstop 3 --noise --fluence 1e10 --frames 3 --workers 1"
GEOMETRY = "--energy 1200 --distance 0.4 --pixel-size 8e-4 --beamstop 3 --workers 1"
ICO = [sys.executable, "-c", "from ico_runtime.cli import main; main()"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(OLD, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def interrupted(monkeypatch):
    """Runs a command until its first record is stored."""

    def run(line):
        append = journal.Journal.append

        def stop(self, records):
            append(self, records[:1])
            raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(journal.Journal, "append", stop)
            command(line, 130)

    return run


def frames_of(path):
    with h5py.File(path) as file:
        return file["entry_1/data_1/data"][()]


def test_journals_of_format_1_resume():
    assert "(seed)" in command(f"pattern solid.toml -o run.cxi {SMALL} --resume --seed 1", 1).stderr
    command(f"pattern solid.toml -o run.cxi {SMALL} --resume")
    np.testing.assert_array_equal(frames_of("run.cxi"), frames_of("flat.cxi"))
    finished = np.load("fits.csv.partial/frames.npy")["numbers"][:, 7]
    assert "no verdict" in command("fit solid.toml flat.cxi -o fits.csv --workers 1 --beamstop 4 --resume").stderr
    radii = [float(row["radius"]) for row in table_rows("fits.csv")]
    assert radii[:2] == pytest.approx(finished, rel=1e-9) and radii[2] == pytest.approx(92, abs=0.1)


def test_format_1_notices_a_change_that_it_did_not_record():
    with h5py.File("flat.cxi", "r+") as file:
        file["entry_1/data_1/data"][1] = file["entry_1/data_1/data"][0]
    assert "(data or" in command("fit solid.toml flat.cxi -o fits.csv --beamstop 4 --resume", 1).stderr


def test_format_1_prints_every_model_as_it_was(folder, monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")
    (folder / "shapes").mkdir()
    shutil.copy("box.py", "shapes/cube.py")
    model = ico.load_particle(shutil.copy(OLD.parent / "particle_format_1.toml", folder)).model
    digest = model.terms[3][1].unit._digest
    expected = (OLD / "models.txt").read_text().replace("FOLDER", str(folder.resolve())).replace("DIGEST", digest)
    assert migrations.format_1_repr(model) == expected.strip()


@pytest.mark.parametrize("name", ["flat.cxi", "segmented.cxi"])
def test_cxi_files_of_format_1_are_fitted(name):
    command(f"fit solid.toml {name} -o new.csv --workers 1 --select 1:")
    found = table_rows("new.csv")
    assert [row["frame"] for row in found] == ["1", "2"]
    assert [float(row["radius"]) for row in found] == pytest.approx([92, 92], abs=0.08)
    with open("flat.csv") as old:
        columns = next(csv.reader(old))
    assert list(found[0])[: len(columns)] == columns


def test_resume_notices_every_change(folder, interrupted):
    np.save("places.npy", ico.Detector((32, 28), 8e-4, 0.4, 1).positions())
    line = "pattern solid.toml -o a.npy --positions places.npy --frames 3 --workers 1 --pixel-size"
    interrupted(f"{line} 8e-4")
    assert "(detector)" in command(f"{line} 7e-4 --resume", 1).stderr
    text = (folder / "solid.toml").read_text()
    (folder / "solid.toml").write_text(text.replace("400", "401"))
    assert "(particle)" in command(f"{line} 8e-4 --resume", 1).stderr
    (folder / "solid.toml").write_text("# a remark changes nothing\n" + text.replace("400", "4e2"))
    command(f"{line} 8e-4 --resume")
    line = f"fit solid.toml a.npy -o a.csv {GEOMETRY}"
    interrupted(line)
    assert "frames" in command(f"{line} --resume --select 0:2", 1).stderr
    np.load("a.npy", mmap_mode="r+")[1, 5, 5] += 1
    assert "(data)" in command(f"{line} --resume", 1).stderr


def slow_run(*options, **settings):
    line = "pattern solid.toml -o long.npy --frames 200000 --shape 4 4 --pixel-size 2e-3"
    process = subprocess.Popen([*ICO, *line.split(), *options], stderr=subprocess.PIPE, text=True, **settings)
    while process.poll() is None and not (os.path.exists(path := "long.npy.partial/frames.npy") and len(np.load(path))):
        time.sleep(0.01)
    return process


@needs_proc
def test_a_second_run_is_refused_and_a_killed_worker_takes_one_line():
    process = slow_run("--workers", "2")
    for flag in ("", "--resume"):
        complaint = command(f"pattern solid.toml -o long.npy {flag}", 1).stderr
        assert "another run is alive" in complaint and "delete" not in complaint
    with open(f"/proc/{process.pid}/task/{process.pid}/children") as children:
        os.kill(int(children.read().split()[-1]), signal.SIGKILL)
    complaint = process.communicate(timeout=60)[1]
    assert "a worker died" in complaint and "--resume" in complaint and complaint.count("\n") == 1


@needs_posix
def test_a_run_whose_journal_is_replaced_keeps_its_own_frames(monkeypatch):
    append = journal.Journal.append

    def replaced(self, records):
        append(self, records)
        if self.done == 1:
            shutil.rmtree(self.folder)
            shutil.copytree("fits.csv.partial", self.folder)

    monkeypatch.setattr(journal.Journal, "append", replaced)
    command(f"pattern solid.toml -o new.cxi {SMALL} --oversample 1")
    np.testing.assert_array_equal(frames_of("new.cxi"), frames_of("flat.cxi"))
    assert len(np.load("new.cxi.partial/frames.npy")) == 2


@needs_posix
@pytest.mark.parametrize("limit", [12_000, 20_000, 28_000])
def test_a_full_disk_while_writing_cxi(folder, limit):
    code = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit})); {ICO[-1]}"
    line = f"pattern solid.toml -o flat.cxi {SMALL} --force"
    environment = os.environ | {"ICO_SCATTER_BACKEND": "numpy", "PYTHONDONTWRITEBYTECODE": "1"}
    result = subprocess.run([*ICO[:2], code, *line.split()], capture_output=True, text=True, env=environment)
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert "flat.cxi: File too large; 3 of 3 frames are kept" in result.stderr
    assert (folder / "flat.cxi").read_bytes() == (OLD / "flat.cxi").read_bytes()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("patience", "cause"), [(1, "has had no workers"), (30, "the connection was lost")])
def test_a_cluster_that_fails(monkeypatch, patience, cause):
    monkeypatch.setattr(workers, "WORKER_TIMEOUT", patience)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        closing = threading.Timer(2, cluster.close)
        if patience > 2:
            closing.start()
        result = command(f"pattern solid.toml -o a.npy {SMALL} --scheduler {cluster.scheduler_address}", 1)
    assert cause in result.stderr


@pytest.mark.parametrize("data", ["flat.cxi", "curve.dat", "frames.npy"])
def test_swapped_arguments(folder, data):
    np.savetxt("curve.dat", np.ones((9, 3)) / 3)
    np.save("frames.npy", np.ones((9, 9)))
    assert f"{data}: holds data, not a particle" in command(f"fit {data} solid.toml -o out.csv", 1).stderr


@pytest.mark.parametrize(
    ("slip", "code"), [("--pixel-size 75", 1), ("--energy 1.2", 0), ("--wavelength 1e-9", 1), ("--distance 400", 0)]
)
def test_unit_slips_get_a_warning_and_impossible_ones_are_refused(slip, code):
    assert f"Warning: {slip.split()[0]} is" in command(f"pattern solid.toml -o a.npy --shape 2 2 {slip}", code).stderr


def test_a_large_frame_is_made_in_blocks(monkeypatch):
    detector = ico.Detector((700, 900), 2e4, 4e8, 1)
    ico.simulate("solid.toml", detector, "whole.npy", noise=True)
    monkeypatch.setattr(detectors, "_BLOCK", 5000)
    tracemalloc.start()
    ico.simulate("solid.toml", detector, "blocks.npy", noise=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(np.load("blocks.npy"), np.load("whole.npy"))
    assert peak < 16 * 700 * 900  # less than the frame's q alone


def test_too_many_parts_are_refused():
    with pytest.raises(ValueError, match="parts to add up"):
        model = ico.Sphere(1)
        for radius in (3, 10, 30, 100):
            model = ico.Capsid(1, 1, radius, model)


def test_a_map_is_centred_by_its_start_indices():
    command("map solid.toml -o map.ccp4 --size 21")
    with mrcfile.open("map.ccp4") as mrc:
        start = np.array([mrc.header.nzstart, mrc.header.nystart, mrc.header.nxstart])
        centre = np.indices(mrc.data.shape).reshape(3, -1) @ mrc.data.ravel() / mrc.data.sum()
    np.testing.assert_allclose(centre + start, 0, atol=1e-3)


def test_a_shape_is_never_mixed_with_another_generation(folder, monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numba")
    subprocess.run([sys.executable, "-m", "compileall", "-q", "box.py"], check=True)
    (folder / "box.toml").write_text((folder / "box.toml").read_text().replace("3", "4"))
    generate("box.toml", "new")
    shutil.copy("new/box.py", "box.py")
    with pytest.warns(UserWarning, match="box_numba.py is of another shape"):
        assert ico.Polyhedron("box.py").amplitude([0, 0, 0]) == pytest.approx(2 * 4 * 8)


def test_a_generated_module_of_format_1_is_a_model():
    q = np.array([0.13, 0.07, -0.21])
    assert ico.Polyhedron("box.py").amplitude(q) == pytest.approx(48 * np.prod(np.sinc(q * [2, 4, 6])), rel=1e-13)
