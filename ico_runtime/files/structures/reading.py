"""Reads a PDB or mmCIF file as a model."""

import math
import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ico_common.errors import error_context
from ico_common.text import decoded
from ico_common.warning import InputWarning, collected, naming_warnings, warn

from ...core import checks, units
from ...models.assemblies.scatterers import Atoms
from ...models.assemblies.structures import Structure
from ...numerics.point_group import Copied, icosahedral_unit
from ...physics.atoms import Scattering
from ...physics.materials import Material
from ..access import PathName, unpacked
from ..volumes import is_map_file
from . import assemblies, ions
from .completeness import refuse_beads
from .records import check_records
from .sites import Site, read_sites

MAX_BYTES = 1_000_000_000
MAX_ATOMS = 3_000_000  # that are summed: those of the asymmetric unit, or all if there is no symmetry
_NM = 0.1  # an Å
_NOTABLE_MOVE = 0.1  # Å
_AS_IT_IS = "none"  # the assembly of the coordinates alone
_LARGEST_B = 1000  # Å²; the most that a PDB file's column holds
_NEEDED_TAGS = ("id", "type_symbol", "label_alt_id", "label_asym_id", "Cartn_y", "Cartn_z")
_PREDICTED = "ALPHAFOLD|ESMFOLD|pLDDT"
_SAMPLE = 100  # atoms
_SAME_POSITION = 0.05  # nm; half of the shortest bond
_MOST_DOUBLED = 0.2  # of the atoms; entries often have a few ions on the axes at full occupancy


def _text(path: Path) -> str:
    with unpacked(path) as file:
        raw = b"" if path.stat().st_size > MAX_BYTES else file.read(MAX_BYTES + 1)
    if max(len(raw), path.stat().st_size) > MAX_BYTES:
        raise ValueError(f"larger than the limit of {MAX_BYTES:,} bytes")
    return decoded(raw).replace("\N{NO-BREAK SPACE}", " ").encode("ascii", "replace").decode()


class _Parsed(NamedTuple):
    structure: Any
    blocks: list[Any]  # of an mmCIF file, with that of the atoms first; a PDB file has none


def _cif_blocks(text: str) -> list[Any]:
    """Parse the text as CIF, or return no blocks if it is not CIF."""
    import gemmi

    try:
        return list(gemmi.cif.read_string(text))
    except (RuntimeError, ValueError) as error:
        if re.search(r"^\s*(data_|_atom_site\.)", text, re.MULTILINE | re.IGNORECASE):
            raise ValueError(f"not readable as mmCIF: {str(error)[:200]}") from None
        return []


def _parsed(text: str) -> _Parsed:
    import gemmi

    blocks = _cif_blocks(text)
    with_atoms = [block for block in blocks if len(block.find_values("_atom_site.Cartn_x"))]
    if blocks and not with_atoms:
        raise ValueError("holds no atoms: it is a CIF file, but none of its blocks has _atom_site.Cartn_x")
    for tag in _NEEDED_TAGS:
        if with_atoms and not with_atoms[0].find_values(f"_atom_site.{tag}"):
            raise ValueError(f"_atom_site.{tag} is missing, and gemmi reads no atoms without it")
    if with_atoms[1:]:
        warn(InputWarning(f"only the first of its {len(with_atoms)} data blocks with atoms is used"))
    try:
        if blocks:
            others = [block for block in blocks if block.name not in {other.name for other in with_atoms}]
            return _Parsed(gemmi.make_structure_from_block(with_atoms[0]), [with_atoms[0], *others])
        if text.startswith("HEADER") and not re.search(r"^END\b", text, re.MULTILINE):
            warn(InputWarning("has no END line, so it may be cut short"))
        check_records(text)
        return _Parsed(gemmi.read_pdb_string(text), [])
    except RuntimeError as error:
        raise ValueError(f"not readable as {'mmCIF' if blocks else 'PDB'}: {str(error)[:200]}") from None


def _copies(parsed: _Parsed, text: str, chains: set[str], assembly: str | None) -> assemblies.Copies:
    """Return the operators of the assembly by chain. They are empty for the coordinates as they are."""
    import gemmi

    if assembly == _AS_IT_IS:
        return {}
    if parsed.blocks:
        choices = next(filter(None, map(assemblies.of_mmcif, parsed.blocks)), {})
    else:
        choices = assemblies.of_pdb(parsed.structure, text)
    structures = [parsed.structure, *map(gemmi.make_structure_from_block, parsed.blocks[1:])]
    crystal = next(filter(None, (assemblies.of_crystal(structure, chains) for structure in structures)), {})
    return assemblies.chosen(choices | crystal, assembly)


def _groups(sites: list[Site], copies: assemblies.Copies) -> list[tuple[list[Site], np.ndarray]]:
    """Group the chains that have the same operators."""
    if not copies:
        return [(sites, np.eye(4)[None])]
    operators = {chain: assemblies.checked(matrices) for chain, matrices in copies.items() if matrices}
    keys = {chain: matrices.tobytes() for chain, matrices in operators.items()}
    groups: dict[bytes, list[Site]] = {}
    for site in sites:
        if site.chain in keys:
            groups.setdefault(keys[site.chain], []).append(site)
    if not groups:
        raise ValueError("its assembly names none of its chains")
    return [(members, operators[members[0].chain]) for members in groups.values()]


def _placed(parts: list[Copied]) -> tuple[list[Copied], bool]:
    """Put an icosahedral assembly's asymmetric unit in the standard axes, or centre any other. Also return which."""
    if found := icosahedral_unit(parts):
        unit, moved = found
        if moved > _NOTABLE_MOVE:
            warn(InputWarning(f"making its symmetry exact moves atoms by up to {moved:.2g} Å"))
        return unit, True
    centre = np.eye(4)
    centre[:3, 3] = -Copied.centre_of(parts)
    return [part._replace(operators=centre @ part.operators) for part in parts], False


def _atoms(groups: list[tuple[list[Site], np.ndarray]], has_b_factors: bool) -> Atoms:
    parts = [
        Copied(checks.finite("coordinates", np.array([site.position for site in sites])), operators)
        for sites, operators in groups
    ]
    parts, is_icosahedral = _placed(parts)
    if (count := sum(len(part.points) * len(part.operators) for part in parts)) > MAX_ATOMS:
        symmetry = "in its asymmetric unit" if is_icosahedral else "and no icosahedral symmetry"
        raise ValueError(f"has {count:,} atoms {symmetry}; the limit is {MAX_ATOMS:,}")
    kinds = tuple(sorted({site.kind for sites, _ in groups for site in sites}))
    numbering = {kind: number for number, kind in enumerate(kinds)}
    tables = [
        np.tile([(numbering[s.kind], s.occupancy, s.b_factor, s.is_ion) for s in sites], (len(part.operators), 1))
        for (sites, _), part in zip(groups, parts)
    ]
    numbers, occupancies, b_factors, is_ion = np.vstack(tables).T
    positions = _NM * np.vstack([part.images().reshape(-1, 3) for part in parts])
    atoms = Atoms(positions, numbers.astype(int), occupancies, kinds, is_icosahedral, b_factors)
    atoms = ions.without_free_ions(atoms, is_ion > 0)
    assert atoms.b_factors is not None
    return replace(atoms, b_factors=_checked_b_factors(atoms.b_factors) if has_b_factors else None)


def _checked_b_factors(values: np.ndarray) -> np.ndarray:
    if not (values.min() >= 0 and values.max() <= _LARGEST_B):
        raise ValueError(f"b_factors: the file's run from {values.min():g} to {values.max():g}, not 0 to {_LARGEST_B}")
    return values


@lru_cache(maxsize=8)
def _read_cached(
    path: Path, assembly: str | None, has_b_factors: bool, *_version: int
) -> tuple[Atoms, list[str], list]:
    """Read a file once, and keep its warnings, so that they can be given at every call."""
    with collected(quietly=True) as found:
        atoms, bare = _read(path, assembly, has_b_factors)
    return atoms, bare, found


def _read(path: Path, assembly: str | None, has_b_factors: bool) -> tuple[Atoms, list[str]]:
    if is_map_file(path):
        raise ValueError("is a density map, not a list of atoms; read it with read_map, or as the model Map")
    text = _text(path)
    parsed = _parsed(text)
    refuse_beads((residue for model in parsed.structure for chain in model for residue in chain), text)
    sites, bare, tally = read_sites(parsed.structure, is_mmcif=bool(parsed.blocks))
    copies = _copies(parsed, text, tally.chains, assembly)
    groups = _groups(sites, copies)
    if assembly is None and (left := sorted({site.chain for site in sites} - copies.keys()) if copies else []):
        warn(InputWarning(f"its assembly leaves out the chains {', '.join(left[:12])}"))
    counts = {chain: len(matrices) for chain, matrices in copies.items()} or dict.fromkeys(tally.chains, 1)
    if caution := tally.caution(counts):
        warn(InputWarning(caution))
    if has_b_factors and re.search(_PREDICTED, text):
        warn(InputWarning("is a predicted model, whose B factors may be scores of confidence instead"))
    atoms = replace(_atoms(groups, has_b_factors), caution=caution)
    if (doubled := _doubled_fraction(atoms)) > _MOST_DOUBLED:
        raise ValueError(
            f"{doubled:.0%} of its assembly's atoms lie on top of others; "
            f'if the coordinates are the whole particle already, ask for the assembly "{_AS_IT_IS}"'
        )
    return atoms, bare


def _doubled_fraction(atoms: Atoms) -> float:
    """Estimate the fraction of atoms that coincide with others, beyond a total occupancy of 1."""
    sample = atoms.positions[:: len(atoms.positions) // _SAMPLE + 1]
    near = atoms.tree.query_ball_point(sample @ atoms.rotations, _SAME_POSITION)
    totals = [sum(atoms.occupancies[found].sum() for found in by_rotation) for by_rotation in near.T]
    return float(np.mean(np.array(totals) > 1.5))


def read_structure(
    path: PathName,
    *,
    solvent: Material | str | None = None,
    energy: float | None = None,
    neutrons: bool = False,
    swelling: float = 1,
    hydrogens: bool | None = None,
    exchange: float = 0.9,
    displacement: float = 1,
    assembly: str | int | None = None,
    unit: str = "nm",
    hydration: float = 0,
    b_factors: bool = False,
) -> Structure:
    """Read the whole assembly in a PDB or mmCIF file as a model, in electrons. Water and free ions are left out.

    An icosahedral one is put in the standard axes. Any other is centred on the mean of its atoms, and keeps its axes.

    Args:
        path: The file, packed or not.
        solvent: A `Material` or a preset's name. The solvent that the atoms displace is subtracted. By default there is
            none.
        energy: The photon energy in eV. By default every electron counts once.
        neutrons: Gives scattering lengths instead, in 1e-6/Å² times the unit cubed.
        swelling: A factor on every atom's distance from the centre.
        hydrogens: Implies those of amino acids and nucleotides, in place of any in the file. This is the default.
            For neutrons, a file that has deuterium is refused unless you choose.
        exchange: The fraction of the hydrogens on N, O and S that exchange with the solvent's.
        displacement: A factor on each atom's displaced volume.
        assembly: Its name in the file, "ncs" for the copies that its MTRIX or NCS operators make, or "none" for the
            coordinates as they are. By default the complete one is taken, or a whole capsid, or else the first.
        unit: The unit of the model's lengths: "A", "nm" or "um".
        hydration: The excess density of a 3 Å layer of solvent on the surface, as a fraction of the solvent's.
        b_factors: Blurs each atom by its isotropic B factor.

    Returns:
        A model, which also has the `count` of its atoms and its `mass` in daltons.
    """
    if energy is not None and neutrons:
        raise ValueError("give a photon energy or neutrons, not both")
    if not isinstance(solvent, Material | str | None):
        raise TypeError(f"solvent must be a material, not a {type(solvent).__name__}")
    scattering = Scattering(
        Material(solvent) if isinstance(solvent, str) else solvent,
        math.inf if energy in (None, math.inf) else checks.positive("energy", energy),
        checks.flag("neutrons", neutrons),
        hydrogens is None or checks.flag("hydrogens", hydrogens),
        checks.real("exchange", exchange, 0, 1),
        checks.positive("displacement", displacement),
        checks.real("hydration", hydration),
    )
    if hydration and solvent is None:
        raise ValueError("hydration is a fraction of the solvent's density, so it needs a solvent")
    has_b_factors = checks.flag("b_factors", b_factors)
    with error_context(path), naming_warnings(path):
        status, name = Path(path).stat(), None if assembly is None else str(assembly)
        version = status.st_mtime_ns, status.st_size
        atoms, bare, messages = _read_cached(Path(path).resolve(), name, has_b_factors, *version)
        for message in messages:
            warn(message)
        if scattering.hydrogens and bare:
            warn(InputWarning(f"the hydrogens of {', '.join(bare[:8])} are unknown, and are left out"))
        if neutrons and hydrogens is None and any(kind.is_implied and kind.element == "D" for kind in atoms.kinds):
            raise ValueError("has deuterium; set hydrogens to false to keep the file's own, or to true to imply others")
        scattering.factors(atoms.kinds, np.zeros(1))  # so that a missing table shows now
    return Structure(atoms, scattering, swelling, units.length_unit(unit))
