import pickle

import numpy as np
import pytest
from sasmodels.direct_model import Iq
from scipy.spatial.transform import Rotation
from scipy.stats import gamma, lognorm, norm

import ico_runtime as ico
from helpers import ROOT, VOLUME, cone_rule, directions, gauss, transform_by_quadrature
from ico_derive import generate
from ico_generated import constants, icosahedron
from ico_generated.profiles import radial_integral
from ico_runtime.core import geometry

SHELL = ico.Shell(0.7, 1.0, 1.5)
LAYERS = ico.Multilayer([0.4, 0.7, 1.0], [0.3, -1 + 0.2j, 2])
TERMS = {(0, 0, 0): 1, (1, 0, 2): 0.7, (0, 0, 6): 2j, (2, 2, 0): -1}
INVARIANTS = {(0, 0, 0, 0): 1, (1, 0, 0, 0): -0.3, (0, 1, 0, 0): 0.5, (1, 0, 1, 0): 0.2}
TURN = Rotation.from_rotvec([0.3, -0.8, 0.5])
SHIFT = np.array([0.1, -0.05, 0.15])
WAVES = ([[0, 0, 0], [0.3, 0.2, -0.6]], [1, 0.5j])

# Each with its sphericity. Their steps all lie at the radii 0.4, 0.7 and 1.
CENTRED = {
    "solid": (ico.Icosahedron(0.7, 2), 0),
    "layers": (LAYERS, 0),
    "rounded": (ico.Multilayer([0.4, 0.7, 1.0], [0.3, -1 + 0.2j, 2], 0.35), 0.35),
    "polynomial": (ico.PolynomialModulation(SHELL - 2 * LAYERS, TERMS), 0),
    "invariant polynomial": (ico.PolynomialModulation(SHELL, ico.invariant_polynomial(INVARIANTS)), 0),
    "lopsided": (ico.NonIcosahedralPerturbation([0.4, 0.7, 1], {(1, 1): [1, 2, 0], (6, 5): [0, 1j, 3]}), 1),
    "symmetric polynomial": (ico.PolynomialModulation(SHELL, TERMS, symmetrize=True), 0),
    "polynomial sphere": (ico.PolynomialModulation(ico.Shell(0.4, 1, 1, 1), TERMS | {(5, 4, 6): 9}), 1),
    "waves": (ico.WaveModulation(LAYERS, *WAVES), 0),
    "symmetric waves": (ico.WaveModulation(ico.Shell(0.7, 1, 1, 0.5), *WAVES, symmetrize=True), 0.5),
    "faces": (ico.FaceModulation(SHELL + LAYERS, [0, 1.7], [1, 0.4 - 0.1j]), 0),
    "stacked": (ico.PolynomialModulation(ico.FaceModulation.real(SHELL, [2], [1], [0.3]), {(1, 0, 0): 1}), 0),
    "virus": (ico.Virus(SHELL, ico.Icosahedron(0.4, 3), core=0.8, medium=0.5), 0),
    "zernike": (ico.ZernikeCoreShell(0.7, {(2, 0): 1, (15, 15): 0.2}, 1, {(0, 0): 2, (8, 6): 0.5j}), 1),
    "perturbation": (ico.HarmonicPerturbation([0.4, 0.7, 1], {0: [1, 2, 0], 15: [0, 1, 3], 6: [1j, 0, 1]}), 1),
}
OTHERS = {
    "placed": ico.PolynomialModulation(SHELL.rotated(TURN).translated(SHIFT), {(1, 1, 0): 1}).resized(1.2),
    "hermite": ico.HermiteGaussian(0.2, {(0, 0, 0): 1, (1, 2, 0): 0.3}),
    "capsid": ico.Capsid(2, 1, 1, ico.Ellipsoid([0.1, 0.1, 0.2]), sphericity=0.4),
    "capsid of spheres": ico.Capsid(2, 1, 1, ico.Sphere(0.1), penton=ico.Gaussian(0.05)) + ico.Icosahedron(0.8, 0.1j),
    "ellipsoid": ico.Ellipsoid([0.3, 0.5, 0.9], 2),
    "lopsided capsid": ico.Capsid(1, 1, 1, ico.Ellipsoid([0.1, 0.15, 0.2])),
    "cluster": ico.Cluster.sharing(ico.Shell(0.3, 0.5), "face", [0, 7]),
    "portal": ico.DistinguishedVertex(SHELL, ico.Sphere(0.2, -1), 0.8),
    "tilted portal": ico.DistinguishedVertex(SHELL, ico.Ellipsoid([0.1, 0.1, 0.3]), 0.8, vertex=3),
}
EVERY = {name: model for name, (model, _) in CENTRED.items()} | OTHERS


def scattered(rng, reach, count=6):
    return np.vstack([np.zeros(3), directions(rng, count) * rng.uniform(0, reach, (count, 1))])


@pytest.mark.parametrize("name", CENTRED)
def test_amplitude_is_the_transform_of_the_density(name, rng):
    model, sphericity = CENTRED[name]
    q = scattered(rng, 2)
    expected = transform_by_quadrature(model, q, *cone_rule([0, 0.4, 0.7, 1], sphericity))
    np.testing.assert_allclose(model.amplitude(q), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("wavenumber", [-1.3, 1e-9, 2.5])
def test_face_waves_hold_on_and_near_their_singular_planes(wavenumber, rng):
    """On a mirror two vertices have one phase, and at the height of the wave's peak a vertex has the centre's."""
    model = ico.FaceModulation(ico.Icosahedron(1), [wavenumber], [1])
    distances = np.append(0, np.logspace(-12, 0, 7))
    near_mirror, near_centre = rng.uniform(-1.5, 1.5, (2, len(distances), 3))
    near_mirror[:, 1] = distances
    near_centre[:, 2] = wavenumber * geometry.INRADIUS + distances
    q = np.vstack([near_mirror, near_centre, wavenumber * geometry.NORMALS[:2]])
    expected = transform_by_quadrature(model, q, *cone_rule([0, 0.5, 1], 0))
    np.testing.assert_allclose(model.amplitude(q), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("sphericity", [0.1, 0.9])
def test_rounded_shapes_hold_to_their_limit(sphericity, rng):
    """The radial integral is done in closed form, the angles by a rule on each face."""

    nodes, weights = cone_rule([0, 1], sphericity, order=230, radial_order=1)
    q = directions(rng, 5) * np.array([[3], [11], [20], [30], [60]])
    expected = [4 * weights @ radial_integral(2 * nodes @ point) for point in q]
    assert np.abs(ico.Icosahedron(1, 1, sphericity).amplitude(q) - expected).max() < 1e-12
    with pytest.raises(ValueError, match="limited to .* 60.* q ≤ 29.9. cycles, or Q ≤ 188.4"):
        ico.Shell(1.9, 2, 1, sphericity).amplitude([0, 0, 40])


def test_sphericity_limits_and_the_papers_series(rng):
    q = scattered(rng, 20, 300)
    assert np.abs(ico.Icosahedron(1, 1, 1e-14).amplitude(q) - ico.form_factor(q)).max() < 1e-12
    assert np.abs(ico.Icosahedron(1, 1, 1 - 1e-14).amplitude(q) - ico.Sphere(1).amplitude(q)).max() < 1e-12
    q = scattered(rng, 2, 30)
    assert np.abs(ico.Icosahedron(1, 1, 0.4).amplitude(q) - ico.sphericity_series(q, 0.4)).max() < 1e-10
    with pytest.raises(ValueError, match="loses its digits"):
        ico.sphericity_series([0, 0, 4], 0.4)


def test_gaussians_by_quadrature(rng):
    axis = np.arange(-2.4, 2.4, 0.06)
    nodes = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    q = scattered(rng, 2, 3)
    moved = ico.PolynomialModulation(OTHERS["hermite"].rotated(TURN).translated(SHIFT), TERMS)
    for model in (OTHERS["hermite"], moved, ico.Cluster(OTHERS["hermite"], [SHIFT, -SHIFT], TURN)):
        assert np.abs(model.amplitude(q) - transform_by_quadrature(model, q, nodes, 0.06**3)).max() < 1e-13
    r = np.array([0.1, 0.3, -0.2]) / 0.2
    assert OTHERS["hermite"].density_at(0.2 * r) == pytest.approx(
        np.exp(-r @ r / 2) * (1 + 0.6 * r[0] * (4 * r[1] ** 2 - 2))
    )


def test_placements_by_quadrature(rng):
    q = scattered(rng, 1.5)
    nodes, weights = cone_rule([0, 0.7, 1], 0)
    expected = transform_by_quadrature(OTHERS["placed"], q, 1.2 * (TURN.apply(nodes) + SHIFT), 1.2**3 * weights)
    assert np.abs(OTHERS["placed"].amplitude(q) - expected).max() < 1e-12
    nodes, weights = cone_rule([0, 1], 1)
    egg = ico.Ellipsoid([0.3, 0.5, 0.9], 2)
    assert (
        np.abs(egg.amplitude(q) - transform_by_quadrature(egg, q, nodes * egg.semi_axes, weights * 0.135)).max() < 1e-12
    )


def test_modulations_mean_what_they_say(rng):
    r = directions(rng, 200) * 0.78
    images = r @ constants.R60
    terms = TERMS | {(0, 5, 10): 3.0, (7, 2, 9): 1.0}
    plain, waves = ico.PolynomialModulation(SHELL, terms), ico.WaveModulation(SHELL, *WAVES)
    x, y, z = r.T
    np.testing.assert_allclose(plain.density_at(r), 1.5 * sum(a * x**m * y**n * z**p for (m, n, p), a in terms.items()))
    np.testing.assert_allclose(waves.density_at(r), 1.5 + 0.75j * np.exp(2j * np.pi * r @ WAVES[0][1]))
    for model, mean in [
        (plain, ico.PolynomialModulation(SHELL, terms, True)),
        (waves, ico.WaveModulation(SHELL, *WAVES, True)),
    ]:
        np.testing.assert_allclose(mean.density_at(r), model.density_at(images).mean(axis=0), rtol=1e-13)
    normal = geometry.NORMALS[11]
    expected = 1.5 * (np.cos(2 * np.pi * 2 * 0.7) + 0.3 * np.sin(2 * np.pi * 2 * 0.7))
    assert ico.FaceModulation.real(SHELL, [2], [1], [0.3]).density_at(0.7 * normal) == pytest.approx(expected)


def test_invariants_leave_no_redundant_parameter(rng):
    exponents = ico.invariant_exponents(15)
    r = directions(rng, 60) * rng.uniform(0.6, 1, (60, 1))
    models = [ico.PolynomialModulation(ico.Sphere(1), ico.invariant_polynomial({e: 1})) for e in exponents]
    values = np.array([model.density_at(r) for model in models])
    assert np.linalg.matrix_rank(values) == len(exponents) == 8 + 5 + 3 + 2 + 1
    np.testing.assert_allclose(
        [model.density_at(r @ constants.R60[41]) for model in models], values, rtol=0, atol=1e-12
    )


@pytest.mark.parametrize("name", EVERY)
def test_models_are_values(name, rng):
    model, q = EVERY[name], scattered(rng, 2)
    amplitude = model.amplitude(q)
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and hash(copy) == hash(model)
    np.testing.assert_allclose((np.float64(3) * copy - model / 2).amplitude(q), 2.5 * amplitude, rtol=0, atol=1e-13)
    np.testing.assert_allclose(model.rotated(TURN).intensity(TURN.apply(q)), abs(amplitude) ** 2, rtol=0, atol=1e-11)
    with pytest.raises(AttributeError):
        model.base = None
    q[2, 1] = np.nan
    for method in (model.amplitude, model.density_at):
        assert np.isnan(method(q)).tolist() == [False, False, True, False, False, False, False]
        assert method(np.empty((0, 2, 3))).shape == (0, 2)
        with pytest.raises(TypeError, match="complex"):
            method([1j, 0, 0])


@pytest.mark.parametrize("name", EVERY)
def test_the_gradient_is_the_derivative(name, rng):
    model, q = EVERY[name], scattered(rng, 2, 3)
    moves = 1e-3 * np.multiply.outer([-2, -1, 1, 2], np.eye(3))
    expected = np.einsum("s,psa->pa", [1, -8, 8, -1], model.amplitude(q[:, None, None] + moves)) / 12e-3
    np.testing.assert_allclose(model.gradient(q), expected, rtol=0, atol=1e-8 * abs(expected).max())
    assert np.isnan(model.gradient([[np.nan, 0, 0], [0, 0, 0]])).tolist() == [[True] * 3, [False] * 3]


def test_sums_of_harmonics_agree_with_direct_sums(rng):
    q = scattered(rng, 22, 8000)
    capsid = ico.Capsid(7, 8, 1, bulge=(0.01, 0.02))
    expected = np.exp(-2j * np.pi * q[:300] @ capsid.positions.T).sum(axis=1)
    assert abs(capsid.amplitude(q)[:300] - expected).max() < 1e-13 * len(capsid.positions)
    terms = ico.invariant_polynomial(INVARIANTS | {(2, 1, 1, 0): 1})
    modulated = ico.PolynomialModulation(ico.Icosahedron(1), terms)
    assert abs(modulated.amplitude(q[:100]) - icosahedron.polynomial(q[:100], terms)).max() < 1e-12


def test_a_wide_size_distribution_is_not_aliased():
    sizes = np.linspace(0.2, 1.8, 400_000)
    x = 2 * np.pi * 650 * sizes
    each = (4 * np.pi * (1000 * sizes) ** 3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2
    expected = np.average(each, weights=norm(1, 0.1).pdf(sizes))
    assert ico.Sphere(1000).saxs(0.65, 0.1) == pytest.approx(expected, rel=1e-9)
    with pytest.raises(ValueError, match="size distribution is limited"):
        ico.Sphere(1e6).saxs(0.65, 0.1)


@pytest.mark.parametrize("name", EVERY)
def test_saxs_is_the_mean_over_the_whole_sphere(name):
    z, weights = gauss(30, -1, 1)
    phi = np.linspace(0.1, 2 * np.pi + 0.1, 60, endpoint=False)[:, None]
    grid = np.stack(np.broadcast_arrays(np.sqrt(1 - z * z) * np.cos(phi), np.sqrt(1 - z * z) * np.sin(phi), z), -1)
    expected = EVERY[name].intensity(1.3 * grid).mean(axis=0) @ weights / 2
    assert EVERY[name].saxs(1.3) == pytest.approx(expected, rel=1e-10)


def test_saxs_of_points_is_debyes_sum(rng):
    q = np.array([0, 0.01, 3, 20])
    for model in (ico.Cluster(ico.Point(), scattered(rng, 1, 8)), ico.Capsid(2, 1, 1)):
        gaps = np.linalg.norm(np.array(model.positions)[:, None] - model.positions, axis=-1)
        np.testing.assert_allclose(model.saxs(q), np.sinc(2 * q[:, None, None] * gaps).sum(axis=(1, 2)), rtol=1e-11)


def test_saxs_pinned_and_against_sasmodels():
    assert ico.Shell(0.8, 1).saxs(0.05477951952239905) == pytest.approx(1.4959194184684548, rel=1e-12)
    big_q = np.geomspace(0.003, 0.5, 30)
    theirs = Iq(
        "core_shell_sphere", big_q, radius=40, thickness=20, sld_core=1, sld_shell=3, sld_solvent=0.5, background=0
    )
    virus = ico.Virus(ico.Shell(40, 60, 3, sphericity=1), core=1, medium=0.5)
    np.testing.assert_allclose(1e-4 * virus.saxs(big_q / (2 * np.pi)) / (4 / 3 * np.pi * 60**3), theirs, rtol=1e-8)


@pytest.mark.parametrize("width", [0.01, 0.3])
@pytest.mark.parametrize("distribution", ["gaussian", "lognormal", "schulz"])
def test_size_distributions(distribution, width):
    law = {
        "gaussian": norm(1, width),
        "lognormal": lognorm(np.sqrt(np.log1p(width**2)), scale=(1 + width**2) ** -0.5),
        "schulz": gamma(width**-2, scale=width**2),
    }[distribution]
    sizes, q = np.linspace(1e-4, 14, 100_000), np.array([1e-3, 0.7, 4.3])
    x = 2 * np.pi * q[:, None] * sizes
    each = (4 * np.pi * sizes**3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2
    expected = each @ law.pdf(sizes) / law.pdf(sizes).sum()
    np.testing.assert_allclose(ico.Sphere(1).saxs(q, width, distribution), expected, rtol=1e-6)


def test_displaced_solvent_counts_once():
    genome = ico.PolynomialModulation(ico.Sphere(0.2, 3).translated([0.25, 0, 0]), {(0, 0, 0): 1, (1, 0, 0): 1})
    virus = ico.Virus(ico.FaceModulation.real(SHELL, [0], [2]), genome, core=0.8, medium=0.5)
    densities = virus.density_at([[0.25, 0, 0], [-0.3, 0, 0], [0, 0, 0.9], [0, 0, 1.1]])
    np.testing.assert_allclose(densities, [3 * 1.25 - 0.5, 0.8 - 0.5, 3 - 0.5, 0], rtol=0, atol=1e-15)
    double = ico.Virus(ico.Shell(0.3, 0.4, 2) + SHELL, core=0.8, medium=0.5)
    np.testing.assert_allclose(double.density_at(np.outer([0.1, 0.35, 0.5, 0.9], [0, 0, 1])), [0.3, 1.5, 0.3, 1])
    matched = ico.Virus(ico.Shell(0.7, 1, 0.5), ico.HermiteGaussian(0.1, {(0, 0, 0): 0.5}), core=0.5, medium=0.5)
    assert abs(matched.amplitude([0.3, 0.2, 0.1])) < 1e-15
    assert ico.Virus(SHELL, ico.Icosahedron(0.7, 1.5)).amplitude([0, 0, 0]) == pytest.approx(1.5 * VOLUME)


@pytest.mark.parametrize(("contact", "shared"), [("vertex", 1), ("edge", 2), ("face", 3)])
def test_neighbours_touch(contact, shared, rng):
    position, rotation = ico.neighbour(2, contact, 5)
    own = 2 * geometry.VERTICES
    assert (np.linalg.norm(rotation.apply(own)[:, None] + position - own, axis=-1) < 1e-12).sum() == shared
    pair, solid, q = ico.Cluster.sharing(ico.Icosahedron(2), contact, [5]), ico.Icosahedron(2), scattered(rng, 1)
    np.testing.assert_allclose(
        pair.amplitude(q), (solid + solid.rotated(rotation).translated(position)).amplitude(q), rtol=0, atol=1e-13
    )
    assert pair.density_at(position / 2 + rng.normal(size=(3000, 3)) / 3).max() == 1


def test_a_generated_shape_is_a_model(tmp_path, rng, monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")
    path = generate(ROOT / "examples/shapes/cube.toml", tmp_path)[0]
    cube, q = pickle.loads(pickle.dumps(ico.Polyhedron(path, 2, 3))), scattered(rng, 2)
    np.testing.assert_allclose(cube.amplitude(q), 24 * np.sinc(2 * q).prod(axis=1), rtol=0, atol=1e-13)
    assert cube.density_at([[0.9, 0.9, -0.9], [1.1, 0, 0]]).tolist() == [3, 0]
    assert ico.PolynomialModulation(cube, {(2, 0, 0): 1}).amplitude([0, 0, 0]) == pytest.approx(8)
    # Six caps of the sphere stick out of the cube.
    inside = 4 * np.pi - 6 * 2 * np.pi * (1 - 1 / 1.2)
    assert ico.harmonics.radial_spectrum(cube, 1.2, 0)[0, 0] == pytest.approx(3 * inside / np.sqrt(4 * np.pi), abs=1e-9)
    with pytest.raises(ValueError, match="not a shape"):
        ico.Polyhedron(__file__)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ico.Shell(1, 1), "inner .* outer"),
        (lambda: ico.Icosahedron(np.nan), "radius"),
        (lambda: ico.Icosahedron(1, sphericity=1.1), "sphericity"),
        (lambda: ico.Icosahedron(1, density=np.inf), "density"),
        (lambda: ico.Multilayer([2, 1], [1, 1]), "radii"),
        (lambda: ico.Multilayer([1, 2], [1]), "densities"),
        (lambda: ico.PolynomialModulation(ico.Shell(1, 2, 1, 0.5), TERMS), "sphericity 0.5"),
        (lambda: ico.PolynomialModulation(SHELL, {(21, 0, 0): 1}), "degree"),
        (lambda: ico.FaceModulation(ico.Sphere(1), [1], [1]), "flat icosahedral faces"),
        (lambda: ico.WaveModulation(SHELL, [[0, 0, 1]], [1, 2]), "amplitudes"),
        (lambda: ico.Virus(SHELL, ico.Sphere(0.6)), "does not fit"),
        (lambda: ico.Virus(SHELL, ico.Sphere(0.1).translated([3, 0, 0])), "does not fit"),
        (lambda: ico.Virus(ico.Icosahedron(1), core=1), "cavity"),
        (lambda: ico.Virus(SHELL + ico.Sphere(0.1).translated(SHIFT), medium=1), "centred"),
        (lambda: ico.HarmonicPerturbation([1, 2], {6: [0, 1], (6, 0): [1, 0]}), "twice"),
        (lambda: ico.Capsid(0, 0, 1), "h and k"),
        (lambda: ico.Capsid(1, 1, 1, [ico.Point()]), "2 types"),
        (lambda: ico.Zernike(1, {(7, 6): 1}), "even"),
        (lambda: SHELL * np.nan, "factor"),
        (lambda: SHELL.saxs(-1), "negative"),
        (lambda: SHELL.saxs(1e6), "limited"),
    ],
)
def test_impossible_parameters_are_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
