"""The filter that ends a reconstructed density, on exact transforms."""

from dataclasses import replace

import numpy as np
import pytest

import ico_runtime as ico
from helpers import directions
from ico_runtime.imaging.merge.density import Basis, Density

PARTICLES = {
    "solid": ico.Icosahedron(1),
    "shell": ico.Shell(0.75, 1),
    "thin shell": ico.Shell(0.88, 1),
    "dense core": ico.Shell(0.8, 1) + ico.Sphere(0.57, 1.5),
    "cavity": ico.Icosahedron(1) - ico.Sphere(0.35),
}


def round_density(basis, model, rng):
    """The weights that give the model's mean amplitude over directions."""
    q = np.linspace(0.02, basis.limit + 0.2, 150)
    amplitudes = model.amplitude(q[:, None, None] * directions(rng, 1000)).real.mean(axis=1)
    design = basis.transforms(q)[:, 0] * basis.harmonics[0, 0]
    weights = np.zeros((len(basis.keys), len(basis.radii)))
    weights[0] = np.linalg.lstsq(q[:, None] * design, q * amplitudes, rcond=1e-3)[0]
    return Density(weights, basis.first_scales(), 0)


@pytest.mark.parametrize("max_qr", [2.3, 2.9, 3.4, 4.5])
@pytest.mark.parametrize("name", PARTICLES)
def test_no_false_blob_or_hole_is_left_at_the_centre(name, max_qr, rng):
    """The sharpest filter is off by up to 2 there."""
    basis, model = Basis(max_qr + 0.4), PARTICLES[name]
    density = round_density(basis, model, rng)
    at_centre = basis.profiles(np.zeros(1))[0, 0] * basis.harmonics[0, 0]
    found = at_centre @ basis.low_pass(basis.quiet_band(density, max_qr))[0] @ density.weights[0]
    assert found == pytest.approx(model.density_at([0, 0, 0]).real, abs=0.2)


@pytest.mark.parametrize("band", [(0, 2), (1.2, 2.6)])
def test_the_filter_changes_the_density_and_keeps_the_amplitude_and_the_total(band, rng):
    basis = Basis(3)
    filtered = basis.model(round_density(basis, PARTICLES["shell"], rng).weights, 1, band)
    plain, q = replace(filtered, low_pass=None), np.linspace(0, 3, 31)
    np.testing.assert_array_equal(filtered.saxs(q), plain.saxs(q))
    r = np.linspace(0, filtered.extent, 2001)
    density = filtered.density_at(np.outer(r, [0, 0, 1]))
    transform = np.trapezoid(4 * np.pi * r**2 * density * np.sinc(2 * np.outer(q, r)), r)
    kept = np.cos(np.pi / 2 * np.interp(q, band, (0, 1))) ** 2
    expected = kept * plain.amplitude(np.outer(q, [0, 0, 1])).real
    assert transform[0] == pytest.approx(expected[0], rel=1e-5)
    assert transform == pytest.approx(expected, abs=0.03 * expected[0])
