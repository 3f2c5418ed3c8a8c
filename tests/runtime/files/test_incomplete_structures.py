"""Files that hold less than a whole particle, or more. The expected masses come from chemical formulas."""

import re

import gemmi
import numpy as np
import periodictable
import pytest

import ico_runtime as ico
from entries import read

# Some libraries' deprecations are also of the kind UserWarning.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::DeprecationWarning")

LEUCINE = "N CA C O CB CG CD1 CD2"
URIDINE = "P OP1 OP2 O5' C5' C4' O4' C3' O3' C2' O2' C1' N1 C2 O2 N3 C4 O4 C5 C6"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def line(number, atom, residue, place):
    """Without an element, as simulation programs write it."""
    x, y, z = place
    return f"ATOM  {number:5d}  {atom:<3} {residue:>3} A{number:4d}    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00\n"


def chain(residue, atoms, count=30, sequence=0):
    rows = [
        f"SEQRES {row + 1:3d} A {sequence:4d}  {' '.join([f'{residue:>3}'] * 10)}\n" for row in range(sequence // 10)
    ]
    for number in range(count):
        rows += [line(number + 1, atom, residue, (3.8 * number, 1.4 * k, 0)) for k, atom in enumerate(atoms.split())]
    return "".join(rows)


def as_mmcif(text):
    structure = gemmi.read_pdb_string(text)
    structure.setup_entities()
    return structure.make_mmcif_document().as_string()


def mass(formula):
    return periodictable.formula(formula).mass


@pytest.mark.parametrize(
    ("text", "present", "cause"),
    [
        (chain("LEU", "N CA C O H HA"), mass("C2H2NO") / mass("C6H11NO"), "side chains"),
        (chain("LEU", "N CA C O CB"), mass("C3H4NO") / mass("C6H11NO"), "side chains"),
        (chain("LEU", "CA"), mass("CH") / mass("C6H11NO"), "side chains"),
        (chain("U", "P"), mass("P") / mass("C9H11N2O8P"), "atoms of its residues"),
        (chain("LEU", LEUCINE, sequence=50), 30 / 50, "sequence"),
        (as_mmcif(chain("LEU", LEUCINE, sequence=40)), 30 / 40, "sequence"),
        (re.sub(r"( C[GD].*)1\.00", r"\g<1>0.01", chain("LEU", LEUCINE)), mass("C3H4NO") / mass("C6H11NO"), "side"),
        (chain("LEU", "", sequence=30).replace(" A ", " B ") + chain("LEU", LEUCINE, sequence=30), 1 / 2, "sequence"),
    ],
    ids=["backbone", "cut", "trace", "phosphorus", "sequence", "mmcif", "occupancy", "chain"],
)
def test_the_missing_share_is_stated(text, present, cause):
    with pytest.warns(UserWarning, match=f"of its mass is missing.*{cause}") as caught:
        read(text)
    assert int(re.search(r"(\d+)%", str(caught[0].message))[1]) == pytest.approx(100 * (1 - present), abs=1)
    with pytest.warns(UserWarning, match="of its mass is missing"):
        ico.read_structure("entry.pdb", neutrons=True)


@pytest.mark.parametrize(
    ("residue", "atoms", "formula"),
    [("LEU", LEUCINE, "C6H11NO"), ("GLY", "N CA C O", "C2H3NO"), ("U", URIDINE, "C9H10N2O8P")],
)
def test_a_whole_entry_is_quiet(residue, atoms, formula):
    assert read(chain(residue, atoms, sequence=30)).mass == pytest.approx(30 * mass(formula))


@pytest.mark.parametrize("text", [chain("ASP", "CA"), "REMARK 265 DAMMIF\n" + chain("ALA", "CA", 5)], ids=range(2))
def test_a_bead_model_is_refused_by_name(text):
    with pytest.raises(ValueError, match="bead model.*DAMMIF"):
        read(text)


def test_free_ions_go_with_the_water_and_bound_ones_stay(rng):
    protein = chain("LEU", LEUCINE) + line(31, "NA", "NA", (0, 0, 2.4))
    places = [[20, 40, 0], [22.8, 40, 0], [-30, 0, 9], [70, -25, 30]]
    salt = [line(40 + k, name, name, place) for k, (name, place) in enumerate(zip(["NA", "CL", "Cl-", "POT"], places))]
    with pytest.warns(UserWarning, match="free ions.*2 Cl, 1 K, 1 Na"):
        boxed = read(protein + "".join(salt), "box.pdb")
    assert boxed.mass == pytest.approx(30 * mass("C6H11NO") + mass("Na"))
    q = rng.normal(size=(5, 3)) / 5
    assert np.allclose(boxed.amplitude(q), read(protein).amplitude(q))
    assert read("".join(salt), "salt.pdb").count == 4


@pytest.mark.parametrize("names", ["OW HW1 HW2", "O H1 H2 EPW", "OH2 H1 H2 OM"])
def test_water_is_known_by_its_atoms(names):
    places = np.array([[0, 0, 0], [0.96, 0, 0], [-0.24, 0.93, 0], [0.1, 0.1, 0]]) + [9, 30, 0]
    water = "".join(line(40, name, "XYZ", place) for name, place in zip(names.split(), places))
    assert read(chain("LEU", LEUCINE) + water).mass == pytest.approx(30 * mass("C6H11NO"))


def test_any_lone_metal_is_an_ion():
    named, marked = line(40, "MN", "MN", (9, 30, 0)), line(41, "X1", "LAN", (9, -30, 0))[:-1] + " " * 10 + "GD\n"
    with pytest.warns(UserWarning, match="free ions.*1 Gd, 1 Mn"):
        assert read(chain("LEU", LEUCINE) + named + marked).mass == pytest.approx(30 * mass("C6H11NO"))
