"""A model's density times a polynomial, or times waves that run along the normals of its faces."""

from dataclasses import replace
from functools import singledispatch

from ...numerics import polynomials
from ...numerics.polynomials import Terms
from ..assemblies.clusters import Cluster
from ..base import Model, described
from ..combined import Placed, Sum
from ..composite import Composite
from ..primitives.blobs import Point
from ..primitives.bodies import Body, FaceModulated, Faceted, FaceWaves


@singledispatch
def times_polynomial(model: Model, terms: Terms) -> Model:
    raise ValueError(f"a polynomial modulation cannot be applied to {described(model)}")


@times_polynomial.register
def _(model: Body, terms: Terms) -> Model:
    return replace(model, terms=polynomials.multiply(model.terms, terms))


@times_polynomial.register
def _(model: Point, terms: Terms) -> Model:
    return Point(model.weight * dict(terms).get((0, 0, 0), 0))


@times_polynomial.register
def _(model: Sum, terms: Terms) -> Model:
    return Sum(tuple((weight, times_polynomial(part, terms)) for weight, part in model.terms))


@times_polynomial.register
def _(model: Placed, terms: Terms) -> Model:
    if model.is_only_resized:
        in_base_frame = polynomials.stretched(terms, model.size)
    else:
        in_base_frame = polynomials.substituted(terms, model.size * model.matrix, model.shift)
    return replace(model, base=times_polynomial(model.base, in_base_frame))


@times_polynomial.register
def _(model: Composite, terms: Terms) -> Model:
    return times_polynomial(model._built, terms)


@times_polynomial.register
def _(model: Cluster, terms: Terms) -> Model:
    return times_polynomial(model._copies, terms)


@singledispatch
def times_face_waves(model: Model, waves: FaceWaves) -> Model:
    raise ValueError(f"a face modulation needs flat icosahedral faces, unlike {described(model)}")


@times_face_waves.register
def _(model: Faceted, waves: FaceWaves) -> Model:
    return FaceModulated(waves, terms=model.terms)


@times_face_waves.register
def _(model: FaceModulated, waves: FaceWaves) -> Model:
    return replace(model, waves=tuple((k + j, a * b) for k, a in model.waves for j, b in waves))


@times_face_waves.register
def _(model: Sum, waves: FaceWaves) -> Model:
    return Sum(tuple((weight, times_face_waves(part, waves)) for weight, part in model.terms))


@times_face_waves.register
def _(model: Placed, waves: FaceWaves) -> Model:
    # The waves move with the faces, and are measured from the particle's centre.
    in_base_frame = tuple((k * model.size, a) for k, a in waves)
    return replace(model, base=times_face_waves(model.base, in_base_frame))


@times_face_waves.register
def _(model: Composite, waves: FaceWaves) -> Model:
    return times_face_waves(model._built, waves)


@times_face_waves.register
def _(model: Cluster, waves: FaceWaves) -> Model:
    return Cluster(times_face_waves(model.unit, waves), model.positions, model.rotations)
