"""The symmetry of a model's intensity, from the way that the model is built.

A model that no rule here knows gets only the symmetry that it declares, so a gap costs time and never accuracy.

A wedge is a region of directions whose images under that symmetry cover the sphere.
"""

import itertools
import weakref
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from ico_common.wedges import Wedge
from ico_generated import constants
from ico_generated.mesh import Surface, fanned

from ...core import geometry
from ...numerics import polynomials
from ...numerics.isometries import SAME, PointGroup
from ...numerics.polynomials import ONE, Terms
from ...numerics.quadrature import Symmetry, spread_directions
from ...numerics.surface_symmetry import surface_group
from ..assemblies.clusters import Cluster
from ..assemblies.maps import Map
from ..assemblies.structures import Structure
from ..base import Model, is_built_in
from ..combined import Placed, Sum
from ..composite import Composite
from ..primitives.blobs import Ellipsoid, Point
from ..primitives.bodies import Ball, Faceted, Rounded, UnitGaussian
from ..rough import Rough
from ..solids.compiled_particles import CompiledParticle
from ..solids.generated_modules import symmetry_of
from ..solids.meshes import Meshed
from ..solids.polyhedron import Generated, Polyhedron

_DECLARED = {
    Symmetry.NONE: np.eye(3)[None],
    Symmetry.FIVE_FOLD: geometry.FIVE_FOLD_ROTATIONS,
    Symmetry.ICOSAHEDRAL: constants.R60,
    Symmetry.SPHERICAL: None,
}
_BOX = np.array([np.diag(signs) for signs in itertools.product([1.0, -1.0], repeat=3)])
_MOST_COPIES = 32  # of a cluster; more hardly ever share an operation
_PROBES = spread_directions(40) * np.linspace(0.3, 1, 40)[:, None]  # at which a polynomial is compared with its images
_surface_groups: "weakref.WeakKeyDictionary[Surface, PointGroup]" = weakref.WeakKeyDictionary()


def wedge(model: Model) -> Wedge:
    """Return the directions that an average of the intensity must cover."""
    return point_group(model).wedge(model.extent, is_real=density_phase(model) is not None)


def point_group(model: Model) -> PointGroup:
    """Return a group of operations that leave the density unchanged."""
    declared = PointGroup.about_origin(_DECLARED[model.symmetry])
    if declared.order == np.inf:
        return declared
    found = _from_parts(model) if is_built_in(model) else None
    return found if found is not None and found.order >= declared.order else declared


def _from_parts(model: Model) -> PointGroup | None:
    match model:
        case Sum():
            return _common_group([part for weight, part in model.terms if weight], model.extent)
        case Placed():
            return point_group(model.base).placed(model.size, model.matrix, np.array(model.shift))
        case Rough():
            return point_group(model.base)
        case Cluster() if len(model.positions) <= _MOST_COPIES:
            return _from_parts(model._copies)
        case Polyhedron():
            return _of_polyhedron(model)
        case Composite():
            return point_group(model._built)
        case Generated() if not any(model.shift):
            whole = symmetry_of(model.module, model.parameters) if model.part is None else None
            solid = whole or surface_group(model.vertices, np.array(fanned(model.faces)))
            return _keeping_polynomial(solid, model.terms, model.extent)
        case CompiledParticle() if not model.is_modulated:
            return model.point_group
        case CompiledParticle() if not any(model.shift) and model.point_group.matrices is not None:
            return _keeping_polynomial(model.point_group, model.terms, model.extent)
        case Meshed():
            if model.surface not in _surface_groups:
                _surface_groups[model.surface] = surface_group(model.vertices, model.faces)
            return _keeping_polynomial(_surface_groups[model.surface], model.terms, model.extent)
        case Faceted():
            return _keeping_polynomial(PointGroup.about_origin(geometry.FULL_GROUP), model.terms, model.extent)
        case Rounded():
            return PointGroup.about_origin(geometry.FULL_GROUP)
        case Ellipsoid():
            return _of_ellipsoid(np.array(model.semi_axes))
    return None


def _common_group(parts: Iterable[Model], size: float) -> PointGroup | None:
    groups = [point_group(part) for part in parts]
    return reduce(lambda one, other: one.intersection(other, size), groups) if groups else None


def _of_ellipsoid(semi_axes: np.ndarray) -> PointGroup:
    is_unique = (semi_axes == semi_axes[:, None]).sum(axis=1) == 1
    if is_unique.all():
        return PointGroup.about_origin(_BOX)
    return PointGroup(np.zeros((1, 3)), axes=np.eye(3)[is_unique])


def _of_polyhedron(model: Polyhedron) -> PointGroup:
    """Return a generated particle's group. It may swap the parts, and so exceed the parts' common group."""
    bodies: list[Any] = [placed.base for _, placed in model._built.terms]  # type: ignore[attr-defined]
    group = symmetry_of(bodies[0].module, bodies[0].parameters)
    if group is None or isinstance(bodies[0], CompiledParticle) or any(any(body.shift) for body in bodies):
        return point_group(model._built)
    for terms in {body.terms for body in bodies}:
        group = _keeping_polynomial(group, terms, model.extent / model.scale)
    return group.placed(model.scale, np.eye(3), np.zeros(3))


def _keeping_polynomial(group: PointGroup, terms: Terms, size: float) -> PointGroup:
    """Return the subgroup that also leaves the polynomial unchanged, within this distance of the origin."""
    if terms == ONE:
        return group
    assert group.matrices is not None
    points, centre = size * _PROBES, group.points[0]
    images = (points - centre) @ group.matrices.swapaxes(1, 2) + centre
    values = polynomials.evaluate(terms, points)
    changes = polynomials.evaluate(terms, images.reshape(-1, 3)).reshape(len(images), -1) - values
    return group.keeping(abs(changes).max(axis=1) <= SAME * np.median(abs(values)))


def density_phase(model: Model) -> complex | None:
    """Return a number of which the density is a real multiple everywhere, if one is known."""
    match model:
        case _ if not is_built_in(model):
            return None
        case Sum():
            terms = [(weight, density_phase(part)) for weight, part in model.terms if weight]
            return _common_phase([None if phase is None else weight * phase for weight, phase in terms])
        case Placed() | Rough():
            return density_phase(model.base)
        case Cluster():
            return density_phase(model.unit)
        case Composite():
            return density_phase(model._built)
        case Generated() | CompiledParticle() if any(model.shift):
            return None
        case CompiledParticle() if not model.has_real_density:
            return None
        case Generated() | CompiledParticle() | Meshed() | Faceted() | Ball() | UnitGaussian():
            return _common_phase([coefficient for _, coefficient in model.terms])
        case Rounded():
            return 1
        case Structure() if not model.scattering.absorbs:
            return 1
        case Ellipsoid():
            return model.density
        case Point():
            return model.weight
        case Map():
            return model.factor
    return None


def _common_phase(numbers: list[Any]) -> complex | None:
    if None in numbers:
        return None
    phases = np.array([number / abs(number) for number in numbers if number] or [1])
    return phases[0] if (abs((phases / phases[0]).imag) <= SAME).all() else None
