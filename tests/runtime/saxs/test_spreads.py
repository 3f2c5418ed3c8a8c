"""A spread for each parameter, against direct sums."""

import contextlib
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.stats import gamma, lognorm, norm

import ico_runtime as ico
from helpers import command, gauss, load
from ico_derive import generate
from ico_runtime.models.rules import solution

Q = np.linspace(0.002, 0.12, 60)
ROD = {
    "name": "rod",
    "symmetry": "D4h",
    "vertices": [["side/2", "side/2", "length/2"]],
    "parameters": {"side": {"value": 10, "min": 1, "max": 100}, "length": {"value": 30, "min": 1, "max": 36}},
}
SHELL = """
unit = "nm"
[parameters]
inner = {inner}
thickness = 5
[particle]
model = "Shell"
inner = "inner"
outer = "inner + thickness"
sphericity = 1
density = {{ formula = "protein", solvent = "water" }}
[solution.spreads]
inner = {spread}
thickness = 0.15
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")
    monkeypatch.chdir(tmp_path)


def nodes(mean, width, kind="gaussian", low=0, high=np.inf, count=160):
    """Gauss's rule with SciPy's densities."""
    sigma = np.log1p(width**2) ** 0.5
    law = {
        "gaussian": norm(mean, mean * width),
        "lognormal": lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2)),
        "schulz": gamma(width**-2, scale=mean * width**2),
    }[kind]
    values, weights = gauss(count, max(low, law.ppf(1e-11)), min(high, law.isf(1e-13)))
    return values, weights * law.pdf(values)


def ball(radius, q=Q):
    x = 2 * np.pi * q * np.asarray(radius)[..., None]
    return (
        4 * np.pi * np.asarray(radius)[..., None] ** 3 * np.where(x < 1e-3, 1 / 3, (np.sin(x) - x * np.cos(x)) / x**3)
    )


def shells(inners, thicknesses, q=Q):
    (inner, first), (thickness, second) = inners, thicknesses
    curves = (ball(inner[:, None] + thickness, q) - ball(inner, q)[:, None]) ** 2
    return np.einsum("i,j,ijq", first, second, curves) / first.sum() / second.sum()


def shell(inner, thickness):
    return ico.Shell(inner, inner + thickness, sphericity=1)


@pytest.mark.parametrize("kind", ["gaussian", "lognormal", "schulz"])
@pytest.mark.parametrize("widths", [(0.08, 0.15), (0.002, 0.2), (0.25, 0.22)])
def test_two_spreads_that_together_scale(kind, widths):
    expected = shells(nodes(20, widths[0], kind), nodes(5, widths[1], kind))
    spreads = dict(zip(["inner", "thickness"], widths))
    found = ico.spread_saxs(shell, {"inner": 20, "thickness": 5}, spreads, Q, distribution=kind)
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_random_spreads(rng):
    """Of a core, a layer and a negative density. Some of them scale the particle, and some do not."""

    def build(core, layer, density):
        return ico.Multilayer([core, core + layer], [density, 1], 1)

    for _ in range(6):
        means = {"core": rng.uniform(5, 20), "layer": rng.uniform(2, 8), "density": rng.uniform(-2, -0.5)}
        widths = {name: rng.choice([1e-9, rng.uniform(0.01, 0.15)]) for name in means}
        (core, a), (layer, b) = (nodes(means[name], widths[name], count=90) for name in ("core", "layer"))
        outer, inner = ball(core[:, None] + layer), ball(core)[:, None]
        mean, deviation = means["density"], means["density"] * widths["density"]
        curves = (outer + (mean - 1) * inner) ** 2 + (deviation * inner) ** 2
        expected = np.einsum("i,j,ijq", a, b, curves) / a.sum() / b.sum()
        assert ico.spread_saxs(build, means, widths, Q) == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_one_value_at_a_high_q():
    """Equal steps could miss its fringes."""
    for q in (0.31, 0.8, 1.27):
        expected = shells(nodes(20, 0.1, count=600), (np.array([5.0]), np.ones(1)), np.array([q]))
        assert ico.spread_saxs(shell, {"inner": 20, "thickness": 5}, {"inner": 0.1}, q) == pytest.approx(
            expected[0], rel=1e-5
        )


def test_a_polydispersity_on_top():
    factors, weights = nodes(1, 0.05, count=40)
    curves = [f**6 * shells(nodes(20, 0.1), (np.array([5.0]), np.ones(1)), f * Q) for f in factors]
    found = ico.spread_saxs(shell, {"inner": 20, "thickness": 5}, {"inner": 0.1}, Q, 0.05)
    assert found == pytest.approx(weights @ curves, rel=1e-5)


@pytest.mark.slow
def test_a_bound_that_moves():
    """The inner radius cannot pass the outer one."""
    outer, outer_weights = nodes(22, 0.05)
    total, weight = 0, 0
    for radius, share in zip(outer, outer_weights):
        inner, weights = nodes(20, 0.06, high=radius)
        total, weight = total + share * weights @ (ball(radius) - ball(inner)) ** 2, weight + share * weights.sum()
    with pytest.warns(UserWarning, match=f"{1 - weight:.0%} of the spread in inner and outer lies beyond"):
        found = ico.spread_saxs(
            lambda inner, outer: ico.Shell(inner, outer, 1, 1),
            {"inner": 20, "outer": 22},
            {"inner": 0.06, "outer": 0.05},
            Q,
        )
    assert found == pytest.approx(total / weight, rel=1e-5)


@pytest.mark.slow
def test_a_parameter_that_scales_only_near_its_mean():
    radius, weights = nodes(10, 0.1, count=3000)
    with pytest.warns(UserWarning, match="is right only to about"):  # the curve has a kink there
        found = ico.spread_saxs(lambda radius: ico.Sphere(min(radius, 11)), {"radius": 10}, {"radius": 0.1}, Q[:10])
    assert found == pytest.approx(weights @ ball(np.minimum(radius, 11), Q[:10]) ** 2, rel=3e-5)


@pytest.mark.slow
def test_a_rod_needs_tables_only_for_its_ratios_and_is_cut_at_its_bound(monkeypatch):
    """A box's intensity is a product, so the direct sum takes each spread by itself."""
    module, tables, original = generate(ROD, ".")[0], [], solution.mean_intensity
    monkeypatch.setattr(solution, "mean_intensity", lambda model, q: tables.append(model) or original(model, q))
    (sides, a), (lengths, b) = nodes(10, 0.08, count=60), nodes(30, 0.1, high=36, count=60)
    (z, z_weights), (phi, phi_weights) = gauss(60), gauss(30, 0, np.pi / 2)
    across = Q[:, None, None, None] * np.sqrt(1 - z * z)[:, None, None] * sides
    faces = (sides**2 * np.sinc(across * np.cos(phi)[:, None]) * np.sinc(across * np.sin(phi)[:, None])) ** 2 @ a
    ends = (lengths * np.sinc(Q[:, None, None] * z[:, None] * lengths)) ** 2 @ b
    expected = (faces @ phi_weights * ends) @ z_weights * 2 / np.pi / a.sum() / b.sum()

    def build(**parameters):
        return ico.Polyhedron(module, parameters=parameters)

    with pytest.warns(UserWarning, match="2% of the spread in length and side lies beyond the shape's bounds"):
        found = ico.spread_saxs(build, {"side": 10, "length": 30}, {"side": 0.08, "length": 0.1}, Q)
    assert found == pytest.approx(expected, rel=1e-5)
    assert len(tables) < 200


@pytest.mark.slow
def test_fitted_spreads_scatter_as_their_errors_say(rng):
    truth, pulls = shells(nodes(20, 0.08), (np.array([5.0]), np.ones(1))), []
    options = {"spreads": {"inner": 0.05}, "spread_bounds": {"inner": (0, 0.3)}, "fixed": {"thickness": 5}}
    for _ in range(20):
        fit = ico.fit_saxs(shell, {"inner": 20.5}, Q, rng.normal(truth, truth / 50), truth / 50, **options)
        pulls.append(
            [(fit.values[name] - true) / fit.errors[name] for name, true in [("inner", 20), ("inner.spread", 0.08)]]
        )
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx([1, 1], abs=0.4)


def test_from_a_file_through_every_command():
    Path("truth.toml").write_text(SHELL.format(inner=20, spread=0.08))
    command("saxs truth.toml -o curve.dat --q-min 0.02 --q-max 0.7 --points 60 --concentration 3mg/mL")
    big_q, curve = np.loadtxt("curve.dat", unpack=True)
    expected = shells(nodes(20, 0.08), nodes(5, 0.15), big_q / (2 * np.pi))
    assert curve / curve[0] == pytest.approx(expected / expected[0], rel=2e-5)

    # The mass that goes with one particle is its mean over the spreads.
    Path("one.toml").write_text(SHELL.format(inner=20, spread=0).replace("0.15", "0"))
    command("saxs one.toml -o one.dat --q-min 0.02 --q-max 0.7 --points 60 --concentration 3mg/mL")
    single = (ball(25, big_q[:1] / (2 * np.pi)) - ball(20, big_q[:1] / (2 * np.pi)))[0] ** 2
    mean_volume = 25**3 + 3 * 25 * (1.6**2 + 0.75**2) - 20**3 - 3 * 20 * 1.6**2
    ratio = expected[0] / mean_volume / (single / (25**3 - 20**3))
    assert curve[0] / np.loadtxt("one.dat")[0, 1] == pytest.approx(ratio, rel=1e-5)

    Path("start.toml").write_text(SHELL.format(inner="{ value = 21 }", spread="{ value = 0.05, min = 0, max = 0.3 }"))
    found = json.loads(command("fit-curves start.toml curve.dat -o fitted.toml --no-background --json").stdout)[
        "values"
    ]
    assert [found[name] for name in ("inner", "inner.spread", "mg_per_mL")] == pytest.approx([20, 0.08, 3], rel=1e-4)
    fitted = ico.load_particle("fitted.toml", np.inf)
    assert fitted.spreads == pytest.approx({"inner": 0.08, "thickness": 0.15}, rel=1e-4)
    assert (fitted.spread_bounds, fitted.fixed) == ({"inner": (0, 0.3)}, {"thickness": 5})

    command("export start.toml -o plug_in.py")
    plug_in = load(Path("plug_in.py"))
    assert [row[0] for row in plug_in.parameters] == ["inner", "inner_spread"]
    exported = plug_in.Iq(big_q / 10, 20, 0.08)
    assert exported / exported[0] == pytest.approx(expected / expected[0], rel=2e-5)


CUT_SHELL = """
unit = "nm"
parameters = { inner = 20 }
solution.spreads = { inner = 0.06 }
particle = { model = "Shell", inner = "inner", outer = { value = 22 }, sphericity = 1 }
"""


@pytest.mark.parametrize("outer", [21, 22, 22.5])
def test_a_plug_in_warns_of_a_cut_at_the_values_it_is_given(outer):
    Path("p.toml").write_text(CUT_SHELL)
    assert "5% of the spread in inner" in command("export p.toml -o cut.py").stderr
    plug_in = load(Path("cut.py"))
    share_beyond = norm.sf(outer, loc=20, scale=20 * 0.06)
    with pytest.warns(ico.ResultWarning, match=f"^{share_beyond:.0%} of the spread in inner"):
        plug_in.Iq(Q, outer)
    with warnings.catch_warnings(action="error"):
        plug_in.Iq(Q, 26)


def test_a_cut_is_stored_with_the_fit():
    Path("p.toml").write_text(CUT_SHELL)
    assert "5% of the spread in inner" in command("saxs p.toml -o curve.dat --q-min 0.02 --points 40").stderr
    command("fit-curves p.toml curve.dat -o fitted.toml")
    assert any("is cut off" in message for message in ico.load_particle("fitted.toml").last_fit["warnings"])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "thickness = 0.15",
            "thicknes = 0.15",
            "solution.spreads: 'thicknes' is not a name from .parameters.; did you",
        ),
        ("thickness = 0.15", "thickness = 0.7", "solution.spreads.thickness: the spread must"),
        ("thickness = 0.15", 'thickness = "wide"', "solution.spreads.thickness: the spread must"),
        ("thickness = 0.15", "thickness = { min = 0 }", "solution.spreads.thickness: value is missing"),
        ("thickness = 5", 'thickness = "inner/4"', "solution.spreads.thickness: only a number can have a spread"),
        ("inner + thickness", "inner + 5", "solution.spreads.thickness: no particle uses this parameter"),
        ("thickness = 0.15", "a = 0\nb = 0\nc = 0", "at most 3 parameters"),
    ],
)
def test_mistakes_in_a_file(old, new, cause):
    Path("p.toml").write_text(SHELL.format(inner=20, spread=0.08).replace(old, new))
    with pytest.raises(ValueError, match=cause), warnings.catch_warnings(action="ignore"):
        ico.load_particle("p.toml")


def test_a_size_that_changes_far_faster_than_its_parameter():
    q, (values, weights) = np.linspace(1e-3, 0.3, 200), nodes(100, 0.05, low=99, count=400)
    with pytest.warns(ico.ResultWarning, match="is cut off"):
        found = ico.spread_saxs(lambda t: ico.Sphere(t - 99), {"t": 100}, {"t": 0.05}, q)
    assert found == pytest.approx(weights @ ball(values - 99, q) ** 2 / weights.sum(), rel=1e-5)


@pytest.mark.slow
def test_an_intensity_that_lies_far_in_a_tail():
    """The twelfth moment of a lognormal distribution, and the mean of a Gaussian over a Gaussian."""
    found = ico.spread_saxs(lambda t: ico.Sphere(t * t), {"t": 1}, {"t": 0.3}, 0, distribution="lognormal")
    assert found == pytest.approx((4 * np.pi / 3) ** 2 * 1.09**66, rel=1e-5)
    radii, weights = gauss(400, 0.01, 20)
    expected = (weights * norm(10, 1).pdf(radii)) @ [ico.Gaussian(radius).intensity([0.1, 0, 0]) for radius in radii]
    assert ico.spread_saxs(ico.Gaussian, {"radius": 10}, {"radius": 0.1}, 0.1) == pytest.approx(expected, rel=1e-5)


def test_arguments_from_python():
    def chain(count, radius):
        return ico.Cluster.named(ico.Sphere(radius), "chain", count)

    found = ico.spread_saxs(chain, {"count": 3, "radius": 1}, {"radius": 0.1}, 0)
    assert found == pytest.approx((4 * np.pi) ** 2 * (1 + 15e-2 + 45e-4 + 15e-6), rel=1e-5)
    with pytest.raises(ValueError, match="the spreads need extents up to 16.3: .* limited"):
        ico.spread_saxs(ico.Icosahedron, {"radius": 10}, {"radius": 0.1}, 15)
    with pytest.raises(TypeError, match="means must map names to numbers"):
        ico.spread_saxs(ico.Sphere, [10], {"radius": 0.1}, Q)
    for bounds, cause in [(0.3, "must be a pair"), ((0.6, 0.9), "above the limit of 0.5")]:
        with pytest.raises(ValueError, match=cause):
            ico.fit_saxs(ico.Sphere, {"radius": 9}, Q, Q, spreads={"radius": 0.1}, spread_bounds={"radius": bounds})


BANDS = {
    "a wide core": ({"a": 0.5, "b": 0.05}, lambda a, b, c: a < 4.55 * b),
    "a fixed band": ({"a": 0.3}, lambda a, b, c: (a > 0.99) & (a < 1.02)),
    "a band in the outer variable": ({"a": 0.1, "b": 0.3}, lambda a, b, c: (a > 0.995) & (a < 1.01)),
    "a moving band": ({"a": 0.2, "b": 0.3}, lambda a, b, c: (b > a - 0.01) & (b < a + 0.03)),
    "a falling band": ({"a": 0.2, "b": 0.25}, lambda a, b, c: abs(a + b - 2) < 0.02),
    "a curved band": ({"a": 0.2, "b": 0.3}, lambda a, b, c: abs(a * a * b - 1) < 0.03),
    "a wedge": ({"a": 0.2, "b": 0.3}, lambda a, b, c: (b > 0.95 * a) & (b < 1.1)),
    "a wedge of three": ({"a": 0.1, "b": 0.2, "c": 0.1}, lambda a, b, c: (b > a - 0.03) & (b < c + 0.03)),
}


@pytest.mark.parametrize("distribution", ["gaussian", "lognormal", "schulz"])
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (len(BANDS[name][0]) > 2)) for name in BANDS]
)
def test_wide_spreads_and_narrow_bands_against_monte_carlo(name, distribution):
    """The parameters set a ball's density, so that each sample's intensity at q = 0 is known."""
    spreads, exists = BANDS[name]

    def build(a, b, c):
        if not exists(a, b, c):
            raise ValueError("no such particle")
        return ico.Sphere(1, a**3 + 2 * b**2 + 3 * c)

    def quantiles(fractions, width):
        if distribution == "lognormal":
            return stats.lognorm(np.log1p(width**2) ** 0.5, scale=1 / np.hypot(1, width)).ppf(fractions)
        law = stats.norm(1, width) if distribution == "gaussian" else stats.gamma(width**-2, scale=width**2)
        return law.ppf(fractions)

    grid = (np.arange(20_000) + 0.5) / 20_000
    fractions = stats.qmc.Sobol(3, rng=0).random(2**21).T
    a, b, c = (
        np.interp(column, grid, quantiles(grid, spreads[key])) if key in spreads else 1 + 0 * column
        for key, column in zip("abc", fractions)
    )
    is_kept = exists(a, b, c) & (a > 0) & (b > 0)
    expected = np.mean((a**3 + 2 * b**2 + 3 * c)[is_kept] ** 2) * (4 * np.pi / 3) ** 2
    with pytest.warns(ico.ResultWarning) if is_kept.mean() < 0.99 else contextlib.nullcontext() as caught:
        found = ico.spread_saxs(build, dict.fromkeys("abc", 1.0), spreads, 0, distribution=distribution)
    assert found == pytest.approx(expected, rel=2e-3)
    assert caught is None or [str(w.message)[:4] for w in caught] == [f"{1 - is_kept.mean():.0%} of"[:4]]
