"""`form_factor`, and the numbers and names that the compiler is given. Expected values are a box's sincs."""

import pickle
import re

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

import ico_runtime as ico
from helpers import python
from ico_derive import InputError, compare, derivation, form_factor, generate, load_shape, show, symbolic, verify
from ico_derive.cli import main
from ico_derive.shapes import shape_file

BOX = {
    "symmetry": "D2h",
    "vertices": [["1/2", "1/2", "h/2"]],
    "parameters": {"h": {"value": 1, "min": 0.25, "max": 4}},
}


def box(q, h=1):
    return h * mp.sincpi(q[0]) * mp.sincpi(q[1]) * mp.sincpi(h * q[2])


@pytest.mark.parametrize("seed", range(20))
def test_the_oracle_keeps_its_digits_near_every_singular_set(seed):
    """A component may be 0, tiny, huge or complex. The box is shifted, so a complex q makes all its waves small."""
    rng = np.random.default_rng(seed)
    sizes = rng.choice([0, 1e-200, 1e-30, 1e-7, 1, 1, 1e12], 3) * rng.normal(size=3)
    q = (sizes + 1j * rng.choice([0, 0, 1e-25, -3], 3)).tolist()
    shape = {
        "parameters": BOX["parameters"],
        "parts": [{"symmetry": "D2h", "vertices": BOX["vertices"], "shift": [9, 0, 0]}],
    }
    with mp.workdps(500):
        point = list(map(mp.mpc, q))
        phase = mp.expjpi(-18 * point[0])
        assert abs(form_factor(q, 40, shape) / (phase * box(point)) - 1) < 1e-39
        by_height = phase * box([*point[:2], 0]) * mp.cospi(point[2])
        assert abs(form_factor(q, 30, shape, derivative="h") / by_height - 1) < 1e-29
        moment = phase * mp.diff(lambda y: box([point[0], y, point[2]]), point[1], 2) / (-2j * mp.pi) ** 2
        assert abs(form_factor(q, 30, shape, powers=(0, 2, 0)) / moment - 1) < 1e-29


def test_many_points_give_as_many_values():
    points = [[0.5, 0.25, 0], [0.125, 0.75, 2.5], [0, 0, 0]]
    expected = [float(box(point)) for point in points]
    for given in (
        points,
        np.array(points),
        sp.Matrix(points),
        mp.matrix(points),
        iter(points),
        [tuple(map(str, point)) for point in points],
    ):
        assert list(map(float, form_factor(given, 20, BOX))) == pytest.approx(expected, rel=1e-15)
    assert form_factor(points[:1], 20, BOX) == [form_factor(sp.Matrix(points[:1]), 20, BOX)]
    assert form_factor(np.empty((0, 3))) == []
    assert np.shape(form_factor(points[:2], 20, BOX, derivative="q")) == (2, 3)
    for bad in ([[1, 2]], [1, 2, [3]], np.zeros((3, 1)), 5):
        with pytest.raises(InputError, match="q must"):
            form_factor(bad)


def test_a_file_is_read_once_until_it_changes(tmp_path, monkeypatch):
    path, loads, load = tmp_path / "cube.toml", [], shape_file.load_shape
    monkeypatch.setattr(shape_file, "load_shape", lambda file: loads.append(file) or load(file))
    for half_side in (1, 1, 2, 2):
        path.write_text(f'name = "cube"\nsymmetry = "Oh"\nvertices = [{[half_side] * 3}, [0, 0, 0]]')
        with pytest.warns(UserWarning, match="drops 1"):
            assert form_factor([0, 0, 0], shape=path) == 8 * half_side**3
    assert len(loads) == 2


@pytest.mark.parametrize("constant", [mp.pi, mp.e, mp.phi, mp.ln2, mp.ln10])
def test_mpmaths_constants_have_all_their_digits(constant):
    found = [
        form_factor([0, 0, constant], 50, BOX),
        form_factor([0, 0, 1], 50, BOX, parameters={"h": constant}),
        form_factor([0, 0, "1/2"], 50, {"symmetry": "D2h", "vertices": [[0.5, 0.5, constant]]}),
    ]
    with mp.workdps(70):
        expected = [box([0, 0, +constant]), box([0, 0, 1], +constant), box([0, 0, 0.5], 2 * constant)]
        assert all(abs(value / exact - 1) < 1e-49 for value, exact in zip(found, expected))


def test_floats_of_any_precision():
    third = np.longdouble(1) / 3
    for number in (third, np.float32(0.1), np.float16(0.3)):
        numerator, denominator = number.as_integer_ratio()
        assert form_factor([0, 0, number], 40, BOX) == form_factor([0, 0, f"{numerator}/{denominator}"], 40, BOX)
    with mp.workdps(40):
        long_tenth = mp.mpf("0.1")
    for row in (np.float32([0.1] * 3), np.longdouble(["0.1"] * 3), [np.float32(0.1), mp.mpf(0.1), long_tenth]):
        assert symbolic({"symmetry": "Oh", "vertices": [row]}).volume == sp.Rational(1, 125)
    with pytest.raises(InputError, match="khinchin.* no exact form|Khinchin.* no exact form"):
        form_factor([0, 0, mp.khinchin])


def test_matrices_and_roots():
    assert load_shape({"symmetry": "Oh", "planes": sp.Matrix([[1, 0, 0, 2]])}).solid.volume == 64
    assert load_shape({"symmetry": "D2h", "vertices": sp.Matrix([[1, 2, 3]])}).solid.volume == 48
    part = {"vertices": [[0, 0, 0], sp.Matrix([[1, 0, 0]]), sp.Matrix([0, 1, 0]), [0, 0, "cbrt(-8)"]]}
    assert symbolic(part).centroid[2] == sp.Rational(-1, 2)
    for height, cause in [
        ("(-8)^(1/3)", "real cube root"),
        ("cbrt(-h)", "is negative"),
        ("log(-h)", "is negative"),
    ]:
        with pytest.raises(InputError, match=cause):
            load_shape(BOX | {"vertices": [["h", 1, height]]})


def test_a_runtime_model_is_no_shape(tmp_path):
    model = ico.Icosahedron(3)
    calls = [symbolic, load_shape, show, lambda shape: generate(shape, tmp_path), lambda shape: verify(shape, tmp_path)]
    for call in [*calls, lambda shape: form_factor([0, 0, 0], shape=shape), lambda shape: compare(abs, shape)]:
        with pytest.raises(InputError, match="got Icosahedron; that is a model of the runtime"):
            call(model)


def test_values_by_name_can_be_substituted():
    formulas, paper = symbolic(BOX | {"parameters": {"h": {"value": 3, "min": 1, "max": 4}}}), derivation()
    for defaults in (formulas.defaults, pickle.loads(pickle.dumps(formulas.defaults))):
        assert formulas.volume.subs(defaults) == formulas.volume.xreplace(defaults) == 3
        assert formulas.volume.subs(defaults | {"h": 2}) == 2
        assert defaults == dict(defaults) == dict(**defaults) == {"h": 3}
        assert {formulas.parameters[name]: value for name, value in defaults.items()} == {formulas.volume: 3}
    assert symbolic(BOX, formulas.defaults).volume == 3
    assert paper.symbols["c7"].subs(paper.constants) == 1 / sp.sqrt(5)


CLASHING = ["e", "i", "I", "E", "PI", "a1", "a_1", "q_x", "F0", "V", "exp", "theta"]


def printed(tmp_path, line):
    ranges = "".join(f"parameters.{name} = {{ value = 2, min = 1, max = 3 }}\n" for name in CLASHING)
    density = " + ".join(f"{2 + place}*{name}" for place, name in enumerate(CLASHING))
    parts = f'parts = [{{ copy = "gaussian", shift = [0, 0, 1], density = "{density}" }}, {{ copy = "sphere" }}]'
    (tmp_path / "names.toml").write_text(f'name = "names"\n{ranges}{parts}')
    command, *options = line.split()
    result = CliRunner().invoke(main, [command, str(tmp_path / "names.toml"), *options], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_names_that_clash_stay_apart_in_text_and_python(tmp_path):
    values = {name: 1 + place / 7 for place, name in enumerate(CLASHING)}
    text, names = printed(tmp_path, "formula --expand --at 0,0,1/5"), {}
    exec(printed(tmp_path, "formula --format python"), names)
    exact = complex(form_factor([0, 0, "1/5"], 20, tmp_path / "names.toml", parameters=values))
    assert complex(sp.sympify(text).subs({sp.Symbol(name): x for name, x in values.items()})) == pytest.approx(exact)
    assert names["form_factor"](0, 0, 0.2, **values) == pytest.approx(exact)


@pytest.mark.parametrize("line", ["--format latex", "--format align --expand", "--format latex-line", None])
def test_names_that_clash_stay_apart_in_latex(tmp_path, line):
    if line is None:
        printed(tmp_path, f"generate --out {tmp_path}")
    text = printed(tmp_path, f"formula {line}") if line else (tmp_path / "names.md").read_text("utf-8")
    in_typewriter = {name.replace("\\", "") for name in re.findall(r"\\mathtt\{(.*?)\}", text)}
    assert in_typewriter == set(CLASHING) - {"I", "E", "theta"}


@pytest.mark.slow
def test_one_shapes_names_do_not_reach_the_sheet_of_the_next(tmp_path):
    """The formula of a built-in solid is cached, so both shapes are generated with a new cache."""
    code = """
import ico_derive
for name in ("qx", "size"):
    parameters, parts = {name: {"value": 1, "min": 0.5, "max": 2}}, [{"copy": "tetrahedron", "scale": name}]
    ico_derive.generate({"name": f"of_{name}", "parameters": parameters, "parts": parts}, ".")
"""
    python(f"import os; os.environ['XDG_CACHE_HOME'] = {str(tmp_path)!r}" + code, cwd=tmp_path)
    assert r"\mathtt{qx}" in (tmp_path / "of_qx.md").read_text("utf-8")
    assert r"\mathtt" not in (tmp_path / "of_size.md").read_text("utf-8")


@pytest.mark.parametrize(("polar", "azimuth"), [("theta", "phi"), ("phi", "theta"), ("a", "omega"), ("theta_c", "b")])
def test_an_angle_may_have_the_name_of_a_bound_variable(polar, azimuth):
    paper = derivation(polar, azimuth)
    bound = {symbol.name for symbol in (*paper.spherical, *paper.lemma_symbols)}
    assert len(bound) == 7 and not bound & {polar, azimuth}
    assert paper.limits["r"][1].free_symbols == {*paper.spherical[1:], paper.polar, paper.azimuth}
    assert verify(paper, digits=20).passed


@pytest.mark.parametrize(
    "angles", [("Omega", "theta_c"), ("2*theta_c", None), ("a1", "a_1"), ("c_1", 1), ("e", 1), (1, "I")]
)
def test_other_names_that_would_clash_are_refused(angles):
    with pytest.raises(InputError, match="uses the name|print alike"):
        derivation(*angles)
