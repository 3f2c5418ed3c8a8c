"""Invented PDB entries."""

import numpy as np
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from ico_generated import constants

SERINE = ["N", "CA", "C", "O", "CB", "OG"]
TURN, SHIFT = Rotation.from_rotvec([0.3, -1.1, 0.5]).as_matrix(), np.array([70.0, -20.0, 45.0])


def operators(turn=TURN, shift=SHIFT):
    """The 60 rotations about a centre that is off the origin, with axes that are not ours."""
    return [(matrix, shift - matrix @ shift) for matrix in turn @ constants.R60 @ turn.T]


def pdb(points, copies=(), occupancy=1.0, b_factors=None):
    lines = ["REMARK 350 BIOMOLECULE: 1", "REMARK 350 APPLY THE FOLLOWING TO CHAINS: A"] if copies else []
    for number, (matrix, shift) in enumerate(copies, 1):
        for row in range(3):
            entries = "".join(f"{entry:10.6f}" for entry in matrix[row])
            lines.append(f"REMARK 350   BIOMT{row + 1} {number:3d}{entries}     {shift[row]:10.5f}")
    for number, (x, y, z) in enumerate(points):
        start = f"ATOM  {number + 1:5d}  {SERINE[number % 6]:<3} SER A{number // 6 + 1:4d}    "
        b = 20 if b_factors is None else b_factors[number]
        lines.append(f"{start}{x:8.3f}{y:8.3f}{z:8.3f}{occupancy:6.2f}{b:6.2f}           {SERINE[number % 6][0]}")
    lines.append("HETATM 9999  O   HOH A9999      60.000 -20.000  45.000  1.00 20.00           O")
    return "\n".join([*lines, "END", ""])


def mmcif(points, assemblies, ncs=(), indent="", case=str, before=""):
    """`assemblies` has each one's operators by its details. `case` respells every tag."""

    def loop(category, tags, rows):
        lines = ["loop_", *(case(f"_{category}.{tag}") for tag in tags), *(" ".join(map(str, row)) for row in rows)]
        return "".join(f"{indent}{line}\n" for line in lines) if rows else ""

    def entries(copies):
        return [[number, *np.column_stack(copy).ravel().round(8)] for number, copy in enumerate(copies, 1)]

    matrix = [f"matrix[{i}][{j}]" if j < 4 else f"vector[{i}]" for i in (1, 2, 3) for j in (1, 2, 3, 4)]
    numbered = list(enumerate(assemblies.items(), 1))
    site = "id type_symbol label_atom_id label_alt_id label_comp_id label_asym_id label_seq_id auth_seq_id"
    atoms = [
        [k + 1, SERINE[k % 6][0], SERINE[k % 6], ".", "SER", "A", k // 6 + 1, k // 6 + 1, *place.round(3), 1, 20]
        for k, place in enumerate(points)
    ]
    loops = [
        loop("pdbx_struct_assembly", ["id", "details"], [(k, f"'{details}'") for k, (details, _) in numbered]),
        loop(
            "pdbx_struct_assembly_gen",
            ["assembly_id", "oper_expression", "asym_id_list"],
            [(k, expression, "A") for k, (_, expression) in numbered],
        ),
        loop("pdbx_struct_oper_list", ["id", *matrix], entries(operators())),
        loop("struct_ncs_oper", ["code", "id", *matrix], [["generate", *row] for row in entries(ncs)]),
        loop("atom_site", [*site.split(), "Cartn_x", "Cartn_y", "Cartn_z", "occupancy", "B_iso_or_equiv"], atoms),
    ]
    return f"{before}data_simulated\n" + "".join(loops)


def read(text, name="entry.pdb", **options):
    with open(name, "w") as file:
        file.write(text)
    return ico.read_structure(name, **options)


def copied(points, copies):
    return np.vstack([points @ matrix.T + shift for matrix, shift in copies])
