"""The JAX target. Each test has its own process, because JAX's threads would outlive it and break later forks."""

import pytest

import boxes
from helpers import ROOT, python
from ico_derive import generate

pytestmark = pytest.mark.slow

START = """
import jax, jax.numpy as jnp, numpy as np, pytest
import boxes, boxes_jax
q = boxes.awkward_points(np.random.default_rng(1), 60)
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jax")
    (folder / "boxes.toml").write_text(boxes.SHAPE_FILE)
    generate(folder / "boxes.toml", folder, target="jax")

    def run(code, *, float64=True):
        setup = (
            f"import sys, jax; sys.path.append({str(ROOT / 'tests')!r}); jax.config.update('jax_enable_x64', {float64})"
        )
        return python(setup + START + code, cwd=folder)

    return run


def test_values_and_derivatives_under_the_transformations(run):
    run("""
mapped = jax.jit(jax.vmap(lambda point, length: boxes_jax.form_factor(point, length=length), (0, None)))
assert np.array(mapped(q, 4.0)) == pytest.approx(boxes.transform(q, length=4), abs=1e-13)
assert np.isnan(mapped(q, 2.4)).all() and np.isnan(mapped(q, 5.1)).all()  # `inner` is out of bounds, then `length`

by_q = jax.jit(jax.vmap(jax.jacfwd(boxes_jax.form_factor)))(q)
expected = [boxes.difference(lambda h: boxes.transform(q + h * axis)) for axis in np.eye(3)]
assert np.array(by_q) == pytest.approx(np.transpose(expected), abs=1e-9)

def loss(transform, values):
    return (abs(transform(q, **values)) ** 2).sum()

start = {name: float(value) for name, value in boxes.DEFAULTS.items()}
gradient = jax.jit(jax.grad(lambda values: loss(boxes_jax.form_factor, values)))(start)
for name, value in start.items():
    expected = boxes.difference(lambda h: loss(boxes.transform, {name: value + h}))
    assert float(gradient[name]) == pytest.approx(expected, rel=1e-9, abs=1e-9)

with pytest.raises(ValueError, match="length"):
    boxes_jax.form_factor(q, length=5.1)
""")


def test_wave_modulations(run):
    run("""
q = q[:12]
for name in boxes.MODULATIONS:
    for values in ({}, {"k": 1.25, "length": 4.0}, {"k": 0.0}):
        found = getattr(boxes_jax, name)(q, **values)
        assert np.array(found) == pytest.approx(boxes.modulated(name, q, **values), abs=1e-12), (name, values)
""")


def test_float32(run):
    run(
        """
single = q.astype(np.float32)
values = boxes_jax.form_factor(single)
assert values.dtype == np.complex64
assert np.array(values) == pytest.approx(boxes.transform(single.astype(float)), abs=1e-5 * 6)
with pytest.warns(UserWarning, match="float32"):
    boxes_jax.form_factor(q)
""",
        float64=False,
    )


def test_verify(tmp_path):
    shape = ROOT / "examples/shapes/cube.toml"
    generate(shape, tmp_path, target="jax")
    arguments = ["verify", str(shape), "--out", str(tmp_path), "--backend", "jax", "--points", "1"]
    assert "jax" in python(f"from ico_derive.cli import main; main({arguments})").stdout
