"""The transform of a set of points."""

from ..disk_cache import disk_cached
from ..ir.kernel import KernelBuilder, Record, Table
from ..ir.program import Entry, Program
from ..ir.routine import Builder, Routine, reals
from ..vectors import dot
from .simplex import wave
from .waves import in_turns, wave_routines

Q = reals("qx qy qz")
_SITES = Record(
    "sites",
    "Where the points are.",
    (Table("site_count", "of points", is_integer=True), Table("positions", "x, y, z", 2, 3)),
)


@disk_cached
def point_wave() -> Routine:
    r, steps = reals("x y z"), Builder()
    parts = map(in_turns, wave(steps.let("phase", dot(Q, r))).as_real_imag())
    return steps.routine("_point_wave", "The real and imaginary parts of the transform of a point.", [*Q, *r], *parts)


def program() -> Program:
    steps = KernelBuilder(_SITES)
    sums = steps.zeros(["real", "imaginary"])
    with steps.loop("site", 0, steps.read("count", "site_count")) as site:
        position = steps.read_vector("at", "positions", site)
        steps.add(sums, steps.apply(["wave_real", "wave_imaginary"], point_wave(), *Q, *position))
    return Program(
        [Entry("_fill", steps.kernel("_phase_sum", "The sum of the points' waves.", Q, sums))], wave_routines()
    )
