import codecs
import os

import coxeter
import numpy as np
import pytest
import sympy as sp
import trimesh

from helpers import ROOT, load, python
from ico_derive import InputError, form_factor, generate, load_shape, verify
from ico_derive.shapes.densities import Density
from ico_derive.shapes.expressions import parse_number

EXAMPLES = ROOT / "examples" / "shapes"
CORNERS = "[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]"
PLAIN = f'name = "corner"\nvertices = [{CORNERS}]\n'


def shape_file(folder, text):
    path = folder / "shape.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def built(path, folder):
    return load(generate(path, folder)[0])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1", sp.Rational(1, 10)),
        ("-2^2", -4),
        ("1 + 2^-1*3", sp.Rational(5, 2)),
        ("1.5e-3", sp.Rational(3, 2000)),
        (" cos(π/5) ", (1 + sp.sqrt(5)) / 4),
        ("8**(1/3)", 2),
        ("+".join(["1"] * 200), 200),
    ],
)
def test_numbers_are_exact(text, value):
    assert parse_number(text, {}) == value


def test_polynomials_expand():
    (wave,) = Density("(x - a*z)^2/2", names=(("a", sp.Integer(2)),)).waves
    assert wave.polynomial == {
        (2, 0, 0): sp.S.Half,
        (1, 0, 1): -2,
        (0, 0, 2): 2,
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("(1).real", "not allowed"),
        ("True", "not allowed"),
        ("2j", "not allowed"),
        ("sqr(2)", "did you mean 'sqrt'"),
        ("9^9^9", "power"),
        ("((10^60)^60)^60", "digits"),
        ("1e999999", "digits"),
        ("-" * 50 + "1", "nested"),
        ("(" * 500 + "1" + ")" * 500, "cannot read"),
        ("1/(sin(pi/7)^2 + cos(pi/7)^2 - 1)", "division by zero"),
        ("sqrt(1 - sqrt(2))", "not real"),
        ("tan(pi/2)", "infinite"),
        ("acos(1.01)", "from -1 to 1"),
        ("log(0)", "positive"),
        ("exp(exp(exp(9)))", "exp takes a number from"),
        ("cos(x*y)", "must be linear"),
        ("exp(sin(x))", "must be linear"),
        ("tan(x)", "cannot contain"),
        ("(cos(x) + cos(y) + cos(z))^9", "exponentials"),
        ("1,5", "comma"),
        ("x^21", "degree"),
        ("1/x", "divisor"),
    ],
)
def test_refused_expressions(text, cause):
    with pytest.raises(InputError, match=cause):
        _ = Density(text).waves


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace("vertices", "vertexes"), "did you mean 'vertices'"),
        (PLAIN.replace("corner", "../up"), "name: .* must be a letter"),
        (PLAIN.replace("corner", "numpy"), "name: 'numpy' is already taken"),
        (PLAIN.replace(", [0, 0, 1]", ""), "at least 4"),
        (PLAIN.replace("[0, 0, 1]", "[1, 0, 0], [1.0, 0, 0]"), "4 distinct"),
        (PLAIN.replace("[0, 0, 1]", "[1, 1, 0]"), "one plane"),
        (PLAIN.replace("[0, 0, 1]", "[0, 1]"), "vertices: row 4: expected three"),
        (PLAIN.replace("[0, 0, 1]", "[0, 0, nan]"), "row 4: .*not finite"),
        (PLAIN.replace("[0, 0, 1]", '[0, 0, "heigt"]') + "[constants]\nheight = 1", "did you mean 'height'"),
        (PLAIN.replace(CORNERS, ",".join(f"[{i}, {i**2}, {i**3}]" for i in range(2001))), "limit of 2,000"),
        (PLAIN + '[modulations]\nmoment = "x"', "modulations.moment: .*taken"),
        (PLAIN + "format = 2", "format"),
        (
            PLAIN
            + '[constants]\nc0 = "1 + sqrt(2)"\n'
            + "".join(f'c{i + 1} = "c{i}*sqrt(1+c{i})"\n' for i in range(60)),
            "large",
        ),
        ("name = ", "not valid TOML"),
    ],
)
def test_refused_files(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"shape.toml: .*{cause}"):
        load_shape(shape_file(tmp_path, text))


def test_ordinary_variations(tmp_path):
    expected = load_shape(shape_file(tmp_path, PLAIN)).solid
    crowded = PLAIN.replace(CORNERS, CORNERS + ', ["2/2", 0, 0], [0.1, 0.1, 0.1], [0.5, 0.5, 0], ["1/3", "1/3", "1/3"]')
    for text in (codecs.BOM_UTF8 + PLAIN.replace("\n", "\r\n").encode(), PLAIN.encode("utf-16"), crowded):
        assert load_shape(shape_file(tmp_path, text)).solid == expected


def test_faces_merge_only_when_exactly_coplanar(tmp_path):
    text = (EXAMPLES / "dodecahedron.toml").read_text()
    assert [len(face) for face in load_shape(shape_file(tmp_path, text)).solid.faces] == [5] * 12
    rounded = text.replace('"(1 + sqrt(5))/2"', "1.61803398874989484820")
    assert len(load_shape(shape_file(tmp_path, rounded)).solid.faces) > 12


@pytest.mark.parametrize("name", ["dodecahedron", "truncated_octahedron", "t4_capsid"])
def test_examples_agree_with_coxeter(name, tmp_path, rng):
    module = built(EXAMPLES / f"{name}.toml", tmp_path)
    q = rng.normal(size=(50, 3)) / module.radius
    peer = coxeter.shapes.ConvexPolyhedron(module.vertices).compute_form_factor_amplitude(2 * np.pi * q)
    assert np.abs(module.form_factor(q) - peer).max() < 1e-10 * module.volume


def test_cube_is_a_product(tmp_path, rng):
    cube = built(EXAMPLES / "cube.toml", tmp_path)
    q = rng.uniform(-20, 20, (3000, 3)) * rng.choice([0, 1e-9, 1e-3, 0.05, 1], (3000, 3))
    assert np.abs(cube.form_factor(q) - np.sinc(q).prod(axis=1)).max() < 2e-15
    x, weights = np.polynomial.legendre.leggauss(70)
    expected = (np.cos(np.pi * q[..., None] * x) @ (weights * (1 - x * x) / 2)).prod(axis=1)
    assert np.abs(cube.soft_edges(q) - expected).max() < 1e-14


@pytest.mark.parametrize(
    "vertices",
    [
        ('[3, 3, 3], ["3 + sqrt(2)", 3, 3], [3, 4.6, 3], [3, 3, 4.5], [4, 4, 3.9]'),
        (", ".join(f"[{x}, {y}, {z}]" for x in (1, 2) for y in (0, 3) for z in (0, "1e-6"))),
        ("[0, 0, 0], [1e-9, 1e-9, 1e-9], [1e-12, 0, 0], [0, 1e-12, 0]"),
        ("[0, 0, 0], [1e11, 0, 0], [0, 1e11, 0], [0, 0, 1e11]"),
    ],
    ids=["off-centre", "plate", "tiny needle", "huge"],
)
@pytest.mark.slow
def test_awkward_shapes_verify(tmp_path, vertices):
    path = shape_file(tmp_path, PLAIN.replace(CORNERS, vertices) + '[modulations]\ntilt = "1 + x*y - z^3"\nnone = 0')
    generate(path, tmp_path)
    report = verify(path, tmp_path, points=24, backends=["numpy"])
    assert report.passed, str(report)


def test_module_needs_only_numpy_and_text_stays_text(tmp_path):
    description = r'description = "\"\"\"\nraise SystemExit(3) # {{ 1/0 }} coding: rot13\u2028x"'
    generate(shape_file(tmp_path, PLAIN + description), tmp_path)
    code = """
import sys
sys.modules.update(dict.fromkeys(["numba", "sympy", "scipy", "mpmath", "ico_generated", "ico_derive"]))
import corner
print(float(corner.form_factor([0, 0, 0]).real * 6), corner.moment([0, 0, 0], (1, 0, 0)).real * 24)
"""
    assert list(map(float, python(code, cwd=tmp_path).stdout.split())) == pytest.approx([1, 1])


def test_earlier_output_survives(tmp_path):
    module = generate(shape_file(tmp_path, PLAIN), tmp_path / "out")[0]
    before = module.read_text()
    module.with_name("corner.md").write_text("my notes")
    with pytest.raises(InputError, match="corner.md: exists and was not generated"):
        generate(shape_file(tmp_path, PLAIN.replace("[0, 0, 1]", "[0, 0, 2]")), tmp_path / "out")
    assert module.read_text() == before
    assert module.with_name("corner.md").read_text() == "my notes"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("cos(0.9553)", np.cos(0.9553)),
        ("cos(54.7356*pi/180)", np.cos(np.radians(54.7356))),
        ("atan(1/3)", np.arctan(1 / 3)),
        ("acos(1/3)", np.arccos(1 / 3)),
    ],
)
def test_any_angle_is_read(tmp_path, text, value):
    shape = load_shape(shape_file(tmp_path, PLAIN.replace("[0, 0, 1]", f'[0, 0, "{text}"]')))
    assert float(form_factor([0, 0, 0], shape=shape).real) == pytest.approx(value / 6, rel=1e-15)


def test_a_rounded_bound_is_within_it(tmp_path):
    text = PLAIN.replace("[0, 0, 1]", '[0, 0, "a"]') + '[parameters]\na = { value = 1, min = "pi/6", max = 2 }'
    module = built(shape_file(tmp_path, text), tmp_path)
    assert module.form_factor([0, 0, 0], a=np.pi / 6) == pytest.approx(np.pi / 36, rel=1e-14)
    with pytest.raises(ValueError, match=r"from 0\.52359877\d+ .*not 0\.5235987$"):
        module.form_factor([0, 0, 0], a=0.5235987)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
def test_code_pages_and_no_break_spaces(tmp_path, encoding):
    text = PLAIN.replace("vertices = ", "vertices\u00a0=\u00a0") + 'description = "in \u00c5"\n'
    assert load_shape(shape_file(tmp_path, text.encode(encoding))).description == "in \u00c5"


@pytest.mark.parametrize("ending", ["off", "glb"])
def test_meshes_of_the_extra(tmp_path, ending):
    trimesh.creation.box([1, 2, 3]).export(tmp_path / f"box.{ending}")
    shape = load_shape(shape_file(tmp_path, f'name = "box"\nmesh = "box.{ending}"'))
    assert complex(form_factor([0.1, 0.2, 0.4], shape=shape)) == pytest.approx(6 * np.sinc([0.1, 0.4, 1.2]).prod())


def test_an_off_file_with_coloured_polygons_of_several_sizes(tmp_path):
    corners = [f"{x} {y} {z}" for z in (0, 1) for x, y in [(0, 0), (2, 0), (3, 1), (1, 3), (-1, 1)]]
    sides = [f"4 {k} {(k + 1) % 5} {(k + 1) % 5 + 5} {k + 5} 0.5 0.5 1" for k in range(5)]
    text = "\n".join(["OFF", "10 7 0", *corners, "5 4 3 2 1 0", "5 5 6 7 8 9", *sides])
    (tmp_path / "prism.off").write_text(text)
    path = shape_file(tmp_path, 'name = "prism"\nmesh = "prism.off"')
    assert form_factor([0, 0, 0], shape=load_shape(path)) == 7
    (tmp_path / "prism.off").write_text(text.replace("5 5 6", "5 -1 6"))
    with pytest.raises(InputError, match="cannot read the face '5 -1 6"):
        load_shape(path)


def test_a_piece_within_another_is_a_cavity_with_a_warning(tmp_path):
    both = trimesh.creation.box([2, 2, 2]) + trimesh.creation.box([1, 1, 1])
    text = f'name = "box"\nvertices = {both.vertices.tolist()}\nfaces = {both.faces.tolist()}'
    with pytest.warns(UserWarning, match=r"cavity.*\[\[parts\]\]"):
        shape = load_shape(shape_file(tmp_path, text))
    assert form_factor([0, 0, 0], shape=shape) == 7


@pytest.mark.slow
def test_the_cache_of_derivations_changes_no_byte(tmp_path):
    settings = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    code = f"import ico_derive; print(ico_derive.generate({str(EXAMPLES / 'cube.toml')!r}, 'out')[1].read_bytes())"
    first, second = (python(code, cwd=tmp_path, env=settings).stdout for _ in range(2))
    assert first == second and list((tmp_path / "cache/ico-scatter").iterdir())
