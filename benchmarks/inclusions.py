"""`reconstruct` with inclusions, on simulated runs of 100 frames: what it finds, its false alarms, and the cost."""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

import ico_runtime as ico
from fits import SOLID, simulated
from harness import Row
from reconstructions import DETECTOR, timed_command

KINDS = ("dense inclusion", "hollow vertex", "tube", "genome")
SEEDS = 3
PAIRS = 6
SYMMETRIC_RUNS = 20
FAMILY_RUNS = 40
PHOTONS = 100_000


def _reconstruction(frames: np.ndarray, seed: int) -> ico.Reconstruction:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        start, run, output = (Path(folder, name) for name in ("start.toml", "run.npy", "out.toml"))
        start.write_text(SOLID)
        np.save(run, frames)
        return ico.reconstruct(start, run, output, DETECTOR, workers=1, seed=seed, inclusions=2)


def _trial(kind: str, seed: int) -> tuple[float, float, float]:
    """Return the asymmetric part's error, the symmetric part's correlation, and the inclusion's worst deviation."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    virus, inclusion = simulated.with_inclusion(kind, rng)
    truth = virus + simulated.inclusion_model(*inclusion)
    result = _reconstruction(simulated.virus_run(truth, 100, PHOTONS, rng, elongation=0.03)[0], seed)
    if len(result.inclusions) != 1 or result.warnings:
        return np.inf, 0, np.inf
    deviations = simulated.deviations(result.inclusions[0], virus, *inclusion)
    return *simulated.compared_with_truth(result.model, truth), float(abs(deviations).max())


def inclusions() -> Iterator[Row]:
    for kind in KINDS:
        errors, correlations, deviations = np.transpose([_trial(kind, seed) for seed in range(SEEDS)])
        name = f"A {kind}, the worst of {SEEDS} runs"
        yield Row(f"{name}: error of the asymmetric part", f"{errors.max():.1%}", 0.3 / errors.max(), "30%", 1)
        yield Row(
            "Correlation of the symmetric part", f"{correlations.min():.4f}", correlations.min() / 0.98, "0.98", 1
        )
        measured = f"{deviations.max():.1f} standard deviations"
        yield Row("Its place, size, density or mass, from the truth", measured, 3 / deviations.max(), "3", 1)


def _gap_of_pair(seed: int) -> float:
    """In nm. It is infinite unless two fixed balls are found."""
    rng = np.random.default_rng([len(KINDS) + 1, seed])
    truth, places = simulated.with_two_balls(rng)
    found = _reconstruction(simulated.virus_run(truth, 100, PHOTONS, rng)[0], seed).inclusions
    are_fixed_balls = [inclusion.is_ball and inclusion.mobility == "fixed" for inclusion in found]
    return simulated.gap_of_pair(found, places) if are_fixed_balls == [True, True] else np.inf


def pairs() -> Iterator[Row]:
    gaps = np.array([_gap_of_pair(seed) for seed in range(PAIRS)])
    right = int((gaps < 1).sum())
    measured = f"{right} give two fixed balls within 1 nm; the gaps are {', '.join(f'{gap:.2f}' for gap in gaps)}"
    yield Row(f"{PAIRS} runs with two balls", measured, right / PAIRS, "all", 1)


def _symmetric_run(seed: int) -> ico.Reconstruction:
    """Reconstruct a symmetric run of a random virus and brightness. Each particle is stretched by up to 6%."""
    rng = np.random.default_rng([len(KINDS), seed])
    truth = simulated.spiked_virus() if seed % 3 == 0 else simulated.layered_virus(rng.uniform(0, 1.2))
    photons = int(10 ** rng.uniform(3.7, 5.7))
    return _reconstruction(simulated.virus_run(truth, 100, photons, rng, elongation=0.06 * (seed % 2))[0], seed)


def symmetric_runs() -> Iterator[Row]:
    results = [_symmetric_run(seed) for seed in range(SYMMETRIC_RUNS)]
    quiet = sum(not (result.inclusions or result.warnings or result.cautions) for result in results)
    highest = max(result.asymmetry.mean for result in results if result.asymmetry)
    measured = f"{quiet} have no inclusion and no warning; the highest gain is {highest:.2f}"
    yield Row(f"{SYMMETRIC_RUNS} symmetric runs", measured, quiet / SYMMETRIC_RUNS, "all", 1)


def _write_run(path: Path, truth: ico.Model, detector: ico.Detector, settings: dict, rng: np.random.Generator) -> None:
    """Write a CXI file of hits whose sizes spread by 1%."""
    from_beam = np.hypot(*(np.indices(detector.shape) - np.reshape(detector.centre, (2, 1, 1))))
    is_lit = from_beam >= settings["beamstop"]
    haze = is_lit * (1 / (1 + (12 * from_beam / len(is_lit)) ** 2) + 0.003)
    frames = []
    for turn in Rotation.random(settings["frames"], rng=rng):
        signal = is_lit * ico.expected_counts(truth.resized(rng.normal(1, 0.01)).rotated(turn), detector, 1)
        shares = rng.lognormal(0, 0.3) * signal / signal.sum() + settings["gas"] * haze / haze.sum()
        frames.append(np.where(is_lit, rng.poisson(settings["photons"] * shares), -1))
    with h5py.File(path, "w") as file:
        group = file.create_group("entry_1/instrument_1/detector_1")
        group.update(data=frames, distance=detector.distance * 1e-9, x_pixel_size=detector.pixel_size * 1e-9)
        file["entry_1/instrument_1/source_1/wavelength"] = detector.wavelength * 1e-9


def _raises_alarm(seed: int) -> bool:
    """Reconstruct a symmetric particle from two files. The particle, the beamline and the brightness are random."""
    rng = np.random.default_rng([len(KINDS) + 2, seed])
    shell = ico.Shell(35 * rng.uniform(0.7, 0.95), 35)
    cored, layered = shell + ico.Sphere(rng.uniform(7, 21)), simulated.layered_virus(rng.uniform(0, 1.2))
    radius, wavelength, side = rng.uniform(30, 110), rng.uniform(0.5, 1.4), int(rng.choice([64, 96, 128, 192]))
    truth = [shell, cored, simulated.spiked_virus(), layered][seed % 4].resized(radius / 35)
    pixel_qr = rng.uniform(1.8, 3.6) / (side / 2)
    detector = ico.Detector((side, side), pixel_qr / radius * wavelength * 4e8, 4e8, wavelength)
    detector = replace(detector, centre=detector.centre + rng.uniform(-1, 1, 2))
    settings = {
        "frames": int(rng.choice([12, 20, 30])),
        "photons": 10 ** rng.uniform(3.7, 6.3),
        "gas": rng.choice([0, 0.05]),
        "beamstop": max(rng.uniform(0.15, 0.45) / pixel_qr, 2),
    }
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        start, output, *runs = (Path(folder, name) for name in ("start.toml", "out.toml", "a.cxi", "b.cxi"))
        start.write_text(
            f'unit = "nm"\nparticle = {{ model = "Icosahedron", radius = {radius * rng.uniform(0.85, 1.15)} }}'
        )
        for run, factor in zip(runs, [1, rng.choice([1, 1, 1.025, 1.15])]):
            _write_run(run, truth, replace(detector, wavelength=wavelength / factor), settings, rng)
        result = ico.reconstruct(start, runs, output, workers=1, seed=seed, inclusions=2)
    return bool(result.inclusions or (result.asymmetry and result.asymmetry.is_clear))


def symmetric_family() -> Iterator[Row]:
    alarms = sum(map(_raises_alarm, range(FAMILY_RUNS)))
    name = f"{FAMILY_RUNS} symmetric runs of many energies, detectors, shells and brightnesses"
    yield Row(name, f"{alarms} raise the alarm", 1 / max(alarms, 0.5), "at most 1", 1)


def cost_of_an_inclusion() -> Iterator[Row]:
    for kind in ("tube", "dense inclusion"):
        rng = np.random.default_rng(0)
        virus, inclusion = simulated.with_inclusion(kind, rng)
        frames = simulated.virus_run(virus + simulated.inclusion_model(*inclusion), 100, PHOTONS, rng)[0]
        plain, released = timed_command(frames), timed_command(frames, "--inclusions", "2")
        measured = f"{released.seconds:.0f} s, or {released.seconds / plain.seconds:.1f} times a plain reconstruction"
        yield Row(f"A {kind} with --inclusions 2", measured, 3 * plain.seconds / released.seconds, "3 times", 1)
        yield Row("Its memory", f"{released.megabytes:.0f} MB", 1000 / released.megabytes, "1 GB", 1)
