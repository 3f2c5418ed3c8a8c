"""A model's mean intensity over directions, computed afresh at each q."""

import math
from functools import partial
from typing import Any

import numpy as np

from ...numerics import averaging, expansions, levels
from ...numerics.quadrature import Symmetry
from ..assemblies.clusters import Orbits
from ..assemblies.structures import Structure
from ..base import Model, squared, unchecked_intensity
from ..combined import Placed, Sum
from ..composite import Composite
from ..primitives.bodies import Faceted, Rounded
from ..primitives.harmonic import Spectral
from ..rough import Rough, attenuation, split_roughness
from ..solids.polyhedron import Polyhedron
from .symmetries import wedge

_BATCH = 1000  # values of q whose spectra are held at once
_LAST_PANEL = 0.49  # in q·extent; just short of the width of the panel that an expansion has beyond its limit


def centred(model: Model) -> Model:
    """Remove a model's outer rotation and shift, which may reveal more symmetry. Any roughness comes outermost."""
    match model:
        case Rough():
            base, roughness = split_roughness(centred(model.base))
            return base.roughened(math.hypot(roughness, model.roughness))
        case Placed():
            base, roughness = split_roughness(centred(model.base))
            return (base if model.size == 1 else Placed(base, model.size)).roughened(model.size * roughness)
        case Sum(((weight, part),)):
            base, roughness = split_roughness(centred(part))
            return (weight * base).roughened(roughness)
        case Polyhedron():  # it knows which of its parts are images of each other
            return model
        case Composite() if model.symmetry <= model._built.symmetry and model.is_only_built:
            return centred(model._built)
    return model


def require_averageable(model: Model, q: np.ndarray) -> None:
    if model.symmetry != Symmetry.SPHERICAL:
        averaging.require_within_limit(q, model.extent)


def needs_directions(model: Model, largest: float) -> bool:
    """Return whether `mean_intensity` has no quicker way than a sum over directions, up to this |q|."""
    is_quick = model.symmetry == Symmetry.SPHERICAL or isinstance(model, Spectral)
    return not is_quick and _expanded_parts(model, largest) is None


def mean_intensity(model: Model, q: np.ndarray) -> np.ndarray:
    """Average a centred model's intensity over directions, at |q| of shape (n,) within its range."""
    if model.symmetry == Symmetry.SPHERICAL:
        return model.intensity(np.outer(q, [0, 0, 1]))
    if isinstance(model, Spectral):
        return squared(model._spectrum(q)).sum(axis=1) / (4 * np.pi)
    require_averageable(model, q)
    if (parts := _expanded_parts(model, q.max(initial=0))) is not None:
        return np.concatenate([_from_spectra(parts, batch) for batch in np.array_split(q, len(q) // _BATCH + 1)])
    intensity = partial(unchecked_intensity, model)
    return averaging.mean_over_wedge(intensity, q, model.extent, harmonic_order(model), wedge(model))


def harmonic_order(model: Model) -> int:
    """Return the order that can dominate the intensity at the smallest q."""
    return 2 * model._demands.angular_order + 4


_Part = tuple[Any, float, float, Model]  # weight, size, roughness and body


def _bodies(model: Model, weight: Any = 1.0, size: float = 1.0, roughness: float = 0.0) -> list[_Part]:
    found = []
    for inner_weight, leaf in model._addends:
        if isinstance(leaf, Placed) and leaf.is_only_resized:
            found += _bodies(leaf.base, weight * inner_weight, size * leaf.size, roughness)
        elif isinstance(leaf, Rough):
            found += _bodies(leaf.base, weight * inner_weight, size, math.hypot(roughness, size * leaf.roughness))
        else:
            found.append((weight * inner_weight, size, roughness, leaf))
    return found


def _expanded_parts(model: Model, largest: float) -> list[_Part] | None:
    """Return the model's bodies if all have spectra and one is slow to average directly, and otherwise None."""
    parts = _bodies(model)
    shaped = [(size, body) for _, size, _, body in parts if body.symmetry != Symmetry.SPHERICAL]
    has_spectra = all(isinstance(body, Rounded | Orbits | Structure) or body == Faceted() for _, body in shaped)
    is_worth_it = any(isinstance(body, Rounded | Orbits | Structure) for _, body in shaped)
    have_same_harmonics = len({body.symmetry for _, body in shaped}) == 1
    is_within_spectra = all(largest * size <= _spectrum_largest_q(body) for size, body in shaped)
    return parts if has_spectra and is_worth_it and have_same_harmonics and is_within_spectra else None


def _spectrum_largest_q(body: Model) -> float:
    if isinstance(body, Structure):
        return body.spectrum_q_limit * (1 + 1e-9)
    return (expansions.MAX_Q + _LAST_PANEL) / (body.extent or 1)


def _spectra(body: Model, q: np.ndarray) -> list[np.ndarray]:
    """Return a body's even spectrum, and its odd one if it has any. Each has shape (q, harmonics)."""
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
    for weight, size, roughness, body in parts:
        factor = weight * size**3 * attenuation(q, roughness)[:, None]
        for found, spectrum in zip(by_parity, _spectra(body, size * q)):
            found.append(factor * spectrum)
    intensity = np.zeros(len(q))
    for spectra in filter(None, by_parity):
        total = np.zeros((len(q), max(spectrum.shape[1] for spectrum in spectra)), complex)
        for spectrum in spectra:
            total[:, : spectrum.shape[1]] += spectrum
        intensity += squared(total).sum(axis=1)
    return intensity / (4 * np.pi)
