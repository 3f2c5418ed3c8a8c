import dataclasses
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from functools import partial

import mpmath as mp
import pytest
from click.testing import CliRunner

from helpers import ROOT
from ico_derive import InputError, form_factor, generate, load_shape, verify
from ico_derive.cli import main
from ico_derive.formulas import composition
from ico_derive.verification import formulas
from ico_derive.verification.solids import subjects_of

ICOSAHEDRON = ROOT / "derive/ico_derive/shapes/icosahedron.toml"
PACKAGE = ROOT / "generated/ico_generated"


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.slow
def test_the_committed_package_verifies():
    """In a process of its own, where it shares Numba's cache with the other tests."""
    command = [sys.executable, "-c", "from ico_derive.cli import main; main()", "verify"]
    result = subprocess.run([*command, "--points", "12", "--digits", "60", "--json"], capture_output=True, text=True)
    report = json.loads(result.stdout)
    assert [check for check in report["checks"] if not check["passed"]] == []
    assert {check["backend"] for check in report["checks"]} == {"numpy", "numba", "mpmath"}
    assert result.returncode == 0


@pytest.fixture(scope="module")
def c_files(tmp_path_factory):
    return {path.name: path.read_text() for path in generate(ICOSAHEDRON, tmp_path_factory.mktemp("c"), target="c")}


FAULTS = [
    (r"0\.8944271909999159", "0.8944271909999259"),
    (r"bc\*sine_a", "ca*sine_a"),
    (r"(_SERIES_LARGEST_Q =? ?)0.5", r"\g<1>0.9"),
    (r"(_CANCELLATION_LIMIT =? ?)[\d.]+", r"\g<1>1e9"),
    (r"(_TIGHT_SPREAD =? ?)[\d.]+", r"\g<1>1e-7"),
    (r"(_SMALLEST_GAP =? ?)[\d.]+", r"\g<1>1e-9"),
]


@pytest.mark.parametrize(
    ("backend", "pattern", "fault"),
    [
        *((backend, *fault) for backend in ("numpy", "c") for fault in FAULTS),
        ("numpy", r"above_z\*flow_z\*\(p \+ 1\)", "above_z*flow_z*(p + 2)"),
        ("c", r"\(void\)parameters;", "int unused;"),
    ],
)
@pytest.mark.slow
def test_planted_faults_are_caught(tmp_path, c_files, backend, pattern, fault):
    name = "icosahedron.c" if backend == "c" else "icosahedron.py"
    files = c_files | {"icosahedron.py": (PACKAGE / "icosahedron.py").read_text()}
    files[name], count = re.subn(pattern, fault, files[name])
    assert count
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = run("verify", ICOSAHEDRON, "--out", tmp_path, "--points", 30, "--backend", backend, "--summary")
    assert result.exit_code == 1
    assert "FAILED" in result.stdout


@pytest.mark.slow
def test_the_c_target_verifies(tmp_path):
    assert verify(points=30, backends=["c"]).passed
    prolate = ROOT / "examples/shapes/t4_capsid.toml"
    assert run("generate", prolate, "--out", tmp_path, "--target", "c").exit_code == 0
    report = verify(prolate, tmp_path, points=10, backends=["c"])
    assert report.passed and "no such function: t4_capsid moments" in str(report)


def test_a_changed_built_in_shape_is_explained(tmp_path):
    shutil.copytree(ROOT / "derive/ico_derive", tmp_path / "ico_derive")
    changed = tmp_path / "ico_derive/shapes/icosahedron.toml"
    changed.write_text(changed.read_text().replace("[0, 0, 1]", "[0, 0, 1.1]"))
    for command in ("generate", "verify"):
        code = "from ico_derive.cli import main; main()"
        result = subprocess.run([sys.executable, "-c", code, command], cwd=tmp_path, capture_output=True, text=True)
        assert "needs the regular solid" in result.stderr and result.stderr.count("\n") == 1


def test_the_unchanged_copy_passes(tmp_path):
    shutil.copy(PACKAGE / "icosahedron.py", tmp_path)
    assert verify(ICOSAHEDRON, tmp_path, points=30, backends=["numpy"]).passed


@pytest.mark.slow
def test_output_is_reproducible_and_staleness_shows(tmp_path):
    cube = ROOT / "examples/shapes/cube.toml"
    module = generate(cube, tmp_path)[0]
    command = [
        sys.executable,
        "-c",
        "from ico_derive.cli import main; main()",
        "generate",
        cube,
        "--out",
        tmp_path,
    ]
    assert subprocess.run([*command, "--check"], env=os.environ | {"PYTHONHASHSEED": "7"}).returncode == 0
    module.write_text(module.read_text() + "\n")
    result = run("generate", cube, "--out", tmp_path, "--check")
    assert result.exit_code == 1
    assert "cube.py" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["generate", "absent.toml", "--out", "x"], "absent.toml: No such file"),
        (["generate", ICOSAHEDRON], "needs --out"),
        (["generate", ICOSAHEDRON, "--out", sysconfig.get_path("purelib")], "site-packages"),
        (["generate", ICOSAHEDRON, "--out", ROOT / "LICENSE/below"], "LICENSE: is a file"),
        (["verify", ICOSAHEDRON, "--out", ROOT / "docs"], "not found"),
        (["verify", "--digits", 100000], "digits must be"),
        (["verify", "--points", "many"], "--points"),
        (["value", 1, 2, "three"], "unknown name"),
    ],
)
def test_errors_take_one_line(arguments, cause):
    result = run(*arguments)
    assert result.exit_code != 0
    assert cause in result.stderr
    assert len(result.stderr.splitlines()) == 1


BOX = {
    "name": "box",
    "parameters": {"h": {"value": 1, "min": 0, "max": 2}},
    "parts": [
        {"copy": "tetrahedron", "density": "h**2"},
        {"copy": "tetrahedron", "scale": [1, 2, "h"], "shift": [0, 0, 3]},
    ],
    "modulations": {"wave": "cos(z)"},
}


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    """Nothing is left of it at h = 0."""
    folder = tmp_path_factory.mktemp("box")
    generate(BOX, folder)
    return partial(verify, BOX, folder, points=1, backends=["numpy"])


def test_only_gives_the_same_rows_as_a_whole_run(box):
    streamed = []
    whole = box(on_check=streamed.append)
    assert whole.passed and streamed == whole.checks
    assert {check.subject for check in whole.checks} == set(subjects_of(load_shape(BOX)))
    for only, subjects in [
        (["values"], {"box"}),
        (["gradient", "box.wave"], {"box gradient", "box.wave"}),
        (["derivatives", "formulas"], {"box derivatives", "box formulas"}),
    ]:
        assert box(only=only, workers=1).checks == [check for check in whole.checks if check.subject in subjects]


def test_a_subject_that_cannot_be_checked_is_refused(box):
    with pytest.raises(InputError, match="'gradint' is unknown; did you mean 'gradient'"):
        box(only=["gradint"])
    with pytest.raises(InputError, match="workers must be"):
        box(workers=0)
    with pytest.raises(InputError, match="nothing of that can be checked"):
        verify(only=["moments"], backends=["c"], points=1)


def test_each_formula_that_is_left_out_is_named(box, monkeypatch):
    checked = {check.region for check in box(only=["formulas"]).checks}
    monkeypatch.setattr(formulas, "_MOST_STEPS", 1000)
    report = box(only=["formulas"])
    left_out = checked - {check.region for check in report.checks}
    assert left_out and all(region in report.notes[0] for region in left_out)
    assert "area" in report.notes[1] and report.notes == report.as_dict()["notes"] and report.notes[0] in str(report)


def test_a_wrong_sum_over_the_primitives_is_caught(box, monkeypatch):
    monkeypatch.setattr(composition, "transposed", lambda matrix: matrix[::-1])
    assert [check.region for check in box(only=["formulas"]).checks if not check.passed] == ["generic q"]


def test_rows_reach_a_pipe_before_the_run_ends():
    command = [sys.executable, "-c", "from ico_derive.cli import main; main()", "verify", "--backend", "numpy"]
    with subprocess.Popen([*command, "--workers", "1"], stdout=subprocess.PIPE, text=True) as process:
        heading, row = process.stdout.readline(), process.stdout.readline()
        is_running = process.poll() is None
        process.kill()
        rest = process.stdout.read()
    assert heading.startswith("subject") and "volume and vertices" in row
    assert is_running and "checks passed" not in rest


def test_any_precision():
    cube = ROOT / "examples/shapes/cube.toml"
    with mp.workdps(320):
        volume = 5 * (3 + mp.sqrt(5)) / 12 / mp.sin(2 * mp.pi / 5) ** 3
        assert abs(form_factor([0, 0, 0], 300) / volume - 1) < mp.mpf(10) ** -299
        expected = mp.sincpi(mp.mpf(1) / 10) * mp.sincpi(-mp.mpf(1) / 7) * mp.sincpi(10**40 + mp.mpf(0.5))
        printed = run("value", "0.1", "-1/7", "10^40 + 1/2", "--digits", 80, "--shape", cube).stdout
        assert abs(mp.mpf(printed) / expected - 1) < 1e-79
    assert form_factor([1, 0, 0], shape=cube) == 0


@pytest.mark.slow
def test_a_wrong_hull_is_caught(tmp_path):
    """Generator and oracle would share such a fault, so only Qhull can show it."""
    ring = [[f"cos(2*pi*{k}/5)", f"sin(2*pi*{k}/5)", 0] for k in range(5)]
    faces = [(tip, 1 + k, 1 + (k + 1) % 5) for tip in (0, 6) for k in range(5)]
    dented = load_shape({"vertices": [[0, 0, 1], *ring, [0, 0, 0.5]], "faces": faces})
    (part,) = dented.parts
    shape = dataclasses.replace(dented, parts=(dataclasses.replace(part, is_hull=True),))
    generate(shape, tmp_path)
    report = verify(shape, tmp_path, points=1, backends=["numpy"])
    assert [check.region for check in report.checks if not check.passed] == ["volume and vertices"]
