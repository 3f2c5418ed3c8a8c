"""`ico reconstruct` on simulated runs: how like the truth its density is, and what it costs.

The measured run is frames.h5, from the demo data of spipy, in the folder that ICO_SCATTER_ENTRIES names.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ico_runtime as ico
from fits import SOLID, simulated
from harness import Row, once, within_budget
from structures import entry

RADIUS = 35
DETECTOR = ico.Detector((128, 128), 6e5, 0.581e9, 1239.842 / 1600)
MAGNITUDES = np.arange(0.4, 6, 0.1)  # qR
# The peak of memory is Linux's VmHWM.
_PROBE = """
import re
from ico_runtime.cli import main
main(standalone_mode=False)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
_LINE = (
    "reconstruct start.toml run.npy -o out.toml --map out.mrc --report out.html --workers 1 "
    "--energy 1600 --distance 0.581 --pixel-size 6e-4"
)


class Trial(NamedTuple):
    seconds: float
    megabytes: float
    stated: float  # the resolution, as qR
    correlations: np.ndarray  # with the truth: whole, and of the non-spherical part


class Timed(NamedTuple):
    seconds: float
    megabytes: float
    particle: ico.Particle


def timed_command(frames: np.ndarray, *options: str) -> Timed:
    """Time the whole command on one core."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "start.toml").write_text(SOLID)
        np.save(Path(folder, "run.npy"), frames)
        command, printed = [sys.executable, "-c", _PROBE, *_LINE.split(), *options], []
        settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        seconds = once(lambda: printed.append(subprocess.check_output(command, cwd=folder, env=settings, text=True)))
        return Timed(seconds, float(printed[0].split()[-1]) / 1000, ico.load_particle(Path(folder, "out.toml")))


def trial(truth: ico.Model, count: int, photons: int) -> Trial:
    seconds, megabytes, found = timed_command(simulated.virus_run(truth, count, photons, np.random.default_rng(7))[0])
    correlations = simulated.shell_correlations(found.model, truth, MAGNITUDES)
    return Trial(seconds, megabytes, RADIUS / found.last_fit["resolution"], correlations)


def rows(name: str, found: Trial, count: int, q_radius: float) -> Iterator[Row]:
    whole, facets = found.correlations[:, q_radius + 0.01 > MAGNITUDES].min(axis=1)
    measured = f"worst shell {whole:.3f}; non-spherical part {facets:.3f}"
    yield Row(f"{name}: correlation to qR = {q_radius}", measured, min(whole, facets) / 0.95, "0.95", 1)
    crossing = MAGNITUDES[np.argmax(found.correlations[0] < 0.5)]
    measured = f"qR = {found.stated:.2f}; the truth gives {crossing:.1f}"
    yield Row("Its stated resolution", measured, 0.2 / max(abs(found.stated / crossing - 1), 0.01), "20%", 1)
    row = within_budget("Its cost a frame", found.seconds / count, 60_000)
    yield replace(row, measured=f"{row.measured}; {found.megabytes:.0f} MB")


def reconstruction() -> Iterator[Row]:
    virus = simulated.spiked_virus()
    yield from rows("A spiked virus, 250 frames of 30,000 photons", trial(virus, 250, 30_000), 250, 2.8)
    if path := entry("2buk.pdb"):
        capsid = ico.read_structure(path)
        yield from rows("2BUK, likewise", trial(capsid.resized(RADIUS / capsid.extent), 250, 30_000), 250, 2.8)
    few, many = trial(virus, 200, 1000), trial(virus, 2000, 1000)
    yield from rows("The virus, 2,000 frames of 1,000 photons", many, 2000, 2)
    yield Row("Its memory", f"{many.megabytes:.0f} MB", 1000 / many.megabytes, "1 GB", 1)
    yield Row("Its time", f"{many.seconds:.0f} s", 10 * few.seconds / many.seconds, "10 times that of 200 frames", 1)


def measured_frames() -> Iterator[Row]:
    """Reconstruct the measured frames with several seeds, since the choice of halves matters with so few."""
    if not (path := entry("frames.h5")):
        return
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        start, output = Path(folder, "start.toml"), Path(folder, "out.toml")
        start.write_text(SOLID)
        results = [
            ico.reconstruct(start, path, output, DETECTOR, dataset="patterns", workers=1, seed=seed)
            for seed in range(6)
        ]
    gains, flagged = [result.gain for result in results], sum(bool(result.warnings) for result in results)
    measured = f"{np.mean(gains):.0f}, from {min(gains):.0f} to {max(gains):.0f}; {flagged} of {len(gains)} flagged"
    yield Row("25 measured frames: fall in deviance per held-out frame", measured, np.mean(gains) / 50, "50", 1)
