"""Generated particles with round, graded, rough and repeated parts, as models and in particle files."""

import pickle
import shutil

import numpy as np
import pytest
from scipy.special import ndtr

import ico_runtime as ico
import particles
from helpers import ROOT, command, directions, gauss, python
from ico_derive import generate
from ico_runtime import harmonics
from ico_runtime.models.rules.symmetries import point_group

ROUGH_SHELL = """
name = "shell"
parameters.outer = { value = 6, min = 4, max = 9 }
parameters.soft = { value = 0.3, min = 0, max = 1 }
parts = [
    { copy = "sphere", scale = "outer", roughness = "soft" },
    { copy = "sphere", scale = 3.5, roughness = "soft", density = -1 },
]
"""


@pytest.fixture(autouse=True)
def numpy_only(monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")


def model_of(folder, *parts):
    return ico.Polyhedron(generate({"parts": list(parts)}, folder)[0])


def assert_same(model, other, rng, size):
    q, r = rng.normal(size=(40, 3)) * rng.choice([0, 0.3, 2], (40, 3)) / size, rng.uniform(-size, size, (400, 3))
    scale = abs(other.amplitude(q)).max()
    assert model.amplitude(q) == pytest.approx(other.amplitude(q), abs=1e-12 * scale)
    assert model.gradient(q[:5]) == pytest.approx(other.gradient(q[:5]), abs=1e-7 * scale * size)
    assert model.density_at(r) == pytest.approx(other.density_at(r), abs=1e-10)
    assert model.saxs([0.1 / size, 1 / size]) == pytest.approx(other.saxs([0.1 / size, 1 / size]), rel=1e-8)


def test_a_sphere(tmp_path, rng):
    model = model_of(tmp_path, {"copy": "sphere", "scale": 3, "density": {"re": 2, "im": -0.5}})
    assert_same(model, ico.Sphere(3, 2 - 0.5j), rng, 3)
    assert model.symmetry == ico.Sphere(3).symmetry and model.extent == 3


def test_a_hermite_function(tmp_path, rng):
    density = "1 + 0.3*hermite(2, x/2)*hermite(1, (z - 1)/2)"
    model = model_of(tmp_path, {"copy": "gaussian", "scale": 2, "shift": [0, 0, 1], "density": density})
    other = ico.HermiteGaussian(2, {(0, 0, 0): 1, (2, 0, 1): 0.3}).translated([0, 0, 1])
    assert_same(model, other, rng, 6)
    for key, profile in harmonics.radial_spectrum(other, [0.5, 3], 3).items():
        assert harmonics.radial_spectrum(model, [0.5, 3], 3)[key] == pytest.approx(profile, abs=1e-9)


def test_waves_that_follow_the_faces(tmp_path, rng):
    constants = {"tilt": "atan(3 - sqrt(5))", "depth": "sin(tilt)*cos(pi/5)", "side": "sin(tilt)*sin(pi/5)"}
    part = {"copy": "tetrahedron", "scale": 4, "repeat": "I"}
    part["density"] = "1 + 0.4*cos(2*pi*0.6*(depth*x + side*y + cos(tilt)*z))"
    model = ico.Polyhedron(generate({"constants": constants, "parts": [part]}, tmp_path)[0])
    other = ico.FaceModulation.real(ico.Icosahedron(4), [0, 0.6], [1, 0.4], [0, 0])
    assert_same(model, other, rng, 4)
    assert model.symmetry == other.symmetry and point_group(model).order == 120
    on_inner_faces = [[0, 0, 0], [0, 0, 2], [1, 0, 2]]
    assert model.density_at(on_inner_faces) == pytest.approx(other.density_at(on_inner_faces))
    for key, profile in harmonics.radial_spectrum(other, [2, 3.5], 6).items():
        assert harmonics.radial_spectrum(model, [2, 3.5], 6)[key] == pytest.approx(profile, abs=1e-8)


def test_a_capsid_of_thirty_two_capsomers(tmp_path, rng):
    """T = 3 has one kind at the vertices, and one at the centres of the faces."""
    other = ico.Capsid(1, 1, 10, ico.Sphere(1.5))
    vertices = [
        [0, 0, 1],
        ["2/sqrt(5)", 0, "1/sqrt(5)"],
        ["2/sqrt(5)*cos(2*pi/5)", "2/sqrt(5)*sin(2*pi/5)", "1/sqrt(5)"],
    ]
    centre = [f"10*({a} + {b} + {c})/3" for a, b, c in zip(*vertices)]
    parts = ({"copy": "sphere", "scale": 1.5, "shift": shift, "repeat": "I"} for shift in ([0, 0, 10], centre))
    assert_same(model_of(tmp_path, *parts), other, rng, 10)


def blurred_by_quadrature(particle, r):
    """The sum of a normal distribution about each node of the sharp parts' rule."""
    a, k, s = particles.DEFAULTS.values()
    nodes, weights = particle.parts[0].rule(a, k, s, 40)
    squares = ((r[:, None] - nodes) ** 2).sum(axis=2)
    return np.exp(-squares / (2 * s**2)) @ weights / (2 * np.pi * s**2) ** 1.5


@pytest.mark.parametrize("kind", particles.KINDS)
def test_the_density_of_a_rough_and_graded_part(kind, tmp_path, rng):
    stretch = [0.1, 0.125, 0.15] if kind == "gaussian" else [0.4, 0.3, -0.5]
    part = particles.RandomPart(kind, particles.LINEAR_DENSITIES[4], stretch, [1, 2, 2], [0.25, 0.5, 0.75], True, "Cs")
    particle = particles.RandomParticle("rough", [part])
    model = ico.Polyhedron(generate(particle.mapping() | {"parts": [part.table()]}, tmp_path)[0])
    r = np.vstack([[0.25, 0.5, 1], [0.25, 0.5, -1] + rng.uniform(-0.4, 0.4, (8, 3))])
    assert model.density_at(r) == pytest.approx(blurred_by_quadrature(particle, r), abs=1e-7)


@pytest.mark.parametrize("roughness", [1e-3, 0.05, 2])
def test_the_density_of_a_rough_box_and_a_rough_ball(roughness, tmp_path, rng):
    box = {"symmetry": "D2h", "vertices": [[3, 2, 0.1]], "shift": [0, 0, 50], "roughness": roughness}
    model = model_of(tmp_path, box, {"copy": "sphere", "scale": 4, "roughness": roughness})
    half = np.array([3, 2, 0.1])
    r = half * rng.choice([0, 0.5, 1], (30, 3)) + roughness * rng.choice([0, 1], (30, 3)) * rng.normal(size=(30, 3))
    expected = (ndtr((half - r) / roughness) - ndtr((-half - r) / roughness)).prod(axis=1)
    assert model.density_at(r + [0, 0, 50]) == pytest.approx(expected, abs=1e-7)
    radii = abs(4 + roughness * rng.normal(size=30))
    near, far = (radii - 4) / roughness, (radii + 4) / roughness
    tails = roughness / radii * (np.exp(-(far**2) / 2) - np.exp(-(near**2) / 2)) / np.sqrt(2 * np.pi)
    expected = ndtr(far) - ndtr(near) + tails
    assert model.density_at(radii[:, None] * directions(rng, 30)) == pytest.approx(expected, abs=1e-7)


def test_a_wave_far_finer_than_the_blur_is_refused_at_a_point(tmp_path):
    model = model_of(tmp_path, {"copy": "sphere", "density": "cos(10*pi*z)", "roughness": 3})
    with pytest.raises(ValueError, match="spans 15 periods"):
        model.density_at([0, 0, 0])


def test_a_map_of_a_rough_part(tmp_path):
    model = model_of(tmp_path, {"symmetry": "D2h", "vertices": [[3, 2, 1]], "roughness": 0.5}).resized(2)
    volume = ico.density_map(model, 48, 0.5)
    axis, (offsets, weights) = 0.5 * (np.arange(48) - 24), np.array([[-0.125, 0.125], [0.25, 0.25]])
    x, y, z = (
        (ndtr(half - axis[:, None] - offsets) - ndtr(-half - axis[:, None] - offsets)) @ weights * 2
        for half in (6, 4, 2)
    )
    assert volume == pytest.approx(np.einsum("i,j,k", z, y, x), abs=2e-3)


def test_curves_use_only_the_symmetry_that_a_particle_has(tmp_path):
    particle = particles.random_particle(2)  # its density is complex, so even the inversion is lost
    model = ico.Polyhedron(generate(particle.mapping(), tmp_path)[0])
    (z, weights), angles = gauss(14, -1, 1), np.arange(28) * np.pi / 14
    across = np.sqrt(1 - z**2)[:, None]
    units = np.stack(np.broadcast_arrays(across * np.cos(angles), across * np.sin(angles), z[:, None]), axis=-1)
    assert model.saxs([0.3]) == pytest.approx([weights @ model.intensity(0.3 * units).mean(axis=1) / 2], rel=1e-8)


@pytest.fixture
def shell_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (tmp_path / "shell.toml").write_text(ROUGH_SHELL)
    text = 'unit = "nm"\n[particle]\nmodel = "Polyhedron"\nshape = "shell.toml"\n'
    (tmp_path / "truth.toml").write_text(text + "parameters = { outer = 6.5, soft = 0.4 }")
    (tmp_path / "start.toml").write_text(text + "parameters = { outer = { value = 6.2 }, soft = { value = 0.2 } }")
    return tmp_path


def test_a_particle_file_names_a_shape_file(shell_files):
    (shell_files / "click.py").write_text("raise SystemExit('code in the working folder was run')")
    assert "Generating the module of shell.toml" in command("saxs truth.toml -o curve.dat --q-max 0.3").stderr
    assert "Generating" not in command("fit start.toml curve.dat -o fitted.toml").stderr
    assert list(ico.load_particle("fitted.toml").start.values()) == pytest.approx([6.5, 0.4], abs=2e-4)
    stored = pickle.dumps(ico.load_particle("truth.toml").model)
    (shell_files / "shell.toml").write_text(ROUGH_SHELL.replace("3.5", "2.5"))
    python("""
import sys, numpy as np, ico_runtime as ico
assert abs(ico.load_particle("truth.toml").model.amplitude([0, 0, 0]) - 4 * np.pi / 3 * (6.5**3 - 2.5**3)) < 1e-9
assert "sympy" not in sys.modules
""")
    with pytest.raises(ValueError, match="shell.toml has changed since this model was made"):
        pickle.loads(stored).amplitude([0, 0, 0])


@pytest.mark.slow
def test_a_worker_with_an_empty_cache_generates_its_own_module(shell_files):
    (shell_files / "model.pickle").write_bytes(pickle.dumps(ico.load_particle("truth.toml").model))
    shutil.rmtree(shell_files / "cache/ico-scatter/shapes")
    result = python("import pickle; print(pickle.load(open('model.pickle', 'rb')).amplitude([0, 0, 0]))")
    assert float(result.stdout) == pytest.approx(4 * np.pi / 3 * (6.5**3 - 3.5**3))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('shape = "absent.toml"', "shape: .*absent.toml: No such file"),
        ('shape = "bad.toml"', "shape: .*bad.toml: part 1: roughness: it is negative"),
        ('shape = "code.py"', "code.py: not valid TOML"),
        ('shape = "shell.toml", module = "shell.py"', "give either shape"),
        ("scale = 2", "give either shape"),
    ],
)
def test_a_bad_shape_in_a_particle_file(shell_files, keys, cause):
    (shell_files / "bad.toml").write_text(ROUGH_SHELL.replace('"soft" },', "-1 },"))
    (shell_files / "code.py").write_text("# Generated by ico-derive\ndef form_factor(q): ...\nopen('ran', 'w')")
    (shell_files / "particle.toml").write_text(f'unit = "nm"\nparticle = {{ model = "Polyhedron", {keys} }}')
    with pytest.raises(ValueError, match=f"particle.toml: particle: .*{cause}"):
        ico.load_particle("particle.toml")
    assert not (shell_files / "ran").exists()


@pytest.mark.slow
def test_a_changed_mesh_is_generated_again(shell_files):
    mesh = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 {}\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
    (shell_files / "shell.toml").write_text('name = "corner"\n[[parts]]\nmesh = "corner.obj"')
    (shell_files / "particle.toml").write_text('unit = "nm"\nparticle = { model = "Polyhedron", shape = "shell.toml" }')
    for height in (3, 6):
        (shell_files / "corner.obj").write_text(mesh.format(height))
        particle = ico.load_particle("particle.toml")
        assert particle.model.amplitude([0, 0, 0]) == pytest.approx(height / 6)
    assert [path.name for path in particle.files] == ["particle.toml", "shell.toml", "corner.obj"]


def test_a_module_with_parts_from_an_earlier_release(tmp_path, monkeypatch, rng):
    """The commit 489cef5 wrote the module and the pickle."""
    monkeypatch.chdir(tmp_path)
    shutil.unpack_archive(ROOT / "tests/data/release_4/hollow_box.zip")
    model, q = pickle.loads((tmp_path / "model.pickle").read_bytes()), rng.uniform(-0.2, 0.2, (5, 3))

    def box(q, size):
        return 8 * (48 * size**3 * np.sinc(2 * size * q * [2, 4, 6]).prod(axis=1))

    assert model.amplitude(q) == pytest.approx(box(q, 1) - box(q, 0.25), abs=1e-11)
    assert model.density_at([[0, 0, 0], [1.5, 0, 0]]) == pytest.approx([0, 1])
    shifted = [box(q + [0, 0, k], 1) - box(q + [0, 0, k], 0.25) for k in (0.25, -0.25)]
    waved = ico.Polyhedron("hollow_box.py", 2, parameters={"cavity": 0.25}, modulation="ripple")
    assert waved.amplitude(q) == pytest.approx(sum(shifted) / 2, abs=1e-11)
