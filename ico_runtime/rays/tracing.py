"""Follows a bundle through nested media, dividing it at every surface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core import checks, geometry
from . import interfaces
from .bundles import Bundle
from .hits import Contact, Hits, Surface, checked_surface, first_hit

_BATCH = 20_000
_DEFLECTION, _GENERIC_AXIS = 1e-7, (0.31, 0.57, 0.83)  # of a surface's size, about an axis of no symmetry
_STEP = 1e-9  # of a surface's size: how far beyond it the next medium is looked up


@dataclass(frozen=True, eq=False)
class Trace:
    """The result of `trace`. The rays' powers, `absorbed` and `unfinished` add up to the incident power.

    Attributes:
        rays: Those that have left for good, each from its last surface.
        source: The index of the incident ray that each came from.
        reflections: How often each was reflected.
        absorbed: The power that the media took.
        unfinished: The power that was still under way at the limit of bounces, or fell below the cutoff.
    """

    rays: Bundle
    source: np.ndarray
    reflections: np.ndarray
    absorbed: float
    unfinished: float


class _Rays(NamedTuple):
    origins: np.ndarray
    directions: np.ndarray
    fields: np.ndarray
    paths: np.ndarray
    medium: np.ndarray  # its refractive index
    source: np.ndarray
    reflections: np.ndarray

    def take(self, chosen: np.ndarray | slice) -> "_Rays":
        return _Rays(*(values[chosen] for values in self))

    @property
    def power(self) -> np.ndarray:
        return Bundle(*self[:4]).power


def trace(
    layers: Sequence[tuple[Surface, complex]],
    bundle: Bundle,
    wavelength: float,
    *,
    bounces: int = 12,
    cutoff: float = 1e-12,
    outside: complex = 1,
) -> Trace:
    """Follow rays through nested media, dividing them at every surface. Tangent and coplanar contacts change nothing.

    Args:
        layers: Pairs of a surface and the refractive index inside it, outermost first. A later one displaces an earlier
            one.
        bundle: The incident rays, as from `beam`.
        wavelength: The wavelength, in the same unit as the other lengths.
        bounces: The most surfaces that a branch may meet.
        cutoff: A branch ends once it holds less than this fraction of its incident ray's power.
        outside: The refractive index of the medium outside.

    Returns:
        A `Trace`.
    """
    media = [
        (checked_surface("layers", surface), interfaces.checked_index("layers: index", n)) for surface, n in layers
    ]
    wavelength, bounces = checks.positive("wavelength", wavelength), checks.whole("bounces", bounces, 0, 1000)
    surfaces = [surface for surface, _ in media]
    floors = checks.real("cutoff", cutoff, 0, 1) * bundle.power

    def index_at(points: np.ndarray) -> np.ndarray:
        index = np.full(len(points), interfaces.checked_index("outside", outside))
        for surface, inside in media:
            index[surface._contains(points)] = inside
        return index

    count = len(bundle)
    origins, directions, fields, paths = bundle.origins, bundle.directions, bundle.fields.astype(complex), bundle.paths
    first = _Rays(origins, directions, fields, paths, index_at(origins), np.arange(count), np.zeros(count, int))
    pending = [(first.take(slice(start, start + _BATCH)), 0) for start in range(0, count, _BATCH)]
    escaped, absorbed, unfinished = [first.take(slice(0))], 0.0, 0.0
    while pending:
        rays, depth = pending.pop()
        rays, hits = _hits_clear_of_seams(surfaces, rays)
        distance, normals, sizes = _nearest(surfaces, hits, len(rays.paths))
        leaving, meets = rays.take(np.isinf(distance)), np.isfinite(distance)
        # A ray that stays in an absorbing medium for ever, as along a jet, is absorbed.
        is_trapped = (leaving.medium.imag > 0) & (leaving.medium != outside)
        escaped.append(leaving.take(~is_trapped))
        absorbed += leaving.power[is_trapped].sum()
        rays, distance, normals, sizes = rays.take(meets), distance[meets], normals[meets], sizes[meets]
        if depth == bounces:
            unfinished += rays.power.sum()
            continue
        points = rays.origins + distance[:, None] * rays.directions
        beyond = index_at(
            points + (_STEP * sizes * np.sign((rays.directions * normals).sum(axis=1)))[:, None] * normals
        )
        arriving = rays.fields * np.sqrt(interfaces.transmission(rays.medium, distance, wavelength))[:, None]
        back, onward = interfaces.divide_field(arriving, rays.directions, normals, rays.medium, beyond)
        there = rays._replace(origins=points, paths=rays.paths + rays.medium.real * distance)
        absorbed += rays.power.sum()
        for branch in (
            there._replace(
                fields=back, directions=interfaces.reflected(rays.directions, normals), reflections=rays.reflections + 1
            ),
            there._replace(
                fields=onward,
                directions=interfaces.refracted(rays.directions, normals, rays.medium, beyond),
                medium=beyond,
            ),
        ):
            is_strong = branch.power > floors[branch.source]
            absorbed -= branch.power.sum()
            unfinished += branch.power[~is_strong].sum()
            if is_strong.any():
                pending.append((branch.take(is_strong), depth + 1))
    out = _Rays(*map(np.concatenate, zip(*escaped)))
    return Trace(Bundle(*out[:4]), out.source, out.reflections, float(absorbed), float(unfinished))


def _hits_clear_of_seams(surfaces: list[Surface], rays: _Rays) -> tuple[_Rays, list[Hits]]:
    """Find the hits. A ray aimed exactly at an edge or vertex is deflected slightly, so that it meets one face."""
    directions, found = rays.directions.copy(), []
    for surface in surfaces:
        found.append(hits := first_hit(surface, rays.origins, directions))
        on_seam = np.isin(hits.contact, (Contact.EDGE, Contact.VERTEX))
        angles = np.minimum(_DEFLECTION * surface.size / hits.distance[on_seam, None], 1e-5)
        directions[on_seam] = geometry.normalised(
            directions[on_seam] + angles * np.cross(directions[on_seam], _GENERIC_AXIS)
        )
    if not np.array_equal(directions, rays.directions):
        found = [first_hit(surface, rays.origins, directions) for surface in surfaces]
    return rays._replace(directions=directions), found


def _nearest(surfaces: list[Surface], found: list[Hits], count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the distance to each ray's next surface, its normal there, and its size."""
    distance, normals, sizes = np.full(count, np.inf), np.zeros((count, 3)), np.zeros(count)
    for surface, hits in zip(surfaces, found):
        nearer = (hits.distance < distance) & (hits.contact < Contact.TANGENT)
        distance[nearer], normals[nearer], sizes[nearer] = hits.distance[nearer], hits.normal[nearer], surface.size
    return distance, normals, sizes
