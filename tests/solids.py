"""Whole families of solids, as the text of shape files. All but the Johnson solids have exact coordinates."""

import itertools
import json
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.spatial import ConvexHull

PHI = (1 + sp.sqrt(5)) / 2
ROOT_2 = sp.sqrt(2)
U = sp.Symbol("u")  # the root of a snub solid's cubic
HALF = sp.S.Half


class Solid(NamedTuple):
    vertices: list
    constants: dict = {}  # the exact value of each symbol in the vertices


def numeric(solid):
    values = {symbol: sp.N(value, 30) for symbol, value in solid.constants.items()}
    return np.array([[sp.S(entry).xreplace(values) for entry in vertex] for vertex in solid.vertices], float)


# ---- Point groups ----


def turn_about_z(fold):
    cosine, sine = sp.cos(2 * sp.pi / fold), sp.sin(2 * sp.pi / fold)
    return sp.Matrix([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])


def generated_by(*generators):
    """Every product of these matrices. Their floats tell whether two are the same."""

    def key(floats):
        return (floats.round(8) + 0.0).tobytes()

    pairs = [(matrix, np.array(matrix, float)) for matrix in generators]
    found, waiting = {key(np.eye(3)): sp.eye(3)}, [np.eye(3)]
    while waiting:
        known = waiting.pop(0)
        for matrix, floats in pairs:
            if key(floats @ known) not in found:
                found[key(floats @ known)] = (matrix * found[key(known)]).expand()
                waiting.append(floats @ known)
    return list(found.values())


CYCLE = sp.Matrix([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
HALF_TURN_X, HALF_TURN_Z, INVERSION = sp.diag(1, -1, -1), sp.diag(-1, -1, 1), -sp.eye(3)
MIRROR_Y, MIRROR_Z = sp.diag(1, -1, 1), sp.diag(1, 1, -1)
FIVE_FOLD = sp.Matrix([[PHI - 1, -PHI, 1], [PHI, 1, PHI - 1], [-1, PHI - 1, PHI]]) / 2  # about (0, 1, φ)
_GENERATORS = {
    "T": [CYCLE, HALF_TURN_Z],
    "Td": [CYCLE, -turn_about_z(4)],
    "Th": [CYCLE, MIRROR_Z],
    "O": [CYCLE, turn_about_z(4)],
    "Oh": [CYCLE, turn_about_z(4), INVERSION],
    "I": [CYCLE, FIVE_FOLD],
    "Ih": [CYCLE, FIVE_FOLD, INVERSION],
}
CUBIC_AND_ICOSAHEDRAL = list(_GENERATORS)
AXIAL = [pattern % n for n in range(1, 7) for pattern in ("C%d", "C%dv", "C%dh", "D%d", "D%dh", "D%dd")]
AXIAL += ["S2", "S4", "S6", "S8"]


@cache
def point_group(name):
    """Its matrices. The icosahedral groups have twofold axes along x, y and z."""
    if name in _GENERATORS:
        return generated_by(*_GENERATORS[name])
    letter, fold, suffix = name[0], int(name[1]), name[2:]
    turns = [turn_about_z(sp.Rational(fold, step)) if step else sp.eye(3) for step in range(fold)]
    if letter == "S":
        return [turn * MIRROR_Z**step for step, turn in enumerate(turns)]
    if letter == "D":
        turns += [turn * HALF_TURN_X for turn in turns]
    others = {"": [], "v": [MIRROR_Y], "h": [MIRROR_Z], "d": [turn_about_z(2 * fold) * MIRROR_Z]}[suffix]
    return turns + [turn * other for other in others for turn in turns]


def orbits(group, seeds, constants=None):
    """The solid whose vertices are all the images of the seeds."""
    images = [list((matrix * sp.Matrix(seed)).expand()) for seed in seeds for matrix in point_group(group)]
    floats = numeric(Solid(images, constants or {}))
    _, firsts = np.unique(floats.round(8) + 0.0, axis=0, return_index=True)
    return Solid([images[index] for index in sorted(firsts)], constants or {})


# ---- The Platonic, Archimedean and Catalan solids ----

_SEEDS = {
    "tetrahedron": ("Td", (1, 1, 1)),
    "cube": ("Oh", (1, 1, 1)),
    "octahedron": ("Oh", (1, 0, 0)),
    "dodecahedron": ("Ih", (1, 1, 1)),
    "icosahedron": ("Ih", (0, 1, PHI)),
    "truncated_tetrahedron": ("Td", (3, 1, 1)),
    "cuboctahedron": ("Oh", (1, 1, 0)),
    "truncated_cube": ("Oh", (ROOT_2 - 1, 1, 1)),
    "truncated_octahedron": ("Oh", (0, 1, 2)),
    "rhombicuboctahedron": ("Oh", (1, 1, 1 + ROOT_2)),
    "truncated_cuboctahedron": ("Oh", (1, 1 + ROOT_2, 1 + 2 * ROOT_2)),
    "snub_cube": ("O", (1, U**2 - U - 1, U)),
    "icosidodecahedron": ("Ih", (0, 0, PHI)),
    "truncated_dodecahedron": ("Ih", (PHI - 1, 0, 2 + PHI)),
    "truncated_icosahedron": ("Ih", (0, 1, 3 * PHI)),
    "rhombicosidodecahedron": ("Ih", (1, 1, PHI**3)),
    "truncated_icosidodecahedron": ("Ih", (PHI - 1, PHI - 1, 3 + PHI)),
    "snub_dodecahedron": ("I", (PHI**2 * (1 - U), -(PHI**3) + PHI * U + 2 * PHI * U**2, U)),
}
_CUBICS = {"snub_cube": U**3 - U**2 - U - 1, "snub_dodecahedron": U**3 + 2 * U**2 - sp.expand(PHI**2)}
PLATONIC, ARCHIMEDEAN = list(_SEEDS)[:5], list(_SEEDS)[5:]
CATALAN = [f"dual_{name}" for name in ARCHIMEDEAN]


def _real_root(cubic):
    """By Cardano's formula."""
    shift = -cubic.coeff(U, 2) / 3
    _, _, p, q = sp.Poly(sp.expand(cubic.subs(U, U + shift)), U).all_coeffs()
    root = sp.sqrt(sp.expand(q**2 / 4 + p**3 / 27))
    return shift + sp.cbrt(-q / 2 + root) + sp.cbrt(-q / 2 - root)


def _uniform(name):
    group, seed = _SEEDS[name]
    return orbits(group, [seed], {U: _real_root(_CUBICS[name])} if name in _CUBICS else {})


def _pole(corners, cubic):
    """The point p with p·corner = 1 for three corners."""
    a, b, c = map(sp.Matrix, corners)
    normal = (b - a).cross(c - a).expand()
    height = sp.expand(normal.dot(a))
    if cubic is None:
        return list((normal * sp.radsimp(1 / height)).expand())
    inverse = sp.invert(height, cubic, U, extension=sp.sqrt(5))
    return [sp.rem(sp.expand(entry * inverse), cubic, U, extension=sp.sqrt(5)) for entry in normal]


def _dual(name):
    """Its vertices are the poles of the faces. Those that meet at one vertex give all the others."""
    solid = _uniform(name)
    hull = ConvexHull(numeric(solid))
    at_first = [(plane, corners) for plane, corners in zip(hull.equations, hull.simplices) if 0 in corners]
    by_plane = {(plane.round(8) + 0.0).tobytes(): corners for plane, corners in at_first}
    poles = [_pole([solid.vertices[index] for index in corners], _CUBICS.get(name)) for corners in by_plane.values()]
    return orbits(_SEEDS[name][0], poles, solid.constants)


# ---- Prisms, antiprisms, pyramids and bipyramids ----

_KINDS = ("prism", "antiprism", "pyramid", "bipyramid")
WITH_AN_AXIS = [f"{kind}_{sides}" for kind in _KINDS for sides in range(3, 9)]


def _ring(sides, height, start=0):
    angles = [2 * sp.pi * (step + start) / sides for step in range(sides)]
    return [[sp.cos(angle), sp.sin(angle), height] for angle in angles]


def _with_an_axis(kind, sides):
    if kind.endswith("prism"):
        return Solid(_ring(sides, -HALF) + _ring(sides, HALF, HALF if kind == "antiprism" else 0))
    tips = [[0, 0, 1]] if kind == "pyramid" else [[0, 0, 1], [0, 0, -1]]
    return Solid(_ring(sides, 0) + tips)


TEXTBOOK = [*PLATONIC, *ARCHIMEDEAN, *CATALAN, *WITH_AN_AXIS]


@cache
def textbook(name):
    if name in WITH_AN_AXIS:
        kind, sides = name.split("_")
        return _with_an_axis(kind, int(sides))
    return _dual(name.removeprefix("dual_")) if name in CATALAN else _uniform(name)


# Each is a rotation and then a shift.
SETTINGS = {
    "usual": (sp.eye(3), (0, 0, 0)),
    "diagonal": (CYCLE * turn_about_z(8), (0, 0, 0)),
    "askew": (sp.Matrix([[2, 3, 6], [3, -6, 2], [6, 2, -3]]) / 7, (HALF, 0, -1)),
}


def in_setting(solid, setting):
    turn, shift = SETTINGS[setting]
    vertices = [list((turn * sp.Matrix(vertex) + sp.Matrix(shift)).expand()) for vertex in solid.vertices]
    return solid._replace(vertices=vertices)


def quoted(rows):
    """SymPy's expressions, or lists of them, as TOML."""
    return json.dumps(np.vectorize(str)(np.array(rows, object)).tolist())


def shape_text(name, solid):
    constants = "".join(f"{symbol} = {quoted(value)}\n" for symbol, value in solid.constants.items())
    return f'name = "{name}"\nvertices = {quoted(solid.vertices)}\n[constants]\n{constants}'


# ---- Random particles ----

_ATTEMPTS = 200
_STRETCH = sp.Symbol("stretch")


def _random_point(rng):
    """Small whole numbers put many points on the group's axes and mirrors, where the special cases are."""
    return [sp.Rational(int(rng.integers(-2, 3)), int(rng.choice([1, 1, 2]))) for _ in range(3)]


def _random_solid(rng, most_vertices):
    for _ in range(_ATTEMPTS):
        group = rng.choice(CUBIC_AND_ICOSAHEDRAL if rng.random() < 0.35 else AXIAL)
        seed_count = rng.integers(1, 3) + 3 * (len(point_group(group)) < 4)
        solid = orbits(group, [_random_point(rng) for _ in range(seed_count)])
        points = numeric(solid)
        if len(points) <= most_vertices and np.linalg.matrix_rank(points - points[0], 1e-9) == 3:
            return solid
    raise AssertionError("no solid was found")


def _random_part(rng, has_parameter):
    """The keys that place a copy of the part before."""
    keys = [f"density = {rng.choice(['1', '1', '-0.5', '2'])}"]
    if rng.random() < 0.6:
        axis = rng.choice(["[0, 0, 1]", "[1, 0, 0]", "[1, 1, 1]", "[1, 2, 2]"])
        degrees = '"40*stretch"' if has_parameter and rng.random() < 0.3 else rng.choice([22, 45, 72, 90, 120, 180])
        keys.append(f"rotation = {{ axis = {axis}, degrees = {degrees} }}")
    if rng.random() < 0.5:
        keys.append(f"scale = {rng.choice(['0.5', '-1', '[1, 1, -1]', '[1, 0.5, 2]'])}")
    if rng.random() < 0.5:
        keys.append(f"shift = {quoted(_random_point(rng))}")
    return keys


def random_shape_text(seed, most_vertices=30):
    """Orbits of a point group: centred or not, with a parameter or not, in one part or several."""
    rng = np.random.default_rng(seed)
    solid = _random_solid(rng, most_vertices)
    is_moved, has_parameter, has_parts = rng.random(3) < 0.4
    shift = sp.Matrix(_random_point(rng) if is_moved else [0, 0, 0])
    stretches = [sp.diag(1, 1, _STRETCH), sp.diag(_STRETCH, 1, 1), sp.eye(3) * _STRETCH]
    stretch = stretches[rng.integers(3)] if has_parameter else sp.eye(3)
    vertices = [list(stretch * sp.Matrix(vertex) + shift) for vertex in solid.vertices]
    lines = [f'name = "random_{seed}"']
    if has_parameter:
        lines.append(f"parameters.stretch = {{ value = {rng.choice([1, 1.5])}, min = 0.5, max = 2 }}")
    if has_parts:
        lines += ["[[parts]]", 'name = "part 0"']
    lines.append(f"vertices = {quoted(vertices)}")
    for number in range(1, rng.integers(2, 4) if has_parts else 0):
        lines += ["[[parts]]", f'name = "part {number}"']
        if rng.random() < 0.7:
            lines.append(f'copy = "part {number - 1}"')
        else:
            lines.append(f"vertices = {quoted(_random_solid(rng, most_vertices // 2).vertices)}")
        lines += _random_part(rng, has_parameter)
    return "\n".join(lines) + "\n"


def edge_lengths(solid):
    """Of the hull's true edges: those between faces that do not lie in one plane."""
    hull = ConvexHull(numeric(solid))
    lengths = []
    for one, other in itertools.combinations(range(len(hull.simplices)), 2):
        shared = list(set(hull.simplices[one]) & set(hull.simplices[other]))
        if len(shared) == 2 and not np.allclose(hull.equations[one], hull.equations[other]):
            lengths.append(np.linalg.norm(np.subtract(*hull.points[shared])))
    return np.array(lengths)
