"""The hydration layer and B factors, against the geometry of spheres and against direct sums."""

from pathlib import Path

import gemmi
import numpy as np
import pytest
from scipy.spatial import KDTree

import ico_runtime as ico
from entries import copied, operators, pdb, read
from helpers import command, directions, table_rows
from ico_runtime.models.assemblies import scatterers

WATER = ico.Material("water").xray().real
THICKNESS = 0.3  # nm
REACH = {"C": 1.87 + 1.4, "N": 1.65 + 1.4, "O": 1.4 + 1.4}  # Å, from an atom's centre to a water molecule's
UNIT = (np.random.default_rng(1).uniform(-2.5, 2.5, (12, 3)) + [3.0, 4.0, 11.0]).round(3)
NO_SHIFT = operators(np.eye(3), np.zeros(3))
FORWARDS = [0, 0, 0]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")


def layer(text, solvent="water", **options):
    wet = read(text, solvent=solvent, hydration=1, **options)
    return wet - ico.read_structure("entry.pdb", solvent=solvent, **options)


def random_surface(points, rng, count=50):
    """Random points of the serines' accessible surface, in nm, and the volume of layer that each stands for."""
    radii = np.resize([REACH[element] for element in "NCCOCO"], len(points))
    dots = (
        points[:, None] + radii[:, None, None] * directions(rng, len(points) * count).reshape(-1, count, 3)
    ).reshape(-1, 3)
    is_exposed = np.ones(len(dots), bool)
    for radius in REACH.values():
        is_exposed &= KDTree(points[radii == radius]).query(dots)[0] > radius - 1e-9
    return dots[is_exposed] / 10, THICKNESS * np.repeat(4 * np.pi * (radii / 10) ** 2 / count, count)[is_exposed]


@pytest.mark.filterwarnings("ignore:.*mass is missing")
def test_the_layer_on_one_atom():
    volume = THICKNESS * 4 * np.pi * (REACH["N"] / 10) ** 2
    assert layer(pdb(UNIT[:1])).amplitude(FORWARDS) == pytest.approx(WATER * volume)
    heavy = layer(pdb(UNIT[:1]), "heavy water", neutrons=True, unit="A")
    assert heavy.amplitude(FORWARDS) == pytest.approx(ico.Material("heavy water").neutron() * volume * 1000)


def test_a_capsid_is_wet_inside_and_outside_but_not_between_its_subunits(rng):
    unit = rng.uniform([0, 0, 28], [16, 16, 36], (120, 3)).round(3)  # its 60 copies touch, and close a shell
    model, (dots, volumes) = layer(pdb(unit, NO_SHIFT)), random_surface(copied(unit, NO_SHIFT), rng)
    is_inside = np.linalg.norm(dots, axis=1) < 2.9
    assert volumes[is_inside].sum() > 0.1 * volumes.sum()
    assert 60 * random_surface(unit, rng)[1].sum() > 2 * volumes.sum()
    q = directions(rng, 30) * np.linspace(0, 0.8, 30)[:, None]
    slab = np.sinc(THICKNESS * np.linalg.norm(q, axis=1))
    expected = WATER * slab * (np.exp(-2j * np.pi * q @ dots.T) @ volumes)
    assert abs(model.amplitude(q) - expected).max() < 0.04 * abs(expected[0])
    assert ico.density_map(model, 32, 0.35).sum() * 0.35**3 == pytest.approx(model.amplitude(FORWARDS).real, rel=1e-3)


def test_a_fit_builds_the_layer_once_and_warns_of_what_is_unphysical(monkeypatch):
    built, find = [], scatterers.exposed_patches
    monkeypatch.setattr(scatterers, "exposed_patches", lambda *arguments: built.append(1) or find(*arguments))
    read(pdb(UNIT + 0.001, NO_SHIFT))
    text = 'unit = "A"\n[particle]\nmodel = "Structure"\nfile = "entry.pdb"\nsolvent = "water"\n'

    def fitted(truth, start):
        Path("truth.toml").write_text(text + truth)
        Path("start.toml").write_text(text + start)
        command("saxs truth.toml -o curve.dat --q-max 0.25 --points 30 --concentration 3mg/mL --force")
        return command("fit start.toml curve.dat -o fitted.toml --force").output

    printed = fitted("hydration = 0.08", "hydration = { value = 0 }")
    assert ico.load_particle("fitted.toml").start["hydration"] == pytest.approx(0.08)
    assert float(printed.split("mg_per_mL")[1].split()[0]) == pytest.approx(3)
    assert "unphysical" not in printed
    assert "hydration of 0.4 is unphysical" in fitted("hydration = 0.4", "hydration = { value = 0.1 }")
    printed = fitted("displacement = 0.8", "displacement = { value = 1 }")
    assert "displacement of 0.8 is unphysical" in printed
    assert "the concentration rests on displacement" in printed
    stored = " ".join(ico.load_particle("fitted.toml").last_fit["warnings"])
    assert "unphysical" in stored and "rests on" in stored
    command("fit start.toml curve.dat curve.dat -o fits.csv --workers 1")
    assert table_rows("fits.csv")[0]["status"] == "doubtful"
    assert len(built) == 1


def test_a_layer_needs_a_solvent():
    with pytest.raises(ValueError, match="needs a solvent"):
        read(pdb(UNIT), hydration=0.05)


@pytest.mark.parametrize("copies", [NO_SHIFT, []], ids=["capsid", "alone"])
def test_b_factors(copies, rng):
    b_factors = rng.uniform(5, 150, len(UNIT)).round(2)
    model = read(pdb(UNIT, copies, b_factors=b_factors), b_factors=True, hydrogens=False)
    points = (copied(UNIT, copies) if copies else UNIT - UNIT.mean(axis=0)) / 10
    q = directions(rng, 20) * np.linspace(0, 3, 20)[:, None]
    squares = (np.linalg.norm(q, axis=1) / 20) ** 2  # of sin θ / λ, in 1/Å
    at_rest = [[gemmi.Element(element).it92.calculate_sf(square) for element in "NCCOCO" * 2] for square in squares]
    factors = np.tile(at_rest * np.exp(-np.outer(squares, b_factors)), len(copies) or 1)
    expected = (factors * np.exp(-2j * np.pi * q @ points.T)).sum(axis=1)
    assert abs(model.amplitude(q) - expected).max() < 3e-3 * abs(expected[0])
    assert abs(ico.read_structure("entry.pdb", hydrogens=False).amplitude(q) - expected).max() > 0.01 * abs(expected[0])
    assert model.count == len(points)
