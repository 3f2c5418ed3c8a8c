import math
from pathlib import Path

import numpy as np
import pytest
from periodictable import xsf

import ico_runtime as ico
from helpers import command, table_rows


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def particle(density, radius=35, unit="nm"):
    Path("p.toml").write_text(
        f'unit = "{unit}"\n[particle]\nmodel = "Icosahedron"\nradius = {radius}\ndensity = {density}'
    )


def test_known_values():
    water = ico.Material("H2O", 1.0)
    assert water == ico.Material("water") and water.xray() == pytest.approx(10 * 602.214 / 18.015, rel=1e-4)
    assert water.xray(520).real / water.xray().real == pytest.approx(0.60, abs=0.005) and water.xray(520).imag < 0
    index = xsf.index_of_refraction("H2O", density=1, energy=0.52)
    assert (water.delta(520), water.beta(520)) == pytest.approx((1 - index.real, abs(index.imag)), rel=1e-6)
    assert (water.neutron(), ico.Material("D2O", 1.107).neutron()) == pytest.approx((-0.56, 6.37), abs=0.01)
    assert ico.Material("protein").xray().real == pytest.approx(430, abs=6)
    assert ico.Material("DNA").xray().real == pytest.approx(530, abs=6)


@pytest.mark.parametrize(
    ("density", "cause"),
    [
        ('"watter"', "density.*did you mean"),
        ('"H2O"', "density.*formula = "),
        ('{ formula = "H2O" }', "mass_density is missing"),
        ('{ formula = "h2o", mass_density = 1 }', "cannot read"),
        ('{ formula = "H2O@2", mass_density = 1 }', "not a plain"),
        ('{ formula = "H2O", mass_density = 1000 }', "g/cm³"),
        ('{ formula = "water", solvent = 334 }', "solvent must be"),
        ('1\nsphericity = { formula = "water" }', "only a density"),
    ],
)
def test_mistakes_are_named(density, cause):
    particle(density)
    with pytest.raises(ValueError, match=f"(?i)p.toml.*{cause}"):
        ico.load_particle("p.toml")


def test_a_file_is_resolved_in_its_own_unit():
    particle('{ formula = "protein", mass_density = { value = 1.2 }, solvent = "heavy_water" }', unit="A")
    protein, solvent = ico.Material("protein", 1.2), ico.Material("D2O", 1.107)
    at_520 = ico.load_particle("p.toml", 520)
    assert at_520.model.density == pytest.approx((protein.xray(520) - solvent.xray(520)) / 1000)
    assert at_520.build(**{"density.mass_density": 0}).density == pytest.approx(-solvent.xray(520) / 1000)
    assert ico.load_particle("p.toml", neutrons=True).model.density == protein.neutron(solvent) - solvent.neutron()
    with pytest.warns(UserWarning, match="every electron"):
        assert ico.load_particle("p.toml").model == ico.load_particle("p.toml", math.inf).model


def test_commands_use_the_experiments_radiation():
    water, frame = ico.Material("water"), "--shape 48 48 --pixel-size 3e-3 --energy 520 --rotation 5 20 0 --beamstop 2"
    particle(1)
    command(f"pattern p.toml -o unit.npy {frame}")
    command("saxs p.toml -o unit.dat --points 3")
    assert "plain numbers" in command("saxs p.toml -o x.dat --neutrons", 2).stderr
    particle('"water"\n[solution]\nsolvent = "vacuum"')
    assert not command(f"pattern p.toml -o water.npy {frame}").stderr
    np.testing.assert_allclose(np.load("water.npy"), abs(water.xray(520)) ** 2 * np.load("unit.npy"), rtol=1e-6)
    for option, density in [("", water.xray()), ("--energy 520", water.xray(520)), ("--neutrons", water.neutron())]:
        assert not command(f"saxs p.toml -o water.dat --points 3 {option}").stderr
        assert np.loadtxt("water.dat")[:, 1] == pytest.approx(abs(density) ** 2 * np.loadtxt("unit.dat")[:, 1])
    assert (
        f"delta {water.delta(520):.3g}, beta {water.beta(520):.3g}"
        in command("rays p.toml -o r.png --energy 520").stdout
    )
    command(f"pattern p.toml -o run.cxi {frame} --noise --fluence 1e13")
    command("fit p.toml run.cxi -o fits.csv --no-background")
    assert float(table_rows("fits.csv")[0]["fluence"]) == pytest.approx(1e13, rel=0.02)


def test_gain_and_strong_scattering_are_warned_of():
    frame = "pattern p.toml -o a.npy --shape 8 8 --energy 520"
    particle("{ re = 420, im = 30 }")
    assert command(frame).stderr.count("amplifies") == 1
    assert "cannot gain power" in command("rays p.toml -o r.png", 1).stderr
    assert "beta 0," in command("rays p.toml -o r.png --beta 0").stdout
    particle("{ re = 420, im = -30 }")
    assert not command(frame).stderr
    # 2.818e-6 nm × 2.384 nm × 420 / nm³ × 600 nm
    particle(420, radius=300)
    assert "phase by 1.7 rad" in command(frame).stderr
