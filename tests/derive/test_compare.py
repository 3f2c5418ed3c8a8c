"""`compare`, on functions whose faults are planted. The true transforms are a box's sincs and a Gaussian."""

import json
import math
import sys
from functools import partial

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner
from matplotlib.image import imread

from ico_derive import InputError, compare, derivation, load_shape, symbolic
from ico_derive.cli import main
from ico_generated import tetrahedron

TAU = 2 * np.pi
SIDES = np.array([1, 2, 3])
BOX = load_shape(
    {
        "name": "box",
        "symmetry": "D2h",
        "vertices": [[0.5, 1, "h/2"]],
        "parameters": {"h": {"value": 3, "min": 0.01, "max": 5}},
    }
)
quickly = partial(compare, points=12, workers=1)


def box(q, sides=SIDES):
    return np.prod(sides * np.sinc(q * sides), axis=1)


def test_a_right_function_passes_in_each_region_up_to_qr_50():
    seen = []
    sides = np.array([1, 2, 0.01])
    report = quickly(lambda q: seen.append(q) or box(q, sides), BOX, parameters={"h": "0.01"})
    assert report.passed and not report.notes and not report.conventions
    assert {"tiny", "edge planes", "face normals"} < {check.region for check in report.checks}
    assert 25 < np.linalg.norm(np.vstack(seen), axis=1).max() * np.linalg.norm(sides / 2) <= 50
    assert quickly(lambda big_q: box(big_q / TAU), BOX, angular=True).passed


def test_the_worst_error_comes_with_its_q():
    def flawed(q):
        return box(q) + 6e-9 * np.exp(-abs(q[:, 0]) - np.linalg.norm(q, axis=1))

    report = quickly(flawed, BOX)
    for check in report.checks:
        q = np.array([check.worst_q])
        assert check.worst_error == pytest.approx(abs(flawed(q) - box(q))[0] / 6, abs=1e-15)
        assert str(list(check.worst_q)) in str(report)
    assert not report.passed and not report.conventions
    assert quickly(flawed, BOX, tolerance=2e-9).passed


def dividing(q):
    return np.prod(np.sin(np.pi * q * SIDES) / (np.pi * q), axis=1)


def raising(q):
    return [math.prod(math.sin(math.pi * x * a) / (math.pi * x) for x, a in zip(row, SIDES)) for row in q.tolist()]


@pytest.mark.parametrize("function", [dividing, raising])
def test_nan_and_exceptions_are_findings(function):
    report = quickly(function, BOX)
    passed = {check.region: check.passed for check in report.checks}
    assert passed["random"] and not passed["edge planes"] and not passed["tiny"]
    assert all(0 in check.worst_q for check in report.checks if not check.passed)
    assert "No finite value at 1 of 26 points in 'tiny'" in str(report)
    assert ("ZeroDivisionError" in str(report)) == (function is raising)
    assert json.loads(json.dumps(report.as_dict(), allow_nan=False))["passed"] is False


@pytest.mark.parametrize(
    "function", [lambda q: None, lambda q: q, lambda x, y, z: x, lambda q: "text", lambda q: sys.exit()]
)
def test_a_function_of_another_form_is_told_the_form(function):
    report = quickly(function, BOX)
    assert not report.passed and "must take one array of shape (n, 3)" in str(report)


def test_a_function_cannot_spoil_the_points_or_hide_that_it_takes_only_one():
    def scaling_in_place(q):
        q *= SIDES
        return 6 * np.sinc(q).prod()

    report = quickly(scaling_in_place, BOX)
    assert report.passed and "one point at a time" in report.notes[0]


@pytest.mark.parametrize("seed", range(24))
def test_each_combination_of_conventions_is_named(seed):
    rng = np.random.default_rng(seed)
    is_angular, is_conjugate, is_moved = (seed >> bit & 1 for bit in range(3))
    origin, size = rng.uniform(-3, 3, 3).round(2) * is_moved, round(10 ** rng.uniform(-2, 2), 3)
    stretch, factor, words = [
        (1, 1 / tetrahedron.volume, "it has F(0) = 1"),
        (size, size**3, f"its particle is {size:g} times as large"),
        (1, -size, f"its values are ours times {-size:g}"),
    ][seed // 8]

    def function(q):
        p = q * stretch * (-1) ** is_conjugate / TAU**is_angular
        return factor * tetrahedron.form_factor(p) * np.exp(1j * TAU * p @ origin)

    report = quickly(function, "tetrahedron", seed=seed)
    expected = [words, *["Q = 2πq"] * is_angular, *["exp(+2πi q·r)"] * is_conjugate]
    expected += ["at ({:g}, {:g}, {:g})".format(*origin)] * is_moved
    assert not report.passed and len(report.conventions) == len(expected)
    assert all(word in str(report) for word in expected)


BELL = {"parts": [{"copy": "gaussian", "scale": 20, "shift": [0, 0, 900]}]}


def bell(q):
    return (20 * TAU**0.5) ** 3 * np.exp(-((20 * TAU) ** 2) * (q**2).sum(axis=1) / 2 - 900j * TAU * q[:, 2])


@pytest.mark.parametrize(
    ("function", "shape", "angular", "words"),
    [
        (box, BOX, True, "it takes q in cycles"),
        (lambda q: box(TAU * q), BOX, False, "multiplies its argument by 2π"),
        (lambda q: box(q) / TAU**1.5, BOX, False, "(2π)^-1.5"),
        (lambda q: box(q / 10), BOX, False, "multiplies q by 0.1,"),
        (lambda q: dividing(q / TAU), BOX, False, "Q = 2πq"),
        (lambda q: box(q / TAU).astype(np.float32), BOX, False, "Q = 2πq"),
        (lambda q: box(q) * np.exp(3j * np.pi * q[:, 2]), BOX, False, "+2πi q·r) with the origin at (0, 0, -1.5)"),
        (lambda q: bell(q).conj(), BELL, False, "The sign"),
        (lambda q: abs(bell(q)), BELL, False, "at (0, 0, 900)"),
    ],
)
def test_other_conventions(function, shape, angular, words):
    (sentence,) = quickly(function, shape, angular=angular).conventions
    assert words in sentence


@pytest.mark.parametrize(
    "function",
    [
        lambda q: box(q) ** 2,
        lambda q: abs(box(q)),
        lambda q: box(q[:, ::-1]),
        lambda q: box(q, [1, 2, 3.001]),
        lambda q: box(q / TAU, np.array([1, 2, 3.001])),
        lambda q: np.zeros(len(q)),
    ],
)
def test_a_wrong_function_is_given_no_convention(function):
    report = quickly(function, BOX)
    assert not report.passed and not report.conventions


def test_formulas_are_evaluated_in_floats_and_with_all_digits():
    formulas = symbolic(BOX)
    sides = (1, 2, formulas.parameters["h"])
    sincs = sp.prod(side * sp.sinc(sp.pi * side * x) for side, x in zip(sides, formulas.q))
    assert quickly(sincs, BOX, parameters={"h": "sqrt(2)"}).passed
    general = derivation().cases["II.1"].explicit
    for formula, is_right in (general, True), (general * (1 + sp.Rational(1, 10**9)), False):
        report = quickly(formula, "tetrahedron")
        assert not report.passed and (report.checks[-1].backend, report.checks[-1].passed) == ("mpmath", is_right)
        assert ("right with all its digits" in str(report)) == is_right


def test_a_fault_in_a_special_case_is_not_blamed_on_rounding():
    def notes(sinc):
        return quickly(sp.prod(a * sinc(sp.pi * a * x) for a, x in zip((1, 2, 3), symbolic(BOX).q)), BOX).notes

    assert "wherever it is defined" in notes(lambda u: sp.sin(u) / u)[-1]
    assert not notes(lambda u: sp.Piecewise((1 - u**2 / 6, abs(u) < 1e-4), (sp.sin(u) / u, True)))
    assert "even with all" in notes(lambda u: sp.Piecewise((1 + u**2 / 6, abs(u) < 1e-3), (sp.sin(u) / u, True)))[-1]
    assert "even with all" in notes(lambda u: sp.Piecewise((0, sp.Eq(u, 0)), (sp.sin(u) / u, True)))[-1]


def test_a_formula_may_have_bessel_functions():
    k = 2 * sp.pi * sp.sqrt(sum(x**2 for x in sp.symbols("qx qy qz")))
    row = quickly(4 * sp.pi * sp.jn(1, k) / k, {"parts": [{"copy": "sphere"}]}).checks[-1]
    assert row.backend == "mpmath" and row.passed


def test_a_function_may_use_one_array_for_all_its_results():
    results = np.empty(1000, complex)
    assert quickly(lambda q: np.multiply(box(q), 1, out=results[: len(q)]), BOX).passed


def test_another_unit_is_told_from_the_factor_of_tau():
    of_tau, of_unit = quickly(lambda big_q: box(10 * big_q / TAU), BOX).conventions
    assert "Q = 2πq" in of_tau and "by 10," in of_unit


def test_the_picture_shows_how_a_corner_formula_loses_digits():
    """Near a plane normal to an edge, the error is about the rounding of 1 over the distance."""
    report = compare(derivation().cases["II.1"].explicit, "tetrahedron", workers=1)
    (line,) = (line for line in report.plot().axes[0].lines if line.get_label() == "edge planes")
    distances, errors = np.log10(line.get_data())
    near = (distances > -14) & (distances < -4)
    assert np.polyfit(distances[near], errors[near], 1)[0] == pytest.approx(-1, abs=0.15)


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        ("sinc(qx)", {}, "expected a Python function or a SymPy expression, but got str"),
        (sp.Symbol("kx"), {}, "kx is neither"),
        (sp.Function("g")(sp.Symbol("qx")), {}, "the function g has no values"),
        (box, {"tolerance": float("nan")}, "tolerance must be"),
        (box, {"parameters": {"h": 9}}, "h must be from"),
    ],
)
def test_refusals(function, options, cause):
    with pytest.raises(InputError, match=cause):
        quickly(function, BOX, **options)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "code").mkdir()
    (tmp_path / "code/sides_of_mine.py").write_text("SIDE = 2")
    (tmp_path / "code/mine.py").write_text(
        "import numpy as np\nfrom sides_of_mine import SIDE\nprint('noise')\n"
        "def cube(q):\n    return np.prod(SIDE * np.sinc(SIDE * q), axis=1)\n"
        "if __name__ == '__main__':\n    raise SystemExit"
    )
    (tmp_path / "broken.py").write_text("1/0")
    (tmp_path / "cube.toml").write_text(
        'name = "cube"\nsymmetry = "Oh"\nvertices = [["a", "a", "a"]]\nparameters.a = { value = 2, min = 1, max = 2 }'
    )

    def run(line):
        return CliRunner().invoke(main, f"compare {line} --shape cube.toml --points 5".split(), catch_exceptions=False)

    result = run("code/mine.py:cube --set a=1 --json --plot errors.png")
    assert result.exit_code == 0 and json.loads(result.stdout)["passed"] and imread("errors.png").std() > 0.05
    result = run("code/mine.py:cube")
    assert result.exit_code == 1 and "its particle is 0.5 times as large" in result.stdout
    for line, cause in [
        ("code/mine.py", "a Python file and a name"),
        ("code/mine.py:cub", "did you mean 'cube'"),
        ("absent.py:cube", "absent.py: no such file"),
        ("broken.py:cube", "broken.py: cannot be run (ZeroDivisionError"),
        ("code/mine.py:cube --plot cube.toml", "must end in .png"),
    ]:
        result = run(line)
        assert result.exit_code == 1 and cause in result.stderr.splitlines()[-1]
