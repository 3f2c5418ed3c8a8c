"""Which operators a file applies to which chains."""

import itertools
import math
import re
import warnings
from typing import Any

import numpy as np

from ico_generated.text import suggestion

Copies = dict[str, list[np.ndarray]]  # by chain, its operators as 4×4 matrices with shifts in Å

MAX_OPERATORS = 100_000
_RIGID = 0.02  # how far a matrix may be from a rotation; old entries give them to three digits


def _matrix(transform: Any) -> np.ndarray:
    return np.block([[np.array(transform.mat.tolist()), np.array(transform.vec.tolist())[:, None]], [np.eye(4)[3]]])


def _chosen(names: list[str], details: dict[str, str], asked: str | None) -> str:
    if asked is not None and asked not in names:
        raise ValueError(f"assembly: there is no {asked!r}; {suggestion(asked, names)}")
    return asked or next((name for name in names if "complete" in details.get(name, "")), names[0])


def _names_in(factor: str) -> list[str]:
    names: list[str] = []
    for item in factor.split(","):
        if ends := re.fullmatch(r"(\d{1,6})-(\d{1,6})", item):
            names += map(str, range(int(ends[1]), int(ends[2]) + 1))
        else:
            names.append(item)
    return names


def _product(expression: str, operators: dict[str, np.ndarray]) -> list[np.ndarray]:
    """In (1-60)(61-88), each of the second list acts first. gemmi would apply the first list alone."""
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


def of_mmcif(block: Any, asked: str | None) -> Copies:
    """By label_asym_id."""

    def rows(category: str, *tags: str) -> list[list[str]]:
        return [[row.str(k) for k in range(len(tags))] for row in block.find(f"_pdbx_struct_{category}.", tags)]

    generators = rows("assembly_gen", "assembly_id", "oper_expression", "asym_id_list")
    if not generators and asked is None:
        return {}
    name = _chosen([row[0] for row in generators], dict(rows("assembly", "id", "details")), asked)  # type: ignore[arg-type]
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


def require_all_read(structure: Any, text: str) -> None:
    """gemmi passes over a line of REMARK 350 that it cannot read, and with it a part of the particle."""
    rows = re.findall(r"^.{0,20}BIOMT([123])(.*)", text, re.MULTILINE)
    numbers = [re.findall(r"-?\d*\.\d+", rest) for _, rest in rows]
    generators = [generator for assembly in structure.assemblies for generator in assembly.generators]
    found = [_matrix(operator.transform)[:3] for own in generators if own.chains for operator in own.operators]
    is_whole = len(rows) == 3 * len(found) and all(len(row) == 4 for row in numbers)
    if not is_whole or not np.allclose(np.array(numbers, float).ravel(), np.ravel(found), atol=1e-4):
        raise ValueError(f"REMARK 350: its {len(rows)} BIOMT lines, or the chains that they apply to, are damaged")


def of_pdb(structure: Any, asked: str | None) -> Copies:
    """By the chain's name."""
    by_name = {assembly.name: assembly for assembly in structure.assemblies}
    if not by_name and asked is None:
        return {}
    copies: Copies = {}
    for generator in by_name[_chosen(list(by_name), {}, asked)].generators:
        for chain in generator.chains:
            copies.setdefault(chain, []).extend(_matrix(operator.transform) for operator in generator.operators)
    return copies


def of_crystal(structure: Any) -> list[np.ndarray]:
    """For a file that names no assembly: itself, and the copies that it says belong to it."""
    others = [_matrix(operator.tr) for operator in structure.ncs if not operator.given]
    if others:
        warnings.warn(f"names no assembly, so its {len(others)} MTRIX operators were applied", stacklevel=2)
    return [np.eye(4), *others]


def checked(matrices: list[np.ndarray]) -> np.ndarray:
    """Each once, in the file's order."""
    every = np.array(matrices)
    turns = every[:, :3, :3]
    if not (abs(turns @ turns.swapaxes(1, 2) - np.eye(3)) < _RIGID).all() or not np.isfinite(every).all():
        raise ValueError("an operator of the assembly is no rotation; the file may be damaged")
    return every[np.sort(np.unique(every.round(4) + 0.0, axis=0, return_index=True)[1])]
