"""Atomic capsids beside pyausaxs and BornAgain.

They need the Protein Data Bank's 2buk.pdb and 1m4x.cif, in the folder that ICO_SCATTER_ENTRIES names.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import gemmi
import numpy as np
import pyausaxs

import ico_runtime as ico
from harness import Row, once, within_budget

# In a new process, so that nothing is at hand from an earlier call. The peak of memory is Linux's VmHWM.
_PROBE = """
import re, sys, time, numpy as np, threadpoolctl, gemmi, periodictable, ico_runtime as ico
threadpoolctl.threadpool_limits(1)
start = time.perf_counter()
model = ico.read_structure(sys.argv[1], solvent="water")
model.saxs(np.linspace(0, float(sys.argv[2]), 500) * 10 / (2 * np.pi))
print(time.perf_counter() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def entry(name: str) -> Path | None:
    path = Path(os.environ.get("ICO_SCATTER_ENTRIES", "."), name)
    if not path.is_file():
        print(f"{name} is not in ICO_SCATTER_ENTRIES, so its rows are left out", file=sys.stderr)
    return path if path.is_file() else None


def _curve(path: Path, reach: float) -> tuple[float, float]:
    """The seconds and the megabytes for reading it, and 500 Q up to this many per Å."""
    seconds, kilobytes = subprocess.check_output([sys.executable, "-c", _PROBE, path, str(reach)], text=True).split()
    return float(seconds), float(kilobytes) / 1000


def small_capsid() -> Iterator[Row]:
    if (path := entry("2buk.pdb")) is None:
        return
    pyausaxs.settings.general(offline=True, verbose=False, threads=1)
    pyausaxs.settings.molecule(exv_table="traube")
    pyausaxs.settings.exv("fraser")
    big_q, theirs = np.linspace(0.001, 0.5, 500), []
    with tempfile.TemporaryDirectory() as folder:
        unit, whole = (f"{folder}/{name}.pdb" for name in ("unit", "whole"))
        structure = gemmi.read_structure(str(path))
        structure.remove_ligands_and_waters()
        structure.write_pdb(unit)
        structure.transform_to_assembly("1", gemmi.HowToNameCopiedChain.Short)
        structure.write_minimal_pdb(whole)
        peer = once(lambda: theirs.append(pyausaxs.create_molecule(whole).debye(big_q)[1]))
        gaps = abs(ico.read_structure(unit, solvent="water").saxs(big_q * 10 / (2 * np.pi)) / theirs[0] - 1)
    cost = _curve(path, 0.5)[0]
    yield Row("2BUK in water, 500 Q to 0.5 per Å", f"{cost * 1e3:.0f} ms", peer / cost, f"pyausaxs, {peer:.1f} s", 30)
    median, most = np.median(gaps), np.percentile(gaps, 95)  # in the deepest minima, any small shift is a large share
    measured = f"median {median:.1%}; 95% within {most:.1%}; {gaps.max():.0%} in a deep minimum"
    yield Row("Its difference from pyausaxs", measured, 0.05 / most, "5%")


def giant_capsid() -> Iterator[Row]:
    if (path := entry("1m4x.cif")) is None:
        return
    cost, megabytes = _curve(path, 0.2)
    yield within_budget("PBCV-1's 16 million atoms, 500 Q to 0.2 per Å", cost, 5_000_000)
    yield Row("Its memory", f"{megabytes:.0f} MB", 2000 / megabytes, "2 GB", 1)
    model, q = ico.read_structure(path), ico.Detector((512, 512), 7.5e4, 4e8, 1).q()
    yield within_budget("Its 512² frame, with set-up", once(lambda: model.intensity(q)), 2_000_000)
    yield within_budget("Its map of 128³", once(lambda: ico.density_map(model, 128, 1.6)), 2_000_000)
