"""Seeded random particles with round, graded, rough and repeated parts, and their transforms by plain quadrature."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import eval_hermite

from helpers import gauss

PARAMETERS = {
    "a": {"value": 1.25, "min": 0.5, "max": 2},
    "k": {"value": 0.5, "min": 0, "max": 1},
    "s": {"value": 0.125, "min": 0, "max": 0.5},
}
DEFAULTS = {name: entry["value"] for name, entry in PARAMETERS.items()}

# Each as a shape file has it, and as a function. C takes the first group on a polyhedron too.
LINEAR_DENSITIES = [
    ("0.75 + s", lambda x, y, z, a, k, s: 0.75 + s + 0 * x),
    ("1 + k*z - x/4", lambda x, y, z, a, k, s: 1 + k * z - x / 4),
    ("1 + sin(2*pi*k*(x + y/2) + 1)/a", lambda x, y, z, a, k, s: 1 + np.sin(2 * np.pi * k * (x + y / 2) + 1) / a),
    ("y*exp(-k*z)", lambda x, y, z, a, k, s: y * np.exp(-k * z)),
    ({"re": "cos(a*x)", "im": "-k*y"}, lambda x, y, z, a, k, s: np.cos(a * x) - 1j * k * y),
]
CURVED_DENSITIES = [
    ("1 + k*hermite(3, z/a)", lambda x, y, z, a, k, s: 1 + k * eval_hermite(3, z / a)),
    ("x*y*exp(k*x) - z^2", lambda x, y, z, a, k, s: x * y * np.exp(k * x) - z**2),
]
_HALF_TURNS = [np.diag(signs) for signs in ([1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1])]
GROUPS = {
    "C1": [np.eye(3)],
    "C3": Rotation.from_rotvec(np.outer([0, 120, 240], [0, 0, 1]), degrees=True).as_matrix(),
    "Cs": [np.eye(3), np.diag([1, 1, -1])],
    "D2": _HALF_TURNS,
}
KINDS = ["sphere", "gaussian", "fixed", "moving"]  # the last two are tetrahedra


def corners(kind, a):
    return [[0, 0, 0], [1, 0, 0.25], [0, a if kind == "moving" else 1, 0], [0.25, 0.5, 1]]


def primitive_rule(kind, a, order=26):
    """Nodes, and weights that include a Gaussian's profile."""
    if kind == "gaussian":
        nodes, weights = np.polynomial.hermite_e.hermegauss(2 * order)
        return np.stack(np.meshgrid(*[nodes] * 3), axis=-1).reshape(-1, 3), np.einsum("i,j,k", *[weights] * 3).ravel()
    s, ds = gauss(order)
    u, v, w = (axis.ravel() for axis in np.meshgrid(s, s, s))
    weights = np.einsum("i,j,k", ds, ds, ds).ravel()
    if kind == "sphere":
        polar, azimuth = np.pi * v, 2 * np.pi * np.tile(np.arange(order) / order, order**2)
        directions = np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], axis=1)
        weights = np.einsum("i,j,k", ds, ds, np.full(order, 1 / order)).ravel()
        return u[:, None] * directions, 2 * np.pi**2 * weights * u**2 * np.sin(polar)
    edges = np.array(corners(kind, a)[1:], float)
    shares = np.stack([u * (1 - v), u * v * (1 - w), u * v * w], axis=1)
    return shares @ edges, weights * u**2 * v * abs(np.linalg.det(edges))


@dataclass
class RandomPart:
    kind: str
    density: tuple
    stretch: list
    axis: list
    shift: list
    is_rough: bool
    group: str

    def table(self):
        is_round = self.kind in KINDS[:2]
        solid = {"copy": self.kind} if is_round else {"vertices": corners(self.kind, "a")}
        return solid | {
            "scale": [f"{self.stretch[0]}*a", *self.stretch[1:]],
            "rotation": {"axis": self.axis, "degrees": 90},
            "shift": [*self.shift[:2], f"{self.shift[2]} + k/2"],
            "density": self.density[0],
            "roughness": "s" if self.is_rough else 0,
            "repeat": self.group,
        }

    def placement(self, a, k, s):
        turn = Rotation.from_rotvec(90 * np.array(self.axis) / np.linalg.norm(self.axis), degrees=True)
        return turn.as_matrix() * np.multiply(self.stretch, [a, 1, 1]), np.add(self.shift, [0, 0, k / 2])

    def rule(self, a, k, s, order=26):
        """For all its images, before they are blurred."""
        (nodes, weights), (matrix, shift) = primitive_rule(self.kind, a, order), self.placement(a, k, s)
        nodes = nodes @ matrix.T + shift
        weights = weights * abs(np.linalg.det(matrix)) * self.density[1](*nodes.T, a, k, s)
        images = GROUPS[self.group]
        return np.vstack([nodes @ image.T for image in images]), np.tile(weights, len(images))


@dataclass
class RandomParticle:
    name: str
    parts: list

    def mapping(self):
        """A last, plain part uses every parameter."""
        ball = {"copy": "sphere", "scale": "a/4", "density": "k + s"}
        return {"name": self.name, "parameters": PARAMETERS, "parts": [*(part.table() for part in self.parts), ball]}

    def transform(self, q, **given):
        """For |q| up to about 1, which may be complex."""
        a, k, s = (DEFAULTS | given).values()
        q, (nodes, weights) = np.atleast_2d(q), primitive_rule("sphere", a, 20)
        total = np.exp(-2j * np.pi * q @ (a / 4 * nodes.T)) @ weights * (a / 4) ** 3 * (k + s)
        for part in self.parts:
            nodes, weights = part.rule(a, k, s)
            blur = np.exp(-2 * np.pi**2 * (s * part.is_rough) ** 2 * (q * q).sum(axis=1))
            total = total + blur * (np.exp(-2j * np.pi * q @ nodes.T) @ weights)
        return total


def random_particle(seed):
    """Of two parts. Four successive seeds have each kind in each place; C takes the polyhedra of the even ones."""
    rng, parts = np.random.default_rng(seed), []
    for place, kind in enumerate([KINDS[seed % 4], KINDS[(seed + 2) % 4]]):
        may_curve = kind in KINDS[:2] or seed % 2
        densities = LINEAR_DENSITIES + CURVED_DENSITIES * may_curve
        size = 0.2 if kind == "gaussian" else 0.5
        parts.append(
            RandomPart(
                kind,
                densities[(3 * seed + 2 * place + 3) % len(densities)],
                stretch=(size * rng.choice([0.75, 1, 1.25], 3, replace=False) * [1, 1, rng.choice([1, -1])])
                .round(4)
                .tolist(),
                axis=rng.permutation([1, 2, 2]).tolist(),
                shift=rng.choice([-0.5, -0.25, 0.25, 0.75], 3).tolist(),
                is_rough=(seed // 2 + place) % 2 == 0,
                group=list(GROUPS)[rng.integers(len(GROUPS))],
            )
        )
    return RandomParticle(f"random_{seed}", parts)


def difference(function, step=1e-3):
    """The derivative at 0, by a central difference of the sixth order."""
    weights = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
    return sum(weight * (function(n * step) - function(-n * step)) for n, weight in weights.items()) / step
