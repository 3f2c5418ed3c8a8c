"""The derivatives of a particle's transform by its parameters."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .generated import _IS_REAL, _fill_change, _Motion, _placement_derivatives, parameters
from .inputs import _columns, _evaluate
from .particle import _floats, _geometry_at, _Part, _parts_at
from .solids import _as_placements, _Placement

# ---- included from here on ----

_CHANGE_CHUNK = 16000  # as many points as keep NumPy's temporaries in the cache


def _part_velocities(part: _Part, change: _Placement, values: tuple[float, ...], index: int) -> np.ndarray:
    """Of its vertices, as the parameter of this index changes its placement and its solid."""
    of_solid = part._solid.velocities(values, _floats)[index] @ part._place.matrix.T
    return of_solid + part._unplaced @ change.matrix.T + change.shift


def _derivative(q: ArrayLike, values: tuple[float, ...], index: int, threads: int | None) -> Any:
    """Each part adds the change of its density, and what its surface sweeps out."""
    changes = _as_placements(_floats(_placement_derivatives(*values)).reshape(len(values), -1)[index])
    own_radius, motions = _geometry_at(values).radius, []
    for part, change in zip(_parts_at(values), changes):
        velocities, triangles = _part_velocities(part, change, values, index), part._solid.triangles
        if velocities.any():
            motions.append((part.density, _Motion(len(triangles), triangles, part.vertices, velocities, own_radius)))

    changing = [(part, change.density) for part, change in zip(_parts_at(values), changes) if change.density]

    def write_chunk(rows: np.ndarray, out: np.ndarray) -> None:
        out[:] = 0 if motions or changing else np.where(np.isnan(rows).any(axis=1), np.nan, 0)
        for part, density_rate in changing:
            out += density_rate * part.form_factor(rows)
        share = np.empty_like(out)
        for density, motion in motions:
            _fill_change(rows, _columns(share), motion)
            out += density * share

    return _evaluate(write_chunk, q, float if _IS_REAL else complex, _CHANGE_CHUNK, threads)


def _derivatives_at(q: ArrayLike, values: tuple[float, ...], threads: int | None) -> dict[str, Any]:
    return {name: _derivative(q, values, index, threads) for index, name in enumerate(parameters)}
