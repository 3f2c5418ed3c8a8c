"""The icosahedron, with each of its 20 tetrahedra times the wave exp(2πi k·normal·r) of its own face (paper 3.4.1).

That wave has one phase on the whole face, the same for all faces. Each tetrahedron's mean is therefore that of the
plain wave, with only the centre's phase changed, and the 20 share the waves of the 12 vertices.
"""

from collections import defaultdict

import mpmath as mp
import sympy as sp

from ..errors import require
from ..ir.kernel import KernelBuilder, Record, Table
from ..ir.program import Constant, Entry, Program
from ..ir.routine import Builder, Routine, number, reals
from ..shapes.frame import snapped
from ..shapes.hull import DIGITS, NEGLIGIBLE
from ..shapes.shape_file import built_in
from ..vectors import Vector, cross, dot, length, minus, triple, unit
from .points import Q
from .simplex import PHASES, vertex_weights, wave
from .vertices import ROUNDING
from .waves import in_turns, wave_routines

(WAVENUMBER,) = reals("wavenumber")
_TABLES = Record("tables", "The modulation.", (Table(WAVENUMBER.name, "in cycles per radius"),))
_ROUNDINGS = 8 + 19 + 3 + 13 + 5  # of a weight, the sum at a corner, a wave, the sum of the corners, and the factor
_MOST_ERROR = Constant.named("_MOST_ERROR", 1e-14, "of the volume; the tolerance of the tetrahedra")


def _weight_scale() -> sp.Expr:
    """Return c such that a corner's weight in a tetrahedron's mean is c over the product of its three gaps."""
    gaps = [sp.prod(other - phase for other in PHASES if other != phase) for phase in PHASES]
    scales = {sp.cancel(weight * product) for weight, product in zip(vertex_weights(3), gaps)}
    require(len(scales) == 1, "a tetrahedron's corner weights share one factor")
    return scales.pop()


def _depth_and_volume(faces: list[list[Vector]]) -> tuple[sp.Expr, sp.Expr]:
    """Return the faces' distance from the centre, and the volume of each one's tetrahedron."""
    depths = [dot(a, unit(cross(minus(b, a), minus(c, a)))) for a, b, c in faces]
    volumes = [triple(*corners) / 6 for corners in faces]
    require(max(max(values) - min(values) for values in (depths, volumes)) < NEGLIGIBLE, "the tetrahedra are alike")
    return number(depths[0]), number(volumes[0])


def _phases(steps: Builder, points: list[Vector]) -> list[sp.Expr]:
    """Add a step for the phase of each vertex. Opposite vertices share one."""
    phases: list[sp.Expr] = []
    for index, point in enumerate(points):
        opposite = [phase for phase, other in zip(phases, points) if length(minus(other, point)) > 2 - NEGLIGIBLE]
        product = dot([number(entry) for entry in snapped(point)], Q)
        phases.append(-opposite[0] if opposite else steps.let(f"phase_{index}", product))
    return phases


def _weights(steps: Builder, tetrahedra: list[list[sp.Expr]]) -> dict[sp.Expr, list[sp.Symbol]]:
    """Return each corner's weights in its tetrahedra, by its phase and without their common factor."""
    inverses: dict[sp.Expr, sp.Expr] = {}

    def inverse(gap: sp.Expr) -> sp.Expr:
        if gap not in inverses:
            inverses[gap] = steps.let(f"inverse_{len(inverses) // 2}", 1 / gap)
            inverses[-gap] = -inverses[gap]
        return inverses[gap]

    weights = defaultdict(list)
    for face, corners in enumerate(tetrahedra):
        for index, corner in enumerate(corners):
            product = sp.prod(inverse(other - corner) for other in corners if other != corner)
            weights[corner].append(steps.let(f"weight_{face}_{index}", product))
    return weights


def _from_corners() -> Routine:
    steps, solid = Builder(), built_in("icosahedron").solid
    with mp.workdps(DIGITS):
        points = list(solid.points())
        depth, volume = _depth_and_volume([[points[corner] for corner in face] for face in solid.faces])
        phases = _phases(steps, points)
    centre = steps.let("centre", depth * WAVENUMBER)
    weights = _weights(steps, [[centre, *(phases[corner] for corner in face)] for face in solid.faces])
    waves: dict[sp.Expr, sp.Expr] = {}
    for index, phase in enumerate(key for key in weights if key.is_Symbol):
        cosine, sine = (
            steps.let(f"wave_{index}_{n}", in_turns(part)) for n, part in enumerate(wave(phase).as_real_imag())
        )
        waves |= {phase: cosine + sine * sp.I, -phase: cosine - sine * sp.I}
    total = sum(
        steps.let(f"corner_{n}", sum(addends)) * waves[phase] for n, (phase, addends) in enumerate(weights.items())
    )
    real, imaginary = (steps.let(f"sum_{n}", part) for n, part in enumerate(sp.expand(total).as_real_imag()))
    # All four phases were raised by the centre's, which its wave undoes.
    transform = sp.N(volume * _weight_scale(), DIGITS) * waves[-centre] * (real + sp.I * imaginary)
    sizes = steps.let("sizes", sum(abs(weight) for addends in weights.values() for weight in addends))
    error = sp.N(_ROUNDINGS * ROUNDING * abs(_weight_scale()) / len(solid.faces)) * sizes
    summary = "The real and imaginary parts of F, then a bound on their rounding error as a fraction of the volume."
    return steps.routine("_from_corners", summary, [*Q, WAVENUMBER], *sp.expand(transform).as_real_imag(), error)


def program() -> Program:
    steps = KernelBuilder(_TABLES)
    wavenumber = steps.read(WAVENUMBER.name, WAVENUMBER.name)
    *parts, error = steps.apply(["own_real", "own_imaginary", "error"], _from_corners(), *Q, wavenumber)
    is_safe = error <= _MOST_ERROR.symbol
    outputs = steps.lets(["real", "imaginary"], (sp.Piecewise((part, is_safe), (sp.nan, True)) for part in parts))
    kernel = steps.kernel("_where_safe", "F, or NaN where its rounding error may be too large.", Q, outputs)
    return Program([Entry("_fill", kernel)], wave_routines(), constants=[_MOST_ERROR])
