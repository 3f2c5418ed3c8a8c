"""How much of a structure's mass its file lacks, and files that hold no real atoms at all."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from .residues import is_water, usual_name

_NOTABLE_FRACTION = 0.1  # of the mass; most whole entries lack a few disordered residues, which weigh less
_WATER = 18.015  # daltons, which each link of a chain gives off
_MEAN_AMINO_ACID = 110.0  # daltons, in a chain
_BEAD_PROGRAMS = r"\bDAM(?:MIF|MIN|AVER|FILT|START)\b|\bMONSA\b|\bGASBOR\b|dummy[ _](?:atom|residue)"
_BEAD_RESIDUES = {"ASP", "DUM"}  # what those programs call every bead
_FEWEST_BEADS = 20


@cache
def _whole_mass(name: str) -> float | None:
    """Return the mass in daltons of an amino acid or a nucleotide in a chain, or None for anything else."""
    import gemmi

    if name == "UNK":
        return _MEAN_AMINO_ACID
    known = gemmi.find_tabulated_residue(name)
    is_link = known is not None and (known.is_amino_acid() or known.is_nucleic_acid()) and known.weight > _WATER
    return known.weight - _WATER if is_link else None


class Tally:
    """The modelled and the missing masses in daltons, by chain."""

    def __init__(self) -> None:
        self.modelled: defaultdict[str, float] = defaultdict(float)
        self.lacking_atoms: defaultdict[str, float] = defaultdict(float)
        self.lacking_residues: defaultdict[str, float] = defaultdict(float)
        self._of_links: defaultdict[str, float] = defaultdict(float)  # if each were whole

    @property
    def chains(self) -> set[str]:
        """The names of all chains, including those that have a sequence and no atoms."""
        return self.modelled.keys() | self.lacking_residues.keys()

    def add_residue(self, chain: str, name: str, atom_names: set[str], mass: float) -> None:
        self.modelled[chain] += mass
        if (whole := _whole_mass(usual_name(name, atom_names))) is not None:
            self.lacking_atoms[chain] += max(whole - mass, 0)
            self._of_links[chain] += whole

    def add_sequences(self, sequences: Mapping[str, list[str]], models: int) -> None:
        """Add the residues that the sequences list and the atoms lack. One position may list several, with commas."""
        for chain, names in sequences.items():
            whole = sum(_whole_mass(name.split(",")[0]) or 0 for name in names)
            self.lacking_residues[chain] = max(models * whole - self._of_links[chain], 0)

    def caution(self, copies: Mapping[str, int]) -> str | None:
        """Return a warning if much is missing from an assembly with this many copies of each chain."""
        modelled, atoms, residues = (
            sum(count * masses[chain] for chain, count in copies.items())
            for masses in (self.modelled, self.lacking_atoms, self.lacking_residues)
        )
        fraction = (atoms + residues) / (modelled + atoms + residues or 1)
        if fraction < _NOTABLE_FRACTION:
            return None
        causes = [(atoms, "atoms of its residues, such as side chains"), (residues, "residues of its sequence")]
        named = " and ".join(cause for mass, cause in causes if mass > (atoms + residues) / 4)
        return f"{fraction:.0%} of its mass is missing, since it lacks {named}; so it scatters far too little"


def sequences_of(structure: Any, is_mmcif: bool) -> dict[str, list[str]]:
    """Return the sequences by chain. A PDB file has one entity for each chain, of the same name."""
    return {
        chain: list(entity.full_sequence)
        for entity in structure.entities
        for chain in (entity.subchains if is_mmcif else [entity.name])
    }


def refuse_beads(residues: Iterable[Any], text: str) -> None:
    """Refuse a bead model. A bead stands for a volume of uniform density, but is written as an atom."""
    beads = [(residue.name, atom.name) for residue in residues if not is_water(residue) for atom in residue]
    residue_names, atom_names = ({bead[column] for bead in beads} for column in (0, 1))
    if len(atom_names) != 1:
        return
    has_bead_names = len(beads) >= _FEWEST_BEADS and residue_names <= _BEAD_RESIDUES
    if has_bead_names or re.search(_BEAD_PROGRAMS, text, re.IGNORECASE):
        raise ValueError(
            "is a bead model of dummy atoms, as DAMMIF or DAMMIN writes, and its beads are not real atoms; "
            "build it as a Cluster of Spheres"
        )
