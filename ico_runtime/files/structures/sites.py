"""The atoms that a file lists."""

import warnings
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ...atoms import Kind
from .residues import AMINO_ACIDS, HYDROGENS, WATERS

_BACKBONE_ONLY = 4  # atoms; only glycine has so few
_APART = 0.5  # of a model's radius of gyration; models that lie further apart are copies, and not alternatives


class Site(NamedTuple):
    chain: str
    kind: Kind
    occupancy: float
    x: float
    y: float
    z: float


def _kind(residue: str, atom: Any) -> Kind:
    """In a usual residue the name decides, since old files leave the element to be guessed, and CA may be calcium."""
    name, counts = atom.name.replace("*", "'"), HYDROGENS.get(residue)
    if counts is not None and name in counts:
        return Kind("Se" if name == "SE" else name[0], counts[name])
    if counts is not None and name.lstrip("0123456789")[:1] in ("H", "D"):
        return Kind("D" if atom.element.name == "D" else "H", is_implied=True)
    if not atom.element.atomic_number:
        raise ValueError(f"atom {atom.serial} ({atom.name} in {residue}) has no known element")
    return Kind(atom.element.name)


def _models(structure: Any) -> list[Any]:
    models = [model for model in structure if model.count_atom_sites()]
    if len(models) < 2:
        return models
    clouds = [np.array([site.atom.pos.tolist() for site in model.all()]) for model in models]
    centres = np.array([cloud.mean(axis=0) for cloud in clouds])
    if np.linalg.norm(centres - centres[0], axis=1).max() > _APART * np.linalg.norm(clouds[0].std(axis=0)):
        warnings.warn(f"its {len(models)} models lie apart, and were taken as parts of one particle", stacklevel=2)
        return models
    warnings.warn(f"only the first of its {len(models)} models is used", stacklevel=2)
    return models[:1]


def read_sites(structure: Any, is_mmcif: bool) -> tuple[list[Site], list[str]]:
    """Without water. Also the residues that have carbon, but no hydrogens that we know of."""
    sites: list[Site] = []
    bare, sizes = set(), Counter[bool]()
    for chain in (chain for model in _models(structure) for chain in model):
        for residue in (residue for residue in chain if residue.name not in WATERS):
            kinds = [_kind(residue.name, atom) for atom in residue]
            elements = {kind.element for kind in kinds}
            if residue.name not in HYDROGENS and "C" in elements and not elements & {"H", "D"}:
                bare.add(residue.name)
            if residue.name in AMINO_ACIDS:
                sizes[len(kinds) <= _BACKBONE_ONLY or residue.name == "UNK"] += 1
            for atom, kind in zip(residue, kinds):
                # An occupancy of 0 marks an atom that was not seen, though it is there.
                occupancy = atom.occ if 0 < atom.occ < 1 else float(atom.occ > 0 or not atom.has_altloc())
                sites.append(Site(residue.subchain if is_mmcif else chain.name, kind, occupancy, *atom.pos.tolist()))
    if not sites:
        raise ValueError("holds no atoms, other than water")
    if sizes[True] > sizes[False]:
        warnings.warn("most residues lack their side chains, so the particle scatters far too little", stacklevel=2)
    return sites, sorted(bare)
