import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ico_runtime as ico
import simulated
from helpers import command, table_rows
from ico_runtime.imaging.run import shared_pass

FIT = f"fit p.toml run.npy -o fits.csv {simulated.options()}"
SOLID = 'unit = "nm"\n[particle]\nmodel = "Icosahedron"\nradius = { value = 22, min = 15, max = 60 }\n'


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(SOLID)


def column(name):
    return np.array([float(row[name]) for row in table_rows("fits.csv")])


def pulls(truths):
    return (column("radius") - truths) / column("radius_error")


@pytest.mark.slow
def test_a_run_is_sorted_and_sized(rng):
    kinds = ["single"] * 40 + ["round", "multiple", "none"] * 6
    frames, truths = simulated.run(kinds, rng)
    np.save("run.npy", frames)
    result = command(f"{FIT} --workers 1 --report run.html")
    rows = table_rows("fits.csv")
    assert sum(row["hit"] != kind for row, kind in zip(rows, kinds)) <= 1
    assert sum(row["status"] == "ok" for row in rows[:40]) >= 38 and "ok" not in [row["status"] for row in rows[40::3]]
    assert 0.7 < np.sqrt(np.mean(pulls(truths)[:40] ** 2)) < 1.4
    assert [column("beam_y")[:40].mean(), column("beam_x")[:40].mean()] == pytest.approx(simulated.BEAM, abs=0.2)
    assert "bad pixels: 3" in result.stdout and not result.stderr
    page = Path("run.html").read_text()
    assert page.count("data:image/png") == 9 and "http" not in re.sub('base64,[^"]*', "", page)


def test_a_background_image_and_adu(rng):
    frames, truths = simulated.run(["single"] * 6, rng)
    streak = np.zeros((128, 128))
    streak[30:50, 60:66] = 4
    adu = 20 * (frames + rng.poisson(streak, frames.shape)) + rng.normal(0, 6, frames.shape)
    np.save("run.npy", np.minimum(adu, 6000))
    np.save("empty.npy", simulated.background() + streak)
    assert "ADU" in command(f"{FIT} --select :1", 1).stderr
    command(f"{FIT} --workers 1 --gain 20 --read-noise 6 --saturation 6000 --background-image empty.npy")
    assert [row["status"] for row in table_rows("fits.csv")] == ["ok"] * 6
    assert abs(pulls(truths)).max() < 3.5
    np.save("empty.npy", streak[1:])
    assert "background image has shape" in command(f"{FIT} --background-image empty.npy", 1).stderr


def test_a_sparse_misfit_is_seen(rng):
    q = ico.Detector((256, 256), 4e5, 0.581e9, 0.775).q()
    intensity = ico.Shell(25, 35).intensity(q)
    counts = rng.poisson(intensity * 3e4 / intensity.sum())
    fit = ico.fit_pattern(ico.Icosahedron, {"radius": 38}, q, counts)
    assert fit.reduced_deviance < 1 and fit.status in ("misfit", "poor") and fit.scores.deviance_sigmas > 4


@pytest.mark.slow
def test_a_shared_parameter_resumes(rng, monkeypatch):
    frames, _ = simulated.run(["single"] * 12 + ["none"], rng, lambda radius: ico.Icosahedron(radius, sphericity=0.3))
    np.save("run.npy", frames)
    Path("p.toml").write_text(SOLID + "sphericity = { value = 0.1, min = 0, max = 0.9 }")
    assert "did you mean" in command(f"{FIT} --shared spericity", 1).stderr.lower()
    line, reduced, calls = f"{FIT} --shared sphericity --fitted fitted.toml", shared_pass._profiled, []

    def failing(*arguments):
        calls.append(0)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return reduced(*arguments)

    monkeypatch.setattr(shared_pass, "_profiled", failing)
    command(f"{line} --workers 1", 130)
    command(f"{line} --workers 1 --resume")
    resumed = Path("fits.csv").read_text()
    command(f"{line} --workers 2")
    assert Path("fits.csv").read_text() == resumed and not list(Path().glob("*.partial"))
    found, error = ico.load_particle("fitted.toml").start["sphericity"], column("sphericity_error")[0]
    assert abs(found - 0.3) < 3 * error < 0.06 and column("sphericity")[:12] == pytest.approx(found)


def test_oversampling_averages_each_pixel():
    model, fine = ico.Icosahedron(35), ico.Detector((240, 240), 5e4, 0.581e9, 0.775)
    expected = ico.expected_counts(model, fine, 1).reshape(6, 40, 6, 40).sum(axis=(1, 3))
    wide = ico.Detector((6, 6), 2e6, 0.581e9, 0.775)
    np.testing.assert_allclose(ico.expected_counts(model, wide, 1, oversample=4), expected, rtol=1e-3)


def test_stretched_particles(rng):
    detector = ico.Detector((128, 128), 8e5, 0.581e9, 1239.842 / 1600)
    elongations, angles, frames = np.linspace(0.02, 0.08, 8), rng.uniform(10, 170, 8), []
    for elongation, angle in zip(elongations, angles):
        mean = simulated.stretched_counts(
            ico.Icosahedron(35).rotated(Rotation.random(rng=rng)), detector, elongation, angle
        )
        frames.append(rng.poisson(mean * 1e5 / mean[simulated.distances(128) > 9].sum()))
    np.save("run.npy", np.where(simulated.distances(128) > 9, frames, -1))
    command(f"{FIT} --stretch --workers 1")
    assert column("elongation") == pytest.approx(elongations, abs=0.005)
    assert column("elongation_angle") == pytest.approx(angles, abs=5)
    assert [row["status"] for row in table_rows("fits.csv")] == ["ok"] * 8
    command(f"{FIT} --stretch --workers 1 --shared radius")
    assert column("radius") == pytest.approx(35, abs=0.05)
