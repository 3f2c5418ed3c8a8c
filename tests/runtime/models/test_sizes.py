"""Roughness, and the sizes that a solution curve gives, against closed forms and sampled points."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation
from scipy.special import erf

import ico_runtime as ico
from helpers import ROOT, VOLUME, cone_rule, directions, gauss
from ico_runtime.models.rules.dimensions import dimensions

BALL = 4 * np.pi / 3
TETRAHEDRON = ico.Mesh([[0, 0, 0], [3, 0, 0], [0, 4, 0], [0, 0, 2]], [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
TURN = Rotation.from_rotvec([0.3, -0.8, 0.5])


@pytest.fixture(autouse=True)
def with_numpy(monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")


def lens(a, b, r):
    """The volume that two balls share, with their centres r apart."""
    partial = np.pi * (a + b - r) ** 2 * (r**2 + 2 * r * (a + b) - 3 * (a - b) ** 2) / (12 * r)
    return np.where(r <= abs(a - b), BALL * min(a, b) ** 3, np.where(r < a + b, partial, 0))


@pytest.mark.parametrize(
    ("radii", "densities"), [([10], [2]), ([9.9, 10], [0, 1]), ([3, 8, 10], [2, -1, 1.5]), ([8, 10], [1j, 1 - 2j])]
)
def test_the_pair_distribution_of_round_layers(radii, densities):
    r, steps = np.linspace(1e-3, 22, 3000), -np.diff([*densities, 0])
    pairs = [(a, b, (s * np.conj(t)).real) for a, s in zip(radii, steps) for b, t in zip(radii, steps)]
    expected = 4 * np.pi * r**2 * sum(weight * lens(a, b, r) for a, b, weight in pairs)
    model = ico.Multilayer(radii, densities, sphericity=1).translated([5, 0, 1])
    assert model.pair_distribution(r) == pytest.approx(expected, abs=1e-4 * abs(expected).max())
    moments = [steps @ np.power(radii, power) for power in (3, 5)]
    assert model.gyration_radius == pytest.approx((0.6 * (moments[1] / moments[0]).real) ** 0.5, rel=1e-8)


def test_the_pair_distribution_of_a_box():
    """The box's overlap with its shifted copy is averaged over an octant."""
    sides, r = np.array([2, 3, 7]), np.linspace(0, 8, 41)
    corners = np.array(np.meshgrid([0, 1], [0, 1], [0, 1], indexing="ij")).reshape(3, -1).T
    faces = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
    (z, z_weights), (phi, phi_weights) = gauss(700), gauss(700, 0, np.pi / 2)
    ring = np.sqrt(1 - z**2)[:, None]
    axes = np.broadcast_arrays(ring * np.cos(phi), ring * np.sin(phi), z[:, None])
    overlaps = (np.prod([np.maximum(side - step * axis, 0) for side, axis in zip(sides, axes)], axis=0) for step in r)
    expected = 8 * r**2 * [z_weights @ overlap @ phi_weights for overlap in overlaps]
    box = ico.Mesh((corners - 0.5) * sides, faces)
    assert box.pair_distribution(r) == pytest.approx(expected, abs=1e-4 * expected.max())
    assert box.gyration_radius == pytest.approx((sides @ sides / 12) ** 0.5, rel=1e-8)


@pytest.mark.parametrize("sphericity", [0, 0.4])
def test_an_icosahedron_by_quadrature(sphericity):
    nodes, weights = cone_rule([0, 5], sphericity)
    model, (r, r_weights) = ico.Icosahedron(5, 3, sphericity), gauss(400, 0, 10)
    assert model.gyration_radius**2 == pytest.approx(weights @ (nodes**2).sum(axis=1) / weights.sum(), rel=1e-8)
    assert dimensions(model) == pytest.approx((10, weights.sum()), rel=1e-8)
    assert r_weights @ model.pair_distribution(r) == pytest.approx((3 * weights.sum()) ** 2, rel=1e-6)


def test_points_and_atoms_are_smoothed_and_keep_their_moments(rng):
    positions = rng.normal(size=(5, 3))
    cluster, (r, weights) = ico.Cluster(ico.Point(), positions), gauss(2000, 0, 8)
    assert cluster.gyration_radius**2 == pytest.approx(positions.var(axis=0).sum(), rel=1e-8)
    with pytest.warns(ico.ResultWarning, match="smoothed over"):
        p = weights * cluster.pair_distribution(r)
    assert (p.sum(), p @ r**2) == pytest.approx((25, 2 * (pdist(positions) ** 2).sum()), rel=1e-3)
    assert ico.Point().gyration_radius == 0
    assert np.isnan(ico.Multilayer([1, 2], [7, -1], 1).gyration_radius)  # its contrast is matched


@pytest.mark.parametrize(
    ("model", "largest", "volume"),
    [
        (ico.Shell(9.9, 10).roughened(0.5), 20, VOLUME * (1000 - 9.9**3)),
        (ico.Multilayer([3, 5, 9], [2, -1, 0], 1), 10, BALL * 125),
        (ico.Ellipsoid([1, 2, 5]).rotated(TURN).translated([9, 0, 0]), 10, BALL * 10),
        (TETRAHEDRON.resized(2).rotated(TURN), 10, 32),
        (ico.Virus(ico.Shell(8, 10, 430), ico.Sphere(4, 500), medium=334), 20, VOLUME * 488 + BALL * 64),
        (ico.Virus(ico.Shell(8, 10, 430), core=350, medium=334), 20, VOLUME * 1000),
        (ico.Cluster.named(ico.Sphere(1), "triangle", spacing=5), 7, 3 * BALL),
        (ico.Capsid(1, 0, 10, ico.Sphere(2)), 24, 12 * 8 * BALL),
        (ico.WaveModulation(ico.Shell(1, 2), [[0, 0, 0], [0, 0, 1]], [1, 0.2]), 4, 7 * VOLUME),
    ],
)
def test_dimensions_of_parts_that_are_nested_or_apart(model, largest, volume):
    assert dimensions(model) == pytest.approx((largest, volume), rel=1e-8)


def test_dimensions_that_are_sampled():
    one, other, shared = ico.Sphere(2), ico.Sphere(1.5).translated([0, 2, 0]), lens(2, 1.5, np.array(2.0))
    assert dimensions(one + other) == pytest.approx((5.5, BALL * 11.375 - shared), rel=5e-3)
    assert dimensions(one - other)[1] == pytest.approx(BALL * 11.375 - 2 * shared, rel=5e-3)
    assert dimensions(ico.Zernike(3, {(0, 0): 1, (2, 0): 0.2})) == pytest.approx((6, BALL * 27), rel=0.02)


def test_dimensions_of_a_structure_and_of_a_shape_file(tmp_path):
    capsid = ico.read_structure(ROOT / "examples/toy_capsid.pdb", unit="A")
    outermost = np.vstack(
        [positions[np.linalg.norm(positions, axis=1).argsort()[-40:]] for positions, _ in capsid.point_sets()]
    )
    largest, volume = dimensions(capsid)
    assert largest == pytest.approx(pdist(outermost).max())
    assert volume / capsid.mass == pytest.approx(1.21, rel=0.1)  # Å³ a dalton, as in any protein
    parts = '[[parts]]\nname = "wall"\ncopy = "icosahedron"\nscale = 5\n'
    parts += '[[parts]]\nname = "hole"\ncopy = "sphere"\nscale = [1, 2, 3]\ndensity = -1\n'
    (tmp_path / "shape.toml").write_text(f'name = "holed"\n{parts}')
    (tmp_path / "p.toml").write_text('unit = "nm"\nparticle = { model = "Polyhedron", shape = "shape.toml" }')
    assert dimensions(ico.load_particle(tmp_path / "p.toml").model) == pytest.approx((10, 125 * VOLUME - 6 * BALL))


def rough_ball(r, radius, roughness):
    near, far = (radius - r) / roughness, (radius + r) / roughness
    bells = np.exp(-(near**2) / 2) - np.exp(-(far**2) / 2)
    return (erf(near / 2**0.5) + erf(far / 2**0.5)) / 2 - roughness / r * bells / (2 * np.pi) ** 0.5


def test_the_density_of_a_rough_ball(rng):
    model, r = ico.Sphere(5).translated([1, 0, 0]).roughened(0.6).roughened(0.8), np.linspace(0.1, 10, 30)
    assert model.density_at(r[:, None] * directions(rng, 30) + [1, 0, 0]) == pytest.approx(
        rough_ball(r, 5, 1), abs=1e-6
    )
    both = ico.Sphere(2.5).roughened(0.5).resized(2) + ico.Cluster(ico.Sphere(2).roughened(0.6), [[0, 0, 0]])
    r = 0.25 * np.arange(1, 18)  # the map ends within the particle
    expected = rough_ball(r, 5, 1) + rough_ball(r, 2, 0.6)
    assert ico.density_map(both, 36, 0.25)[18, 18, 19:] == pytest.approx(expected, abs=0.01)


def test_the_map_of_rough_points():
    volume = ico.density_map(ico.Capsid(1, 0, 3).roughened(0.5), 48, 0.25)
    assert volume.sum() * 0.25**3 == pytest.approx(12, rel=1e-4)
    assert volume[36, 24, 24] == pytest.approx((2 * np.pi * 0.25) ** -1.5, rel=0.01)


ROUGH = [
    lambda width: ico.Shell(4, 5, 1 - 0.2j).roughened(width),
    lambda width: 2 * ico.Shell(4, 5, sphericity=0.5).roughened(width / 2).resized(2).rotated(TURN),
    lambda width: ico.Shell(4, 5, sphericity=0.5).roughened(width) + ico.Sphere(2).roughened(width),
    lambda width: ico.Capsid(1, 1, 5, ico.Sphere(1).roughened(width)),
    lambda width: TETRAHEDRON.roughened(width) + ico.Point().roughened(width),
    lambda width: ico.Virus(ico.Shell(4, 5, 9).roughened(width), ico.Sphere(2, 12).roughened(width), 8, 7),
]


@pytest.mark.parametrize("build", ROUGH)
def test_one_roughness_for_all_parts_is_a_gaussian_factor(build, rng):
    rough, sharp, q, magnitudes = build(0.3), build(0), rng.uniform(-0.4, 0.4, (20, 3)), np.linspace(0, 0.8, 60)
    factor = np.exp(-2 * (np.pi * 0.3) ** 2 * (q**2).sum(axis=1))
    assert rough.amplitude(q) == pytest.approx(sharp.amplitude(q) * factor, rel=1e-9)
    assert rough.saxs(magnitudes) == pytest.approx(sharp.saxs(magnitudes) * np.exp(-((0.6 * np.pi * magnitudes) ** 2)))
    assert rough.gyration_radius**2 == pytest.approx(sharp.gyration_radius**2 + 3 * 0.3**2)
    ahead, behind = (rough.amplitude(q + [step, 0, 0]) for step in (1e-6, -1e-6))
    assert rough.gradient(q)[:, 0] == pytest.approx((ahead - behind) / 2e-6, rel=1e-5, abs=1e-4)


def test_spreads_of_a_rough_particle():
    def build(radius, roughness):
        return ico.Sphere(radius).roughened(roughness)

    q, (steps, weights) = np.linspace(0, 0.5, 9), np.polynomial.hermite_e.hermegauss(60)
    factors, weights = (1 + 0.07 * steps)[weights > 1e-20], weights[weights > 1e-20] / weights.sum()
    for name in ("radius", "roughness"):
        means = {"radius": 5, "roughness": 0.6}
        curves = [build(**means | {name: means[name] * factor}).saxs(q) for factor in factors]
        assert ico.spread_saxs(build, means, {name: 0.07}, q) == pytest.approx(weights @ curves, rel=2e-5)
    assert build(5, 0.6).saxs(q, 0.07) == pytest.approx(weights @ [build(5 * f, 0.6 * f).saxs(q) for f in factors])
