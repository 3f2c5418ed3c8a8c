"""Checks of the oracle by quadrature, and of the paper's results and their generated forms against the oracle."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import mpmath as mp
import numpy as np
import sympy as sp

from ..paper import geometry
from ..paper.derivation import Case, Derivation, derive
from ..paper.icosahedral import values
from ..paper.symbols import PHI, THETA, Q, R
from ..shapes.shape_file import built_in
from ..vectors import Vector, dot, to_mp
from . import oracle
from .derivations import check_derivation
from .quadrature import gauss
from .report import Check, measure
from .setting import Setting
from .trials import errors

_QUADRATURE_TOLERANCE = 1e-18
_SYMBOLIC_POINTS = 4
# By name, a polar angle and an azimuth. Symbols get random values.
_OTHER_ANGLES = {
    "an octant": (sp.pi / 2, sp.pi / 2),
    "obtuse angles": (2 * sp.pi / 3, 5 * sp.pi / 7),
    "any angles": ("theta_c", "Omega"),
}


def numeric(arguments: Any, expression: Any) -> Callable[..., Any]:
    """Compile one of our own expressions into an mpmath function."""
    return sp.lambdify(arguments, expression, "mpmath", cse=True)


def _cartesian(paper: Derivation, density: Callable[[Vector], Any]) -> Any:
    x_span, z_span = numeric([R[1]], paper.limits["x"]), numeric(R[:2], paper.limits["z"])
    return gauss(
        lambda y: gauss(lambda x: gauss(lambda z: density((x, y, z)), *z_span(x, y)), *x_span(y)),
        *map(to_mp, paper.limits["y"]),
    )


def _spherical(paper: Derivation, density: Callable[[Vector], Any]) -> Any:
    edge, radial_limit = numeric([PHI], paper.limits["theta"][1]), numeric([THETA, PHI], paper.limits["r"][1])

    def along_ray(theta: Any, phi: Any) -> Any:
        x, y, z = mp.sin(theta) * mp.cos(phi), mp.sin(theta) * mp.sin(phi), mp.cos(theta)
        return mp.sin(theta) * gauss(lambda r: r * r * density((r * x, r * y, r * z)), 0, radial_limit(theta, phi), 14)

    return gauss(
        lambda phi: gauss(lambda theta: along_ray(theta, phi), 0, edge(phi), 26),
        to_mp(paper.limits["phi"][0]),
        to_mp(paper.limits["phi"][1]),
        order=26,
    )


def check_oracle(setting: Setting) -> Iterator[Check]:
    solid, paper = built_in("tetrahedron").solid, derive()
    general = setting.rng().uniform(-0.5, 0.5, 3)
    trials = [(general, (0, 0, 0)), (general * [1, 1, 0], (2, 1, 1))]
    for name, integrate in ("Cartesian", _cartesian), ("spherical", _spherical):
        found = []
        with mp.workdps(25):
            for q, (m, n, p) in trials:
                k = [-2 * mp.pi * component for component in q]
                direct = integrate(paper, lambda r: r[0] ** m * r[1] ** n * r[2] ** p * mp.expj(dot(k, r)))  # noqa: B023
                found.append((direct - oracle.transform(solid, list(q), 25, {(m, n, p): 1})) / solid.volume)
        yield measure("oracle", f"{name} quadrature", "mpmath", found, _QUADRATURE_TOLERANCE)


def _onto_case(case: Case, q: Sequence[Any]) -> list[Any]:
    return list(numeric(Q, [component.subs(case.condition) for component in Q])(*map(mp.mpf, q)))


def _clear_of_boundaries(setting: Setting) -> np.ndarray:
    """Choose points where the closed forms keep most of their digits."""
    return np.array([0.7, -1.1, 0.45]) * setting.rng().uniform(0.9, 1.1, (_SYMBOLIC_POINTS, 3))


def check_derivations(setting: Setting) -> Iterator[Check]:
    yield from check_derivation(derive(), "the paper's derivation", setting.digits, setting.rng())
    for name, angles in _OTHER_ANGLES.items():
        yield from check_derivation(derive(*angles), f"the derivation for {name}", setting.digits, setting.rng())


def check_symbolic(setting: Setting) -> Iterator[Check]:
    icosahedron = built_in("icosahedron").solid
    digits, sample = setting.digits + 5, _clear_of_boundaries(setting)
    found: dict[str, list[Any]] = {}
    with mp.workdps(setting.digits + 15):
        found["zones"] = [
            to_mp(geometry.zones()[name].solid_angle()) * copies / (4 * mp.pi) - 1
            for name, copies in (("I", 60), ("Ih", 120))
        ]
        general = numeric(Q, derive().cases["II.1"].explicit)
        rotations = [
            [[to_mp(e) for e in geometry.in_radicals(row)] for row in rows] for rows in geometry.rotations_20()
        ]
        for q in (list(map(mp.mpf, point)) for point in sample):
            exact = oracle.transform(icosahedron, q, digits)
            summed = sum(general(*(dot(q, column) for column in zip(*rows))) for rows in rotations)
            found.setdefault("sum over R20", []).append(summed - exact)
    for name, differences in found.items():
        yield measure("symbolic", name, "mpmath", differences, 10.0**-setting.digits)


def check_constants(setting: Setting) -> Iterator[Check]:
    module = setting.module("constants")
    with mp.workdps(30):
        found = [getattr(module, str(symbol).lower()) - to_mp(value) for symbol, value in values().items()]
        points = built_in("icosahedron").solid.points()
        corners = [face[step:] + face[:step] for step in range(3) for face in geometry.faces()]
        moved = [
            dot(row, points[source]) - points[target][axis]
            for rows, targets in zip(module.R60.tolist(), corners, strict=True)
            for source, target in enumerate(targets)
            for axis, row in enumerate(rows)
        ]
    yield measure("constants", "angles, c1 to c17", "numpy", found, 1.2e-16)
    yield measure("constants", "R60", "numpy", moved, 2e-16)
    images = module.R60 @ setting.rng().uniform(-0.57, 0.57, 3)
    spreads = [
        np.ptp(sum(a * np.prod(images**powers, axis=1) for powers, a in terms.items()))
        for terms in module.invariants.values()
    ]
    yield measure("constants", "invariants", "numpy", spreads, 1e-13)


def check_closed_forms(setting: Setting) -> Iterator[Check]:
    solid, sample = built_in("tetrahedron").solid, _clear_of_boundaries(setting)
    for name, case in derive().cases.items():
        with mp.workdps(30):
            points = [_onto_case(case, q) for q in sample]
            exact = [oracle.transform(solid, q, 20) for q in points]
        for backend, module in setting.python_modules("closed_forms").items():
            function = getattr(module, "case_" + name.replace(".", "_"))
            found = errors(function, [np.array(points, float)], exact, solid.volume)
            yield measure("closed forms", f"case {name}", backend, found, 1e-13)
