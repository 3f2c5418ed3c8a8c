"""Writes toy_capsid.pdb beside this file: 60 copies of a made-up bundle of three helices."""

from pathlib import Path

import numpy as np

from ico_generated import constants

# An α-helix of alanine: each atom's distance from the axis in Å, its angle in degrees, and its height in Å.
ATOMS = {
    "N": (1.56, -27, -0.9),
    "CA": (2.28, 0, 0),
    "C": (1.68, 27, 1.07),
    "O": (1.95, 21, 2.25),
    "CB": (3.3, 18, -0.8),
}
TWIST, RISE, LENGTH = 100, 1.5, 14
PLACES = [(19, -4, 52), (19, 6, 52), (19, 1, 61)]  # of the middles of the helices, which run along x

lines = ["TITLE     A MADE-UP CAPSID", "REMARK 350 BIOMOLECULE: 1", "REMARK 350 APPLY THE FOLLOWING TO CHAINS: A"]
for number, matrix in enumerate(constants.R60.round(6) + 0.0, 1):
    for axis, (x, y, z) in enumerate(matrix, 1):
        lines.append(f"REMARK 350   BIOMT{axis} {number:3d}{x:10.6f}{y:10.6f}{z:10.6f}        0.00000")
for residue in range(LENGTH * len(PLACES)):
    helix, step = divmod(residue, LENGTH)
    for serial, (name, (radius, angle, height)) in enumerate(ATOMS.items(), len(ATOMS) * residue + 1):
        turn = np.radians(angle + TWIST * step)
        x, y, z = np.add(
            PLACES[helix], [height + RISE * (step - LENGTH / 2), radius * np.cos(turn), radius * np.sin(turn)]
        )
        start = f"ATOM  {serial:5d}  {name:<3} ALA A{residue + 1:4d}"
        lines.append(f"{start}    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00           {name[0]}")
Path(__file__).with_name("toy_capsid.pdb").write_text("\n".join([*lines, "END", ""]))
