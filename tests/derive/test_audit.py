"""What a reader of a generated module, of its sheet, or of a particle's formula is told is true."""

import ast
import builtins
import inspect
import re
import symtable

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

from helpers import ROOT, load, printed_functions
from ico_common.matrix_groups import are_among, generated_by, generators_of
from ico_derive import form_factor, generate, symbolic
from ico_derive.cli import main
from ico_derive.formulas.identification import identified
from ico_derive.shapes.images import in_floats
from ico_derive.shapes.point_groups import point_group
from ico_generated import constants, icosahedron
from ico_runtime.core.shape_interface import interface_of

GENERATED, EXAMPLES = ROOT / "generated/ico_generated", ROOT / "examples/shapes"
HOLLOW = """
name = "hollow"
parameters.s = { value = 0.5, min = 0.1, max = 0.9 }
parts = [{ copy = "icosahedron" }, { name = "cavity", copy = "icosahedron", scale = "s", density = -1 }]
"""
TILTED = HOLLOW.replace("hollow", "tilted") + 'modulations.tilt = "1 + s*z"\n'
MIXED = """
name = "mixed"
[[parts]]
symmetry = "D2h"
vertices = [[1, 2, 3]]
scale = [1, -1, 2]
rotation = { axis = [1, 0, 0], degrees = 30 }
shift = [0.5, 0, 1]
density = "1 + sin(x + z/2)*exp(y/4)"
[[parts]]
copy = "sphere"
scale = 2
shift = [0, 1, 0]
roughness = 0.25
density = { re = 1, im = -0.5 }
[[parts]]
copy = "gaussian"
density = "x^2"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audited")
    for name, text in {
        "hollow": HOLLOW,
        "mixed": MIXED,
        "tilted": TILTED,
        "cube": (EXAMPLES / "cube.toml").read_text(),
    }.items():
        (folder / f"{name}.toml").write_text(text)
        generate(folder / f"{name}.toml", folder)
    return folder


@pytest.fixture(params=["icosahedron", "icosahedron_numba", "tetrahedron", "mesh", "ball", "tilted", "mixed", "cube"])
def path(request, folder):
    return next(path for home in (GENERATED, folder) if (path := home / f"{request.param}.py").exists())


def test_each_exact_form_rounds_to_its_constant(path):
    text = path.read_text("utf-8")
    pairs = set(re.findall(r"^ *# (\d\.?\S+) = (.+)$", text, re.MULTILINE))
    volume = {"cube": 1, "mixed": 48}.get(path.stem, 2 * sp.sqrt(2 * sp.sqrt(5) + 10) / 3)
    meanings = {"V": sp.S(volume), "k": lambda n: 6 * (2 * sp.pi) ** n / sp.factorial(n + 3)}
    assert any("pi" in form for _, form in pairs)
    for digits, form in pairs:
        assert float(sp.N(sp.parse_expr(form, meanings), 30)) == pytest.approx(float(digits), rel=5e-16), form


def test_the_constants_of_the_sum_over_vertices_all_have_a_form():
    function = inspect.getsource(icosahedron._from_vertices)
    assert set(re.findall(r"\d\.\d{9,}", function)) == set(re.findall(r"# (\S+) =", function)) != set()


def names_read_from_outside(scope):
    own = {symbol.get_name() for symbol in scope.get_symbols() if symbol.is_global() and symbol.is_referenced()}
    return own.union(*map(names_read_from_outside, scope.get_children()))


def test_a_module_uses_all_that_it_defines_and_has_all_that_it_names(path):
    tree = ast.parse(path.read_text("utf-8"))
    defined = {node.name for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    targets = (target for node in tree.body if isinstance(node, ast.Assign) for target in node.targets)
    defined |= {target.id for target in targets if isinstance(target, ast.Name)}
    top_level = symtable.symtable(path.read_text("utf-8"), path.name, "exec").get_symbols()
    known = {symbol.get_name() for symbol in top_level if symbol.is_local()} | {*vars(builtins), "__name__"}
    read = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)}
    assert {name for name in defined - read if name.startswith("_")} <= {"_INTERFACE"}
    assert names_read_from_outside(symtable.symtable(path.read_text("utf-8"), path.name, "exec")) <= known
    assert set(re.findall(r"`(_\w+)`", ast.get_docstring(tree))) <= defined


def test_the_docstring_has_the_icosahedrons_transform(rng):
    stated = re.findall(r"^    (?:mean\(a, b, c\)|numerator) = (.+(?:\n {8}.+)*)", icosahedron.__doc__, re.MULTILINE)
    mean, numerator = (" ".join(formula.split()).replace("|q|", "length") for formula in stated)
    mean, numerator = sp.lambdify(sp.symbols("a b c"), mean), sp.lambdify(sp.symbols("p length"), numerator)
    q, vertices = rng.uniform(-1, 1, 3), icosahedron.vertices
    phases, expected = vertices @ q, complex(form_factor(q, 16))
    a, b, c = vertices[np.transpose(icosahedron.faces)]
    by_faces = 1j * np.cross(b - a, c - a) @ q / 2 @ mean(a @ q, b @ q, c @ q) / (2 * np.pi * q @ q)
    divisors = np.where(np.isclose(vertices @ vertices.T, 5**-0.5), phases - phases[:, None], 1).prod(axis=1)
    by_vertices = (np.sin(2 * np.pi * phases) * numerator(phases, np.linalg.norm(q)) / divisors)[:6].sum()
    assert [by_faces, by_vertices] == pytest.approx([expected] * 2, abs=1e-11)


def test_the_docstring_and_the_sheet_give_the_sum_over_parts(folder):
    assert "cavity: -s**3*F0(s*q)" in load(folder / "hollow.py").__doc__
    sheet = (folder / "hollow.md").read_text("utf-8")
    assert r"- s^{3} F_{0}{\left(s \mathbf{q} \right)}" in sheet and r"\_" not in sheet


@pytest.mark.parametrize("name", ["C1", "Cs", "C7", "S10", "D12h", "Td", "Oh", "I", "Ih"])
def test_a_few_generators_give_the_whole_group(name, rng):
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    group = turn @ rng.permutation(in_floats(point_group(name))) @ turn.T
    generators = generators_of(group)
    again = generated_by(generators)
    assert len(generators) <= 4 and len(again) == len(group)
    assert abs(again[:, None] - group).max(axis=(2, 3)).min(axis=0).max() < 2e-14


def test_the_runtime_finds_the_icosahedrons_group():
    group = interface_of(icosahedron).point_group
    assert len(group) == 120 and are_among(np.vstack([constants.R60, -constants.R60]), group).all()


def printed(path, *options):
    result = CliRunner().invoke(main, ["formula", str(path), *options], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout.splitlines()


def value_of(lines, point, **values):
    return printed_functions(lines, values)["F"](*point)


def test_a_formula_states_each_primitive_once(folder):
    q, path = [0.3, -0.45, 0.2], folder / "hollow.toml"
    assert printed(path)[0] == "F(q) = F0(q) - s**3*F0(s*q)"
    assert value_of(printed(path), q, s=0.5) == pytest.approx(complex(form_factor(q, 16, path)), abs=1e-11)
    on_axis = value_of(printed(path, "--at", "0, 0, t"), [0, 0, 0.7], s=0.5)
    assert on_axis == pytest.approx(complex(form_factor([0, 0, 0.7], 16, path)), abs=1e-13)
    (whole,) = printed(path, "--at", "0, 0, t", "--expand")
    assert float(sp.parse_expr(whole).subs({"s": 0.5, "t": 0.7})) == pytest.approx(on_axis)
    assert len(printed(path, "--format", "latex")) <= len(printed("icosahedron", "--format", "latex")) + 1


def test_a_formula_of_placed_graded_and_rough_parts(folder):
    q, path = [0.11, -0.07, 0.05], folder / "mixed.toml"
    assert value_of(printed(path), q) == pytest.approx(complex(form_factor(q, 16, path)), rel=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_numbers_are_identified_from_their_digits(seed):
    rng = np.random.default_rng(seed)
    whole, of_root, divisor = rng.integers(1, 10**5, 3).tolist()
    radicand = [2, 3, 5][seed % 3]
    number = ((whole + of_root * sp.sqrt(radicand)) / divisor) ** sp.Rational(1, 1 + seed % 2)
    assert abs(sp.N(identified(number.n(50)._to_mpmath(170), 38, radicand) - number, 20, maxn=200)) < 1e-150
    assert identified((number * sp.pi).n(50)._to_mpmath(170), 38, radicand) is None


@pytest.mark.slow
def test_the_snub_cubes_area_is_short_and_its_volume_has_digits(tmp_path):
    path = tmp_path / "snub.toml"
    path.write_text(
        'name = "snub"\nsymmetry = "O"\nvertices = [["1/edge", "1/(t*edge)", "t/edge"]]\n[constants]\n'
        't = "(1 + cbrt(19 + 3*sqrt(33)) + cbrt(19 - 3*sqrt(33)))/3"\nedge = "sqrt(2 + 4*t - 2*t^2)"\n'
    )
    assert symbolic(path).area == 6 + 8 * sp.sqrt(3)
    (volume,) = printed(path, "--of", "volume")
    assert len(volume) < 25 and float(volume) == pytest.approx(float(form_factor([0, 0, 0], 16, path).real), rel=1e-15)


def test_the_area_of_stacked_boxes():
    """The densities run 1, 2, 3, 3 and so on, so every fourth contact is no surface."""
    height = {"value": 1, "min": 0.5, "max": 2}
    box = {"symmetry": "D2h", "vertices": [[1, 1, "h/2"]], "rotation": {"axis": [0, 0, 1], "degrees": 30}}
    parts = [box | {"shift": [0, 0, f"{level}*h"], "density": min(level % 4 + 1, 3)} for level in range(12)]
    formulas = symbolic({"parameters": {"h": height}, "parts": parts})
    assert sp.expand(formulas.area) == 12 * 8 * formulas.parameters["h"] + 4 * (13 - 3)
