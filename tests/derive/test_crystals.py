"""Shapes from a point group, from planes, and from a mapping."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy.spatial import ConvexHull, HalfspaceIntersection

import solids
from helpers import ROOT, load
from ico_derive import InputError, generate, load_shape, symbolic, verify
from ico_derive.shapes.point_groups import point_group
from ico_generated import constants, icosahedron

CUBE = [[1, 0, 0, 1]]
ORDERS = {"C1": 1, "Cs": 2, "Ci": 2, "T": 12, "Td": 24, "Th": 24, "O": 24, "Oh": 48, "I": 60, "Ih": 120}
for n in (2, 3, 4, 5, 7):
    ORDERS |= {
        f"C{n}": n,
        f"C{n}v": 2 * n,
        f"C{n}h": 2 * n,
        f"D{n}": 2 * n,
        f"D{n}h": 4 * n,
        f"D{n}d": 4 * n,
        f"S{2 * n}": 2 * n,
    }


def matrices(name):
    return np.array(point_group(name), float)


def holds(group, matrix):
    return abs(group - matrix).max(axis=(1, 2)).min() < 1e-12


def vertices(shape):
    return np.array(load_shape(shape).solid.points(), float)


def assert_same_points(one, other):
    distances = np.linalg.norm(np.array(one)[:, None] - other, axis=2)
    assert len(one) == len(other) and distances.min(axis=0).max() < 1e-9


@pytest.mark.parametrize(("name", "order"), ORDERS.items())
def test_each_point_group_is_one(name, order, rng):
    group = matrices(name)
    assert len(np.unique(group.round(9) + 0.0, axis=0)) == len(group) == order
    assert group @ group.swapaxes(1, 2) == pytest.approx(np.broadcast_to(np.eye(3), group.shape), abs=1e-14)
    assert all(holds(group, one @ other) for one, other in group[rng.integers(order, size=(50, 2))])
    has_mirrors = name[-1] in "vhdsi" or name[0] == "S"
    assert (np.linalg.det(group) < 0).sum() == has_mirrors * order // 2


def test_the_groups_lie_in_the_stated_axes():
    assert all(holds(matrices(name), np.diag([1, -1, -1])) for name in ("D3", "D4d", "D5d", "D5h"))
    assert holds(matrices("C5v"), np.diag([1, -1, 1])) and holds(matrices("Cs"), np.diag([1, 1, -1]))
    assert [holds(matrices(name), -np.eye(3)) for name in ("D5d", "D4d", "S6", "S4", "Th", "Td")] == [1, 0, 1, 0, 1, 0]
    assert all(holds(matrices("I"), rotation) for rotation in constants.R60)
    assert_same_points(vertices({"symmetry": "Ih", "vertices": [[0, 0, 1]]}), icosahedron.vertices)
    assert_same_points(
        vertices({"symmetry": "t_d", "vertices": [[1, 1, 1]]}), solids.numeric(solids.textbook("tetrahedron"))
    )


@pytest.mark.filterwarnings("ignore:.*cuts nothing off")
@pytest.mark.parametrize("seed", range(24))
def test_random_planes_agree_with_qhull(seed):
    rng = np.random.default_rng(seed)
    name = rng.choice(["Oh", "O", "Td", "Th", "D6h", "D5d", "D3", "C4v", "S8", "C1", "D7h"] if seed else ["Ih"])
    normals = (
        [*rng.integers(-2, 3, (2, 3)), *np.eye(3, dtype=int), *-np.eye(3, dtype=int)]
        if seed
        else [[0, 0, 1], [0, 1, 0]]
    )
    rows = [[*normal, Fraction(int(rng.integers(18, 22)), 20)] for normal in normals if any(normal)]
    if name in ("Oh", "O", "Th"):
        rows = rows[1:3]
    images = [[*(g @ row[:3] / np.linalg.norm(row[:3])), -float(row[3])] for row in rows for g in matrices(name)]
    points = HalfspaceIntersection(np.unique(np.round(images, 13), axis=0), np.zeros(3)).intersections
    distinct = [
        point for k, point in enumerate(points) if not (np.linalg.norm(points[:k] - point, axis=1) < 1e-9).any()
    ]
    assert_same_points(vertices({"symmetry": name, "planes": rows}), distinct)


@pytest.mark.parametrize("seed", range(3))
def test_a_wulff_shape_of_many_families_agrees_with_qhull(seed):
    rng = np.random.default_rng(seed)
    indices = [m for m in itertools.combinations_with_replacement(range(4, -1, -1), 3) if math.gcd(*m) == 1]
    rows = [
        [*normal, Fraction(int(rng.integers(1000, 1010)), 1000)] for normal in rng.permutation(indices)[:13].tolist()
    ]
    images = [[*(g @ row[:3] / np.linalg.norm(row[:3])), -float(row[3])] for row in rows for g in matrices("Oh")]
    points = HalfspaceIntersection(np.unique(np.round(images, 13), axis=0), np.zeros(3)).intersections
    solid = load_shape({"symmetry": "Oh", "planes": rows}).solid
    assert len(solid.vertices) > 240
    assert solid.volume == pytest.approx(ConvexHull(points).volume, rel=1e-11)
    assert len(solid.vertices) - len(solid.edges) + len(solid.faces) == 2


@pytest.mark.filterwarnings("ignore:.*drops")
@pytest.mark.parametrize("seed", range(12))
def test_hulls_of_lattice_points_agree_with_qhull(seed):
    """Many such points lie on one line or plane, and the solid may be thin."""
    rng = np.random.default_rng(seed)
    points, thinness = rng.integers(-2, 3, (int(rng.integers(8, 80)), 3)), 10 ** int(rng.integers(8))
    solid = load_shape({"vertices": [[x, y, f"{z}/{thinness}"] for x, y, z in points.tolist()]}).solid
    hull = ConvexHull(points)
    assert solid.volume * thinness == pytest.approx(hull.volume, rel=1e-12)
    assert len(solid.faces) == len(np.unique(hull.equations.round(9), axis=0))


@pytest.mark.parametrize("size", ["1e-9", "1", "1e6"])
@pytest.mark.parametrize("distance", ["1e10", "1e40"])
def test_an_idle_plane_may_lie_far_away(size, distance):
    with pytest.warns(UserWarning, match="row 2 cuts nothing"):
        solid = load_shape({"symmetry": "Oh", "planes": [[1, 0, 0, size], [1, 1, 1, distance]]}).solid
    assert solid.volume == pytest.approx(8 * float(size) ** 3, rel=1e-14)


def test_planes_need_not_hold_the_origin():
    planes = [[-1, 0, 0, -2], [0, -1, 0, 0], [0, 0, -1, 0], [1, 1, 1, "3/sqrt(3)"]]
    assert_same_points(vertices({"planes": planes}), [[2, 0, 0], [3, 0, 0], [2, 1, 0], [2, 0, 1]])


def test_a_wulff_shape_runs_from_the_cuboctahedron_to_the_octahedron(tmp_path):
    path = ROOT / "examples/shapes/fcc_wulff.toml"
    solid, module = symbolic(path), load(generate(path, tmp_path)[0])
    d111, d100 = solid.parameters.values()
    assert sp.simplify(solid.volume - (4 * (sp.sqrt(3) * d111) ** 3 / 3 - 4 * (sp.sqrt(3) * d111 - d100) ** 3)) == 0
    for distance, name in (1, "cuboctahedron"), (2, "octahedron"):
        hull = ConvexHull(solids.numeric(solids.textbook(name)) * distance)
        assert module.form_factor([0, 0, 0], d111=2 / 3**0.5, d100=distance) == pytest.approx(hull.volume, rel=1e-13)


def test_a_plane_that_touches_nothing_gets_a_warning():
    with pytest.warns(UserWarning, match="planes: row 2 cuts nothing off") as caught:
        assert len(vertices({"symmetry": "Oh", "planes": [*CUBE, [1, 1, 1, "sqrt(3)"], [2, 0, 0, 1]]})) == 8
    assert len(caught) == 1


def ranging(low, high):
    return {
        "symmetry": "Oh",
        "planes": [*CUBE, [1, 1, 1, "d"]],
        "parameters": {"d": {"value": low, "min": low, "max": high}},
    }


@pytest.mark.filterwarnings("ignore:.*cuts nothing off")
@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ({"planes": CUBE}, "planes: .*unbounded"),
        ({"symmetry": "C6v", "planes": [[1, 0, 0, 1], [0, 0, 1, 1]]}, "unbounded"),
        ({"symmetry": "D4h", "planes": CUBE}, "unbounded"),
        ({"symmetry": "Oh", "planes": [[1, 0, 0, -1]]}, "planes: they enclose nothing"),
        ({"symmetry": "D4h", "planes": [*CUBE, [0, 0, 1, 0]]}, "enclose nothing"),
        ({"symmetry": "Oh", "planes": [[0, 0, 0, 1]]}, "row 1: the normal must not be zero"),
        ({"symmetry": "Oh", "planes": [[1, 0, 0]]}, "row 1: expected a normal and a distance"),
        ({"symmetry": "Oh", "planes": []}, "expected a list of 1 to 1,000"),
        ({"symmetry": "m-3m", "planes": CUBE}, "symmetry: 'm-3m' is no Schoenflies symbol"),
        ({"symmetry": "D3v", "planes": CUBE}, "no Schoenflies symbol"),
        ({"symmetry": 5, "planes": CUBE}, "no Schoenflies symbol"),
        ({"symmetry": "C1000", "planes": CUBE}, "limit of 60-fold"),
        ({"symmetry": "Oh", "planes": CUBE, "vertices": [[1, 1, 1]]}, "in place of vertices"),
        ({"symmetry": "Oh", "vertices": [[1, 1, 1]], "faces": [[0, 1, 2]]}, "not with faces"),
        ({"symmetry": "Ih", "vertices": [[1, 2, 3 + k] for k in range(17)]}, "2,040 or more, above the limit of 2,000"),
        (
            {"symmetry": "Oh", "planes": [[1, 2, 3 + k, 1] for k in range(21)]},
            "1,008 or more, above the limit of 1,000",
        ),
        (
            {
                "symmetry": "Ih",
                "vertices": [[1, 2, 3], [1, 2, "d"]],
                "parameters": {"d": {"value": 4, "min": 4, "max": 5}},
            },
            "240 or more, above the limit of 120 for a solid that depends on a parameter",
        ),
        ({"symmetry": "C4", "vertices": [[1, 0, 0]]}, "one plane"),
        ({"symmetry": "Oh", "parts": [{"copy": "tetrahedron"}]}, "symmetry: a file with"),
        (ranging(1.2, 1.8), "parameters.d: the solid changes its faces near d = 1.732"),
        (ranging(1.1, 1.7), "changes its faces near d = 1.155"),
        (ranging(1.7, 9), "changes its faces near d = 1.732"),
        ({"vertices": [[object(), 0, 0]]}, "the mapping: vertices: row 1: expected a number"),
    ],
)
def test_refusals(shape, cause):
    with pytest.raises(InputError, match=cause):
        load_shape(shape)


def test_a_mapping_is_read_like_a_file(tmp_path):
    height = sp.Symbol("height")
    shape = {
        "name": "tent",
        "symmetry": "C4v",
        "vertices": (np.array([0.1, 0, 0]), sp.Matrix([0, 0, sp.E * height * Fraction(1, 3)])),
        "parameters": {"height": {"value": np.int64(1), "min": Fraction(1, 2), "max": sp.sqrt(5)}},
    }
    solid = symbolic(shape)
    assert solid.volume == sp.E * solid.parameters["height"] / 450
    assert [path.name for path in generate(shape, tmp_path)] == ["tent.py", "tent_numba.py", "tent.md"]
    assert verify(shape, tmp_path, points=1, backends=["numpy"]).passed
    shape["vertices"] = shape
    with pytest.raises(InputError, match="nested more than"):
        load_shape(shape)
