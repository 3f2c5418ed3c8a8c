"""The check of a few values of freshly generated code against the oracle, before it replaces the earlier files."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from ico_common.warning import SetupWarning, warn

from ..errors import DerivationError
from ..shapes.parameters import Region
from ..shapes.shape import Shape
from . import runners
from .particle import Particle
from .points import targets_of

_ORACLE_DIGITS = 16
# Both are far looser than `verify`: this check must stop wrong code, and never a shape that is merely awkward.
_VALUE_TOLERANCE = 1e-10  # of the volume, for each cycle of phase across the particle
_SURFACE_TOLERANCE = 1e-13  # of the radius; rounding the vertices moves the surface by far less


class _Sample(NamedTuple):
    call: runners.Call
    exact: np.ndarray
    tolerance: np.ndarray


def _settings(shape: Shape) -> list[dict[str, float]]:
    """Return the defaults, and one setting with no special properties."""
    names = [parameter.name for parameter in shape.parameters]
    if not names:
        return [{}]
    region = Region(shape.parameters)
    return [dict(zip(names, row.tolist())) for row in (region.defaults, region.generic[0])]


def _tolerance(particle: Particle, q: np.ndarray) -> np.ndarray:
    cycles = 1 + np.linalg.norm(q, axis=1) * particle.radius
    weighted_area = 0.0
    for part in (part for part in particle.every_part if not part.source.is_round):
        width = np.ptp(np.array(part.solid.points(), float), axis=0).max()
        weighted_area += len(part.operations) * part.largest_density * width**2
    return _VALUE_TOLERANCE * particle.magnitude * cycles + _SURFACE_TOLERANCE * particle.radius * weighted_area


def _sample(shape: Shape, values: dict[str, float]) -> _Sample:
    """Choose one point from each region where the first part's transform is hard, within the promised range."""
    particle = Particle(shape.parts, tuple(values.values()))
    by_region = targets_of(particle)[0].regions(1, np.random.default_rng(0))
    del by_region["far"]
    q = np.array([sample.q[0] for sample in by_region.values()])
    exact = np.array([particle.transform(point, _ORACLE_DIGITS) for point in q.tolist()], complex)
    return _Sample(runners.Call(q, values), exact, _tolerance(particle, q))


def spot_check(shape: Shape, files: Mapping[str, str], target: str) -> None:
    """Raise a `DerivationError` if the code is wrong, and warn if it cannot be run on this machine.

    Args:
        shape: The shape that the code was generated from.
        files: The text of each generated file, by its name.
        target: What `generate` was asked to write.
    """
    samples = [_sample(shape, values) for values in _settings(shape)]
    calls = [sample.call for sample in samples]
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, text in files.items():
            Path(folder, Path(name).name).write_text(text, encoding="utf-8")
        for ending, run in runners.RUNNERS[target].items():
            path = Path(folder, shape.name + ending)
            try:
                results = run(path, calls)
            except runners.CannotRunError as cause:
                warn(SetupWarning(f"{path.name} is written unchecked, since {cause}"))
                continue
            for sample, found in zip(samples, results, strict=True):
                exact = abs(sample.exact) if target == "sasview" else sample.exact  # a plug-in has no phase
                _require_close(path.name, sample._replace(exact=exact), found)


def _require_close(name: str, sample: _Sample, found: np.ndarray) -> None:
    for point, value, exact, tolerance in zip(sample.call.q, found, sample.exact, sample.tolerance, strict=True):
        if not abs(value - exact) <= tolerance:
            where = ", ".join([f"q = {point.tolist()}", *(f"{key} = {x}" for key, x in sample.call.values.items())])
            raise DerivationError(f"{name} would give {value:.12g} for {exact:.12g} at {where}, so nothing is written")
