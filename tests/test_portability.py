"""What other systems do differently, as far as it can be tried on any of them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ico_derive.cli
import ico_runtime.cli
from helpers import ROOT, command, load, needs_proc, python, table_rows

OLD = ROOT / "tests/data/format_1"
SMALL = "--shape 32 28 --pixel-size 8e-4 --beamstop 3 --noise --fluence 1e10 --frames 3"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(OLD, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("cli", [ico_runtime.cli, ico_derive.cli], ids=["ico", "ico-derive"])
def test_no_help_fails_on_the_code_page(cli):
    code = f"from {cli.__name__} import main\nfor name in main.commands: main([name, '--help'], standalone_mode=False)"
    shown = python(code, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252").stdout
    assert shown.count("Usage:") == len(cli.main.commands)
    assert cli is ico_derive.cli or "sigma(Q)" in shown


@pytest.mark.slow
def test_files_are_opened_with_a_stated_encoding(folder):
    (folder / "solid.toml").write_text((OLD / "solid.toml").read_text("utf-8") + "# σ\n", "utf-8")
    lines = [
        "saxs solid.toml -o curve.dat --points 20",
        "fit-curves solid.toml curve.dat -o fitted.toml",
        "fit-frames solid.toml flat.cxi -o new.csv --workers 1 --report new.html --fitted again.toml",
        "export solid.toml -o plug.py",
    ]
    code = f"""
import warnings, ico_derive, ico_runtime.cli
warnings.filterwarnings("error", category=EncodingWarning, module="ico_.*")
ico_derive.generate("box.toml", "out")
for line in {lines}: ico_runtime.cli.main(line.split(), standalone_mode=False)
"""
    assert "wrote plug.py" in python(code, env=os.environ | {"PYTHONWARNDEFAULTENCODING": "1"}).stdout


@needs_proc
def test_no_mapped_file_is_replaced_or_deleted(monkeypatch):
    touched = []

    def watched(action):
        def act(*paths, **options):
            mapped = Path("/proc/self/maps").read_text()
            touched.extend((Path(path).name, str(Path(path).resolve()) in mapped) for path in paths)
            return action(*paths, **options)

        return act

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, watched(getattr(Path, name)))
    command("fit solid.toml flat.cxi -o fits.csv --workers 1 --beamstop 4 --resume --shared radius")
    command(f"pattern solid.toml -o run.cxi {SMALL} --workers 1 --resume")
    assert ("frames.npy", False) in touched and [name for name, is_mapped in touched if is_mapped] == []


@pytest.mark.slow
def test_spawned_workers_do_not_run_the_script_again(folder):
    script = f"""
import multiprocessing, operator, os
multiprocessing.set_start_method("spawn")
print("script")
import ico_derive, ico_runtime.cli
from ico_derive.verification import parallel
parallel.core_count = lambda: 2
with parallel.eager_map() as on_cores:
    assert list(on_cores(operator.call, [os.getpid])) != [os.getpid()]
ico_derive.generate("box.toml", "out")
assert ico_derive.verify("box.toml", "out", points=1, backends=["numpy"]).passed
for workers in (1, 2):
    for line in ("pattern solid.toml {SMALL} -o N.cxi", "fit solid.toml N.cxi -o N.csv"):
        ico_runtime.cli.main((line + " --workers N").replace("N", str(workers)).split(), standalone_mode=False)
"""
    (folder / "script.py").write_text(script, "utf-8")
    result = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("script") == 1
    one, two = ([row | {"file": "", "written_by": ""} for row in table_rows(name)] for name in ("1.csv", "2.csv"))
    assert one == two != []


def test_a_plug_in_works_in_a_colleagues_folder(folder, monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")
    (folder / "mine/shapes").mkdir(parents=True)
    shutil.move("box.py", "mine/shapes")
    module = (folder / "mine/shapes/box.py").as_posix()
    Path("p.toml").write_text(f'unit = "A"\nparticle = {{ model = "Polyhedron", module = "{module}" }}', "utf-8")
    assert "shapes/box.py" in command("export p.toml -o mine/sent.py").stdout
    assert folder.name not in Path("mine/sent.py").read_text("ascii")
    shutil.move("mine", "theirs")
    electron_radius = 2.8179403e-13  # cm
    assert load(folder / "theirs/sent.py").Iq(np.zeros(1)) == pytest.approx((48 * electron_radius) ** 2 * 1e24)
