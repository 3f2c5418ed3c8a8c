import pickle

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from helpers import command, gauss, load
from ico_derive import InputError, generate, load_shape, verify
from ico_generated import icosahedron

CORNERS = np.array([(x, y, z) for x in (-0.5, 0.5) for y in (-0.5, 0.5) for z in (-0.5, 0.5)])
SIDES = np.array([(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)])
# Each box is a sign, a side and a centre.
ARRANGEMENTS = {
    "cavity": [(1, 2, (0, 0, 0)), (-1, 1, (0.2, 0, 0))],
    "island in a cavity": [(-1, 2, (0, 0, 0)), (1, 1, (0, 0.1, 0)), (1, 3, (0, 0, 0))],
    "apart": [(1, 1, (0, 0, 0)), (1, 0.5, (3, 0, 1))],
    "sharing an edge": [(1, 1, (0, 0, 0)), (1, 1, (1, 1, 0))],
    "standing on a face": [(1, 2, (0, 0, 0)), (1, 1, (0, 0, 1.5))],
}


@pytest.fixture(autouse=True)
def without_compiling(monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")


def boxes(rows):
    vertices = np.vstack([side * CORNERS + centre for _, side, centre in rows])
    return vertices, np.vstack([SIDES + 8 * number for number in range(len(rows))])


def transform(rows, q):
    return sum(s * a**3 * np.sinc(a * q).prod(axis=1) * np.exp(-2j * np.pi * q @ centre) for s, a, centre in rows)


def some_q(rng, count=200):
    return rng.uniform(-4, 4, (count, 3)) * rng.choice([0, 1e-8, 0.03, 1], (count, 3))


@pytest.mark.parametrize("rows", ARRANGEMENTS.values(), ids=ARRANGEMENTS)
@pytest.mark.parametrize("as_soup", [False, True])
def test_any_winding_and_repeated_vertices_are_repaired(rows, as_soup, rng):
    vertices, faces = boxes(rows)
    faces = rng.permutation([face[:: rng.choice([1, -1])] for face in faces])
    if as_soup:
        vertices, faces = vertices[faces].reshape(-1, 3), np.arange(faces.size).reshape(-1, 4)
    mesh, q, r = ico.Mesh(vertices, faces), some_q(rng), rng.uniform(-2, 3.5, (3000, 3))
    assert mesh.amplitude(q) == pytest.approx(transform(rows, q), abs=1e-13 * mesh.volume)
    assert (mesh.density_at(r) == sum(s * (abs(r - centre) < a / 2).all(axis=1) for s, a, centre in rows)).all()


def test_solids_that_share_a_whole_face(rng):
    rows, q = [(1, 1, (0, 0, 0)), (1, 1, (1, 0, 0))], some_q(rng)
    vertices, faces = boxes(rows)
    soup = ico.Mesh(vertices[faces].reshape(-1, 3), np.arange(faces.size).reshape(-1, 4))
    assert soup.amplitude(q) == pytest.approx(transform(rows, q), abs=2e-13)


@pytest.mark.parametrize(
    ("vertices", "faces", "cause"),
    [
        (CORNERS, SIDES[:-1], r"is open: only one face has the edge from vertex 1 \(-0.5, -0.5, 0.5\) to vertex 3"),
        (CORNERS, [*SIDES, SIDES[0]], "3 faces share the edge"),
        (CORNERS, SIDES + 1, "outside 0 to 7; they count from 0"),
        (CORNERS, SIDES * 1.0, "whole numbers"),
        (CORNERS * [1, 1, 0], SIDES, "encloses no volume"),
        (CORNERS * np.nan, SIDES, "finite"),
        (*boxes([(1, 1, (0, 0, 0)), (1, 1, (0.5, 0.4, 0.3))]), "crosses itself"),
        (*boxes([(1, 1, (0, 0, 0)), (1, 1, (0, 0, 0))]), "crosses itself"),
    ],
)
def test_refused_surfaces(vertices, faces, cause):
    with pytest.raises(ValueError, match=cause):
        ico.Mesh(vertices, faces)


def test_a_fine_mesh_has_many_patches(rng):
    fine = trimesh.Trimesh(icosahedron.vertices.copy(), icosahedron.faces).subdivide().subdivide().subdivide()
    mesh, q = ico.Mesh(fine.vertices, rng.permutation(fine.faces), density=2), some_q(rng, 60)
    assert mesh.amplitude(q) == pytest.approx(2 * icosahedron.form_factor(q), abs=5e-13)
    assert mesh.gradient(q) == pytest.approx(2 * icosahedron.gradient(q), abs=3e-12)


def test_it_has_all_that_a_model_has(rng):
    mesh, q = ico.Mesh(*boxes(ARRANGEMENTS["cavity"])), some_q(rng, 20)
    parts = ico.Mesh(2 * CORNERS, SIDES) - ico.Mesh(CORNERS + [0.2, 0, 0], SIDES)
    assert pickle.loads(pickle.dumps(mesh)) == mesh != ico.Mesh(CORNERS, SIDES)
    x, weights = gauss(40, -0.5, 0.5)
    squares = np.cos(2 * np.pi * q[:, :1] * x) @ (weights * x * x) * np.sinc(q[:, 1:]).prod(axis=1)
    graded = ico.PolynomialModulation(ico.Mesh(CORNERS, SIDES), {(2, 0, 0): 1})
    assert graded.amplitude(q) == pytest.approx(squares, abs=1e-14)
    radii = [0, 0.4, 0.6, 0.8, 1.2, 1.6]
    concave, convex = (ico.harmonics.radial_spectrum(model, radii, 12) for model in (mesh, parts))
    for key, profile in convex.items():
        assert concave[key] == pytest.approx(profile, abs=1e-7)
    virus = ico.Virus(ico.Shell(3, 4, 0), 5 * mesh, core=2)
    assert virus.amplitude([0, 0, 0]) == pytest.approx(2 * 27 * icosahedron.volume + 3 * 7)
    with pytest.raises(ValueError, match="genome"):
        ico.Virus(ico.Shell(1.75, 4), mesh, core=2)


@pytest.mark.parametrize("name", ["hollow.stl", "hollow.obj", "hollow.PLY"])
def test_files(tmp_path, monkeypatch, name, rng):
    monkeypatch.chdir(tmp_path)
    rows, q = [(1, 2, (0, 0, 0)), (-1, 1, (0.25, 0, 0))], some_q(rng)
    vertices, faces = boxes(rows)
    trimesh.Trimesh(vertices, trimesh.geometry.triangulate_quads(faces)).export(name)
    (tmp_path / "p.toml").write_text(f'unit = "nm"\n[particle]\nmodel = "Mesh"\nfile = "{name}"\ndensity = 3')
    assert ico.load_particle("p.toml").model.amplitude(q) == pytest.approx(3 * transform(rows, q), abs=2e-12)
    (tmp_path / "s.toml").write_text(f'name = "hollow"\nmesh = "{name}"')
    assert load_shape("s.toml").solid.volume == 7
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-60])
    assert name in command("saxs p.toml -o curve.dat", code=1).stderr
    with pytest.raises(InputError, match="s.toml: mesh"):
        load_shape("s.toml")


def test_faces_in_a_shape_file(tmp_path, rng):
    rows, q = ARRANGEMENTS["island in a cavity"], some_q(rng)
    vertices, faces = boxes(rows)
    path = tmp_path / "nested.toml"
    path.write_text(f'name = "nested"\nvertices = {vertices.tolist()}\nfaces = {faces.tolist()}')
    module = load(generate(path, tmp_path)[0])
    assert module.form_factor(q) == pytest.approx(transform(rows, q), abs=2e-12)
    assert ico.Polyhedron(module).density_at([[0, 0, 0], [0.7, 0, 0], [1.2, 0, 0]]).tolist() == [1, 0, 1]
    assert verify(path, tmp_path, points=4, backends=["numpy"]).passed
    path.write_text(f'name = "nested"\nvertices = {vertices.tolist()}')
    with pytest.warns(UserWarning, match="nested.toml: the convex hull drops 16 of the 24 vertices"):
        load_shape(path)
    path.write_text(f'name = "bent"\nvertices = {(CORNERS + np.eye(8, 3) / 9).tolist()}\nfaces = {SIDES.tolist()}')
    with pytest.warns(UserWarning, match="faces are not exactly flat"):
        load_shape(path)


def test_a_concave_face_with_rounded_corners():
    outline = [(3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3), (0, 0)]
    vertices = np.array([(x, y, z) for z in (0, 1) for x, y in outline])
    faces = [list(range(8)), list(range(8, 16)), *([k, (k + 1) % 8, (k + 1) % 8 + 8, k + 8] for k in range(8))]
    for turn in Rotation.random(5, rng=0):
        assert ico.Mesh(turn.apply(vertices).round(3), faces).volume == pytest.approx(7, abs=0.02)


def test_no_piece_of_a_file_is_lost(tmp_path):
    def volume(name, text):
        (tmp_path / name).write_bytes(text.encode("utf-8-sig"))
        return ico.read_mesh(tmp_path / name).volume

    pieces = [CORNERS, 2 * CORNERS + 5]
    faces = "".join(f" f\t{' '.join(f'{k - 8}//1' for k in side)} # a side\r\n" for side in SIDES)
    assert volume(
        "two.obj", "".join("".join(f"v {x} {y} {z}\r\n" for x, y, z in own) + faces for own in pieces)
    ) == pytest.approx(9)
    meshes = [trimesh.Trimesh(own, trimesh.geometry.triangulate_quads(SIDES)) for own in pieces]
    stl = "\n".join(mesh.export(file_type="stl_ascii") for mesh in meshes)
    assert volume("two.stl", stl) == pytest.approx(9)
    ply = trimesh.util.concatenate(meshes).export(file_type="ply", encoding="ascii").decode()
    for name, text in [("cut.stl", stl[:-200]), ("cut.ply", "\n".join(ply.strip().splitlines()[:-12]))]:
        with pytest.raises(ValueError, match=f"{name}: .*cut short"):
            volume(name, text)
