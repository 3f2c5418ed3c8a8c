"""Maps as particles. The files are written by mrcfile, from densities whose transforms are known."""

import bz2
import gzip
import pickle
import warnings
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from helpers import command, directions
from ico_generated import constants, icosahedron

# Some libraries' deprecations are also of the kind UserWarning.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")

# Three orbits of Gaussians in general positions make a chiral particle.
SITES = np.vstack([constants.R60 @ site for site in np.array([[1.1, 2.3, 7.6], [3.0, 0.6, 6.1], [0.9, 0.5, 8.9]])])
WIDTH = 0.9  # nm
TWO_FOLD = icosahedron.vertices[0] + icosahedron.vertices[1]
ON_TWO_FOLDS = Rotation.align_vectors([[0, 0, 1], [0, 1, 0]], [TWO_FOLD, [0, 1, 0]])[0]
SETTINGS = {
    "222": ON_TWO_FOLDS,
    "222r": Rotation.from_euler("z", 90, degrees=True) * ON_TWO_FOLDS,
    "n25r": Rotation.from_euler("z", 180, degrees=True),
    "2n5": Rotation.from_euler("z", 90, degrees=True),
    "any": Rotation.from_rotvec([0.7, -0.4, 1.9]),
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def gaussians(sites, size=48, voxel=0.55):
    """Indexed [z, y, x], with the first voxel at the origin."""
    axis = voxel * np.arange(size)
    x, y, z = (np.exp(-((axis - sites[:, [k]]) ** 2) / (2 * WIDTH**2)) for k in range(3))
    return np.einsum("sz,sy,sx->zyx", z, y, x, optimize=True).astype(np.float32)


def exact(sites, q):
    bell = (2 * np.pi * WIDTH**2) ** 1.5 * np.exp(-2 * (np.pi * WIDTH) ** 2 * (q**2).sum(axis=1))
    return bell * np.exp(-2j * np.pi * q @ sites.T).sum(axis=1)


def write(values, voxel=5.5, name="map.mrc", **header):
    with mrcfile.new(name, values, overwrite=True) as file:
        file.voxel_size = voxel
        for key, value in header.items():
            setattr(file.header, key, value)
    return name


def ball_of_q(rng, reach, count=200):
    return directions(rng, count) * np.linspace(0, reach, count)[:, None]


def direct_sum(values, places, volume, q):
    return volume * np.exp(-2j * np.pi * q @ places.T) @ values.ravel()


def speckles(rng, shape):
    """Random, with empty faces."""
    return np.pad(rng.uniform(0, 1, np.subtract(shape, 2)), 1).astype(np.float32)


@pytest.mark.parametrize("order", [(1, 2, 3), (3, 1, 2), (2, 1, 3)])
@pytest.mark.parametrize("by_origin", [False, True])
def test_the_header_places_the_voxels(order, by_origin, rng):
    values, voxel, starts = speckles(rng, (9, 12, 14)), np.array([4.0, 5.0, 6.0]), np.array([3, -7, 2])
    counts = np.array(values.shape[::-1])[np.argsort(order)]
    header = dict(zip(("mapc", "mapr", "maps", "mx", "my", "mz"), (*order, *counts)), cella=tuple(counts * voxel))
    indices = np.indices(values.shape).reshape(3, -1).T[:, ::-1]  # column, row and section
    if by_origin:
        header["origin"] = origin = (13.0, -21.0, 8.5)
        places = (indices[:, np.argsort(order)] * voxel + origin) / 10
    else:
        header |= dict(zip(("nxstart", "nystart", "nzstart"), starts))
        places = (indices + starts)[:, np.argsort(order)] * voxel / 10
    model, q = ico.read_map(write(values, **header), align=False), ball_of_q(rng, 0.25 / 0.6)
    expected = direct_sum(values, places, voxel.prod() / 1000, q)
    assert abs(model.amplitude(q) - expected).max() < 1e-4 * abs(expected[0])
    assert model.density_at(places) == pytest.approx(values.ravel(), abs=1e-5)
    assert model.extent > np.linalg.norm(places[values.ravel() > 0], axis=1).max()


def test_corner_voxels_are_right_up_to_half_the_nyquist_frequency(rng):
    """They are the worst case for the tables, and this box is long enough to need all of those."""
    values = np.zeros((340, 12, 12), np.float32)
    values[1, 1, 1] = values[-2, -2, -2] = 1
    model, q = ico.read_map(write(values, 10), align=False), ball_of_q(rng, 0.25, 2000)
    expected = direct_sum(np.ones(2), np.array([[1, 1, 1], [10, 10, 338]]), 1, q)
    assert abs(model.amplitude(q) - expected).max() < 1e-3 * 2
    with pytest.raises(ValueError, match="Nyquist.*keep to q ≤ 0.2499"):
        model.amplitude([0.26, 0, 0])


def test_an_oblique_cell(rng):
    values, q = speckles(rng, (8, 8, 8)), ball_of_q(rng, 0.25)
    edges = np.array([[1, 0, 0], [-0.5, 0.75**0.5, 0], [0, 0, 1]])
    places = np.indices(values.shape).reshape(3, -1).T[:, ::-1] @ edges
    model = ico.read_map(write(values, 10, cellb=(90, 90, 120)), align=False)
    assert model.amplitude(q) == pytest.approx(direct_sum(values, places, 0.75**0.5, q), abs=0.01)


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_centre_and_axes_are_found_and_the_hand_is_kept(setting, rng):
    model = ico.read_map(write(gaussians(SETTINGS[setting].apply(SITES) + [13.3, 12.6, 13.05])))
    q = ball_of_q(rng, 0.45)
    expected = exact(SITES, q)
    assert abs(expected.imag).max() > 5e-3 * abs(expected[0])  # so that a mirror image would fail
    assert abs(model.amplitude(q) - expected).max() < 1e-3 * abs(expected[0])
    assert model.symmetry == ico.Symmetry.ICOSAHEDRAL
    distances = np.linalg.norm(SITES[:, None] - SITES, axis=-1)
    debye = [
        abs(exact(SITES[:1], np.array([[size, 0, 0]]))[0]) ** 2 * np.sinc(2 * size * distances).sum()
        for size in (0.1, 0.3)
    ]
    assert model.saxs([0.1, 0.3]) == pytest.approx(debye, rel=0.01)


@pytest.mark.parametrize("binning", [1, 2])
def test_what_the_mask_removes_does_not_set_the_density(binning):
    distances = np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0)
    write((3 * (distances < 8) + 1 * (abs(distances - 17) < 1)).astype(np.float32), voxel=10, origin=(-195,) * 3)
    with warnings.catch_warnings(action="ignore"):  # that the mask cuts something off
        model = ico.read_map("map.mrc", threshold=0.5, mask_radius=12, density=100, binning=binning, align=False)
    assert model.amplitude([0, 0, 0]) == pytest.approx(100 * (distances < 8).sum(), rel=1e-3)


@pytest.mark.parametrize("offset", [0.1, -0.4, 30])
@pytest.mark.parametrize("options", [{}, {"binning": 5}, {"mask_radius": 13}, {"threshold": 0.02}], ids=str)
def test_a_flat_offset_is_no_part_of_the_particle(offset, options, rng):
    """48 voxels are no multiple of 5, so the last bins stick out of the box."""
    values = gaussians(np.array([[11, 13, 12], [15, 13, 14]]))
    raised = {name: value + offset if name == "threshold" else value for name, value in options.items()}
    plain = ico.read_map(write(values, name="plain.mrc"), **options)
    found, q = ico.read_map(write(values + np.float32(offset)), **raised), ball_of_q(rng, 0.08)
    assert abs(found.intensity(q) - plain.intensity(q)).max() < 3e-3 * plain.intensity([0, 0, 0])


def test_noise_is_not_taken_for_an_offset(rng):
    values = 7 * gaussians(SITES + 13) + rng.normal(0, 0.01, (48, 48, 48)).astype(np.float32)
    found = ico.read_map(write(values), align=False).amplitude([0, 0, 0])
    assert found == pytest.approx(values.sum(dtype=float) * 0.55**3, rel=1e-4)


def test_a_noisy_map_with_a_threshold_a_mask_and_a_material(rng):
    clean = gaussians(SETTINGS["any"].apply(SITES) + 13)
    write(7 * clean + rng.normal(-0.2, 0.15, clean.shape).astype(np.float32))
    with pytest.warns(UserWarning, match="not 0 at the faces"):  # the noise that this threshold leaves is positive
        ico.read_map("map.mrc", threshold=-0.2)
    model = ico.read_map("map.mrc", threshold=1, mask_radius=11.5, density="protein")
    q = ball_of_q(rng, 0.3)
    kept_volume = (mrcfile.read("map.mrc") >= 1).sum() * 0.55**3
    assert model.amplitude([0, 0, 0]) == pytest.approx(ico.Material("protein").xray().real * kept_volume, rel=2e-3)
    found, expected = model.amplitude(q), exact(SITES, q)
    assert found / found[0] == pytest.approx(expected / expected[0], abs=0.02)
    assert model.extent < 11.5 + 2 * 0.55


def test_a_map_without_the_symmetry_keeps_its_axes(rng):
    sites, q = rng.normal(0, 2.5, (30, 3)), ball_of_q(rng, 0.45)
    values = gaussians(sites + 13.2)
    model = ico.read_map(write(values, origin=(-132, -132, -132)))
    assert model.symmetry == ico.Symmetry.NONE
    assert model.amplitude(q) == pytest.approx(exact(sites, q), abs=0.05)
    from_a_corner = ico.read_map(write(values, name="corner.mrc"))
    assert abs(from_a_corner.amplitude(q)) == pytest.approx(abs(exact(sites, q)), abs=0.05)
    centroid = from_a_corner.gradient([0, 0, 0]) / (-2j * np.pi * from_a_corner.amplitude([0, 0, 0]))
    assert np.linalg.norm(centroid) < 2


def test_a_map_that_is_nearly_symmetric_is_not_taken_for_symmetric(rng):
    sites, q = np.vstack([SITES, [0, 0, 3]]), ball_of_q(rng, 0.45)
    with pytest.warns(UserWarning, match="not quite symmetric"):
        model = ico.read_map(write(gaussians(sites + 13.2), origin=(-132, -132, -132)))
    assert model.symmetry == ico.Symmetry.NONE
    assert model.amplitude(q) == pytest.approx(exact(sites, q), abs=0.05)


def test_a_high_threshold_keeps_the_symmetry_and_a_tight_mask_is_noticed():
    values = gaussians(SETTINGS["222"].apply(SITES) + 13.2)
    assert ico.read_map(write(values), threshold=0.2 * values.max()).symmetry == ico.Symmetry.ICOSAHEDRAL
    with pytest.warns(UserWarning, match=r"mask cuts off 100% .* \(0, 0, 0\)"):
        ico.read_map("map.mrc", align=False, mask_radius=12)


def test_unsigned_bytes_show_in_the_headers_range(rng):
    values = (250 * speckles(rng, (8, 8, 8))).astype(np.uint8)
    model = ico.read_map(write(values.view(np.int8), 10, dmin=0, dmax=values.max()), align=False)
    assert model.amplitude([0, 0, 0]) == pytest.approx(values.sum(dtype=int), rel=1e-4)


def test_binning_lowers_the_limit_and_keeps_the_amplitude(rng):
    model = ico.read_map(write(gaussians(SITES + 13, 97, 0.275), 2.75), binning=2)
    q = ball_of_q(rng, 0.45)
    assert model.q_limit == pytest.approx(0.25 / 0.55)
    assert abs(model.amplitude(q) - exact(SITES, q)).max() < 1e-3 * abs(exact(SITES, q)[0])


@pytest.mark.parametrize(("unit", "radius"), [("nm", 30), ("A", 300)])
def test_our_own_map_reads_back_as_the_same_particle(unit, radius, rng):
    shell = f'unit = "{unit}"\n[particle]\nmodel = "Shell"\ninner = {0.7 * radius}\nouter = {radius}\ndensity = '
    Path("shell.toml").write_text(shell + str(400 * (30 / radius) ** 3))
    command("map shell.toml -o shell.mrc --size 64 --oversample 3")
    Path("map.toml").write_text('unit = "nm"\n[particle]\nmodel = "Map"\nfile = "shell.mrc"\n')
    model, q = ico.load_particle("map.toml").model, ball_of_q(rng, 0.2)
    expected = ico.Shell(21, 30, 400).amplitude(q)
    assert abs(model.amplitude(q) - expected).max() < 3e-3 * expected[0]
    assert model.symmetry == ico.Symmetry.ICOSAHEDRAL
    assert pickle.loads(pickle.dumps(model)) == model


def test_files_as_they_come(rng):
    values = (100 * speckles(rng, (8, 9, 10))).astype(np.int8)
    expected, raw = ico.read_map(write(values), align=False), Path("map.mrc").read_bytes()
    Path("a.map.gz").write_bytes(gzip.compress(raw))
    Path("b.ccp4.bz2").write_bytes(bz2.compress(raw))
    Path("old.map").write_bytes(raw[:208] + bytes(8) + raw[216:])
    others = [write(values.astype(kind), name=f"{k}.mrc") for k, kind in enumerate([">f4", "<i2", "<u2", "<f2"])]
    with mrcfile.new("extended.mrc", values) as file:
        file.voxel_size = 5.5
        file.set_extended_header(np.ones(160, "u1"))
    for name in ["a.map.gz", "b.ccp4.bz2", "old.map", "extended.mrc", *others]:
        assert ico.read_map(name, align=False) == expected, name
    without_size = ico.read_map(write(values, 0), voxel=0.55, align=False)
    assert without_size.intensity([0.1, 0.2, 0]) == pytest.approx(expected.intensity([0.1, 0.2, 0]))


@pytest.mark.parametrize(
    ("header", "options", "cause"),
    [
        ({"cella": (0, 0, 0)}, {}, "no voxel size"),
        ({"mapc": 2}, {}, "axes are not known"),
        ({"mode": 4}, {}, "complex"),
        ({"nz": 9}, {}, "cut short"),
        ({"nz": 7}, {}, "longer than"),
        ({"ispg": 0, "mz": 1}, {}, "images"),
        ({"nx": 900, "ny": 900, "nz": 900}, {}, "binning of 2"),
        ({"cellb": (10, 10, 90)}, {}, "no cell"),
        ({"nx": 0}, {}, "not an MRC"),
        ({}, {"threshold": 2}, "no voxel is left"),
    ],
)
def test_refused_maps(header, options, cause, rng):
    with pytest.raises(ValueError, match=f"map.mrc: .*{cause}"):
        ico.read_map(write(speckles(rng, (8, 8, 8)), **header), **options)


def test_each_reader_points_to_the_other(rng):
    Path("map.gz").write_bytes(gzip.compress(Path(write(speckles(rng, (8, 8, 8)))).read_bytes()))
    for name in ("map.mrc", "map.gz"):
        with pytest.raises(ValueError, match="read_map"):
            ico.read_structure(name)
    with pytest.raises(ValueError, match="read_structure"):
        ico.read_map(Path(__file__).parents[3] / "examples/toy_capsid.pdb")
