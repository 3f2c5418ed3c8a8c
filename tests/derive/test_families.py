"""Shape files with parameters."""

import ast
import re
from collections import Counter

import mpmath as mp
import numpy as np
import pytest

import ico_runtime as ico
from helpers import ROOT, command, load, table_rows
from ico_derive import InputError, form_factor, generate, load_shape, verify
from ico_derive.verification.compiled import CompiledShape
from ico_generated import icosahedron

EXAMPLES = ROOT / "examples/shapes"
BOX = """
name = "sheared_box"
vertices = [
    [0, 0, 0], ["a", 0, 0], [0, 2, 0], ["a", 2, 0],
    ["lean", 0, 1], ["a + lean", 0, 1], ["lean", 2, 1], ["a + lean", 2, 1],
]
[parameters]
a = { value = 1.5, min = 0.001, max = 3 }
angle = { value = "pi/6", min = 0, max = 1 }
[constants]
lean = "tan(angle)"
[modulations]
ramp = "1 + a*z"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("families")
    (folder / "sheared_box.toml").write_text(BOX)
    for path in (folder / "sheared_box.toml", EXAMPLES / "truncated_cube.toml", EXAMPLES / "prolate_capsid.toml"):
        generate(path, folder)
    generate(folder / "sheared_box.toml", folder, target="c")
    return folder


def box(q, a, angle):
    """A parallelepiped's transform is a product over its three edges."""
    phases = q @ np.array([[a, 0, 0], [0, 2, 0], [np.tan(angle), 0, 1]]).T
    return 2 * a * (np.sinc(phases) * np.exp(-1j * np.pi * phases)).prod(axis=1)


def test_one_module_serves_the_range(folder, rng):
    module, compiled = load(folder / "sheared_box.py"), CompiledShape(folder / "sheared_box.c")
    q = rng.uniform(-5, 5, (300, 3)) * rng.choice([0, 1e-9, 0.05, 1], (300, 3))
    assert module.form_factor(q) == pytest.approx(box(q, 1.5, np.pi / 6), abs=1e-14)
    assert compiled.form_factor(q) == pytest.approx(box(q, 1.5, np.pi / 6), abs=1e-14)
    for a, angle in [(0.001, 0), (3, 1), *rng.uniform(0.1, 1, (4, 2))]:
        lossy = q + 0.2j * rng.normal(size=q.shape)
        assert module.geometry(a=a, angle=angle).volume == pytest.approx(2 * a, rel=1e-13)
        for own in (module, compiled):
            assert own.form_factor(q, a=a, angle=angle) == pytest.approx(box(q, a, angle), abs=2e-13 * a)
            assert own.form_factor(lossy, a=a, angle=angle) == pytest.approx(
                box(lossy, a, angle), abs=1e-11 * a, rel=1e-13
            )
            derivatives, step = own.parameter_derivatives(q, a=a, angle=angle), 1e-6
            assert derivatives["a"] == pytest.approx(
                (box(q, a + step, angle) - box(q, a - step, angle)) / 2e-6, abs=1e-7
            )
            assert derivatives["angle"] == pytest.approx(
                (box(q, a, angle + step) - box(q, a, angle - step)) / 2e-6, abs=1e-7
            )
        assert module.ramp([0, 0, 0], a=a, angle=angle) == pytest.approx(2 * a * (1 + a / 2), rel=1e-12)
        assert module.moment([0, 0, 0], (0, 2, 0), a=a) == pytest.approx(8 * a / 3, rel=1e-12)


@pytest.mark.slow
def test_the_numba_version_has_the_same_derivatives(folder, rng):
    q = rng.uniform(-5, 5, (300, 3)) * rng.choice([0, 0.05, 1], (300, 3))
    found = load(folder / "sheared_box_numba.py").parameter_derivatives(q, a=2, angle=0.3)["a"]
    assert found == pytest.approx((box(q, 2 + 1e-6, 0.3) - box(q, 2 - 1e-6, 0.3)) / 2e-6, abs=1e-7)


def test_faces_may_shrink_to_nothing(folder, rng):
    cube, q = load(folder / "truncated_cube.py"), rng.uniform(-9, 9, (500, 3)) * rng.choice([0, 0.02, 1], (500, 3))
    assert cube.form_factor(q, truncation=0) == pytest.approx(np.sinc(q).prod(axis=1), abs=3e-15)
    assert cube.parameter_derivatives(q, truncation=0)["truncation"] == pytest.approx(0, abs=1e-14)
    assert cube.form_factor([0, 0, 0], truncation=0.5) == pytest.approx(5 / 6, abs=1e-15)
    assert cube.parameter_derivatives([0, 0, 0], truncation=0.3) == pytest.approx({"truncation": -4 * 0.3**2})
    assert form_factor([0, 0, 0], 30, EXAMPLES / "truncated_cube.toml", parameters={"truncation": "1/2"}).ae(
        mp.mpf(5) / 6
    )


def test_the_prolate_capsid_passes_through_the_icosahedron(folder, rng):
    radius, q = 43 * 5**0.5 / 2, rng.normal(size=(50, 3))
    found = load(folder / "prolate_capsid.py").form_factor(q / radius, tip=radius) / radius**3
    assert found == pytest.approx(icosahedron.form_factor(q), abs=1e-14)


def test_values_out_of_bounds(folder):
    module = load(folder / "sheared_box.py")
    for value in (3.1, np.nan):
        with pytest.raises(ValueError, match="a must be from 0.001 to 3"):
            module.form_factor([0, 0, 0], a=value)
    with pytest.raises(TypeError, match="angle must be one real number"):
        module.ramp([0, 0, 0], angle=[0.1, 0.2])
    with pytest.raises(ValueError, match="angle must be between"):
        ico.Polyhedron(module, parameters={"angle": -1})
    with pytest.raises(ValueError, match="has no 'b'; it has a, angle"):
        ico.Polyhedron(module, parameters={"b": 1})
    assert np.isnan(CompiledShape(folder / "sheared_box.c").form_factor([0, 0, 0], a=4, angle=0)).all()


@pytest.mark.slow
def test_verify_samples_the_ends_and_catches_a_fault_there(folder, tmp_path):
    report = verify(folder / "sheared_box.toml", folder, points=4, backends=["numpy", "c"])
    assert report.passed, report.summary()
    assert "a = 3, angle = 1" in {check.region for check in report.checks}
    text = (folder / "truncated_cube.py").read_text()
    faulty, count = re.subn(r"(def _vertices.*\n.*\n)", r"\1    given_truncation = max(given_truncation, 1e-3)\n", text)
    (tmp_path / "truncated_cube.py").write_text(faulty)
    report = verify(EXAMPLES / "truncated_cube.toml", tmp_path, points=1, backends=["numpy"])
    assert count and {check.region for check in report.checks if not check.passed} == {
        "truncation = 0",
        "truncation = 5e-10",
    }


def test_no_generated_name_hides_another(folder):
    for path in [*folder.glob("*.py"), *(ROOT / "generated/ico_generated").glob("*.py")]:
        nodes = ast.parse(path.read_text()).body
        names = [node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)]
        names += [ast.unparse(node.targets[0]) for node in nodes if isinstance(node, ast.Assign)]
        assert [name for name, count in Counter(names).items() if count > 1] == [], path.name


@pytest.mark.parametrize(
    ("example", "old", "new", "cause"),
    [
        ("truncated_cube", "max = 0.5", "max = 0.55", "truncation: the hull changes its faces near truncation = 0.5;"),
        ("truncated_cube", "min = 0,", "min = -0.01,", "the hull changes its faces near truncation = 0;"),
        ("decahedron", "min = 0.1", "min = 0", "height: the solid has no volume near height = 0"),
        (
            "decahedron",
            '"height"]',
            '"1/(height - 1)^2"]',
            "a divisor, or a number under a root, reaches 0|hull changes",
        ),
        ("decahedron", '"height"]', '"sqrt(height - 0.5)"]', "under a root, reaches 0 near height = 0.5"),
        ("decahedron", "max = 3", "max = 0.5", "height: value must be from"),
        ("decahedron", ", max = 3", "", "height: expected three numbers"),
        ("decahedron", "[parameters]", "[parameters]\nspare = { value = 1, min = 0, max = 2 }", "spare: no vertex"),
        ("decahedron", "height", "threads", "'threads' is already taken"),
        ("open_shell", "max = 0.5", "max = 0.85", "the surface crosses itself"),
    ],
)
def test_refused_ranges(tmp_path, example, old, new, cause):
    (tmp_path / "shape.toml").write_text((EXAMPLES / f"{example}.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_shape(tmp_path / "shape.toml")


def test_pieces_may_not_pass_through_each_other(tmp_path):
    corners = [(x, y, z) for x in (0, 1) for y in (0, 1) for z in (0, 1)]
    vertices = [list(corner) for corner in corners] + [[f"a + {x}", 0.2 + y / 2, 0.2 + z / 2] for x, y, z in corners]
    sides = np.array([(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)])
    text = f'name = "pair"\nvertices = {vertices}\nfaces = {np.vstack([sides, sides + 8]).tolist()}\n'
    (tmp_path / "pair.toml").write_text(text + "parameters.a = { value = 5, min = -40, max = 50 }")
    with pytest.raises(InputError, match="a: the surface crosses itself near a = 0.9"):
        load_shape(tmp_path / "pair.toml")


def test_far_from_the_origin(tmp_path):
    vertices = [[x, y, z] for x in (100000, "100000 + a") for y in (0, 1) for z in (0, 1)]
    text = f'name = "far"\nvertices = {vertices}\nparameters.a = {{ value = 1, min = 0.5, max = 2 }}'
    (tmp_path / "far.toml").write_text(text)
    module = load(generate(tmp_path / "far.toml", tmp_path)[0])
    assert module.form_factor([0, 0, 0], a=0.7) == pytest.approx(0.7, abs=2e-15)


@pytest.mark.slow
def test_a_parameter_is_fitted_to_curves_and_frames(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")
    text = 'unit = "nm"\n[particle]\nmodel = "Polyhedron"\nmodule = "prolate_capsid.py"\ndensity = 400\n'
    (folder / "truth.toml").write_text(text + "parameters = { tip = 72 }")
    (folder / "start.toml").write_text(text + "parameters = { tip = { value = 65, max = 200 } }")
    assert ico.load_particle("start.toml").bounds == {"parameters.tip": (45, 90)}
    command("saxs truth.toml -o curve.dat --q-max 0.15 --points 40")
    command("fit start.toml curve.dat -o fitted.toml")
    assert ico.load_particle("fitted.toml").start["parameters.tip"] == pytest.approx(72, abs=1e-4)
    command("pattern truth.toml -o run.cxi --shape 40 40 --pixel-size 5e-4 --noise --workers 1")
    command("fit start.toml run.cxi -o fits.csv --workers 1 --no-background")
    assert float(table_rows("fits.csv")[0]["parameters.tip"]) == pytest.approx(72, abs=0.5)
