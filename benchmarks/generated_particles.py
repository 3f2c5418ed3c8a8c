"""The derivatives, modulations and overheads of generated particles, in values of the same module."""

import runpy
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from harness import Row, once, uniform_q
from ico_derive import generate

EXAMPLES = Path(__file__).parents[1] / "examples/shapes"
_RADIUS = 35  # of both particles
_MOST_VALUES = 4
_TURNS = 15


def _in_turns(*tasks: Callable[[], object]) -> np.ndarray:
    """Return the best time of each. They take turns, so that all meet the same load."""
    return np.min([[once(task) for task in tasks] for _ in range(_TURNS)], axis=0)


def derivatives() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        shape = Path(folder, "virus.toml")
        shape.write_text((EXAMPLES / shape.name).read_text() + 'tilt = "1 + z/(4*radius)"\n')
        virus = runpy.run_path(str(generate(shape, folder)[0]))
    tasks = {"parameter_derivatives": "All derivatives of the virus", "tilt": "Its linear modulation"}
    for count in (100, 30_000):
        q = uniform_q(count) / _RADIUS
        value, *others = _in_turns(*(partial(virus[name], q) for name in ("form_factor", *tasks)))
        for task, cost in zip(tasks.values(), others):
            measured = f"{cost * 1e3:.1f} ms, or {cost / value:.1f} values"
            yield Row(f"{task}, {count:,} points, NumPy", measured, _MOST_VALUES * value / cost, "4 values", 1)


def virion() -> Iterator[Row]:
    """Time the virion beside its primitives' kernels alone, with nothing to position or to add up."""
    with tempfile.TemporaryDirectory() as folder:
        paths = generate(EXAMPLES / "virion.toml", folder)
        for backend, path in zip(("NumPy", "Numba"), paths):
            module, q = runpy.run_path(str(path), run_name=f"virion_{backend}"), uniform_q(2000) / _RADIUS
            particle = module["_particle_at"](tuple(entry["value"] for entry in module["parameters"].values()))
            calls = []
            for batch, copies in zip(module["_BATCHES"], particle.copies):
                argument, orders, _ = batch.stages["value"]
                kernel = particle.primitives[batch.primitive].derivatives
                blocks = np.array_split(copies, len(copies) * len(q) // module["_PAIRS_AT_ONCE"] + 1)
                calls += [partial(kernel, argument(q, block), orders) for block in blocks]
            with np.errstate(all="ignore"):
                whole, alone = _in_turns(partial(module["form_factor"], q), lambda own=calls: [call() for call in own])
            measured = f"{whole / len(q) * 1e6:.1f} µs/point, or {whole / alone:.2f} times its primitives"
            yield Row(f"A value of the virion, {backend}", measured, alone / whole, "its primitives alone")
