"""A solution curve with a spread in each of some parameters, and the checks of such spreads."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ico_common.text import suggestion
from ico_common.warning import ResultWarning, warn

from ...core import checks
from ...numerics.distributions import MAX_WIDTH
from ..base import at_magnitudes
from .populations import Build, ModelFamily, Population
from .solution import MeanIntensity

SPREAD = ".spread"  # ends the name that a fit gives a parameter's relative spread
MAX_SPREADS = 3


def checked_values(name: str, values: Mapping[str, float] | None) -> dict[str, float]:
    """Validate named numbers. Integers stay integers, since `build` may need them so."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise TypeError(f"{name} must map names to numbers, not be a {type(values).__name__}")
    for key, value in values.items():
        checks.real(key, value)
    return dict(values)


def checked_widths(spreads: Mapping[str, float] | None, known: Mapping[str, float]) -> dict[str, float]:
    """Validate the relative widths, which must belong to known parameters."""
    spreads = checked_values("spreads", spreads)
    if len(spreads) > MAX_SPREADS:
        raise ValueError(f"spreads: at most {MAX_SPREADS} parameters can have one, not {len(spreads)}")
    for name in spreads.keys() - known.keys():
        raise ValueError(f"spreads: {name!r} is not a parameter; {suggestion(str(name), known)}")
    return {name: checks.real(f"the spread of {name}", width, 0, MAX_WIDTH) for name, width in spreads.items()}


def particle_file_of(build: Build) -> Any:
    """Return the `Particle` whose `build` this is. It is None for any other function."""
    owner: Any = getattr(build, "__self__", None)
    return owner if hasattr(owner, "in_solution") and build == owner.build else None


def for_solution(build: Build) -> Build:
    """Make a particle file's `build` give contrasts to the file's solvent. Any other function is unchanged."""
    particle = particle_file_of(build)
    return build if particle is None else particle.in_solution().build


def warn_of_spreads(kinds: list[MeanIntensity | Population]) -> None:
    """Warn about a spread that is truncated, and about a mean that missed its accuracy."""
    for message in dict.fromkeys(message for kind in kinds for message in kind.cautions()):
        warn(ResultWarning(message))


def spread_saxs(
    build: Build,
    means: Mapping[str, float],
    spreads: Mapping[str, float],
    q: ArrayLike,
    polydispersity: float = 0,
    distribution: str = "gaussian",
) -> Any:
    """Compute the solution scattering of one particle, averaged over a spread in each of some parameters.

    The parameters vary independently, and the mean is right to 1e-5. A spread is cut at 0, and where `build`
    raises a ValueError. What is left must be one interval. A cut of more than 1% of the particles gets a warning.

    Args:
        build: A function that takes the parameters as keywords and returns a model.
        means: The mean or the fixed value of each parameter, by name.
        spreads: The relative standard deviation of up to three of them, by name. Each may reach 0.5.
        q: Magnitudes in cycles per length, of any shape.
        polydispersity: The relative standard deviation of the whole particle's size, on top of those.
        distribution: That of each spread, by number: "gaussian", "lognormal" or "schulz".

    Returns:
        An array of q's shape.
    """
    values = checked_values("means", means)
    particles = ModelFamily(for_solution(build)).particles(values, checked_widths(spreads, values), distribution)
    curve = at_magnitudes("q", partial(particles.polydisperse, width=polydispersity, distribution=distribution), q)
    warn_of_spreads([particles])
    return curve
