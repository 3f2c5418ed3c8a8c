"""Virtual datasets. HDF5's own reader gives the expected values, with a fill value that no source holds."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from helpers import needs_posix
from ico_runtime.files.frames import Beamline, Experiment, hdf5, open_frames

FILL = -77
GIVEN = Beamline(wavelength=1e-9, distance=0.5, pixel_size=1e-4)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def source(name, values):
    with h5py.File(name, "w") as file:
        file["data"] = values
    return h5py.VirtualSource(Path(name).name, "data", values.shape)


def save(layout, name="run.h5"):
    with h5py.File(name, "w") as file:
        file.create_virtual_dataset("data", layout, fillvalue=FILL)
    return h5py.VirtualSource(name, "data", layout.shape)


def shots(path):
    with open_frames(path) as frames:
        return list(Experiment(frames, GIVEN, 1).checked_shots())


def check_against_hdf5():
    with h5py.File("run.h5") as file:
        expected, stack = file["data"][()], hdf5.readable(file["data"])
        assert (expected != FILL).any()
        for index in [(), *range(len(expected)), *np.ndindex(expected.shape[:2])]:
            np.testing.assert_array_equal(stack[index], expected[index])
            np.testing.assert_array_equal(stack.masked(index).mask, expected[index] == FILL)


def random_slice(rng, count, length):
    step = int(rng.integers(1, (length - 1) // max(count - 1, 1) + 1))
    start = int(rng.integers(length - step * (count - 1)))
    return slice(start, start + step * (count - 1) + 1, step)


@pytest.mark.parametrize("seed", range(12))
def test_random_mappings(seed):
    rng, shape = np.random.default_rng(seed), (6, 3, 7, 5)
    layout = h5py.VirtualLayout(shape, "i4")
    for module in rng.permutation(3)[:2].tolist():
        counts = [int(rng.integers(1, length + 1)) for length in (6, 7, 5)]
        frames, rows, columns = map(random_slice, [rng] * 3, counts, (6, 7, 5))
        if seed % 2:
            frames = np.sort(rng.permutation(6)[: counts[0]]).tolist()
        whole = source(f"{module}.h5", rng.integers(100, size=(9, 9, 9)))
        layout[frames, module, rows, columns] = whole[tuple(random_slice(rng, count, 9) for count in counts)]
    save(layout)
    check_against_hdf5()


def test_a_source_of_another_shape_and_one_that_is_virtual_itself(rng):
    inner = h5py.VirtualLayout((2, 6, 5), "i4")
    inner[:, :4] = source("flat.h5", rng.integers(100, size=(8, 5)))
    layout = h5py.VirtualLayout((4, 6, 5), "i4")
    layout[1:3], layout[3] = save(inner, "inner.h5"), source("one.h5", rng.integers(100, size=(1, 1, 6, 5)))
    save(layout)
    check_against_hdf5()


@pytest.mark.parametrize("is_pattern", [False, True])
def test_unlimited_mappings(is_pattern, rng):
    """Two modules, of which one has fewer frames. A pattern has a file for each frame."""
    unlimited, settings = h5py.h5s.UNLIMITED, h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_fill_value(np.array(FILL, "i4"))
    space = h5py.h5s.create_simple((1, 6, 5), (unlimited, 6, 5))
    for module, count in enumerate((3, 2)):
        values = rng.integers(100, size=(count, 3, 5))
        space.select_hyperslab((0, 3 * module, 0), (unlimited, 1, 1), block=(1, 3, 5))
        if is_pattern:
            own_space = h5py.h5s.create_simple((3, 5))
            for number, frame in enumerate(values):
                source(f"{module}_{number}.h5", frame)
        else:
            own_space = h5py.h5s.create_simple((1, 3, 5), (unlimited, 3, 5))
            own_space.select_hyperslab((0, 0, 0), (unlimited, 1, 1), block=(1, 3, 5))
            source(f"{module}.h5", values)
        settings.set_virtual(space, f"{module}{'_%b' * is_pattern}.h5".encode(), b"data", own_space)
    with h5py.File("run.h5", "w") as file:
        h5py.h5d.create(file.id, b"data", h5py.h5t.NATIVE_INT32, space, dcpl=settings)
    check_against_hdf5()


def test_a_source_that_has_changed_is_masked_or_refused():
    layout = h5py.VirtualLayout((3, 6, 6), "i4")
    layout[:] = source("source.h5", np.ones((3, 6, 6), int))
    save(layout)
    source("source.h5", np.ones((2, 6, 6), int))
    assert [shot.ignored.mean() for shot in shots("run.h5")] == [0, 0, 1]
    source("source.h5", np.ones((3, 6, 5), int))
    with pytest.raises(ValueError, match="source.h5:data has another shape"):
        shots("run.h5")


def test_a_region_with_no_source_is_masked_behind_a_link_too(rng):
    Path("raw").mkdir()
    photons, layout = rng.poisson(9, (3, 8, 6)), h5py.VirtualLayout((3, 8, 6), "i4")
    whole = source("raw/source.h5", photons)
    layout[:, :5], layout[1:, 5:] = whole[:, :5], whole[1:, 5:]
    with h5py.File("raw/run.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    paths = [Path("raw/run.h5")]
    if sys.platform != "win32":  # a link needs special rights there
        paths.append(Path("link.h5"))
        paths[1].symlink_to(paths[0])
    for first, *others in map(shots, paths):
        assert (
            first.ignored[5:].all() and not first.ignored[:5].any() and not any(shot.ignored.any() for shot in others)
        )
        np.testing.assert_array_equal([shot.counts for shot in others], photons[1:])


@needs_posix
def test_an_external_link_behind_a_symbolic_one_never_reads_a_namesake():
    Path("raw").mkdir()
    source("raw/frames.h5", np.full((2, 6, 6), 3))
    with h5py.File("raw/master.h5", "w") as file:
        file["entry/data/data_000001"] = h5py.ExternalLink("frames.h5", "data")
    Path("link.h5").symlink_to("raw/master.h5")
    assert (shots("link.h5")[1].counts == 3).all()
    source("frames.h5", np.full((2, 6, 6), 4))
    with pytest.raises(ValueError, match="may mean .* name it as .*master.h5"):
        shots("link.h5")


@needs_posix
def test_more_sources_than_may_be_open():
    layout = h5py.VirtualLayout((150, 6, 6), "i4")
    for number in range(150):
        layout[number] = source(f"{number}.h5", np.full((6, 6), number + 1))
    save(layout)
    code = """
import resource
from ico_runtime.files.frames import open_frames
resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
with open_frames("run.h5") as frames:
    print(frames.read(range(150), (6, 6))[0][:, 0, 0].tolist())
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == str(list(range(1, 151)))
