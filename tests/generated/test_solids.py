import itertools

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

from helpers import VOLUME, cone_rule, directions
from ico_derive import derivation
from ico_derive.shapes.frame import Frame
from ico_derive.shapes.shape_file import built_in
from ico_derive.verification.points import regions
from ico_generated import constants, icosahedron


def test_pinned_values(generated):
    """From 200-digit arithmetic by another program."""
    q = [2.9946439786324093, 3.2143770003341707, -8.39321020473075]
    assert generated("icosahedron").form_factor(q) == pytest.approx(-0.0008590650985931246, abs=2e-16)
    value = generated("tetrahedron").form_factor([0.0, 1.9074713343305723, 0.0])
    assert value == pytest.approx(0.007820083243825623 - 0.036081117844130185j, abs=2e-16)
    value = generated("icosahedron").moment([-1.9632912263417728, 1.3639716768018293, 1.4584876235656494], (0, 1, 1))
    assert value == pytest.approx(-0.0015801928621762204, abs=1e-15)


def by_vertices_in_mpmath(q):
    """The icosahedron's closed form, with its constant from the volume."""
    with mp.workdps(60):
        ring = [[2 * mp.cospi(k * mp.mpf("0.4")), 2 * mp.sinpi(k * mp.mpf("0.4")), 1] for k in range(5)]
        axes = [mp.matrix([0, 0, 1]), *(mp.matrix(row) / mp.sqrt(5) for row in ring)]

        def unscaled(q):
            p, total = [mp.fdot(q, axis) for axis in axes], 0
            for i, own in enumerate(axes):
                gaps = (p[i] - mp.sign(mp.fdot(own, other)) * p[j] for j, other in enumerate(axes) if j != i)
                total += (mp.fdot(q, q) - 5 * p[i] ** 2) * mp.sinpi(2 * p[i]) / mp.fprod(gaps)
            return total

        volume = 2 * mp.sqrt(2 * mp.sqrt(5) + 10) / 3
        return float(volume * unscaled([mp.mpf(v) for v in q]) / unscaled([mp.mpf(v) / 10**11 for v in (1, 2, 3.3)]))


def test_the_tolerance_holds_where_the_guard_of_the_sum_over_vertices_decides(generated, rng):
    edges = icosahedron.vertices[1:6] - icosahedron.vertices[0]
    normals = (edges / np.linalg.norm(edges, axis=1, keepdims=True))[rng.integers(5, size=600)]
    q = directions(rng, 600) * 10 ** rng.uniform(-0.3, 1.3, (600, 1))
    heights = np.where(rng.random(600) < 0.2, 10 ** rng.uniform(-12, -8, 600), 10 ** rng.uniform(-4, -0.5, 600))
    q += normals * (heights - (q * normals).sum(axis=1))[:, None]
    errors = abs(generated("icosahedron").form_factor(q) - [by_vertices_in_mpmath(point) for point in q])
    assert (errors < VOLUME * np.minimum(5e-15, 5e-14 / (1 + 2 * np.pi * np.linalg.norm(q, axis=1)))).all()


def test_symmetry_and_the_sum_over_tetrahedra(generated, rng):
    q = directions(rng, 400) * 10 ** rng.uniform(-2, 1.5, (400, 1)) * rng.choice([0, 1, 1], (400, 3))
    value = generated("icosahedron").form_factor(q)
    assert np.abs(generated("icosahedron").form_factor(-q @ constants.R60) - value).max() < 5e-15
    assert np.abs(generated("tetrahedron").form_factor(q @ constants.R20).sum(axis=0) - value).max() < 5e-15


@pytest.mark.parametrize("name", ["icosahedron", "tetrahedron"])
def test_every_kind_of_array(generated, name, rng):
    module = generated(name)
    whole = rng.integers(-3, 4, (4, 5, 6))[..., ::2]
    frozen = whole.astype(float)
    frozen.flags.writeable = False
    kinds = [
        whole,
        whole.tolist(),
        whole.astype("f4"),
        whole.astype(">f8"),
        frozen,
        np.asfortranarray(frozen),
    ]
    for function in (module.form_factor, lambda q: module.moment(q, (1, 0, 2))):
        expected = np.array([[function(point) for point in row] for row in frozen])
        for q in kinds:
            np.testing.assert_allclose(function(q), expected, rtol=0, atol=1e-15)
        assert function(np.empty((2, 0, 3))).shape == (2, 0)
        assert function([]).shape == (0,)
        with pytest.raises(ValueError, match=r"\(\.\.\., 3\)"):
            function([[1, 2]])
    with pytest.raises(TypeError, match="complex q"):
        module.moment([1j, 0, 0], (1, 0, 2))


def test_complex_q(generated, rng):
    """q·q = 0 makes the wave harmonic, and the icosahedron has no harmonic between the orders 0 and 6."""
    module, q = generated("icosahedron"), rng.uniform(-3, 3, (20, 3)) * rng.choice([0, 0.1, 1], (20, 3))
    assert module.form_factor(q + 0j) == pytest.approx(module.form_factor(q), abs=1e-14)
    assert module.form_factor([1e-3, 1e-3j, 0]) == pytest.approx(VOLUME, abs=1e-14)
    nodes, weights = cone_rule([0, 1], 0, 24, 24)
    lossy = np.vstack([q / 3 + 0.3j * rng.normal(size=q.shape), [1, 1j, 0], [0.6, 0.8, 1j]])
    expected = np.exp(-2j * np.pi * lossy @ nodes.T) @ weights
    assert module.form_factor(lossy) == pytest.approx(expected, abs=1e-12, rel=1e-12)
    assert np.isnan(module.form_factor([[0, 0, complex(0, np.nan)], [1j, 2, 3]])).tolist() == [True, False]


@pytest.mark.parametrize("name", ["icosahedron", "tetrahedron"])
def test_nan_stays_local_and_extremes_are_finite(generated, name):
    module = generated(name)
    q = np.array(list(itertools.product([0, 5e-324, 1e-160, 1, -1e29, 1e155, 1.7e308, np.nan], repeat=3)))
    with np.errstate(all="raise"):
        for value in (module.form_factor(q), module.moment(q, (2, 1, 0))):
            assert (np.isnan(value) == np.isnan(q).any(axis=1)).all()
            assert np.nanmax(abs(value)) <= module.volume * (1 + 1e-14)


def test_long_strided_input_crosses_chunks(generated, rng):
    q = rng.uniform(-2, 2, (3, 300, 250)).T
    form_factor = generated("icosahedron").form_factor
    np.testing.assert_allclose(form_factor(q), [form_factor(row.copy()) for row in q], rtol=0, atol=2e-15)


@pytest.mark.parametrize("powers", [(1, 0, 0), (0, 0, 1), (1, 1, 0), (0, 2, 1)])
def test_moments_are_sympys_derivatives(generated, powers):
    paper = derivation()
    derivative = sp.diff(paper.cases["II.1"].explicit, *zip(paper.q, powers), simplify=False)
    exact = sp.lambdify(paper.q, derivative / (-2 * sp.pi * sp.I) ** sum(powers), "mpmath", cse=True)
    for q in ([0.1, -0.2, 0.15], [2.3, 1.1, -3.7]):
        with mp.workdps(30):
            expected = complex(exact(*map(mp.mpf, q)))
        assert generated("tetrahedron").moment(q, powers) == pytest.approx(expected, abs=1e-15)


def test_a_polynomial_is_the_sum_of_its_moments(generated, rng):
    module = generated("icosahedron")
    terms = {(0, 0, 0): 1, (1, 0, 2): 2j, (4, 4, 0): -1 + 1j, (3, 5, 7): 0.5, (0, 0, 20): 1}
    q = directions(rng, 150) * rng.uniform(0, 5, (150, 1))
    expected = sum(a * module.moment(q, powers) for powers, a in terms.items())
    assert np.abs(module.polynomial(q, terms) - expected).max() < 1e-13 * VOLUME
    assert not module.polynomial(q, {}).any()


@pytest.mark.parametrize("powers", [(21, 0, 0), (-1, 0, 0), (1.5, 0, 0), (1, 2)])
def test_impossible_powers(generated, powers):
    with pytest.raises(ValueError, match="powers"):
        generated("icosahedron").moment([0, 0, 0], powers)


def test_closed_forms_at_the_origin(generated):
    assert generated("closed_forms").case_I_1([0, 0, 0]) == pytest.approx(VOLUME / 20)


@pytest.mark.parametrize(
    ("case", "slope"), [("I_1", None), ("I_2", None), ("II_1", None), ("II_2", "c15"), ("II_3", "c1")]
)
def test_closed_forms_are_right_or_nan(generated, case, slope, rng):
    """On, near and off each case's plane, and near every other singular set."""
    anywhere = np.vstack([sample.q for sample in regions(Frame.of(built_in("tetrahedron").solid), 300, rng).values()])
    on_plane = anywhere * {"I_1": [0, 1, 0], "I_2": [1, 1, 0]}.get(case, 1)
    if slope:
        on_plane[:, 0] = -getattr(constants, slope) * on_plane[:, 2]
    nearby = on_plane + directions(rng, len(anywhere)) * 10 ** rng.uniform(-17, -2, (len(anywhere), 1))
    q = np.vstack([on_plane, nearby, anywhere])
    with pytest.warns(RuntimeWarning, match="gives NaN"):
        found = getattr(generated("closed_forms"), f"case_{case}")(q)
    assert np.nanmax(abs(found - generated("tetrahedron").form_factor(q))) < 1e-8 * VOLUME / 20
    assert np.isfinite(found[:300]).mean() > 0.95


@pytest.mark.parametrize(("name", "order"), [("E", 0), ("dE", 1), ("d2E", 2)])
def test_the_papers_e_is_right_or_nan(generated, name, order):
    p = np.array([0, *np.logspace(-18, 0.5, 60), 1 / constants.c2])
    y, weights = np.polynomial.legendre.leggauss(40)
    y, weights = constants.c2 * (y + 1) / 2, constants.c2 * weights / 2
    exact = np.exp(-2j * np.pi * np.outer(p, y)) @ (weights * (-2j * np.pi * y) ** order)
    with pytest.warns(RuntimeWarning, match="gives NaN"):
        found = getattr(generated("closed_forms"), name)(p)
    assert np.nanmax(abs(found - exact)) < 1e-8 * abs(exact[0])
    assert np.isfinite(found[(p == 0) | (p > 0.01)]).all()


@pytest.mark.parametrize("name", ["icosahedron", "tetrahedron"])
def test_the_gradient_is_the_first_moment(generated, name, rng):
    """The polynomial reduction shares no formula with the differentiated forms."""
    module = generated(name)
    q = directions(rng, 600) * 10 ** rng.uniform(-3, 1.3, (600, 1)) * rng.choice([0, 1e-7, 1, 1], (600, 3))
    expected = np.stack([-2j * np.pi * module.moment(q, powers) for powers in np.eye(3, dtype=int)], axis=-1)
    assert np.abs(module.gradient(q) - expected).max() < 1e-13 * 2 * np.pi * module.volume
    assert module.gradient([0.1, 0.2, 0.3]).shape == (3,)
    assert np.isnan(module.gradient([[np.nan, 0, 0], [1e300, 0, 1]])).tolist() == [[True] * 3, [False] * 3]
