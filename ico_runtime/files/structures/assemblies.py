"""Which operators a file applies to which chains."""

import itertools
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ico_common.text import suggestion
from ico_common.warning import InputWarning, warn

Copies = dict[str, list[np.ndarray]]  # by chain, its operators as 4×4 matrices with shifts in Å

NCS = "ncs"  # the name of the assembly that the operators of non-crystallographic symmetry make
_CAPSID = 60  # copies
MAX_OPERATORS = 100_000
_RIGID = 0.02  # how far a matrix may be from a rotation; old entries give them to three digits


class Choice(NamedTuple):
    """One assembly that a file offers."""

    copies: Callable[[], Copies]
    details: str = ""


def _matrix(transform: Any) -> np.ndarray:
    return np.block([[np.array(transform.mat.tolist()), np.array(transform.vec.tolist())[:, None]], [np.eye(4)[3]]])


def _fold(choice: Choice) -> int:
    """Return the largest number of copies of any chain. It is 0 for an assembly that is damaged."""
    try:
        return max(map(len, choice.copies().values()), default=0)
    except ValueError:
        return 0


def _by_default(choices: dict[str, Choice]) -> str:
    """Choose the complete assembly, or else the first.

    If it has fewer than 60 copies, a whole capsid is taken instead, or else a warning names the largest assembly.
    """
    folds = {name: _fold(choice) for name, choice in choices.items()}
    complete = [name for name, choice in choices.items() if re.search(r"\bcomplete", choice.details, re.IGNORECASE)]
    first = max(complete, key=folds.__getitem__) if complete else next(iter(folds))
    largest = max(folds, key=folds.__getitem__)
    if first == NCS:
        warn(InputWarning(f"names no assembly, so its {folds[NCS] - 1} MTRIX operators were applied"))
    is_less_than_a_capsid = 0 < folds[first] < _CAPSID
    damaged = [name for name, fold in folds.items() if not fold]
    if is_less_than_a_capsid and damaged:
        warn(InputWarning(f'the assembly "{damaged[0]}" cannot be read, and may be the whole particle'))
    may_be_a_part = is_less_than_a_capsid and folds[first] < folds[largest]
    if not may_be_a_part:
        return first
    sizes = f'the assembly "{first}" has {folds[first]} of each chain'
    if capsids := [name for name, fold in folds.items() if fold and fold % _CAPSID == 0]:
        warn(InputWarning(f'{sizes}, so the assembly "{capsids[0]}" was taken, with its {folds[capsids[0]]} operators'))
        return capsids[0]
    warn(InputWarning(f'{sizes}, and was taken; the assembly "{largest}" has {folds[largest]} operators'))
    return first


def chosen(choices: dict[str, Choice], asked: str | None) -> Copies:
    """Return the copies of the chosen assembly. They are empty if the file has no operators."""
    if asked is not None and asked not in choices:
        raise ValueError(f"assembly: there is no {asked!r}; {suggestion(asked, choices)}")
    return choices[asked or _by_default(choices)].copies() if choices else {}


def _names_in(factor: str) -> list[str]:
    names: list[str] = []
    for item in factor.split(","):
        if ends := re.fullmatch(r"(\d{1,6})-(\d{1,6})", item):
            names += map(str, range(int(ends[1]), int(ends[2]) + 1))
        else:
            names.append(item)
    return names


def _product(expression: str, operators: dict[str, np.ndarray]) -> list[np.ndarray]:
    """Expand an operator expression. In (1-60)(61-88) the second list acts first, and gemmi would ignore it."""
    text = "".join(expression.split())
    if not re.fullmatch(r"(\([^()]+\))+|[^()]+", text):
        raise ValueError(f"oper_expression: cannot read {expression[:40]!r}")
    factors = [_names_in(factor) for factor in re.findall(r"[^()]+", text)]
    if math.prod(map(len, factors)) > MAX_OPERATORS:
        raise ValueError(f"oper_expression: more than the limit of {MAX_OPERATORS:,} operators")
    for name in set(itertools.chain(*factors)) - operators.keys():
        raise ValueError(f"oper_expression: there is no operator {name[:20]!r}")
    products = np.eye(4)[None]
    for factor in factors:
        products = (products[:, None] @ np.array([operators[name] for name in factor])).reshape(-1, 4, 4)
    return list(products)


def of_mmcif(block: Any) -> dict[str, Choice]:
    """List the assemblies of an mmCIF block, whose chains are named by label_asym_id."""

    def rows(category: str, *tags: str) -> list[list[str]]:
        return [[row.str(k) for k in range(len(tags))] for row in block.find(f"_pdbx_struct_{category}.", tags)]

    generators = rows("assembly_gen", "assembly_id", "oper_expression", "asym_id_list")

    def copies_of(name: str) -> Copies:
        tags = [f"matrix[{i}][{j}]" if j < 4 else f"vector[{i}]" for i in (1, 2, 3) for j in (1, 2, 3, 4)]
        operators = {
            key: np.vstack([np.array(numbers, float).reshape(3, 4), np.eye(4)[3]])
            for key, *numbers in rows("oper_list", "id", *tags)
        }
        copies: Copies = {}
        for _, expression, chains in (row for row in generators if row[0] == name):
            matrices = _product(expression, operators)
            for chain in chains.split(","):
                copies.setdefault(chain.strip(), []).extend(matrices)
        return copies

    if not generators and len(unused := rows("oper_list", "id")) > 1:
        warn(InputWarning(f"its {len(unused)} operators are not applied, as no _pdbx_struct_assembly_gen names chains"))
    details = {row[0]: row[1] for row in rows("assembly", "id", "details")}
    return {name: Choice(partial(copies_of, name), details.get(name, "")) for name, _, _ in generators}


def _biomt_matrices(text: str) -> np.ndarray:
    """Read every BIOMT line, whatever stands above it. The shape is (operators, 4, 4)."""
    rows = re.findall(r"^(?!REMARK +(?!350)\d+ ).{0,20}BIOMT([123])(.*)", text, re.MULTILINE)
    numbers = [re.findall(r"-?\d*\.\d+(?:[eE][-+]?\d+)?", rest) for _, rest in rows]
    if "".join(row for row, _ in rows) != "123" * (len(rows) // 3) or any(len(row) != 4 for row in numbers):
        raise ValueError(f"REMARK 350: its {len(rows)} BIOMT lines are damaged")
    matrices = np.tile(np.eye(4), (len(rows) // 3, 1, 1))
    matrices[:, :3] = np.array(numbers, float).reshape(-1, 3, 4)
    return matrices


def _copies_in(assembly: Any) -> Copies:
    copies: Copies = {}
    for generator in assembly.generators:
        for chain in generator.chains:
            copies.setdefault(chain, []).extend(_matrix(operator.transform) for operator in generator.operators)
    return copies


def _parsed_assemblies(text: str) -> Any:
    """Parse a REMARK 350 that lacks the line BIOMOLECULE, without which gemmi reads none of it."""
    import gemmi

    remarks = re.findall(r"^REMARK 350.*\n?", text, re.MULTILINE)
    return gemmi.read_pdb_string("".join(["REMARK 350 BIOMOLECULE: 1\n", *remarks])).assemblies


def of_pdb(structure: Any, text: str) -> dict[str, Choice]:
    """List the assemblies of a PDB file. Operators that name no chains apply to all, as fitting programs write them."""
    matrices = _biomt_matrices(text)
    if not len(matrices) and not len(structure.assemblies):
        return {}
    names_chains = re.search(r"REMARK 350.*CHAINS:? *(?!NULL)\w", text)
    if len(structure.assemblies) < 2 and not names_chains:
        every_chain = {chain.name: list(matrices) for model in structure for chain in model}
        return {"1": Choice(lambda: every_chain)} if len(matrices) else {}
    stated = list(structure.assemblies) or list(_parsed_assemblies(text))
    # gemmi passes over a line that it cannot read, and with it a part of the particle.
    generators = [generator for assembly in stated for generator in assembly.generators if generator.chains]
    found = [_matrix(operator.transform) for generator in generators for operator in generator.operators]
    if len(found) != len(matrices) or not np.allclose(np.ravel(found), matrices.ravel(), atol=1e-4):
        raise ValueError(
            f"REMARK 350: its {3 * len(matrices)} BIOMT lines, or the chains that they apply to, are damaged"
        )
    return {assembly.name: Choice(partial(_copies_in, assembly)) for assembly in stated}


def of_crystal(structure: Any, chains: set[str]) -> dict[str, Choice]:
    """List the assembly that the operators of non-crystallographic symmetry make, if there are any."""
    others = [_matrix(operator.tr) for operator in structure.ncs if not operator.given]
    return {NCS: Choice(lambda: {chain: [np.eye(4), *others] for chain in chains})} if others else {}


def checked(matrices: list[np.ndarray]) -> np.ndarray:
    """Validate operators. Return each once, in the file's order."""
    every = np.array(matrices)
    rotations = every[:, :3, :3]
    if not (abs(rotations @ rotations.swapaxes(1, 2) - np.eye(3)) < _RIGID).all() or not np.isfinite(every).all():
        raise ValueError("an operator of the assembly is no rotation; the file may be damaged")
    return every[np.sort(np.unique(every.round(4) + 0.0, axis=0, return_index=True)[1])]
