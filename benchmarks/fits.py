"""`ico fit` on simulated runs with every effect of a beamline: its cost, and how often it is right."""

import csv
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import ico_runtime as ico
from harness import Row, once, within_budget

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
import simulated  # noqa: E402

RADIUS = "{ value = 35, min = 20, max = 60 }"
SOLID = f'unit = "nm"\n[particle]\nmodel = "Icosahedron"\nradius = {RADIUS}\n'
SHELL = f'unit = "nm"\n[particle]\nmodel = "Shell"\ninner = 0.7\nouter = 1\nresize = {RADIUS}\n'


def fitted(text: str, frames: np.ndarray, options: str = "") -> tuple[float, list[dict[str, str]]]:
    """Return the whole command's seconds for a frame on one core, and its table."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "p.toml").write_text(text)
        np.save(Path(folder, "run.npy"), frames)
        line = f"fit p.toml run.npy -o fits.csv --workers 1 {simulated.options(frames.shape[1])} {options}"
        command = [sys.executable, "-c", "from ico_runtime.cli import main; main()", *line.split()]
        settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        elapsed = once(lambda: subprocess.run(command, cwd=folder, env=settings, check=True, capture_output=True))
        with Path(folder, "fits.csv").open() as table:
            return elapsed / len(frames), list(csv.DictReader(table))


def frame_fits() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    frames, radii = simulated.run(["single"] * 300, rng)
    solid, rows = fitted(SOLID, frames)
    pulls = [(float(row["radius"]) - radius) / float(row["radius_error"]) for row, radius in zip(rows, radii)]
    kept, scatter = np.mean([row["hit"] == "single" for row in rows]), np.sqrt(np.mean(np.square(pulls)))
    row = within_budget("Fit of a solid to a 128² frame, over 300", solid, 8_000)
    yield replace(row, measured=f"{row.measured}; {kept:.1%} single; scatter / error {scatter:.2f}")
    virus = (
        (ROOT / "examples/pbcv1.toml")
        .read_text()
        .replace("value = 1, min = 0.7, max = 1.4", "value = 0.37, min = 0.2, max = 0.6")
    )
    pbcv1 = ico.load_particle(ROOT / "examples/pbcv1.toml", 1600).model
    for name, text, build, side, count, allowed in [
        ("a shell", SHELL, lambda radius: ico.Shell(0.7 * radius, radius), 128, 100, 4),
        ("PBCV-1's model", virus, lambda radius: pbcv1.resized(radius / 95), 128, 100, 4),
        ("a rounded solid", SOLID + "sphericity = 0.3", lambda radius: ico.Icosahedron(radius, 1, 0.3), 128, 100, 4),
        ("a solid, 1024²", SOLID, ico.Icosahedron, 1024, 40, 10),
    ]:
        cost = fitted(text, simulated.run(["single"] * count, rng, build, side)[0])[0]
        yield Row(
            f"Fit of {name}, over {count}",
            f"{cost * 1e3:.0f} ms",
            allowed * solid / cost,
            f"{allowed} times the solid's",
            1,
        )


def empty_frames() -> Iterator[Row]:
    frames, is_hit = simulated.mostly_empty(1000, 10, np.random.default_rng(2))
    cost, rows = fitted(SOLID, frames)
    is_found = np.array([row["hit"] != "none" for row in rows])
    row = within_budget("1,000 frames, of which 10 are hits of 1,500 photons", cost, 1_500)
    yield replace(row, measured=f"{row.measured}; {is_found[is_hit].sum()} found, {is_found[~is_hit].sum()} false")


def verdicts() -> Iterator[Row]:
    rng, kinds = np.random.default_rng(1), ["round", "multiple", "none"] * 100
    rows = fitted(SOLID, simulated.run(kinds, rng)[0])[1]
    wrong = {kind: sum(row["hit"] == "single" for row in rows[first::3]) for first, kind in enumerate(kinds[:3])}
    measured = ", ".join(f"{count} {kind}" for kind, count in wrong.items())
    yield Row("Taken for single, of 100 each", measured, 3 / max(*wrong.values(), 1), "3", 1)
    frames = simulated.run(["single"] * 100, rng, lambda radius: ico.Icosahedron(radius, 1, 0.3))[0]
    rows = fitted(SOLID + "sphericity = { value = 0.1, min = 0, max = 0.9 }", frames, "--shared sphericity")[1]
    row = next(row for row in rows if row["hit"] == "single")
    value, error = float(row["sphericity"]), float(row["sphericity_error"])
    yield Row(
        "Sphericity 0.3, shared by 100 frames",
        f"{value:.4f} ± {error:.4f}",
        0.01 / max(error, abs(value - 0.3)),
        "0.01",
        1,
    )
