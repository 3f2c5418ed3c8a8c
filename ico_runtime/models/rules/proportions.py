"""Describes a model up to its size and a factor on its density. Models with equal descriptions share a table."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...numerics.polynomials import ONE
from ..base import Model, is_built_in
from ..combined import Placed, hash_key
from ..primitives.blobs import Ellipsoid
from ..rough import Rough
from ..solids.compiled_particles import CompiledParticle
from ..solids.pieces import Piece
from ..solids.polyhedron import Generated

_ROUNDING = 1e-14  # what the arithmetic of building a model may leave
_KEY_DECIMALS = 10  # enough to tell the step of a derivative, and few enough that rounding seldom changes them


@dataclass(frozen=True, eq=False)
class Proportions:
    """A model up to scale. Its density at r is `weight` times one fixed function of r/extent."""

    kind: Hashable  # all that must be exactly the same
    lengths: np.ndarray  # in units of the extent
    factors: np.ndarray
    weight: complex

    @property
    def approximate_key(self) -> Hashable:
        """A hash key that is almost always the same for proportions that are alike."""
        numbers = np.concatenate([self.lengths, np.log(abs(self.factors) + 1e-300)])
        return self.kind, round(float(numbers @ np.sin(np.arange(len(numbers)) + 1)), _KEY_DECIMALS)

    def is_like(self, other: "Proportions") -> bool:
        return (
            self.kind == other.kind
            and bool((abs(self.lengths - other.lengths) <= _ROUNDING).all())
            and bool((abs(self.factors - other.factors) <= _ROUNDING * abs(self.factors)).all())
        )


@dataclass
class _Description:
    kinds: list[Hashable] = field(default_factory=list)
    lengths: list[float] = field(default_factory=list)
    factors: list[Any] = field(default_factory=list)

    def add(self, model: Model, unit: float, divisor: complex = 1) -> None:
        """Describe a model, with its lengths in this unit and its density divided by the divisor."""
        addends = list(model._addends)
        self.kinds.append(len(addends))
        for weight, part in addends:
            self.factors.append(weight / divisor)
            self._add_part(part, unit)

    def _add_part(self, part: Model, unit: float) -> None:
        match part:
            case Placed():
                self.kinds.append(part.quaternion)
                self.lengths += [length / unit for length in part.shift]
                self.add(part.base, unit / part.size)
            case Rough():
                self.kinds.append(Rough)
                self.lengths.append(part.roughness / unit)
                self.add(part.base, unit)
            case Generated() if part.terms == ONE and not any(part.shift):
                self.kinds.append((part.kernel, part.part))
                self.lengths += (part.vertices.ravel() / unit).tolist()
            case CompiledParticle() if not part.is_modulated:
                self.kinds.append((part.kernel, len(part.pieces)))
                for piece in part.pieces:
                    self._add_piece(piece, unit)
            case Ellipsoid() if is_built_in(part):
                self.kinds.append(Ellipsoid)
                self.lengths += [length / unit for length in part.semi_axes]
                self.factors.append(part.density)
            case _:
                self.kinds.append(hash_key(part))
                self.factors.append(unit)

    def _add_piece(self, piece: Piece, unit: float) -> None:
        """Describe a piece.

        A varying density depends on the primitive's local coordinates, which scaling leaves alone.
        """
        if piece.faces and piece.constant is not None:
            lengths, ratios = piece.boundary.vertices, []
        else:
            lengths, ratios = np.vstack([piece.matrix, piece.shift]), piece.vertices.ravel().tolist()
        self.kinds.append((piece.primitive, len(piece.images), tuple(len(terms) for _, terms in piece.waves)))
        self.lengths += [*(lengths.ravel() / unit), piece.roughness / unit, *ratios]
        for k, terms in piece.waves:
            self.lengths += [*k.real, *k.imag]
            self.factors += [a for _, a in terms]


def proportions(model: Model) -> Proportions:
    """Describe a model, whose extent must not be 0."""
    weight = next((weight for weight, _ in model._addends if weight), 1.0)
    description = _Description()
    description.add(model, model.extent, weight)
    return Proportions(tuple(description.kinds), np.array(description.lengths), np.array(description.factors), weight)
