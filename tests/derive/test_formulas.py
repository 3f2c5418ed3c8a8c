"""A shape's formulas, against those known from geometry and against quadrature."""

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

import boxes
from helpers import ROOT, VOLUME, cone_rule, gauss
from ico_derive import InputError, form_factor, generate, symbolic
from ico_derive.cli import main
from ico_derive.formulas import budget

FRUSTUM = """
name = "frustum"
vertices = [
    ["a/2", "a/2", 0], ["-a/2", "a/2", 0], ["-a/2", "-a/2", 0], ["a/2", "-a/2", 0],
    ["b/2", "b/2", "h"], ["-b/2", "b/2", "h"], ["-b/2", "-b/2", "h"], ["b/2", "-b/2", "h"],
]
[parameters]
a = { value = 2, min = 1, max = 4 }
angle = { value = "pi/3", min = "pi/6", max = 1.5 }
h = { value = 0.5, min = 0.1, max = "0.9*a*tan(angle)/2" }
[constants]
b = "a - 2*h/tan(angle)"
[modulations]
bowl = "16*x^2*y^2"
"""
VALUES = {"a": 2.5, "angle": 1.1, "h": 0.8}
s, t = sp.symbols("s t", real=True)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("formulas") / "frustum.toml"
    path.write_text(FRUSTUM)
    return path


@pytest.fixture(scope="module")
def frustum(path):
    return symbolic(path)


def frustum_rule(a, angle, h):
    """Layer by layer."""
    (u, du), (z, dz) = gauss(24, -0.5, 0.5), gauss(24, 0, h)
    side = (a - 2 * z / np.tan(angle))[:, None, None]
    nodes = np.stack(np.broadcast_arrays(side * u[:, None], side * u, z[:, None, None]), axis=-1)
    return nodes.reshape(-1, 3), (side**2 * np.einsum("i,j,k->ijk", dz, du, du)).ravel()


def number(formula, solid, values, more=()):
    known = {solid.parameters[name]: value for name, value in values.items()} | dict(more)
    return complex(sp.S(formula).xreplace({symbol: sp.Float(value, 40) for symbol, value in known.items()}).evalf(30))


def command(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def test_volume_centroid_and_gyration(frustum):
    a, angle, h = frustum.parameters.values()
    b = a - 2 * h / sp.tan(angle)
    assert sp.simplify(frustum.volume - h * (a * a + a * b + b * b) / 3) == 0
    nodes, weights = frustum_rule(**VALUES)
    centroid = weights @ nodes / weights.sum()
    assert [number(entry, frustum, VALUES) for entry in frustum.centroid] == pytest.approx(centroid, abs=1e-14)
    mean_square = weights @ ((nodes - centroid) ** 2).sum(axis=1) / weights.sum()
    assert number(frustum.gyration_radius, frustum, VALUES) == pytest.approx(mean_square**0.5, rel=1e-13)


@pytest.mark.parametrize(
    "q", [None, (0, 0, t), (t, 0, 0), (s, s, t), (0, s, t), (s, t, 0), (t, 0, "t/tan(angle)"), (0, 0, 0)]
)
@pytest.mark.parametrize("powers", [(0, 0, 0), (1, 0, 1)])
def test_limits_and_moments(frustum, q, powers):
    variables = {s: 0.3, t: -0.7} | dict(zip(frustum.q, (0.2, 0.45, -0.6)))
    point = [t / sp.tan(frustum.parameters["angle"]) if isinstance(own, str) else own for own in q or frustum.q]
    nodes, weights = frustum_rule(**VALUES)
    waves = np.exp(-2j * np.pi * nodes @ [number(own, frustum, VALUES, variables) for own in point])
    expected = weights @ (waves * (nodes**powers).prod(axis=1))
    formula = frustum.moment(powers, q) if any(powers) else frustum.form_factor(q)
    assert number(formula, frustum, VALUES, variables) == pytest.approx(expected, abs=1e-13)


def test_the_series(frustum):
    q = [0.2, 0.45, -0.6]
    nodes, weights = frustum_rule(**VALUES)
    expected = sum(weights @ (-2j * np.pi * nodes @ q) ** n / float(sp.factorial(n)) for n in range(5))
    assert number(frustum.series(4), frustum, VALUES, zip(frustum.q, q)) == pytest.approx(expected, rel=1e-13)


def test_the_icosahedron_is_short_and_real():
    solid = symbolic()
    on_axis = solid.form_factor((0, 0, t))
    assert sp.count_ops(on_axis) < 80
    assert not on_axis.has(sp.I) and not solid.form_factor().has(sp.I)
    assert float(solid.volume) == pytest.approx(VOLUME, rel=1e-15)
    nodes, weights = cone_rule([0, 1], 0)
    assert float(on_axis.subs(t, 0.6)) == pytest.approx(weights @ np.cos(1.2 * np.pi * nodes[:, 2]), abs=1e-13)
    assert solid._repr_latex_().startswith("$") and "R_g" in solid._repr_latex_()


def test_a_cube_on_its_axis_is_a_sinc():
    cube = symbolic(ROOT / "examples/shapes/cube.toml")
    side = cube.volume ** sp.Rational(1, 3)
    assert sp.simplify(cube.form_factor((0, t, 0)) - side**2 * sp.sin(sp.pi * side * t) / (sp.pi * t)) == 0


@pytest.mark.parametrize("modulation", [None, *boxes.MODULATIONS])
def test_parts_and_waves(tmp_path, modulation):
    (tmp_path / "boxes.toml").write_text(boxes.SHAPE_FILE)
    solid = symbolic(tmp_path / "boxes.toml")
    value = number(solid.form_factor((0, s, t), modulation), solid, boxes.DEFAULTS, {s: 0.3, t: -0.7})
    q = [0, 0.3, -0.7]
    assert value == pytest.approx(boxes.modulated(modulation, q) if modulation else boxes.transform(q), abs=1e-13)


def test_the_command(path):
    assert r"\frac" in command("formula", path, "--at", "0, 0, t", "--format", "latex")
    assert "angle" not in command("formula", path, "--of", "volume", "--set", "angle=pi/3")
    names = {}
    exec(command("formula", path, "--at", "0, 0, t", "--format", "python"), names)
    nodes, weights = frustum_rule(**VALUES)
    assert names["form_factor"](t=0.4, **VALUES) == pytest.approx(weights @ np.exp(-0.8j * np.pi * nodes[:, 2]))
    assert "Error" in command("formula", path, "--at", "0, __import__('os'), t", code=1)


def test_the_sheet(path):
    generate(path, path.parent)
    sheet = (path.parent / "frustum.md").read_text()
    assert "16 x^{2} y^{2}$" in sheet
    assert sheet.count("### 4-fold axis") == 1 and sheet.count("### Mirror plane (one of 2)") == 2
    assert "too long for this page." not in sheet.split("### 4-fold axis")[1].split("###")[0]


def test_a_large_shape_is_refused_with_the_limit(tmp_path):
    ring = [[f"cos({k}/4)", f"sin({k}/4)", 0] for k in range(20)]
    (tmp_path / "cone.toml").write_text(f"name = 'cone'\nvertices = {[*ring, [0, 0, 1]]}")
    with pytest.raises(InputError, match="38 different .* limit of 32"):
        symbolic(tmp_path / "cone.toml")
    with pytest.raises(InputError, match="limit of 120,000"):
        symbolic(ROOT / "examples/shapes/virus.toml").moment((10, 10, 0))


def test_algebra_that_swells_is_stopped(frustum):
    with budget.limited_to(100), pytest.raises(InputError, match="limit of 100 steps"):
        frustum.form_factor()


def test_exact_arguments_and_the_gradient():
    cube = ROOT / "examples/shapes/cube.toml"
    with mp.workdps(60):
        side = mp.cbrt(form_factor([0, 0, 0], 55, cube).real)

        def on_axis(x):
            return side**3 * mp.sincpi(side * x)

        assert abs(form_factor([sp.sqrt(2), 0, 0], 50, cube) - on_axis(mp.sqrt(2))) < 1e-49
        assert abs(form_factor(["0.3+0.01j", 0, 0], 50, cube) - on_axis(mp.mpc("0.3", "0.01"))) < 1e-49
        x, y, z = form_factor(["0.3", 0, 0], 40, cube, derivative="q")
        assert abs(x - mp.diff(on_axis, mp.mpf("0.3"))) < 1e-39 and abs(y) + abs(z) < 1e-39


def test_a_parameter_in_the_place_of_a_variable_gets_a_warning(frustum):
    with pytest.warns(UserWarning, match="h is a parameter of the shape"):
        frustum.form_factor("0, 0, h")
