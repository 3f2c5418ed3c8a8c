import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

import ico_runtime as ico
from ico_generated import constants
from ico_runtime.core import geometry

EDGE = 1 / np.sin(2 * np.pi / 5)


def same_set(one, other):
    return len(one) == len(other) and KDTree(one).query(other)[0].max() < 1e-9


@pytest.mark.parametrize(
    ("h", "k", "T", "per_trisymmetron"),
    [(7, 7, 147, 55), (7, 8, 169, 66), (8, 7, 169, 66), (7, 10, 219, 91), (7, 18, 499, 231)],
)
def test_giant_viruses(h, k, T, per_trisymmetron):
    capsid = ico.Capsid(h, k, 1)
    assert (capsid.T, capsid.positions.shape) == (T, (10 * T + 2, 3))
    assert np.bincount(capsid.pentasymmetron + 1)[1:].tolist() == [31] * 12
    assert np.bincount(capsid.trisymmetron + 1).tolist() == [12 * 31] + [per_trisymmetron] * 20
    # A triangle of side n has 3n(n - 1)/2 pairs of neighbours; any other patch of that count has another number.
    side = int(np.sqrt(2 * per_trisymmetron))
    gaps = pdist(capsid.positions[capsid.trisymmetron == 13])
    assert (gaps < 1.01 * EDGE / np.sqrt(T)).sum() == 3 * side * (side - 1) // 2


@pytest.mark.parametrize(("h", "k"), [(1, 0), (0, 2), (1, 1), (2, 1), (3, 0), (2, 4)])
def test_lattices(h, k):
    capsid = ico.Capsid(h, k, 1)
    neighbours = KDTree(capsid.positions).query_ball_point(
        capsid.positions, 1.01 * EDGE / np.sqrt(capsid.T), return_length=True
    )
    assert sorted(neighbours - 1) == [5] * 12 + [6] * 10 * (capsid.T - 1)
    assert same_set(capsid.positions @ constants.R60[37], capsid.positions)
    assert same_set(capsid.positions * [1, -1, 1], capsid.mirrored().positions)
    assert same_set(-capsid.positions, capsid.positions) == (capsid.hand is None)
    for angle in (0, 0.3, np.pi / 6):
        subunits = ico.Capsid(h, k, 1, subunits=True, angle=angle)
        assert np.bincount(subunits.types).tolist() == [60] * capsid.T
        assert same_set(subunits.positions * [1, -1, 1], subunits.mirrored().positions)


def test_laevo_turns_left():
    """Seen from outside, two steps from a vertex and one to the left reach the next vertex."""
    capsid, (start, goal) = ico.Capsid(2, 1, 1), geometry.VERTICES[:2]
    ring = capsid.positions[np.argsort(np.linalg.norm(capsid.positions - start, axis=1))[1:6]]
    step = ring[np.argmax(ring @ goal)] - start
    assert capsid.hand == "l"
    assert np.cross(step, goal - start) @ start > 0


def test_surfaces_and_orientations():
    ball = ico.Capsid(3, 1, 2, sphericity=1)
    np.testing.assert_allclose(2 * ball.orientations.apply([0, 0, 1]), ball.positions, rtol=0, atol=1e-8)
    flat, bulged = ico.Capsid(6, 0, 1), ico.Capsid(6, 0, 1, bulge=(0.02, 0.05))
    for point, lift in [
        (geometry.VERTICES[4], 0),
        (geometry.EDGE_CENTRES[9], 0.02),
        (geometry.FACE_CENTRES[3], 0.05),
    ]:
        site = np.argmin(np.linalg.norm(flat.positions - point, axis=1))
        assert np.linalg.norm(bulged.positions[site]) == pytest.approx(np.linalg.norm(point) + lift)
        for capsid in (flat, bulged):
            np.testing.assert_allclose(
                capsid.orientations[int(site)].apply([0, 0, 1]), point / np.linalg.norm(point), rtol=0, atol=1e-5
            )
    twist = (flat.orientations.inv() * ico.Capsid(6, 0, 1, angle=0.4).orientations).as_rotvec()
    np.testing.assert_allclose(np.median(twist, axis=0), [0, 0, 0.4], rtol=0, atol=1e-12)


def test_amplitude_is_the_plain_sum(rng):
    units = [ico.Ellipsoid([0.05, 0.1, 0.15]), ico.Gaussian(0.03, 2), ico.Sphere(0.1, 1j)]
    capsid = ico.Capsid(1, 1, 1, units, subunits=True, angle=0.2, sphericity=0.5)
    q = rng.normal(size=(20, 3))
    sites = list(zip(capsid.types, capsid.positions, capsid.orientations))
    expected = sum(np.exp(-2j * np.pi * q @ r) * units[kind].amplitude(turn.inv().apply(q)) for kind, r, turn in sites)
    np.testing.assert_allclose(capsid.amplitude(q), expected, rtol=0, atol=1e-13)
    np.testing.assert_allclose(capsid.amplitude(q @ constants.R60[29]), expected, rtol=0, atol=1e-9)
    r = capsid.positions[:50] + rng.normal(size=(50, 3)) / 20
    expected = sum(units[kind].density_at(turn.inv().apply(r - position)) for kind, position, turn in sites)
    np.testing.assert_allclose(capsid.density_at(r), expected, rtol=0, atol=1e-11)
    assert ico.Capsid(2, 0, 1, penton=ico.Point(5 / 6)).amplitude([0, 0, 0]) == pytest.approx(40)
