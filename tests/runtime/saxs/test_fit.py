from importlib.resources import files

import numpy as np
import pytest

import ico_runtime as ico
from helpers import ROOT


def test_curve_errors_match_the_scatter(rng):
    q = np.linspace(0.002, 0.06, 80)
    truth = 3e-9 * ico.Shell(30, 40, 1, 1).saxs(q) + 0.05
    sigma, pulls = 0.02 * truth, []
    for _ in range(40):
        fit = ico.fit_saxs(
            lambda inner, outer: ico.Shell(inner, outer, 1, 1),
            {"inner": 36, "outer": 46},
            q,
            rng.normal(truth, sigma),
            sigma,
        )
        pulls.append(
            [
                (fit.values[n] - v) / fit.errors[n]
                for n, v in {"inner": 30, "outer": 40, "scale": 3e-9, "background": 0.05}.items()
            ]
        )
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(pulls), axis=0)), 1, atol=0.3)


def test_resolution_and_size_distribution():
    q, steps = np.linspace(0.002, 0.08, 60), np.linspace(-6, 6, 121)
    weights = np.exp(-(steps**2) / 2) / np.exp(-(steps**2) / 2).sum()
    resolution = 0.0005 + 0.02 * q
    curve = ico.Icosahedron(25).saxs(abs(q[:, None] + resolution[:, None] * steps), 0.06, "schulz") @ weights
    options = {"polydispersity_bounds": (0, 0.3), "distribution": "schulz", "background": False, "q_range": (0.004, 1)}
    fit = ico.fit_saxs(ico.Icosahedron, {"radius": 22}, q, curve, curve / 100, resolution=resolution, **options)
    assert fit.values == pytest.approx({"radius": 25, "polydispersity": 0.06, "scale": 1}, rel=1e-4)
    assert len(fit.q) == 58


def test_what_the_data_cannot_fix_has_no_error():
    q = np.linspace(0.002, 0.08, 60)
    fit = ico.fit_saxs(
        ico.Sphere, {"radius": 18, "density": 2}, q, ico.Sphere(20).saxs(q), ico.Sphere(20).saxs(q) / 100 + 1
    )
    assert fit.values["radius"] == pytest.approx(20)
    assert np.isinf([fit.errors[name] for name in ("radius", "density", "scale")]).tolist() == [False, True, True]


def test_a_start_on_the_wrong_fringe(rng):
    particle, q = ico.load_particle(ROOT / "examples/t3_virus.toml", np.inf), np.linspace(0.001, 0.04, 120)
    truth = particle.model.saxs(q)
    start = dict(zip(particle.start, [140, 80, 0.08]))
    fit = ico.fit_saxs(particle.build, start, q, rng.normal(truth, truth / 50), truth / 50, bounds=particle.bounds)
    assert {name: fit.values[name] for name in start} == pytest.approx(particle.start, rel=0.02)


@pytest.mark.parametrize("size", [1e-8, 1, 100])
def test_a_start_of_zero_in_any_unit(size):
    q = np.linspace(0.05, 2, 60) / size
    curve = ico.Shell(size / 2, size).saxs(q)
    for build, truth in (ico.Shell, 0.5), (lambda inner, outer: ico.Shell(0.45 * size + inner, outer), 0.05):
        fit = ico.fit_saxs(build, {"inner": 0, "outer": 1.05 * size}, q, curve, curve / 100)
        assert fit.values["inner"] / size == pytest.approx(truth)


def test_measured_apoferritin():
    """ISIS SANS2D data, as shipped with sasdata."""
    curve = ico.read_saxs(files("sasdata") / "example_data/1d_data/apoferritin.txt", "1/A")
    q_range = (0.15 / (2 * np.pi), 2 / (2 * np.pi))
    fit = ico.fit_saxs(
        lambda a, b: ico.Shell(a, b, sphericity=1),
        {"a": 3, "b": 7.5},
        curve.q,
        curve.intensity,
        curve.sigma,
        q_range=q_range,
    )
    assert [fit.values["a"], fit.values["b"]] == pytest.approx([4.03, 6.29], abs=0.005)
    assert 1.9 <= fit.reduced_chi_squared < 2
