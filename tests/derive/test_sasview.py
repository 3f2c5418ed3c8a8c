"""Generated plug-ins, through sasmodels itself."""

import itertools

import numpy as np
import pytest
from sasmodels import core, kerneldll, model_test
from sasmodels.direct_model import call_Fq, call_kernel
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from helpers import ROOT, gauss
from ico_derive import InputError, generate, load_shape
from ico_derive.emit.lowering import lower
from ico_derive.emit.sasview import wedge

EXAMPLES = ROOT / "examples/shapes"
PLAIN = {"sld": 1, "sld_solvent": 0, "background": 0}


@pytest.fixture(scope="module")
def plug_ins(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plug_ins")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kerneldll, "SAS_DLL_PATH", str(folder))
        names = ("truncated_cube", "t4_phage")
        yield {name: str(generate(EXAMPLES / f"{name}.toml", folder, target="sasview")[0]) for name in names}


def intensity(model, *q, **parameters):
    return call_kernel(core.load_model(model).make_kernel([np.array(part, float) for part in q]), PLAIN | parameters)


def cube_means(big_q):
    """Of a cube of side 1, over one octant."""
    (z, z_weights), (phi, phi_weights) = gauss(200), gauss(200, 0, np.pi / 2)
    ring = np.sqrt(1 - z * z)[:, None]
    k = big_q[:, None, None] / (2 * np.pi)
    values = np.sinc(k * ring * np.cos(phi)) * np.sinc(k * ring * np.sin(phi)) * np.sinc(k * z[:, None])
    return [z_weights @ power @ phi_weights * 2 / np.pi for power in (values, values**2)]


def test_their_own_reference_values_hold(plug_ins):
    for path in plug_ins.values():
        assert model_test.run_one(path).strip().endswith("... ok")


def test_the_mean_over_directions(plug_ins):
    big_q = np.linspace(0, 130, 27) / 0.75**0.5
    kernel = core.load_model(plug_ins["truncated_cube"]).make_kernel([big_q / 200])
    mean, mean_square, radius, volume, _ = call_Fq(
        kernel, PLAIN | {"size": 200, "truncation": 0, "radius_effective_mode": 2}
    )
    expected = cube_means(big_q)
    assert mean_square == pytest.approx(1e-4 * 200**6 * expected[1], rel=1e-6)
    assert (abs(mean / (1e-2 * 200**3) - expected[0]) < 1e-6 * expected[1] ** 0.5).all()
    assert (radius, volume) == pytest.approx((200 * 0.75**0.5, 200**3))


def test_a_shape_with_little_symmetry(plug_ins, monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")
    solid = load_shape(EXAMPLES / "t4_phage.toml").solid
    mesh, big_q = ico.Mesh(np.array(solid.points(), float), solid.faces), np.array([0.003, 0.1, 0.5])
    expected = 1e-4 * mesh.saxs(big_q / (2 * np.pi)) / mesh.volume
    assert intensity(plug_ins["t4_phage"], big_q, size=1) == pytest.approx(expected, rel=1e-6)


def test_oriented_on_and_off_the_axes(plug_ins):
    qx, qy = np.array([[0.1, 0, 0.07, 0.3], [0, 0.2, 0.07, -0.11]])
    for angles in [(0, 0, 0), (25, 40, 10)]:
        theta, phi, psi = angles
        own = Rotation.from_euler("ZYZ", [phi, theta, psi], degrees=True).inv().apply(np.column_stack([qx, qy, 0 * qx]))
        found = intensity(plug_ins["truncated_cube"], qx, qy, size=80, truncation=0, theta=theta, phi=phi, psi=psi)
        assert found == pytest.approx(1e-4 * 80**3 * np.sinc(40 * own / np.pi).prod(axis=1) ** 2, rel=1e-9)


def test_polydispersity_and_structure_factors(plug_ins):
    path, big_q = plug_ins["truncated_cube"], [0.001, 0.03, 0.1]
    spread = {"truncation": 0.3, "truncation_pd": 0.5, "truncation_pd_n": 3, "truncation_pd_nsigma": 1}
    cuts, weights = np.array([0.15, 0.3, 0.45]), np.exp([-0.5, 0, -0.5])
    shares = weights * (1 - 4 * cuts**3 / 3)
    expected = shares @ [intensity(path, big_q, truncation=cut) for cut in cuts] / shares.sum()
    assert intensity(path, big_q, **spread) == pytest.approx(expected, rel=1e-10)
    radius = 100 * (3 / (4 * np.pi)) ** (1 / 3)
    spheres = call_kernel(
        core.load_model("hardsphere").make_kernel([np.array(big_q)]),
        {"radius_effective": radius, "volfraction": 0.2, "background": 0},
    )
    crowded = intensity(f"{path}@hardsphere", big_q, truncation=0, volfraction=0.2, radius_effective_mode=1)
    assert crowded == pytest.approx(0.2 * intensity(path, big_q, truncation=0) * spheres, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "repeats"),
    [("cube", 8), ("dodecahedron", 10), ("decahedron", 20), ("t4_phage", 10), ("marks_decahedron", 20)],
)
def test_the_symmetry_is_found(name, repeats):
    assert wedge(lower(load_shape(EXAMPLES / f"{name}.toml"))).repeats == repeats


def test_a_name_that_sasview_uses(tmp_path):
    (tmp_path / "shape.toml").write_text((EXAMPLES / "decahedron.toml").read_text().replace("height", "size"))
    with pytest.raises(InputError, match="parameters.size: SasView or C uses this name"):
        generate(tmp_path / "shape.toml", tmp_path, target="sasview")


BOX_FACES = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]


def boxes(*half_sides):
    """The vertices and faces of boxes within each other, of which every second is a cavity."""
    corners = itertools.product([-1, 1], repeat=3)
    vertices = [
        [f"{sign}*({a})" for sign, a in zip(signs, sides)] for sides, signs in itertools.product(half_sides, corners)
    ]
    faces = [[8 * box + k for k in face[:: (-1) ** box]] for box in range(len(half_sides)) for face in BOX_FACES]
    return {"vertices": vertices, "faces": faces}


@pytest.fixture
def plug_in_of(tmp_path, monkeypatch):
    monkeypatch.setattr(kerneldll, "SAS_DLL_PATH", str(tmp_path))
    return lambda shape: str(generate(shape, tmp_path, target="sasview")[0])


@pytest.mark.parametrize("wall", ["wall", 0.1])
def test_a_hollow_solid_excludes_its_whole_volume(plug_in_of, wall):
    shape = {"name": "prism", **boxes([1, 1.5, 2], [f"{side} - {wall}" for side in (1, 1.5, 2)])}
    path = plug_in_of(
        shape | ({"parameters": {"wall": {"value": 0.1, "min": 0.01, "max": 0.5}}} if wall == "wall" else {})
    )
    big_q, prism = [1e-5, 0.01, 0.03], {"length_a": 100, "b2a_ratio": 1.5, "c2a_ratio": 2, "thickness": 5}
    theirs = intensity("hollow_rectangular_prism@hardsphere", big_q, volfraction=0.05, radius_effective_mode=2, **prism)
    ours = intensity(f"{path}@hardsphere", big_q, volfraction=0.05, radius_effective_mode=1, size=50)
    assert ours == pytest.approx(theirs, rel=1e-4)
    assert model_test.run_one(path).strip().endswith("... ok")


def test_what_lies_in_a_cavity_is_enclosed_once(plug_in_of):
    """The wall holds an island, and a ball beside that. The particle's centre is still that of the outer box."""
    ball = {"name": "core", "copy": "sphere", "scale": 0.1, "shift": [0.6, 0, 0]}
    wall = {"name": "wall", **boxes([1] * 3, [0.8] * 3, [0.3] * 3)}
    path = plug_in_of({"name": "rattle", "parts": [wall, ball]})
    kernel = core.load_model(path).make_kernel([np.array([0.01])])
    _, _, radius, material, ratio = call_Fq(kernel, PLAIN | {"size": 1, "radius_effective_mode": 2})
    assert material == pytest.approx(8 - 1.6**3 + 0.6**3 + 4 * np.pi / 3000)
    assert (radius, material * ratio) == pytest.approx((3**0.5, 8))
    assert model_test.run_one(path).strip().endswith("... ok")


def test_a_spread_leaves_out_what_passes_a_moving_bound(plug_in_of):
    ranges = {"top": {"value": 2, "min": 1, "max": 3}, "h": {"value": 1.6, "min": 0.1, "max": "top"}}
    path = plug_in_of({"name": "box", "symmetry": "D2h", "vertices": [[1, "top/2", "h"]], "parameters": ranges})
    big_q, steps = [1e-4, 0.02], np.linspace(-3, 3, 9)
    heights = 1.6 * (1 + 0.2 * steps)
    weights = np.exp(-(steps**2) / 2) * heights * (heights <= 2)
    each = [intensity("rectangular_prism", big_q, length_a=100, b2a_ratio=1, c2a_ratio=h) for h in heights]
    found = intensity(path, big_q, size=50, h_pd=0.2, h_pd_n=9, h_pd_nsigma=3)
    assert found == pytest.approx(weights @ each / weights.sum(), rel=1e-4)
