import csv
import importlib.util
import multiprocessing
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from ico_generated import icosahedron
from ico_runtime.cli import main

ROOT = Path(__file__).parents[1]
VOLUME = 5 * (3 + 5**0.5) / 12 / np.sin(2 * np.pi / 5) ** 3

needs_fork = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, resource limits, or to delete an open file")
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="looks into /proc")


def python(code, **options):
    """Runs code in a fresh interpreter."""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == 0, result.stderr
    return result


def command(line, code=0):
    """Runs `ico` in this process."""
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def table_rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def load(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def mislabel(module, shape):
    """Gives a module the hash of another loaded shape, as if the generator had made a mistake."""
    text = module.read_text("utf-8")
    module.write_text(re.sub(r"SHA-256 \w+", f"SHA-256 {shape.sources[0].digest}", text, count=1), "utf-8")


def printed_functions(lines, values):
    """Runs the equations that `ico-derive formula` prints as Python. A function takes a vector or its components."""
    names = {name: getattr(np, name) for name in ("sin", "cos", "exp", "sqrt", "pi", "hstack")}
    names |= {"I": 1j, "sinc": lambda x: np.sin(x) / x, **values}
    for line in lines:
        name, arguments, right = re.fullmatch(r"(\w+)\((.*?)\) = (.*)", line).groups()
        unpacking = "qx, qy, qz = q = hstack(given) + 0j" if arguments == "q" else "_, _, t = given"
        exec(f"def {name}(*given):\n {unpacking}\n return {right}", names)
    return names


def gauss(order, low=0.0, high=1.0):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


def directions(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def cone_rule(radii, sphericity, order=20, radial_order=16):
    """Nodes and weights for a solid, face by face and layer by layer."""
    s, ds = gauss(order)
    a, b, c = icosahedron.vertices[np.array(icosahedron.faces).T][:, :, None, None]
    flat = (a + s[:, None, None] * (b - a + s[:, None] * (c - b))).reshape(-1, 3)
    areas = np.tile(np.outer(s * ds, ds).ravel(), 20) * 6 * VOLUME / 20
    swell = sphericity / np.linalg.norm(flat, axis=1) + 1 - sphericity
    r, dr = map(np.concatenate, zip(*(gauss(radial_order, *ends) for ends in zip(radii, radii[1:]))))
    return (r[:, None, None] * flat * swell[:, None]).reshape(-1, 3), np.outer(r * r * dr, areas * swell**3).ravel()


def transform_by_quadrature(model, q, nodes, weights):
    return np.exp(-2j * np.pi * q @ nodes.T) @ (weights * model.density_at(nodes))
