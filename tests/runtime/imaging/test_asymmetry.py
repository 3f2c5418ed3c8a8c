"""The parts of the search for inclusions, each against the project's exact models or against differences."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import ico_runtime as ico
import simulated
from ico_generated import constants
from ico_runtime.fitting.parameters import Parameters
from ico_runtime.imaging.asymmetry import images, mobility
from ico_runtime.imaging.asymmetry.inclusion_model import InclusionModel, ball_transform
from ico_runtime.imaging.asymmetry.modes import Modes, SymmetricPart
from ico_runtime.imaging.asymmetry.patterns import Cells, Pattern, Pose, Virion
from ico_runtime.imaging.asymmetry.scan import PairScan, Projections, nuisance_basis, quadratic
from ico_runtime.imaging.merge.density import Basis
from ico_runtime.imaging.merge.rings import Setup
from ico_runtime.imaging.prepare.conditions import Conditions
from ico_runtime.imaging.prepare.grid import Grid
from ico_runtime.imaging.report import density_page
from ico_runtime.imaging.report.summary import ambiguities
from ico_runtime.imaging.run import inclusion_position, shared_fit

SPREADS = np.full(5, 0.03)


def random_inclusion(rng, is_ball):
    semi_axes = np.full(3, 0.2) if is_ball else rng.uniform(0.1, 0.4, 3)
    return InclusionModel(
        rng.choice([-0.02, 0.03]), rng.uniform(-0.8, 0.8, 3), Rotation.random(rng=rng).as_matrix() * semi_axes, is_ball
    )


def exact_model(inclusion):
    directions, semi_axes, _ = np.linalg.svd(inclusion.shape)
    shape = ico.Ellipsoid(tuple(semi_axes), inclusion.mass / (4 * np.pi / 3 * semi_axes.prod()))
    return shape.rotated(Rotation.from_matrix(directions * np.linalg.det(directions))).translated(inclusion.position)


@pytest.fixture(params=[(True, False), (False, False), (False, True)], ids=["ball", "ellipsoid", "odd orders"])
def pattern(request, rng):
    """Of a random density with an inclusion, on a tilted Ewald sphere. Its counts are their means."""
    is_ball, is_odd = request.param
    layout = Conditions("x").layout(ico.Detector((72, 72), 9e5, 0.581e9, 0.8, (35.2, 36.1)))
    setup = Setup(Grid.of(layout, 0.05 / 35, 2.6 / 35), 35, "flat")
    basis = Basis(2.6, is_odd)
    modes = Modes.of(replace(setup, grid=replace(setup.grid, width=0)), basis, basis.first_scales(), 2.4)
    virion = Virion(SymmetricPart(modes, 0.3 * rng.normal(size=len(modes))), 0, (random_inclusion(rng, is_ball),))
    record = np.ones(1, setup.grid.dtype)[0]
    record["gas"], record["offsets"], record["curvature"] = 0, 0, setup.grid.curvature
    log_weights = np.log([1e5, 1, 0.5])
    pose = Pose(0, Rotation.random(rng=rng).as_matrix(), 0.02 * rng.normal(size=5), log_weights, log_weights)
    first = Pattern(virion, Cells.of(setup, record, 2.4), pose, SPREADS)
    return setup.grid, replace(first, cells=first.cells._replace(counts=first.expected))


def relative_gaps(found, expected):
    return np.linalg.norm(found - expected, axis=-1) / (np.linalg.norm(expected, axis=-1) + 1e-30)


def test_the_amplitude_is_that_of_the_exact_models(pattern):
    _, pattern = pattern
    symmetric, (inclusion,) = pattern.virion.symmetric, pattern.virion.inclusions
    shells = symmetric.modes.basis.model(symmetric.modes.shell_weights(symmetric.coefficients), 1, (2, 2.4))
    q = pattern.q.T.astype(float)
    evened = 1 + (q**2).sum(axis=1)
    assert relative_gaps(pattern.symmetric.amplitude * evened, shells.amplitude(q) * evened) < 1e-3
    assert relative_gaps(pattern.inclusions[0].amplitude, exact_model(inclusion).amplitude(q)) < 1e-3
    rotated = [exact_model(inclusion).amplitude(q @ rotation) for rotation in constants.R60[:7]]
    assert relative_gaps(inclusion.rotated_amplitudes(pattern.q, constants.R60[:7]), np.array(rotated)).max() < 1e-3


def test_the_derivatives_are_the_differences(pattern):
    _, pattern = pattern
    for name, rows in [("pose", pattern.by_pose), ("virion", pattern.weighted_by_virion(np.float32(1)))]:
        thing, noise = getattr(pattern, name), np.sqrt(pattern.expected)
        for row, step in zip(rows, np.diag(thing.longest_steps / 20)):
            if name == "virion" and step[len(thing.symmetric.modes)]:
                continue  # the blur is at its bound
            ahead, behind = (replace(pattern, **{name: thing.moved(sign * step)}).expected for sign in (1, -1))
            assert relative_gaps(row * 2 * step.sum() / noise, (ahead - behind) / noise) < 0.04


def test_only_the_true_placement_fits(pattern):
    _, pattern = pattern
    rotated = replace(pattern, pose=pattern.pose._replace(matrix=pattern.pose.matrix @ constants.R60[17].T))
    costs = rotated.placement_costs()
    assert costs.argmin() == 17 and costs.min() < pattern.prior.cost + 1 and np.median(costs) > 100


def beside_a_second_inclusion(pattern, modelled, true):
    """The pattern has one further inclusion, and its counts are those of another."""

    def with_inclusion(inclusion):
        return replace(pattern, virion=replace(pattern.virion, inclusions=(*pattern.virion.inclusions, inclusion)))

    return replace(with_inclusion(modelled), cells=pattern.cells._replace(counts=with_inclusion(true).expected))


@pytest.mark.parametrize("hand", [1, -1])
def test_the_true_image_of_a_second_inclusion_fits_best(pattern, hand, rng):
    modelled, matrix = random_inclusion(rng, False), hand * constants.R60[rng.integers(1, 60)]
    costs = images.image_costs(beside_a_second_inclusion(pattern[1], modelled, modelled.rotated(matrix)))
    assert images.OTHER_IMAGES[costs.argmin()] == pytest.approx(matrix)


def test_a_second_inclusion_is_fixed_only_if_it_is(pattern, rng):
    grid, pattern = pattern
    ratio = mobility.FixedPositionRatio(grid, 1)
    fixed, loose = [], []
    for _ in range(6):
        inclusion = random_inclusion(rng, True)
        inclusion = inclusion._replace(mass=2 * inclusion.mass)  # so that the first would rather stand in for it
        fixed.append(ratio(beside_a_second_inclusion(pattern, inclusion, inclusion)))
        loose.append(
            ratio(
                beside_a_second_inclusion(pattern, inclusion, inclusion.rotated(Rotation.random(rng=rng).as_matrix()))
            )
        )
    assert min(fixed) > 0
    assert mobility.verdict(np.array(loose)) == mobility.ANYWHERE


@pytest.mark.parametrize("seed", range(4))
def test_opposite_inclusions_get_a_warning(seed):
    along, across, _ = Rotation.random(rng=seed).as_matrix()
    one = InclusionModel.ball(0.02, 0.5 * along, 0.2)
    opposite, aside = (InclusionModel.ball(-0.01, -0.5 * along + gap * across, 0.1) for gap in (0.19, 0.21))
    for inclusions in [(one, opposite), (opposite, one)]:
        (text,) = ambiguities(inclusions, 2)
        assert text.startswith("inclusions 1 and 2 lie opposite each other")
    assert not list(ambiguities((one, aside), 2))


def test_the_scan_is_the_plain_least_squares_fit(pattern, rng):
    grid, pattern = pattern
    projections, taken_up = Projections.of(grid, pattern, 2, 0.04), nuisance_basis(pattern)
    weights = pattern.by_amplitude / np.sqrt(pattern.expected)
    residuals = rng.normal(size=len(weights)).astype(np.float32)
    overlap, curvature = quadratic(projections, weights, residuals, taken_up)
    for place in rng.uniform(-1.3, 1.3, (5, 2)):
        (entry,) = projections.entries(place[:, None])
        nearest = np.linalg.solve(projections.cell.T, projections.side[list(divmod(entry, len(projections.side)))])
        assert abs(nearest - place).max() < 0.025
        wave = (weights * np.exp(-2j * np.pi * projections.phases(nearest))).real
        assert projections.phases(nearest) == pytest.approx(nearest @ pattern.q_in_beam[:2], abs=0.02)
        distinct = wave - (taken_up @ wave) @ taken_up
        assert overlap[entry] == pytest.approx(distinct @ residuals, abs=1e-3 * np.linalg.norm(wave))
        assert curvature[entry] == pytest.approx(distinct @ wave, rel=1e-3)


def test_the_fringes_of_a_pair_are_its_own_intensity(pattern, rng):
    grid, pattern = pattern
    scan, squares = PairScan(grid, pattern.virion), (pattern.q**2).sum(axis=0)
    for number in rng.integers(10_000, size=5):
        dense, hole = scan.pair(number)
        amplitude = (exact_model(dense) + exact_model(hole)).amplitude(pattern.q.T.astype(float))
        envelope = dense.mass**2 * scan._fringes(pattern, ball_transform(dense.shape[0, 0] ** 2 * squares))
        found = envelope * (np.cos(2 * np.pi * scan.ball(number).position @ pattern.q) - 1)
        assert relative_gaps(found, pattern.scales * abs(amplitude) ** 2) < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_projections_give_an_inclusion_s_place(seed):
    rng = np.random.default_rng(seed)
    truth = 20 * Rotation.random(rng=rng).apply([0, 0, 1])
    start, matrices = truth + rng.normal(0, 1.5, 3), Rotation.random(20, rng=rng).as_matrix()

    def build(place):
        return ico.Icosahedron(35) + ico.Sphere(5).translated(place)

    # Each frame has its own placement and hand, and knows nothing along the beam.
    own = [rng.choice([-1, 1]) * constants.R60[rng.integers(60)] @ truth + 9 * matrix[2] for matrix in matrices]
    found = inclusion_position.agreed_values(build, start - 12, start + 12, list(map(build, own)), matrices)
    assert np.linalg.norm(np.concatenate([constants.R60, -constants.R60]) @ truth - found, axis=1).min() < 0.3
    assert np.linalg.norm(found - start) < np.linalg.norm(truth - start) + 0.3


def ball_at(place, radius=5):
    return ico.Sphere(radius).translated(place)


CAPSID = simulated.layered_virus(0.9)
MOVES = {  # the number of values, the model that they give, and whether the centroid hides a move
    "one inclusion": (3, lambda values: CAPSID + ball_at(values), False),
    "one inclusion and its size": (4, lambda values: CAPSID + ball_at(values[:3], values[3]), False),
    "an inclusion on an axis": (1, lambda values: CAPSID + ball_at([0, 0, values[0]]), False),
    "one of two inclusions": (3, lambda values: CAPSID + ball_at(values) + ball_at([1, 2, -20]), False),
    "the whole's size": (
        1,
        lambda values: (CAPSID + ball_at([1, 2, 9]) + ball_at([-1, -2, -9])).resized(values[0]),
        False,
    ),
    "a centred rod": (1, lambda values: CAPSID + ico.Ellipsoid((3, 3, values[0])), False),
    "no capsid": (3, lambda values: ball_at(values) + ball_at(-values), False),
    "opposite inclusions": (3, lambda values: CAPSID + ball_at(values) + ball_at(-values), True),
    "resized opposite inclusions": (3, lambda values: (CAPSID + ball_at(values) + ball_at(-values)).resized(1.1), True),
    "two free inclusions": (6, lambda values: CAPSID + ball_at(values[:3]) + ball_at(values[3:], 4), True),
}


@pytest.mark.parametrize("name", MOVES)
def test_moves_that_the_centroid_hides_are_noticed(name):
    count, build, is_hidden = MOVES[name]
    start = np.random.default_rng(1).uniform(5, 12, count)
    assert inclusion_position.has_hidden_moves(build, start - 3, start + 3) == is_hidden


@pytest.mark.parametrize(
    ("start", "bounds", "fitted"), [(20, (20, 60), 20), (9, (0, 40), 30)], ids=["near the start", "in a frame's fit"]
)
def test_a_search_that_the_model_refuses_gets_a_warning(start, bounds, fitted):
    """A genome must lie within its shell, which the bounds do not say."""

    def build(height):
        return ico.Virus(ico.Shell(30, 35), genome=ball_at([0, 0, height]))

    every = Parameters.of({"height": start}, {"height": bounds})
    shared = shared_fit._SharedParameters(every, np.array([0]), every.start)
    frame_fits = SimpleNamespace(value=lambda _: np.array([fitted]), rotation=np.zeros((1, 3)))
    with pytest.warns(ico.ResultWarning, match="only refined locally.*genome does not fit"):
        assert shared.agreed_on(SimpleNamespace(build=build), frame_fits) == []


def test_a_dense_inclusion_does_not_hide_the_capsid_in_the_picture():
    capsid = ico.Sphere(30)
    model = capsid + ico.Sphere(5, 4).translated([0, 0, 20])
    result = SimpleNamespace(model=model, symmetric_part=capsid, inclusions=["one"], radius=30)
    for axes in density_page._surfaces(result, 40).axes:
        is_drawn = ~np.ma.getmaskarray(axes.images[0].get_array())
        assert is_drawn.mean() == pytest.approx(np.pi * 30**2 / 80**2, rel=0.05)
