"""The shared parts of the analysis of frames, each against a plain calculation."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation
from scipy.stats import poisson as poisson_law

import ico_runtime as ico
from ico_runtime.fitting.line_search import minimise_by_backtracking
from ico_runtime.fitting.parameters import Parameters
from ico_runtime.imaging import poisson
from ico_runtime.imaging.classify import verdicts
from ico_runtime.imaging.fit.likelihood import Freedom, Likelihood, State
from ico_runtime.imaging.merge import aligning
from ico_runtime.imaging.merge.rings import ring_radii
from ico_runtime.imaging.orient.alignment import stretch_matrix
from ico_runtime.imaging.orient.directions import Orientations
from ico_runtime.imaging.orient.ring_sizes import Profile, RingCounts
from ico_runtime.imaging.orient.scoring import Templates
from ico_runtime.imaging.orient.sizing import Resizing
from ico_runtime.imaging.prepare.bins import binned
from ico_runtime.imaging.prepare.conditions import Conditions
from ico_runtime.imaging.prepare.pixels import frame_of
from ico_runtime.imaging.prepare.polar import PolarBins

DETECTOR = ico.Detector((60, 52), 1.2e6, 0.581e9, 0.775, (31.3, 24.6))


@pytest.fixture(autouse=True)
def without_compiling(monkeypatch):
    monkeypatch.setenv("ICO_SCATTER_BACKEND", "numpy")


@pytest.fixture
def frame(rng):
    means = ico.expected_counts(ico.Icosahedron(30), DETECTOR, 1)
    counts = rng.poisson(3e5 * means / means.sum() + 0.2)
    return frame_of(Conditions("x").layout(DETECTOR), counts, rng.random(counts.shape) < 0.1, 0)


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize("pixels", [0, 1.01, 2.5, 7])
def test_square_bins_keep_every_photon_and_its_place(frame, pixels, adapt):
    layout = frame.layout
    bins = binned(frame, pixels * layout.pixel_width, "flat", adapt=adapt)
    assert (bins.counts.sum(), bins.pixels.sum()) == (frame.photons, frame.lit.sum())
    assert bins.centres @ bins.weights == pytest.approx(layout.q @ (layout.weights * frame.lit))


@pytest.mark.parametrize("span", [np.pi, 2 * np.pi])
def test_polar_bins_keep_every_photon_and_its_radius(span, rng):
    radii, azimuths, photons = rng.uniform(0, 9, 500), rng.uniform(-np.pi, np.pi, 500), rng.poisson(3, 500)
    sums = PolarBins.of(radii, azimuths, (10, 12), span).sums(photons)
    assert (sums.sum(), np.arange(10) @ sums.sum(axis=1)) == pytest.approx((photons.sum(), radii @ photons))
    edges = np.arange(6) - 0.5, span * (np.arange(13) - 0.5) / 12
    expected = np.histogram2d(radii, (azimuths + span / 24) % span - span / 24, edges, weights=photons)[0]
    assert PolarBins.of(np.rint(radii).astype(int), azimuths, (5, 12), span).sums(photons) == pytest.approx(expected)


@pytest.mark.parametrize("is_resized", [False, True])
def test_the_jacobian_is_the_derivative_of_the_expected_counts(frame, is_resized):
    def build(radius, cavity):
        return ico.Shell(cavity * radius, radius)

    parameters = Parameters.of({"radius": 30, "cavity": 0.6}, None)
    bins = binned(frame, 0, "flat")
    freedom = Freedom(rotation=True, shift=True, blur=False, stretch=True)  # that row is itself a difference
    builder = Resizing(build, "radius", 30) if is_resized else build
    likelihood = Likelihood(builder, parameters, freedom, bins, 1, frame.layout.pixel_width)
    turn, backgrounds = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix(), np.ones(len(bins.backgrounds))
    state = State(np.array([31, 0.55]), turn, np.array([1e-3, -2e-3]), 1, 1e-6, backgrounds, np.array([0.04, -0.03]))
    state = state._replace(scale=frame.photons / likelihood.at(state).signal.sum())
    jacobian = likelihood.jacobian(likelihood.at(state))
    steps = np.array([1e-4, 1e-5, *[1e-5] * 3, 1e-7, 1e-7, 1e-5, 1e-5, 1e-3 * state.scale, *1e-3 * backgrounds])
    for row, step in zip(jacobian, np.diag(steps), strict=True):
        up, down = (likelihood.at(likelihood.moved(state, sign * step)).expected for sign in (1, -1))
        derivatives = (up - down) / (2 * step.sum())
        assert abs(row - derivatives).max() <= 1e-4 * abs(derivatives).max()


def test_a_step_of_the_merge_finds_a_small_placement():
    radii, azimuths = ring_radii(40)[:, None], 2 * np.pi * np.arange(240) / 240
    q = np.stack([radii * np.cos(azimuths), radii * np.sin(azimuths)], axis=-1)

    def pattern(placement):
        x, y = np.moveaxis((q - placement[1:3]) @ stretch_matrix(placement[3:])[:2, :2] * np.exp(placement[0]), -1, 0)
        return 2 + np.cos(3 * x + y) + np.sin(2 * y - x) * np.cos(x)

    truth, plain = np.array([0.004, -0.006, 0.008, 0.003, -0.005]), pattern(np.zeros(5))[None]
    found, _ = aligning.refined(np.zeros((1, 5)), np.ones(5), pattern(truth)[None], plain, np.ones(plain.shape), plain)
    assert found[0] == pytest.approx(truth, abs=2e-4)


@pytest.mark.parametrize("dilution", [0, 0.7])
def test_the_scores_of_orientations_are_poissons_likelihood(dilution, rng):
    contrasts, signals = rng.uniform(0.2, 2, (4, 5, 12)), rng.uniform(1, 9, (3, 5, 12))
    counts = rng.poisson(signals)
    scores = Templates.of(contrasts, dilution).scores(counts, signals)
    for direction, frame, turn in np.ndindex(scores.shape):
        turned = np.roll(contrasts[direction], turn, axis=1)
        with_pattern, plain = (
            poisson_law.logpmf(counts[frame], signals[frame] * (own + dilution)) for own in (turned, 1)
        )
        assert scores[direction, frame, turn] == pytest.approx((with_pattern - plain).sum(), abs=1e-3)


@pytest.mark.parametrize("span", [np.pi, 2 * np.pi])
def test_a_roll_of_an_orientation_shifts_its_spokes(span):
    orientations, angles = Orientations.of(0.5, ico.Symmetry.NONE, 12, span), span * np.arange(12) / 12
    spokes = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    (matrix,) = orientations.matrices(np.array([7]), np.array([3]))
    assert (spokes @ matrix)[3:] == pytest.approx((spokes @ orientations.beam_matrices[7])[:-3])


def test_rings_give_the_size_beyond_the_profiles_end(rng):
    ball, q, sizes = ico.Sphere(1), np.linspace(0.1, 3.5, 90), np.geomspace(0.7, 1.4, 141)
    fine = np.linspace(0, 2.5, 500)
    background = 30 / (1 + q)
    counts = rng.poisson(1e4 * ball.saxs(1.17 * q, 0.02) + background)
    rings = RingCounts(1.0 * counts, np.ones(90), background[None], np.zeros(90))
    scores = rings.fitted(Profile(fine, ball.saxs(fine, 0.02)).at(np.outer(sizes, q)), 25)[2]
    assert sizes[scores.argmax()] == pytest.approx(1.17, rel=0.005)
    assert scores.max() > rings.background_score(25) + 1000


def test_the_likeliest_sum_of_shapes(rng):
    for _ in range(10):
        shapes = rng.random((3, 40)) ** 3
        counts = rng.poisson(rng.choice([0, 5, 50], 3) @ shapes + 0.1)
        best = minimize(
            lambda weights, shapes=shapes, counts=counts: -poisson_law.logpmf(counts, weights @ shapes + 0.1).sum(),
            np.full(3, 5.0),
            bounds=[(0, None)] * 3,
        )
        found = -poisson_law.logpmf(counts, poisson.likeliest_sum(counts, shapes, np.full(40, 0.1))).sum()
        assert found == pytest.approx(best.fun, abs=0.3)


def test_backtracking_takes_the_first_step_that_lowers_the_cost():
    def trials(x):
        return ((moved**2, moved) for moved in (-3 * x, x / 2, 0))

    assert minimise_by_backtracking(64, 8, trials, 2) == (4, 2, False)
    assert minimise_by_backtracking(64, 8, trials, 9, tolerance=4) == (1, 1, True)
    assert minimise_by_backtracking(0, 0, trials, 9) == (0, 0, True)


@pytest.mark.parametrize("limits", [verdicts.FIT_LIMITS, verdicts.MERGE_LIMITS])
def test_a_batch_gets_the_verdicts_of_its_frames(limits):
    clear = verdicts.Scores(1000, 100, 0, 0, 0.05, 1)
    cases = {
        "single": clear,
        "none": clear._replace(particle_lead=5),
        "round": clear._replace(round_lead=-20),
        "multiple": clear._replace(mismatch=0.6, deviance_sigmas=30),
    }
    assert [verdicts.hit(scores, limits, False) for scores in cases.values()] == list(cases)
    batch = verdicts.Scores(*np.transpose(list(cases.values())))
    assert list(verdicts.hit(batch, limits, False)) == list(cases)
    assert verdicts.hit(batch, limits, is_misfit_excused=True)[-1] == "single"
