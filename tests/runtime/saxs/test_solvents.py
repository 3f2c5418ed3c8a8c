"""The solvent and the radiation that a curve is computed for."""

import json
import pickle
from pathlib import Path

import numpy as np
import periodictable
import pytest
from periodictable import fasta

import ico_runtime as ico
from helpers import ROOT, command, table_rows

BIG_Q = np.linspace(0.03, 0.9, 40)
WATER, HEAVY_WATER = ico.Material("water"), ico.Material("heavy water")
SHELL = '{ model = "Shell", inner = 8, outer = 12, density = "protein" }'


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")


def write(particle, rest="", name="p.toml"):
    Path(name).write_text(f'unit = "nm"\nparticle = {particle}\n{rest}\n')
    return name


def curve(particle, rest="", options="", code=0):
    line = f"saxs {write(particle, rest)} -o c.dat --q-min 0.03 --q-max 0.9 --points 40 {options}"
    result = command(line, code)
    return result.output if code else np.loadtxt("c.dat")[:, 1]


def expected(model):
    return pytest.approx(model.saxs(BIG_Q / (2 * np.pi)), rel=1e-8)


@pytest.mark.parametrize(
    ("options", "solvent"), [("", None), ("--neutrons", "heavy water"), ("--energy 9000", "water")]
)
def test_every_kind_of_material_displaces_the_solvent(options, solvent):
    liquid, stated = ico.Material(solvent or "water"), f'solution.solvent = "{solvent}"\n' * bool(solvent)

    def density(name):
        material = ico.Material(name)
        return material.neutron(liquid) if "neutrons" in options else material.xray(9000 if options else np.inf)

    protein, rna, medium = density("protein"), density("RNA"), density(solvent or "water")
    layers = '{ model = "Multilayer", radii = [3, 8, 12], densities = ["RNA", 0, "protein"] }'
    assert curve(layers, stated, options) == expected(ico.Multilayer([3, 8, 12], [rna - medium, 0, protein - medium]))

    # In a virus, the waves multiply the protein's own density. That holds for a named shell too.
    shell = ico.FaceModulation.real(ico.Shell(8, 12, protein), [0, 0.2], [1, 0.1])
    virus = expected(ico.Virus(shell, ico.Sphere(4, rna), medium, medium))
    waves = f'{{ model = "RealFaceModulation", shell = {SHELL}, wavenumbers = [0, 0.2], cosines = [1, 0.1] }}'
    form = '{{ model = "Virus", shell = {}, genome = {{ model = "Sphere", radius = 4, density = "RNA" }}{} }}'
    assert curve(form.format(waves, ""), stated, options) == virus
    assert curve(form.format('"coat"', ""), f"{stated}parameters.coat = {waves}", options) == virus
    assert curve(form.format('"coat"', f', medium = "{liquid}"'), f"parameters.coat = {waves}", options) == virus

    path = (ROOT / "examples/toy_capsid.pdb").as_posix()
    structure = f'{{ model = "Structure", file = "{path}", hydration = 0.03 }}'
    radiation = {"neutrons": True} if "neutrons" in options else {"energy": 9000} if options else {}
    atoms = ico.read_structure(path, solvent=liquid, hydration=0.03, **radiation)
    assert curve(structure, stated, options) == expected(atoms)
    assert ico.load_particle("p.toml", **radiation or {"energy": np.inf}).in_solution().model == atoms


def test_vacuum_plain_numbers_and_frames_stay_as_they_are():
    protein = ico.Material("protein").xray()
    assert curve(SHELL, 'solution.solvent = "vacuum"') == expected(ico.Shell(8, 12, protein))
    assert curve(SHELL.replace('"protein"', "420")) == expected(ico.Shell(8, 12, 420))
    loaded = ico.load_particle(write(SHELL, 'solution.solvent = "water"'), np.inf)
    assert loaded.model == ico.Shell(8, 12, protein)
    assert loaded.in_solution().model == ico.Shell(8, 12, protein - WATER.xray())
    assert "solvent: water" in command("saxs p.toml -o c.dat").stdout
    assert "solvent: water" in Path("c.dat").read_text()


def test_a_genomes_weight_is_the_fraction_that_it_fills():
    protein, rna = (ico.Material(name).xray() - WATER.xray() for name in ("protein", "RNA"))
    genome = '{ model = "Sphere", radius = 4, density = "RNA", weight = 0.2 }'
    found = curve(f'{{ model = "Virus", shell = {SHELL}, genome = {genome} }}')
    assert found == expected(ico.Shell(8, 12, protein) + ico.Sphere(4, 0.2 * rna))


def test_python_fits_in_the_solvent_too():
    layers = '{ model = "Multilayer", radii = [{ value = 7 }, { value = 11 }], densities = ["RNA", "protein"] }'
    particle, q = ico.load_particle(write(layers), np.inf), BIG_Q / (2 * np.pi)
    truth = ico.Multilayer([8, 12], [ico.Material(name).xray() - WATER.xray() for name in ("RNA", "protein")]).saxs(q)
    fit = ico.fit_saxs(particle.build, particle.start, q, truth, truth / 100)
    assert [fit.values[name] for name in ("radii.0", "radii.1", "scale")] == pytest.approx([8, 12, 1])
    assert ico.spread_saxs(particle.build, {"radii.0": 8, "radii.1": 12}, {}, q) == pytest.approx(truth)


def test_solvents_that_are_missing_unused_or_contradicted():
    assert "neutrons need it for particle.density" in curve(SHELL, "", "--neutrons", code=1)
    heavy = 'solution.solvent = "heavy water"'
    assert "nothing displaces it" in curve(SHELL.replace('"protein"', "420"), heavy, code=1)
    in_water = SHELL.replace('"protein"', '{ formula = "protein", solvent = "water" }')
    assert "particle.density.solvent is another kind of water" in curve(in_water, heavy, code=1)
    assert "expected a preset" in curve(SHELL, "solution.solvent = 334", code=1)


def test_a_file_that_was_fitted_in_vacuum_says_so():
    assert "fit it again" in command(f"saxs {write(SHELL, 'fit.radiation = ' + repr('X-rays'))} -o c.dat").stderr


def test_a_virus_has_its_medium_inside():
    assert ico.Virus(ico.Shell(4, 5, 430), medium=334).amplitude([0, 0, 0]) == pytest.approx(
        ico.Shell(4, 5, 96).amplitude([0, 0, 0])
    )
    assert ico.Virus(ico.Shell(4, 5, 430), core=0, medium=334).density_at([0, 0, 0]) == -334
    assert ico.Virus(ico.Icosahedron(5, 430), medium=334).density_at([0, 0, 0]) == 96


def test_the_order_of_free_numbers_is_the_files():
    virus = f'{{ model = "Virus", shell = {SHELL.replace("= 8", "= { value = 8 }")}, medium = {{ value = 300 }} }}'
    assert list(ico.load_particle(write(virus), np.inf).start) == ["shell.inner", "medium"]


def test_hydrogens_exchange_as_in_periodictable():
    """Its H[1] marks a labile hydrogen."""
    for name, formula in [("DNA", "C39H37H[1]12N15O24P4"), ("RNA", "C38H31H[1]16N15O28P4")]:
        material = ico.Material(name)
        light, heavy = (
            periodictable.neutron_sld(formula.replace("H[1]", labile), natural_density=material.mass_density)[0]
            for labile in ("H", "D")
        )
        assert material.neutron(WATER) == material.neutron() == pytest.approx(light)
        assert material.neutron(HEAVY_WATER) == pytest.approx(0.1 * light + 0.9 * heavy, rel=1e-4)
    protein, sequence = ico.Material("protein"), fasta.Sequence("each once", "ACDEFGHIKLMNPQRSTVWY" + "ALGVES")
    gain = 0.9 * (sequence.Dsld - sequence.sld) * 1.35 / sequence.labile_formula.density
    assert protein.neutron("heavy water") - protein.neutron() == pytest.approx(gain, rel=0.03)
    assert ico.Material(protein.formula, 1.35).neutron(HEAVY_WATER) == protein.neutron()
    assert pickle.loads(pickle.dumps(ico.Material(protein.formula, 1.35))).labile_hydrogens == 0


def test_an_ions_charge_counts_at_every_energy():
    ion, atom = ico.Material("Ca{2+}", 1), ico.Material("Ca", 1)
    for energy in (500, 12_000, np.inf):
        assert atom.xray(energy) - ion.xray(energy) == pytest.approx(2 * 602.214 / 40.078, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("CaCl2.2H2O", "CaCl2H4O2"),
        ("CuSO4·5H2O", "CuSO9H10"),
        ("Na2CO3.H2O", "Na2CO4H2"),
        ("Na2SO4.10D2O", "Na2SO14D20"),
        ("CaSO4·0.5H2O", "CaSO4.5H"),
        ("C10.2H2O", "C10H4O2"),
        ("Na0.003Cl0.003H2O", "H2ONa0.003Cl0.003"),
        ("Ca(NO3)2.4H2O", "CaN2O10H8"),
        ("(D2O)2.5H2O", "D5H2O3.5"),
        ("H1.16D0.84O", "OD0.84H1.16"),
    ],
)
def test_hydrates_and_decimals(text, meant):
    assert ico.Material(text, 2).neutron() == pytest.approx(periodictable.neutron_sld(meant, density=2)[0])


def test_dots_that_may_be_either():
    with pytest.raises(ValueError, match="decimal points or those of a hydrate"):
        ico.Material("Al2O3.2SiO2.2H2O", 2.6)


def silica(name, header, contrast, per_cm=1):
    """Balls of 10 nm at 5 mg/mL. The contrast is a scattering length in cm, for each nm³."""
    intensity = per_cm * 5e-3 / (2.2 * 4188.79e-21) * abs(contrast) ** 2 * ico.Sphere(10).saxs(BIG_Q / (2 * np.pi))
    np.savetxt(name, np.column_stack([BIG_Q, intensity, intensity / 100]), header=header)


def test_each_curve_has_the_radiation_and_the_unit_that_it_states():
    def contrast(sld, **options):
        return complex(*sld("SiO2", density=2.2, **options)[:2]) - complex(*sld("D2O", density=1.107, **options)[:2])

    by_neutrons = 1e-11 * contrast(periodictable.neutron_sld).real
    silica("n.dat", "Radiation: neutron\nQ (1/nm)  I (1/m)  error", by_neutrons, 100)
    silica(
        "x.dat",
        "Radiation: X-ray\nWavelength: 6 A\nQ (1/nm)  I (1/cm)  error",
        1e-11 * contrast(periodictable.xray_sld, wavelength=6),
    )
    silica("unstated.dat", "Q (1/nm)  I (1/cm)  error", by_neutrons)
    silica("cold.dat", "Wavelength: 6 A\nQ (1/nm)  I (1/cm)  error", by_neutrons)
    silica("relative.dat", "Q (1/nm)  I (a.u.)  error", by_neutrons)
    ball = '{ model = "Sphere", radius = { value = 9 }, density = { formula = "SiO2", mass_density = 2.2 } }'
    write(ball, 'solution.solvent = "heavy water"')
    command("fit-curves p.toml n.dat x.dat -o fits.csv --workers 1")
    assert [float(row["mg_per_mL"]) for row in table_rows("fits.csv")] == pytest.approx([5, 5], rel=1e-3)

    assert "radiation: neutrons; solvent: heavy water" in command("fit-curves p.toml n.dat -o first.toml").stdout
    assert np.loadtxt("first.fit")[:, 1] == pytest.approx(np.loadtxt("n.dat")[:, 1])
    assert (ico.read_saxs("first.fit").radiation, ico.load_particle("first.toml").neutrons) == ("neutrons", True)
    again = json.loads(command("fit-curves first.toml unstated.dat -o second.toml --json").stdout)
    assert again["values"]["mg_per_mL"] == pytest.approx(5, rel=1e-3)
    command("saxs first.toml -o c.dat --concentration 5mg/mL --q-min 0.03 --q-max 0.9 --points 40")
    assert np.loadtxt("c.dat")[:, 1] == pytest.approx(np.loadtxt("unstated.dat")[:, 1], rel=1e-3)
    assert "fitted for neutrons, and is now used for X-rays" in command("saxs first.toml -o c.dat --x-rays").stderr

    for options, cause in [
        ("n.dat --energy 9000", "with neutrons, but the options say X-rays"),
        ("x.dat --energy 9000", "2066.4 eV, but --energy is 9000"),
        ("cold.dat", "give --neutrons or --x-rays"),
        ("relative.dat --absolute", "I in a.u., but --absolute"),
    ]:
        assert cause in command(f"fit-curves p.toml {options} -o no.toml", code=1).stderr
