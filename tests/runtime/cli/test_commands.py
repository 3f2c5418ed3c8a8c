import json
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from distributed import LocalCluster
from matplotlib.image import imread
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from helpers import ROOT, needs_posix
from helpers import command as run
from helpers import table_rows as rows
from ico_runtime.cli import main
from ico_runtime.core import geometry

SOLID = 'unit = "nm"\n[particle]\nmodel = "Icosahedron"\ndensity = 400\nradius = { value = %s, min = 60, max = 130 }\n'
GEOMETRY = "--energy 1200 --distance 0.4 --pixel-size 6e-4 --beamstop 4"
SMALL = "--shape 48 40 --pixel-size 6e-4 --beamstop 4 --noise --fluence 1e10"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "truth.toml").write_text(SOLID % 95)
    (tmp_path / "start.toml").write_text(SOLID % 88)
    return tmp_path


@pytest.mark.parametrize("command", sorted(main.commands))
def test_help_has_an_example(command):
    assert f"ico {command} examples/" in " ".join(run(f"{command} --help").output.split())


@pytest.mark.parametrize(("unit", "per_nm"), [("nm", 1), ("A", 10)])
def test_absolute_counts_of_a_sphere(folder, unit, per_nm):
    (folder / "ball.toml").write_text(
        f'unit = "{unit}"\n[particle]\nmodel = "Sphere"\nradius = {20 * per_nm}\ndensity = {334 / per_nm**3}'
    )
    run(
        "pattern ball.toml -o ball.npy --shape 1 9 --centre 0 0 --pixel-size 0.002 --distance 0.1 --energy 1000 "
        "--oversample 1"
    )
    angle = np.arctan(0.02 * np.arange(1, 9))
    x = 4 * np.pi * np.sin(angle / 2) / 1.239841984e-9 * 20e-9
    electrons = 334e27 * 4 * np.pi * (20e-9) ** 3 * (np.sin(x) - x * np.cos(x)) / x**3
    expected = 1e24 * (2.81794032e-15 * electrons) ** 2 * np.cos(angle) ** 2 * 0.02**2 * np.cos(angle) ** 3
    np.testing.assert_allclose(np.load("ball.npy")[0, 0, 1:], expected, rtol=1e-6)


def test_simulate_then_fit_with_a_blank_frame():
    run(f"pattern truth.toml -o run.cxi --frames 3 --centre 20 22 {SMALL}")
    with h5py.File("run.cxi", "r+") as file:
        assert file["entry_1/data_1/data"].shape == (3, 48, 40) and file["cxi_version"][()] == 160
        file["entry_1/data_1/data"][1] = 0
        np.save("run.npy", file["entry_1/data_1/data"])
        x, y = file["entry_1/sample_1/geometry_1/orientation"][2].reshape(2, 3)
    assert "1 blank, 2 ok" in run("fit start.toml run.cxi -o fits.csv").output
    last = rows("fits.csv")[2]
    assert [float(last["radius"]), float(last["fluence"])] == pytest.approx([95, 1e10], rel=0.01)
    fitted = Rotation.from_rotvec([float(last[f"rotation_{axis}"]) for axis in "xyz"], degrees=True)
    true_vertices = geometry.VERTICES @ [x, y, np.cross(x, y)]
    assert (fitted.apply(geometry.VERTICES) @ true_vertices.T).max(axis=1).min() > np.cos(np.radians(1))
    run(f"fit start.toml run.npy -o again.csv {GEOMETRY} --centre 20 22 --workers 1")
    assert float(rows("again.csv")[2]["radius"]) == pytest.approx(float(last["radius"]), rel=1e-6)
    assert "--pixel-size, --distance" in run("fit start.toml run.npy -o none.csv --energy 1200", 1).stderr


def test_a_segmented_detector_and_given_orientations():
    halves = ico.Detector((48, 40), 6e-4, 0.4, 1).positions().reshape(2, 24, 40, 3)
    np.save("halves.npy", halves)
    np.save("turns.npy", [[10, 20, 30], [0, 0, 0]])
    run("pattern truth.toml -o split.cxi --positions halves.npy --pixel-size 6e-4 --orientations turns.npy")
    run("pattern truth.toml -o whole.npy --shape 48 40 --pixel-size 6e-4 --rotation 10 20 30")
    with h5py.File("split.cxi", "r+") as file:
        np.testing.assert_allclose(file["entry_1/data_1/data"][0].reshape(48, 40), np.load("whole.npy")[0], rtol=1e-6)
        del file["entry_1/instrument_1/detector_1/pixel_positions"]
    run("fit start.toml split.cxi -o fits.csv")
    assert [float(row["radius"]) for row in rows("fits.csv")] == pytest.approx([95, 95], rel=1e-5)
    run("pattern truth.toml -o split.png --positions halves.npy --pixel-size 6e-4")
    assert imread("split.png").std() > 0.1


@pytest.mark.filterwarnings("ignore")
def test_results_do_not_depend_on_the_workers(folder):
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        for name, where in {
            "one": "--workers 1",
            "three": "--workers 3",
            "dask": f"--scheduler {cluster.scheduler_address}",
        }.items():
            run(f"pattern truth.toml -o {name}.npy --frames 4 --seed 5 {SMALL} {where}")
            run(f"fit start.toml one.npy -o {name}.csv {GEOMETRY} {where}")
    for suffix in ("npy", "csv"):
        assert len({(folder / f"{name}.{suffix}").read_bytes() for name in ("one", "three", "dask")}) == 1
    assert len(np.unique(np.load("one.npy"), axis=0)) == 4
    assert {row["status"] for row in rows("dask.csv")} == {"ok"}


@needs_posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
@pytest.mark.slow
def test_an_interrupted_run_resumes(folder, stop):
    line = "pattern truth.toml --frames 6000 --shape 8 8 --pixel-size 2e-3 --noise --workers 2 -o"
    code = "import signal; signal.signal(2, signal.default_int_handler); from ico_runtime.cli import main; main()"
    process = subprocess.Popen(
        [sys.executable, "-c", code, *line.split(), "run.npy"], stderr=subprocess.PIPE, text=True
    )
    journal = folder / "run.npy.partial/frames.npy"
    while process.poll() is None and not (journal.exists() and journal.stat().st_size > 50_000):
        time.sleep(0.002)
    process.send_signal(getattr(signal, stop))
    complaint = process.communicate(timeout=60)[1]
    assert ("--resume" in complaint) == (stop == "SIGINT") and "Traceback" not in complaint
    assert 0 < len(np.load(journal)) < 6000 and not (folder / "run.npy").exists()
    assert "--resume" in run(f"{line} run.npy", 1).stderr
    assert "other settings (seed)" in run(f"{line} run.npy --resume --seed 1", 1).stderr
    run(f"{line} run.npy --resume")
    run(f"{line} straight.npy")
    assert np.array_equal(np.load("run.npy"), np.load("straight.npy")) and not journal.parent.exists()


def test_a_curve_round_trip_across_units(folder):
    run("saxs truth.toml -o curve.dat --unit 1/A --q-min 0.001 --q-max 0.02 --points 60")
    big_q, intensity = np.loadtxt("curve.dat").T
    np.testing.assert_allclose(intensity, ico.Icosahedron(95, 400).saxs(10 * big_q / (2 * np.pi)), rtol=1e-10)
    result = json.loads(run("fit start.toml curve.dat -o fitted.toml --q-max 0.01 --json").stdout)
    assert result["points"] == (big_q <= 0.01).sum()
    assert (
        ico.load_particle("fitted.toml").start
        == pytest.approx({"radius": 95})
        == {"radius": result["values"]["radius"]}
    )
    assert imread("fitted.png").std() > 0.05


def test_spectrum_table_and_streaks():
    run("spectrum truth.toml -o spectrum.png --table spectrum.txt --points 5 --l-max 6")
    assert np.loadtxt("spectrum.txt")[0, 1] == pytest.approx(400 * np.sqrt(4 * np.pi))
    printed = run("rays truth.toml -o rays.png --rotation 0 0 0 --wavelength 1").output
    assert f"delta {2.81794e-6 * 400 / (2 * np.pi):.3g}" in printed
    assert printed.count(" 10.81 ") == 5


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("pattern absent.toml -o a.png", "absent.toml: No such file"),
        ("pattern truth.toml -o a.tiff", "must end in"),
        ("pattern truth.toml -o a.png --frames 2", "one frame"),
        ("pattern truth.toml -o a.npy --energy nan", "--energy"),
        ("pattern truth.toml -o a.npy --energy 1 --wavelength 1", "not both"),
        ("pattern truth.toml -o a.npy --shape 99999 99999", "limit"),
        ("pattern truth.toml -o a.npy --frames 1000000000", "GB"),
        ("pattern truth.toml -o a.npy --mask mask.npy", "mask.npy: mask has shape"),
        ("pattern truth.toml -o a.npy --mask truth.toml", "not a NumPy"),
        ("pattern truth.toml -o mask.npy --mask mask.npy", "also read"),
        ("pattern truth.toml -o a.npy --noise --fluence 1e30 --shape 4 4", "too many"),
        ("saxs truth.toml -o truth.toml", "also read"),
        ("saxs truth.toml -o a.dat --plot truth.toml", "must end in"),
        ("saxs truth.toml -o mask.npy", "is text"),
        ("saxs truth.toml -o a.dat --q-max 1000", "limited"),
        ("map truth.toml -o a.mrc --size 9999", "--size"),
        ("fit truth.toml curve.dat -o a.toml", "--unit"),
        ("fit truth.toml curve.dat -o curve.dat --unit 1/A", "also read"),
        ("fit truth.toml curve.dat -o a.toml --unit 1/A", "usable points"),
        ("fit truth.toml curve.dat -o a.toml --workers 2", "does not apply"),
        ("fit truth.toml mask.npy -o mask.npy --energy 900 --distance 1 --pixel-size 1e-4", "also read"),
    ],
)
def test_errors_take_one_line_and_lose_nothing(folder, line, cause):
    np.save("mask.npy", np.zeros((3, 3)))
    (folder / "curve.dat").write_text("0.1 2\n0.2 1\n")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code != 0 and cause in result.stderr and len(result.stderr.splitlines()) == 1
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_example_particles(path):
    particle = ico.load_particle(path, 1200)
    assert particle.start and particle.build(**particle.start) == particle.model
