"""The placement of a part: the scalings, rotations and shifts of a chain of copies, composed exactly."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import sympy as sp

from ..vectors import Vector, cross, dot, plus, scaled, total, transformed, transposed, triple
from .abbreviations import Abbreviation, abbreviated
from .modulations import ZERO

Matrix = tuple[Vector, ...]  # rows

IDENTITY: Matrix = tuple(tuple(row) for row in sp.eye(3).tolist())
MIRROR: Matrix = (IDENTITY[0], IDENTITY[1], scaled(IDENTITY[2], -1))  # z → -z


@lru_cache(maxsize=256)
def rotation_matrix(axis: Vector, angle: sp.Expr) -> Matrix:
    """Return the rotation that is anticlockwise as seen from the tip of the axis, by Rodrigues' formula."""
    unit = scaled(axis, 1 / sp.sqrt(sp.expand(dot(axis, axis))))
    cosine, sine = sp.cos(angle), sp.sin(angle)
    columns = [
        total(
            [
                scaled(basis_vector, cosine),
                scaled(cross(unit, basis_vector), sine),
                scaled(unit, dot(unit, basis_vector) * (1 - cosine)),
            ]
        )
        for basis_vector in IDENTITY
    ]
    return tuple(tuple(map(sp.expand, row)) for row in transposed(columns))


def uniform_scale(matrix: Matrix) -> sp.Expr | None:
    """Return the factor of a matrix that only resizes, and None for any other."""
    return matrix[0][0] if sp.Matrix(matrix) == matrix[0][0] * sp.eye(3) else None


def determinant_of(operation: Matrix) -> int:
    """Return 1 for a rotation, and -1 for an operation that mirrors."""
    return round(triple(*([float(entry) for entry in row] for row in operation)))


def _short(vector: Vector) -> Vector:
    return tuple(map(abbreviated, vector))


def _product(left: Matrix, right: Matrix) -> Matrix:
    return transposed([_short(transformed(left, column)) for column in transposed(right)])


@dataclass(frozen=True)
class _Screw:
    """A run of shifts and of rotations about one axis. Angles add, so a helix has cos(nθ) and no power of cos θ."""

    axis: Vector
    start: Matrix  # before the first rotation
    angle: sp.Expr  # of all the rotations so far
    shifts: tuple[tuple[Vector, sp.Expr], ...]  # each with the angle reached before it

    def matrix(self) -> Matrix:
        return _product(rotation_matrix(self.axis, self.angle), self.start)

    def shift(self) -> Vector:
        rotated = [transformed(rotation_matrix(self.axis, self.angle - before), shift) for shift, before in self.shifts]
        return _short([sp.Add(*components) for components in zip(*rotated)])


@dataclass(frozen=True)
class Placement:
    """The affine map from r to matrix·r + shift. Each method returns the placement after one more step."""

    matrix: Matrix = IDENTITY
    determinant: sp.Expr = sp.S.One  # kept apart, since a rotation's does not simplify to 1 by itself
    shift: Vector = ZERO
    last_screw: _Screw | None = field(default=None, compare=False, repr=False)

    def __call__(self, point: Vector) -> Vector:
        return plus(transformed(self.matrix, point), self.shift)

    @property
    def numbers(self) -> list[sp.Expr]:
        """The determinant, the matrix by rows, and the shift."""
        return [self.determinant, *(entry for row in self.matrix for entry in row), *self.shift]

    def after(self, first: "Placement") -> "Placement":
        """Compose the placement with one that applies before it."""
        determinant = abbreviated(self.determinant * first.determinant)
        return Placement(_product(self.matrix, first.matrix), determinant, _short(self(first.shift)))

    def transformed(self, operation: Matrix) -> "Placement":
        return Placement(operation, sp.Integer(determinant_of(operation))).after(self)

    def scaled(self, factors: Vector) -> "Placement":
        scaling = tuple(scaled(row, factor) for row, factor in zip(IDENTITY, factors))
        determinant = abbreviated(self.determinant * sp.prod(factors))
        return Placement(_product(scaling, self.matrix), determinant, _short(transformed(scaling, self.shift)))

    def rotated(self, axis: Vector, angle: sp.Expr) -> "Placement":
        screw = self.last_screw
        if screw is None or screw.axis != axis:
            screw = _Screw(axis, self.matrix, sp.S.Zero, ((self.shift, sp.S.Zero),))
        elif any(entry.has(Abbreviation) for entry in self.shift):  # too long to read anyway, so it rotates as a whole
            screw = replace(screw, shifts=((self.shift, screw.angle),))
        screw = replace(screw, angle=screw.angle + angle)
        return Placement(screw.matrix(), self.determinant, screw.shift(), screw)

    def shifted(self, offset: Vector) -> "Placement":
        screw = self.last_screw
        if screw is not None:
            screw = replace(screw, shifts=(*screw.shifts, (offset, screw.angle)))
        return replace(self, shift=_short(plus(self.shift, offset)), last_screw=screw)

    def of_mirror_image(self) -> "Placement":
        """Return the placement that takes the solid's image in the plane z = 0 to the same position."""
        return Placement(_product(self.matrix, MIRROR), -self.determinant, self.shift)
