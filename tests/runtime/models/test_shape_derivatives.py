"""Fits use a generated particle's analytic derivatives, and give what differences give."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ico_runtime as ico
import particles
from helpers import ROOT
from ico_derive import generate
from ico_runtime.fitting.parameters import Parameters
from ico_runtime.imaging.fit.likelihood import Freedom, Likelihood, State
from ico_runtime.imaging.prepare.bins import binned
from ico_runtime.imaging.prepare.conditions import Conditions
from ico_runtime.imaging.prepare.pixels import frame_of
from ico_runtime.models.rules.derivatives import ShapeDerivatives
from ico_runtime.models.solids.compiled_particles import CompiledParticle

DETECTOR = ico.Detector((30, 26), 2.4e6, 0.581e9, 0.775, (15.3, 12.6))
TRUE = {"radius": 36, "thickness": 6, "core": 0.5, "genome": 1.4, "inclusion": 11, "offset": 7}


@pytest.fixture(scope="module")
def virus(tmp_path_factory):
    """Its parameter `core` reaches the shape through a function."""
    path = generate(ROOT / "examples/shapes/virus.toml", tmp_path_factory.mktemp("virus"))[0]
    return lambda core, **others: ico.Polyhedron(path, 1.25, 2 - 1j, {"core": core**2, **others})


@pytest.fixture
def calls(monkeypatch):
    """Counts the uses of the analytic derivatives."""
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")
    found, plain = [], CompiledParticle.parameter_derivatives
    monkeypatch.setattr(CompiledParticle, "parameter_derivatives", lambda *given: found.append(1) or plain(*given))
    return found


@pytest.mark.parametrize("options", [{}, {"polydispersity": 0.03, "resolution": np.full(80, 2e-5)}])
def test_a_fit_of_a_curve(virus, calls, options, monkeypatch, rng):
    q = np.linspace(0.002, 0.06, 80)
    intensity = virus(**TRUE).saxs(q, options.get("polydispersity", 0))
    data = q, intensity * rng.normal(1, 0.002, len(q)), 0.01 * intensity
    analytic = ico.fit_saxs(virus, TRUE, *data, **options)
    assert calls
    calls.clear()
    monkeypatch.setattr(ShapeDerivatives, "cost_less_than", lambda *_: False)
    by_differences = ico.fit_saxs(virus, TRUE, *data, **options)
    assert not calls
    for name, error in by_differences.errors.items():
        assert analytic.values[name] == pytest.approx(by_differences.values[name], abs=0.01 * error)
        assert analytic.errors[name] == pytest.approx(error, rel=0.01)


def test_few_parameters_take_differences(virus, calls):
    q = np.linspace(0.002, 0.03, 30)
    fixed = {name: value for name, value in TRUE.items() if name != "radius"}
    fit = ico.fit_saxs(virus, {"radius": 35}, q, virus(**TRUE).saxs(q), fixed=fixed)
    assert fit.values["radius"] == pytest.approx(36) and not calls


def test_the_jacobian_of_a_frame(virus, calls):
    """The particle is turned and moved, beside a sphere whose size is no parameter of the shape."""

    def build(ball, **values):
        turned = virus(**values).rotated(Rotation.from_rotvec([0.3, 0.1, -0.7])).translated([3, -4, 5]).resized(0.9)
        return 0.5 * turned + ico.Sphere(ball)

    start = TRUE | {"ball": 20}
    counts = np.ones(DETECTOR.shape)
    bins = binned(frame_of(Conditions("x").layout(DETECTOR), counts, counts == 0, 0), 0, "flat")
    parameters, fixed = Parameters.of(start, None), Freedom(rotation=False, shift=False, blur=False)
    likelihood = Likelihood(build, parameters, fixed, bins, 1, 0)
    state = State(parameters.start, np.eye(3), np.zeros(2), 0, 1, np.zeros(len(bins.backgrounds)))
    jacobian = likelihood.jacobian(likelihood.at(state))
    assert len(calls) == 1
    for row, axis in zip(jacobian, np.eye(len(start))):
        expected = particles.difference(
            lambda step, axis=axis: likelihood.at(state._replace(values=state.values + step * axis)).signal
        )
        assert row == pytest.approx(expected, abs=2e-5 * abs(expected).max())
