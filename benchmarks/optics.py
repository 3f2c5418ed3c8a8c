"""First hits beside trimesh."""

from collections.abc import Iterator

import numpy as np
import trimesh

from harness import Row, once, seconds
from ico_generated import icosahedron
from ico_runtime import rays
from models import peak_megabytes


def first_hits() -> Iterator[Row]:
    rng, surface = np.random.default_rng(0), rays.IcosahedronSurface(1)
    origins = 3 * rng.normal(size=(1_000_000, 3))
    directions = rng.uniform(-1, 1, origins.shape) - origins
    mesh = trimesh.Trimesh(icosahedron.vertices.copy(), icosahedron.faces)
    ours = seconds(lambda: rays.first_hit(surface, origins, directions), 2) / len(origins)
    theirs = once(lambda: mesh.ray.intersects_first(origins[:20_000], directions[:20_000])) / 20_000
    memory = peak_megabytes(lambda: rays.first_hit(surface, origins, directions))
    measured = f"{ours * 1e9:,.0f} ns/ray, {memory:.0f} MB with the result"
    yield Row("First hits of 1e6 rays", measured, theirs / ours, f"trimesh without Embree, {theirs * 1e9:,.0f} ns", 1)
