"""Solution scattering: a model's mean intensity over directions and sizes."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...numerics import averaging, expansions, levels, panels
from ...numerics.quadrature import Symmetry, band_limit
from ..assemblies.clusters import Orbits
from ..assemblies.structures import Structure
from ..base import Model, at_magnitudes, require_reach, squared
from ..combined import Placed, Sum
from ..composite import Composite
from ..primitives.bodies import Faceted, Rounded
from ..primitives.harmonic import Spectral

_BATCH = 1000  # values of q whose spectra are held at once
_MOST_VALUES = 2_000_000  # of q times size at once, to bound the memory


def saxs(model: Model, q: ArrayLike, polydispersity: float, distribution: str) -> Any:
    """As `Model.saxs`."""
    model = centred(model)

    def profile(magnitudes: np.ndarray) -> np.ndarray:
        largest = magnitudes.max(initial=0)
        factors, fractions = averaging.size_rule(polydispersity, distribution, 2 * model.extent * largest)
        require_reach(model, largest, factors[-1])
        if len(factors) == 1:
            return mean_intensity(model, magnitudes)
        batches = np.array_split(magnitudes, len(magnitudes) * len(factors) // _MOST_VALUES + 1)
        return np.concatenate([_over_sizes(model, batch, factors) @ (fractions * factors**6) for batch in batches])

    return at_magnitudes("q", profile, q)


def _over_sizes(model: Model, q: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The many close values come from a table."""
    scaled, period = np.outer(q, factors), 1 / (2 * model.extent or 1)
    try:
        if model.symmetry != Symmetry.SPHERICAL:
            require_averageable(model, scaled)
        return panels.interpolated(partial(mean_intensity, model), scaled.ravel(), period).reshape(scaled.shape)
    except ValueError as error:
        raise ValueError(f"the size distribution needs sizes up to {factors[-1]:.3g} times the mean: {error}") from None


def centred(model: Model) -> Model:
    """The same particle, perhaps in a pose that shows more symmetry."""
    match model:
        case Placed():
            base = centred(model.base)
            return base if model.size == 1 else Placed(base, model.size)
        case Sum(((weight, part),)):
            return weight * centred(part)
        case Composite() if model.symmetry <= model._built.symmetry and model.is_only_built:
            return centred(model._built)
    return model


def require_averageable(model: Model, q: np.ndarray) -> None:
    averaging.require_within_limit(q, model.extent)


def mean_intensity(model: Model, q: np.ndarray) -> np.ndarray:
    """For a centred model, at |q| of shape (n,)."""
    if model.symmetry == Symmetry.SPHERICAL:
        return model.intensity(np.outer(q, [0, 0, 1]))
    if isinstance(model, Spectral):
        return squared(model._spectrum(q)).sum(axis=1) / (4 * np.pi)
    require_averageable(model, q)
    if (parts := _expanded_parts(model, q.max(initial=0))) is not None:
        return np.concatenate([_from_spectra(parts, batch) for batch in np.array_split(q, len(q) // _BATCH + 1)])

    def degree(size: float) -> int:
        return band_limit(4 * np.pi * size * model.extent) + 2 * model._demands.angular_order + 4

    return averaging.over_directions(model.intensity, q, degree, model.symmetry)[:, 0].real / (4 * np.pi)


_Part = tuple[Any, float, Model]  # weight, size and body


def _bodies(model: Model, weight: Any = 1.0, size: float = 1.0) -> list[_Part]:
    found = []
    for share, leaf in model._addends:
        if isinstance(leaf, Placed) and leaf.is_only_resized:
            found += _bodies(leaf.base, weight * share, size * leaf.size)
        else:
            found.append((weight * share, size, leaf))
    return found


def _expanded_parts(model: Model, largest: float) -> list[_Part] | None:
    """The model's bodies, if each has a spectrum at hand and one of them is slow to average otherwise."""
    parts = _bodies(model)
    shaped = [(size, body) for _, size, body in parts if body.symmetry != Symmetry.SPHERICAL]
    has_spectra = all(isinstance(body, Rounded | Orbits | Structure) or body == Faceted() for _, body in shaped)
    is_worth_it = any(isinstance(body, Rounded | Orbits | Structure) for _, body in shaped)
    have_same_harmonics = len({body.symmetry for _, body in shaped}) == 1
    is_within_reach = all(largest * size <= _spectrum_reach(body) for size, body in shaped)
    return parts if has_spectra and is_worth_it and have_same_harmonics and is_within_reach else None


def _spectrum_reach(body: Model) -> float:
    return (
        body.spectrum_reach * (1 + 1e-9)
        if isinstance(body, Structure)
        else (expansions.MAX_Q + 0.49) / (body.extent or 1)
    )


def _spectra(body: Model, q: np.ndarray) -> list[np.ndarray]:
    """Of the even harmonics, and of the odd ones if it has any. Each has shape (q, harmonics)."""
    on_axis = np.outer(q, [0, 0, 1])
    if body.symmetry == Symmetry.SPHERICAL:
        return [np.sqrt(4 * np.pi) * body._amplitude(on_axis)[:, None]]
    if isinstance(body, Structure):
        return body.spectra(q)
    if isinstance(body, Orbits):
        unit = body.unit._amplitude(on_axis)[:, None]
        return [unit * expansion.spectrum(q * body.radius) for expansion in body.expansions]
    return [levels.rounded(body.sphericity if isinstance(body, Rounded) else 0.0).spectrum(q)]


def _from_spectra(parts: list[_Part], q: np.ndarray) -> np.ndarray:
    by_parity: tuple[list[np.ndarray], list[np.ndarray]] = ([], [])
    for weight, size, body in parts:
        for found, spectrum in zip(by_parity, _spectra(body, size * q)):
            found.append(weight * size**3 * spectrum)
    intensity = np.zeros(len(q))
    for spectra in filter(None, by_parity):
        total = np.zeros((len(q), max(spectrum.shape[1] for spectrum in spectra)), complex)
        for spectrum in spectra:
            total[:, : spectrum.shape[1]] += spectrum
        intensity += squared(total).sum(axis=1)
    return intensity / (4 * np.pi)
