"""From frames to a density. No truth here is built from the reconstruction's basis."""

import re
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import ico_runtime as ico
import simulated
from helpers import VOLUME, command, directions, gauss, table_rows
from ico_generated import constants, icosahedron
from ico_runtime.imaging.merge import halves, reliability
from ico_runtime.imaging.merge.density import Basis, Density

pytestmark = pytest.mark.slow  # each needs a whole reconstruction

START = 'unit = "nm"\n[particle]\nmodel = "Icosahedron"\nradius = 31\n'
WAVELENGTH = 1239.842 / 1600
DETECTOR = ico.Detector((128, 128), 6e5, 0.581e9, WAVELENGTH)
OPTIONS = "--energy 1600 --distance 0.581 --pixel-size 6e-4 --workers 1"
TEXTS = ("hit", "file", "warnings", "fluence_unit", "written_by")  # columns
NEAR = slice(24, -24)  # the detector's middle, which reaches qR = 2.2 and costs little


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("start.toml").write_text(START)


def near_run(model, count, photons=30_000, **options):
    frames, _ = simulated.virus_run(model, count, photons, np.random.default_rng(4), **options)
    np.save("run.npy", frames[:, NEAR, NEAR])


def near_reconstruction(output="out.toml", **options):
    detector = ico.Detector((80, 80), 6e5, 0.581e9, WAVELENGTH)
    return ico.reconstruct("start.toml", "run.npy", output, detector, **{"workers": 1, **options})


@pytest.fixture(scope="module")
def virus(tmp_path_factory):
    """The folder of a whole run of the command, what it printed, and what each frame shows."""
    folder = tmp_path_factory.mktemp("virus")
    frames, kinds = simulated.virus_run(simulated.spiked_virus(), 40, 30_000, np.random.default_rng(1), elongation=0.05)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        Path("start.toml").write_text(START)
        np.save("run.npy", frames)
        outputs = "-o virus.toml --map virus.mrc --intensity merged.mrc --fits fits.csv --report virus.html"
        outputs += " --half-maps a.mrc b.mrc --correlation correlation.csv --profile profile.dat"
        result = command(f"reconstruct start.toml run.npy {outputs} {OPTIONS}")
    return folder, result.output, kinds


def test_the_amplitude_is_the_true_one(virus):
    folder, printed, _ = virus
    particle, truth = ico.load_particle(folder / "virus.toml"), simulated.spiked_virus()
    assert simulated.shell_correlations(particle.model, truth, np.arange(0.4, 2.9, 0.2)).min() > 0.95
    # A correlation is blind to the scale of each shell, which a background that took the central speckle would bend.
    q = np.array([0, 0.3, 0.6, 1.05, 1.65, 2.25]) / 35
    ratios = np.sqrt(particle.model.saxs(q) / truth.saxs(q))
    assert ratios == pytest.approx(ratios.mean(), rel=0.07)
    assert particle.model.amplitude([0, 0, 0]) == pytest.approx(VOLUME * particle.last_fit["radius"] ** 3, rel=1e-3)
    assert "Warning" not in printed and "asymmetry: none found" in printed
    assert 9.5 < particle.last_fit["resolution"] < 12
    assert not list(folder.glob("*.partial"))


def test_the_particle_predicts_curves_up_to_its_resolution(virus):
    """A filter would leave less than a tenth near the end."""
    particle = ico.load_particle(virus[0] / "virus.toml")
    q = np.linspace([0.1, 0.5, 0.7, 0.85], [0.5, 0.7, 0.85, 1], 20) / particle.last_fit["resolution"]
    ratios = particle.model.saxs(q).sum(axis=0) / simulated.spiked_virus().saxs(q).sum(axis=0)
    assert ratios == pytest.approx(ratios[0], rel=0.25)


def test_no_map_has_anything_finer_than_the_resolution(virus, rng):
    resolution, truth = ico.load_particle(virus[0] / "virus.toml").last_fit["resolution"], simulated.spiked_virus()
    command(f"map {virus[0] / 'virus.toml'} -o again.mrc --size 96")
    for path in (virus[0] / "virus.mrc", "again.mrc"):
        written = ico.read_map(path, align=False)
        for factor, most in [(1.03, 0.1), (1.15, 0.05), (1.5, 0.05)]:
            q = directions(rng, 300) * factor / resolution
            found, true = (
                np.linalg.norm(model.amplitude(q) / model.amplitude([0, 0, 0])) for model in (written, truth)
            )
            assert found < most * true
        with mrcfile.open(path) as file:
            assert "ico-scatter density, on a relative scale" in file.get_labels()


def test_its_relative_scale_gives_no_absolute_result(virus):
    assert {row["fluence_unit"] for row in table_rows(virus[0] / "fits.csv")} == {"relative"}
    assert "relative" in command(f"saxs {virus[0] / 'virus.toml'} -o a.dat --concentration 1e12/mL", 1).stderr


def simulated_files(model_text, geometries, seed):
    """Twelve bright frames for each detector, as the command makes them."""
    Path("truth.toml").write_text(f'unit = "nm"\n[particle]\n{model_text}')
    common = "--frames 12 --shape 128 128 --pixel-size 1.5e-4 --beamstop 5 --noise --fluence 1e9 --workers 1"
    for number, geometry in enumerate(geometries):
        command(f"pattern truth.toml -o {number}.cxi {common} --seed {seed + number} {geometry}")
    Path("start.toml").write_text(START.replace("31", "80"))
    return [f"{number}.cxi" for number in range(len(geometries))]


CORED_SHELL = """model = "Sum"
parts = [{ model = "Shell", inner = 72, outer = 95, density = 420 }, { model = "Sphere", radius = 30, density = 420 }]
"""


@pytest.mark.parametrize(
    "geometries",
    [
        ["--energy 1600"] * 2,
        ["--energy 1200", "--energy 1230"],
        ["--energy 1200", "--energy 1350 --distance 0.37 --centre 60 66.3"],
    ],
    ids=["one energy", "two energies", "a moved detector"],
)
def test_a_symmetric_particle_gets_no_inclusion_and_one_size(geometries):
    files = simulated_files(CORED_SHELL, geometries, seed=0)
    result = ico.reconstruct("start.toml", files, "out.toml", workers=1, inclusions=2, fits="fits.csv")
    assert not (result.inclusions or result.asymmetry.is_clear or result.cautions or result.warnings)
    rows = np.array([[row[name] for name in ("diameter", "beam_x", "beam_y")] for row in table_rows("fits.csv")], float)
    assert rows[:12, 0].mean() == pytest.approx(rows[12:, 0].mean(), rel=0.002) and rows[:, 0].std() < 0.5
    assert abs(rows[:, 1:]).max() < 0.15


def test_wavelengths_that_are_too_far_apart_are_refused():
    files = simulated_files(CORED_SHELL, ["--energy 4000 --distance 1.3", "--energy 200 --distance 0.065"], seed=0)
    with pytest.raises(ValueError, match="reconstruct each photon energy by itself"):
        ico.reconstruct("start.toml", files, "out.toml", workers=1)


def test_the_half_maps_give_the_written_correlation(virus):
    with mrcfile.open(virus[0] / "a.mrc") as one, mrcfile.open(virus[0] / "b.mrc") as other:
        first, second = (np.fft.rfftn(mrc.data) for mrc in (one, other))
        size, voxel = len(one.data), one.voxel_size.x / 10
    q = np.linalg.norm(np.meshgrid(*[np.fft.fftfreq(size, voxel)] * 2, np.fft.rfftfreq(size, voxel)), axis=0)
    table = np.loadtxt(virus[0] / "correlation.csv", delimiter=",")
    for middle, _, written, _ in table[30:-30:25]:
        a, b = (values[abs(q - middle) < 0.15 / 35] for values in (first, second))
        assert np.vdot(a, b).real / np.linalg.norm(a) / np.linalg.norm(b) == pytest.approx(written, abs=0.02)
    assert not np.allclose(first, second, rtol=0.01)


def test_the_written_profile_is_that_of_the_particle(virus, rng):
    r, density, error = np.loadtxt(virus[0] / "profile.dat").T
    model = ico.load_particle(virus[0] / "virus.toml").model
    means = model.density_at(r[::10, None, None] * directions(rng, 3000)).mean(axis=1)
    assert means == pytest.approx(density[::10], abs=0.02 * density.max())
    assert (error > 0).all()


def test_the_maps_are_those_of_the_particle(virus, rng):
    model = ico.load_particle(virus[0] / "virus.toml").model
    with mrcfile.open(virus[0] / "virus.mrc") as mrc:
        assert mrc.data.sum() * (mrc.voxel_size.x / 10) ** 3 == pytest.approx(model.amplitude([0, 0, 0]), rel=0.01)
    with mrcfile.open(virus[0] / "merged.mrc") as mrc:
        middle, steps = len(mrc.data) // 2, rng.integers(-20, 21, (3000, 3))
        merged = mrc.data[tuple(steps.T[::-1] + middle)]
        assert mrc.data[middle, middle, middle] == -1  # behind the beamstop
        expected = model.intensity(steps * 10 * mrc.voxel_size.x)
    is_measured = merged >= 0
    assert is_measured.mean() > 0.95
    assert np.median(merged[is_measured] / expected[is_measured]) == pytest.approx(1, abs=0.1)
    assert np.corrcoef(np.sqrt([merged[is_measured], expected[is_measured]]))[0, 1] > 0.98


def test_each_frame_has_a_row_that_predicts_it(virus):
    folder, _, kinds = virus
    rows, frames = table_rows(folder / "fits.csv"), np.load(folder / "run.npy")
    assert [row["hit"] == "single" for row in rows] == list(kinds == "single")
    assert [row["hit"] == "none" for row in rows] == list(kinds == "none")
    singles = [(row, frame) for row, frame in zip(rows, frames) if row["hit"] == "single"]
    usual_diameter = np.median([float(row["diameter"]) for row, _ in singles])
    model = ico.load_particle(folder / "virus.toml").model
    for row, frame in singles[:5]:
        own = {name: float(value) for name, value in row.items() if name not in TEXTS}
        turn = Rotation.from_rotvec([own[f"rotation_{axis}"] for axis in "xyz"], degrees=True)
        detector = ico.Detector((128, 128), 6e5, 0.581e9, WAVELENGTH, (63.5 + own["beam_y"], 63.5 + own["beam_x"]))
        placed = model.resized(own["diameter"] / usual_diameter).rotated(turn)
        signal = simulated.stretched_counts(placed, detector, own["elongation"], own["elongation_angle"])
        fluence_factor = ico.expected_counts(placed, detector, own["fluence"]).sum() / signal.sum()
        assert fluence_factor * signal[frame >= 0].sum() == pytest.approx(
            own["photons"] - own["background_photons"], rel=0.08
        )
        is_outer = abs(np.linalg.norm(detector.q(), axis=-1) * 35 - 1.5) < 0.5
        others = [placed.rotated(other).intensity(detector.q()) for other in Rotation.random(5, rng=0)]
        likenesses = [np.corrcoef(own[is_outer], frame[is_outer])[0, 1] for own in (signal, *others)]
        assert np.argmax(likenesses) == 0


@pytest.mark.parametrize(
    "line",
    [
        "saxs virus.toml -o curve.dat",
        "map virus.toml -o again.mrc --size 24",
        "spectrum virus.toml -o spectrum.png",
        "pattern virus.toml -o pattern.png --shape 32 32",
        "export virus.toml -o plug_in.py",
        f"fit virus.toml run.npy -o again.csv --select 0:1 {OPTIONS}",
    ],
    ids=lambda line: line.split()[0],
)
def test_other_commands_take_the_particle(virus, line, monkeypatch):
    monkeypatch.chdir(virus[0])
    command(line)
    assert Path(line.split("-o ")[1].split()[0]).stat().st_size > 100


def test_the_report_has_its_pictures(virus):
    page = (virus[0] / "virus.html").read_text("utf-8")
    assert len(re.findall("<img", page)) == 7
    assert 'class="warning"' not in page


def test_a_particle_that_bulges_where_the_start_is_flat():
    centres = icosahedron.vertices[np.array(icosahedron.faces)].mean(axis=1)
    truth = ico.Shell(24, 31) + 1.5 * sum(ico.Sphere(6).translated(37.7 * centre) for centre in centres)
    near_run(truth, 30)
    result = near_reconstruction()
    assert simulated.shell_correlations(result.model, truth, [0.8, 1.2, 1.6]).min() > 0.95


def test_a_hollow_particle_is_not_lost_and_its_profile_is_right():
    truth = ico.Shell(30, 35)
    near_run(truth, 30, 5000, others=0)
    result = near_reconstruction()
    assert result.hits["single"] == 30
    assert result.gain > 10 * result.gain_error
    r, density, _ = result.profile
    assert r[density.argmax()] == pytest.approx(27.5, abs=1.5)
    assert abs(density[0]) < 0.25 * density.max()  # a sharp filter would leave twice the shell's density there
    q = np.linspace(0, 0.5 / result.resolution, 20)  # the filter of so thin a shell begins there
    found = np.sinc(2 * np.outer(q, r)) @ (r**2 * density)
    expected = truth.amplitude(q[:, None, None] * directions(np.random.default_rng(0), 2000)).mean(axis=1)
    assert found / found[0] == pytest.approx(expected / expected[0], abs=0.03)


def cube():
    corners = 23.0 * (2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1)
    faces = [face if np.linalg.det(corners[face]) > 0 else face[::-1] for face in ConvexHull(corners).simplices]
    return ico.Mesh(corners, np.array(faces))


@pytest.mark.parametrize(
    ("model", "count", "cause"),
    [
        (simulated.spiked_virus(), 6, "too few frames"),
        (ico.Sphere(30), 30, "droplets"),
        (ico.Ellipsoid((27, 27, 38)), 30, "not .*icosahedral"),
        (cube(), 40, "not .*icosahedral"),
    ],
    ids=["few", "droplets", "egg", "cube"],
)
def test_an_unreliable_run_gets_a_warning_and_no_picture(model, count, cause):
    np.save("run.npy", simulated.virus_run(model, count, 30_000, np.random.default_rng(0), others=0)[0])
    with pytest.warns(UserWarning, match="do not trust") as caught:
        ico.reconstruct("start.toml", "run.npy", "out.toml", DETECTOR, report="out.html", fits="out.csv", workers=1)
    assert any(re.search(cause, str(warning.message)) for warning in caught)
    assert re.search(cause, table_rows("out.csv")[0]["warnings"])
    page = Path("out.html").read_text("utf-8")
    assert 'class="warning"' in page
    assert "Central sections" not in page
    with pytest.warns(UserWarning, match="unreliable"):
        assert "resolution" not in ico.load_particle("out.toml").last_fit


def test_neither_workers_nor_an_interruption_change_the_result(monkeypatch):
    near_run(simulated.spiked_virus(), 66, 10_000, others=0)
    whole = near_reconstruction("whole.toml", seed=3, workers=2)
    save, saved = halves.Progress.save, []

    def save_and_stop(progress, path):
        save(progress, path)
        saved.append(progress.done)
        if len(saved) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(halves.Progress, "save", save_and_stop)
    with pytest.raises(KeyboardInterrupt):
        near_reconstruction(seed=3)
    with pytest.raises(ValueError, match="--seed was 3"):
        near_reconstruction(seed=4, resume=True)
    assert near_reconstruction(seed=3, resume=True).model == whole.model == ico.load_particle("out.toml").model.base
    assert len(saved) == len(set(saved))


def chiral_run(weight):
    site = 33 * np.array([0.38, 0.2, 0.9]) / np.linalg.norm([0.38, 0.2, 0.9])
    truth = ico.Shell(24, 30) + weight * sum(ico.Sphere(3.5).translated(turn @ site) for turn in constants.R60)
    np.save("run.npy", simulated.virus_run(truth, 24, 100_000, np.random.default_rng(0), others=0)[0])
    return truth


def test_odd_orders_give_one_hand_or_the_other(rng):
    truth = chiral_run(1)
    assert "the hand is not determined" in command(f"reconstruct start.toml run.npy -o out.toml --odd {OPTIONS}").stdout
    q = directions(rng, 500) * 2.8 / 35
    found, true = ico.load_particle("out.toml").model.amplitude(q), truth.amplitude(q)
    assert abs(np.corrcoef(found.imag, true.imag)[0, 1]) > 0.9
    assert np.corrcoef(found.real, true.real)[0, 1] > 0.9


def test_signs_that_need_the_odd_orders_get_a_warning():
    chiral_run(3)
    assert "--odd" in command(f"reconstruct start.toml run.npy -o out.toml {OPTIONS}").stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o start.toml", "also read or written"),
        ("-o out.toml --map out.txt", "must end in .mrc"),
        ("-o out.toml --fits start.toml", "also read or written"),
        ("-o out.toml --rejected out.txt", "must end in .lst"),
        ("-o out.toml --half-maps a.mrc a.mrc", "also read or written"),
        ("-o out.toml", "too few frames|empty"),
    ],
)
def test_refusals(options, message):
    np.save("run.npy", np.zeros((3, 64, 64)))
    assert re.search(message, command(f"reconstruct start.toml run.npy {options} {OPTIONS}", 1).stderr)
    assert sorted(path.name for path in Path().iterdir() if "partial" not in path.name) == ["run.npy", "start.toml"]


def test_harmonic_shells_have_the_transform_of_their_density(rng):
    model = ico.HarmonicShells([3, 5], 0.8, {0: [1, 2], 6: [0.5, -1], 15: [0, 2]})
    r, weights = gauss(60, 0, model.extent)
    cosines, polar_weights = gauss(40, -1, 1)
    azimuths, sines = np.linspace(0, 2 * np.pi, 80, endpoint=False), np.sqrt(1 - cosines**2)[:, None]
    sphere = np.stack(np.broadcast_arrays(sines * np.cos(azimuths), sines * np.sin(azimuths), cosines[:, None]), -1)
    nodes = r[:, None, None, None] * sphere
    masses = model.density_at(nodes) * (weights * r**2)[:, None, None] * polar_weights[:, None] * 2 * np.pi / 80
    for q in 0.45 * directions(rng, 3):
        assert model.amplitude(q) == pytest.approx((masses * np.exp(-2j * np.pi * nodes @ q)).sum(), abs=1e-3)


def test_a_particle_that_is_far_from_round():
    truth = ico.Capsid(1, 0, 27, ico.Sphere(8.5))
    near_run(truth, 30, 10_000)
    result = near_reconstruction()
    assert not result.warnings
    assert simulated.shell_correlations(result.model, truth, np.arange(0.4, 2, 0.2))[0].min() > 0.95


def test_a_dense_core_costs_neither_hits_nor_the_diameter():
    """A smooth background could take most of its signal, but the run's few empty frames show how little there is."""
    truth = ico.Shell(28, 35) + ico.Sphere(20, 1.5)
    frames, kinds = simulated.virus_run(truth, 50, 10_000, np.random.default_rng(4))
    np.save("run.npy", frames[:, NEAR, NEAR])
    result = near_reconstruction(fits="fits.csv")
    assert 4 <= (kinds == "none").sum() < 16 and result.hits["single"] == (kinds == "single").sum()
    diameters = [float(row["diameter"]) for row in table_rows("fits.csv") if row["hit"] == "single"]
    assert np.median(diameters) == pytest.approx(70, rel=0.06)


def test_a_negative_density_is_flagged():
    basis = Basis(2.4)
    for core, is_flagged in [(0, False), (-2, True)]:
        weights = np.zeros((len(basis.keys), len(basis.radii)))
        weights[0] = np.where(basis.radii < 0.6, core, basis.radii < 1)
        assert (
            bool(reliability.warnings_of_negative_density(basis, Density(weights, basis.first_scales(), 0), 2.4))
            == is_flagged
        )


def test_the_resolution_is_not_read_behind_the_beamstop():
    magnitudes = np.linspace(0, 3, 151)
    whole = np.where((abs(magnitudes - 0.6) < 0.1) | (magnitudes > 2.49), 0.2, 1)
    found = [reliability.Correlation(magnitudes, whole, whole, hidden) for hidden in (0.2, 0.75)]
    assert [own.max_qr for own in found] == pytest.approx([0.5, 2.5], abs=0.03)
    assert [own.disagrees_behind_beamstop for own in found] == [False, True]


def test_each_file_has_its_own_background(rng):
    """The second file has a streak, which the mean of both backgrounds would leave half unexplained in each."""
    rows, columns = np.indices((80, 80)) - 40
    streak = 8 * np.exp(-(((rows - 0.5 * columns) / 2) ** 2) - (columns / 25) ** 2)
    for name, extra in (("a.npy", 0), ("b.npy", streak)):
        hits = simulated.virus_run(simulated.spiked_virus(), 14, 10_000, rng, others=0)[0]
        misses = simulated.virus_run(ico.Sphere(1), 40, 10_000, rng, others=1)
        frames = np.concatenate([hits, misses[0][misses[1] == "none"], misses[0][misses[1] == "none"]])[:, NEAR, NEAR]
        np.save(name, np.where(frames < 0, -1, frames + rng.poisson(extra, frames.shape)))
    detector = ico.Detector((80, 80), 6e5, 0.581e9, WAVELENGTH)
    found = ico.reconstruct("start.toml", ["a.npy", "b.npy"], "out.toml", detector, fits="fits.csv", workers=1)
    assert (found.hits["single"], found.hits["misfit"], found.warnings, found.cautions) == (28, 0, (), ())
    singles = [row for row in table_rows("fits.csv") if row["hit"] == "single"]
    assert max(float(row["mismatch"]) for row in singles) < 0.15


@pytest.mark.parametrize("interior", [0, 0.9])
def test_a_wide_beamstop_is_flagged(interior):
    frames, _ = simulated.virus_run(
        simulated.layered_virus(interior), 24, 300_000, np.random.default_rng(2), others=0.3
    )
    frames[:, np.hypot(*(np.indices((128, 128)) - 63.5)) < 26] = -1  # out to qR = 1.2
    np.save("run.npy", frames[:, 12:-12, 12:-12])
    result = command(f"reconstruct start.toml run.npy -o out.toml --report out.html --map out.mrc {OPTIONS}")
    assert "do not trust" in result.stderr and "resolution:" not in result.stdout
    assert "Central sections" not in Path("out.html").read_text("utf-8")
    with mrcfile.open("out.mrc") as mrc:
        assert any("unreliable" in label for label in mrc.get_labels())


def test_rejected_hits_give_a_second_reconstruction():
    full, empty = simulated.layered_virus(0.9), simulated.layered_virus(0)
    near_run(lambda rng: (full, empty)[rng.integers(2)], 60, 20_000, others=0.3)
    with pytest.warns(ico.ResultWarning, match="--rejected"):
        first = near_reconstruction(rejected="rest.lst")
    detector = ico.Detector((80, 80), 6e5, 0.581e9, WAVELENGTH)
    second = ico.reconstruct("start.toml", "rest.lst", "rest.toml", detector, workers=1)
    interiors = [np.mean(found.profile.density[20:50]) / found.profile.density.max() for found in (first, second)]
    assert sorted(interiors) == pytest.approx([0, 0.9], abs=0.2)


def test_a_damaged_checkpoint_and_an_unreadable_file(monkeypatch):
    near_run(simulated.spiked_virus(), 14, others=0)
    Path("broken.npy").write_bytes(Path("run.npy").read_bytes()[:500])
    line = f"reconstruct start.toml run.npy broken.npy -o out.toml --fits fits.csv {OPTIONS}"
    save = halves.Progress.save

    def save_half_and_stop(progress, path):
        save(progress, path)
        path.write_bytes(path.read_bytes()[:5000])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(halves.Progress, "save", save_half_and_stop)
        command(line, 130)
    result = command(f"{line} --resume")
    assert "rounds start again" in result.stderr and "14 single" in result.stdout
    assert "0 none, 1 unreadable" in result.stdout and table_rows("fits.csv")[-1]["hit"] == "unreadable"
    command(line)  # it may replace its own results
    Path("out.toml").write_text(START)
    assert "add --force" in command(line, 1).stderr
