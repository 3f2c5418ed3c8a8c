"""Runs of frames with what a beamline adds: a beam off centre that jitters, a background, wide and bad pixels."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from ico_generated import constants, icosahedron

BEAM = (-2.3, 3.4)  # rows and columns from the middle, of 128


def options(side=128):
    return f"--energy 1600 --distance 0.581 --pixel-size {8e-4 * 128 / side}"


def particle(kind, rng, build, radius):
    model = build(radius).rotated(Rotation.random(rng=rng))
    if kind == "round":
        return ico.Sphere(0.85 * radius)
    if kind == "multiple":
        gap = Rotation.random(rng=rng).apply([0, 0, radius * rng.uniform(1.8, 3)])
        return model + build(radius).rotated(Rotation.random(rng=rng)).translated(gap)
    return model


def stretched_counts(model, detector, elongation, degrees):
    """Mean photons, in proportion, for the model stretched across the beam at a constant volume."""
    rotation = Rotation.from_euler("z", degrees, degrees=True).as_matrix()
    matrix = rotation @ np.diag([(1 + elongation) ** 0.5, (1 + elongation) ** -0.5, 1]) @ rotation.T
    offsets = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)]) / 12**0.5
    pixels = [replace(detector, centre=detector.centre + offset) for offset in offsets]
    return sum(model.intensity(own.q() @ matrix) for own in pixels) * detector.solid_angles()


def distances(side):
    rows, columns = (np.mgrid[:side, :side] - (side - 1) / 2) * 128 / side
    return np.hypot(rows - BEAM[0], columns - BEAM[1])


def background(side=128):
    shape = 1 / (1 + (distances(side) / 8) ** 2) + 0.003
    return 3000 * shape / shape.sum()


def mostly_empty(count, hits, rng, gas=200, photons=1500, shape=None):
    """Frames with -1 behind the beamstop, and which of them are hits."""
    is_hidden, is_hit = distances(128) < 4.5, rng.permutation(count) < hits
    shape = background() if shape is None else shape
    detector = ico.Detector((128, 128), 8e5, 0.581e9, 1239.842 / 1600, 63.5 + np.array(BEAM))
    frames = np.empty((count, 128, 128), np.int16)
    for frame, has_particle in zip(frames, is_hit):
        mean = shape * (gas * rng.uniform(0.7, 1.3) / shape[~is_hidden].sum())
        if has_particle:
            signal = ico.expected_counts(particle("single", rng, ico.Icosahedron, 35), detector, 1, oversample=2)
            mean += signal * (photons / signal[~is_hidden].sum())
        frame[:] = np.where(is_hidden, -1, rng.poisson(mean))
    return frames, is_hit


def run(kinds, rng, build=ico.Icosahedron, side=128, radii=(30, 42), photons=(25e3, 1e5)):
    """The frames, with NaN behind the beamstop, and their true radii."""
    is_hidden, zoom = distances(side) < 4.5, side / 128
    response = np.ones((side, side))
    response[side // 2 + 7, side // 2 + 2] = response[side // 2 - 8, side // 2 + 6] = 0.5
    truths, frames = rng.uniform(*radii, len(kinds)), []
    for kind, radius in zip(kinds, truths):
        centre = (side - 1) / 2 + zoom * rng.normal(BEAM, 0.4)
        detector = ico.Detector((side, side), 8e5 / zoom, 0.581e9, 1239.842 / 1600, centre)
        signal = ico.expected_counts(particle(kind, rng, build, radius), detector, 1, oversample=3 if zoom < 2 else 1)
        signal *= (kind != "none") * np.exp(rng.uniform(*np.log(photons))) / signal[~is_hidden].sum()
        counts = rng.poisson(response * (signal + rng.uniform(0.7, 1.3) * background(side))).astype(np.float32)
        counts[20, 90] += rng.poisson(3)
        counts[tuple(rng.integers(side, size=2))] += 300
        frames.append(np.where(is_hidden, np.nan, counts))
    return np.array(frames), truths


def spiked_virus():
    """A faceted capsid with a membrane, a genome, and a spike on each vertex. Its circumradius is 35."""
    spikes = sum(ico.Sphere(3).translated(37 * vertex) for vertex in icosahedron.vertices)
    return ico.Shell(29, 35, 1.3) + 0.8 * (ico.Sphere(22.5) - ico.Sphere(19.5)) + 1.2 * ico.Sphere(17) + 1.3 * spikes


def virus_run(model, count, photons, rng, others=0.2, elongation=0.0, gas=0.1, side=128, rotations=None):
    """Frames with -1 behind the beamstop, and what each shows. `others` is the share of droplets and misses.

    `model` may be a function that makes each frame's particle from the random generator.
    A dictionary given as `rotations` receives each hit's true rotation, by the number of its frame.
    """
    rotations = {} if rotations is None else rotations
    kinds = rng.choice(["single", "round", "none"], count, p=[1 - others, others / 2, others / 2])
    zoom, beam = side / 128, np.array([1.7, -2.2])
    from_beam = np.hypot(*(np.indices((side, side)) - (side - 1) / 2 - zoom * beam[:, None, None])) / zoom
    is_hidden, haze = from_beam < 6, 1 / (1 + (from_beam / 10) ** 2) + 0.003
    frames = np.empty((count, side, side), np.int32)
    for number, (frame, kind) in enumerate(zip(frames, kinds)):
        centre = (side - 1) / 2 + zoom * rng.normal(beam, 0.3)
        detector = ico.Detector((side, side), 6e5 / zoom, 0.581e9, 1239.842 / 1600, centre)
        mean = haze * (gas * photons * rng.uniform(0.7, 1.3) / haze[~is_hidden].sum())
        if kind != "none":
            virus = model if isinstance(model, ico.Model) else model(rng)
            particle = virus.resized(rng.normal(1, 0.02)) if kind == "single" else ico.Sphere(rng.uniform(20, 45))
            rotations[number] = Rotation.random(rng=rng)
            rotated = particle.rotated(rotations[number])
            signal = stretched_counts(rotated, detector, elongation * rng.random(), rng.uniform(0, 180))
            mean += signal * (photons * rng.lognormal(0, 0.3) / signal[~is_hidden].sum())
        frame[:] = np.where(is_hidden, -1, rng.poisson(np.where(is_hidden, 0, mean)))
    return frames, kinds


def shell_correlations(found, truth, magnitudes, width=0.2, radius=35):
    """Of the amplitudes in shells at these qR: whole, and without their spherical means. Both by quadrature."""
    directions = Rotation.random(1500, rng=0).apply([0, 0, 1])
    results = []
    for magnitude in magnitudes:
        q = (magnitude + width * np.linspace(-0.4, 0.4, 5))[:, None, None] * directions / radius
        pair = [model.amplitude(q) for model in (found, truth)]
        facets = [values - values.mean(axis=1, keepdims=True) for values in pair]
        results.append([np.vdot(a, b).real / np.linalg.norm(a) / np.linalg.norm(b) for a, b in (pair, facets)])
    return np.transpose(results)


def layered_virus(interior):
    """An interior of this density, a membrane of 0.8 and a capsid of 1. Its circumradius is 35."""
    return ico.Multilayer([27, 30, 35], [interior, 0.8, 1])


def with_inclusion(kind, rng):
    """A virus, and an inclusion of this kind with a random size and place.

    The inclusion is its semi-axes, density and place.
    """
    direction, size = Rotation.random(rng=rng).apply([0, 0, 1]), rng.uniform(0.85, 1.15)
    interior, semi_axes, density, place = {
        "dense inclusion": (0.9, [5.5 * size] * 3, 0.6, rng.uniform(12, 19) * direction),
        "hollow vertex": (0.95, [8 * size] * 3, -0.9, [0, 0, 23.5]),
        "tube": (0.9, [5, 5, 14 * size], 0.9, [0, 0, 35 + 12 * size]),
        "genome": (0.35, [14 * size] * 3, 0.7, rng.uniform(6, 9) * direction),
    }[kind]
    return layered_virus(interior), (np.array(semi_axes), density, np.array(place, float))


def with_two_balls(rng):
    """A virus with two balls that do not touch, each a hole or dense; and their places."""
    places = np.zeros((2, 3))
    while np.linalg.norm(places[0] - places[1]) <= 16:
        places = Rotation.random(2, rng=rng).apply([0, 0, 1]) * rng.uniform(10, 20, (2, 1))
    radii, densities = rng.uniform(5, 7, 2), rng.choice([-0.8, 0.8], 2)
    one, other = (ico.Sphere(*ball).translated(place) for *ball, place in zip(radii, densities, places))
    return layered_virus(0.9) + one + other, places


def with_opposite_pair(rng):
    """A virus with a dense ball and, nearly opposite it, an equal hole; and their places."""
    place = Rotation.random(rng=rng).apply([0, 0, 1]) * rng.uniform(10, 20)
    radius = rng.uniform(5, 7)
    places = np.array([place, rng.normal(-place, 0.3)])
    dense, hole = ico.Sphere(radius, 0.8).translated(places[0]), ico.Sphere(radius, -0.8).translated(places[1])
    return layered_virus(0.9) + dense + hole, places


def gap_of_pair(inclusions, places):
    """The largest gap in a coordinate of two `Inclusion`s, when one rotation and one hand must serve for both."""
    found = np.array([inclusion.place for inclusion in inclusions])
    matrices = np.concatenate([constants.R60, -constants.R60])
    return min(abs(true @ matrix - found).max() for matrix in matrices for true in (places, places[::-1]))


def inclusion_model(semi_axes, density, place):
    return ico.Ellipsoid(tuple(semi_axes), density).translated(place)


def compared_with_truth(found, truth, radius=35, max_qr=2.5):
    """The relative error of the amplitude less its 60-fold mean, and the correlation of those means.

    The error is that of the best placement and hand. The correlation is that of the worst shell, a fringe wide.
    """
    rng = np.random.default_rng(0)
    magnitudes = max_qr * np.cbrt(rng.random(1500))
    q = Rotation.random(len(magnitudes), rng=rng).apply([0, 0, 1]) * magnitudes[:, None] / radius
    images = q @ constants.R60
    ours, true = (model.amplitude(images) / model.amplitude([0, 0, 0]) for model in (found, truth))
    our_rest, true_rest = ours - ours.mean(axis=0), (true - true.mean(axis=0))[0]
    gaps = [np.linalg.norm(hand - true_rest, axis=1).min() for hand in (our_rest, our_rest.conj())]
    shells = (magnitudes / 0.5).astype(int)
    one, other = (values.mean(axis=0).real for values in (ours, true))
    both, our_power, true_power = (np.bincount(shells, product) for product in (one * other, one**2, other**2))
    return min(gaps) / np.linalg.norm(true_rest), (both / np.sqrt(our_power * true_power)).min()


def deviations(inclusion, virus, semi_axes, density, place):
    """Of an `Inclusion` from the truth, over its errors: the place, semi-axes, density and share of the mass."""
    images = np.concatenate([constants.R60, -constants.R60]) @ place
    place_gaps = (images - inclusion.place)[np.linalg.norm(images - inclusion.place, axis=1).argmin()]
    mass, inclusion_mass = virus.amplitude([0, 0, 0]).real, 4 * np.pi / 3 * semi_axes.prod() * density
    small_q = 1e-3  # Guinier's law gives the radius of the ball with the same radius of gyration
    ball_radius = np.sqrt(10 * (1 - virus.amplitude([0, 0, small_q]).real / mass)) / (2 * np.pi * small_q)
    relative_density = density / (mass / (4 * np.pi / 3 * ball_radius**3))
    return np.array(
        [
            *(place_gaps / inclusion.place_error),
            *((np.sort(semi_axes)[::-1] - inclusion.semi_axes) / inclusion.semi_axes_error),
            (relative_density - inclusion.relative_density) / inclusion.relative_density_error,
            (inclusion_mass / (mass + inclusion_mass) - inclusion.mass_share) / inclusion.mass_share_error,
        ]
    )
