"""The derivative of a solid's transform as its vertices move, by the Reynolds transport theorem.

The surface sweeps out volume at its normal velocity, which is linear on each triangle. So the derivative is a sum, over
triangles and their corners, of (velocity·area vector) times the derivative of the triangle's mean wave by that corner's
phase, over RATE.
"""

import sympy as sp

from ..disk_cache import disk_cached
from ..ir.autodiff import with_derivatives
from ..ir.kernel import Choose, Kernel, KernelBuilder, Record, Table, as_kernel
from ..ir.program import Entry
from ..ir.routine import Builder, Routine, needed_steps, reals
from ..vectors import cross, dot, minus
from . import triangle
from .corners import Corners, change_statements
from .points import Q
from .simplex import RATE
from .solid import PARTS, far_away
from .thresholds import FAR, TIGHT_SPREAD
from .triangle import CORNERS, FLUX

MOTION = Record(
    "motion",
    "A solid in its own frame, and how fast its vertices move with one parameter.",
    (
        Table("triangle_count", "of the whole surface", is_integer=True),
        Table("triangles", "their corners", 2, 3, True),
        Table("vertices", "x, y, z", 2, 3),
        Table("velocities", "of the vertices", 2, 3),
        Table("radius", "of the solid"),
    ),
)


@disk_cached
def _weighted_means(form: Routine) -> Routine:
    """Make the routine for a triangle's mean of the wave times each barycentric coordinate.

    `form` gives i·flux·mean/corner_scale, and its derivative by a phase brings down RATE times that coordinate.
    """
    count, steps = len(form.results), Builder()
    steps.steps += [(symbol, value.xreplace({FLUX: 1})) for symbol, value in form.steps]
    derivatives = with_derivatives(steps.routine(form.name, form.summary, CORNERS, *form.results), CORNERS)
    factor = triangle.corner_scale() / (sp.I * RATE)
    results = [factor * derivatives.results[4 * part + 1 + corner] for part in range(count) for corner in range(3)]
    summary = f"By {form.name}, a triangle's mean of the wave times the weight of each corner."
    return Routine(f"{form.name}_by_corner", summary, CORNERS, needed_steps(derivatives.steps, results), tuple(results))


def _change(is_real: bool) -> Kernel:
    steps, parts = KernelBuilder(MOTION), PARTS[: 1 if is_real else 2]
    sums = steps.zeros(parts)
    with steps.loop("triangle", 0, steps.read("count", "triangle_count"), ordered=True) as number:
        indices = [steps.read(f"place_{corner}", "triangles", number, k) for k, corner in enumerate(CORNERS)]
        corners = [steps.read_vector(str(corner), "vertices", index) for corner, index in zip(CORNERS, indices)]
        sides = [steps.lets((f"side_{k}_{axis}" for axis in "xyz"), minus(corners[k], corners[0])) for k in (1, 2)]
        area = steps.lets(("area_x", "area_y", "area_z"), (entry / 2 for entry in cross(*sides)))
        sweeps = [
            steps.let(f"sweep_{corner}", dot(steps.read_vector(f"velocity_{corner}", "velocities", index), area))
            for corner, index in zip(CORNERS, indices)
        ]
        a, b, c = steps.lets(CORNERS, (dot(corner, Q) for corner in corners))
        means = reals(" ".join(f"{part}_{corner}" for part in parts for corner in CORNERS))
        forms = (_weighted_means(form(len(parts))) for form in (triangle.from_series, triangle.from_edges))
        near, far = (as_kernel(form, means) for form in forms)
        is_tight = triangle.spread([b - a, c - b, a - c]) < TIGHT_SPREAD.symbol
        steps.body.append(Choose(is_tight, (near, far), CORNERS, means))
        steps.add(sums, [dot(sweeps, means[3 * part : 3 * part + 3]) for part in range(len(parts))])
    is_near = dot(Q, Q) * steps.read("radius", "radius") ** 2 <= FAR.symbol**2
    steps.body.append(Choose(is_near, (None, far_away("_change_far_away", sums)), Q, sums))
    return steps.kernel("_change", "The derivative of F by one parameter.", Q, sums)


@disk_cached
def _plain_entry(is_real: bool) -> Entry:
    return Entry("_fill_change", _change(is_real), block=256)


def entry(is_real: bool, corners: Corners | None = None) -> Entry:
    """Make the entry point. Given one solid's corners, it first tries Brion's formula, which is far cheaper."""
    plain = _plain_entry(is_real)
    if corners is None:
        return plain
    steps, outputs = KernelBuilder(MOTION), plain.kernel.outputs
    is_safe = change_statements(steps, corners, Q, outputs)
    steps.body.append(Choose(is_safe, (None, plain.kernel), Q, outputs))
    return Entry(plain.name, steps.kernel("_quick_change", plain.kernel.summary, Q, outputs))
