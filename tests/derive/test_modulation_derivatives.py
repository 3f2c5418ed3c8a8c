"""The derivatives of modulated transforms by the parameters, against differences of those transforms."""

import numpy as np
import pytest

import particles
from helpers import load, python
from ico_derive import form_factor, generate

VALUES = {"a": 0.75, "k": 0.875, "s": 0.25}
MODULATIONS = {"wave": "a + sin(k*x - s*z)", "linear": "1 + k*y", "mixed": "(s*x*z + y/a)*exp(k*z/2)*cos(s*y)"}
WEDGE = {
    "name": "wedge",
    "parameters": particles.PARAMETERS,
    "vertices": [[0, 0, 0], ["a", 0, 0], [0, 1, 0], [0, 0, "1 + s"], ["a", 0, "1 + s"], [0, 1, "1 + s"]],
}
BOX = {"name": "box", "parameters": particles.PARAMETERS, "symmetry": "D2h", "vertices": [["a", 1, "0.5 + s"]]}
SHAPES = {"wedge": WEDGE, "box": BOX} | {seed: particles.random_particle(seed).mapping() for seed in range(4)}
QUICK = ("box", 0)


@pytest.mark.parametrize("key", [pytest.param(key, marks=[] if key in QUICK else pytest.mark.slow) for key in SHAPES])
def test_against_differences(key, tmp_path):
    module = load(generate(SHAPES[key] | {"modulations": MODULATIONS}, tmp_path)[0])
    q = np.array([[0, 0, 0], [0, 0, 0.7], [0.3, -0.45, 0.2], [np.nan, 0, 0], [1e200, 0, 1e300]])
    for modulation in MODULATIONS:
        found = module.parameter_derivatives(q, modulation=modulation, **VALUES)
        for name, start in VALUES.items():

            def moved(step, modulation=modulation, name=name, start=start):
                return getattr(module, modulation)(q, **VALUES | {name: start + step})

            assert found[name] == pytest.approx(particles.difference(moved), abs=2e-10, nan_ok=True), (modulation, name)
    with pytest.raises(ValueError, match="no modulation 'wav'; it has wave, linear, mixed"):
        module.parameter_derivatives(q, modulation="wav")


def test_at_a_size_of_0_and_with_a_parameter_that_is_called_modulation(tmp_path):
    shape = {
        "parameters": {name: {"value": 0, "min": 0, "max": 1} for name in ("height", "modulation")},
        "parts": [{"copy": "sphere"}, {"copy": "sphere", "scale": [1, 1, "height"], "shift": [0, 0, 2]}],
        "modulations": {"tilt": "1 + modulation*z + z^2"},
    }
    q = [0.1, 0.2, -0.3]
    found = load(generate(shape, tmp_path)[0]).parameter_derivatives(q, modulation_="tilt", modulation=0)
    for name, derivative in found.items():
        expected = complex(form_factor(q, 16, shape, derivative=name, modulation="tilt"))
        assert derivative == pytest.approx(expected, abs=1e-13) and abs(expected) > 0.1


@pytest.mark.slow
def test_in_numba_and_jax(tmp_path):
    shape = BOX | {"modulations": {"tilt": "(1 + k*y)*cos(s*z)"}}
    q = [0.3, -0.45, 0.2]
    expected = [complex(form_factor(q, 16, shape, derivative=name, modulation="tilt")) for name in VALUES]
    found = load(generate(shape, tmp_path)[1]).parameter_derivatives(q, modulation="tilt")
    assert list(found.values()) == pytest.approx(expected, abs=1e-12)
    generate(shape, tmp_path, target="jax")
    code = f"""
import jax, pytest, box_jax
jax.config.update("jax_enable_x64", True)
found = box_jax.parameter_derivatives({q}, modulation="tilt")
assert [complex(value) for value in found.values()] == pytest.approx({expected}, abs=1e-12)
"""
    python(code, cwd=tmp_path)
