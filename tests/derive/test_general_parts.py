"""Round, graded, rough and repeated parts: in the oracle, in each target, and in formulas."""

import warnings

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner
from sasmodels import core, kerneldll, model_test
from sasmodels.direct_model import call_Fq, call_kernel

import particles
from helpers import ROOT, VOLUME, directions, gauss, load, mislabel, printed_functions, python
from ico_derive import InputError, form_factor, generate, load_shape, symbolic, verify
from ico_derive.cli import main
from ico_derive.shapes.images import OriginSymmetry
from ico_derive.verification.compiled import CompiledShape
from ico_derive.verification.particle import Particle
from ico_generated import icosahedron
from ico_generated.constants import R60

VIRION = ROOT / "examples/shapes/virion.toml"
T = sp.Symbol("t", real=True)
ELSEWHERE = {"a": 0.75, "k": 0.875, "s": 0.25}


def seeds(every, quick):
    return [pytest.param(seed, marks=[] if seed in quick else pytest.mark.slow) for seed in every]


def shape_of(*parts, **parameters):
    ranges = {name: dict(zip(("value", "min", "max"), numbers)) for name, numbers in parameters.items()}
    return {"name": "particle", "parameters": ranges, "parts": list(parts)}


def some_points(rng):
    """With q = 0, and the wavevector of a density, at which the shifted q is 0."""
    return np.vstack([np.zeros(3), [0.5, 0.25, 0], [0, 0, 0.7], rng.uniform(-0.5, 0.5, (3, 3))])


@pytest.mark.parametrize("seed", range(7))
def test_the_oracle_against_quadrature(seed, rng):
    particle = particles.random_particle(seed)
    shape = load_shape(particle.mapping())
    q = [*some_points(rng)[[0, 1, 3]], [0.2, 0.1j, 0.3 - 0.1j], [0.2, 0.2j, 0]]  # the last has q·q = 0
    for values in (particles.DEFAULTS, ELSEWHERE | {"s": 0}):
        exact = Particle(shape.parts, tuple(values.values()))
        found = [complex(exact.transform(list(point), 18)) for point in q]
        assert found == pytest.approx(particle.transform(q, **values), abs=1e-12)
    derivatives = [
        particles.difference(lambda h, axis=axis: particle.transform(q[2] + h * axis)[0]) for axis in np.eye(3)
    ]
    assert list(map(complex, form_factor(q[2], 12, shape, derivative="q"))) == pytest.approx(derivatives, abs=1e-9)


def test_values_to_many_digits():
    """A ball with the density r², and a rough Gaussian, by radial integrals."""
    ball, bell = (
        shape_of({"copy": "sphere", "density": "x^2 + y^2 + z^2"}),
        shape_of({"copy": "gaussian", "roughness": 2}),
    )
    with mp.workdps(70):
        k = 2 * mp.pi * mp.mpf(7) / 10
        expected = 4 * mp.pi * mp.quad(lambda r: r**4 * mp.sinc(k * r), [0, 0.5, 1])
        assert abs(form_factor(["0.2", "0.3", "0.6"], 60, ball) / expected - 1) < 1e-59
        expected = mp.sqrt(2 * mp.pi) ** 3 * mp.exp(-5 * k**2 / 2)
        assert abs(form_factor(["0.2", "0.3", "0.6"], 60, bell) / expected - 1) < 1e-59


def check_against_quadrature(module, particle, rng):
    q = some_points(rng)
    for values in (particles.DEFAULTS, ELSEWHERE, ELSEWHERE | {"s": 0, "k": 0}):
        assert module.form_factor(q, **values) == pytest.approx(particle.transform(q, **values), abs=1e-12)
    lossy, q = q[2:4] + 0.1j * directions(rng, 2), q[1:4]
    assert module.form_factor(lossy, **ELSEWHERE) == pytest.approx(particle.transform(lossy, **ELSEWHERE), abs=1e-12)
    derivative = particles.difference(lambda h: particle.transform(q + h * np.array([1, -2, 0.5]), **ELSEWHERE), 3e-4)
    assert module.gradient(q, **ELSEWHERE) @ [1, -2, 0.5] == pytest.approx(derivative, abs=1e-9)
    rates = module.parameter_derivatives(q, **ELSEWHERE)
    for name, start in ELSEWHERE.items():
        expected = particles.difference(
            lambda h, name=name, start=start: particle.transform(q, **ELSEWHERE | {name: start + h})
        )
        assert rates[name] == pytest.approx(expected, abs=1e-9)
    assert np.isnan(module.form_factor([[np.nan, 0, 0]], **ELSEWHERE)).all()
    assert module.form_factor([[1e200, 0, 1e300]], **ELSEWHERE) == pytest.approx(0, abs=1e-50)


@pytest.mark.parametrize("seed", seeds(range(6), [0, 3]))
def test_random_particles_in_numpy_and_c(seed, tmp_path, rng):
    particle = particles.random_particle(seed)
    module = load(generate(particle.mapping(), tmp_path)[0])
    check_against_quadrature(module, particle, rng)
    q = some_points(rng)[1:4]
    by_x = particles.difference(lambda h: particle.transform(q + [h, 0, 0]))
    assert module.polynomial(q, {(1, 0, 0): -2j * np.pi}) == pytest.approx(by_x, abs=1e-9)
    assert [module.volume, module.geometry().volume] == pytest.approx([particle.transform([0, 0, 0])[0]] * 2, abs=1e-12)
    assert module.geometry().radius == pytest.approx(module.radius)
    if seed % 2 == 0:
        compiled = CompiledShape(generate(particle.mapping(), tmp_path, target="c")[0])
        assert compiled.warnings == 0
        check_against_quadrature(compiled, particle, rng)


@pytest.mark.slow
def test_a_random_particle_in_numba(tmp_path, rng):
    """The derivatives by parameters need each kernel's gradient too."""
    particle, q = particles.random_particle(4), some_points(rng)
    module = load(generate(particle.mapping(), tmp_path)[1])
    assert module.form_factor(q, **ELSEWHERE) == pytest.approx(particle.transform(q, **ELSEWHERE), abs=1e-12)
    expected = particles.difference(lambda h: particle.transform(q, **ELSEWHERE | {"a": ELSEWHERE["a"] + h}))
    assert module.parameter_derivatives(q, **ELSEWHERE)["a"] == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_a_random_particle_in_jax(tmp_path):
    generate(particles.random_particle(2).mapping(), tmp_path, target="jax")
    python(
        f"""
import sys; sys.path.append({str(ROOT / "tests")!r})
import jax, numpy as np, pytest, particles, random_2_jax as module
jax.config.update("jax_enable_x64", True)
particle, q = particles.random_particle(2), np.array([[0, 0, 0], [0.5, 0.25, 0], [0.1, -0.3, 0.4]])
values = {{"a": 0.75, "k": 0.5, "s": 0.0}}
found, change = jax.jvp(lambda given: module.form_factor(q, **given), [values], [{{"a": 1.0, "k": 2.0, "s": 3.0}}])
assert np.array(found) == pytest.approx(particle.transform(q, **values), abs=1e-12)
expected = particles.difference(lambda h: particle.transform(q, a=0.75 + h, k=0.5 + 2 * h, s=3 * h))
assert np.array(change) == pytest.approx(expected, abs=1e-9)
""",
        cwd=tmp_path,
    )


@pytest.mark.parametrize("seed", seeds([0, 2], []))
def test_random_particles_in_sasview(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(kerneldll, "SAS_DLL_PATH", str(tmp_path))
    particle = particles.random_particle(seed)
    path = str(generate(particle.mapping(), tmp_path, target="sasview")[0])
    assert model_test.run_one(path).strip().endswith("... ok")
    (z, weights), angles = gauss(8, -1, 1), np.arange(16) * np.pi / 8
    across = np.sqrt(1 - z**2)[:, None]
    units = np.stack(np.broadcast_arrays(across * np.cos(angles), across * np.sin(angles), z[:, None]), axis=-1)
    squares = abs(particle.transform(1.5 / (2 * np.pi) * units.reshape(-1, 3), **ELSEWHERE)) ** 2
    kernel = core.load_model(path).make_kernel([np.array([1.5])])
    mean_square = call_Fq(kernel, {"size": 1, "sld": 100, "sld_solvent": 0} | ELSEWHERE)[1]
    assert mean_square == pytest.approx([weights @ squares.reshape(8, 16).mean(axis=1) / 2], rel=1e-6)


@pytest.mark.slow
def test_verify_covers_the_new_parts_and_sees_a_fault(tmp_path):
    shell = {"copy": "sphere", "scale": [2, 2, 3], "density": "1 + cos(k*z)", "roughness": "s"}
    spikes = {"copy": "gaussian", "scale": 0.25, "shift": [2, 0, 0], "density": "hermite(2, x - 2)", "repeat": "C4"}
    parameters = {"k": (1, 0.5, 2), "s": (0.25, 0, 1)}
    generate(shape_of(shell, spikes, **parameters), tmp_path)
    with warnings.catch_warnings(action="error"):  # no formula is too long to be checked
        report = verify(shape_of(shell, spikes, **parameters), tmp_path, points=1, digits=30, backends=["numpy"])
    assert report.passed, report.summary()
    assert {"k = 1, s = 0", "4-fold axis", "Taylor series"} <= {check.region for check in report.checks}
    other = shape_of(shell | {"roughness": "s*1.00000001"}, spikes, **parameters)
    mislabel(tmp_path / "particle.py", load_shape(other))
    assert not verify(other, tmp_path, points=1, digits=16, backends=["numpy"]).passed


def test_the_repeated_tetrahedron_is_the_icosahedron(tmp_path, rng):
    shape = shape_of({"copy": "tetrahedron", "repeat": "I"})
    module, q = load(generate(shape, tmp_path)[0]), rng.normal(size=(200, 3)) * rng.choice([0, 0.1, 3], (200, 3))
    assert len(module.parts()[0].images) == 20 and module.form_factor(q).dtype == float
    assert module.form_factor(q) == pytest.approx(icosahedron.form_factor(q), abs=1e-14)
    assert module.moment(q[:5], (2, 0, 1)) == pytest.approx(icosahedron.moment(q[:5], (2, 0, 1)), abs=1e-14)
    formulas, whole = symbolic(shape), symbolic("icosahedron")
    assert float(formulas.volume) == pytest.approx(VOLUME) and list(formulas.centroid) == [0, 0, 0]
    for name in ("gyration_radius", "area"):
        assert float(getattr(formulas, name)) == pytest.approx(float(getattr(whole, name)), rel=1e-14)
    on_axis = formulas.form_factor((0, 0, T)).subs(T, 0.7)
    assert complex(on_axis) == pytest.approx(icosahedron.form_factor([0, 0, 0.7]), abs=1e-14)
    generic = formulas.form_factor().xreplace(dict(zip(formulas.q, map(sp.Float, [0.3, -0.8, 0.45]))))
    assert complex(generic) == pytest.approx(icosahedron.form_factor([0.3, -0.8, 0.45]), abs=1e-12)
    assert r"\frac{1}{3} \sum_{g \in \mathrm{I}}" in formulas.latex()


@pytest.mark.parametrize(
    ("part", "count"),
    [
        ({"copy": "sphere", "repeat": "Ih"}, 1),
        ({"copy": "sphere", "shift": [0, 0, "a"], "repeat": "I"}, 12),
        ({"copy": "sphere", "shift": [0, 0, 2], "scale": [1, "a", 1], "repeat": "I"}, 60),  # though equal at a = 1
        ({"copy": "sphere", "shift": [0, 0, 2], "density": "1 + a*z", "repeat": "Oh"}, 6),
        ({"copy": "sphere", "shift": [0, 0, 2], "density": "1 + a*x", "repeat": "Oh"}, 24),
        ({"copy": "gaussian", "density": "cos(a*x)", "repeat": "O"}, 3),
        ({"copy": "gaussian", "density": "sin(a*x)", "repeat": "O"}, 6),
        ({"copy": "icosahedron", "scale": "a", "repeat": "Oh"}, 12),
        ({"copy": "tetrahedron", "density": "1 + a*z", "repeat": "I"}, 60),
        ({"copy": "sphere", "shift": ["a", "1e-60", 0], "repeat": "D2"}, 4),
    ],
)
def test_equal_images_count_once(part, count):
    shape = load_shape(shape_of(part, {"copy": "sphere", "scale": "a"}, a=(1, 0.5, 2)))
    assert len(shape.parts[0].images) == count


def test_images_are_equal_however_their_faces_are_cut():
    cube = [(x, y, z) for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)]
    squares = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
    triangles = [triangle for a, b, c, d in squares for triangle in ((a, b, c), (a, c, d))]
    assert len(load_shape(shape_of({"vertices": cube, "faces": triangles, "repeat": "Oh"})).parts[0].images) == 1


@pytest.mark.slow
def test_two_thousand_images(tmp_path, rng):
    centres = rng.integers(-200, 200, (34, 3)) / 10
    shape = shape_of(*({"copy": "sphere", "scale": 0.5, "shift": centre, "repeat": "I"} for centre in centres))
    path = generate(shape, tmp_path)[0]
    q = rng.uniform(-0.3, 0.3, (20, 3))
    x = np.pi * np.linalg.norm(q, axis=1)
    sites = np.exp(-2j * np.pi * q @ (centres @ R60).reshape(-1, 3).T).sum(axis=1)
    assert load(path).form_factor(q) == pytest.approx(np.pi / 2 * (np.sin(x) - x * np.cos(x)) / x**3 * sites, abs=1e-10)
    assert path.stat().st_size < 150_000  # the code loops over them


@pytest.mark.parametrize(
    ("parts", "order", "axes"),
    [
        ([{"copy": "sphere", "density": "x^2 + y^2 + z^2"}], 120, [0, 1, 2]),
        ([{"copy": "gaussian", "scale": [1, 1, 2], "shift": [0, 0, 1]}], 12, [2]),
        ([{"copy": "icosahedron", "roughness": 1}, {"copy": "sphere", "shift": [1, 2, 4], "repeat": "I"}], 60, []),
        ([{"copy": "icosahedron"}, {"copy": "sphere", "density": "z"}], 10, []),
        ([{"copy": "sphere", "shift": [1, 0, 0], "repeat": "C7"}], 28, []),
    ],
)
def test_the_symmetry_of_a_whole_particle(parts, order, axes):
    symmetry = OriginSymmetry(load_shape(shape_of(*parts)).parts)
    assert (len(symmetry.operations), symmetry.axes_of_revolution()) == (order, axes)


def test_an_off_centre_hermite_function_loses_no_digits(tmp_path):
    part = {"copy": "gaussian", "shift": [0, 0, "offset"], "density": "hermite(12, z - offset)"}
    module, k = load(generate(shape_of(part, offset=(300, 0, 500)), tmp_path)[0]), 2 * np.pi * 0.5
    expected = (2 * np.pi) ** 1.5 * np.exp(-(k**2) / 2) * float(sp.hermite(12, k))
    assert module.form_factor([0, 0, 0.5]) == pytest.approx(expected, rel=1e-11)


def test_the_formulas_of_round_parts():
    r, s = sp.symbols("r s")
    formulas = symbolic(shape_of({"copy": "sphere", "scale": "r", "roughness": "s"}, r=(2, 1, 3), s=(1, 0, 2)))
    r, s = formulas.parameters.values()
    x = 2 * sp.pi * r * T
    expected = 4 * sp.pi * r**3 * (sp.sin(x) - x * sp.cos(x)) / x**3 * sp.exp(-2 * (sp.pi * s * T) ** 2)
    assert sp.simplify(formulas.form_factor((0, T, 0)) - expected) == 0
    assert formulas.form_factor((0, 0, 0)) == formulas.volume == 4 * sp.pi * r**3 / 3
    assert sp.expand(formulas.gyration_radius**2) == 3 * r**2 / 5 + 3 * s**2
    wave = symbolic(shape_of({"copy": "sphere", "density": "cos(2*pi*z)"}))
    at_its_peak = 2 * sp.pi / 3 - 1 / (8 * sp.pi)  # half of F(0) + F(2)
    assert sp.simplify(wave.form_factor((0, 0, 1)) - at_its_peak) == 0


def test_the_mean_intensity_of_a_complex_density():
    formulas, k = symbolic(shape_of({"copy": "gaussian", "density": {"re": 1, "im": "x + x^2"}})), sp.Symbol("k")
    # |F|² = (2π)³·exp(-Q²)·((1 + Qx)² + (1 - Qx²)²), and Qx² has the mean Q²/3.
    expected = 8 * sp.pi**3 * (2 + (2 * sp.pi * k) ** 2 * (-2 - sp.Rational(1, 3)))
    assert sp.expand(formulas.mean_intensity_series(2, k) - expected) == 0


def test_the_area_of_spheres():
    shell = [{"copy": "sphere", "scale": 2, "density": {"re": 3, "im": 4}}, {"copy": "sphere", "density": -1}]
    cancelled = [
        {"copy": "sphere", "shift": [5, 0, 0], "repeat": "C4"},
        {"copy": "sphere", "shift": [0, 5, 0], "density": -1},
    ]
    formulas = symbolic(shape_of(*shell, *cancelled))
    assert formulas.area == 4 * sp.pi * (4 + 1 + 3)
    assert sp.simplify(formulas.porod_constant * 8 * sp.pi**3) == 4 * sp.pi * (25 * 4 + 1 + 3)


@pytest.mark.parametrize("other", [{"scale": "a"}, {"scale": 2, "shift": [0, 0, "a - 1"], "repeat": "Ci"}])
def test_spheres_that_coincide_only_at_the_defaults(other):
    shape = shape_of({"copy": "sphere"}, {"copy": "sphere"} | other, a=(1, 0.5, 2))
    with pytest.warns(UserWarning, match="spheres coincide at the defaults"):
        _ = symbolic(shape).porod_constant


def test_a_printed_function_takes_the_root_of_a_negative_number(tmp_path):
    """With the density exp(2x), the square of the ball's argument is negative near q = 0."""
    path, names = tmp_path / "ball.toml", {}
    path.write_text('name = "ball"\nparts = [{ copy = "sphere", density = "exp(2*x)" }]')
    exec(CliRunner().invoke(main, ["formula", str(path), "--at", "0, 0, t", "--format", "python"]).stdout, names)
    (nodes, weights), t = particles.primitive_rule("sphere", 1), np.array([0, 0.1, 0.3, 0.4])
    expected = np.exp(2 * nodes[:, 0] - 2j * np.pi * t[:, None] * nodes[:, 2]) @ weights
    assert names["form_factor"](t) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        ({"copy": "gaussian"}, "is a Gaussian, which has no surface"),
        ({"copy": "icosahedron", "roughness": 0.1}, "is rough"),
        ({"copy": "icosahedron", "density": "1 + z"}, "varies over its surface"),
        ({"copy": "sphere", "scale": [1, 1, 2]}, "is an ellipsoid"),
    ],
)
def test_an_area_that_does_not_exist_is_refused_by_its_cause(part, cause):
    with pytest.raises(InputError, match=f"'body' {cause}"):
        _ = symbolic(shape_of(part | {"name": "body"})).area


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"repeat": "Q"}, "part 1: repeat: 'Q' is no Schoenflies symbol"),
        ({"repeat": 5}, "repeat: '5' is no Schoenflies"),
        ({"roughness": -0.1}, "part 1: roughness: it is negative"),
        ({"roughness": "a - 1"}, "roughness: parameters.a: it is negative near a = 1"),
        ({"roughness": "x"}, "roughness: unknown name 'x'"),
        ({"density": "exp(-x^2)"}, "part 1: density: the argument of exp must be linear"),
        ({"density": "1/z"}, "density: a divisor cannot contain x, y or z"),
        ({"density": "sqrt(z)"}, "density: the argument of sqrt cannot contain"),
        ({"density": "hermite(a, z)"}, "order of hermite must be a whole number from 0 to 20"),
        ({"density": "hermite(z)"}, "hermite takes an order and an argument"),
        ({"density": "hermite(11, z^2)"}, "degree is above the limit of 20"),
        ({"density": {"re": 1, "imag": 2}}, "density: unknown key 'imag'"),
        ({"density": "exp(200*z)"}, "the rate in exp, times the particle's radius"),
        ({"sphericity": 0.2}, "sphericity has no closed form.*Icosahedron, Shell"),
        ({"copy": "shpere"}, "did you mean 'sphere'"),
    ],
)
def test_bad_parts_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_shape(shape_of({"copy": "sphere", "scale": "a"} | keys, a=(1.5, 0.5, 2)))


def test_too_many_images_are_refused():
    part = {"copy": "sphere", "shift": [1, 2, 4], "repeat": "Ih"}
    with pytest.raises(InputError, match="part 34: repeat: over 4,000 images"):
        load_shape(shape_of(*[part] * 40))


def test_a_part_of_the_files_own_comes_before_a_round_one():
    shape = shape_of({"name": "sphere", "copy": "tetrahedron"}, {"copy": "sphere", "scale": -1})
    assert float(form_factor([0, 0, 0], 15, shape)) == pytest.approx(VOLUME / 10)


@pytest.mark.parametrize("target", ["c", "sasview"])
def test_a_target_refuses_what_it_cannot_compile(target, tmp_path):
    curved = shape_of({"copy": "sphere"}, {"name": "layer", "copy": "tetrahedron", "density": "z^2"})
    with pytest.raises(InputError, match="part 'layer': its density has the degree 2"):
        generate(curved, tmp_path, target=target)
    rough = shape_of({"name": "core", "copy": "sphere", "roughness": 1}) | {"modulations": {"ramp": "z"}}
    with pytest.raises(InputError, match="modulations.ramp: .* rough or repeated part 'core'"):
        generate(rough, tmp_path, target=target)
    assert not list(tmp_path.iterdir())


def test_a_modulation_multiplies_a_rough_part_after_its_blur(tmp_path):
    """Gaussians of the variances 1 and 3 blur into one of the variance 4."""
    modulations = {"modulations": {"ramp": "x^2*z*exp(y/4)*cos(z)"}}
    rough = load(generate(shape_of({"copy": "gaussian", "roughness": "sqrt(3)"}) | modulations, tmp_path)[0])
    nodes, weights = particles.primitive_rule("gaussian", 1)
    (x, y, z), q = 2 * nodes.T, np.array([[0.05, -0.1, 0.2], [0, 0, 1 / (2 * np.pi)]])
    expected = np.exp(-4j * np.pi * q @ nodes.T) @ (weights * x**2 * z * np.exp(y / 4) * np.cos(z))
    assert rough.ramp(q) == pytest.approx(expected, abs=1e-11)


def test_sasview_gives_a_rough_shell_as_its_own_models_do(tmp_path, monkeypatch):
    monkeypatch.setattr(kerneldll, "SAS_DLL_PATH", str(tmp_path))
    shape = shape_of({"copy": "sphere", "scale": "outer", "roughness": "s"}, outer=(60, 10, 90), s=(3, 0, 9))
    big_q, common = np.linspace(0.001, 0.3, 30), {"sld": 3, "sld_solvent": 1, "background": 0}
    ours = core.load_model(str(generate(shape, tmp_path, target="sasview")[0])).make_kernel([big_q])
    theirs = core.load_model("fuzzy_sphere").make_kernel([big_q])
    expected = call_kernel(theirs, common | {"radius": 70, "fuzziness": 4})
    assert call_kernel(ours, common | {"size": 1, "outer": 70, "s": 4}) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_command_prints_the_virion_as_sums_over_its_group():
    lines = CliRunner().invoke(main, ["formula", str(VIRION)]).stdout.splitlines()
    assert lines[0].startswith("F(q) = sum(f1(g*q) for g in I)/3 + sum(f2(g*q) for g in I)/3 + f3(q)")
    shape, q = load_shape(VIRION), np.array([0.021, -0.013, 0.17])
    defaults = {parameter.name: float(parameter.value) for parameter in shape.parameters}
    functions = printed_functions(lines[1:], defaults)
    total = 0
    for number, visits in enumerate([3, 3, None, None, 5, None], start=1):
        term = functions[f"f{number}"]
        total += sum(map(term, R60 @ q)) / visits if visits else term(q)
    assert total == pytest.approx(complex(form_factor(q, 15, shape)), rel=1e-9)
