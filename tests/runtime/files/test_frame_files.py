"""Frames in the layouts of the field's programs. Each file is written from known photons and pixel positions."""

import sys
import warnings

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile

from ico_runtime.files.frames import Beamline, Experiment, open_frames, read_mask

ROWS, COLUMNS, PIXEL, DISTANCE, EV = 8, 6, 2e-4, 0.7, 900.0
JOULES, WAVELENGTH = EV * 1.602176634e-19, 1.239841984e-6 / EV
PHOTONS = np.random.default_rng(4).poisson(9, (3, ROWS, COLUMNS))
BAD = np.zeros((ROWS, COLUMNS), bool)
BAD[2, 1:4] = True
GIVEN = {"wavelength": WAVELENGTH, "distance": DISTANCE, "pixel_size": PIXEL}

DETECTOR, SOURCE = "entry_1/instrument_1/detector_1/", "entry_1/instrument_1/source_1/"
IMAGE, DATA = "entry_1/image_1/", "entry_1/data_1/data"
CXI = {
    DETECTOR + "data": PHOTONS,
    DETECTOR + "mask": BAD * 4,
    DETECTOR + "distance": DISTANCE,
    DETECTOR + "x_pixel_size": PIXEL,
    DETECTOR + "y_pixel_size": PIXEL,
    SOURCE + "energy": JOULES,
    DATA: h5py.SoftLink(f"/{DETECTOR}data"),
}
AS_IMAGE = CXI | {
    DETECTOR + "data": None,
    DETECTOR + "mask": None,
    IMAGE + "data": PHOTONS,
    IMAGE + "mask_shared": BAD * 1,
    DATA: h5py.SoftLink(f"/{IMAGE}data"),
}
NX = "entry/instrument/detector/"
NEXUS = {
    "entry/data/data": PHOTONS,
    NX + "pixel_mask": BAD * 2 + 2**31,
    NX + "distance": (DISTANCE * 1e3, "mm"),
    NX + "x_pixel_size": (PIXEL * 1e6, "um"),
    NX + "y_pixel_size": (PIXEL, "m"),
    NX + "beam_center_x": (1.5, "pixel"),
    NX + "beam_center_y": (5.5 * PIXEL * 1e3, "mm"),
    "entry/instrument/beam/incident_wavelength": (WAVELENGTH * 1e10, "Angstrom"),
}


def grid(centre=(3.5, 2.5), sign=1, distance=DISTANCE):
    rows, columns = np.indices((ROWS, COLUMNS))
    x, y = sign * (columns - centre[1]) * PIXEL, sign * (rows - centre[0]) * PIXEL
    return np.stack([x, y, np.full(x.shape, distance)], axis=-1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(items, name="run.h5"):
    """A pair is a value and its unit."""
    with h5py.File(name, "w") as file:
        for key, value in items.items():
            if isinstance(value, tuple):
                file[key] = value[0]
                file[key].attrs["units"] = value[1]
            elif value is not None:
                file[key] = value
    return name


def shots(path, dataset=None, geometry=None, select=None, **given):
    with open_frames(path, dataset, geometry) as frames:
        return list(Experiment(frames, Beamline(**given), 1, select).checked_shots())


def check(found, positions, bad=BAD, photons=PHOTONS):
    assert len(found) == len(photons)
    for shot, expected in zip(found, photons):
        np.testing.assert_array_equal(shot.ignored.reshape(bad.shape), bad)
        np.testing.assert_allclose(shot.counts.reshape(bad.shape)[~bad], expected[~bad], atol=1e-9)
        np.testing.assert_allclose(shot.detector.positions().reshape(positions.shape), positions, atol=1e-12)
        assert (shot.detector.wavelength, shot.detector.pixel_size) == pytest.approx((WAVELENGTH, PIXEL), rel=1e-8)


STEPS = np.array([[0, PIXEL, 0], [PIXEL, 0, 0]])
CORNER = np.array([-3 * PIXEL, -4 * PIXEL, DISTANCE])
CONDOR = {"distance": DISTANCE, "pixel_size": PIXEL, "cx": 1, "cy": 5}
LAYOUTS = {
    "default axes": (CXI, grid(sign=-1)),
    "units": (CXI | {DETECTOR + "distance": (70, b"CM"), SOURCE + "energy": (0.9, "keV")}, grid(sign=-1)),
    "corner": (CXI | {DETECTOR + "corner_position": CORNER, DETECTOR + "basis_vectors": STEPS}, grid()),
    "unit steps": (CXI | {DETECTOR + "corner_position": CORNER, DETECTOR + "basis_vectors": STEPS / PIXEL}, grid()),
    "modules": (
        CXI
        | {
            DETECTOR + "data": PHOTONS.reshape(3, 2, 4, 6),
            DETECTOR + "mask": BAD.reshape(2, 4, 6) * 1,
            DETECTOR + "basis_vectors": [[STEPS] * 2] * 3,
            DETECTOR + "corner_positions": [[CORNER, CORNER + [0, 4 * PIXEL, 0]]] * 3,
        },
        grid(),
    ),
    "dark and gain": (
        CXI
        | {
            DETECTOR + "data": (7 * PHOTONS + 100).astype("u2"),
            DETECTOR + "data_dark": [np.full(BAD.shape, level) for level in (99, 101)],
            DETECTOR + "counts_per_joule": 7 / JOULES,
        },
        grid(sign=-1),
    ),
    "image": (AS_IMAGE | {IMAGE + "image_center": [1.5, 5.5, 0]}, grid((5, 1), -1)),
    "cheetah": (
        AS_IMAGE
        | {
            "cheetah/version": 1,
            IMAGE + "mask": np.full(PHOTONS.shape, 0x4000),
            IMAGE + "detector_1": h5py.SoftLink(f"/{DETECTOR}"),
            "entry_1/instrument_1/detector_2/distance": 2.0,
            SOURCE + "energy": [EV] * 3,
            "LCLS/photon_energy_eV": [EV] * 3,
        },
        grid(sign=-1),
    ),
    "condor": (
        {DATA: PHOTONS * 1.0, "entry_1/data_1/mask": [BAD * 512] * 3, "source/wavelength": [WAVELENGTH] * 3}
        | {f"detector/{key}": [value] * 3 for key, value in CONDOR.items()},
        grid((5, 1)),
    ),
    "nexus": (NEXUS, grid((5, 1))),
    "an axis of one": (NEXUS | {"entry/data/data": PHOTONS[:, None]}, grid((5, 1))),
    "frames in keV": (CXI | {DETECTOR + "data": (PHOTONS * 0.9, "keV")}, grid(sign=-1)),
    "widened gaps": (
        CXI | {DETECTOR + "data": np.where(BAD, 2**32 - 1, PHOTONS), DETECTOR + "mask": None},
        grid(sign=-1),
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_hdf5_layouts(layout):
    items, positions = LAYOUTS[layout]
    check(shots(write(items)), positions)


def test_entries_and_linked_blocks_follow_each_other():
    second = {key.replace("entry_1", "entry_10"): value for key, value in CXI.items() if key != DATA}
    second["entry_10/instrument_1/detector_1/data"] = PHOTONS[1:]
    check(shots(write(CXI | {DETECTOR + "data": PHOTONS[0]} | second)), grid(sign=-1))
    check(shots("run.h5", select=slice(1, 2)), grid(sign=-1), photons=PHOTONS[1:2])
    write({"frames": PHOTONS[2:]}, "block.h5")
    blocks = {"entry/data/data_000001": PHOTONS[:2], "entry/data/data_000002": h5py.ExternalLink("block.h5", "frames")}
    check(shots(write(NEXUS | {"entry/data/data": None} | blocks)), grid((5, 1)))
    found = shots(write(NEXUS | {"entry/data/data": None, NX + "distance": [0.5, 0.6, 0.7]} | blocks))
    assert [shot.detector.positions()[0, 0, 2] for shot in found] == [0.5, 0.6, 0.7]


def test_nexus_axes_come_from_its_module():
    with h5py.File(write(NEXUS), "r+") as file:
        module = file.create_group(NX + "module")
        module.attrs["NX_class"] = "NXdetector_module"
        for speed, vector in ("fast", [-1, 0, 0]), ("slow", [0, -1, 0]):
            module.create_dataset(f"{speed}_pixel_direction", data=PIXEL).attrs["vector"] = vector
    check(shots("run.h5"), grid((5, 1), -1))


def test_each_shot_has_its_own_geometry_or_is_flagged():
    path = write(CXI | {SOURCE + "energy": [JOULES, 0, 2 * JOULES], DETECTOR + "distance": [0.7, 0.8, 0.9]})
    with pytest.warns(UserWarning, match="1 of 3 frames are flagged"):
        first, second, third = shots(path)
    assert second.problem == "this shot has no energy"
    assert third.detector.wavelength == pytest.approx(first.detector.wavelength / 2)
    np.testing.assert_allclose(third.detector.positions(), grid(sign=-1, distance=0.9))


@pytest.mark.filterwarnings("error")
def test_options_come_first_and_then_the_files_value_is_not_needed():
    broken = {SOURCE + "energy": "n/a", DETECTOR + "distance": (3, "furlong"), DETECTOR + "x_pixel_size": [1, 2]}
    path = write(CXI | broken | {DETECTOR + "data": 5 * PHOTONS, DETECTOR + "counts_per_joule": 5 / JOULES})
    check(shots(path, centre=(5, 1), **GIVEN), grid((5, 1), -1))
    binned = CXI | {DETECTOR + "data": np.zeros((3, 16, 12)), DETECTOR + "mask": np.ones((16, 12))}
    path = write(binned | {DETECTOR + "x_pixel_size": PIXEL / 2, IMAGE + "data": PHOTONS, IMAGE + "mask": BAD * 1})
    check(shots(path, IMAGE + "data", pixel_size=PIXEL), grid(sign=-1))
    with pytest.raises(ValueError, match="other pixels than .*give --pixel-size"):
        shots(path, IMAGE + "data")


@pytest.mark.parametrize("plugin", [hdf5plugin.Bitshuffle, hdf5plugin.LZ4, hdf5plugin.Zstd])
def test_compression_plugins(plugin):
    with h5py.File("run.h5", "w") as file:
        file.create_dataset("frames", data=np.where(BAD, -1, PHOTONS), **plugin())
    check(shots("run.h5", **GIVEN), grid())


def test_the_missing_extra_is_named(monkeypatch):
    with h5py.File("run.h5", "w") as file:
        file.create_dataset("frames", data=PHOTONS, **hdf5plugin.LZ4())
    monkeypatch.setattr(h5py.h5z, "filter_avail", lambda code: False)
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.raises(ValueError, match=r"\[compression\]"):
        shots("run.h5", **GIVEN)


@pytest.mark.parametrize(("kind", "gap"), [("i2", -1), ("i4", -2), ("u2", 65535), ("u4", 2**32 - 1), ("u4", 2**32 - 2)])
def test_arrays_with_gap_values(kind, gap):
    frames = np.where(BAD, gap, PHOTONS).astype(kind)
    np.save("run.npy", frames)
    np.savez_compressed("run.npz", patterns=frames, quaternions=np.ones((3, 4)))
    tifffile.imwrite("run.tif", frames, photometric="minisblack")
    for name in ("run.npy", "run.npz", "run.tif"):
        check(shots(name, **GIVEN), grid())


def write_emc(frames):
    flat = frames.reshape(len(frames), -1)
    header = np.pad(flat.shape, (0, 254))
    counts = [(flat == 1).sum(axis=1), (flat > 1).sum(axis=1)]
    places = [np.nonzero(flat == 1)[1], np.nonzero(flat > 1)[1]]
    np.concatenate([header, *counts, *places, flat[flat > 1]]).astype("<i4").tofile("run.emc")
    return "run.emc"


def test_sparse_photons_with_flat_or_shaped_positions():
    path, given = write_emc(PHOTONS // 6), {"wavelength": WAVELENGTH, "pixel_size": PIXEL, "mask": BAD}
    check(shots(path, positions=grid().reshape(-1, 3), **given), grid(), photons=PHOTONS // 6)
    check(shots(path, positions=grid(distance=0), distance=DISTANCE, **given), grid(), photons=PHOTONS // 6)


GEOM = f"""; two halves, the second turned by a quarter
clen = /encoder
coffset = 0.2
photon_energy = 0.9 keV
res = {1 / PIXEL}
adu_per_eV = {2 / EV}
data = /raw
dim0 = %
dim1 = ss
dim2 = fs
mask = /quality
mask_good = 0x1
flag_morethan = 500
min_fs = 0
max_fs = 5
top/min_ss = 0
top/max_ss = 3
top/fs = +1.0x -0.0y
top/ss = y
top/corner_x = -3
top/corner_y = -4
low/min_ss = 4
low/max_ss = 7
low/fs = +y
low/ss = -1.0e0x
low/corner_x = 2
low/corner_y = 1   ; in pixels
bad_wire/min_fs = 1
bad_wire/max_fs = 1
bad_wire/min_ss = 2
bad_wire/max_ss = 2
bad_wire/panel = top
"""


@pytest.mark.filterwarnings("error")
def test_a_crystfel_geometry(tmp_path):
    (tmp_path / "two.geom").write_text(GEOM)
    raw, quality, positions = 2 * PHOTONS, np.ones(BAD.shape, int), grid()
    raw[:, 2, 2], quality[2, 3] = 501, 0
    for row, column in np.ndindex(4, 6):
        positions[4 + row, column, :2] = (1.5 - row) * PIXEL, (1.5 + column) * PIXEL
    path = write({"raw": raw, "quality": quality, "encoder": [500.0] * 3, "other": raw})
    check(shots(path, geometry="two.geom"), positions)
    with pytest.warns(UserWarning, match=r"--distance replaces clen and coffset \(0.2 m\)"):
        check(shots(path, geometry="two.geom", distance=2), positions + [0, 0, 2 - DISTANCE])
    check(shots(path, geometry="two.geom", clen=2), positions + [0, 0, 2.2 - DISTANCE])
    for old, new, cause in [
        ("max_ss = 7", "max_ss = 8", "need frames of"),
        ("ss = y", "ss = up", "top/ss must be a direction"),
        ("top/corner_x = -3", "", "top/corner_x is missing"),
        ("/encoder", "/absent", "nor in the data file"),
        ("bad_wire/panel = top", "bad_wire/panel = top\ncoffset = 0.1", "coffset stands below the panels"),
        ("dim1 = ss", "dim1 ss", "line 9"),
    ]:
        (tmp_path / "two.geom").write_text(GEOM.replace(old, new))
        with pytest.raises(ValueError, match=f"two.geom: .*{cause}"):
            shots(path, geometry="two.geom")


def test_masks_in_any_file():
    write({"data/data": BAD * 1, "other": np.ones(4)}, "one.h5")
    write({"a": ~BAD, "b": BAD * 0.5}, "two.h5")
    tifffile.imwrite("mask.tif", BAD.astype("u1"))
    np.savez("mask.npz", mask=BAD, frames=PHOTONS)
    for name in ("one.h5", "two.h5:/b", "mask.tif", "mask.npz"):
        np.testing.assert_array_equal(read_mask(name), BAD)
    with pytest.raises(ValueError, match="two.h5:DATASET; it could be: a, b"):
        read_mask("two.h5")


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        (CXI | {DETECTOR + "beam_center_x": 3}, "not applied: .*beam_center_x"),
        (AS_IMAGE | {DETECTOR + "data_white": BAD * 1}, "data_white is not subtracted .* which is processed"),
        (CXI | {DETECTOR + "corner_position": [0, 0, 0.4]}, r"distance \(0.7 m\) is not used"),
        (CXI | {DETECTOR + "good_mask": ~BAD}, "good_mask is not applied"),
        (NEXUS | {NX + "image_key": [2, 0, 0]}, "1 of 3 frames are flagged: its image_key"),
        (CXI | {DETECTOR + "distance": 700}, "700 m, which is unusual"),
        (CXI | {DETECTOR + "mask": ~BAD * 1, DETECTOR + "data": 9 * PHOTONS}, "is a mask inverted"),
    ],
)
def test_what_is_unused_or_doubtful_gets_a_warning(items, cause):
    with pytest.warns(UserWarning, match=f"run.h5: .*{cause}"):
        shots(write(items))


PLACED = {"distance": DISTANCE, "centre": (3.5, 2.5)}
MOVED, TURNED = DETECTOR + "geometry_1/translation", DETECTOR + "geometry_1/orientation"


@pytest.mark.parametrize(
    ("items", "cause", "remedy"),
    [
        (CXI | {MOVED: [0, 0.1, 0]}, "geometry_1 cannot be applied", PLACED),
        (CXI | {MOVED: [0, 0, 2 * DISTANCE]}, "geometry_1 cannot be applied", PLACED),
        (CXI | {MOVED: "up"}, "geometry_1 cannot be applied", PLACED),
        (CXI | {TURNED: [0, 1, 0, -1, 0, 0]}, "geometry_1 cannot be applied", PLACED),
        (NEXUS | {NX + "polar_angle": 20}, "polar_angle cannot be applied", PLACED),
        (NEXUS | {NX + "rotation_angle": (0.1, "rad")}, "rotation_angle cannot be applied", PLACED),
        (CXI | {DETECTOR + "data": (PHOTONS, "ADU")}, "is in ADU.*--gain", {"has_user_gain": True}),
        (
            CXI | {DETECTOR + "data": (PHOTONS, "adu"), DETECTOR + "counts_per_joule": 0},
            "--gain",
            {"has_user_gain": True},
        ),
        (CXI | {DETECTOR + "counts_per_joule": "3e16"}, "counts_per_joule holds no numbers", {"has_user_gain": True}),
        (CXI | {DETECTOR + "counts_per_joule": h5py.SoftLink("/gone")}, "which is missing", {"has_user_gain": True}),
        (NEXUS | {"entry/data/data": (PHOTONS, "DN")}, "is in DN.*--gain", {"has_user_gain": True}),
        (NEXUS | {NX + "flatfield": np.ones((3, 3))}, "flatfield must be numbers in the frames' shape", None),
        (NEXUS | {NX + "flatfield": 1 + BAD, NX + "flatfield_applied": "partly"}, "must be true or false", None),
        (NEXUS | {NX + "flatfield": 0 * BAD}, "flatfield has no positive value", None),
        (CXI | {DETECTOR + "data_white": np.ones((3, 3))}, "background image must be", None),
        (CXI | {DETECTOR + "mask": ~BAD * 1}, "mask seems to be inverted", None),
        (CXI | {DETECTOR + "data": 9 * PHOTONS * BAD}, "mask seems to be inverted", None),
    ],
)
def test_what_cannot_be_applied_is_refused(items, cause, remedy):
    with pytest.raises(ValueError, match=f"run.h5: .*{cause}"):
        shots(write(items))
    if remedy:
        np.testing.assert_array_equal([shot.counts for shot in shots("run.h5", **remedy)], PHOTONS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "items",
    [
        CXI | {MOVED: [0, 0, 0], TURNED: [1, 0, 0, 0, 1, 0]},
        CXI | {MOVED: ([0, 0, 1e3 * DISTANCE], "mm")},
        NEXUS | {NX + "polar_angle": 0, NX + "azimuthal_angle": 90},
        CXI | {DETECTOR + "data": np.where(BAD, 10**9, PHOTONS // 12)},  # a beamstop hides nearly all photons
    ],
)
def test_a_statement_that_changes_nothing_is_accepted(items):
    assert [shot.ignored.sum() for shot in shots(write(items))] == [BAD.sum()] * 3


@pytest.mark.parametrize(
    ("items", "group", "name"),
    [(NEXUS, NX, "flatfield"), (NEXUS, NX, "detectorSpecific/flatfield"), (CXI, DETECTOR, "flatfield")],
)
def test_a_flat_field_changes_the_response_and_leaves_the_counts(items, group, name, rng):
    factors = rng.uniform(0.5, 2, BAD.shape)
    factors[0, :3] = 0, -1, np.nan
    plain, found = shots(write(items))[0], shots(write(items | {group + name: factors}))[0]
    np.testing.assert_array_equal(found.counts, plain.counts)
    np.testing.assert_array_equal(found.ignored, BAD | ~(factors > 0))
    corrected = found.detector.solid_angles() * factors
    np.testing.assert_allclose(corrected[1:], plain.detector.solid_angles()[1:], rtol=1e-12)
    for flag, value in [
        ("flatfield_applied", True),
        ("flatfield_correction_applied", 1),
        ("flatfield_applied", "True"),
    ]:
        applied = shots(write(items | {group + name: factors, group + flag: value}))[0]
        np.testing.assert_array_equal(applied.detector.solid_angles(), plain.detector.solid_angles())


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        (CXI | {DETECTOR + "mask": np.ones(BAD.shape)}, "exclude every pixel"),
        (CXI | {DETECTOR + "mask": np.zeros((3, 3))}, "mask has shape"),
        (CXI | {SOURCE + "energy": EV}, "not a photon's energy in joules"),
        (CXI | {SOURCE + "energy": [JOULES, 2 * JOULES]}, "2 different values, for 3 frames"),
        (CXI | {DETECTOR + "distance": (3, "furlong")}, "has the unit 'furlong'"),
        (CXI | {DETECTOR + "basis_vectors": 2 * STEPS}, "steps of"),
        (CXI | {DATA: h5py.ExternalLink("gone.h5", "/data")}, "link to gone.h5:/data, which is missing"),
        (CXI | {DETECTOR + "data": np.ones((2, 3, 8, 6))}, "--positions or --geometry"),
        (AS_IMAGE | {IMAGE + "data_type": "unphased amplitude"}, "not diffraction intensities"),
        (AS_IMAGE | {IMAGE + "is_fft_shifted": 1}, "quadrants"),
        (AS_IMAGE | {"entry_1/image_2/data": np.ones((3, 16, 12))}, "give --pixel-size"),
        (AS_IMAGE | {"entry_1/instrument_1/detector_2/distance": 2.0}, "none of its 2 detectors"),
        (NEXUS | {NX + "beam_center_x": 0.02}, "pixels or in metres"),
        ({"dark_corrected": PHOTONS, "sum": PHOTONS[0]}, "could be: dark_corrected, sum"),
        ({"a": PHOTONS, "b": PHOTONS}, "--dataset could be: a, b"),
    ],
)
def test_what_is_ambiguous_is_refused_by_its_cause(items, cause):
    with warnings.catch_warnings(), pytest.raises(ValueError, match=f"run.h5: .*{cause}"):
        warnings.simplefilter("ignore", UserWarning)
        shots(write(items))


def test_a_virtual_dataset_needs_its_source(tmp_path):
    layout = h5py.VirtualLayout(PHOTONS.shape, int)
    layout[:] = h5py.VirtualSource(write({"frames": np.where(BAD, -1, PHOTONS)}, "source.h5"), "frames", PHOTONS.shape)
    with h5py.File("run.h5", "w") as file:
        file.create_virtual_dataset("frames", layout)
    check(shots("run.h5", **GIVEN), grid())
    (tmp_path / "source.h5").unlink()
    with pytest.raises(ValueError, match="source source.h5:frames is missing"):
        shots("run.h5", **GIVEN)


@pytest.mark.parametrize("name", ["run.npy", "run.npz", "run.tif", "run.emc", "run.h5"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    np.save("run.npy", PHOTONS)
    np.savez("run.npz", PHOTONS)
    with tifffile.TiffWriter("run.tif") as tiff:
        for frame in PHOTONS:
            tiff.write(frame, metadata=None)
    write_emc(PHOTONS)
    write(CXI)
    whole = (tmp_path / name).read_bytes()
    for share in (0.02, 0.4, 0.66, 0.9):
        (tmp_path / name).write_bytes(whole[: int(share * len(whole)) // 4 * 4])
        with pytest.raises(ValueError, match=name):
            shots(name, positions=grid(), wavelength=WAVELENGTH, pixel_size=PIXEL)
