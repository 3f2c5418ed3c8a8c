"""What a fit says of its residuals."""

import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import ico_runtime as ico
from ico_runtime.saxs import fit as fitting
from ico_runtime.saxs import search

Q = np.linspace(0.002, 0.06, 400)
BALL = ico.Sphere(30).saxs(Q)
SIGMA = 0.01 * BALL + 1e-5 * BALL[0]


def fitted(measured, sigma=SIGMA, q=Q, **options):
    with warnings.catch_warnings(action="ignore"):
        return ico.fit_saxs(ico.Sphere, {"radius": 29.5}, q, measured, sigma, **options)


def waves(rng, size):
    smooth = gaussian_filter1d(rng.normal(size=len(Q)), 6, mode="wrap")
    return size * smooth / smooth.std()


def test_the_stated_shift_is_the_true_scatter(rng):
    pulls, shifts = [], []
    for _ in range(40):
        fit = fitted(BALL + SIGMA * (waves(rng, 0.5) + 0.3 * rng.normal(size=len(Q))))
        pulls.append((fit.values["radius"] - 30) / fit.plain_errors["radius"])
        shifts.append(fit.possible_shifts["radius"])
    assert np.mean(shifts) == pytest.approx(np.std(pulls), rel=0.3)
    assert np.std(pulls) > 1.5


def test_waves_get_a_warning_only_if_they_matter(rng):
    noise = rng.normal(size=len(Q))
    within_wide_errors = fitted(BALL + SIGMA * (waves(rng, 0.15) + 0.1 * noise))
    assert within_wide_errors.waviness > 4
    assert (within_wide_errors.misfit, within_wide_errors.error_factor) == (None, 1)
    within_noise = fitted(BALL + SIGMA * (waves(rng, 0.7) + noise))
    assert within_noise.misfit is None and within_noise.error_factor > 2
    above_noise = fitted(BALL + SIGMA * (waves(rng, 0.8) + 0.4 * noise))
    assert above_noise.reduced_chi_squared < 1 and above_noise.misfit.startswith("the residuals run in waves")


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        (lambda: BALL + 0.2 * BALL[0] * np.exp(-((Q / 0.004) ** 2)), "aggregates"),
        (lambda: BALL * (1 - 0.3 * np.exp(-((Q / 0.005) ** 2))), "repulsion"),
        (lambda: ico.Sphere(30).saxs(Q, 0.04), "a spread of sizes"),
        (lambda: BALL + 30 * ico.Sphere(7).saxs(Q), "other particles"),
        (lambda: BALL + SIGMA * 4 * np.sin(Q * 900), "detail"),
        (lambda: ico.Sphere(3).saxs(10 * Q[::-1]), "the unit of Q"),
    ],
)
def test_the_likeliest_cause_comes_first(truth, cause, rng):
    curve = truth()
    sigma = 0.01 * curve + 1e-5 * curve.max()
    assert f"the likeliest cause is {cause}" in fitted(rng.normal(curve, sigma), sigma).misfit


def test_the_nearby_search_stops_once_starts_keep_agreeing(monkeypatch, rng):
    """The errors are far too small, so χ² alone would never end it."""
    starts, original = [], fitting.Parameters.minimise
    monkeypatch.setattr(fitting.Parameters, "minimise", lambda *given: starts.append(1) or original(*given))
    monkeypatch.setattr(search, "_WHOLE_RANGE_ABOVE", np.inf)
    fit = fitted(rng.normal(BALL, SIGMA)[:60], SIGMA[:60] / 10, Q[:60])
    assert fit.reduced_chi_squared > 50 and len(starts) == 4
