import gzip
import pickle

import gemmi
import numpy as np
import periodictable
import pytest
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from entries import SERINE, SHIFT, TURN, copied, operators, pdb, read
from helpers import command
from ico_runtime.files.structures.residues import HYDROGENS

ELEMENTS = [name[0] for name in SERINE] * 2
POINTS = np.random.default_rng(3).uniform([8, 3, 25], [16, 9, 40], (12, 3)).round(3)  # Å
LOCAL = [(np.eye(3), np.zeros(3)), (Rotation.from_rotvec([0, 0, 0.2]).as_matrix(), np.array([1.0, 2.0, 18.0]))]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")


def mmcif(points, copies, expression):
    document = gemmi.read_pdb_string(pdb(points))
    document.setup_entities()
    block = document.make_mmcif_document().sole_block()
    chain = document[0][0][0].subchain
    block.set_pairs(
        "_pdbx_struct_assembly_gen.", {"assembly_id": "1", "oper_expression": expression, "asym_id_list": chain}
    )
    tags = [f"matrix[{i}][{j}]" for i in (1, 2, 3) for j in (1, 2, 3)] + [f"vector[{i}]" for i in (1, 2, 3)]
    loop = block.init_loop("_pdbx_struct_oper_list.", ["id", *tags])
    for number, (matrix, shift) in enumerate(copies, 1):
        loop.add_row([str(number), *map(repr, [*matrix.ravel().tolist(), *shift.tolist()])])
    return block.as_string()


def factors(q, count):
    """From gemmi's own evaluation, in single precision. q is in cycles per nm."""
    by_element = {name: [gemmi.Element(name).it92.calculate_sf((size / 20) ** 2) for size in q] for name in "CNO"}
    return np.array([by_element[ELEMENTS[number % 12]] for number in range(count)]).T


def debye(points, q, weights):
    distances = np.linalg.norm(points[:, None] - points, axis=-1) / 10
    return np.array([row @ np.sinc(2 * size * distances) @ row for size, row in zip(q, weights)])


def lengths(count):
    return np.array([0.01 * periodictable.elements.symbol(ELEMENTS[k % 12]).neutron.b_c for k in range(count)])


def test_the_harmonics_are_the_direct_sum(rng):
    """Neutrons see points, so nothing but the method differs."""
    copies = [*operators(np.eye(3), np.zeros(3)), *LOCAL]
    model = read(mmcif(POINTS, copies, "(1-60)(61,62)"), "entry.cif", neutrons=True, hydrogens=False)
    whole, sizes = copied(copied(POINTS, LOCAL), copies[:60]), np.linspace(0, 1.7, 12)
    assert (model.count, model.symmetry) == (1440, ico.Symmetry.ICOSAHEDRAL)
    assert model.saxs(sizes) == pytest.approx(debye(whole, sizes, np.tile(lengths(1440), (12, 1))), rel=1e-8)
    q = rng.uniform(-1, 1, (40, 3))
    expected = np.exp(-2j * np.pi * q @ whole.T / 10) @ lengths(1440)
    assert model.amplitude(q) == pytest.approx(expected, abs=1e-10 * lengths(1440).sum())


@pytest.mark.parametrize("swelling", [1, 1.2])
def test_the_centre_and_the_axes_are_found(swelling):
    placed = (POINTS @ TURN.T + SHIFT).round(3)
    model, q = read(pdb(placed, operators()), swelling=swelling, hydrogens=False), np.linspace(0, 1, 9)
    assert model.symmetry == ico.Symmetry.ICOSAHEDRAL
    assert model.saxs(q) == pytest.approx(debye(swelling * copied(placed, operators()), q, factors(q, 720)), rel=1e-4)
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize("count", [0, 5, 59])
def test_a_structure_without_the_symmetry(count, rng):
    copies = operators()[:count]
    model, q = read(pdb(POINTS, copies, 0.5), neutrons=True, hydrogens=False), np.linspace(0, 0.5, 7)
    rounded = [(matrix.round(6), shift.round(5)) for matrix, shift in copies]
    whole = copied(POINTS, rounded) if count else POINTS
    weights, some = lengths(len(whole)) / 2, rng.normal(size=(5, 3)) / 5
    assert model.symmetry == ico.Symmetry.NONE
    assert model.saxs(q) == pytest.approx(debye(whole, q, np.tile(weights, (7, 1))), rel=1e-8)
    assert model.amplitude(some) == pytest.approx(np.exp(-2j * np.pi * some @ (whole - whole.mean(0)).T / 10) @ weights)


def test_it_is_a_model_like_any_other():
    capsid = read(pdb(POINTS, operators(np.eye(3), np.zeros(3))), solvent="water", energy=1200)
    virus, q = capsid + ico.Icosahedron(2, 50), np.array([0, 0.1, 0.3])
    by_directions = (capsid + ico.Icosahedron(2, 50).translated([1e-12, 0, 0])).saxs(q)
    assert virus.saxs(q) == pytest.approx(by_directions, rel=1e-8)
    assert capsid.amplitude([0, 0, 0]).imag < 0
    moved = 2 * capsid.rotated(Rotation.from_matrix(TURN)).translated([1, 0, 0])
    volume, axis = ico.density_map(moved, 32, 0.4), 0.4 * (np.arange(32) - 16)
    assert volume.sum() * 0.4**3 == pytest.approx(moved.amplitude([0, 0, 0]), rel=1e-5)
    assert volume.sum(axis=(0, 1)) @ axis / volume.sum() == pytest.approx(1, abs=1e-5)
    alone = read(pdb(POINTS))
    grid = np.stack(np.meshgrid(*[np.arange(-1.6, 1.6, 0.1)] * 3), axis=-1)
    assert alone.density_at(grid).sum() * 1e-3 == pytest.approx(alone.amplitude([0, 0, 0]).real, rel=1e-3)


def test_solvent_and_hydrogens():
    """Two serines: each is C3 H5 N O2, and two of its hydrogens exchange."""
    text, origin = pdb(POINTS), [0, 0, 0]
    volume = 2 * (3 * 16.44 + 5 * 5.15 + 2.49 + 2 * 9.13) / 1000
    assert read(text, hydrogens=True).amplitude(origin) == pytest.approx(92, rel=1e-3)
    assert read(text, solvent="water").amplitude(origin) == pytest.approx(92 - 334.3 * volume, abs=0.1)
    femtometres = 2 * (3 * 6.647 + 9.36 + 2 * 5.804 - 5 * 3.741 + 2 * 0.9 * (6.668 + 3.741))
    heavy = read(text, solvent="heavy water", neutrons=True)
    assert heavy.amplitude(origin) == pytest.approx(femtometres / 100 - 6.37 * volume, abs=5e-3)
    assert heavy.mass == pytest.approx(2 * 87.08, rel=1e-4)
    in_angstroms = read(text, solvent="heavy water", neutrons=True, unit="A")
    assert in_angstroms.amplitude([0.01, 0, 0]) == pytest.approx(1000 * heavy.amplitude([0.1, 0, 0]))


def test_the_residues_have_their_hydrogens():
    """gemmi counts those of the free molecule, with every group that can take one protonated."""
    charged = {"ASP": 1, "GLU": 1, "HIS": 1}
    for name in gemmi.expand_one_letter_sequence("ACDEFGHIKLMNPQRSTVWY", gemmi.ResidueKind.AA):
        count = sum(n for atom, n in HYDROGENS[name].items() if (name, atom) != ("ILE", "CD"))
        assert count == gemmi.find_tabulated_residue(name).hydrogen_count - 2 - charged.get(name, 0), name
    for name in ["A", "C", "G", "U", "DA", "DC", "DG", "DT"]:
        count = sum(n for atom, n in HYDROGENS[name].items() if atom != "C5M")
        assert count == gemmi.find_tabulated_residue(name).hydrogen_count - 3, name


def test_files_as_they_come(tmp_path):
    text = pdb(POINTS, operators())
    (tmp_path / "packed.pdb.gz").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "windows.ent").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    no_elements = "\n".join(line[:54] if line.startswith("ATOM") else line for line in text.splitlines())
    assert (
        ico.read_structure("packed.pdb.gz")
        == ico.read_structure("windows.ent")
        == read(text)
        == read(no_elements, "b.pdb")
    )
    models = "".join(f"MODEL     {k + 1:4d}\n{pdb(POINTS + k * step)[:-4]}ENDMDL\n" for k, step in [(0, 0), (1, 40)])
    with pytest.warns(UserWarning, match="taken as parts of one particle"):
        assert read(models, "parts.pdb").count == 24


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no atoms"),
        (pdb(POINTS).replace("ATOM      2", "ATOM       2"), "line 2: the coordinates are not in their columns"),
        (pdb(POINTS, [(2 * np.eye(3), SHIFT)]), "no rotation"),
        (pdb(copied(POINTS, operators()), operators()), "on top of others"),
        (pdb(POINTS, operators()).replace("APPLY THE", "APPLY  THE"), "REMARK 350: .* damaged"),
        (pdb(POINTS, operators()).replace("REMARK 350   BIOMT3   7", " REMARK 350   BIOMT3   7"), "damaged"),
        (mmcif(POINTS, LOCAL, "(1-3)"), "there is no operator '3'"),
        (mmcif(POINTS, LOCAL, "(1,2)" * 20), "more than the limit"),
    ],
    ids=range(8),
)
def test_refused_files(text, cause):
    with pytest.raises(ValueError, match=f"entry.pdb: .*{cause}"):
        read(text)


def test_its_swelling_is_fitted(tmp_path):
    read(pdb(POINTS, operators(np.eye(3), np.zeros(3))))
    text = 'unit = "A"\n[particle]\nmodel = "Structure"\nfile = "entry.pdb"\nsolvent = "water"\nswelling = '
    (tmp_path / "truth.toml").write_text(text + "1.07")
    (tmp_path / "start.toml").write_text(text + "{ value = 1 }")
    command("saxs truth.toml -o curve.dat --q-max 0.3 --points 50 --concentration 3mg/mL")
    printed = command("fit start.toml curve.dat -o fits/fitted.toml").stdout
    assert ico.load_particle("fits/fitted.toml").start["swelling"] == pytest.approx(1.07)
    assert float(printed.split("mg_per_mL")[1].split()[0]) == pytest.approx(3)


def test_hydrogens_in_the_file_exchange_where_they_sit():
    """Methanol, as a residue that is not known."""
    atoms = [("C", 0, 0), ("O", 1.43, 0), ("H", 1.75, 0.9), ("H", -0.4, 1), ("H", -0.4, -1), ("H", -1.09, 0)]
    lines = [
        f"HETATM{n:5d}  {f'{name}{n}':<3} MOH A   1    {x:8.3f}{y:8.3f}   0.000  1.00  0.00           {name}"
        for n, (name, x, y) in enumerate(atoms)
    ]
    solvent = ico.Material("D2O", 1e-9)
    found = read("\n".join(lines), solvent=solvent, neutrons=True, exchange=1).amplitude([0, 0, 0])
    assert 100 * found == pytest.approx(6.647 + 5.804 - 3 * 3.741 + 6.668, abs=0.02)


def test_occupancies_that_are_none_and_chains_left_out():
    whole = read(pdb(POINTS)).mass
    with pytest.warns(UserWarning, match="not between 0 and 1"):
        assert read(pdb(POINTS, occupancy=-0.3), "charges.pqr").mass == whole
    for share in (0, 0.5, 1):
        first = pdb(POINTS, occupancy=share).replace(" SER", "ASER").splitlines()[:12]
        second = pdb(POINTS + 1, occupancy=share).replace(" SER", "BSER").splitlines()[:12]
        both = "\n".join(line for pair in zip(first, second) for line in pair)
        assert read(both, f"{share}.pdb").mass == pytest.approx(whole)
    with pytest.warns(UserWarning, match="leaves out the chains B"):
        read(pdb(POINTS, operators()).replace("A   2", "B   2"), "chains.pdb")


def test_a_structure_has_its_hydrogens_in_vacuum():
    """An alanine within a chain is C3H5NO, and a glycine C2H3NO."""
    residues = [("ALA", "N CA C O CB"), ("GLY", "N CA C O")]
    atoms = [(name, residue, number) for number, (residue, names) in enumerate(residues, 1) for name in names.split()]
    lines = [
        f"ATOM  {k:5d}  {name:<3} {residue} A{number:4d}    {1.5 * k:8.3f}{k % 2:8.3f}{0:8.3f}  1.00 20.00\n"
        for k, (name, residue, number) in enumerate(atoms, 1)
    ]
    assert read("".join(lines) + "END\n").amplitude([0, 0, 0]) == pytest.approx(38 + 30, rel=1e-3)
    assert ico.read_structure("entry.pdb", hydrogens=False).amplitude([0, 0, 0]) == pytest.approx(33 + 27, rel=1e-3)
