"""Geometry and masks as facilities store them. NeXus chains are compared with the nxmx package."""

from pathlib import Path

import h5py
import numpy as np
import nxmx
import pytest
from scipy.spatial.transform import Rotation

from ico_runtime.files.frames import Beamline, open_shots
from ico_runtime.files.lists import sources

PIXEL, DISTANCE, WAVELENGTH = 2e-4, 0.07, 1e-9
PHOTONS = np.random.default_rng(4).poisson(2, (3, 8, 6)).astype("i4")
GIVEN = {"wavelength": WAVELENGTH, "distance": DISTANCE, "pixel_size": PIXEL}
DETECTOR = "entry_1/instrument_1/detector_1/"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shots(names, geometry=None, **given):
    with open_shots(sources(names), Beamline(**given), 1, geometry=geometry) as run:
        return list(run.checked_shots())


def write(items, name="run.h5"):
    with h5py.File(name, "w") as file:
        file.update(items)
    return name


def solid_angles(centres, slow, fast):
    """Of small parallelograms, as the area of their corners' directions."""
    directions = [centres + step / 2 for step in (slow, -slow, fast, -fast)]
    a, b, c, d = (vector / np.linalg.norm(vector, axis=-1, keepdims=True) for vector in directions)
    return np.linalg.norm(np.cross(a - b, c - d), axis=-1)


def transformation(group, name, value, unit, vector, after, **more):
    kind = "rotation" if unit in ("deg", "rad") else "translation"
    group[name] = value
    group[name].attrs.update(units=unit, transformation_type=kind, vector=vector, depends_on=after, **more)
    return group[name].name


def nexus(file, data=PHOTONS):
    file["entry/data/data"], file["entry/instrument/beam/incident_wavelength"] = data, WAVELENGTH
    return file.create_group("entry/instrument/detector")


def module(detector, name, origin, size, after):
    group = detector.create_group(name)
    group.attrs["NX_class"], group["data_origin"], group["data_size"] = "NXdetector_module", origin, size
    transformation(group, "fast_pixel_direction", 1e3 * PIXEL, "mm", [-1.0, 0, 0], after)
    transformation(group, "slow_pixel_direction", 1e6 * PIXEL, "um", [0, -1.0, 0], after)


@pytest.mark.parametrize("is_stacked", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_random_chains_of_two_modules(seed, is_stacked):
    rng, expected = np.random.default_rng(seed), []
    with h5py.File("run.h5", "w") as file:
        detector = nexus(file, PHOTONS if is_stacked else PHOTONS.reshape(3, 2, 4, 6))
        rail = transformation(detector, "rail", [7.0, 8.0, 9.0], "cm", [0, 0, 1.0], ".")
        for half in (0, 1):
            axis, offset = Rotation.random(rng=rng).apply([0, 0, 1]), rng.uniform(-5, 5, 3)
            angle, unit = (rng.uniform(-30, 30), "deg") if half else (rng.uniform(-0.5, 0.5), "rad")
            transformation(detector, f"turn{half}", angle, unit, axis, rail, offset=offset, offset_units="mm")
            last = transformation(detector, f"shift{half}", 2.0, "mm", [0.6, 0.8, 0], f"turn{half}", offset=-offset)
            region = ([4 * half, 0], [4, 6]) if is_stacked else ([half, 0, 0], [1, 4, 6])
            module(detector, f"module{half}", *region, last)
            chain = nxmx.get_dependency_chain(nxmx.NXtransformationsAxis(file[last]))
            expected.append(nxmx.get_cumulative_transformation(chain))
    rows, columns = np.indices((4, 6)) + 0.5
    local = np.stack([-columns, -rows, 0 * rows], axis=-1) * PIXEL
    for frame, shot in enumerate(shots("run.h5")):
        np.testing.assert_array_equal(shot.counts.ravel(), PHOTONS[frame].ravel())
        for half, matrices in enumerate(expected):
            turn, centres = matrices[frame, :3, :3], shot.detector.positions().reshape(2, 4, 6, 3)[half]
            np.testing.assert_allclose(centres, local @ turn.T + matrices[frame, :3, 3] / 1e3, atol=1e-12)
            angles = solid_angles(centres, PIXEL * turn[:, 1], PIXEL * turn[:, 0])
            np.testing.assert_allclose(shot.detector.solid_angles().reshape(2, 4, 6)[half], angles, rtol=1e-4)


def test_a_chain_wins_over_plain_fields_and_a_broken_one_is_named():
    with h5py.File("run.h5", "w") as file:
        detector = nexus(file)
        detector.update(distance=0.9 * DISTANCE, x_pixel_size=PIXEL, beam_center_x=2.0, beam_center_y=5.0)
        detector["depends_on"] = transformation(detector, "rail", DISTANCE, "m", [0, 0, 1.0], ".")
    with pytest.warns(UserWarning, match="distance is 0.063 m, but they give 0.07 m"):
        corner = shots("run.h5")[0].detector.positions()[0, 0]
    assert corner == pytest.approx([-1.5 * PIXEL, -4.5 * PIXEL, DISTANCE])
    for target, cause in [("gone", "which is missing"), ("rail", "depends on itself")]:
        with h5py.File("run.h5", "r+") as file:
            file["entry/instrument/detector/rail"].attrs["depends_on"] = target
        with pytest.raises(ValueError, match=f"{cause}.* cannot be applied"):
            shots("run.h5")
        assert shots("run.h5", distance=0.5, centre=(4, 2))[0].detector.distance == 0.5


def geom(*extra, modules=False, ss="+y"):
    lines = [f"clen = {DISTANCE}", f"res = {1 / PIXEL}", f"wavelength = {WAVELENGTH}", "dim0 = %", *extra]
    lines += [f"dim{1 + modules} = ss", f"dim{2 + modules} = fs", "min_fs = 0", "max_fs = 5", "fs = +x", f"ss = {ss}"]
    for half in (0, 1):
        first = 0 if modules else 4 * half
        own = [f"min_ss = {first}", f"max_ss = {first + 3}", "corner_x = -3", f"corner_y = {5 * half - 4}"]
        lines += [f"p{half}/{line}" for line in own + [f"dim1 = {half}"] * modules]
    Path("d.geom").write_text("\n".join(lines))
    return "d.geom"


@pytest.mark.parametrize("stored", [(8, 6), (2, 4, 6)])
@pytest.mark.parametrize("modules", [True, False])
def test_modules_are_stacked_or_not_on_either_side(stored, modules):
    mask = PHOTONS[0] == 1
    np.save("run.npy", PHOTONS.reshape(3, *stored))
    found = shots("run.npy", geom(modules=modules), mask=mask.reshape(2, 4, 6))
    assert np.array_equal([shot.counts.reshape(8, 6) for shot in found], PHOTONS)
    assert np.array_equal(found[0].ignored.reshape(8, 6), mask)
    heights = found[0].detector.positions().reshape(8, 6, 3)[:, 0, 1] / PIXEL
    assert heights == pytest.approx([-3.5, -2.5, -1.5, -0.5, 1.5, 2.5, 3.5, 4.5])


@pytest.mark.parametrize(("text", "step"), [("+0.866y", [0, 0.866, 0]), ("0.5x +0.8y +0.4z", [0.5, 0.8, 0.4])])
def test_a_pixel_has_the_area_of_its_steps(text, step):
    detector = shots(write({"frames": PHOTONS}), geom(ss=text))[0].detector
    expected = solid_angles(detector.positions(), PIXEL * np.array(step), np.array([PIXEL, 0, 0]))
    np.testing.assert_allclose(detector.solid_angles(), expected, rtol=1e-4)


def test_a_geometrys_masks_and_gain():
    bad = PHOTONS[0] == 1
    path = write({"frames": PHOTONS, "flags": 4 * bad.ravel()})
    with pytest.warns(UserWarning, match="mask_bad names no bits"):
        assert np.array_equal(shots(path, geom("mask = /flags"))[0].ignored, bad)
    elsewhere = geom("mask0_file = gone.h5", "mask0_data = /mask", "mask0_badbits = 1")
    with pytest.raises(ValueError, match="gone.h5.*--mask"):
        shots(path, elsewhere)
    with pytest.warns(UserWarning, match="--mask is used in its place"):
        assert np.array_equal(shots(path, elsewhere, mask=bad)[0].ignored, bad)
    assert np.allclose(shots(path, geom("adu_per_photon = 4"))[0].counts, PHOTONS[0] / 4)
    assert np.array_equal(shots(path, "d.geom", has_user_gain=True)[0].counts, PHOTONS[0])


@pytest.mark.parametrize("bit", [12, 16])
def test_bits_that_european_xfel_uses_for_faults(bit):
    bad = np.array([frame == 1 for frame in PHOTONS]) & (np.arange(3) == 2)[:, None, None]
    items = {DETECTOR + "data": PHOTONS, DETECTOR + "mask": bad.astype("u4") << bit}
    with pytest.warns(UserWarning, match="--mask-bits"):
        assert not shots(write(items), **GIVEN)[2].ignored.any()
    assert np.array_equal(shots("run.h5", mask_bits=1 << bit, **GIVEN)[2].ignored, bad[2])
    assert np.array_equal(shots(write(items | {"entry_1/trainId": [7, 7, 8]}), **GIVEN)[2].ignored, bad[2])


@pytest.mark.parametrize("kind", ["i2", "f4"])
@pytest.mark.parametrize("sigma", [0.6, 8])
def test_read_noise_is_told_from_gaps(kind, sigma, rng):
    gaps = np.zeros((12, 64, 64), bool)
    gaps[:, 30], gaps[:, 5, 9], gaps[3, 40:, 40:] = True, True, True
    np.save("run.npy", np.where(gaps, -1, np.rint(rng.normal(0, sigma, gaps.shape))).astype(kind))
    found = shots("run.npy", has_read_noise=True, **GIVEN)
    ignored, counts = np.array([shot.ignored for shot in found]), np.array([shot.counts for shot in found])
    assert ignored[gaps].all() and ignored[~gaps].mean() < 0.008
    assert abs(counts[~ignored].mean()) < 0.02 * sigma


CONFIG = f"""[parameters]
detd = {1e3 * DISTANCE}
lambda = {1e10 * WAVELENGTH}
detsize = 8 6
pixsize = {1e3 * PIXEL}
stoprad = 1
polarization = x
[make_detector]
out_detector_file = data/det.dat
[emc]
in_detector_file = make_detector:::out_detector_file
"""


@pytest.mark.parametrize("form", ["det.h5", "det.dat", "old.dat", "config.ini"])
def test_dragonflys_photons_and_detector(form):
    x, y = np.indices((8, 6)).reshape(2, -1) - [[3.5], [2.5]]
    rays = np.column_stack([x, y, np.full(48, DISTANCE / PIXEL)])
    lengths = np.linalg.norm(rays, axis=1)
    q, corr = 90 * (rays / lengths[:, None] - [0, 0, 1]), rays[:, 2] / lengths**3 * (1 - (x / lengths) ** 2)
    mask = np.where(np.hypot(x, y) < 1, 2, np.hypot(x, y) > 3)
    write(dict(zip(["qx", "qy", "qz"], q.T), corr=corr, mask=mask, detd=rays[0, 2], ewald_rad=90), "det.h5")
    for name, header in [("det.dat", f"48 {rays[0, 2]} 90"), ("old.dat", "48")]:
        np.savetxt(name, np.column_stack([q, corr, mask]), header=header, comments="")
    Path("config.ini").write_text(CONFIG)
    with h5py.File(write({"num_pix": [48]}), "r+") as file:
        for name in ("place_ones", "place_multi", "count_multi"):
            file.create_dataset(name, (3,), h5py.vlen_dtype("i4"))
        for row, frame in enumerate(PHOTONS.reshape(3, -1)):
            file["place_ones"][row], file["place_multi"][row] = np.flatnonzero(frame == 1), np.flatnonzero(frame > 1)
            file["count_multi"][row] = frame[frame > 1]
    if form != "config.ini":
        with pytest.raises(ValueError, match="--energy"):
            shots("run.h5", form)
    for given in [{}, {"distance": DISTANCE}]:
        shot = shots("run.h5", form, **given, **({} if form == "config.ini" else {"wavelength": WAVELENGTH}))[1]
        assert np.array_equal(shot.counts, PHOTONS[1]) and np.array_equal(shot.ignored.ravel(), mask == 2)
        np.testing.assert_allclose(shot.detector.q().reshape(-1, 3) * 90 * WAVELENGTH, q, atol=1e-9)
        response = shot.detector.solid_angles() * shot.detector.polarisation_factors("x")
        np.testing.assert_allclose(response.ravel(), corr, rtol=1e-6)


def test_names_patterns_and_lists():
    Path("run").mkdir()
    for number in (9, 10):
        np.save(f"run/r{number}.npy", PHOTONS + number)
    Path("run/all.lst").write_text("# all\nr9.npy\n\nrun/r10.npy\n")
    for names in (["run/r9.npy", "run/r10.npy"], "run/r*.npy", "run/all.lst"):
        assert np.array_equal([shot.counts for shot in shots(names, **GIVEN)], [*PHOTONS + 9, *PHOTONS + 10])
    Path("hits.lst").write_text("run/r10.npy //2\nrun/r9.npy //0\n")
    assert np.array_equal([shot.counts for shot in shots("hits.lst", **GIVEN)], [PHOTONS[2] + 10, PHOTONS[0] + 9])
    for names, cause in [("run/x*.npy", "no file matches"), (["run/all.lst", "run/r9.npy"], "is named 2 times")]:
        with pytest.raises(ValueError, match=cause):
            shots(names, **GIVEN)


def test_a_rotation_whose_offset_has_no_unit_is_named():
    with h5py.File("run.h5", "w") as file:
        detector = nexus(file)
        turn = transformation(detector, "turn", 5.0, "deg", [0, 1.0, 0], ".", offset=[0, 0, 0.2])
        for half in (0, 1):
            module(detector, f"module{half}", [4 * half, 0], [4, 6], turn)
    with pytest.raises(ValueError, match="turn is a rotation with an offset, but has no offset_units"):
        shots("run.h5")
