"""The placed primitives of a generated particle, in real space.

A piece is one polyhedron, ball or Gaussian under an affine map. Its images are its copies under the orthogonal matrices
in `images`, and the "first image" is the piece before any of them is applied.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import ndimage

from ...core import geometry
from ...numerics import blurring, polynomials
from ...numerics.boundaries import Boundary
from ...numerics.polynomials import Terms
from ..primitives.bodies import GAUSSIAN_RADIUS, GAUSSIAN_REACH

# Of the size, and normal to no likely face. A point on a face between two images then lies in only one of them.
_TIE_BREAK = 1e-13 * np.log([2, 3, 7])
_MOST_NODES = 320  # along one side of a grid
_NODES_PER_CYCLE = 2  # of a wave within the blur, beyond those for a uniform density
_MOST_CYCLES = 4  # of a wave in one roughness; the nodes for a point grow as its cube


@dataclass(frozen=True, eq=False)
class Piece:
    """A primitive whose point w lies at matrix·w + shift, with its images. It has the density Σ terms·exp(2πi k·w)."""

    primitive: str  # "polyhedron", "sphere" or "gaussian"
    vertices: np.ndarray  # of a polyhedron, before it is placed
    faces: Sequence[Sequence[int]]
    determinant: float  # a tetrahedron that is cut from a concave solid may count negatively
    matrix: np.ndarray
    shift: np.ndarray
    roughness: float
    images: np.ndarray
    waves: Sequence[tuple[np.ndarray, Terms]]  # k, and the terms

    @cached_property
    def boundary(self) -> Boundary:
        faces = self.faces if self.determinant > 0 else [face[::-1] for face in self.faces]
        return Boundary(self.vertices @ self.matrix.T + self.shift, faces)

    @cached_property
    def principal_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The directions of a round piece's axes, as columns, and how far the matrix stretches each."""
        directions, lengths, _ = np.linalg.svd(self.matrix)
        return directions, lengths

    @cached_property
    def degree(self) -> int:
        return max(polynomials.degree(terms) for _, terms in self.waves)

    @cached_property
    def wavenumber(self) -> float:
        """The largest wavenumber in its density, in cycles per length."""
        return max(float(np.linalg.norm(k @ self._inverse)) for k, _ in self.waves)

    @cached_property
    def reach(self) -> float:
        """The radius of a round primitive. A real exponential moves a Gaussian's peak, and a power widens it."""
        if self.primitive == "sphere":
            return 1.0
        drift = max(2 * np.pi * float(np.linalg.norm(k.imag)) for k, _ in self.waves)
        return GAUSSIAN_REACH + np.sqrt(self.degree) + drift

    @cached_property
    def _bounding_ball(self) -> tuple[np.ndarray, float]:
        """The centre and the radius of a ball that holds the first image, before it is blurred."""
        if not self.faces:
            return self.shift, self.reach * self.principal_axes[1][0]
        centre = self.boundary.vertices.mean(axis=0)
        return centre, float(geometry.lengths(self.boundary.vertices - centre).max())

    @property
    def extent(self) -> float:
        sharp = self.boundary.radius if self.faces else float(np.linalg.norm(self.shift)) + self._bounding_ball[1]
        return sharp + GAUSSIAN_REACH * self.roughness

    @property
    def circumradius(self) -> float:
        """The radius without blur or tails. A Gaussian counts as the ellipsoid of its volume."""
        if self.faces:
            return self.boundary.radius
        radius = GAUSSIAN_RADIUS if self.primitive == "gaussian" else 1
        return float(np.linalg.norm(self.shift) + radius * self.principal_axes[1][0])

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self.matrix)

    @cached_property
    def constant(self) -> complex | None:
        """The density if it is uniform, and otherwise None."""
        if self.degree or self.wavenumber:
            return None
        return sum(a for _, terms in self.waves for _, a in terms)

    def _local_points(self, r: np.ndarray) -> np.ndarray:
        return (r - self.shift) @ self._inverse.T

    def filling(self, r: np.ndarray) -> np.ndarray:
        """Return the first image's density at points that lie within it, including a Gaussian's profile."""
        w = self._local_points(r)
        exponent = -(w**2).sum(axis=1) / 2 if self.primitive == "gaussian" else 0
        each = (
            polynomials.evaluate(terms, w) * np.exp(exponent + 2j * np.pi * (w @ k) if k.any() else exponent)
            for k, terms in self.waves
        )
        return np.sign(self.determinant) * sum(each)

    def _sharp(self, r: np.ndarray) -> np.ndarray:
        is_within = self.boundary.holds(r) if self.faces else geometry.lengths(self._local_points(r)) <= self.reach
        result = np.zeros(len(r), complex)
        result[is_within != 0] = self.filling(r[is_within != 0])
        return result

    def _blurred(self, r: np.ndarray) -> np.ndarray:
        """Convolve the first image with the roughness's Gaussian, by quadrature at each point.

        The rules take lengths in units of the roughness, along a round piece's principal axes.
        """
        unit, cycles = self.roughness, self.roughness * self.wavenumber
        if cycles > _MOST_CYCLES and self.primitive != "gaussian":
            raise ValueError(
                f"a part's roughness spans {cycles:.3g} periods of its density's wave, and the density at a point is "
                f"given only up to {_MOST_CYCLES}; use a map, or the transform"
            )
        extra = self.degree // 2 + int(_NODES_PER_CYCLE * 2 * blurring.REACH * cycles)
        if self.faces:
            density = None if self.constant is not None else lambda points: self.filling(unit * points)
            values = [
                blurring.over_polyhedron(point, self.boundary.corners / unit, density, extra) for point in r / unit
            ]
        else:
            directions, lengths = self.principal_axes
            points = (r - self.shift) @ directions / unit
            if self.primitive == "gaussian":
                return self._blurred_gaussian(points)
            density = (
                None if self.constant is not None else lambda x: self.filling(unit * x @ directions.T + self.shift)
            )
            values = [blurring.over_ellipsoid(point, lengths / unit, density, extra) for point in points]
        return np.array(values) * (1 if self.constant is None else np.sign(self.determinant) * self.constant)

    def _blurred_gaussian(self, points: np.ndarray) -> np.ndarray:
        directions, lengths = self.principal_axes
        to_local = self._inverse @ directions * self.roughness

        def polynomial(terms: Terms, x: np.ndarray) -> np.ndarray:
            return polynomials.evaluate(terms, x @ to_local.T)

        widths = lengths / self.roughness
        each = (
            blurring.over_gaussian(points, widths, k @ to_local, partial(polynomial, terms), self.degree)
            for k, terms in self.waves
        )
        return sum(each, np.zeros(len(points), complex))

    @cached_property
    def _grids(self) -> dict[float, tuple[np.ndarray, float, np.ndarray]]:
        return {}

    def _grid(self, wanted_step: float) -> tuple[np.ndarray, float, np.ndarray]:
        """Sample the sharp piece and blur it. Return the first node's position, the step, and the values."""
        if self.faces:
            low, high = self.boundary.vertices.min(axis=0), self.boundary.vertices.max(axis=0)
        else:
            low, high = (self.shift + sign * self.reach * geometry.lengths(self.matrix) for sign in (-1, 1))
        margin = blurring.GRID_REACH * self.roughness + wanted_step
        step = max(wanted_step, float((high - low).max() + 2 * margin) / _MOST_NODES)
        # A map's samples lie at odd multiples of half its step.
        x, y, z = (step * (np.arange((a - margin) // step, (b + margin) // step + 1) + 0.5) for a, b in zip(low, high))
        values = np.empty((len(x), len(y), len(z)), np.complex64)
        for layer, layer_x in zip(values, x):
            nodes = np.stack(np.meshgrid(layer_x, y, z, indexing="ij"), axis=-1)
            layer[:] = self._sharp(nodes.reshape(-1, 3)).reshape(layer.shape)
        blurred = ndimage.gaussian_filter(values, self.roughness / step, mode="constant", truncate=blurring.GRID_REACH)
        return np.array([x[0], y[0], z[0]]), step, blurred

    def _from_grid(self, r: np.ndarray, wanted_step: float) -> np.ndarray:
        if wanted_step not in self._grids:
            self._grids.clear()  # each is large
            self._grids[wanted_step] = self._grid(wanted_step)
        first, step, values = self._grids[wanted_step]
        return ndimage.map_coordinates(values, ((r - first) / step).T, order=1)

    def density(self, r: np.ndarray, particle_extent: float) -> np.ndarray:
        """Add up the densities of all the piece's images, at points of shape (n, 3)."""
        of_first_image: Any = self._blurred if self.roughness else self._sharp
        if self.roughness and (samples := blurring.samples_across.get()):
            of_first_image = partial(self._from_grid, wanted_step=2 * particle_extent / samples)
        centre, radius = self._bounding_ball
        radius = radius * (1 + 1e-9) + blurring.REACH * self.roughness
        result, squares = np.zeros(len(r), complex), np.einsum("ij,ij->i", r, r)
        in_shell = np.flatnonzero(abs(np.sqrt(squares) - np.linalg.norm(centre)) <= radius)
        points = r[in_shell] + _TIE_BREAK * particle_extent
        for operation in self.images:
            near = np.flatnonzero(geometry.lengths(points - operation @ centre) <= radius)
            if len(near):
                result[in_shell[near]] += of_first_image(points[near] @ operation)
        return result


def pieces_of(terms: Sequence[Mapping[str, Any]]) -> list[Piece]:
    """Join the terms of a generated module that differ only in their wave. Those without a volume are left out."""
    by_body: dict[Any, list[Mapping[str, Any]]] = {}
    for term in terms:
        if term["determinant"]:
            by_body.setdefault((term["part"], term["matrix"].tobytes(), term["shift"].tobytes()), []).append(term)
    names = ("primitive", "vertices", "faces", "determinant", "matrix", "shift", "roughness", "images")
    return [
        Piece(
            **{name: same[0][name] for name in names},
            waves=[(term["k"], tuple(zip(term["powers"], term["coefficients"].tolist()))) for term in same],
        )
        for same in by_body.values()
    ]
