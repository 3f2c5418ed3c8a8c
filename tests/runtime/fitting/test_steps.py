import numpy as np
from scipy.optimize import lsq_linear
from scipy.spatial.transform import Rotation

from ico_runtime.core.geometry import rotation_matrix
from ico_runtime.fitting.steps import bounded_step


def test_a_step_ends_exactly_on_the_bounds_that_it_reaches(rng):
    reached = 0
    for _ in range(50):
        design, data = rng.normal(size=(20, 6)) * 10 ** rng.uniform(-1, 1, 6), 5 * rng.normal(size=20)
        low, high = -rng.uniform(0, 1, 6), np.full(6, np.inf)
        expected = lsq_linear(design, data, (low, high), method="bvls")
        step = bounded_step(design.T @ design, design.T @ data, low, high)
        np.testing.assert_allclose(step, expected.x, rtol=1e-6, atol=1e-7)
        np.testing.assert_array_equal(step == low, expected.active_mask < 0)
        reached += (step == low).sum()
    assert reached > 50


def test_turns_agree_with_scipy(rng):
    for turn in rng.normal(size=(6, 3)) * np.array([[0], [1e-200], [1e-9], [1e-3], [0.2], [3]]):
        np.testing.assert_allclose(rotation_matrix(turn), Rotation.from_rotvec(turn).as_matrix(), atol=1e-15)
