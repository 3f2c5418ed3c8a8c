"""The hydrogens on each atom of the usual residues, in water at pH 7."""

import re
from typing import Any

_BACKBONE = "N:1 CA:1 C O OXT"
_SIDE_CHAINS = {
    "ALA": "CB:3",
    "ARG": "CB:2 CG:2 CD:2 NE:1 CZ NH1:2 NH2:2",
    "ASN": "CB:2 CG OD1 ND2:2",
    "ASP": "CB:2 CG OD1 OD2",
    "CYS": "CB:2 SG:1",
    "GLN": "CB:2 CG:2 CD OE1 NE2:2",
    "GLU": "CB:2 CG:2 CD OE1 OE2",
    "GLY": "CA:2",
    "HIS": "CB:2 CG ND1 CD2:1 CE1:1 NE2:1",
    "ILE": "CB:1 CG1:2 CG2:3 CD1:3 CD:3",
    "LEU": "CB:2 CG:1 CD1:3 CD2:3",
    "LYS": "CB:2 CG:2 CD:2 CE:2 NZ:3",
    "MET": "CB:2 CG:2 SD CE:3",
    "MSE": "CB:2 CG:2 SE CE:3",
    "PHE": "CB:2 CG CD1:1 CD2:1 CE1:1 CE2:1 CZ:1",
    "PRO": "N CB:2 CG:2 CD:2",
    "SER": "CB:2 OG:1",
    "THR": "CB:1 OG1:1 CG2:3",
    "TRP": "CB:2 CG CD1:1 CD2 NE1:1 CE2 CE3:1 CZ2:1 CZ3:1 CH2:1",
    "TYR": "CB:2 CG CD1:1 CD2:1 CE1:1 CE2:1 CZ OH:1",
    "UNK": "CB:3",
    "VAL": "CB:1 CG1:3 CG2:3",
}
_SUGAR = "P OP1 OP2 OP3 O1P O2P O5' C5':2 C4':1 O4' C3':1 O3' C1':1"
_BASES = {
    "A": "N9 C8:1 N7 C5 C6 N6:2 N1 C2:1 N3 C4",
    "C": "N1 C2 O2 N3 C4 N4:2 C5:1 C6:1",
    "G": "N9 C8:1 N7 C5 C6 O6 N1:1 C2 N2:2 N3 C4",
    "T": "N1 C2 O2 N3:1 C4 O4 C5 C7:3 C5M:3 C6:1",
    "U": "N1 C2 O2 N3:1 C4 O4 C5:1 C6:1",
}
# What simulation programs call some of them.
_OTHER_NAMES = {"HID": "HIS", "HIE": "HIS", "HIP": "HIS", "HSD": "HIS", "HSE": "HIS", "HSP": "HIS", "CYX": "CYS"}
_OTHER_NAMES |= {"ASH": "ASP", "GLH": "GLU", "LYN": "LYS", "CYM": "CYS"}
_BASE_NAMES = {"ADE": "A", "CYT": "C", "GUA": "G", "THY": "T", "URA": "U"}


def _counts(*parts: str) -> dict[str, int]:
    entries = (word.partition(":") for word in " ".join(parts).split())
    return {name: int(count or 0) for name, _, count in entries}


AMINO_ACIDS = {name: _counts(_BACKBONE, side_chain) for name, side_chain in _SIDE_CHAINS.items()}
HYDROGENS = {
    **AMINO_ACIDS,
    **{name: _counts(_SUGAR, "C2':1 O2':1", base) for name, base in _BASES.items()},
    **{f"D{name}": _counts(_SUGAR, "C2':2", base) for name, base in _BASES.items()},
}
WATERS = {"HOH", "DOD", "WAT", "H2O", "SOL", "SPC", "OPC", "TIP", "TIP3", "TIP4", "TP3", "T3P", "T4P"}
# Oxygen, hydrogen, and the massless sites of the models with four or five.
_WATER_ATOM = re.compile(r"O(W|H2|M|T)?\d?|\d?[HD][WT]?\d?|MW?\d?|EPW?\d?|LP\d?")
_WATER_RADIUS = 1.15  # Å; longer than O-H, and shorter than any other bond of oxygen
_SALTS = ("Li", "Na", "K", "Rb", "Cs", "Mg", "Ca", "Sr", "Ba", "F", "Cl", "Br", "I")
_METALS = ("Mn", "Fe", "Co", "Ni", "Cu", "Zn", "Cd", "Hg")
_IONS = {element.upper(): element for element in _SALTS + _METALS}
_IONS |= {"SOD": "Na", "POT": "K", "CLA": "Cl", "CAL": "Ca", "CES": "Cs", "LIT": "Li", "RUB": "Rb", "IOD": "I"}


def is_water(residue: Any) -> bool:
    """Recognise water by its atoms, since ligands share some of its names and each water model has another.

    Only the name tells a lone oxygen from an ion. Several waters share a residue once their numbers have run out.
    """
    if residue.name in WATERS and all(_WATER_ATOM.fullmatch(atom.name) for atom in residue):
        return True
    oxygens = [atom for atom in residue if atom.name.startswith("O")]
    if not oxygens or not all(atom.pos.dist(oxygens[0].pos) < _WATER_RADIUS for atom in residue):
        return False
    return residue.name in WATERS or sum(atom.name.lstrip("12")[:1] in ("H", "D") for atom in residue) >= 2


def ion_element(residue: str, atom: str) -> str | None:
    """Return an ion's element from its names. Simulation programs write none, and NA would pass for nitrogen."""
    of_residue, of_atom = (_IONS.get(name.upper().rstrip("+-12")) for name in (residue, atom))
    return of_atom if of_residue == of_atom or residue == "ION" else None


def usual_name(residue: str, atoms: set[str]) -> str:
    """Return a residue's standard name. If a nucleotide is named by its base alone, its sugar decides."""
    marked = re.fullmatch("([RD]?)([ACGTU])[35N]?", residue)
    if base := marked[2] if marked else _BASE_NAMES.get(residue):
        is_ribose = "O2'" in atoms if "C2'" in atoms else not residue.startswith("D") and base != "T"
        return base if is_ribose else f"D{base}"
    return _OTHER_NAMES.get(residue, residue)


def hydrogens_of(residue: str, atoms: set[str]) -> dict[str, int] | None:
    """Return the number of hydrogens on each atom of a usual residue, by the atom's name."""
    return HYDROGENS.get(usual_name(residue, atoms))
