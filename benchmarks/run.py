"""Prints every benchmark as a Markdown table, and fails if one misses its target.

Give names, such as `solid memory`, to run only those.
"""

import os
import sys

from threadpoolctl import threadpool_limits

import curves
import derivations
import fits
import generated_particles
import inclusions
import kernels
import models
import optics
import peers
import reconstructions
import shapes
import structures

BENCHMARKS = [
    kernels.solid,
    peers.accuracy,
    kernels.jax_solid,
    kernels.memory,
    kernels.first_use,
    kernels.modulation,
    shapes.meshes,
    shapes.large_shapes,
    shapes.parameters,
    shapes.sasview,
    generated_particles.derivatives,
    generated_particles.virion,
    curves.faceted_curves,
    curves.cubes,
    curves.rods,
    derivations.generation,
    derivations.editing,
    derivations.verification,
    derivations.reference_values,
    derivations.areas,
    derivations.formulas,
    derivations.the_paper,
    derivations.chain_of_parts,
    models.frames,
    models.rebuilding,
    models.sphericity,
    models.capsid,
    models.averages,
    models.bessel_functions,
    structures.small_capsid,
    structures.giant_capsid,
    structures.proteins,
    structures.large_map,
    optics.first_hits,
    fits.frame_fits,
    fits.empty_frames,
    fits.verdicts,
    reconstructions.reconstruction,
    reconstructions.measured_frames,
    inclusions.inclusions,
    inclusions.pairs,
    inclusions.symmetric_runs,
    inclusions.symmetric_family,
    inclusions.cost_of_an_inclusion,
]


def main(names: list[str]) -> int:
    known = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if set(names) - set(known):
        sys.exit(f"choose from: {' '.join(known)}")
    print("| Task | Measured | Baseline | Times better | Target |\n|---|---|---|---|---|")
    missed = 0
    os.environ["ICO_SCATTER_BACKEND"] = "numba"
    with threadpool_limits(1):
        for row in (row for name in names or known for row in known[name]()):
            miss = bool(row.target and row.ratio < row.target)
            missed += miss
            target = f"{row.target or ''}{' MISSED' * miss}"
            print(f"| {row.task} | {row.measured} | {row.baseline} | {row.ratio:,.1f} | {target} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
