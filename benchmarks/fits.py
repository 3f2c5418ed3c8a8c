"""The fit of one diffraction frame: its cost, and how often it succeeds."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from harness import Row, within_budget
from ico_runtime.fitting.search import misorientation

FRAMES = 60


def frame_fits() -> Iterator[Row]:
    rng, q = np.random.default_rng(0), ico.Detector((128, 128), 3e5, 4e8, 1).q()
    mask, pulls, found, elapsed = np.linalg.norm(q, axis=-1) * 95 < 0.85, [], 0, 0.0
    for rotation in Rotation.random(FRAMES, rng=rng):
        intensity = ico.Icosahedron(95).rotated(rotation).intensity(q)
        counts, start = rng.poisson(intensity * 1e5 / intensity[~mask].sum()), time.perf_counter()
        fit = ico.fit_pattern(ico.Icosahedron, {"radius": 95 * rng.choice([0.9, 1.1])}, q, counts, mask)
        elapsed += time.perf_counter() - start
        found += abs(fit.values["radius"] / 95 - 1) < 0.01 and misorientation(fit.rotation, rotation) < np.radians(1)
        pulls.append((fit.values["radius"] - 95) / fit.errors["radius"])
    row = within_budget("Fit of a solid to a 128² frame", elapsed / FRAMES, 1_000_000)
    yield replace(row, measured=f"{row.measured}; {found} of {FRAMES} found; scatter / error {np.std(pulls):.2f}")
