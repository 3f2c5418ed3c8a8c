"""Mixtures, absolute units, warnings and records of fits to curves; and particles in SasView."""

import json
import tomllib
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from sasdata.dataloader.loader import Loader
from sasmodels.core import load_model
from sasmodels.direct_model import DirectModel, call_kernel

import ico_runtime as ico
from helpers import command, table_rows

BIG_Q = np.linspace(0.005, 0.2, 150)  # 1/Å
Q = BIG_Q / (2 * np.pi)
BALL = 'unit = "A"\n[particle]\nmodel = "Sphere"\nradius = { value = 55, min = 20, max = 90 }\n'
PROTEIN = 'density = { formula = "protein", solvent = "water" }\n'


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")


def ball(radius, big_q=BIG_Q):
    """The squared transform of a sphere of density 1."""
    x = big_q * radius
    return (4 * np.pi * radius**3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2


def write(name, intensity, heading="Q (1/A)  I  error", noise=0.01, big_q=BIG_Q):
    measured = intensity * (1 + noise * np.random.default_rng(len(name)).normal(size=len(big_q)))
    np.savetxt(name, np.column_stack([big_q, measured, 0.01 * intensity]), header=heading)


def particle(text, name="p.toml"):
    Path(name).write_text(text)
    return name


def fitted(options):
    return json.loads(command(f"fit p.toml {options} -o fitted.toml --json").stdout)


def test_an_added_curve():
    particle(BALL)
    write("data.dat", ball(60) + 400 * ball(12))
    finer = np.linspace(0.01, 2.5, 300)
    write("dimer.dat", ball(12, finer / 10), "Q (1/nm)  I  error", 0, finer)
    write("absent.dat", ball(60) ** 0.5, noise=0)
    assert "far above 1 and the residuals run in waves" in fitted("data.dat")["warnings"][0]
    found = fitted("data.dat --add dimer.dat --add absent.dat")
    assert found["values"]["radius"] == pytest.approx(60, abs=4 * found["errors"]["radius"])
    assert found["values"]["dimer.scale"] == pytest.approx(400, rel=0.02)
    assert found["values"]["absent.scale"] >= 0 and found["reduced_chi_squared"] < 1.3
    record, table = tomllib.loads(Path("fitted.toml").read_text())["fit"], np.loadtxt("fitted.fit")
    assert (record["q_range"], record["scale"]) == ([0.005, 0.2], found["values"]["scale"])
    assert table[:, 3] == pytest.approx(ball(60) + 400 * ball(12), rel=0.03)
    assert ico.read_saxs("fitted.fit").intensity == pytest.approx(np.loadtxt("data.dat")[:, 1])


def test_weights_are_never_negative_and_curves_never_continued():
    data, others = ball(60) - 50 * ball(5), {"rest": (Q[:100], ball(5)[:100])}
    with pytest.warns(UserWarning, match="50 of 150 points lie beyond the curve rest"):
        fit = ico.fit_saxs(ico.Sphere, {"radius": 59}, Q, data, 1e7, background=False, others=others)
    assert (fit.values["rest.scale"], fit.at_bounds, len(fit.q)) == (0, ("rest.scale",), 100)


def test_particles_that_share_a_parameter():
    text = 'unit = "A"\n[parameters]\nr = {{ value = {} }}\n[particle]\nmodel = "Sphere"\nradius = "r"\n'
    text += '[[solution.others]]\nmodel = "Sphere"\nradius = "r/2"\namount = {}\n'
    command(f"saxs {particle(text.format(60, 7))} -o made.dat --q-min 0.005 --q-max 0.2 --points 150")
    assert np.loadtxt("made.dat")[:, 1] == pytest.approx(ball(60) + 7 * ball(30), rel=1e-9)
    particle(text.format(55, 1))
    fitted("made.dat")
    again = ico.load_particle("fitted.toml")
    assert (again.start["r"], again.amounts["others.0"]) == pytest.approx((60, 7))


@pytest.mark.parametrize("radiation", ["", "--neutrons"])
def test_absolute_units_agree_with_sasmodels(radiation):
    particle(BALL + PROTEIN)
    protein, water = ico.Material("protein"), ico.Material("water")
    contrast = protein.neutron() - water.neutron() if radiation else (protein.xray() - water.xray()).real * 0.0281794
    settings = {"radius": 55, "sld": contrast, "sld_solvent": 0, "scale": 0.002, "background": 0}
    expected = call_kernel(load_model("sphere", dtype="double").make_kernel([BIG_Q]), settings)
    command(f"saxs p.toml -o made.dat --q-min 0.005 --q-max 0.2 --points 150 --concentration 2.7mg/mL {radiation}")
    assert np.loadtxt("made.dat")[:, 1] == pytest.approx(expected, rel=1e-5)
    write("data.dat", expected + 1e-4, "Q (1/A)  I (cm^-1)  error")
    found = fitted(f"data.dat {radiation}")
    assert found["values"]["mg_per_mL"] == pytest.approx(2.7, abs=4 * found["errors"]["mg_per_mL"])
    assert found["errors"]["mg_per_mL"] < 0.01
    assert found["values"]["particles_per_mL"] == pytest.approx(0.002e24 / (4 * np.pi * 55**3 / 3), rel=0.01)
    write("relative.dat", expected)
    assert "micromolar" not in fitted(f"relative.dat {radiation}")["values"]


def test_no_concentration_in_vacuum():
    particle(BALL + 'density = "protein"\n[solution]\nsolvent = "vacuum"')
    write("data.dat", ball(60), "Q (1/A)  I (1/cm)  error")
    assert "is in vacuum" in command("fit p.toml data.dat -o fitted.toml").stderr


def test_expressions():
    text = 'unit = "A"\n[parameters]\nwall = 40\n[particle]\nmodel = "Shell"\nouter = {}\ninner = {{ value = 50 }}\n'
    loaded = ico.load_particle(particle(text.format('"inner + wall * sqrt(2^2) / 2"')))
    assert loaded.build(inner=70) == ico.Shell(70, 110)
    for expression, cause in [
        ("__import__('os').mkdir('ran') + wall", "is not allowed"),
        ("innr + wall", "did you mean 'inner'"),
        ("outer + wall", "leads back to itself"),
        ("wall / (inner - 50)", "no finite, real value"),
        ("9^9^9^wall", "no finite, real value"),
    ]:
        with pytest.raises(ValueError, match=f"p.toml: particle.outer: .*{cause}"):
            ico.load_particle(particle(text.format(f'"{expression}"')))
    assert not Path("ran").exists()


def test_a_parameter_on_its_bound_is_held():
    intensity = ball(60) + 1e6
    options = {"q_range": (0, 0.02), "bounds": {"sphericity": (0, 1)}}

    def build(radius, sphericity=1):
        return ico.Icosahedron(radius, 1, sphericity)

    free = ico.fit_saxs(build, {"radius": 62, "sphericity": 0.9}, Q, intensity, intensity / 100, **options)
    fixed = ico.fit_saxs(build, {"radius": 62}, Q, intensity, intensity / 100, q_range=(0, 0.02))
    assert free.at_bounds == ("sphericity",) and np.isnan(free.errors["sphericity"])
    assert free.errors["radius"] == pytest.approx(fixed.errors["radius"], rel=1e-4)


def test_a_good_fit_has_no_warning_and_true_correlations(rng):
    found, intensity = [], ball(60, BIG_Q[:12])
    with warnings.catch_warnings(action="error"):
        for _ in range(60):
            measured = intensity * (1 + 0.01 * rng.normal(size=12))
            fit = ico.fit_saxs(ico.Sphere, {"radius": 60}, Q[:12], measured, intensity / 100, background=False)
            found.append([fit.values["radius"], fit.values["scale"]])
    assert fit.correlations["radius", "scale"] == pytest.approx(np.corrcoef(np.transpose(found))[0, 1], abs=0.01)


def test_resolution_and_distribution_options():
    particle(BALL)
    steps = np.linspace(-6, 6, 201)
    weights = np.exp(-(steps**2) / 2) / np.exp(-(steps**2) / 2).sum()
    write("smeared.dat", ball(60, np.outer(BIG_Q, 1 + 0.04 * steps)) @ weights, noise=0)
    assert fitted("smeared.dat --relative-resolution 0.04")["reduced_chi_squared"] < 1e-4
    sigma = np.log1p(0.2**2) ** 0.5
    write("spread.dat", ball(60 * np.exp(sigma * steps - sigma**2 / 2), BIG_Q[:, None]) @ weights, noise=0)
    found = fitted("spread.dat --polydispersity 0.1 --distribution lognormal")["values"]
    assert (found["radius"], found["polydispersity"]) == pytest.approx((60, 0.2), rel=1e-3)
    assert ico.load_particle("fitted.toml").distribution == "lognormal"


def test_many_curves_and_a_table_that_is_not_ours():
    particle(BALL)
    for radius in (50, 60):
        write(f"{radius}.dat", ball(radius) + 1e5)
    Path("empty.dat").touch()
    for workers in (1, 2):
        command(f"fit p.toml 50.dat empty.dat 60.dat -o {workers}.csv --workers {workers}")
    first, failed, last = table_rows("2.csv")
    assert Path("1.csv").read_bytes() == Path("2.csv").read_bytes()
    assert [float(row["radius"]) for row in (first, last)] == pytest.approx([50, 60], abs=0.02)
    assert (first["status"], failed["status"][:17]) == ("ok", "failed: empty.dat")
    Path("fitted.fit").write_text("from another program")
    assert "fitted.fit-curves.fit" in command("fit p.toml 50.dat -o fitted.toml").stdout
    assert Path("fitted.fit").read_text() == "from another program"


def test_an_exported_particle_takes_slit_smearing_and_structure_factors():
    path = str(files("sasdata") / "example_data/1d_data/1umSlitSmearSphere.ABS")
    text = 'unit = "nm"\ndescription = "\\"\\"\\" {0} é"\n'
    text += '[particle]\nmodel = "Sum"\n[[particle.parts]]\nmodel = "Sphere"\n'
    particle(text + "radius = { value = 400, min = 0 }\ndensity = 2.2")
    assert "ico export" in command(f"fit p.toml {path} -o fitted.toml", code=1).stderr
    command("export p.toml -o ball.py")
    (data,) = Loader().load(path)
    data.qmin, data.qmax, data.mask = 0, 1, np.zeros(len(data.x), bool)
    ours, theirs = (DirectModel(data, load_model(name, dtype="double")) for name in ("ball.py", "sphere"))
    contrast = {"sld": 2.2 * 0.0281794, "sld_solvent": 0, "scale": 0.01, "background": 0}
    assert data.dxl.any()
    assert ours(parts_0_radius=500, scale=0.01, background=0) == pytest.approx(
        theirs(radius=5000, **contrast), rel=1e-5
    )
    ours, theirs = (load_model(f"{name}@hardsphere").make_kernel([BIG_Q / 10]) for name in ("ball.py", "sphere"))
    found = call_kernel(
        ours, {"parts_0_radius": 30, "parts_0_radius_pd": 0.1, "parts_0_radius_pd_n": 9, "background": 0}
    )
    assert found == pytest.approx(
        call_kernel(theirs, contrast | {"scale": 1, "radius": 300, "radius_pd": 0.1, "radius_pd_n": 9}), rel=1e-4
    )
    Path("mine.py").write_text("print()")
    assert "has no mark" in command("export p.toml -o mine.py", code=1).stderr


def test_solvents_that_do_not_agree():
    virus = 'unit = "A"\n[particle]\nmodel = "Virus"\nmedium = "water"\n'
    virus += 'shell = {{ model = "Shell", inner = 4, outer = 5, {} }}\n'
    with pytest.raises(ValueError, match="shell.density: the virus's medium is taken off already"):
        ico.load_particle(particle(virus.format(PROTEIN.strip())))
    with pytest.warns(UserWarning, match="others.0.density has no solvent, though other parts have"):
        ico.load_particle(
            particle(BALL + PROTEIN + '[[solution.others]]\nmodel = "Sphere"\nradius = 9\ndensity = "DNA"')
        )


def test_water_has_no_mass():
    wet = ico.load_particle(particle(BALL + 'density = { formula = "C6H12O6(H2O)10", mass_density = 1.2 }'))
    assert wet.masses() == pytest.approx([1.2 * 0.602214 * 4 * np.pi * 55**3 / 3 / 2], rel=1e-3)


def test_limits_mean_the_same_for_every_curve():
    particle(BALL)
    write("a.dat", ball(60))
    write("b.dat", ball(60), "Q (1/nm)  I  error", big_q=10 * BIG_Q)
    command("fit p.toml a.dat b.dat -o fits.csv --q-max 0.1 --workers 1")
    assert [(row["points"], row["q_unit"]) for row in table_rows("fits.csv")] == [("73", "1/A")] * 2
