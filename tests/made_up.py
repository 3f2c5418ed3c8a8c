"""Runs of frames with what a beamline adds: a beam off centre that jitters, a background, wide and bad pixels."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from ico_generated import icosahedron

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
    turn = Rotation.from_euler("z", degrees, degrees=True).as_matrix()
    matrix = turn @ np.diag([(1 + elongation) ** 0.5, (1 + elongation) ** -0.5, 1]) @ turn.T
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


def virus_run(model, count, photons, rng, others=0.2, elongation=0.0, gas=0.1, side=128):
    """Frames with -1 behind the beamstop, and what each shows. `others` is the share of droplets and misses."""
    kinds = rng.choice(["single", "round", "none"], count, p=[1 - others, others / 2, others / 2])
    zoom, beam = side / 128, np.array([1.7, -2.2])
    from_beam = np.hypot(*(np.indices((side, side)) - (side - 1) / 2 - zoom * beam[:, None, None])) / zoom
    is_hidden, haze = from_beam < 6, 1 / (1 + (from_beam / 10) ** 2) + 0.003
    frames = np.empty((count, side, side), np.int32)
    for frame, kind in zip(frames, kinds):
        centre = (side - 1) / 2 + zoom * rng.normal(beam, 0.3)
        detector = ico.Detector((side, side), 6e5 / zoom, 0.581e9, 1239.842 / 1600, centre)
        mean = haze * (gas * photons * rng.uniform(0.7, 1.3) / haze[~is_hidden].sum())
        if kind != "none":
            own = model.resized(rng.normal(1, 0.02)) if kind == "single" else ico.Sphere(rng.uniform(20, 45))
            turned = own.rotated(Rotation.random(rng=rng))
            signal = stretched_counts(turned, detector, elongation * rng.random(), rng.uniform(0, 180))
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
