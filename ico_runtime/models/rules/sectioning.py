"""Integrals of a model's density over a sphere, for the spectra in real space.

A section is such a sphere. Its rule is a set of directions with weights that already include the density f, so the
weighted sum of a function g gives ∮ f·g dΩ.
"""

from collections.abc import Sequence
from functools import singledispatch

import numpy as np

from ...core import geometry
from ...numerics import polynomials, sections
from ...numerics.boundaries import Boundary
from ...numerics.quadrature import Symmetry, band_limit, sphere_rule
from ...numerics.sections import Rule, Section
from ..assemblies.clusters import Cluster
from ..base import Model, described
from ..combined import Placed, Sum
from ..composite import Composite, Modulation
from ..primitives.blobs import Ellipsoid, Point
from ..primitives.bodies import Ball, Body, FaceModulated, Faceted, Rounded, UnitGaussian
from ..primitives.enclosed import Enclosed
from ..primitives.harmonic import Spectral
from ..solids.compiled_particles import CompiledParticle
from ..solids.pieces import Piece
from ..solids.polyhedron import Generated

_MOST_TRIANGLES = 2000  # the rule on one sphere grows as the square of those that it cuts
# On the cap that a Gaussian reaches, it is a polynomial of modest degree however far away its centre.
_GAUSSIAN_RINGS = 30


@singledispatch
def section(model: Model, sphere: Section) -> Rule:
    """Build a quadrature rule for ∮ f·g dΩ over a sphere, on the part where the density is not 0."""
    raise ValueError(f"{described(model)} has no real-space spectrum; use the spectrum in q")


def _require_centred(model: Model, sphere: Section) -> None:
    if sphere.centre.any():
        raise ValueError(f"the real-space spectrum of {described(model)} needs it to be centred")


def refined(sphere: Section, extra_degree: int) -> Section:
    return sphere._replace(degree=sphere.degree + extra_degree)


def _with_polynomial(body: Body, sphere: Section, rule: Rule) -> Rule:
    directions, weights = rule
    return directions, weights * polynomials.evaluate(body.terms, sphere.points(directions))


@section.register
def _(model: Faceted, sphere: Section) -> Rule:
    finer = refined(sphere, model.degree)
    if sphere.centre.any():
        rule = sections.inside_planes(finer, geometry.NORMALS, np.full(20, geometry.INRADIUS))
    else:
        rule = sections.inside_icosahedron(finer.radius, finer.degree, finer.symmetry)
    return _with_polynomial(model, sphere, rule)


@section.register
def _(model: Rounded, sphere: Section) -> Rule:
    _require_centred(model, sphere)
    level = (sphere.radius - model.sphericity) / (1 - model.sphericity)
    return sections.inside_icosahedron(level, sphere.degree, sphere.symmetry)


@section.register
def _(model: FaceModulated, sphere: Section) -> Rule:
    _require_centred(model, sphere)
    extra_degree = int(2 * np.pi * max(abs(k) for k, _ in model.waves))
    directions, weights = section(Faceted(terms=model.terms), refined(sphere, extra_degree))
    return directions, weights * model.profile(sphere.points(directions))


@section.register
def _(model: Ball, sphere: Section) -> Rule:
    return _with_polynomial(model, sphere, sections.inside_ball(refined(sphere, model.degree), 1.0))


@section.register
def _(model: UnitGaussian, sphere: Section) -> Rule:
    directions, weights = sections.inside_ball(refined(sphere, model.degree), model.extent + 1, _GAUSSIAN_RINGS)
    return directions, weights * model._density(sphere.points(directions))


@section.register
def _(model: Generated, sphere: Section) -> Rule:
    if not any(model.shift):
        return _enclosed_section(model, sphere)
    extra_degree = _degree_of_wave(sphere, float(np.linalg.norm(model.shift)))
    directions, weights = _enclosed_section(model, refined(sphere, extra_degree))
    return directions, weights * model.wave(sphere.points(directions))


@section.register
def _enclosed_section(model: Enclosed, sphere: Section) -> Rule:
    return _with_polynomial(model, sphere, _within(model.boundary, refined(sphere, model.degree)))


def _within(boundary: Boundary, sphere: Section) -> Rule:
    if boundary.planes is not None:
        return sections.inside_planes(sphere, *boundary.planes)
    _require_few_triangles(boundary)
    return sections.inside_surface(sphere, boundary.corners, boundary.holds)


def _require_few_triangles(boundary: Boundary) -> None:
    if len(boundary.corners) > _MOST_TRIANGLES:
        raise ValueError(f"a real-space spectrum is limited to {_MOST_TRIANGLES:,} triangles; use the spectrum in q")


@section.register
def _(model: CompiledParticle, sphere: Section) -> Rule:
    extra_degree = _degree_of_wave(sphere, float(np.linalg.norm(model.shift)))
    rules = []
    for piece in model.pieces:
        for operation in piece.images:
            unrotated = sphere._replace(centre=sphere.centre @ operation)
            directions, weights = _piece_section(piece, refined(unrotated, model.degree + extra_degree))
            rules.append((directions @ operation.T, weights))
    directions, weights = _joined(rules)
    directions, weights = _with_polynomial(
        model, sphere, (directions, weights.real if model.has_real_density else weights)
    )
    return directions, weights * model.wave(sphere.points(directions)) if extra_degree else weights


def _piece_section(piece: Piece, sphere: Section) -> Rule:
    """Build a rule on the piece's first image."""
    if piece.roughness:
        raise ValueError("a rough part has no real-space spectrum; use the spectrum in q")
    finer = refined(sphere, piece.degree + _degree_of_wave(sphere, piece.wavenumber))
    if piece.faces:
        directions, weights = _within(piece.boundary, finer)
    else:
        axes, lengths = piece.principal_axes
        if piece.primitive == "gaussian":  # its transform reaches as far as a wave of this wavenumber
            finer = refined(finer, _degree_of_wave(sphere, 1 / lengths.min()))
        centred = finer._replace(centre=(sphere.centre - piece.shift) @ axes)
        directions, weights = sections.inside_ellipsoid(centred, piece.reach * lengths)
        directions = directions @ axes.T
    return directions, weights * piece.filling(sphere.points(directions))


def _degree_of_wave(sphere: Section, wavenumber: float) -> int:
    """Return the degree that a wave adds on the sphere."""
    return band_limit(2 * np.pi * sphere.radius * wavenumber) if wavenumber else 0


def _joined(rules: Sequence[Rule]) -> Rule:
    return np.concatenate([rule[0] for rule in rules]), np.concatenate([rule[1] for rule in rules])


@section.register
def _(model: Ellipsoid, sphere: Section) -> Rule:
    directions, weights = sections.inside_ellipsoid(sphere, np.array(model.semi_axes))
    return directions, model.density * weights


@section.register
def _(model: Point, sphere: Section) -> Rule:
    raise ValueError("a point has no real-space spectrum; give the unit a size, or use the spectrum in q")


@section.register
def _(model: Spectral, sphere: Section) -> Rule:
    _require_centred(model, sphere)
    directions, weights = sphere_rule(sphere.degree + model._demands.angular_order, sphere.symmetry)
    profiles = np.tile(model._profiles(np.array([sphere.radius])), (len(weights), 1))
    return directions, weights * model._synthesised(profiles, directions)


@section.register
def _(model: Sum, sphere: Section) -> Rule:
    rules = [section(part, sphere) for _, part in model.terms]
    return _joined([(rule[0], weight * rule[1]) for (weight, _), rule in zip(model.terms, rules)])


@section.register
def _(model: Placed, sphere: Section) -> Rule:
    centre = (sphere.centre - model.shift) @ model.matrix / model.size
    # A rule that is cut down by symmetry holds only in the standard axes.
    symmetry = Symmetry.NONE if model.is_rotated else sphere.symmetry
    directions, weights = section(model.base, Section(sphere.radius / model.size, sphere.degree, symmetry, centre))
    return directions @ model.matrix.T, weights


@section.register
def _(model: Composite, sphere: Section) -> Rule:
    return section(model._built, sphere)


@section.register
def _(model: Cluster, sphere: Section) -> Rule:
    # Only copies that touch the sphere count. The first is always included, so that an unsupported unit is refused.
    gaps = np.abs(geometry.lengths(np.array(model.positions) - sphere.centre) - sphere.radius)
    touched = [0, *(np.flatnonzero(gaps[1:] <= model.unit.extent) + 1)]
    copies = Sum(tuple(model._copies.terms[index] for index in touched))
    return section(copies, sphere._replace(symmetry=Symmetry.NONE))


def breaks(model: Model) -> set[float]:
    """Return the radii at which a section changes form."""
    levels = (geometry.INRADIUS, geometry.MIDRADIUS, 1.0)
    match model:
        case Faceted() | FaceModulated():
            return set(levels)
        case Rounded(sphericity):
            return {sphericity + (1 - sphericity) * level for level in levels}
        case UnitGaussian():
            return {model.extent / 3, model.extent}
        case Enclosed():
            return _polyhedron_breaks(model.boundary)
        case CompiledParticle():
            return {radius for piece in model.pieces for radius in _piece_breaks(piece)}
        case Ellipsoid():
            return set(model.semi_axes)
        case Spectral():
            return set(model._radii)
        case Sum():
            return {radius for _, part in model.terms for radius in breaks(part)}
        case Placed():
            return {
                abs(model.distance + sign * model.size * radius) for radius in breaks(model.base) for sign in (1, -1)
            }
        case Composite():
            return breaks(model._built)
        case Modulation():
            return breaks(model.base)
        case Cluster():
            return breaks(model._copies)
    return {model.extent}


def _piece_breaks(piece: Piece) -> set[float]:
    if piece.faces:
        return _polyhedron_breaks(piece.boundary)
    distance, lengths = float(np.linalg.norm(piece.shift)), piece.reach * piece.principal_axes[1]
    radii = np.outer([1 / 3, 1] if piece.primitive == "gaussian" else [1], lengths).ravel()
    return {*abs(distance - radii).tolist(), *(distance + radii).tolist()}


def _polyhedron_breaks(boundary: Boundary) -> set[float]:
    _require_few_triangles(boundary)
    edges = np.array([(face[i - 1], face[i]) for face in boundary.faces for i in range(len(face))])
    start, end = boundary.vertices[edges.T]
    to_edges = geometry.lengths(np.cross(start, geometry.normalised(end - start)))
    a, b, c = boundary.corners.swapaxes(0, 1)
    to_faces = np.abs((geometry.normalised(np.cross(b - a, c - a)) * a).sum(axis=1))
    return set(np.concatenate([geometry.lengths(boundary.vertices), to_edges, to_faces]).tolist())
