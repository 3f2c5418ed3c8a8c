import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation
from scipy.special import sph_harm_y

import ico_runtime as ico
from helpers import VOLUME, directions
from ico_generated import icosahedron

SHELL = ico.Shell(40, 50, 420)


def volume(radius, sphericity=0):
    return ico.Icosahedron(radius, 1, sphericity).amplitude([0, 0, 0])


def test_solvent_fills_the_gap_between_unlike_walls():
    virus = ico.Virus(ico.Shell(34, 40, 300) + ico.Shell(40, 50, 420, sphericity=0.3), core=334, medium=334)
    expected = (300 - 334) * (volume(40) - volume(34)) + (420 - 334) * (volume(50, 0.3) - volume(40, 0.3))
    assert virus.amplitude([0, 0, 0]) == pytest.approx(expected) == pytest.approx(1.345e7, rel=1e-3)


def test_every_point_is_wall_core_or_medium(rng):
    r = directions(rng, 2000) * rng.uniform(0, 70, (2000, 1))
    for _ in range(20):
        radii, roundness = np.sort(rng.uniform(10, 60, 6)), np.sort(rng.choice([0, 0.3, 1], 2))
        inner = ico.Multilayer(radii[:4], [0, 3, 0, 5], roundness[0])
        outer = ico.Shell(*radii[4:], 7, roundness[1])
        wall, is_inside = (inner + outer).density_at(r), ico.Icosahedron(radii[5], 1, roundness[1]).density_at(r)
        expected = np.where(abs(wall) > 1e-9, wall - 1, (2 - 1) * is_inside)
        np.testing.assert_allclose(ico.Virus(outer + inner, core=2, medium=1).density_at(r), expected, atol=1e-12)


def test_a_virus_as_a_wall_counts_once():
    inner = ico.Virus(ico.Shell(20, 25, 420), core=350)
    nested = ico.Virus(inner + SHELL, core=340, medium=334)
    assert nested.density_at(np.outer([0, 22, 30, 45], [0, 0, 1])).tolist() == [16, 86, 6, 86]
    assert ico.Virus(inner, medium=334).density_at([0, 0, 0]) == 16


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ico.Virus(ico.Virus(SHELL, core=350), core=350, medium=334), "full"),
        (lambda: ico.Virus(ico.Virus(SHELL, medium=334), medium=334), "twice"),
        (lambda: ico.Virus(ico.Shell(30, 39, 1, 1) + SHELL, core=1), "cross"),
        (lambda: ico.Virus(SHELL, ico.Sphere(9) + ico.Sphere(9).translated([17, 0, 0]), core=1), "overlap"),
        (lambda: ico.Virus(SHELL, ico.Sphere(9) + ico.Sphere(3), core=1), "overlap"),
        (lambda: ico.Virus(SHELL, ico.Ellipsoid([5, 5, 40.1])), "does not fit"),
        (lambda: ico.NonIcosahedralPerturbation([0, 1], {(0, 0): [1, 1]}), "nothing"),
        (lambda: ico.NonIcosahedralPerturbation([0, 1], {(1, 2): [1, 1]}), "m, for l = 1"),
        (lambda: ico.Cluster.named(SHELL, "ring"), "chain, triangle"),
        (lambda: ico.Capsid(2, 2, 1, trisymmetron_angle=1), "two-fold axis"),
    ],
)
def test_refusals(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_a_genome_fits_only_if_its_corners_do(rng):
    rotations = [Rotation.from_euler("y", 71, degrees=True), *Rotation.random(30, rng=rng)]
    for turn, radius in zip(rotations, [33, *rng.uniform(31, 34, 30)]):
        genome = ico.Icosahedron(radius).rotated(turn)
        if ico.Icosahedron(40).density_at(radius * turn.apply(icosahedron.vertices.copy())).all():
            ico.Virus(SHELL, genome)
        else:
            with pytest.raises(ValueError, match="does not fit"):
                ico.Virus(SHELL, genome)


@pytest.mark.parametrize(
    ("genome", "displaced"),
    [
        (ico.Ellipsoid([5, 10, 38], 2), 4 / 3 * np.pi * 1900),
        (ico.Shell(10, 20, 2) + ico.Sphere(3, 5), VOLUME * 7000 + 36 * np.pi),
        (ico.Multilayer([5, 10, 20], [2, 0, 3]), VOLUME * 7125),
        (ico.Zernike(30, {(0, 0): 1, (6, 6): 2}), 36_000 * np.pi),
        (ico.Cluster.named(ico.Sphere(3), "tetrahedron"), 4 * 36 * np.pi),
        (ico.Sphere(3) + ico.HarmonicPerturbation([1, 3], {6: [0, 1]}), 36 * np.pi),
    ],
)
def test_any_genome_displaces_its_own_volume(genome, displaced):
    added = ico.Virus(SHELL, genome, core=334) - ico.Virus(SHELL, core=334) - genome
    assert added.amplitude([0, 0, 0]) == pytest.approx(-334 * displaced)


@pytest.mark.parametrize("five_fold", [False, True])
def test_split_gives_a_non_icosahedral_model_back(five_fold, rng):
    weights = {(1, 0): 0.5, (3, 2): 1j, (6, 0): 1, (7, -5): 2}
    model = ico.NonIcosahedralPerturbation([1, 2], {key: [a, a] for key, a in weights.items()}, five_fold)
    parts = ico.harmonics.split(lambda r: (model + ico.Sphere(2)).density_at(1.5 * r), 8, degree=8)
    assert parts.icosahedral == pytest.approx({(0, 0): np.sqrt(4 * np.pi), (6, 0): 0}, abs=1e-13)
    r = directions(rng, 20)
    polar, azimuth = np.arccos(r[:, 2]), np.arctan2(r[:, 1], r[:, 0])
    whole = sum(a * sph_harm_y(l, m, polar, azimuth) for (l, m), a in weights.items() if not (five_fold and m % 5))
    expected = whole - np.sqrt(11) / 5 * ico.harmonics.harmonic(6, r)
    np.testing.assert_allclose(parts.non_icosahedral_part(r), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("name", "count", "contacts"), [("chain", 5, 4), ("triangle", 3, 3), ("tetrahedron", 4, 6), ("icosahedron", 13, 12)]
)
def test_named_clusters(name, count, contacts):
    cluster = ico.Cluster.named(SHELL, name, count)
    gaps = pdist(cluster.positions)
    assert np.isclose(gaps, 100).sum() == contacts and gaps.min() > 99.999
    assert abs(np.mean(cluster.positions, axis=0)).max() < 1e-12


def trimer_mismatch(capsid, members):
    """The largest turn about the normal, modulo 120°, between neighbours among these capsomers."""
    frames, spacing = capsid.orientations.as_matrix(), pdist(capsid.positions).min()
    worst = 0
    for a, b in itertools.combinations(np.flatnonzero(members), 2):
        if np.linalg.norm(capsid.positions[a] - capsid.positions[b]) < 1.25 * spacing:
            unfolded = Rotation.align_vectors(frames[a, :, 2], frames[b, :, 2])[0].apply(frames[b, :, 0])
            worst = max(worst, abs(np.sin(1.5 * np.arctan2(*(unfolded @ frames[a, :, 1::-1])))))
    return np.degrees(np.arcsin(worst) / 1.5)


@pytest.mark.parametrize(("h", "k"), [(7, 8), (8, 7), (7, 7), (3, 4), (1, 4), (5, 0), (5, 3)])
def test_the_trimers_of_a_trisymmetron_are_alike(h, k):
    capsid = ico.Capsid(h, k, 1, angle=0.2)
    # Only a site on an edge is tilted enough to show a few degrees.
    assert max(trimer_mismatch(capsid, capsid.trisymmetron == face) for face in (0, 13)) < 5


def test_each_kind_of_symmetron_has_its_own_angle():
    plain = ico.Capsid(7, 8, 1)
    turned = ico.Capsid(7, 8, 1, trisymmetron_angle=0.3, pentasymmetron_angle=-0.5)
    expected = np.outer(np.where(plain.trisymmetron >= 0, 0.3, -0.5), [0, 0, 1])
    np.testing.assert_allclose((plain.orientations.inv() * turned.orientations).as_rotvec(), expected, atol=1e-12)
