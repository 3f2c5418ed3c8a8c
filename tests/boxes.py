"""A particle of three boxes, whose transform is a sum of products of sinc functions."""

import numpy as np
from scipy.spatial.transform import Rotation

from helpers import gauss

SHAPE_FILE = """
name = "boxes"

[parameters]
length = { value = 3, min = 2, max = 5 }
inner = { value = 0.5, min = 0.1, max = "length/5" }
core = { value = 0.25, min = 0, max = 2 }
k = { value = 0.5, min = 0, max = 2 }

[[parts]]
name = "outside"
vertices = [
    ["-length/2", -1, -0.5], ["length/2", -1, -0.5], ["-length/2", 1, -0.5], ["length/2", 1, -0.5],
    ["-length/2", -1, 0.5], ["length/2", -1, 0.5], ["-length/2", 1, 0.5], ["length/2", 1, 0.5],
]

[[parts]]
copy = "outside"
scale = "inner"
density = "core - 1"

[[parts]]
copy = "outside"
scale = [0.1, 0.2, 0.3]
rotation = { axis = [0, 0, 1], degrees = 30 }
shift = [0.2, 0, "inner/4"]
density = 2

[modulations]
ripple = "z*cos(2*pi*k*(x + y/2))"
decay = "1 + exp(-k*z)"
"""
DEFAULTS = {"length": 3, "inner": 0.5, "core": 0.25, "k": 0.5}
MODULATIONS = {
    "ripple": lambda x, y, z, k: z * np.cos(2 * np.pi * k * (x + y / 2)),
    "decay": lambda x, y, z, k: 1 + np.exp(-k * z),
}


def parts(length=3, inner=0.5, core=0.25, k=0.5):
    """Each one's density, its three edges as rows, and its centre."""
    edges = np.diag([length, 2, 1])
    turned = Rotation.from_euler("z", 30, degrees=True).apply(edges * [0.1, 0.2, 0.3])
    return [(1, edges, np.zeros(3)), (core - 1, inner * edges, np.zeros(3)), (2, turned, np.array([0.2, 0, inner / 4]))]


def transform(q, **parameters):
    q = np.asarray(q)
    return sum(
        density * np.linalg.det(edges) * np.sinc(q @ edges.T).prod(axis=-1) * np.exp(-2j * np.pi * q @ centre)
        for density, edges, centre in parts(**parameters)
    )


def rule(order=40, **parameters):
    """Nodes, and weights that hold the density."""
    s, ds = gauss(order, -0.5, 0.5)
    cube = np.stack(np.meshgrid(s, s, s, indexing="ij"), axis=-1).reshape(-1, 3)
    shares = np.einsum("i,j,k->ijk", ds, ds, ds).ravel()
    nodes = [cube @ edges + centre for _, edges, centre in parts(**parameters)]
    weights = [density * np.linalg.det(edges) * shares for density, edges, _ in parts(**parameters)]
    return np.concatenate(nodes), np.concatenate(weights)


def modulated(name, q, **parameters):
    nodes, weights = rule(**parameters)
    factor = MODULATIONS[name](*nodes.T, (DEFAULTS | parameters)["k"])
    return np.exp(-2j * np.pi * np.asarray(q) @ nodes.T) @ (weights * factor)


def difference(function, step=1e-3):
    """Its derivative at 0, to the sixth order in the step."""
    one, two, three = (function(n * step) - function(-n * step) for n in (1, 2, 3))
    return (45 * one - 9 * two + three) / (60 * step)


def awkward_points(rng, count, reach=1.5):
    """On and near the singular planes and axes, and off them."""
    return rng.uniform(-reach, reach, (count, 3)) * rng.choice([0, 1e-9, 0.05, 1, 1], (count, 3))
