"""Runs of many files, most of whose frames are empty."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ico_runtime as ico
import simulated
from helpers import command, table_rows
from ico_runtime.imaging.prepare.pixels import Beam, layout_of
from ico_runtime.runs import journal

OPTIONS = f"-o fits.csv --workers 1 {simulated.options()}"


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(
        'unit = "nm"\n[particle]\nmodel = "Icosahedron"\nradius = { value = 30, min = 20, max = 60 }'
    )


def column(name, path="fits.csv"):
    return [row[name] for row in table_rows(path)]


@pytest.mark.parametrize("gas", ["falling", "gaussian", "streak"])
def test_empty_frames_get_a_row_and_no_fit(gas, rng):
    shape = np.exp(-(simulated.distances(128) ** 2) / 200) if gas == "gaussian" else simulated.background()
    shape[30:55, 62:66] += 3 * (gas == "streak")
    frames, is_hit = simulated.mostly_empty(150, 5, rng, shape=shape)
    np.save("run.npy", frames)
    assert "give the background" in command(f"fit p.toml run.npy {OPTIONS}").stdout
    assert [hit != "none" for hit in column("hit")] == list(is_hit)
    assert np.isnan(np.array(column("radius"), float)).sum() >= 143
    assert np.array(column("photons"), float) == pytest.approx(np.maximum(frames, 0).sum(axis=(1, 2)), abs=10)


def test_hits_that_are_all_alike_are_not_taken_for_background(rng):
    np.save("run.npy", simulated.run(["round"] * 18, rng, radii=(40, 40), photons=(2e4, 2e4))[0])
    command(f"fit p.toml run.npy {OPTIONS}")
    assert set(column("hit")) == {"round"}


def test_a_damaged_file_fails_only_its_own_rows_and_a_changed_list_is_noticed(rng, monkeypatch):
    frames, truths = simulated.run(["single"] * 4, rng)
    for name, part in zip(["a", "=b", "c"], [frames[:2], frames[:2], frames[2:]]):
        np.save(f"{name}.npy", part)
    Path("=b.npy").write_bytes(Path("=b.npy").read_bytes()[:999])
    Path("run.lst").write_text("=b.npy\na.npy\nc.npy\n")
    append = journal.Journal.append

    def interrupted(self, records):
        append(self, records)
        if self.done == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(journal.Journal, "append", interrupted)
        command(f"fit p.toml run.lst {OPTIONS}", 130)
    assert "other settings" in command(f"fit p.toml =b.npy c.npy a.npy {OPTIONS} --resume", 1).stderr
    assert "=b.npy: the .npy file is cut short" in command(f"fit p.toml run.lst {OPTIONS} --resume").stderr
    assert list(table_rows("fits.csv")[0])[-4:-2] == ["file", "warnings"] and column("status")[0].startswith("failed: ")
    assert column("file") == ["./=b.npy", "a.npy", "a.npy", "c.npy", "c.npy"] and column("frame") == list("00101")
    assert np.array(column("radius")[1:], float) == pytest.approx(truths, rel=0.01)


def test_the_single_hits_can_be_fitted_again_from_their_own_file(rng):
    frames, _ = simulated.run(["single", "round", "single", "none", "single"], rng)
    np.save("run.npy", frames)
    command(f"fit p.toml run.npy {OPTIONS} --hits hits.cxi --report run.html")
    radii = np.array(column("radius"), float)[::2]
    with h5py.File("hits.cxi") as file:
        entry = file["entry_1"]
        assert list(entry["result_1/frame"]) == [0, 2, 4] and entry["result_1/radius"][()] == pytest.approx(radii)
        is_used = entry["instrument_1/detector_1/mask"][()] == 0
        assert np.array_equal(entry["data_1/data"][()][is_used], frames[::2][is_used]) and is_used.mean() > 0.99
    assert not command("fit p.toml hits.cxi -o again.csv --workers 1").stderr
    assert np.array(column("radius", "again.csv"), float) == pytest.approx(radii, rel=1e-3)
    assert "only a relative scale" in Path("run.html").read_text("utf-8")


def test_integers_with_read_noise_and_a_gain_that_leaves_nothing(rng):
    detector = ico.Detector((128, 128), 8e5, 0.581e9, 1239.842 / 1600)
    mean = ico.expected_counts(ico.Icosahedron(35).rotated(Rotation.random(rng=rng)), detector, 1)
    photons = rng.poisson(mean * 2e4 / mean.sum())
    np.save("run.npy", np.rint(rng.normal(10 * photons, 3)).astype("i2"))
    command(f"fit p.toml run.npy {OPTIONS} --gain 10 --read-noise 3")
    assert float(column("photons")[0]) == pytest.approx(photons.sum(), abs=4 * 0.3 * 128)
    assert "every frame is blank" in command(f"fit p.toml run.npy {OPTIONS} --gain 1e5").stderr


def streaked():
    shape = simulated.background()
    shape[:, 66:69] += 4  # through the beam
    return shape


def test_each_file_is_sorted_against_its_own_background(rng):
    runs = [
        simulated.mostly_empty(60, 2, rng, gas, 4000, shape) for gas, shape in [(200, None), (1500, streaked())] * 2
    ]
    for number, (frames, _) in enumerate(runs):
        np.save(f"run_{number}.npy", frames)
    result = command(f"fit p.toml run_*.npy {OPTIONS}")
    assert "2 different backgrounds" in result.stdout and not result.stderr
    assert column("hit") == ["single" if is_hit else "none" for _, own in runs for is_hit in own]


def test_a_streak_in_too_few_empty_frames_gets_a_warning(rng):
    np.save("run.npy", simulated.mostly_empty(8, 0, rng, gas=1500, shape=streaked())[0])
    assert "with a streak that the background lacks" in command(f"fit p.toml run.npy {OPTIONS}").stderr


def test_an_empty_first_file_does_not_make_the_run_a_curve(rng):
    Path("a.h5").touch()
    np.save("b.npy", simulated.run(["single"], rng)[0])
    command(f"fit p.toml a.h5 b.npy {OPTIONS}")
    assert [status[:6] for status in column("status")] == ["failed", "ok"]


def test_pixels_across_the_seam_of_two_modules_are_not_neighbours():
    rows, columns = np.indices((8, 5))
    q = np.stack([columns, rows + 20 * (rows >= 4), 0 * rows], axis=-1) + [1.0, 1.0, 0]
    layout = layout_of(q, np.ones(rows.shape), 1.0, None, Beam(np.eye(3), 0.0))
    around = layout.neighbours(np.arange(40))
    for pixel, found in enumerate(around):
        touching = np.flatnonzero(abs(layout.q.T - layout.q[:, pixel]).max(axis=1) == 1)
        assert sorted(found[found >= 0]) == list(touching)
