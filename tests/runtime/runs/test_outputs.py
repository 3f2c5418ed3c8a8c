"""A file is replaced only by the command that wrote it, and only if it is unedited."""

import shutil
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
from matplotlib.figure import Figure

import ico_runtime as ico
from helpers import ROOT, command
from ico_common import processes
from ico_runtime.runs import journal

SMALL = "--shape 32 28 --pixel-size 8e-4 --beamstop 3 --noise --fluence 1e10 --workers 1"
FIT = "fit solid.toml flat.cxi --select :1 --workers 1"
DETECTOR = ico.Detector((32, 28), 8e5, 4e8, 1)
WRITERS = {
    "a.cxi": f"pattern solid.toml {SMALL} -o",
    "a.npy": f"pattern solid.toml {SMALL} -o",
    "a.png": f"pattern solid.toml {SMALL} -o",
    "a.dat": "saxs solid.toml --points 5 -o",
    "a.mrc": "map solid.toml --size 4 -o",
    "a.pdf": "spectrum solid.toml --points 2 --l-max 0 -o",
    "a.txt": "spectrum solid.toml --points 2 --l-max 0 -o b.png --table",
    "a.svg": "rays solid.toml -o",
    "a.py": "export solid.toml -o",
    "a.csv": f"{FIT} -o",
    "a.html": f"{FIT} -o b.csv --report",
    "a.toml": f"{FIT} -o b.csv --fitted",
    "a.h5": f"{FIT} -o b.csv --hits",
    "curve.toml": "fit solid.toml curve.dat -o",
    "curves.csv": "fit solid.toml curve.dat curve.dat --workers 1 -o",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("solid.toml", "flat.cxi"):
        shutil.copy(ROOT / "tests/data/format_1" / name, name)
    big_q = np.linspace(0.01, 0.06, 12)
    intensity = ico.Icosahedron(92).saxs(big_q / (2 * np.pi))
    np.savetxt("curve.dat", np.transpose([big_q, intensity, intensity / 50]), header="Q (1/nm) I error")


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def is_refused(line, cause):
    before = contents()
    return cause in command(line, 1).stderr and contents() == before


@pytest.mark.parametrize("name", WRITERS)
def test_only_an_unedited_output_is_replaced(name):
    line = f"{WRITERS[name]} {name}"
    Path(name).write_text("frame,status,photons,\n[fit]\n# ico saxs\n")  # as an earlier release's outputs were known
    assert is_refused(line, f"{name}: has no mark")
    command(f"{line} --force")
    assert name in command(line).stdout.partition("wrote")[2]
    if name != "a.png":
        Path(name).write_bytes(Path(name).read_bytes() + b"\n# My notes\n")
        assert is_refused(line, f"{name}: has been edited")


@pytest.mark.parametrize(
    ("first", "second", "name"),
    [
        ("a.h5", "a.cxi", "a.cxi"),
        ("a.toml", "curve.toml", "a.toml"),
        ("a.csv", "curves.csv", "a.csv"),
        ("a.png", "a.svg", "a.png"),
    ],
)
def test_another_commands_output_is_kept(first, second, name):
    command(f"{WRITERS[first]} {name}")
    assert is_refused(f"{WRITERS[second]} {name}", "was written by `ico ")


def test_an_edit_within_a_binary_file_is_noticed():
    for name in ("a.cxi", "a.mrc", "a.npy"):
        command(f"{WRITERS[name]} {name}")
    with h5py.File("a.cxi", "r+") as file, mrcfile.open("a.mrc", "r+") as mrc:
        file["entry_1/instrument_1/detector_1/mask"][0, 0] = 1
        mrc.data[0, 0, 0] = 7
    np.load("a.npy", mmap_mode="r+")[0, 0, 0] += 1
    assert all(is_refused(f"{WRITERS[name]} {name}", "has been edited") for name in ("a.cxi", "a.mrc", "a.npy"))


def test_a_file_that_no_one_named_steps_aside():
    command("fit solid.toml curve.dat -o virus.toml")
    for name in ("photo.png", "photo.map.png"):
        Figure().savefig(name)
    before = contents()
    for _ in range(2):
        assert "wrote virus.dat and virus.saxs.png" in command("saxs virus.toml -o virus.dat --points 5").stdout
        assert "photo.map2.png" in command("map virus.toml -o photo.mrc --size 4 --force").stdout
    assert before.items() < contents().items()


def test_a_result_that_quotes_another_has_a_mark_of_its_own():
    command("fit solid.toml curve.dat -o first.toml")
    for line in [
        "fit first.toml curve.dat -o second.toml",
        f"pattern first.toml -o a.cxi {SMALL}",
        "export first.toml -o a.py",
    ]:
        command(line)
        command(line)
    assert Path("second.toml").read_text().count("Written by") == 1


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.cxi", lambda **options: ico.simulate("solid.toml", DETECTOR, "a.cxi", workers=1, **options)),
        ("a.csv", lambda **options: ico.fit_frames("solid.toml", "flat.cxi", "a.csv", workers=1, **options)),
    ],
)
def test_python_follows_the_same_rule(name, write):
    Path(name).write_text("measured")
    with pytest.raises(ValueError, match="overwrite=True"):
        write()
    assert Path(name).read_text() == "measured"
    write(overwrite=True)
    write()
    command(f"{WRITERS[name]} {name}")


def test_a_reconstruction_keeps_a_file_too():
    Path("map.mrc").write_text("measured")
    with pytest.raises(ValueError, match="map.mrc: has no mark of `ico reconstruct`"):
        ico.reconstruct("solid.toml", "flat.cxi", "a.toml", map="map.mrc")


def test_a_file_that_appears_during_a_run_is_kept(monkeypatch):
    append = journal.Journal.append

    def append_and_write(self, records):
        append(self, records)
        Path("a.npy").write_text("notes")

    monkeypatch.setattr(journal.Journal, "append", append_and_write)
    assert "--resume" in command(f"{WRITERS['a.npy']} a.npy", 1).stderr
    assert Path("a.npy").read_text() == "notes"
    command(f"{WRITERS['a.npy']} a.npy --resume --force")
    assert np.load("a.npy").shape == (1, 32, 28)


@pytest.mark.parametrize("is_virtual", [False, True])
def test_frames_that_are_read_through_another_file_are_kept(is_virtual):
    command(f"{WRITERS['a.h5']} hits.cxi")
    with h5py.File("link.h5", "w") as file:
        if is_virtual:
            layout = h5py.VirtualLayout((1, 32, 28), "f4")
            layout[:] = h5py.VirtualSource("hits.cxi", "entry_1/data_1/data", (1, 32, 28))
            file.create_virtual_dataset("entry/data/data", layout)
        else:
            file["entry/data/data"] = h5py.ExternalLink("hits.cxi", "entry_1/data_1/data")
    geometry = "--energy 1200 --distance 0.4 --pixel-size 8e-4"
    assert is_refused(f"fit solid.toml link.h5 {geometry} -o a.csv --hits hits.cxi", "also read")


def test_only_what_was_written_is_reported():
    line = f"{FIT} -o a.csv --fitted a.toml --hits a.cxi"
    assert command(line).stdout.count("wrote") == 3
    result = command(f"{line} --gain 1e6")
    assert result.stdout.count("wrote") == 1 and result.stderr.count("is from an earlier run") == 2


def test_a_pool_keeps_to_the_limit_of_windows(monkeypatch):
    asked = []
    monkeypatch.setattr(processes.ProcessPoolExecutor, "__init__", lambda _, workers, **options: asked.append(workers))
    for system in ("win32", "linux"):
        with monkeypatch.context() as patch:
            patch.setattr(processes.sys, "platform", system)
            processes.WorkerPool(128)
    assert asked == [61, 128]
