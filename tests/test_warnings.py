"""A warning reaches the terminal, the result and the written files alike."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest

import ico_runtime as ico
import simulated
from helpers import table_rows
from ico_common.warning import collected, naming_warnings, warn
from ico_runtime.imaging.run import shared_fit


def test_warnings_pass_outwards_through_the_open_blocks():
    with pytest.warns(ico.InputWarning) as shown, collected() as outer:
        with naming_warnings("a.dat"):
            for _ in range(2):
                warn(ico.InputWarning("odd"))
        with collected(quietly=True) as inner:
            warn(ico.ResultWarning("kept in"))
    assert [str(record.message) for record in shown] == list(map(str, outer)) == ["a.dat: odd"]
    assert list(map(str, inner)) == ["kept in"]


def test_a_warning_points_at_the_callers_line(tmp_path):
    (tmp_path / "curve.dat").write_text("".join(f"{0.01 * n} {9 / n} {0.1 * (n != 3)}\n" for n in range(1, 12)))
    q = np.linspace(0.002, 0.06, 50)
    with pytest.warns(ico.IcoWarning) as shown:
        ico.read_saxs(tmp_path / "curve.dat", "1/A")
        ico.fit_saxs(ico.Sphere, {"radius": 30}, q, ico.Shell(25, 30).saxs(q), 1e3)
    assert {record.category for record in shown} == {ico.InputWarning, ico.ResultWarning}
    assert {record.filename for record in shown} == {__file__}


def test_a_runs_warnings_are_stored_even_with_warnings_off(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(shared_fit, "_MOST_PASSES", 1)
    monkeypatch.setattr(shared_fit, "_TOLERANCE", 0)
    Path("p.toml").write_text('unit = "nm"\nparticle = { model = "Icosahedron", radius = { value = 35 } }')
    np.save("run.npy", simulated.run(["single"] * 2, rng, radii=(35, 36))[0])
    detector = ico.Detector((128, 128), 8e5, 0.581e9, 1239.842 / 1600)
    outputs = {"fitted": "fitted.toml", "report": "run.html", "hits": "hits.cxi"}
    with warnings.catch_warnings(action="ignore"):
        counts = ico.fit_frames(
            "p.toml", "run.npy", "fits.csv", detector, background="smooth", shared="radius", workers=1, **outputs
        )
    message = "the shared values still moved after 1 passes"
    assert counts.warnings == (message,) and sum(counts.values()) == 2
    assert [row["warnings"] for row in table_rows("fits.csv")] == [message] * 2
    assert ico.load_particle("fitted.toml").last_fit["warnings"] == [message]
    assert f'<p class="warning">{message}' in Path("run.html").read_text("utf-8")
    with h5py.File("hits.cxi") as file:
        assert file["entry_1/note_1/warnings"].asstr()[()] == message
