"""The quick sums over corners against the sums over triangles, most of all where their terms cancel."""

import numpy as np
import pytest

from helpers import ROOT, directions, load
from ico_derive import InputError, generate

WIDE = {"value": 1, "min": 1e-6, "max": 100}
L_OUTLINE = [(0, 0), (2, 0), (2, "a"), (1, "a"), (1, "a + 1"), (0, "a + 1")]
SHAPES = {
    "truncated_cube": (ROOT / "examples/shapes/truncated_cube.toml", "truncation", [1e-7, 1e-3, 0.25, 0.49999]),
    "rod": ({"symmetry": "D12h", "vertices": [[1, 0, "a"]]}, "a", [1e-4, 1, 100]),
    "antiprism": ({"symmetry": "D5d", "vertices": [[0, 1, "a"]]}, "a", [1e-3, 0.6, 30]),  # its edges turn
    "pyramid": (
        {"vertices": [[5, 4, 3], [6, 4, 3], [6, 5, 3], [5, 5, 3], [5.2, "4 + a/7", "3 + a"]]},
        "a",
        [1e-3, 1, 50],
    ),
    "bracket": (  # it has reflex corners
        {
            "vertices": [[x, y, z] for z in (0, 1) for x, y in L_OUTLINE],
            "faces": [
                [5, 4, 3, 2, 1, 0],
                [6, 7, 8, 9, 10, 11],
                *([k, (k + 1) % 6, (k + 1) % 6 + 6, k + 6] for k in range(6)),
            ],
        },
        "a",
        [1e-4, 1, 20],
    ),
}


def awkward_q(rng, geometry, faces, count=12_000):
    """At all distances from the planes normal to each edge, and from the lines normal to two edges."""
    vertices = geometry.vertices
    edges = np.array([vertices[b] - vertices[a] for face in faces for a, b in zip(face, np.roll(face, 1))])
    first, second = rng.choice(edges, (2, count))
    on_lines = np.cross(first, np.where(rng.random((count, 1)) < 0.5, second, directions(rng, count)))
    on_lines /= np.linalg.norm(on_lines, axis=1, keepdims=True) + 1e-300
    off = directions(rng, count) * 10 ** rng.uniform(-7, 0.5, (count, 1))
    return (on_lines + off) * 10 ** rng.uniform(-0.5, 1.3, (count, 1)) / geometry.radius


@pytest.mark.parametrize(
    "name", ["bracket", *(pytest.param(name, marks=pytest.mark.slow) for name in SHAPES if name != "bracket")]
)
def test_the_quick_sums_keep_their_own_limits(name, rng, tmp_path, monkeypatch):
    source, parameter, settings = SHAPES[name]
    if isinstance(source, dict):
        source = {"name": name, "parameters": {"a": WIDE}, **source}
    quick = load(generate(source, tmp_path)[0])
    plain = load(tmp_path / f"{name}.py")
    monkeypatch.setattr(plain, "_CORNER_ERROR", 0)
    monkeypatch.setattr(plain, "_CHANGE_ERROR", 0)
    shares = []
    for value in settings:
        values = {parameter: value}
        geometry = quick.geometry(**values)
        q = awkward_q(rng, geometry, quick.faces)
        errors = abs(quick.form_factor(q, **values) - plain.form_factor(q, **values)) / geometry.volume
        changes = [own.parameter_derivatives(q, **values)[parameter] for own in (quick, plain)]
        change_errors = abs(changes[0] - changes[1]) / geometry.volume
        assert errors.max() < quick._CORNER_ERROR
        assert change_errors.max() < quick._CHANGE_ERROR
        shares.append([np.mean(errors > 0), np.mean(change_errors > 0)])
    assert (np.max(shares, axis=0) > 0.01).all()  # so the quick sums did serve


@pytest.mark.parametrize(
    "body",
    [
        {"vertices": [["1 + a", 0, 0], ["-1 - sqrt(a^2)", 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]]},
        {"parts": [{"copy": "tetrahedron", "density": "sqrt(a^2 - 2*a/7 + 1/49)"}]},
        {"parts": [{"copy": "tetrahedron", "density": "sqrt(a^2)"}]},
    ],
)
def test_a_kink_in_the_range_is_refused(body, tmp_path):
    """A symmetry that is found on one side of it need not hold on the other."""
    with pytest.raises(InputError, match="under a root, reaches 0"):
        generate({"name": "kinked", "parameters": {"a": {"value": 0.5, "min": -0.3, "max": 2}}, **body}, tmp_path)
