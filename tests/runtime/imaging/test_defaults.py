"""What frames give with no option: averaged pixels, stated backgrounds, labelled scales and marked bounds."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from helpers import command, table_rows
from ico_runtime.files import plots
from ico_runtime.imaging.report import run_page

DETECTOR = ico.Detector((64, 64), 4e5, 4e8, 1.0)
SOLID = 'model = "Icosahedron", radius = { value = 85, min = 50, max = 120 }'
FROM_BEAM = np.hypot(*np.indices((64, 64)) - 31.5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    particle(f"{SOLID}, density = 420")


def particle(text, top=""):
    Path("p.toml").write_text(f'unit = "nm"\n{top}\nparticle = {{ {text} }}\n')
    return ico.load_particle("p.toml", np.inf)


def exposures(radii, fluence=3e9):
    turns = Rotation.random(len(radii), rng=1)
    models = [ico.Icosahedron(radius, 420).rotated(turn) for radius, turn in zip(radii, turns)]
    return np.array([ico.expected_counts(model, DETECTOR, fluence) for model in models])


def write_cxi(name, counts, **fields):
    geometry = {"distance": 0.4, "x_pixel_size": 4e-4, "y_pixel_size": 4e-4, "mask": (FROM_BEAM < 4) * 1}
    with h5py.File(name, "w") as file:
        file.create_group("entry_1/instrument_1/detector_1").update(data=counts, **geometry, **fields)
        file["entry_1/instrument_1/source_1/wavelength"] = 1e-9


def check_fits(count, fluence=3e9):
    rows = table_rows("fits.csv")
    assert [(row["hit"], row["status"]) for row in rows] == [("single", "ok")] * count
    for row in rows:
        assert abs(float(row["radius"]) - 90) < 4 * float(row["radius_error"]) + 0.03
        assert float(row["fluence"]) == pytest.approx(fluence, rel=0.05) and row["fluence_unit"] == "photons/um^2"


@pytest.mark.parametrize("pixel", [5e3, 7.5e4, 3e5, 1.5e6, 5e6])
def test_a_pixel_has_the_mean_over_its_area(pixel):
    """The reference is the sphere's closed form, at the midpoints of 60 by 60 squares in each pixel."""
    detector = ico.Detector((6, 40), pixel, 4e8, 1.0, (-2, -2.8e6 / pixel))
    fine = replace(detector, shape=(360, 2400), pixel_size=pixel / 60, centre=60 * np.array(detector.centre) + 29.5)
    x = 2 * np.pi * 95 * np.linalg.norm(fine.q(), axis=-1)
    intensity = ((4 * np.pi * 95**3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2).reshape(6, 60, 40, 60).mean(axis=(1, 3))
    expected = 2.81794e-9**2 * intensity * detector.solid_angles() * detector.polarisation_factors()
    np.testing.assert_allclose(ico.expected_counts(ico.Sphere(95), detector, 1), expected, rtol=0.02)


@pytest.mark.parametrize(
    ("lengths", "cause"),
    [
        ((4e-4, 0.4, 1e-9), "no photon"),
        ((4e-4, 0.4, 1), "within the particle"),
        ((0.4, 400, 1), "below the wavelength"),
    ],
)
def test_a_detector_in_another_unit_is_refused(lengths, cause):
    detector = ico.Detector((64, 64), *lengths)
    np.save("run.npy", np.ones((1, 64, 64)))
    calls = [
        lambda: ico.expected_counts(ico.Sphere(90), detector, 1),
        lambda: ico.simulate("p.toml", detector, "a.npy"),
        lambda: ico.fit_frames("p.toml", "run.npy", "fits.csv", detector),
        lambda: ico.reconstruct("p.toml", "run.npy", "out.toml", detector),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=f"lengths must all be in .*{cause}"):
            call()


def test_python_fits_as_the_command_does(rng):
    write_cxi("run.cxi", rng.poisson(exposures([90] * 2, 1e8) + 30 * (1 + FROM_BEAM**2 / 80) ** -1.4))
    command("fit-frames p.toml run.cxi -o command.csv --workers 1")
    ico.fit_frames("p.toml", "run.cxi", "fits.csv", workers=1)
    assert Path("fits.csv").read_bytes() == Path("command.csv").read_bytes()
    assert {row["hit"] for row in table_rows("fits.csv")} == {"single"}


def test_a_flat_field_holds_for_the_particle_and_the_gas(rng):
    response = rng.uniform(0.8, 1.2, (64, 64)) * np.where(np.arange(64) < 25, 0.6, 1.3)
    gas = 50 * np.exp(-(FROM_BEAM**2) / 500)
    write_cxi("run.cxi", rng.poisson(response * (exposures([90] * 3) + gas)), flatfield=1 / response)
    command("fit-frames p.toml run.cxi -o fits.csv --hits hits.cxi --workers 1")
    check_fits(3)
    command("fit-frames p.toml hits.cxi -o fits.csv --workers 1")
    check_fits(3)


def test_each_file_has_the_background_that_it_states(rng):
    streak, dark = np.zeros((64, 64)), rng.integers(90, 110, (64, 64))
    streak[8:28, 28:34] = 200
    for number, image in enumerate([streak, streak.T]):
        counts = dark + rng.poisson(exposures([90] * 2) + rng.uniform(0.5, 2, (2, 1, 1)) * image)
        write_cxi(f"{number}.cxi", counts, data_dark=dark, data_white=dark + image)
    command("fit-frames p.toml 0.cxi 1.cxi -o fits.csv --hits hits.cxi --workers 1")
    check_fits(4)
    command("fit-frames p.toml hits.cxi -o fits.csv --workers 1")
    check_fits(4)


def test_a_size_on_its_bound_is_marked_and_not_plotted(rng, monkeypatch):
    particle('model = "Icosahedron", radius = { value = 85, min = 50, max = 92 }')
    write_cxi("run.cxi", rng.poisson(exposures([80, 88, 94], 1e8)))
    figures, draw = [], run_page._overview
    monkeypatch.setattr(run_page, "_overview", lambda *arguments: figures.append(draw(*arguments)) or figures[0])
    result = command("fit-frames p.toml run.cxi -o fits.csv --report run.html --workers 1")
    assert "radius ended on a bound in 1 of the hits" in result.stdout and "widen the bounds" in result.stderr
    sizes, brightness, _ = figures[0].axes
    assert sum(bar.get_height() for bar in sizes.patches) == 2
    assert np.concatenate([line.get_ydata() for line in brightness.lines]) == pytest.approx([160, 176], rel=0.01)
    page = Path("run.html").read_text("utf-8")
    assert "radius on its bound" in page
    assert {"round", *(row["status"] for row in table_rows("fits.csv"))} <= set(re.findall(r"<b>(\w+):</b>", page))
    assert {row["fluence_unit"] for row in table_rows("fits.csv")} == {"relative"}


BALL = 'model = "Sphere", radius = 9'


@pytest.mark.parametrize(
    ("text", "top", "is_absolute"),
    [
        (BALL, "", False),
        (f"{BALL}, density = 1", "", False),
        (f"{BALL}, density = 1", "relative = false", True),
        (f"{BALL}, density = 420", "", True),
        (f"{BALL}, density = 420", "relative = true", False),
        (f"{BALL}, density = 0.42", "", True),
        (f"{BALL}, weight = 420", "", True),
        (f'{BALL}, density = "protein"', "", True),
        ('model = "Multilayer", radii = [5, 9], densities = [0.8, 1]', "", False),
        (f'model = "Sum", parts = [{{ {BALL} }}, {{ model = "Sphere", radius = 4, weight = -0.5 }}]', "", False),
        (f'model = "PolynomialModulation", base = {{ {BALL} }}, coefficients = {{ "0,0,0" = 3 }}', "", False),
        ('model = "Zernike", radius = 9, coefficients = { "0,0" = 420 }', "", True),
    ],
)
def test_a_relative_scale_is_labelled_and_gives_no_absolute_result(text, top, is_absolute):
    particle(text, top)
    command("saxs p.toml -o a.dat --points 9")
    assert ("I (relative)" in Path("a.dat").read_text()) != is_absolute
    assert not ico.read_saxs("a.dat").is_absolute
    command("saxs p.toml -o a.dat --points 9 --concentration 1e12/mL", 0 if is_absolute else 1)
    command("map p.toml -o a.mrc --size 16")
    with mrcfile.open("a.mrc") as file:
        assert ("electrons" in file.get_labels()[1]) == is_absolute
    assert particle('model = "Map", file = "a.mrc"').has_physical_density == is_absolute


def test_other_absolute_results_are_refused_too():
    particle(SOLID)
    command("saxs p.toml -o a.dat --points 30 --q-min 0.01 --q-max 0.05")
    np.savetxt("plain.dat", np.loadtxt("a.dat"), header="Q (1/nm) I")
    assert "--absolute needs absolute densities" in command("fit p.toml plain.dat -o a.toml --absolute", 1).stderr
    assert "needs absolute densities" in command("rays p.toml -o r.png", 1).stderr
    command("rays p.toml -o r.png --delta 1e-3")
    mrcfile.write("em.mrc", np.pad(np.ones((4, 4, 4), "f4"), 4), voxel_size=5)
    assert "em.mrc states no unit" in particle('model = "Map", file = "em.mrc"').why_relative
    assert particle('model = "Map", file = "em.mrc", threshold = 0.5, density = "protein"').has_physical_density


def test_a_fit_keeps_a_relative_scale():
    layers = 'model = "Multilayer", radii = [8, 10], sphericity = 1, densities = [%s]'
    particle(layers % "130, 100")
    command("saxs p.toml -o a.dat --points 60 --q-min 0.02 --q-max 0.4")
    particle(layers % "{ value = 0.6, min = 0, max = 3 }, 1")
    command("fit p.toml a.dat -o fitted.toml")
    fitted = ico.load_particle("fitted.toml")
    assert fitted.start["densities.0"] == pytest.approx(1.3, rel=1e-3) and not fitted.has_physical_density


def test_a_fitted_value_on_its_bound_has_no_error(rng):
    particle('model = "Icosahedron", radius = { value = 85, min = 50, max = 92 }')
    write_cxi("run.cxi", rng.poisson(exposures([94, 94], 1e8)))
    command("fit-frames p.toml run.cxi -o fits.csv --fitted fitted.toml --workers 1")
    assert tomllib.loads(Path("fitted.toml").read_text())["particle"]["radius"] == {"value": 92, "min": 50, "max": 92}


def test_a_detector_in_micrometres_is_refused_where_the_unit_is_known():
    with pytest.raises(ValueError, match="no detector has a pixel size of 400"):
        ico.simulate("p.toml", ico.Detector((64, 64), 400, 4e5, 1), "a.npy")


def test_rays_refuse_a_sphericity():
    particle(f"{SOLID}, density = 420, sphericity = 0.3")
    assert "leave out its sphericity" in command("rays p.toml -o r.png", 1).stderr


@pytest.mark.parametrize(
    ("shape", "pixel"), [((1024, 1024), 7.5e4), ((1024, 1024), 1e4), ((1024, 1024), 3e5), ((90, 400), 2e4)]
)
def test_no_label_of_a_pattern_is_cut(shape, pixel):
    plots.pattern(
        "a.png", np.indices(shape)[0], ico.Detector(shape, pixel, 4e8, 1), np.zeros(shape, bool), "nm", "photons"
    )
    picture = imread("a.png")
    assert (picture[[0, -1]] == 1).all() and (picture[:, [0, -1]] == 1).all()
