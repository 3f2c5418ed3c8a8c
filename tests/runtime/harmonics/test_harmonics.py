import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y

import ico_runtime as ico
from helpers import VOLUME, cone_rule, directions, gauss
from ico_generated import constants
from ico_generated.harmonics import coefficients as EXACT
from ico_runtime import harmonics
from ico_runtime.core import geometry
from ico_runtime.models.rules import sectioning
from ico_runtime.numerics.basis import numerical_coefficients


def grid(order):
    z, weights = gauss(order, -1, 1)
    phi = np.linspace(0, 2 * np.pi, 2 * order, endpoint=False)[:, None]
    points = np.stack(np.broadcast_arrays(np.sqrt(1 - z * z) * np.cos(phi), np.sqrt(1 - z * z) * np.sin(phi), z), -1)
    return points.reshape(-1, 3), np.tile(weights, 2 * order) * np.pi / order


def test_counts_are_the_mean_character():
    half_angles = np.maximum(Rotation.from_matrix(constants.R60).magnitude() / 2, 1e-12)
    expected = [round(np.mean(np.sin((2 * l + 1) * half_angles) / np.sin(half_angles))) for l in range(400)]
    assert [harmonics.count(l) for l in range(400)] == expected


@pytest.mark.parametrize("l", [0, 6, 15, 30, 31, 45, 100, 105])
def test_orthonormal_and_invariant(l, rng):
    points, weights = grid(l + 1)
    values = np.array([harmonics.harmonic(l, points, index) for index in range(harmonics.count(l))])
    np.testing.assert_allclose(values * weights @ values.T, np.eye(len(values)), rtol=0, atol=1e-12)
    images = directions(rng, 5) @ constants.R60
    assert np.ptp(harmonics.harmonic(l, images, len(values) - 1), axis=0).max() < 1e-12


def test_conventions(rng):
    assert all(harmonics.harmonic(l, [0, 0, 2]) > 0 for l, _ in harmonics.orders(28) if l % 2 == 0)
    assert EXACT[6, 0] == pytest.approx([np.sqrt(11) / 5, -np.sqrt(14) / 5])
    for (l, index), row in EXACT.items():
        np.testing.assert_allclose(numerical_coefficients(l)[index], row, rtol=0, atol=1e-13)
    r = directions(rng, 9)
    for l, powers in [(6, (0, 1, 0, 0)), (10, (0, 0, 1, 0)), (15, (0, 0, 0, 1))]:
        value = sum(
            b * sph_harm_y(l, m, np.arccos(r[:, 2]), np.arctan2(r[:, 1], r[:, 0]))
            for m, b in harmonics.coefficients(l).items()
        )
        np.testing.assert_allclose(value, harmonics.harmonic(l, r), rtol=0, atol=1e-13)
        invariant = ico.PolynomialModulation(ico.Sphere(2), ico.invariant_polynomial({powers: 1}))
        np.testing.assert_allclose(invariant.density_at(r), np.sqrt(4 * np.pi) * value, rtol=0, atol=1e-12)
    for arguments in [(7, r), (6, r, 1), (-6, r), (10**6, r)]:
        with pytest.raises(ValueError):
            harmonics.harmonic(*arguments)


@pytest.mark.parametrize(("l1", "l2"), [(6, 6), (6, 15), (15, 21), (30, 16)])
def test_products(l1, l2, rng):
    r = directions(rng, 20)
    expanded = sum(D * harmonics.harmonic(l, r, index) for (l, index), D in harmonics.product(l1, l2).items())
    np.testing.assert_allclose(expanded, harmonics.harmonic(l1, r) * harmonics.harmonic(l2, r), rtol=0, atol=1e-12)


def test_pinned_values():
    assert harmonics.product_coefficient(6, 6, 6) == pytest.approx(0.20887697054508073, abs=1e-12)
    assert harmonics.spectrum(ico.Icosahedron(1), 0.05477951952239905)[6, 0] == pytest.approx(
        -6.4277714627e-09, abs=1e-13
    )


@pytest.mark.parametrize("model", [ico.Shell(0.7, 1, 1, 0.3), ico.Capsid(2, 1, 1)], ids=["rounded", "chiral"])
def test_saxs_from_the_spectrum(model):
    q = np.array([0, 1.1, 4.0])
    errors = [
        np.abs(harmonics.saxs(harmonics.spectrum(model, q, l_max)) / model.saxs(q) - 1).max() for l_max in (6, 20, 50)
    ]
    assert errors[0] > errors[1] > 1e-12 > errors[2]


@pytest.mark.parametrize(
    "model",
    [
        ico.Multilayer([0.6, 1], [1j, 2], 0.2),
        ico.FaceModulation.real(ico.Icosahedron(1), [1.5], [1]),
        ico.WaveModulation(ico.Sphere(0.4).translated([0.3, 0.1, 0.2]), [[0.5, 0, 1]], [1]),
        ico.HermiteGaussian(0.12, {(0, 0, 0): 1, (2, 0, 4): 0.1}),
        ico.Ellipsoid([0.3, 0.5, 0.9], 2).rotated(Rotation.from_rotvec([0.2, 0.4, 0.1])),
    ],
    ids=["rounded layers", "faces", "off-centre", "smooth", "ellipsoid"],
)
def test_the_bessel_transform_links_the_spectra(model):
    q, breaks, profiles = np.array([0.4, 2.2]), sorted({0, *sectioning.breaks(model)}), {}

    def profile(r, l):
        if len(r) not in profiles:
            profiles[len(r)] = harmonics.radial_spectrum(model, r, 10)
        return profiles[len(r)][l, 0]

    for l in (0, 10):
        transformed = harmonics.bessel_transform(l, lambda r, l=l: profile(r, l), q, breaks)
        np.testing.assert_allclose(transformed, harmonics.spectrum(model, q, 10)[l, 0], rtol=0, atol=1e-10)


def test_radial_spectrum_of_the_solid():
    solid, inradius = ico.Icosahedron(1), geometry.INRADIUS
    a = harmonics.radial_spectrum(solid, [0.5, 0.83, 0.93, 1.01])
    outside_caps = 4 * np.pi - 20 * 2 * np.pi * (1 - inradius / 0.83)
    np.testing.assert_allclose(
        a[0, 0][[0, 1, 3]] * np.sqrt(4 * np.pi), [4 * np.pi, outside_caps, 0], rtol=0, atol=1e-12
    )
    # Moved by next to nothing, it is integrated by rings and arcs instead of face by face.
    by_rings = harmonics.radial_spectrum(solid.translated([1e-14, 0, 0]), [0.5, 0.83, 0.93, 1.01])
    assert max(np.abs(by_rings[key] - a[key]).max() for key in a) < 1e-9


def test_turning_a_round_model_leaves_its_spectrum():
    for model in (ico.Gaussian(0.3), ico.Sphere(0.6)):
        turned = model.rotated(Rotation.from_rotvec([0.3, 0.5, 0.1]))
        assert abs(harmonics.radial_spectrum(turned, 0.5, 6)[6, 0]) < 1e-13
        moved = [harmonics.radial_spectrum(m.translated([0, 0, 0.3]), 0.5, 6)[6, 0] for m in (model, turned)]
        assert moved[0] == pytest.approx(moved[1], abs=1e-13)


@pytest.mark.parametrize("distance", [0.5, 8, 400])
def test_a_gaussian_at_any_distance(distance):
    model = ico.Gaussian(1).translated(distance * np.array([0.6, 0, 0.8]))
    expected = np.sqrt(np.pi) * -np.expm1(-2 * distance**2) / distance**2
    assert harmonics.radial_spectrum(model, distance, 0)[0, 0] == pytest.approx(expected, rel=1e-10)
    smooth = ico.Zernike(model.extent, harmonics.zernike_coefficients(model, n_max=0))
    assert smooth.amplitude([0, 0, 0]) == pytest.approx((2 * np.pi) ** 1.5, rel=1e-9)


def test_small_integer_types_do_not_wrap():
    solid = ico.Icosahedron(1)
    assert harmonics.spectrum(solid, 30, np.uint8(30)) == harmonics.spectrum(solid, 30, 30)
    assert ico.Zernike(1, {(np.int8(100), np.int8(0)): 1}).saxs(17) == ico.Zernike(1, {(100, 0): 1}).saxs(17)


@pytest.mark.parametrize("distance", [0.3, 1.5, 60])
def test_ellipsoids_off_centre(distance):
    """A spheroid on its own axis covers the latitudes between the roots of a quadratic."""
    r, turn = distance + 0.35, Rotation.from_rotvec([0.5, 0.2, 0])
    for width, height in (1, 0.5), (0.45, 0.9), (0.7, 0.7):
        ends = np.roots(
            [
                r * r * (height**-2 - width**-2),
                -2 * r * distance / height**2,
                (r / width) ** 2 + (distance / height) ** 2 - 1,
            ]
        )
        z = np.sort([-1, 1, *(end.real for end in ends if not end.imag and abs(end) < 1)])
        middle = (z[1:] + z[:-1]) / 2
        inside = r * r * (1 - middle**2) / width**2 + (r * middle - distance) ** 2 / height**2 < 1
        model = ico.Ellipsoid([width, width, height]).translated([0, 0, distance]).rotated(turn)
        assert harmonics.radial_spectrum(model, r, 0)[0, 0] == pytest.approx(
            np.sqrt(np.pi) * np.diff(z) @ inside, rel=1e-9
        )


def test_inverse_bessel_transform():
    a = harmonics.bessel_transform(0, lambda q: np.exp(-np.pi * q * q), [0, 0.7], [0, 5], inverse=True)
    np.testing.assert_allclose(a, np.exp(-np.pi * np.array([0, 0.49])), rtol=0, atol=1e-12)


def test_zernike_coefficients():
    given = {(0, 0, 0): 1.0, (8, 6, 0): -0.5, (17, 15, 0): 0.25}
    found = harmonics.zernike_coefficients(ico.Zernike(2, given), n_max=17)
    assert found == pytest.approx(dict.fromkeys(found, 0) | given, abs=1e-12)
    found = harmonics.zernike_coefficients(ico.Icosahedron(1), n_max=12)
    nodes, weights = cone_rule([0, 1], 0, 10, 10)
    for key in [(0, 0, 0), (10, 6, 0), (12, 12, 0)]:
        assert found[key] == pytest.approx(weights @ ico.Zernike(1, {key: 1}).density_at(nodes), abs=1e-11)
    assert ico.Zernike(1, found).amplitude([0, 0, 0]) == pytest.approx(VOLUME)


def test_split(rng):
    def function(r):
        return np.exp(r @ [0.5, 1, 2]) + harmonics.harmonic(15, r)

    r, parts = directions(rng, 12), harmonics.split(function, 24)
    np.testing.assert_allclose(parts.icosahedral_part(r), function(r @ constants.R60).mean(axis=0), rtol=0, atol=1e-11)
    np.testing.assert_allclose(
        parts.icosahedral_part(r) + parts.non_icosahedral_part(r), function(r), rtol=0, atol=1e-11
    )
    five = harmonics.split(function, 24, five_fold=True)
    turned = r @ Rotation.from_rotvec(np.outer(np.arange(5), [0, 0, 0.4 * np.pi])).as_matrix()
    np.testing.assert_allclose(
        five.icosahedral_part(r) + five.non_icosahedral_part(r), function(turned).mean(axis=0), rtol=0, atol=1e-11
    )
