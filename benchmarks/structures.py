"""Atomic structures and maps beside pyausaxs, DENSS and BornAgain.

They need the Protein Data Bank's 2buk.pdb and 1m4x.cif, and the structures and curves in PROTEINS, in the folder that
ICO_SCATTER_ENTRIES names. DENSS needs NumPy below 2.3, so ICO_SCATTER_DENSS may name a denss-pdb2mrc installed apart.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import gemmi
import numpy as np
import pyausaxs
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from harness import Row, once, seconds, within_budget

# In a new process, so that nothing is at hand from an earlier call. The peak of memory is Linux's VmHWM.
_PROBE = """
import re, sys, time, numpy as np, threadpoolctl, gemmi, periodictable, ico_runtime as ico
threadpoolctl.threadpool_limits(1)
start = time.perf_counter()
model = ico.read_structure(sys.argv[1], solvent="water", hydration=float(sys.argv[3]))
model.saxs(np.linspace(0, float(sys.argv[2]), 500) * 10 / (2 * np.pi))
print(time.perf_counter() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
_MAP_PROBE = """
import re, sys, time, threadpoolctl, ico_runtime as ico
threadpoolctl.threadpool_limits(1)
start = time.perf_counter()
model = ico.read_map(sys.argv[1])
assert model.symmetry == ico.Symmetry.ICOSAHEDRAL
print(time.perf_counter() - start, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
_HYDRATED = """unit = "A"
[particle]
model = "Structure"
file = "{}"
solvent = "water"
hydration = {{ value = 0.02 }}
displacement = {{ value = 1, min = 0.95, max = 1.05 }}
"""
PROTEINS = {
    "Lysozyme": ("1aki.pdb", "lysozyme.dat"),  # from the tests of BioXTAS RAW
    "Xylanase": ("xylanase.pdb", "xylanase.dat"),  # SASBDB entry SASDUD4
    "Another lysozyme": ("6lyz.pdb", "lyzexp.dat"),  # this and the next are among IMP's examples
    "Nup133": ("3KFO-fill.B99990005.pdb", "23922_merge.dat"),
}


def entry(name: str) -> Path | None:
    path = Path(os.environ.get("ICO_SCATTER_ENTRIES", "."), name)
    if not path.is_file():
        print(f"{name} is not in ICO_SCATTER_ENTRIES, so its rows are left out", file=sys.stderr)
    return path if path.is_file() else None


def _probed(code: str, *arguments: object) -> tuple[float, float]:
    """Seconds and megabytes."""
    elapsed, kilobytes = subprocess.check_output([sys.executable, "-c", code, *map(str, arguments)], text=True).split()
    return float(elapsed), float(kilobytes) / 1000


def _curve(path: Path, largest_q: float, hydration: float = 0) -> tuple[float, float]:
    """For reading it, and 500 Q up to this many per Å."""
    return _probed(_PROBE, path, largest_q, hydration)


def _with_layer(path: Path, largest_q: float, dry: float) -> Row:
    wet = _curve(path, largest_q, 0.02)[0]
    return Row("The same with a hydration layer", f"{wet * 1e3:,.0f} ms", 3 * dry / wet, "3 times that without", 1)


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
    yield _with_layer(path, 0.5, cost)
    median, most = np.median(gaps), np.percentile(gaps, 95)  # in the deepest minima, any small shift is a large share
    measured = f"median {median:.1%}; 95% within {most:.1%}; {gaps.max():.0%} in a deep minimum"
    yield Row("Its difference from pyausaxs", measured, 0.05 / most, "5%")


def giant_capsid() -> Iterator[Row]:
    if (path := entry("1m4x.cif")) is None:
        return
    cost, megabytes = _curve(path, 0.2)
    yield within_budget("PBCV-1's 16 million atoms, 500 Q to 0.2 per Å", cost, 5_000_000)
    yield Row("Its memory", f"{megabytes:.0f} MB", 2000 / megabytes, "2 GB", 1)
    yield _with_layer(path, 0.2, cost)
    model, q = ico.read_structure(path), ico.Detector((512, 512), 7.5e4, 4e8, 1).q()
    yield within_budget("Its 512² frame, with set-up", once(lambda: model.intensity(q)), 2_000_000)
    yield within_budget("Its map of 128³", once(lambda: ico.density_map(model, 128, 1.6)), 2_000_000)


def proteins() -> Iterator[Row]:
    """Whole commands on one core. Both programs fit a scale, the layer and the displaced solvent."""
    denss = os.environ.get("ICO_SCATTER_DENSS") or shutil.which("denss-pdb2mrc")
    if denss is None:
        print("denss-pdb2mrc was not found, so its rows are left out", file=sys.stderr)
        return
    for name, files in PROTEINS.items():
        structure, curve = map(entry, files)
        if structure and curve:
            yield from _beside_denss(name, structure.resolve(), curve.resolve(), denss)


def _beside_denss(name: str, structure: Path, curve: Path, denss: str) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:

        def timed(*command: object) -> float:
            settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            return once(lambda: subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True))

        Path(folder, "p.toml").write_text(_HYDRATED.format(structure.as_posix()))
        ours = timed(Path(sys.executable).with_name("ico"), "fit", "p.toml", curve, "-o", "o.toml", "--unit", "1/A")
        theirs = timed(denss, "-f", structure, "-d", curve, "-o", "denss", "--plot_off")
        our_misfit = tomllib.loads(Path(folder, "o.toml").read_text())["fit"]["reduced_chi_squared"]
        their_misfit = float(re.search(r"chi2= *(\S+)", Path(folder, "denss.fit").read_text())[1])
    yield Row(f"{name}: reduced χ²", f"{our_misfit:.2f}", their_misfit / our_misfit, f"DENSS, {their_misfit:.2f}", 0.87)
    yield Row("Its fit", f"{ours:.1f} s", theirs / ours, f"DENSS, {theirs:.1f} s")


def large_map() -> Iterator[Row]:
    if (path := entry("1m4x.cif")) is None:
        return
    atoms, q = ico.read_structure(path), ico.Detector((512, 512), 7.5e4, 4e8, 1).q()
    with tempfile.TemporaryDirectory() as folder:
        turned = atoms.rotated(Rotation.from_rotvec([0.55, 0.2, 0]))
        ico.write_mrc(file := Path(folder, "large.mrc"), ico.density_map(turned, 512, 0.39) + 1e-3, 0.39)
        cost, megabytes = _probed(_MAP_PROBE, file)
        model = ico.read_map(file)
    yield within_budget("A 512³ map of PBCV-1, read and turned to the standard axes", cost, 15_000_000)
    yield Row("Its memory", f"{megabytes:.0f} MB", 3000 / megabytes, "3 GB", 1)
    ours, theirs = (seconds(partial(own.intensity, q)) for own in (model, atoms))
    yield Row("Its 512² frame", f"{ours * 1e3:.0f} ms", theirs / ours, f"the atoms', {theirs * 1e3:.0f} ms", 0.5)
