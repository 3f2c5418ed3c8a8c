"""Chains of copies, mirror copies, and the symmetry of a whole particle."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy.spatial.transform import Rotation

from helpers import load
from ico_derive import InputError, form_factor, generate, load_shape, symbolic
from ico_derive.formulas.special import Symmetry

CORNERS = np.array([[0, 0, 0], [1, 0, 0], [0, 2, 0], [0.5, 0.25, 3]])  # a tetrahedron with no symmetry
FIRST = f'[[parts]]\nname = "p0"\nvertices = {CORNERS.tolist()}\n'
TWIST = "parameters.twist = { value = 22, min = 10, max = 40 }\n"
T = sp.Symbol("t", real=True)


def written(folder, text):
    (folder / "shape.toml").write_text('name = "particle"\n' + text)
    return folder / "shape.toml"


def tetrahedron(corners, q):
    """From its corners, for a q that is normal to no edge."""
    phases = -2j * np.pi * q @ corners.T
    gaps = phases[:, :, None] - phases[:, None, :] + np.eye(4)
    return abs(np.linalg.det(corners[1:] - corners[0])) * (np.exp(phases) / gaps.prod(axis=2)).sum(axis=1)


def chain_text(count, axes, degrees, scale):
    keys = f"scale = {scale}\n" * (scale != [1, 1, 1]) + "shift = [0.5, 0, 1.4]\n"
    turns = (f"rotation = {{ axis = {axes[k % len(axes)]}, degrees = {degrees} }}\n" for k in range(1, count))
    return FIRST + "".join(
        f'[[parts]]\nname = "p{k}"\ncopy = "p{k - 1}"\n{turn}{keys}' for k, turn in enumerate(turns, 1)
    )


def chain_transform(q, count, axes, degrees, scale):
    corners, total = CORNERS, tetrahedron(CORNERS, q)
    for k in range(1, count):
        axis = np.array(axes[k % len(axes)])
        turn = Rotation.from_rotvec(degrees * axis / np.linalg.norm(axis), degrees=True)
        corners = turn.apply(corners * scale) + [0.5, 0, 1.4]
        total += tetrahedron(corners, q)
    return total


@pytest.mark.parametrize(
    ("count", "axes", "has_parameter", "scale"),
    [
        (64, [[0, 0, 1]], False, [1, 1, 1]),
        (8, [[0, 0, 1], [1, 2, 2]], True, [1, 0.9, -1]),
        pytest.param(64, [[1, 1, 0]], True, [1, 1, 1], marks=pytest.mark.slow),
        pytest.param(64, [[0, 0, 1], [1, 1, 0], [1, 2, 3]], False, [1, 1, -1], marks=pytest.mark.slow),
    ],
)
def test_each_part_may_be_a_turned_copy_of_the_last(tmp_path, rng, count, axes, has_parameter, scale):
    text = TWIST * has_parameter + chain_text(count, axes, '"twist"' if has_parameter else 22, scale)
    shape = pickle.loads(pickle.dumps(load_shape(written(tmp_path, text))))  # as it goes to a worker
    module, q = load(generate(shape, tmp_path)[0]), rng.uniform(-1, 1, (5, 3))
    expected = chain_transform(q, count, axes, 22, scale)
    assert module.form_factor(q) == pytest.approx(expected, abs=1e-10)
    assert complex(form_factor(q[0], 20, shape)) == pytest.approx(expected[0], abs=1e-10)
    if has_parameter:
        ahead, behind = (chain_transform(q, count, axes, 30 + step, scale) for step in (1e-5, -1e-5))
        assert module.parameter_derivatives(q, twist=30)["twist"] == pytest.approx((ahead - behind) / 2e-5, abs=1e-5)


def test_a_long_chain_is_exact_to_any_precision(tmp_path):
    """Turned there and back about several axes, the last copy cancels the first."""
    steps = [(axis, degrees) for degrees in (22, 17, 5) for axis in ([0, 0, 1], [1, 1, 0], [1, 2, 3])]
    steps += [(axis, -degrees) for axis, degrees in reversed(steps)]
    text = FIRST
    for k, (axis, degrees) in enumerate(steps, 1):
        text += f'[[parts]]\nname = "p{k}"\ncopy = "p{k - 1}"\nrotation = {{ axis = {axis}, degrees = {degrees} }}\n'
        text += f"density = {int(k == len(steps))}\n"
    twice = form_factor(["0.3", "0.2", "-0.7"], 300, written(tmp_path, text))
    with mp.workdps(300):
        assert abs(twice - 2 * form_factor(["0.3", "0.2", "-0.7"], 300, written(tmp_path, FIRST))) < mp.mpf(10) ** -298
    with pytest.raises(InputError, match="limit for a formula"):
        symbolic(written(tmp_path, text))


def test_the_formula_of_a_helix_adds_its_angles(tmp_path):
    solid = symbolic(written(tmp_path, TWIST + chain_text(5, [[0, 0, 1]], '"twist"', [1, 1, 1])))
    formula = solid.centroid[0]
    assert sp.cos(sp.pi * solid.parameters["twist"] / 45) in formula.atoms(sp.cos)
    assert not any(power.base.has(sp.cos, sp.sin) for power in formula.atoms(sp.Pow))


@pytest.mark.parametrize("scale", [[1, 1, -1], [-2, 1, 1], [-1, -1, 0.5], [-1, -1, -1]])
def test_a_negative_scale_mirrors(tmp_path, rng, scale):
    path, q = written(tmp_path, FIRST + f'[[parts]]\ncopy = "p0"\nscale = {scale}\n'), rng.uniform(-1, 1, (5, 3))
    module = load(generate(path, tmp_path)[0])
    assert module.form_factor(q) == pytest.approx(tetrahedron(CORNERS, q) + tetrahedron(CORNERS * scale, q), abs=1e-11)
    assert module.parts()[1].volume == pytest.approx(abs(np.prod(scale)))
    assert float(symbolic(path).volume) == pytest.approx(1 + abs(np.prod(scale)))


@pytest.mark.parametrize(("scale", "cause"), [("[1, 0, 1]", "factor of 0"), ('"twist - 20"', "changes its sign near")])
def test_a_scale_keeps_its_sign(tmp_path, scale, cause):
    with pytest.raises(InputError, match=f"part 1: scale: .*{cause}"):
        load_shape(written(tmp_path, TWIST + FIRST + f'scale = {scale}\ndensity = "twist"'))


def ring_of_sectors(fold, last_density=1):
    """Wedges around the z axis, each with a notch whose depth is a parameter."""
    half = f"tan(pi/{fold})"
    corners = [[0, 0, 1], [0, 0, -1], [1, f"(1 - n)*{half}", 0], [1, f"(n - 1)*{half}", 0]]
    text = f'parameters.n = {{ value = 0.2, min = 0.1, max = 0.5 }}\n[[parts]]\nname = "sector"\nvertices = {corners}\n'
    for k in range(1, fold):
        text += f'[[parts]]\ncopy = "sector"\nrotation = {{ axis = [0, 0, 1], degrees = "360*{k}/{fold}" }}\n'
    return text + f"density = {last_density}\n"


@pytest.mark.parametrize("fold", [3, 5, 7])
def test_what_symmetry_cancels_is_exactly_0(tmp_path, fold):
    solid = symbolic(written(tmp_path, ring_of_sectors(fold)))
    assert list(solid.centroid) == [0, 0, 0]
    assert set(sp.Poly(solid.series(2), *solid.q).monoms()) == {(0, 0, 0), (2, 0, 0), (0, 2, 0), (0, 0, 2)}
    assert not solid.series(2).has(sp.I) and not solid.form_factor((0, T, 0)).has(sp.I)
    assert solid.moment((1, 0, 0), (0, 0, T)) == 0


def test_the_sheet_has_the_symmetry_of_the_whole_particle(tmp_path):
    sheet = generate(written(tmp_path, ring_of_sectors(5)), tmp_path)[2].read_text(encoding="utf-8")
    headings = [line for line in sheet.splitlines() if line.startswith("### ")]
    assert headings == [
        "### 5-fold axis",
        "### 2-fold axis (one of 5)",
        "### Mirror plane",
        "### Mirror plane (one of 5)",
    ]


@pytest.mark.parametrize(("last_density", "order"), [(1, 16), (2, 4)])
def test_a_symmetry_must_keep_the_densities(tmp_path, last_density, order):
    assert len(Symmetry(load_shape(written(tmp_path, ring_of_sectors(4, last_density))).parts).operations) == order
