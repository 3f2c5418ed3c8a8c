"""A fit's errors, its search, and the table that it gives for a paper."""

import json
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from sasmodels.core import load_model
from sasmodels.direct_model import call_kernel
from scipy.ndimage import gaussian_filter1d

import ico_runtime as ico
from helpers import command, load, table_rows
from ico_runtime.fitting.parameters import Parameters
from ico_runtime.saxs import batch, search

pytestmark = pytest.mark.filterwarnings("ignore::ico_runtime.ResultWarning")

BIG_Q = np.linspace(0.05, 1.5, 200)
Q = BIG_Q / (2 * np.pi)
BALL = 'unit = "nm"\nparticle = { model = "Sphere", radius = { value = 9 } }\n'


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")
    Path("p.toml").write_text(BALL)


def ball(radius, big_q=BIG_Q):
    x = big_q * radius
    return 4 * np.pi * radius**3 * (np.sin(x) - x * np.cos(x)) / x**3


def noise_of(intensity):
    return intensity / 100 + 1e-6 * intensity.max()


def write(name, intensity, sigma_factor=1):
    measured = np.random.default_rng(0).normal(intensity, noise_of(intensity))
    columns = BIG_Q, measured, sigma_factor * noise_of(intensity)
    np.savetxt(name, np.column_stack(columns), header="Q (1/nm)  I (1/cm)  error")


@pytest.mark.parametrize(("white", "wavy"), [(1, 0), (3, 0), (0.5, 1), (2, 2)])
def test_errors_cover_the_truth(white, wavy, rng):
    truth, pulls = ball(10) ** 2, []
    true_values = {"radius": 10, "gyration_radius": 60**0.5, "forward_intensity": (4000 * np.pi / 3) ** 2}
    true_values |= {"largest_dimension": 20, "volume": 4000 * np.pi / 3}
    for _ in range(100):
        waves = gaussian_filter1d(rng.normal(size=len(Q)), 3, mode="wrap")
        deviations = white * rng.normal(size=len(Q)) + wavy * waves / waves.std()
        fit = ico.fit_saxs(ico.Sphere, {"radius": 10}, Q, truth + noise_of(truth) * deviations, noise_of(truth))
        found = fit.sizes | {"radius": (fit.values["radius"], fit.errors["radius"])}
        pulls.append([(found[name][0] - value) / found[name][1] for name, value in true_values.items()])
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx([1] * 5, abs=0.35)


def test_error_bars_that_are_too_small(rng):
    truth = ball(10) ** 2
    measured = rng.normal(truth, noise_of(truth))
    honest, small = (ico.fit_saxs(ico.Sphere, {"radius": 10}, Q, measured, noise_of(truth) / k) for k in (1, 3))
    assert small.errors == pytest.approx(honest.errors, rel=0.1)
    assert small.plain_errors == pytest.approx({name: error / 3 for name, error in honest.plain_errors.items()}, 1e-3)
    assert "error bars are probably too small" in small.misfit and "aggregates" not in small.misfit


@pytest.mark.parametrize(
    ("build", "bounds"),
    [
        (ico.Sphere, {"radius": (4, 40)}),
        (ico.Icosahedron, {"radius": (4, 40)}),
        (lambda inner, wall: ico.Shell(inner, inner + wall, 1, 1), {"inner": (2, 30), "wall": (1, 10)}),
    ],
)
def test_any_start_within_the_bounds(build, bounds, rng):
    for _ in range(6):
        truth, start = ({name: rng.uniform(*ends) for name, ends in bounds.items()} for _ in range(2))
        curve = build(**truth).saxs(Q)
        fit = ico.fit_saxs(build, start, Q, rng.normal(curve, noise_of(curve)), noise_of(curve), bounds=bounds)
        assert {name: fit.values[name] for name in truth} == pytest.approx(truth, rel=0.02)


def test_a_method_of_a_model_is_no_particle_file():
    """A cluster has a `unit` too, which is a model."""
    pair = ico.Cluster.named(ico.Sphere(5), "chain")
    assert ico.fit_saxs(pair.resized, {"factor": 1.02}, Q, pair.saxs(Q), noise_of(pair.saxs(Q))).unit == ""


def test_the_best_fit_may_outgrow_the_limit_on_new_starts():
    """The lenient minimum lies within the limit, and the true one beyond it."""
    free = Parameters.of({"size": 1}, {"size": (0.5, 9)})
    lenient = search.RelaxedResiduals(lambda x: 100 * (x - 1.4), lambda x: 100 * (x - 1.4), lambda x: x[0], 0)
    _, values, _ = search.distant_minimum(free, 1, lambda x: np.r_[x - 5, 9], lenient, (97, free.start, True), 1)
    assert values == pytest.approx([5])


def test_a_free_roughness_finds_the_true_core():
    write("rough.dat", ((ball(12) + 1.5 * ball(8)) * np.exp(-((0.3 * BIG_Q) ** 2) / 2)) ** 2)
    layers = 'model = "Multilayer"\nsphericity = 1\nradii = [{ value = 7 }, { value = 13 }]\ndensities = [2.5, 1]'
    Path("p.toml").write_text(f'unit = "nm"\n[particle]\n{layers}\nroughness = {{ value = 0 }}')
    found = json.loads(command("fit-curves p.toml rough.dat -o fitted.toml --json").stdout)
    for name, value in {"radii.0": 8, "radii.1": 12, "roughness": 0.3, "largest_dimension": 24}.items():
        assert found["values"][name] == pytest.approx(value, abs=3 * found["errors"][name])
    assert found["errors"]["roughness"] < 0.02


@pytest.mark.parametrize("fixed", ["", 'parameters.width = 0.02\nsolution.polydispersity = "width"'])
def test_a_fitted_width_stays_free(fixed):
    steps, weights = np.polynomial.hermite_e.hermegauss(31)
    write("spread.dat", weights @ ball(10 + 0.8 * steps[:, None]) ** 2)
    Path("p.toml").write_text(BALL + fixed)
    first = json.loads(command("fit-curves p.toml spread.dat -o first.toml --polydispersity 0.05 --json").stdout)
    second = json.loads(command("fit-curves first.toml spread.dat -o second.toml --json").stdout)
    assert second["errors"] == pytest.approx(first["errors"], rel=0.01)
    moments = [weights @ (10 + 0.8 * steps) ** power for power in (6, 8)]
    expected = pytest.approx((0.6 * moments[1] / moments[0]) ** 0.5, abs=3 * first["errors"]["gyration_radius"])
    assert first["values"]["gyration_radius"] == expected


def check_pair_distribution(name, forward, radius):
    r, p = np.loadtxt(name).T
    x = np.minimum(r / radius, 2)
    expected = forward * 3 / radius * x**2 * (1 - 3 * x / 4 + x**3 / 16)
    assert p == pytest.approx(expected, abs=1e-4 * expected.max())
    assert imread(Path(name).with_suffix(".png")).std() > 0.05


def test_the_table_of_a_computed_curve():
    printed = command("saxs p.toml -o curve.dat --pair-distribution distances.dat").stdout
    volume = 972 * np.pi
    for name, value in [("gyration_radius", 9 * 0.6**0.5), ("forward_intensity", volume**2), ("volume", volume)]:
        (line,) = (line for line in printed.splitlines() if line.startswith(name))
        assert float(line.split()[1]) == pytest.approx(value, rel=1e-5)
        assert line in Path("curve.dat").read_text()
    check_pair_distribution("distances.dat", volume**2, 9)


def test_the_table_of_a_fit():
    write("data.dat", 1e-7 * ball(10) ** 2, sigma_factor=0.5)
    printed = command("fit-curves p.toml data.dat -o fitted.toml --pair-distribution distances.dat").stdout
    document = tomllib.loads(Path("fitted.toml").read_text())
    record, radius = document["fit"], document["particle"]["radius"]
    assert "with 197 degrees of freedom" in printed and record["degrees_of_freedom"] == 197
    assert record["chi_squared"] == pytest.approx((np.loadtxt("fitted.fit")[:, 4] ** 2).sum())
    assert radius["error"] == pytest.approx(2 * record["plain_errors"]["radius"], rel=0.1)
    assert record["volume_error"] == pytest.approx(4 * np.pi * 100 * radius["error"], rel=0.01)
    check_pair_distribution("distances.dat", record["forward_intensity"], radius["value"])

    command("fit-curves p.toml data.dat data.dat -o fits.csv --workers 1")
    row = table_rows("fits.csv")[0]
    assert float(row["gyration_radius"]) == pytest.approx(record["gyration_radius"])
    assert float(row["radius_plain_error"]) == pytest.approx(record["plain_errors"]["radius"], rel=0.01)
    assert list(row)[-2].endswith("_plain_error")


def test_a_parameter_that_is_named_like_a_size():
    write("data.dat", ball(10) ** 2)
    text = 'unit = "nm"\nparameters.volume = { value = 900 }\nparticle = { model = "Sphere", radius = "cbrt(volume)" }'
    Path("p.toml").write_text(text)
    values = json.loads(command("fit-curves p.toml data.dat -o fitted.toml --json").stdout)["values"]
    assert (values["volume"], values["derived.volume"]) == pytest.approx((1000, 4000 * np.pi / 3), rel=1e-3)


def test_a_fit_shows_and_saves_itself():
    particle, truth = ico.load_particle("p.toml"), ball(10) ** 2
    fit = pickle.loads(pickle.dumps(ico.fit_saxs(particle.build, particle.start, Q, truth, noise_of(truth))))
    assert repr(fit).startswith("CurveFit(radius=10 +- ") and len(repr(fit)) < 150
    above, below = fit.plot("fit.png", intensity_unit="1/m").axes
    assert (above.get_ylabel(), below.get_xlabel()) == ("I (1/m)", "Q (nm⁻¹)") and imread("fit.png").std() > 0.05
    fit.save("fit.dat")
    assert ico.read_saxs("fit.dat").q == pytest.approx(Q) and "gyration_radius" in Path("fit.dat").read_text()


def test_workers_get_the_curves_and_not_their_paths(monkeypatch, tmp_path):
    """This worker's folder has other files of the same names."""
    (tmp_path / "worker").mkdir()
    for name, radius in [("a.dat", 9.5), ("b.dat", 10), ("worker/a.dat", 8), ("worker/b.dat", 8)]:
        write(name, ball(radius) ** 2)

    def elsewhere(task, batches, *_):
        for sent in (pickle.dumps((task, item)) for item in batches):
            with monkeypatch.context() as patch:
                patch.chdir(tmp_path / "worker")
                function, item = pickle.loads(sent)
                row = function(item)
            yield row

    monkeypatch.setattr(batch, "in_order", elsewhere)
    command("fit-curves p.toml a.dat b.dat -o fits.csv")
    assert [float(row["radius"]) for row in table_rows("fits.csv")] == pytest.approx([9.5, 10], rel=1e-3)


@pytest.mark.parametrize(
    ("solution", "width"),
    [("polydispersity = { value = 0.1 }", "polydispersity"), ("spreads.r = { value = 0.1 }", "r_spread"), (None, None)],
)
def test_an_exported_volume_is_the_mean_over_the_spreads(solution, width):
    text = (
        'unit = "A"\nparameters.r = { value = 100 }\nparticle = { model = "Sphere", radius = "r", density = "protein" }'
    )
    Path("p.toml").write_text(f"{text}\n[solution]\n{solution or 'polydispersity = 0.2'}")
    command("export p.toml -o exported.py")
    contrast = 0.0281794 * (ico.Material("protein").xray() - ico.Material("water").xray()).real
    theirs = {
        "radius": 100,
        "sld": contrast,
        "sld_solvent": 0,
        "radius_pd": 0.2,
        "radius_pd_n": 91,
        "radius_pd_nsigma": 4.99,
    }
    for suffix in ("", "@hardsphere"):
        ours, sphere = (load_model(name + suffix).make_kernel([BIG_Q[:20] / 10]) for name in ("exported.py", "sphere"))
        found = call_kernel(ours, {"background": 0} | ({width: 0.2} if width else {}))
        assert found == pytest.approx(call_kernel(sphere, {"background": 0, **theirs}), rel=5e-4)


def test_a_plug_in_of_format_1_stays_in_vacuum():
    Path("p.toml").write_text(BALL.replace("} }", '}, density = "protein" }') + "solution.polydispersity = 0.1")
    command("export p.toml -o new.py")
    Path("old.py").write_text(Path("new.py").read_text().replace(", version=2", ""))
    new, old = load(Path("new.py")), load(Path("old.py"))
    protein = ico.Material("protein").xray()
    ratio = abs(protein / (protein - ico.Material("water").xray())) ** 2
    assert old.Iq(BIG_Q / 10, 9.0) == pytest.approx(ratio * new.Iq(BIG_Q / 10, 9.0))
    assert old._PARTICLE.radius(9.0) == pytest.approx(90)
