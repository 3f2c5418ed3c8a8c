"""The atoms that a file lists."""

from typing import Any, NamedTuple

import numpy as np

from ico_common.warning import InputWarning, warn

from ...physics.atoms import EXCHANGING, Kind, mass
from .completeness import Tally, sequences_of
from .residues import hydrogens_of, ion_element, is_water

_HYDROGEN = ("H", "D")
_BONDED = 1.45  # Å; longer than S-H, and shorter than the way to the next atom
_LEAST_OCCUPANCY = 0.15  # an atom with less counts as missing; one on a five-fold axis has 0.2
_MOST_OCCUPANCY = 1.5  # refinement leaves some a little above 1
_APART = 0.5  # of a model's radius of gyration; models that lie further apart are copies, and not alternatives


class Site(NamedTuple):
    chain: str
    kind: Kind
    occupancy: float
    position: list[float]  # Å
    b_factor: float  # Å²
    is_ion: bool


def _name(atom: Any) -> str:
    return atom.name.replace("*", "'")


def _is_ion(residue: Any, atom: Any) -> bool:
    return ion_element(residue.name, _name(atom)) is not None or (len(residue) == 1 and atom.element.is_metal)


def _kind(residue: Any, atom: Any, counts: dict[str, int] | None) -> Kind:
    """Identify an atom. In a usual residue its name decides, since old files lack the element and CA is ambiguous."""
    name = _name(atom)
    if counts is not None and name in counts:
        return Kind("Se" if name == "SE" else name[0], counts[name])
    if counts is not None and name.lstrip("0123456789")[:1] in ("H", "D"):
        return Kind("D" if atom.element.name == "D" else "H", is_implied=True)
    if element := ion_element(residue.name, name):
        return Kind(element)
    if not atom.element.atomic_number:
        raise ValueError(f"atom {atom.serial} ({atom.name} in {residue.name}) has no known element")
    return Kind(atom.element.name)


def _kinds(residue: Any, counts: dict[str, int] | None) -> list[Kind]:
    pairs = [(atom, _kind(residue, atom, counts)) for atom in residue]
    holders = [atom.pos for atom, kind in pairs if kind.element in EXCHANGING]
    return [
        kind._replace(is_loose=any(atom.pos.dist(position) < _BONDED for position in holders))
        if kind.element in _HYDROGEN
        else kind
        for atom, kind in pairs
    ]


def _occupancies(residue: Any) -> list[float]:
    """Normalise the occupancies of alternative locations to a sum of 1 at most. An atom with 0 still counts."""
    alternatives: dict[Any, list[float]] = {}
    keys = [atom.name if atom.has_altloc() else number for number, atom in enumerate(residue)]
    for key, atom in zip(keys, residue):
        alternatives.setdefault(key, []).append(atom.occ)
    totals = {key: sum(occupancies) for key, occupancies in alternatives.items()}
    return [
        atom.occ / max(totals[key], 1) if totals[key] else 1 / len(alternatives[key])
        for key, atom in zip(keys, residue)
    ]


def _models(structure: Any) -> list[Any]:
    models = [model for model in structure if model.count_atom_sites()]
    if len(models) < 2:
        return models
    clouds = [np.array([site.atom.pos.tolist() for site in model.all()]) for model in models]
    centres = np.array([cloud.mean(axis=0) for cloud in clouds])
    if np.linalg.norm(centres - centres[0], axis=1).max() > _APART * np.linalg.norm(clouds[0].std(axis=0)):
        warn(InputWarning(f"its {len(models)} models lie apart, and were taken as parts of one particle"))
        return models
    warn(InputWarning(f"only the first of its {len(models)} models is used"))
    return models[:1]


def read_sites(structure: Any, is_mmcif: bool) -> tuple[list[Site], list[str], Tally]:
    """List the atoms other than water, the residues with unknown hydrogens, and the chains' masses."""
    models = _models(structure)
    residues = [(chain, residue) for model in models for chain in model for residue in chain if not is_water(residue)]
    if not all(0 <= atom.occ <= _MOST_OCCUPANCY for _, residue in residues for atom in residue):
        warn(InputWarning("its occupancies are not between 0 and 1, so all are taken as 1"))
        for atom in (atom for _, residue in residues for atom in residue):
            atom.occ = 1
    sites: list[Site] = []
    bare, tally = set(), Tally()
    for chain, residue in residues:
        names = list(map(_name, residue))
        counts = hydrogens_of(residue.name, set(names))
        kinds = _kinds(residue, counts)
        on_carbon = [kind for kind in kinds if kind.element in _HYDROGEN and not kind.is_loose]
        if counts is None and not on_carbon and any(kind.element == "C" for kind in kinds):
            bare.add(residue.name)
        label = residue.subchain if is_mmcif else chain.name
        occupancies = _occupancies(residue)
        # By name, so that an atom with several locations counts once.
        present = {name: kind for name, kind, weight in zip(names, kinds, occupancies) if weight >= _LEAST_OCCUPANCY}
        tally.add_residue(label, residue.name, set(names), sum(map(mass, present.values())))
        for atom, kind, occupancy in zip(residue, kinds, occupancies):
            is_ion = counts is None and _is_ion(residue, atom)
            sites.append(Site(label, kind, occupancy, atom.pos.tolist(), atom.b_iso, is_ion))
    if not sites:
        raise ValueError("holds no atoms, other than any water; a structure must be a PDB or mmCIF file")
    tally.add_sequences(sequences_of(structure, is_mmcif), len(models))
    return sites, sorted(bare), tally
