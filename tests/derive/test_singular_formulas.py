"""A formula says where it fails, and printed Python never gives a wrong number."""

import warnings

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

from helpers import ROOT
from ico_derive import InputError, form_factor, symbolic
from ico_derive.cli import main

FRUSTUM = ROOT / "examples/shapes/frustum.toml"
T = sp.Symbol("t", real=True)


def formula_command(*arguments):
    result = CliRunner().invoke(main, ["formula", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def warning_if(is_due, message):
    return pytest.warns(UserWarning, match=message) if is_due else warnings.catch_warnings(action="error")


def printed_function(*arguments, name="form_factor"):
    names = {}
    exec(formula_command(*arguments, "--format", "python").stdout, names)
    return names[name]


@pytest.mark.parametrize(
    ("at", "expected", "is_default"),
    [
        ("sqrt(3)*t, 0, t", ["angle = pi/3"], True),  # a side's normal is (sin, 0, cos) of the angle
        ("t, 0, t", ["angle = pi/4"], False),
        ("2*t, 0, t", [f"angle = {sp.Float(np.arctan(2), 8)}"], False),
        ("t, 0, 9*t", [], False),  # that angle is out of range
        ("0, 0, t", [], False),
    ],
)
def test_singular_values_of_a_parameter(at, expected, is_default):
    frustum = symbolic(FRUSTUM)
    with warning_if(is_default, "by 0 at the defaults"):
        formula = frustum.form_factor(at)
    assert list(map(str, frustum.singularities(formula))) == expected


def test_a_relation_between_parameters(tmp_path):
    text = 'name = "corner"\nvertices = [[0, 0, 0], ["a", 0, 0], [0, "b", 0], [0, 0, 9]]\n[parameters]\n'
    (tmp_path / "corner.toml").write_text(
        text + "a = { value = 1, min = 1, max = 2 }\nb = { value = 2, min = 1.5, max = 3 }"
    )
    solid = symbolic(tmp_path / "corner.toml")
    assert list(map(str, solid.singularities(solid.form_factor((T, T, T))))) == ["a - b = 0"]
    assert solid.singularities(solid.form_factor((T, 2 * T, T))) == []


def test_the_command_says_so_and_gives_the_way_out():
    result = formula_command(FRUSTUM, "--at", "sqrt(3)*t, 0, t")
    assert "singular where angle = pi/3" in result.stderr and "by 0 at the defaults" in result.stderr
    there = printed_function(FRUSTUM, "--at", "sqrt(3)*t, 0, t", "--set", "angle=pi/3")
    assert there(0.3) == pytest.approx(complex(form_factor(["0.3*sqrt(3)", 0, "0.3"], 20, FRUSTUM)), rel=1e-12)


def check_right_or_nan(found, expected, scale):
    is_given = ~np.isnan(found)
    assert found[is_given] == pytest.approx(np.array(expected, complex)[is_given], abs=1e-8 * scale)
    assert is_given[0] and not is_given[-1]


@pytest.mark.parametrize("powers", [(0, 0, 0), (1, 0, 1)])
def test_printed_python_near_a_singular_parameter(powers):
    options = ["--powers", *powers] * any(powers)
    function = printed_function(
        FRUSTUM, "--at", "sqrt(3)*t, 0, t", *options, name="moment" if options else "form_factor"
    )
    angles = np.pi / 3 + np.append(np.logspace(-1, -15, 15), 0)
    with pytest.warns(RuntimeWarning, match="loses its digits"):
        found = function(0.4, angle=angles)
    expected = [form_factor(["0.4*sqrt(3)", 0, "0.4"], 16, FRUSTUM, powers, {"angle": angle}) for angle in angles]
    check_right_or_nan(found, expected, 1)


@pytest.mark.parametrize("towards", [(0, 0, 0), (0.3, 0, 0.7), (0, 0, 0.9), (2 / 5**0.5, 0, 1 / 5**0.5)])
def test_printed_python_near_a_singular_q(towards):
    q = towards + np.append(np.logspace(0, -16, 17), 0)[:, None] * [0.31, 0.57, -0.43]
    with pytest.warns(RuntimeWarning, match="loses its digits"):
        found = printed_function()(*q.T)
    check_right_or_nan(found, [form_factor(point, 16) for point in q], 2.5)


def test_printed_python_keeps_its_zeros_and_watches_the_range():
    cube = printed_function(ROOT / "examples/shapes/cube.toml", "--at", "t, 0, 0")
    assert cube(np.arange(1, 4)) == pytest.approx(0, abs=1e-15)
    volume = printed_function(FRUSTUM, "--of", "volume", name="volume")
    with warnings.catch_warnings(action="error"):
        assert volume(angle=np.pi / 4, height=1) == pytest.approx(4 / 3)
    with pytest.warns(UserWarning, match="height is outside the range"):
        volume(height=3)


@pytest.mark.parametrize(
    ("fixed", "left"),
    [
        ({"height": 3}, []),
        ({"height": 1}, ["side", "angle"]),
        ({"side": 1, "angle": "pi/6"}, []),
        ({"side": 4}, ["angle", "height"]),
    ],
)
def test_defaults_that_would_break_a_bound_are_dropped(fixed, left):
    with warning_if(not left, "height must be from .* no default"):
        assert list(symbolic(FRUSTUM, fixed).defaults) == left


def test_the_command_prints_no_such_defaults():
    result = formula_command(FRUSTUM, "--set", "height=3", "--of", "volume", "--format", "python")
    assert "def volume(side, angle):" in result.stdout and "no default for angle, side" in result.stderr


def test_a_constant_in_q_is_that_constant():
    frustum = symbolic(FRUSTUM)
    assert frustum.form_factor("0, 0, t/top") == frustum.form_factor("0, 0, t/(side - 2*height/tan(angle))")
    assert symbolic().form_factor("0, t, ring*t").free_symbols == {T}
    with pytest.warns(UserWarning, match="top is a constant"):
        frustum.form_factor("0, 0, top")


@pytest.mark.parametrize(
    ("at", "cause"),
    [("0, 0, lambda", "word of Python"), ("0, 0, (t", "brackets"), ("0, , t", "empty"), ("0, 0, 2t", "products")],
)
def test_an_unreadable_q_is_refused_by_its_cause(at, cause):
    with pytest.raises(InputError, match=cause):
        symbolic().form_factor(at)
