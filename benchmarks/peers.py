"""What `compare` finds in BornAgain and coxeter, through their public Python functions."""

from collections.abc import Callable, Iterator

import bornagain
import coxeter
import numpy as np

import ico_derive
from harness import Row, frames_on_a_face, uniform_q
from ico_generated import icosahedron, tetrahedron

_CUBE = {"name": "cube", "symmetry": "Oh", "vertices": [[0.5, 0.5, 0.5]]}
_POINTS = 1000


def _as_it_is(solid: object) -> Callable[[np.ndarray], np.ndarray]:
    return lambda big_q: np.array([solid.formfactorAtBottom(bornagain.C3(*point)) for point in big_q.tolist()])


def _bornagain_icosahedron() -> Callable[[np.ndarray], np.ndarray]:
    """Return BornAgain's icosahedron in our axes, about its centre and with our sign."""
    a, b, c = icosahedron.vertices[:3]
    on_its_face = _as_it_is(bornagain.Icosahedron(float(np.linalg.norm(a - b))))
    height, probe = np.linalg.norm(a + b + c) / 3, uniform_q(20)

    def in_frame(frame: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        def transform(q: np.ndarray) -> np.ndarray:
            big_q = -2 * np.pi * q @ frame.T
            return on_its_face(big_q) * np.exp(-1j * height * big_q[:, 2])

        return transform

    ours = icosahedron.form_factor(probe)
    return min(map(in_frame, frames_on_a_face()), key=lambda transform: abs(transform(probe) - ours).max())


def _row(task: str, theirs: object, ours: object) -> Row:
    worst = max((check for check in theirs.checks if np.isfinite(check.worst_error)), key=lambda row: row.worst_error)
    our_error = max(check.worst_error for check in ours.checks)
    by_region = ", ".join(f"{check.region} {check.worst_error:.0e}" for check in theirs.checks if not check.passed)
    findings = " ".join([f"Above 1e-12 in: {by_region or 'no region'}.", *theirs.notes])
    return Row(task, f"{our_error:.1e} V", worst.worst_error / our_error, f"{worst.worst_error:.1e} V. {findings}")


def accuracy() -> Iterator[Row]:
    for name, module in ("icosahedron", icosahedron), ("tetrahedron", tetrahedron):
        ours = ico_derive.compare(module.form_factor, name, points=_POINTS)
        peer = coxeter.shapes.ConvexPolyhedron(module.vertices).compute_form_factor_amplitude
        theirs = ico_derive.compare(peer, name, angular=True, points=_POINTS)
        yield _row(f"Worst error of the {name}, beside coxeter's", theirs, ours)
        if module is icosahedron:
            theirs = ico_derive.compare(_bornagain_icosahedron(), name, points=_POINTS)
            yield _row("The same beside BornAgain's", theirs, ours)
    conventions = ico_derive.compare(_as_it_is(bornagain.Box(1, 1, 1)), _CUBE).conventions
    yield Row("Conventions of BornAgain's cube", " ".join(conventions), len(conventions), "their number")
