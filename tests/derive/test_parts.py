"""Shape files with parts, waves and bounds that move: in each target, as models, and in fits."""

import pickle
import shutil

import lmfit
import mpmath as mp
import numpy as np
import pytest
from sasmodels import core, kerneldll, model_test
from sasmodels.direct_model import call_kernel

import boxes
import ico_runtime as ico
from helpers import command, load, mislabel
from ico_derive import form_factor, generate, load_shape, verify
from ico_derive.verification.compiled import CompiledShape

ELSEWHERE = {"length": 4.5, "inner": 0.9, "core": 1.75, "k": 1.25}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parts")
    (folder / "boxes.toml").write_text(boxes.SHAPE_FILE)
    generate(folder / "boxes.toml", folder)
    return folder


@pytest.fixture
def module(folder):
    return load(folder / "boxes.py")


@pytest.fixture
def numpy_only(monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")


def check_values_and_gradient(module, rng):
    q = boxes.awkward_points(rng, 200)
    for values in ({}, ELSEWHERE):
        assert module.form_factor(q, **values) == pytest.approx(boxes.transform(q, **values), abs=1e-13)
    by_q = [boxes.difference(lambda h, axis=axis: boxes.transform(q + h * axis, **ELSEWHERE)) for axis in np.eye(3)]
    assert module.gradient(q, **ELSEWHERE) == pytest.approx(np.transpose(by_q), abs=1e-9)


def test_parts_add_up(module, rng):
    check_values_and_gradient(module, rng)
    q = boxes.awkward_points(rng, 50)
    assert module.form_factor(q + 0.1j) == pytest.approx(boxes.transform(q + 0.1j), abs=1e-12)
    for name, derivative in module.parameter_derivatives(q).items():
        start = boxes.DEFAULTS[name]
        expected = boxes.difference(lambda h, name=name, start=start: boxes.transform(q, **{name: start + h}))
        assert derivative == pytest.approx(expected, abs=1e-10)


@pytest.mark.slow
def test_the_numba_version_has_the_parts(folder, rng):
    q = boxes.awkward_points(rng, 200)
    values = load(folder / "boxes_numba.py").form_factor(q, **ELSEWHERE)
    assert values == pytest.approx(boxes.transform(q, **ELSEWHERE), abs=1e-13)


@pytest.mark.slow
def test_c_has_the_parts_and_the_modulations(folder, rng):
    generate(folder / "boxes.toml", folder, target="c")
    check_values_and_gradient(CompiledShape(folder / "boxes.c"), rng)
    q = boxes.awkward_points(rng, 12, 1)
    for name in boxes.MODULATIONS:
        values = CompiledShape(folder / f"boxes_{name}.c").form_factor(q, **ELSEWHERE)
        assert values == pytest.approx(boxes.modulated(name, q, **ELSEWHERE), abs=1e-12)


@pytest.mark.slow
def test_sasview_has_the_parts_and_the_modulations(folder, monkeypatch):
    monkeypatch.setattr(kerneldll, "SAS_DLL_PATH", str(folder))
    generate(folder / "boxes.toml", folder, target="sasview")
    big_q, (nodes, weights) = np.array([0, 0.5, 2]), boxes.rule(8, **ELSEWHERE)
    distances = np.linalg.norm(nodes[:, None] - nodes, axis=2)
    decayed = weights * boxes.MODULATIONS["decay"](*nodes.T, ELSEWHERE["k"])
    without_k = {name: value for name, value in ELSEWHERE.items() if name != "k"}  # only the modulations use it
    for name, masses, given in [("boxes", weights, without_k), ("boxes_decay", decayed, ELSEWHERE)]:
        path = str(folder / f"{name}_sasview.py")
        assert model_test.run_one(path).strip().endswith("... ok")
        model = core.load_model(path)
        assert model.info.parameters.defaults.keys() & ELSEWHERE.keys() == given.keys()
        debye = np.array([masses @ np.sinc(own * distances / np.pi) @ masses for own in big_q])
        values = call_kernel(model.make_kernel([big_q]), {"size": 1, "background": 0} | given)
        assert values / values[0] == pytest.approx(debye / debye[0], rel=1e-5)


@pytest.mark.parametrize("name", boxes.MODULATIONS)
def test_waves(module, name, rng):
    q = np.vstack([boxes.awkward_points(rng, 12, 1), [1.25, 0.625, 0]])  # the last is the ripple's own wave vector
    for values in ({}, ELSEWHERE, {"k": 0}):
        assert getattr(module, name)(q, **values) == pytest.approx(boxes.modulated(name, q, **values), abs=1e-12)


def test_values_to_many_digits(folder):
    shape, q = folder / "boxes.toml", [0.25, -0.5, 0.75]
    assert complex(form_factor(q, shape=shape)) == pytest.approx(boxes.transform(q), abs=1e-14)
    ripple = form_factor(q, shape=shape, modulation="ripple")
    assert complex(ripple) == pytest.approx(boxes.modulated("ripple", q), abs=1e-13)
    with mp.workdps(90):
        above, below = (form_factor(q, 80, shape, parameters={"inner": f"0.5 {sign} 1e-25"}) for sign in "+-")
        assert abs(form_factor(q, 45, shape, derivative="inner") - (above - below) * 10**25 / 2) < 1e-43


@pytest.mark.slow
def test_verify_covers_parts_waves_and_formulas(folder):
    report = verify(folder / "boxes.toml", folder, points=1, backends=["numpy"])
    assert report.passed
    rows = {(check.subject, check.region) for check in report.checks}
    assert ("boxes formulas", "modulation ripple") in rows


@pytest.mark.slow
def test_verify_sees_a_wrong_density(folder, tmp_path):
    (tmp_path / "boxes.toml").write_text(boxes.SHAPE_FILE.replace("density = 2", "density = 2.000001"))
    shutil.copy(folder / "boxes.py", tmp_path)
    mislabel(tmp_path / "boxes.py", load_shape(tmp_path / "boxes.toml"))
    assert not verify(tmp_path / "boxes.toml", tmp_path, points=1, backends=["numpy"]).passed


def test_a_bound_follows_the_parameters_above_it(module):
    assert module.form_factor([0, 0, 0], length=5, inner=1) == pytest.approx(
        boxes.transform([0, 0, 0], length=5, inner=1)
    )
    with pytest.raises(ValueError, match=r"inner.* 0\.6"):
        module.form_factor([0, 0, 0], inner=0.7)
    with pytest.raises(ValueError, match=r"inner.* 0\.6"):
        ico.Polyhedron(module, parameters={"inner": 0.7})


def test_any_real_scalar_is_a_parameter(module):
    expected = boxes.transform([0.1, 0.2, 0.3], length=4)
    for length in (np.array(4.0), np.float32(4), np.int8(4), lmfit.Parameter("length", 4)):
        assert module.form_factor([0.1, 0.2, 0.3], length=length) == pytest.approx(expected, abs=1e-13)
        assert dict(ico.Polyhedron(module, parameters={"length": length}).parameters)["length"] == 4


def test_lmfit_takes_the_function(module, rng):
    q = rng.uniform(-0.4, 0.4, (40, 3))
    model = lmfit.Model(module.form_factor, independent_vars=["q"])
    start = model.make_params(**module.parameters)
    assert list(start) == list(boxes.DEFAULTS)
    start["k"].vary = False
    result = model.fit(boxes.transform(q, length=3.2, inner=0.45, core=0.1), start, q=q)
    assert [result.params[name].value for name in ("length", "inner", "core")] == pytest.approx([3.2, 0.45, 0.1])


@pytest.mark.usefixtures("numpy_only")
@pytest.mark.parametrize("name", [None, *boxes.MODULATIONS])
def test_the_model(module, name, rng):
    model = pickle.loads(pickle.dumps(ico.Polyhedron(module, 2, 3, ELSEWHERE, name)))
    q = boxes.awkward_points(rng, 8, 0.4)

    def expected(q):
        return 24 * (boxes.modulated(name, 2 * q, **ELSEWHERE) if name else boxes.transform(2 * q, **ELSEWHERE))

    assert model.amplitude(q) == pytest.approx(expected(q), abs=1e-10)
    points = np.array([[2.1, 0.3, 0.1], [1, -0.5, -0.3], [0.2, 0, 0.25], [9, 0, 0]])
    factors = boxes.MODULATIONS[name](*points.T, ELSEWHERE["k"]) if name else 1
    assert model.density_at(2 * points) == pytest.approx(3 * factors * np.array([1, 1.75, 3.75, 0]))
    nodes, weights = boxes.rule(10, **ELSEWHERE | {"k": 0.1})
    weights = weights * (boxes.MODULATIONS[name](*nodes.T, 0.1) if name else 1)
    debye = weights @ np.sinc(2 * 0.15 * np.linalg.norm(nodes[:, None] - nodes, axis=2)) @ weights
    slow = ico.Polyhedron(module, parameters=ELSEWHERE | {"k": 0.1}, modulation=name)
    assert slow.saxs([0.15]) == pytest.approx([debye], rel=1e-6)


def particle_file(path, module, **parameters):
    listed = ", ".join(f"{name} = {value}" for name, value in parameters.items())
    path.write_text(
        f'unit = "nm"\n[particle]\nmodel = "Polyhedron"\nmodule = "{module}"\nscale = 15\nparameters = {{ {listed} }}\n'
    )


@pytest.mark.usefixtures("numpy_only")
@pytest.mark.parametrize("inner", [0.62, 0.7], ids=["within", "on the bound"])
def test_a_fit_keeps_within_a_moving_bound(folder, tmp_path, monkeypatch, inner):
    monkeypatch.chdir(tmp_path)
    particle_file(tmp_path / "truth.toml", folder / "boxes.py", length=3.5, inner=inner)
    particle_file(tmp_path / "start.toml", folder / "boxes.py", length="{ value = 3.2 }", inner="{ value = 0.63 }")
    command("saxs truth.toml -o curve.dat --q-min 0.02 --q-max 0.3 --points 25")
    command("fit start.toml curve.dat -o fitted.toml")
    fitted = dict(ico.load_particle("fitted.toml").model.parameters)
    assert (fitted["length"], fitted["inner"]) == pytest.approx((3.5, inner), abs=1e-4)
