"""The implementation of the public functions in a particle's NumPy or Numba module, like one_solid.py."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .columns import _linear_from_gradient
from .generated import _BATCHES, _HAS_REAL_SUM, _PARTS, _RANGES, _Terms
from .geometry import _Geometry
from .inputs import _columns, _evaluate
from .library_numpy import _floats
from .particle import _FIRST_COEFFICIENT, _PAIRS_AT_ONCE, _ROUGHNESS, _images_of, _Particle
from .particle_polynomials import _copy_polynomial, _particle_polynomial
from .parts import _geometry_of, _Part, _part_rows, _parts_of, _terms_of
from .terms import _checked_terms, _degree

# ---- included from here on ----

_RESULT = float if _HAS_REAL_SUM else complex  # the type of F at real q


@functools.lru_cache(maxsize=64)
def _particle_at(values: tuple[float, ...]) -> _Particle:
    return _Particle(values, _floats)


def _writer(function: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray, np.ndarray], None]:
    def write_chunk(rows: np.ndarray, out: np.ndarray) -> None:
        _columns(out)[:] = _columns(function(rows))

    return write_chunk


def _transform_of(particle: _Particle, q: ArrayLike, threads: int | None) -> Any:
    is_complex = np.iscomplexobj(q)
    write_chunk = _writer(functools.partial(particle.total, "complex_value" if is_complex else "value"))
    return _evaluate(write_chunk, q, complex if is_complex else _RESULT, _PAIRS_AT_ONCE, threads, (), is_complex)


def _transform_and_gradient_of(particle: _Particle, q: ArrayLike, threads: int | None) -> tuple[Any, np.ndarray]:
    both = _evaluate(_writer(functools.partial(particle.total, "gradient")), q, _RESULT, _PAIRS_AT_ONCE, threads, (4,))
    return both[..., 0][()], both[..., 1:]


def _derivatives_at(q: ArrayLike, values: tuple[float, ...], threads: int | None) -> dict[str, Any]:
    write_chunk = _writer(functools.partial(_particle_at(values).changes, indices=range(len(values))))
    every = _evaluate(write_chunk, q, _RESULT, _PAIRS_AT_ONCE, threads, (len(values),))
    return {name: every[..., index].copy()[()] for index, name in enumerate(_RANGES)}


def _polynomial_at(particle: _Particle, rows: np.ndarray, terms: _Terms) -> np.ndarray:
    if _degree(terms) == 1 and not np.iscomplexobj(rows):
        return _linear_from_gradient(particle.total("gradient", rows), terms)
    return _particle_polynomial(particle, rows, terms)


def _polynomial_of(particle: _Particle, q: ArrayLike, terms: _Terms, threads: int | None) -> Any:
    write_chunk = _writer(lambda rows: _polynomial_at(particle, rows, terms))
    return _evaluate(write_chunk, q, complex, _PAIRS_AT_ONCE, threads)


class _PartWithTransforms:
    """A part with the attributes of `_Part`. Its transforms are those of its first image, sharp and at density 1."""

    def __init__(self, part: _Part, primitive: Any, row: np.ndarray) -> None:
        self.name, self.density, self.volume, self.vertices, self.faces, self.images = part
        self._primitive, self._rows = primitive, np.r_[row[:_FIRST_COEFFICIENT], 1, 0][None]
        self._rows[0, _ROUGHNESS] = 0

    def _at(self, rows: np.ndarray, terms: _Terms) -> np.ndarray:
        uniform = _BATCHES[0]._replace(powers=[(0, 0, 0)], grows=False, is_rough=False)
        return _copy_polynomial(self._primitive, uniform, rows, terms, self._rows)

    def form_factor(self, q: ArrayLike) -> Any:
        is_complex = np.iscomplexobj(q)
        write_chunk = _writer(lambda rows: self._at(rows.view(complex) if is_complex else rows, (((0, 0, 0), 1),)))
        return _evaluate(write_chunk, q, complex, _PAIRS_AT_ONCE, None, (), is_complex)

    def polynomial(self, q: ArrayLike, terms: Mapping[Any, complex]) -> Any:
        write_chunk = _writer(functools.partial(self._at, terms=_checked_terms(terms)))
        return _evaluate(write_chunk, q, complex, _PAIRS_AT_ONCE // 4, None)


def _parts_at(values: tuple[float, ...]) -> tuple[_PartWithTransforms, ...]:
    particle = _particle_at(values)
    primitives = [particle.primitives[part["primitive"]] for part in _PARTS]
    return tuple(map(_PartWithTransforms, _parts_of(particle), primitives, _part_rows(particle)))


def _geometry_at(values: tuple[float, ...]) -> _Geometry:
    total, furthest, corners = _geometry_of(_particle_at(values))
    return _Geometry(total.item(), furthest.item(), corners)


def _listed_terms(values: Sequence[float]) -> list[dict[str, Any]]:
    """Describe each term for the runtime, which draws the density from them."""
    particle, found = _particle_at(tuple(values)), []
    for part, batch, copy in _terms_of(particle):
        primitive = particle.primitives[batch.primitive]
        body = {"primitive": primitive.name, "vertices": primitive.vertices, "faces": primitive.faces}
        found.append({"part": part, **body, **copy._asdict(), "powers": batch.powers, "images": _images_of(part)})
    return found
