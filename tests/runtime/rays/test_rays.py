import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from helpers import directions
from ico_runtime import rays
from ico_runtime.core import geometry
from ico_runtime.rays import Contact

TURN = Rotation.from_rotvec([0.3, -0.8, 0.5])
SOLID = rays.IcosahedronSurface(1)
POSED = rays.IcosahedronSurface(2, TURN, (0.2, 0, -0.1), inner=1.2)
NESTED = [(rays.Cylinder(5, (0.1, 1, 0)), 0.99), (rays.Sphere(3), 0.98), (POSED, 0.96)]


def test_hits_agree_with_a_mesh(rng):
    inner = (POSED.vertices - POSED.centre) * 0.6 + POSED.centre
    mesh = trimesh.Trimesh(
        np.vstack([POSED.vertices, inner]), np.vstack([geometry.FACES, geometry.FACES[:, ::-1] + 12]), process=False
    )
    origins, headings = rng.normal(size=(1500, 3)) * 1.3, directions(rng, 1500)
    points, which, faces = mesh.ray.intersects_location(origins, headings, multiple_hits=False)
    hits = rays.first_hit(POSED, origins, 7 * headings)
    assert sorted(which) == np.flatnonzero(np.isfinite(hits.distance)).tolist()
    assert (hits.face[which] == faces).all()
    np.testing.assert_allclose(hits.point[which], points, rtol=0, atol=1e-10)
    np.testing.assert_allclose(hits.normal[which], mesh.face_normals[faces], rtol=0, atol=1e-12)
    each = [rays.first_hit(rays.Triangle(*corners), origins, headings).distance for corners in mesh.triangles]
    np.testing.assert_allclose(np.min(each, axis=0), hits.distance, rtol=1e-9)


@pytest.mark.parametrize("far", [-0.9, 3, 1e7])
def test_no_ray_slips_through_a_seam(far, rng):
    a, b = geometry.VERTICES[geometry.EDGES[rng.integers(30, size=2000)].T]
    targets = a + rng.choice([0, 0.3, 0.5], (2000, 1)) * (b - a)
    origins = targets + far * (targets + 0.1 * directions(rng, 2000))
    hits = rays.first_hit(SOLID, origins, targets - origins)
    assert (hits.contact == np.where((targets == a).all(axis=1), Contact.VERTEX, Contact.EDGE)).all()
    triangles = [
        rays.first_hit(rays.Triangle(*geometry.VERTICES[face]), origins, targets - origins) for face in geometry.FACES
    ]
    np.testing.assert_allclose(np.min([hit.distance for hit in triangles], axis=0), hits.distance, rtol=1e-9)


def test_special_contacts():
    a, b, c = geometry.VERTICES[:3]
    for surface in (SOLID, rays.Triangle(a, b, c)):
        hit = rays.first_hit(surface, b + c - a, a - (b + c) / 2)
        assert hit.contact == Contact.COPLANAR
        np.testing.assert_allclose(hit.point, (b + c) / 2, rtol=0, atol=1e-14)
        np.testing.assert_allclose(hit.reflected, hit.directions, rtol=0, atol=1e-14)
    for surface in (rays.Sphere(1), rays.Cylinder(1, (0, 2, 0))):
        hits = rays.first_hit(
            surface,
            [[1, 0, -5], [1.001, 0, -5], [0.6, 0, -5], [0.6, 0, 0], [0, 0, 1], [0, 0, -1], [np.nan, 0, 0]],
            [0, 0, 1],
        )
        np.testing.assert_allclose(hits.distance, [5, np.inf, 4.2, 0.8, np.inf, 2, np.nan])
        assert hits.contact.tolist() == [Contact.TANGENT, 0, 1, 1, 0, 1, 0]
        np.testing.assert_allclose(hits.reflected[2], [0.96, 0, -0.28])
    jet = rays.Cylinder(1, (0, 1, 0))
    assert rays.first_hit(jet, [0, 0, -3], [0, 3, 4]).distance == pytest.approx(2.5)
    assert rays.first_hit(jet, [[0.5, 0, 0], [1, 0, 0]], [0, 1, 0]).contact.tolist() == [Contact.MISS, Contact.COPLANAR]
    assert rays.first_hit(rays.Sphere(1), [0.6, 0, -1e9], [0, 0, 1]).normal == pytest.approx([0.6, 0, -0.8])
    assert rays.first_hit(SOLID, np.empty((0, 3)), [0, 0, 1]).reflected.shape == (0, 3)
    with pytest.raises(ValueError, match="zero vector"):
        rays.first_hit(SOLID, [0, 0, 0], [0, 0, 0])


def test_fresnel():
    assert rays.critical_angle(1 - 1e-8 + 1e-9j) == pytest.approx(np.sqrt(2e-8), rel=1e-7)
    assert abs(rays.fresnel(np.pi / 2 - np.arctan(1.5), 1.5).r_p) < 1e-15
    grazing = np.linspace(1e-3, np.pi / 2, 200)
    r_s, r_p, t_s, t_p = rays.fresnel(grazing, 0.99)
    flux = np.sqrt(0.99**2 - np.cos(grazing) ** 2 + 0j).real / np.sin(grazing)
    np.testing.assert_allclose(
        [abs(r_s) ** 2 + flux * abs(t_s) ** 2, abs(r_p) ** 2 + flux * abs(t_p) ** 2], 1, rtol=1e-12
    )
    assert ((abs(r_s) > 1 - 1e-12) == (grazing < rays.critical_angle(0.99))).all()
    assert rays.transmission(1 + 1e-3j, 100, 2) == pytest.approx(np.exp(-0.2 * np.pi))


def test_paths_reverse(rng):
    origins = 4 * directions(rng, 300)
    hits = rays.first_hit(POSED, origins, 0.7 * directions(rng, 300) - origins)
    inward = hits.refracted(0.9)
    assert (np.isnan(inward[:, 0]) == hits.is_total(0.9)).all()
    kept = ~hits.is_total(0.9)
    back = rays.first_hit(POSED, (hits.point + 1e-6 * inward)[kept], -inward[kept])
    np.testing.assert_allclose(back.refracted(0.9), -hits.directions[kept], rtol=0, atol=1e-10)
    back = rays.first_hit(POSED, hits.point + hits.reflected, -hits.reflected)
    np.testing.assert_allclose(back.reflected, -hits.directions, rtol=0, atol=1e-12)


def test_power_is_conserved_without_absorption():
    bundle = rays.beam(12, 21, distance=12, waist=4, curvature=0.01, refine=POSED, levels=2, centre=(0.013, 0.02, 0))
    result = rays.trace(NESTED, bundle, 0.01, bounces=30)
    assert bundle.power.sum() == pytest.approx(np.pi * 16 / 2, rel=1e-2)
    assert result.rays.power.sum() == pytest.approx(bundle.power.sum(), rel=1e-8)
    assert abs(result.absorbed) < 1e-12 and result.reflections.max() >= 2
    assert abs((result.rays.fields * result.rays.directions).sum(axis=1)).max() < 1e-12


def test_a_ray_aimed_at_a_vertex_stays_trapped():
    result = rays.trace([(SOLID, 3)], rays.beam(1, 1, distance=0), 1, bounces=1)
    assert (len(result.rays), result.unfinished) == (0, pytest.approx(1))


def test_hits_keep_their_own_origins():
    origins = np.array([[0.0, 0, -5]])
    hits = rays.first_hit(rays.Sphere(1), origins, [0, 0, 1])
    origins += 1
    assert hits.point.tolist() == [[0, 0, -1]]


def test_a_slab_between_opposite_faces():
    index, thickness = 1.5 + 1e-4j, 2 * geometry.INRADIUS
    result = rays.trace(
        [(SOLID, index)], rays.beam(0.01, 1, direction=geometry.NORMALS[0], distance=3), 0.01, bounces=40, cutoff=0
    )
    reflectivity, passage = 0.04, np.exp(-4 * np.pi * 1e-4 * thickness / 0.01)
    through = result.rays.power[result.reflections % 2 == 0].sum() / 1e-4
    assert through == pytest.approx((1 - reflectivity) ** 2 * passage / (1 - (reflectivity * passage) ** 2), rel=1e-7)
    assert result.rays.power.sum() + result.absorbed + result.unfinished == pytest.approx(1e-4)
    assert result.rays.paths[result.reflections == 0] == pytest.approx(1.5 * thickness - thickness / 2)


def test_a_curved_wavefront_meets_in_phase_at_its_focus():
    bundle = rays.beam(2, 5, distance=2, curvature=-0.1, polarisation=(1, 1j, 0))
    to_focus = [0, 0, 10] - bundle.origins
    np.testing.assert_allclose(np.cross(to_focus, bundle.directions), 0, rtol=0, atol=1e-14)
    np.testing.assert_allclose(bundle.paths + np.linalg.norm(to_focus, axis=1), 10)


def test_streaks_agree_with_a_refined_bundle():
    surface, index = rays.IcosahedronSurface(1, TURN), 0.95 + 0.002j
    detector = ico.Detector((101, 201), 0.01, 0.5, 1e-3)
    found = rays.streaks(surface, index, polarisation=(1, 0, 0), detector=detector)
    traced = rays.trace(
        [(surface, index)], rays.beam(2.1, 60, distance=2, polarisation=(1, 0, 0), refine=surface), 1e-3, bounces=1
    ).rays
    assert len(found) == 10 and found[0].is_total and not found[-1].is_total
    for streak in found:
        assert traced.power[traced.directions @ streak.direction > 1 - 1e-9].sum() == pytest.approx(
            streak.power, rel=0.01
        )
    x, y, z = found[0].direction
    assert found[0].pixel == pytest.approx((50 + 50 * y / z, 100 + 50 * x / z))
    assert found[-1].pixel is None


def test_loops_close():
    loops = rays.closed_loops(2, 1.5 + 1e-5j, 6)
    simplest = loops[0]
    assert (len(simplest.faces), simplest.copies) == (2, 10)
    assert simplest.length == pytest.approx(4 * 2 * np.cos(np.arctan(3 - np.sqrt(5))))
    assert simplest.loss(0.5) == pytest.approx(1 - 0.04**2 * np.exp(-4 * np.pi * 1e-5 * simplest.length / 0.5))
    np.testing.assert_allclose(1.5 * simplest.length / simplest.resonances(0.9, 1.1), [10, 9], rtol=1e-5)
    for loop in loops:
        point, heading, length = loop.points[-1], loop.points[0] - loop.points[-1], 0
        for face in loop.faces:
            hit = rays.first_hit(rays.IcosahedronSurface(2), point, heading)
            assert (hit.face, hit.contact) == (face, Contact.FACE)
            point, heading, length = hit.point, hit.reflected, length + hit.distance
        np.testing.assert_allclose([*point, length], [*loop.points[-1], loop.length], rtol=0, atol=1e-10)
        np.testing.assert_allclose(np.cross(heading, loop.points[0] - point), 0, rtol=0, atol=1e-10)


@pytest.mark.parametrize("bounces", [3, 4])
def test_no_loop_is_missed(bounces):
    """Fermat's principle: each corner moves to where it reflects its neighbours, until the path is shortest."""
    faces = np.indices((1,) + (20,) * (bounces - 1)).reshape(bounces, -1)
    faces = faces[:, (faces != np.roll(faces, 1, axis=0)).all(axis=0) & (faces[:2] != faces[-2:]).any(axis=0)]
    points, normals = geometry.FACE_CENTRES[faces], geometry.NORMALS[faces]
    for j in list(range(bounces)) * 150:
        ends = points[[j - 1, (j + 1) % bounces]]
        depths = (geometry.INRADIUS - (ends * normals[j]).sum(axis=-1))[..., None]
        points[j] = ((ends + depths * normals[j]) * (abs(depths[::-1]) + 1e-300)).sum(axis=0) / (
            abs(depths) + 1e-300
        ).sum(axis=0)
    is_inside = (np.sort(points @ geometry.NORMALS.T, axis=-1)[..., -2] < geometry.INRADIUS - 1e-3).all(axis=0)
    lengths = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=-1).sum(axis=0)[is_inside]
    assert set(lengths.round(6)) == {
        round(loop.length, 6) for loop in rays.closed_loops(1, 1.5) if len(loop.faces) == bounces
    }
