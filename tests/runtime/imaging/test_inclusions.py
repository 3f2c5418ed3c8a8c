"""Whole reconstructions of viruses that are not quite icosahedral."""

import re
import tomllib
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ico_runtime as ico
import simulated
from helpers import command, table_rows
from ico_generated import constants

pytestmark = pytest.mark.slow

WAVELENGTH = 1239.842 / 1600
DETECTOR = ico.Detector((88, 88), 6e5, 0.581e9, WAVELENGTH)  # the middle of the simulated one, which reaches qR = 2.5
OPTIONS = "--energy 1600 --distance 0.581 --pixel-size 6e-4 --workers 1"


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("start.toml").write_text('unit = "nm"\nparticle = { model = "Icosahedron", radius = 32 }\n')


def save_run(model, rng, count=40, photons=200_000, **options):
    frames, _ = simulated.virus_run(model, count, photons, rng, **options)
    np.save("run.npy", frames[:, 20:-20, 20:-20])
    return frames[:, 20:-20, 20:-20]


def reconstruction(**options):
    return ico.reconstruct("start.toml", "run.npy", "out.toml", DETECTOR, **{"workers": 1, **options})


@pytest.mark.parametrize(
    ("kind", "axis", "count"),
    # A genome's placements lie close together, so each frame says little on whether it is fixed.
    [("dense inclusion", None, 40), ("hollow vertex", "5-fold", 40), ("tube", "5-fold", 40), ("genome", None, 60)],
)
def test_an_inclusion_is_found_within_its_errors(kind, axis, count):
    rng = np.random.default_rng(5)
    virus, inclusion = simulated.with_inclusion(kind, rng)
    truth = virus + simulated.inclusion_model(*inclusion)
    save_run(truth, rng, count, elongation=0.03)
    result = reconstruction(inclusions=2)
    (found,) = result.inclusions
    assert (found.axis, found.mobility, found.is_ball) == (axis, "fixed", kind != "tube")
    assert abs(simulated.deviations(found, virus, *inclusion)).max() < 3
    error, correlation = simulated.compared_with_truth(result.model, truth, max_qr=1.5)  # the filter begins there
    assert error < 0.3 and correlation > 0.98
    assert found.gain.is_clear and not result.asymmetry.is_clear


def test_without_the_option_an_inclusion_gets_a_warning():
    rng = np.random.default_rng(6)
    virus, inclusion = simulated.with_inclusion("dense inclusion", rng)
    save_run(virus + simulated.inclusion_model(*inclusion), rng, 30)
    with pytest.warns(ico.ResultWarning, match="--inclusions 1"):
        result = reconstruction(fits="fits.csv", report="out.html", map="out.mrc", intensity="merged.mrc")
    assert result.asymmetry.is_clear and isinstance(result.model, ico.HarmonicShells)
    assert "placement" not in table_rows("fits.csv")[0]
    assert all("--inclusions" in Path(name).read_text("utf-8") for name in ("out.toml", "fits.csv", "out.html"))
    for name in ("out.mrc", "merged.mrc"):
        with mrcfile.open(name) as mrc:
            assert any("not icosahedral" in label for label in mrc.get_labels())


def test_stretched_particles_have_no_inclusion():
    save_run(simulated.layered_virus(0.5), np.random.default_rng(7), 30, elongation=0.06)
    result = reconstruction(inclusions=1)
    assert (result.inclusions, result.cautions, result.asymmetry.is_clear) == ((), (), False)


def test_an_inclusion_that_lies_anywhere():
    def particle(rng):
        return simulated.layered_virus(0.9) + ico.Sphere(6, 0.8).translated(Rotation.random(rng=rng).apply([0, 0, 18]))

    save_run(particle, np.random.default_rng(8))
    with pytest.warns(ico.ResultWarning) as caught:
        (found,) = reconstruction(inclusions=1).inclusions
    assert any("not fixed" in str(warning.message) for warning in caught)
    assert (found.mobility, found.axis) == ("anywhere", None)
    assert found.distance == pytest.approx(18, abs=1.5)


def test_a_long_inclusion_across_the_centre():
    virus, inclusion = simulated.layered_virus(0.4), (np.array([6.0, 6, 17]), 0.7, np.zeros(3))
    save_run(virus + simulated.inclusion_model(*inclusion), np.random.default_rng(11), 30)
    (found,) = reconstruction(inclusions=2).inclusions
    assert found.axis == "centre" and abs(simulated.deviations(found, virus, *inclusion)).max() < 3


@pytest.mark.parametrize("seed", [110, 207], ids=["and a second would patch", "alone"])
def test_two_inclusions_that_one_ellipsoid_would_span(seed):
    rng = np.random.default_rng(seed)
    truth, positions = simulated.with_two_balls(rng)
    save_run(truth, rng, 70)
    found = reconstruction(inclusions=2).inclusions
    assert [(inclusion.is_ball, inclusion.mobility) for inclusion in found] == [(True, "fixed")] * 2
    assert simulated.gap_of_pair(found, positions) < 1  # nm; five times the error of a place


def test_an_ellipsoid_that_may_be_two_inclusions_gets_a_warning():
    rng = np.random.default_rng(207)
    save_run(simulated.with_two_balls(rng)[0], rng, 70)
    with pytest.warns(ico.ResultWarning, match="may stand for two inclusions; --inclusions 2"):
        reconstruction(inclusions=1)


def test_a_dense_ball_opposite_a_hole():
    """Their fringes with the capsid cancel, so neither can be found alone."""
    rng = np.random.default_rng(0)
    truth, positions = simulated.with_opposite_pair(rng)
    save_run(truth, rng)
    with pytest.warns(ico.ResultWarning, match="a hole opposite it fits better, and --inclusions 2"):
        assert reconstruction().asymmetry.is_clear
    with pytest.warns(ico.ResultWarning, match="lie opposite each other"):
        found = reconstruction(inclusions=2).inclusions
    assert [(np.sign(inclusion.density), inclusion.mobility) for inclusion in found] == [(1, "fixed"), (-1, "fixed")]
    assert simulated.gap_of_pair(found, positions) < 1  # nm; five times the error of a place


def test_filled_fringes_are_not_taken_for_an_opposite_pair():
    """The shells leave some light of the spikes unexplained, and a pair's own light would stand in for it."""
    rng = np.random.default_rng([4, 0])
    photons = int(10 ** rng.uniform(3.7, 5.7))
    frames, _ = simulated.virus_run(simulated.spiked_virus(), 100, photons, rng, elongation=0.0)
    np.save("run.npy", frames)
    whole_detector = ico.Detector((128, 128), 6e5, 0.581e9, WAVELENGTH)
    result = ico.reconstruct("start.toml", "run.npy", "out.toml", whole_detector, workers=1, inclusions=2)
    assert (result.inclusions, result.cautions, result.asymmetry.is_clear) == ((), (), False)


def test_two_inclusions_in_every_output(rng):
    true_places, true_rotations = np.array([[0.0, 0, 22], [11, -6, -9]]), {}
    inclusions = ico.Sphere(7, -0.9).translated(true_places[0]) + ico.Sphere(5.5, 0.9).translated(true_places[1])
    truth = simulated.layered_virus(0.95) + inclusions
    save_run(truth, np.random.default_rng(9), 70, rotations=true_rotations)  # enough for two workers
    outputs = "-o out.toml --fits fits.csv --map out.mrc --report out.html"
    printed = command(f"reconstruct start.toml run.npy {outputs} --inclusions 2 {OPTIONS} --workers 2").output
    assert "inclusion 2: a ball" in printed and "hand is not determined" in printed and "Warning" not in printed
    assert len(re.findall("Sections of inclusion", Path("out.html").read_text("utf-8"))) == 2
    particle = ico.load_particle("out.toml")
    model = particle.model
    assert simulated.compared_with_truth(model, truth, max_qr=2)[0] < 0.3
    with mrcfile.open("out.mrc") as mrc:
        positions = np.argwhere(np.ones(mrc.data.shape))[:, ::-1] - len(mrc.data) // 2
        in_nm = positions * float(mrc.voxel_size.x) / 10
        agrees = np.isclose(mrc.data.ravel(), model.density_at(in_nm).real, rtol=0, atol=1e-4 * mrc.data.max())
    assert agrees.mean() > 0.99999  # rounding may put a voxel on the other side of an inclusion's surface

    singles = [row for row in table_rows("fits.csv") if row["hit"] == "single"]
    assert np.median([float(row["placement_probability"]) for row in singles]) > 0.9
    _, *found_inclusions = tomllib.loads(Path("out.toml").read_text("utf-8"))["particle"]["parts"]
    found_places = np.array([inclusion["shift"] for inclusion in found_inclusions])
    for row in singles:  # the rotation holds the placement, so it puts both inclusions where the beam met them
        rotation = Rotation.from_rotvec([float(row[f"rotation_{axis}"]) for axis in "xyz"], degrees=True)
        found = rotation.apply(found_places)[:, :2]
        true = true_rotations[int(row["frame"])].apply(true_places)[:, :2]
        gap = min(abs(found - true).max(), abs(found + true).max())  # Friedel's law leaves the sign open
        assert gap < 1  # nm; five times the error of a place
    for line in [
        "saxs out.toml -o curve.dat --points 20",
        "map out.toml -o again.mrc --size 16",
        "spectrum out.toml -o spectrum.png --l-max 6 --points 10",
        "pattern out.toml -o pattern.png --shape 16 16",
        "export out.toml -o plug_in.py",
        f"fit out.toml run.npy -o again.csv --select 0:1 {OPTIONS}",
    ]:
        command(line)
        assert Path(line.split("-o ")[1].split()[0]).stat().st_size > 100


PLACE = np.array([4.0, 9, 14])


def ball_at(place):
    return ico.Sphere(5, 0.7).translated(place)


def shared_place(start, shifts):
    """The fitted x, y and z with their errors, for a ball at each of these shifts."""
    parameters = (f"{axis} = {{ value = {value}, min = -25, max = 25 }}\n" for axis, value in zip("xyz", start))
    balls = (f'{{ model = "Sphere", radius = 5, density = 0.7, shift = {shift} }},' for shift in shifts)
    Path("inclusion.toml").write_text(
        f"""unit = "nm"
        [parameters]
        {"".join(parameters)}
        [particle]
        model = "Sum"
        resize = {{ value = 1, min = 0.9, max = 1.1 }}
        parts = [{{ model = "Multilayer", radii = [27, 30, 35], densities = [0.9, 0.8, 1] }}, {"".join(balls)}]"""
    )
    ico.fit_frames(
        "inclusion.toml", "run.npy", "fits.csv", DETECTOR, background="smooth", shared=["x", "y", "z"], workers=1
    )
    row = next(row for row in table_rows("fits.csv") if row["hit"] == "single")
    return np.array([[float(row[axis + tail]) for axis in "xyz"] for tail in ("", "_error")])


def test_a_shared_fit_finds_an_inclusion_from_a_fair_start():
    save_run(simulated.layered_virus(0.9) + ball_at(PLACE), np.random.default_rng(10), 10, others=0)
    found, errors = shared_place([6, 6.5, 16], [["x", "y", "z"]])
    gaps = abs(np.concatenate([constants.R60, -constants.R60]) @ PLACE - found)
    assert (gaps < 3.5 * errors).all(axis=1).any() and max(errors) < 0.5  # the start is 3.8 off


def test_a_shared_fit_of_two_inclusions_keeps_a_good_start_and_warns():
    truth = simulated.layered_virus(0.9) + ball_at(PLACE) + ball_at(-PLACE)
    save_run(truth, np.random.default_rng(13), 6, others=0)
    with pytest.warns(ico.ResultWarning, match="only refined locally"):
        found, _ = shared_place([4.3, 8.7, 14.2], [["x", "y", "z"], ["-x", "-y", "-z"]])
    assert np.linalg.norm(found - PLACE) < 1  # the median of the frames' own fits leads 4 away


def test_a_shared_fit_warns_of_particles_that_differ():
    rng = np.random.default_rng(0)
    viruses = [simulated.layered_virus(0.9) + ico.Sphere(radius, 0.7).translated([0, 0, 15]) for radius in (5, 8)]
    np.save("run.npy", np.concatenate([save_run(virus, rng, 2, others=0) for virus in viruses]))
    Path("inclusion.toml").write_text(
        """unit = "nm"
        parameters = { inclusion = { value = 6.5, min = 3, max = 10 } }
        [particle]
        model = "Sum"
        resize = { value = 1, min = 0.9, max = 1.1 }
        parts = [
            { model = "Multilayer", radii = [27, 30, 35], densities = [0.9, 0.8, 1] },
            { model = "Sphere", radius = "inclusion", density = 0.7, shift = [0, 0, 15] },
        ]"""
    )
    with pytest.warns(ico.ResultWarning, match="the frames disagree on the shared values"):
        ico.fit_frames(
            "inclusion.toml", "run.npy", "fits.csv", DETECTOR, background="smooth", shared=["inclusion"], workers=1
        )
