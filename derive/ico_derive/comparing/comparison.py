"""The comparison of a user's function with the reference values, in the regions of q that `verify` uses."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ico_common.errors import InputError

from ..arguments import ShapeSource, exact_parameters, named_shape, whole_number
from ..shapes.parameters import checked_values
from ..shapes.sections import bodies_of, bounding_box
from ..verification.parallel import eager_map
from ..verification.particle import Particle
from ..verification.points import LARGEST_Q_RADIUS, MAX_POINTS, Sample, regions_of, targets_of
from ..verification.report import Check, measure
from ..verification.trials import ORACLE_DIGITS
from . import conventions
from .candidates import Candidate, candidates
from .report import Comparison, Errors

_CONFIRMING_POINTS = 40  # at random, which a convention must explain
_PRECISE_POINTS = 4  # of each kind in each region, at which a formula is evaluated with all its digits
_MOST_EXCEPTIONS_SHOWN = 5


def compare(
    function: Any,
    shape: ShapeSource,
    *,
    angular: bool = False,
    tolerance: float = 1e-12,
    parameters: Mapping[str, Any] | None = None,
    points: int = 200,
    seed: int = 0,
    workers: int | None = None,
) -> Comparison:
    """Compare a function or a formula of your own with a shape's exact transform, up to qR = 50.

    Args:
        function: A Python function that takes q of shape (n, 3) and gives n values of F. It may also be a SymPy
            expression in `symbolic(shape).q` and the shape's parameters.
        shape: "icosahedron", "tetrahedron", a shape file, or a mapping with the keys of one.
        angular: Whether the function takes Q = 2πq. By default it takes q, in cycles per length.
        tolerance: The largest error that passes, relative to the volume.
        parameters: Values for some of the shape's parameters, by name. A Python function is not given them.
        points: The least number of points in each region of q.
        seed: Chooses the random points.
        workers: The number of processes for mpmath. By default there is one for each core.

    Returns:
        A `Comparison`, with the worst error in each region and its q. It does not pass if the function gives NaN,
        raises an exception, or has another convention.
    """
    whole_number("points", points, 1, MAX_POINTS)
    whole_number("seed", seed, 0, 2**64)
    if not isinstance(tolerance, numbers.Real) or not 0 < float(tolerance) < 1:
        raise InputError(f"tolerance must be a number between 0 and 1, not {tolerance!r}")
    loaded = named_shape(shape)
    particle = Particle(loaded.parts, tuple(checked_values(loaded.parameters, exact_parameters(parameters))))
    if not particle.magnitude:
        raise InputError("parameters: nothing is left of the particle at these values")
    by_name = {symbol.name: value for symbol, value in particle.known.items()}
    candidate, *with_all_digits = candidates(function, loaded, by_name, angular)

    samples = _samples(particle, points, np.random.default_rng(seed))
    oracle = partial(particle.transform, digits=ORACLE_DIGITS)
    with eager_map(workers) as parallel_map:
        ordered = {region: parallel_map(oracle, sample.q) for region, sample in samples.items()}
        found = {region: candidate(sample.q) for region, sample in samples.items()}
        exact = {region: np.array(list(values), complex) for region, values in ordered.items()}

    checks, errors = [], {}
    for region, (q, distances) in samples.items():
        errors[region] = Errors(distances, _errors(found[region], exact[region], particle))
        checks.append(measure(candidate.name, region, candidate.backend, errors[region].sizes, tolerance, q))
    notes = list(_failures(candidate, errors))

    for precise in with_all_digits:
        check, note = _with_all_digits(precise, samples, exact, errors, particle, tolerance)
        if check:
            checks.append(check)
        if note:
            notes.append(note)
    q, expected = samples["random"].q[:_CONFIRMING_POINTS], exact["random"][:_CONFIRMING_POINTS]
    named = [] if all(check.passed for check in checks) else _conventions(candidate, particle, q, expected)
    if named:
        notes += ["It is the right transform in another convention:", *(f"- {sentence}" for sentence in named)]
    return Comparison(f"{candidate.name} against {loaded.name}", checks, notes, named, float(tolerance), errors)


def _samples(particle: Particle, count: int, rng: np.random.Generator) -> dict[str, Sample]:
    """Sample each region up to qR = 50. A point beyond that is halved until it fits, which keeps it on its plane."""
    samples = regions_of(targets_of(particle), count, rng)
    del samples["far"]
    for q, distances in samples.values():
        excess = np.linalg.norm(q, axis=1) * particle.radius / LARGEST_Q_RADIUS
        factors = 0.5 ** np.ceil(np.log2(np.maximum(excess, 1)))
        q *= factors[:, None]
        distances *= factors
    return samples


def _errors(found: np.ndarray, exact: np.ndarray, particle: Particle) -> np.ndarray:
    with np.errstate(all="ignore"):
        return abs(found - exact) / particle.magnitude


def _failures(candidate: Candidate, errors: Mapping[str, Errors]) -> Iterator[str]:
    """Describe where the function gave no number, since a row then shows only an infinite error."""
    for region, (_, sizes) in errors.items():
        finite = sizes[np.isfinite(sizes)]
        if len(finite) < len(sizes):
            others = f" The worst error at the others is {finite.max():.1e}." if len(finite) else ""
            yield f"No finite value at {len(sizes) - len(finite)} of {len(sizes)} points in {region!r}.{others}"
    for message, q in list(candidate.exceptions.items())[:_MOST_EXCEPTIONS_SHOWN]:
        yield f"At q = {q} it raised {message}"
    if candidate.exceptions_of_many and not candidate.exceptions:
        yield f"It was given one point at a time, since for many it raised {candidate.exceptions_of_many[0]}"
    has_a_value = any(np.isfinite(sizes).any() for _, sizes in errors.values())
    if candidate.backend == "python" and candidate.exceptions and not has_a_value:
        yield "It failed at every point. It must take one array of shape (n, 3), and return n values."


def _with_all_digits(
    precise: Candidate,
    samples: Mapping[str, Sample],
    exact: Mapping[str, np.ndarray],
    errors: Mapping[str, Errors],
    particle: Particle,
    tolerance: float,
) -> tuple[Check | None, str | None]:
    """Evaluate a formula again where float64 did worst and where it gave no value, and say what that shows."""
    chosen = {}
    for region, (_, sizes) in errors.items():
        is_finite = np.isfinite(sizes)
        worst = np.argsort(np.where(is_finite, sizes, -1))[-_PRECISE_POINTS:]
        chosen[region] = np.union1d(worst, np.flatnonzero(~is_finite)[:_PRECISE_POINTS])
    q = np.vstack([samples[region].q[rows] for region, rows in chosen.items()])
    found = _errors(precise(q), np.concatenate([exact[region][rows] for region, rows in chosen.items()]), particle)
    is_defined = np.isfinite(found)
    if not is_defined.any():
        return None, f"mpmath gives the formula no value: {next(iter(precise.exceptions), 'it is NaN')}"
    check = measure(precise.name, "where it is defined", precise.backend, found[is_defined], tolerance, q[is_defined])
    in_floats = np.concatenate([sizes for _, sizes in errors.values()])
    if not check.passed:
        return check, "The formula differs from the transform even with all its digits."
    if (in_floats[np.isfinite(in_floats)] > tolerance).any():
        return check, "The formula is right with all its digits, but it loses them in float64."
    if not np.isfinite(in_floats).all():
        return check, "The formula is right wherever it is defined."
    return check, None


def _conventions(candidate: Candidate, particle: Particle, q: np.ndarray, expected: np.ndarray) -> Sequence[str]:
    bodies = [body for part in particle.source for body in bodies_of(part, particle.known)]
    probes = conventions.probes(np.ptp(bounding_box(bodies), axis=0).max() / 2)
    at_origin, *at_probes = (complex(particle.transform(point, ORACLE_DIGITS)) for point in [(0, 0, 0), *probes])
    every_q, exact = np.vstack([probes, q]), np.concatenate([at_probes, expected])
    found = conventions.conventions_of(candidate, every_q, exact, particle.magnitude)
    return conventions.in_words(found, at_origin, candidate.is_angular) if found else []
