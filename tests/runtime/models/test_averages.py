"""The average on a wedge, and through a table, against the plain rule on the whole sphere."""

import shutil

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from helpers import ROOT, gauss
from ico_common.wedges import wedge_of
from ico_derive import generate
from ico_derive.shapes.point_groups import point_group
from ico_runtime.models.rules import directions, solution
from ico_runtime.models.rules.symmetries import wedge

TURN = Rotation.from_rotvec([0.3, -0.8, 0.5])
SHIFT = [0.2, -0.1, 0.3]
# By group: the share of the sphere that is left is one over these, for a real density and for any other.
COPIES = {
    "C1": (2, 1), "Cs": (4, 2), "Ci": (2, 2), "C2": (4, 2), "C3": (6, 3), "C7": (14, 7), "C2v": (8, 4), "C5v": (20, 10),
    "C3h": (12, 6), "C4h": (8, 8), "S4": (8, 4), "S6": (6, 6), "D2": (8, 4), "D3": (12, 6), "D5": (20, 10),
    "D2d": (16, 8), "D3d": (12, 12), "D4d": (32, 16), "D3h": (24, 12), "D8h": (32, 32), "T": (8, 4), "Td": (16, 8),
    "Th": (8, 8), "O": (16, 8), "Oh": (16, 16), "I": (20, 10), "Ih": (20, 20),
}  # fmt: skip
BOX = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]) / 2


@pytest.fixture(autouse=True)
def without_compiling(monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")


def plain_mean(model, q):
    """Gauss's rule in z and equal steps around it, on the whole sphere."""
    count = int(2 * np.pi * q * model.extent) + 26
    (z, weights), phi = gauss(count, -1, 1), np.arange(2 * count) * np.pi / count
    ring = np.sqrt(1 - z * z)[:, None]
    units = np.stack(np.broadcast_arrays(ring * np.cos(phi), ring * np.sin(phi), z[:, None]), axis=-1)
    return weights @ model.intensity(q * units).mean(axis=1) / 2


def assert_is_plain_mean(model, reaches=(0.4, 1.7)):
    q = np.array(reaches) / model.extent
    assert model.saxs(q) == pytest.approx([plain_mean(model, own) for own in q], rel=1e-10)


def copies(model):
    return wedge(directions.centred(model)).copies


def matrices_of(name):
    return np.array(point_group(name), float)


def hull(points, density=1):
    return ico.Mesh(points, ConvexHull(points).simplices, density)


def orbit_hull(name, rng, density=1):
    """Of points on a sphere, so that all are vertices. With three orbits it has no other symmetry."""
    seeds = rng.normal(size=(4 if name == "C1" else 3 if len(point_group(name)) < 24 else 1, 3))
    seeds /= np.linalg.norm(seeds, axis=1, keepdims=True)
    return hull((seeds @ matrices_of(name).swapaxes(1, 2)).reshape(-1, 3), density)


@pytest.mark.parametrize("name", COPIES)
def test_the_wedge_of_each_group_in_any_setting(name):
    turn = TURN.as_matrix()
    for matrices in (matrices_of(name), turn @ matrices_of(name) @ turn.T):
        assert (wedge_of(np.vstack([matrices, -matrices])).copies, wedge_of(matrices).copies) == COPIES[name]


@pytest.mark.parametrize("name", [name for name in COPIES if name != "Ih"])
def test_a_mesh_of_each_group_real_and_absorbing(name, rng):
    """A core of another phase takes the inversion away. The mesh's triangles need not have the symmetry."""
    solid = orbit_hull(name, rng)
    absorbing = solid + ico.Sphere(0.3, 2 - 5j)
    moved = ico.Mesh(solid.vertices @ TURN.as_matrix() + SHIFT, solid.faces, 2 - 1j)
    assert (copies(solid), copies(absorbing), copies(moved)) == (*COPIES[name], COPIES[name][0])
    for model in (absorbing, moved):
        assert_is_plain_mean(model, [1.1])


@pytest.mark.parametrize("flaw", [1e-3, 1e-6, 1e-9, 1e-12])
def test_a_nearly_symmetric_body_is_not_taken_for_symmetric(flaw):
    bent = BOX + flaw * np.eye(8, 1) * [1, 2, 3.5]
    cube = hull(BOX)
    for model in (hull(bent), cube + ico.Sphere(0.2).translated(flaw * np.array([1, 2, 3.5]))):
        assert copies(model) == 2
        assert_is_plain_mean(model)
    assert copies(cube + cube.resized(0.5).rotated(Rotation.from_rotvec([0, 0, flaw]))) == 8


def test_a_cube_with_a_hole_through_it_has_less_symmetry_than_its_edges():
    """It is the classic ambiguous wire frame: the hole could run along any of the three axes."""
    rings = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6)]
    faces = [*rings, *([8 + corner for corner in ring[::-1]] for ring in rings)]
    for ring in [(0, 2, 6, 4), (1, 5, 7, 3)]:
        faces += [(a, b, b + 8, a + 8) for a, b in zip(ring, np.roll(ring, -1))]
    model = ico.Mesh(np.vstack([BOX, BOX / 2]), faces)
    assert abs(wedge(model).axes[2]) == pytest.approx([0, 0, 1])
    assert copies(model + hull(BOX / 5).rotated(Rotation.from_rotvec(np.full(3, 0.3)))) == 2
    assert_is_plain_mean(model)


BALL, EGG = ico.Sphere(0.3), ico.Ellipsoid([0.3, 0.3, 0.7])
COMBINED = {
    "an egg": (EGG.rotated(TURN), 2e9),
    "an ellipsoid": (ico.Ellipsoid([0.3, 0.5, 0.7], 1j), 8),
    "two balls": (BALL.translated(SHIFT) + 1j * ico.Sphere(0.2), 1e9),
    "three balls": (BALL.translated(SHIFT) + 1j * BALL + BALL.translated([0, 0, 1]), 1),
    "crossed eggs": (EGG + EGG.rotated(TURN), 2),
    "an egg beside a ball": (EGG + 1j * BALL.translated([0, 0, 0.5]), 1e9),
    "a chain": (ico.Cluster.named(EGG, "chain", 3), 2e9),
    "a virus with an inclusion": (ico.Shell(0.8, 1) + 1j * BALL.translated([0, 0, 0.3]), 10),
    "an inclusion in a mirror": (ico.Shell(0.8, 1) + 1j * BALL.translated([0.1, 0, 0.3]), 2),
    "a cube in an icosahedron": (ico.Icosahedron(1) + hull(BOX, 1j), 4),
    "a moved pair": ((hull(BOX) + 1j * EGG).rotated(TURN).translated(SHIFT) + 0 * BALL, 16),
    "parts moved alike": (hull(BOX).translated(SHIFT) + 1j * EGG.translated(SHIFT), 16),
    "a graded cube": (ico.PolynomialModulation(hull(BOX), {(0, 0, 0): 1, (0, 0, 1): 1j}), 8),
    "a twisted cube": (ico.PolynomialModulation(hull(BOX), {(0, 0, 0): 1, (3, 1, 0): 9j, (1, 3, 0): -9j}), 8),
    "a far wave": (hull(BOX) + ico.WaveModulation(ico.Gaussian(0.3), [[1, 0.5, 0.2]], [9]), 1),
}


@pytest.mark.parametrize("name", COMBINED)
def test_a_sum_has_what_its_parts_share(name):
    model, expected = COMBINED[name]
    assert copies(model) == expected
    assert_is_plain_mean(model)


@pytest.mark.slow
def test_random_sums(rng):
    """Quarter turns and shifts along the axes leave some symmetry, so that a wrong one would show."""
    for _ in range(25):
        parts = []
        for name in rng.choice(["C2v", "C4h", "S4", "D2d", "D3", "Td", "O"], 2):
            turn = Rotation.from_rotvec(np.eye(3)[rng.integers(3)] * rng.integers(8) * np.pi / 4)
            shift = np.eye(3)[rng.integers(3)] * rng.choice([0, 0, 0.3])
            parts.append(orbit_hull(name, rng, rng.choice([1, -2, 1j])).rotated(turn).translated(shift))
        assert_is_plain_mean(sum(parts), [0.9])


SHAPES = {
    "screw": {  # its parts swap places, and it has a hand
        "parameters": {"lift": {"value": 0.3, "min": 0.1, "max": 1}},
        "parts": [
            {"name": "blade", "vertices": [[1, 0, 0], [2, 0, 0], [2, 0.5, "lift"], [1.5, 0, 1]]},
            *({"name": f"b{n}", "copy": "blade", "rotation": {"axis": [0, 0, 1], "degrees": 120 * n}} for n in (1, 2)),
        ],
    },
    "unequal": {
        "parts": [
            {"name": "top", "symmetry": "C4v", "vertices": [[1, 0, 1], [0, 0, 2]]},
            {"name": "bottom", "copy": "top", "scale": [1, 1, -1], "density": 2},
        ],
    },
    "prism": {  # a cube only at its defaults, and away from the origin
        "parameters": {"a": {"value": 1, "min": 0.5, "max": 2}},
        "vertices": [[x, y, z] for x in (0, "a") for y in (0, 1) for z in (0, 1)],
        "modulations": {"ramp": "1 + y", "ripple": "1 + cos(2*z)"},
    },
}


@pytest.fixture(scope="module")
def modules(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shapes")
    return {name: generate({"name": name, **shape}, folder)[0] for name, shape in SHAPES.items()}


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("screw", {"parameters": {"lift": 0.8}}, (6, 3)),
        ("unequal", {}, (16, 8)),
        ("prism", {"parameters": {"a": 1.7}}, (16, 2)),
        ("prism", {"modulation": "ramp"}, (8, 1)),
        ("prism", {"modulation": "ripple"}, (1, 1)),
    ],
)
def test_generated_shapes(modules, name, options, expected):
    model = ico.Polyhedron(modules[name], 2, 1 + 1j, **options)
    with_core = model + ico.Sphere(0.5, 3)
    assert (copies(model), copies(with_core)) == expected
    for own in (model, with_core):
        assert_is_plain_mean(own, [1.3])


def test_a_module_of_an_earlier_release(tmp_path):
    box = ico.Polyhedron(shutil.copy(ROOT / "tests/data/format_1/box.py", tmp_path))
    assert copies(box) == 8
    assert_is_plain_mean(box)


def cube_mean(q):
    """Of side 1, over one octant."""
    (z, z_weights), (phi, phi_weights) = gauss(150), gauss(150, 0, np.pi / 2)
    ring, k = np.sqrt(1 - z * z)[:, None], np.asarray(q)[:, None, None]
    values = np.sinc(k * ring * np.cos(phi)) * np.sinc(k * ring * np.sin(phi)) * np.sinc(k * z[:, None])
    return z_weights @ values**2 @ phi_weights * 2 / np.pi


@pytest.fixture
def averaged(monkeypatch):
    """How many values of q each sum over directions had."""
    counts, original = [], solution.mean_intensity
    monkeypatch.setattr(solution, "mean_intensity", lambda model, q: counts.append(len(q)) or original(model, q))
    return counts


def test_a_table_keeps_the_accuracy_in_the_tail(averaged):
    q = np.linspace(0, 130 / (2 * np.pi * 0.75**0.5), 500)
    assert hull(BOX).saxs(q)[::7] == pytest.approx(cube_mean(q[::7]), rel=1e-10)
    assert averaged == [173]


@pytest.mark.parametrize(
    "model", [ico.Ellipsoid([1, 1, 1.0001]), ico.Gaussian(0.1).translated([0.3, 0, 0]) + ico.Gaussian(0.1)]
)
def test_a_curve_that_no_table_could_hold_keeps_its_digits(model):
    """One has deep minima, and the other falls by 40 decades."""
    q = np.linspace(0, 15, 800)
    found = model.saxs(q)
    for index in (found[:100].argmin(), 400, 799):
        assert found[index] == pytest.approx(model.saxs(q[index]), rel=1e-9)


def test_sizes_densities_and_smearing_share_one_table(averaged):
    q = np.linspace(0.01, 0.5, 737)
    truth = 5 * 3**6 * cube_mean(3 * q[:, None].ravel())

    def build(side, density):
        return hull(BOX, density).resized(side)

    options = {"resolution": 1e-6 * q, "polydispersity": 1e-6, "background": False, "fixed": {"density": 2}}
    fit = ico.fit_saxs(build, {"side": 3.1}, q, truth, truth / 100, **options)
    assert fit.values == pytest.approx({"side": 3, "scale": 5 / 4}, rel=1e-7)
    assert len(averaged) == 1


def test_models_that_differ_in_any_way_get_their_own_table(modules):
    cube, q, tables = hull(BOX), np.linspace(0, 1, 300), solution.Tables()
    models = [
        cube + EGG,
        (cube + EGG).resized(1.1),
        3j * (cube + EGG),
        cube + 1.000001 * EGG,
        cube + 1j * EGG,
        cube + ico.Ellipsoid([0.3, 0.3, 0.7], 2),
        cube + ico.Ellipsoid([0.3, 0.300001, 0.7]),
        cube + EGG.rotated(TURN),
        cube + EGG.translated([0, 0, 1e-3]),
        cube + ico.Point(0.1),
        cube.resized(2) + ico.Point(0.1),
        *(ico.Polyhedron(modules["prism"], parameters={"a": a}) for a in (1, 1.000001)),
    ]
    for model in models:
        assert solution.MeanIntensity(model, tables).at(q)[-2] == pytest.approx(plain_mean(model, q[-2]), rel=1e-9)


def test_a_subclass_does_not_get_its_parents_rules():
    class Blurred(ico.Sphere):
        def _amplitude(self, q):
            return super()._amplitude(q) * np.exp(-(q * q).sum(axis=1))

    class Turned(ico.Ellipsoid):
        def _amplitude(self, q):
            return super()._amplitude(q @ TURN.as_matrix())

    for model in (Blurred(1), Turned([0.3, 0.5, 0.9])):
        assert_is_plain_mean(model)
    assert (Blurred(1) + BALL).amplitude(SHIFT) == pytest.approx(Blurred(1).amplitude(SHIFT) + BALL.amplitude(SHIFT))
