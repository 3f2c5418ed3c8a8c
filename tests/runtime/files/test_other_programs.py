"""Files as other programs write them. Each must give what the plain file gives, or say why not."""

import bz2
import gzip
import itertools
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import h5py
import mrcfile
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from entries import SHIFT, mmcif, operators, pdb, read
from helpers import command, directions
from ico_generated import constants
from ico_runtime.files.frames.opening import open_frames

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")

POINTS = SHIFT + [8, 15, 40] + 1.4 * np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 1], [2, 0, 0], [3, 0, 0]])
WHOLE = {"complete icosahedral assembly": "(1-60)"}
SITES = np.vstack([constants.R60 @ site for site in np.array([[1.0, 2.5, 12.5], [3.5, 1.2, 11.8], [2.2, 4.8, 11]])])
Q = [0, 0.02, 0.05]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_is_the_capsid(model):
    assert model.count == 360 and model.symmetry == ico.Symmetry.ICOSAHEDRAL
    assert model.saxs(Q) == pytest.approx(read(pdb(POINTS, operators()), "plain.pdb").saxs(Q), rel=1e-4)


@pytest.mark.parametrize(
    ("indent", "case", "before"),
    list(itertools.product(["", "  ", "\t"], [str, str.upper, str.lower], ["", "# note\ndata_first\n_audit.x 1\n"])),
)
def test_any_spelling_of_mmcif(indent, case, before):
    assert_is_the_capsid(read(mmcif(POINTS, WHOLE, indent=indent, case=case, before=before), "entry.txt"))


DAMAGED_LINES = {
    "a NUL": lambda line: line.replace("\n", "\0\n"),
    "a terminal's colour": lambda line: "\x1b[32m" + line,
    "the byte order mark of a joined file": lambda line: "\N{ZERO WIDTH NO-BREAK SPACE}" + line,
    "a lost line break": lambda line: line.replace("\n", " "),
    "a long serial number and a shift": lambda line: "HETATM100000" + line[9:],
}


@pytest.mark.parametrize("damage", DAMAGED_LINES.values(), ids=DAMAGED_LINES)
@pytest.mark.parametrize("number", [2, 4])
def test_a_damaged_line_of_a_pdb_file_is_named_and_not_skipped(damage, number):
    lines = [line for line in pdb(POINTS, operators()).splitlines(keepends=True) if line.startswith("ATOM")]
    lines[number - 1] = damage(lines[number - 1])
    Path("damaged.pdb").write_text("".join(lines), encoding="utf-8")
    with pytest.raises(ValueError, match=f"damaged.pdb: line {number}: "):
        ico.read_structure("damaged.pdb")


def test_padding_and_atoms_in_remarks_are_no_damage():
    text = pdb(POINTS, operators())
    atom = next(line for line in text.splitlines() if line.startswith("ATOM"))
    assert_is_the_capsid(read(f"REMARK 999 {atom}\n{text}" + 40 * "\0", "padded.pdb"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("data_salt\nloop_\n_atom_site_label\n_atom_site_fract_x\nNa 0.5\n", "none of its blocks"),
        (mmcif(POINTS, WHOLE)[:-12], "not readable as mmCIF"),
    ],
)
def test_a_cif_is_refused_by_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, "entry.cif")


@pytest.mark.parametrize(
    ("assemblies", "ncs", "name"),
    [
        ({"one": "1", "author_defined_assembly": "(1-60)"}, (), "2"),
        ({"one": "1", "pentamer": "(1-5)", "all": "(1-60)"}, (), "3"),
        ({"author_defined_assembly": "1"}, operators()[1:], "ncs"),
        ({"complete point assembly": "1"}, operators()[1:], "ncs"),
    ],
)
def test_a_whole_capsid_comes_before_a_part(assemblies, ncs, name):
    text = mmcif(POINTS, assemblies, ncs)
    with pytest.warns(ico.InputWarning, match=f'"{name}" was taken'):
        assert_is_the_capsid(read(text, "entry.cif"))
    assert read(text, "entry.cif", assembly=name).count == 360
    assert read(text, "entry.cif", assembly=1).count == 6


def test_a_larger_assembly_is_named():
    with pytest.warns(ico.InputWarning, match='"2" has 5 operators'):
        assert read(mmcif(POINTS, {"one": "1", "pentamer": "(1-5)"}), "entry.cif").count == 6


@pytest.mark.parametrize("expression", ["(1-61)", "(1-60", "(1-60)(1-60)(1-60)"])
def test_a_damaged_assembly_is_named_if_it_may_be_the_whole(expression):
    with pytest.warns(ico.InputWarning, match='"2" cannot be read'):
        assert read(mmcif(POINTS, {"one": "1", "virus": expression}), "part.cif").count == 6
    assert_is_the_capsid(read(mmcif(POINTS, WHOLE | {"other": expression}), "whole.cif"))


@pytest.mark.parametrize("absent", ["BIOMOLECULE", "APPLY", "BIOMOLECULE|APPLY"])
def test_biomt_lines_without_their_headings(absent):
    text = re.sub(f".*({absent}).*\n", "", pdb(POINTS, operators()))
    assert_is_the_capsid(read(f"REMARK 300 SEE BIOMT1 BELOW\n{text}"))
    with_exponents = re.sub(r" +(-?\d+\.\d{5})\n", lambda number: f"  {float(number[1]):13.6e}\n", text)
    if "APPLY" in absent:  # otherwise gemmi reads the fixed columns, and a number outside them is refused
        assert_is_the_capsid(read(with_exponents, "exponents.pdb"))
    damaged = re.sub(".*BIOMT2   7.*\n", "", text)
    assert read(damaged, "damaged.pdb", assembly="none").count == 6
    with pytest.raises(ValueError, match="damaged"):
        read(damaged, "damaged.pdb")


@pytest.mark.parametrize("name", ["OPC", "T3P", "TP3", "SOL", "SPC", "HOH"])
@pytest.mark.parametrize(
    ("atoms", "gap", "kept"),
    [("C1 C2 O3 N4", 1.5, 4), ("O1 P O2", 1.5, 3), ("OW", 0, 0), ("OW HW1 HW2 MW", 0.3, 0), ("OH2 OH2 OH2", 3, 0)],
)
def test_water_is_known_by_its_atoms(name, atoms, gap, kept):
    lines = [
        f"HETATM{100 + k:5d}  {atom:<3} {name} A 100    {80 + gap * k:8.3f}{0:8.3f}{85:8.3f}  1.00 20.00\n"
        for k, atom in enumerate(atoms.split())
    ]
    assert read(pdb(POINTS).replace("END\n", "".join(lines) + "END\n"), hydrogens=False).count == 6 + kept


def virus_map(steps=(6, 6, 6), stated=None, sites=SITES, name="map.mrc", **header):
    """The steps are in Å along x, y and z."""
    x, y, z = (np.exp(-((np.arange(-192, 192, s) / 10 - sites[:, [k]]) ** 2) / 2.4) for k, s in enumerate(steps))
    with mrcfile.new(name, np.einsum("pz,py,px->zyx", z, y, x, optimize=True).astype("f4"), overwrite=True) as file:
        file.voxel_size = stated or steps
        for key, value in header.items():
            file.header[key] = value
    return name


def assert_is_the_virus(model, rng):
    """By the exact transform of its Gaussians. 0.05° off the axes would show."""
    q = directions(rng, 30) * 0.25
    exact = (2.4 * np.pi) ** 1.5 * np.exp(-2.4 * (np.pi * 0.25) ** 2) * np.exp(-2j * np.pi * q @ SITES.T).sum(axis=1)
    assert model.symmetry == ico.Symmetry.ICOSAHEDRAL
    assert np.linalg.norm(model.amplitude(q) - exact) < 0.015 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    "header",
    [
        {"stated": (6, 6, 1)},
        {"stated": (1, 1, 1)},
        {"mz": 1},
        {"stated": (60, 6, 6)},
        {"mx": 1, "my": 1, "mz": 1},
        {"cella": (1, 1, 1)},
    ],
)
def test_voxel_replaces_a_placeholder(header, rng):
    assert_is_the_virus(ico.read_map(virus_map(**header), voxel=0.6), rng)
    with pytest.warns(ico.InputWarning) as caught:
        ico.read_map("map.mrc", align=False)
    assert "placeholder" in str(caught[0].message)


@pytest.mark.parametrize("steps", [(6, 3, 6), (6, 6, 4), (3, 4, 6), (2, 6, 6)])
def test_oblong_voxels(steps, rng):
    turned = Rotation.random(rng=rng).apply(SITES)
    assert_is_the_virus(ico.read_map(virus_map(steps, sites=turned)), rng)
    assert_is_the_virus(ico.read_map(virus_map(steps, (1, 1, 1)), voxel=np.divide(steps, 10)), rng)


@pytest.mark.parametrize("shift", [[19, 0, 0], [0, -12, 0], [0, 10, 15]])
def test_a_box_that_cuts_the_particle(shift):
    with pytest.warns(ico.InputWarning) as caught:
        ico.read_map(virus_map(sites=SITES + shift), align=False)
    assert ["box cuts through" in str(warning.message) for warning in caught] == [True]


@pytest.mark.parametrize(("unit", "angstroms"), [("Å", 1), ("µm", 1e4), ("angstrom", 1), ("nanometres", 10)])
def test_a_map_is_written_in_any_spelling_of_its_unit(unit, angstroms):
    ico.write_mrc("own.mrc", np.pad(np.ones((2, 2, 2)), 3), 1, unit=unit)
    with mrcfile.open("own.mrc") as file:
        assert file.voxel_size.x == pytest.approx(angstroms)
    assert ico.read_map("own.mrc", unit=unit, align=False).amplitude([0, 0, 0]) == pytest.approx(8, rel=1e-3)


def test_a_map_keeps_its_radiation():
    ball = 'particle = { model = "Sphere", radius = 5, density = "protein" }'
    Path("ball.toml").write_text(f'unit = "nm"\nsolution.solvent = "vacuum"\n{ball}')
    Path("map.toml").write_text('unit = "nm"\nparticle = { model = "Map", file = "ball.mrc" }')
    for flag, other, cause in [("", "--neutrons", "holds electrons"), ("--neutrons", "", "written for neutrons")]:
        command(f"map ball.toml -o ball.mrc --size 32 --voxel 0.4 {flag}")
        for name in ("ball", "map"):
            command(f"saxs {name}.toml -o {name}.dat --points 3 --q-max 0.4 {flag}")
        assert np.loadtxt("map.dat") == pytest.approx(np.loadtxt("ball.dat"), rel=0.02)
        assert cause in command(f"saxs map.toml -o map.dat --q-max 0.4 {other}", 1).stderr
    with pytest.warns(ico.InputWarning, match="written for neutrons"):
        assert ico.read_map("ball.mrc").neutrons
    assert not ico.read_map("ball.mrc", threshold=0.5, density="protein", neutrons=False).neutrons


@pytest.mark.parametrize("reader", [ico.read_map, ico.read_structure])
def test_a_damaged_packed_file_is_refused_by_its_cause(reader):
    plain = Path(virus_map()).read_bytes() if reader is ico.read_map else pdb(POINTS, operators()).encode()
    stored = bytearray(gzip.compress(plain, compresslevel=0))
    packed, squeezed = gzip.compress(plain), bz2.compress(plain)
    cases = [
        (packed[:-8] + b"1234" + packed[-4:], "checksum is wrong"),
        (stored[:15] + b"\xff" * 16 + stored[31:], "checksum is wrong"),  # where the header of a map stands
        (packed[:-40], "cut short"),
        (squeezed[:50] + b"1234" + squeezed[54:], "damaged"),
    ]
    for number, (content, cause) in enumerate(cases):
        Path(f"{number}.gz").write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            reader(f"{number}.gz")


@pytest.mark.parametrize(
    ("pixel", "distance", "expectation"),
    [
        (0.172, 0.5, pytest.raises(ValueError, match="0.172 m, which no detector has")),
        (75, 0.5, pytest.raises(ValueError, match="give --pixel-size")),
        (172e-6, 500, pytest.warns(ico.InputWarning, match="distance is 500 m")),
        (1e-3, 2e-3, pytest.raises(ValueError, match="only 2 pixel widths away")),
    ],
)
def test_an_impossible_detector(pixel, distance, expectation):
    with h5py.File("run.nxs", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector.update(data=np.ones((1, 8, 8)), x_pixel_size=pixel, distance=distance)
    with open_frames("run.nxs") as frames:
        with expectation:
            frames.detector(1, wavelength=1e-9)
        assert frames.detector(1, wavelength=1e-9, pixel_size=1e-4, distance=1).pixel_size == 1e-4


@pytest.mark.parametrize(
    "header", [{"stated": (6, 6, 1), "origin": (-192, -192, -32)}, {"mz": 1, "origin": (-192,) * 3}]
)
def test_voxel_moves_the_origin_with_it(header):
    model = ico.read_map(virus_map(**header), voxel=0.6, align=False)
    assert np.angle(model.amplitude(0.01 * np.eye(3))) == pytest.approx([0, 0, 0], abs=1e-3)


def test_numbers_in_quotes():
    Path("p.toml").write_text('unit = "nm"\nparticle = { model = "Shell", inner = "10.5", outer = "12" }')
    assert ico.load_particle("p.toml").model == ico.Shell(10.5, 12)
    Path("p.toml").write_text(
        'unit = "nm"\nparticle = { model = "Capsid", h = "2", k = "1", radius = "1e1", unit = { model = "Point" } }'
    )
    assert ico.load_particle("p.toml").model == ico.Capsid(2, 1, 10, ico.Point())


def test_too_little_disk(monkeypatch):
    Path("p.toml").write_text('unit = "nm"\nparticle = { model = "Icosahedron", radius = 30 }')
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=900))
    printed = command("pattern p.toml -o run.npy --frames 10 --shape 50 50 --workers 1", 1).stderr
    assert re.search(r"needs 10\d\.\d+ kB of disk, and 900 bytes", printed)
