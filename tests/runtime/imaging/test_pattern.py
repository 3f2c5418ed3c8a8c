import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from ico_generated import constants

Q = ico.Detector((128, 128), 3e5, 4e8, 1).q()
MASK = np.linalg.norm(Q, axis=-1) * 95 < 0.85


def exposure(model, rotation, rng, q=Q, background=0):
    intensity = model.rotated(rotation).intensity(q)
    return rng.poisson(intensity * 1e5 / intensity[~MASK].sum() + background)


def degrees_apart(one, other):
    group = Rotation.from_matrix(constants.R60)
    return np.degrees((one.inv() * other * group).magnitude().min())


def test_frames_give_size_orientation_and_honest_errors(rng):
    pulls, found = [], 0
    for rotation, start in zip(Rotation.random(20, rng=rng), [85.5, 104.5] * 10):
        fit = ico.fit_pattern(ico.Icosahedron, {"radius": start}, Q, exposure(ico.Icosahedron(95), rotation, rng), MASK)
        found += (
            fit.status == "ok"
            and abs(fit.values["radius"] / 95 - 1) < 0.01
            and degrees_apart(fit.rotation, rotation) < 1
        )
        pulls.append(
            [
                (fit.values["radius"] - 95) / fit.errors["radius"],
                degrees_apart(fit.rotation, rotation) / np.degrees(fit.rotation_error),
            ]
        )
    assert found >= 19
    np.testing.assert_allclose(np.sqrt(np.mean(np.square(pulls), axis=0)), 1, atol=0.4)


def test_errors_do_not_shrink_where_the_blur_ends_on_its_bound(rng):
    rotation, q, mask = Rotation.from_rotvec([0.3, 0.1, 0.2]), Q, np.linalg.norm(Q, axis=-1) * 95 < 0.25
    intensity, width = ico.Icosahedron(95).rotated(rotation).intensity(q), q[0, 1, 0] - q[0, 0, 0]
    frames = rng.poisson(intensity * 5e4 / intensity[~mask].sum() + 0.3, (8, *mask.shape))
    fits = [
        ico.fit_pattern(ico.Icosahedron, {"radius": 95}, q, frame, mask, background="smooth", pixel_width=abs(width))
        for frame in frames
    ]
    on_bound = [fit.errors["radius"] for fit in fits if fit.blur == 0]
    others = [fit.errors["radius"] for fit in fits if fit.blur > 0]
    assert np.mean(on_bound) / np.mean(others) == pytest.approx(1, abs=0.1)


def test_a_shell_with_background_on_a_tilted_beam(rng):
    q, rotation = Rotation.from_rotvec([0.5, 1, 0]).apply(Q.reshape(-1, 3)).reshape(Q.shape), Rotation.random(rng=rng)
    counts = exposure(ico.Shell(70, 95), rotation, rng, q, background=0.5).astype(float)
    counts[3, 4] = np.nan
    fit = ico.fit_pattern(ico.Shell, {"inner": 66, "outer": 84}, q, counts, MASK, background=True)
    for name, truth in {"inner": 70, "outer": 95, "background": 0.5}.items():
        assert abs(fit.values[name] - truth) < 4 * fit.errors[name] < truth / 5
    assert degrees_apart(fit.rotation, rotation) < 1


def test_a_particle_without_icosahedral_symmetry(rng):
    def build(size):
        return ico.DistinguishedVertex(ico.Icosahedron(60), ico.Sphere(15, 3), 70).resized(size)

    q, rotation = Q[::2, ::2] * 0.6, Rotation.random(rng=rng)
    intensity = build(1).rotated(rotation).intensity(q)
    fit = ico.fit_pattern(build, {"size": 1.1}, q, rng.poisson(intensity * 1e7 / intensity.sum()), MASK[::2, ::2])
    assert fit.values["size"] == pytest.approx(1, abs=2e-3)
    # By Friedel's law, the intensity does not tell which end of the axis has the feature.
    assert abs(fit.rotation.apply([0, 0, 1]) @ rotation.apply([0, 0, 1])) > 0.999


def test_blank_and_hopeless_frames_are_flagged(rng):
    def status(counts, mask=MASK):
        return ico.fit_pattern(ico.Icosahedron, {"radius": 95}, Q, counts, mask).status

    good = exposure(ico.Icosahedron(95), Rotation.identity(), rng)
    assert [status(0 * good), status(good * np.nan), status(good, MASK | True)] == ["blank"] * 3
    assert [status(rng.poisson(5, good.shape)), status(exposure(ico.Sphere(30), Rotation.identity(), rng))] == [
        "poor"
    ] * 2
    assert [status(good), status(30 * good)] == ["ok", "misfit"]
    with pytest.raises(ValueError, match="counts has shape"):
        status(good[1:])


def test_a_modulation_grows_from_zero(rng):
    def build(radius, a):
        return ico.PolynomialModulation(
            ico.Sphere(radius), {(0, 0, 0): 1, (0, 0, 6): a}, symmetrize=True
        ) + ico.Icosahedron(radius)

    q, mask = Q[::3, ::3], MASK[::3, ::3]
    intensity = build(95, 3 / 95**6).rotated(Rotation.random(rng=rng)).intensity(q)
    fit = ico.fit_pattern(build, {"radius": 92, "a": 0}, q, rng.poisson(intensity * 1e5 / intensity[~mask].sum()), mask)
    assert (fit.status, fit.values["a"] * 95**6) == ("ok", pytest.approx(3, rel=0.2))


def test_a_flat_plane_leaves_the_half_turn_open(rng):
    rotation = Rotation.from_rotvec([0.3, 0.1, 0.2])
    curved, flat = (
        ico.fit_pattern(ico.Icosahedron, {"radius": 90}, q, exposure(ico.Icosahedron(95), rotation, rng, q), MASK)
        for q in (Q, Q * [1, 1, 0])
    )
    assert flat.rotation_lead < 1 < 100 < curved.rotation_lead
