"""Checks of the generated formulas of the models against mpmath's quadrature and special functions."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import mpmath as mp
import numpy as np

from ..paper import geometry, harmonics
from ..shapes.shape_file import built_in
from ..vectors import Vector, dot, to_mp, unit
from . import oracle
from .quadrature import gauss
from .report import Check, measure
from .setting import Setting
from .trials import ORACLE_DIGITS, errors

_SHELL_ORDER = 70  # above 2π times the largest t that is tried
_FACE_WAVE_POINTS = 24


def check_profiles(setting: Setting) -> Iterator[Check]:
    module, rng = setting.module("profiles"), setting.rng()
    t = np.hstack([0, 1e-300, 0.25, np.nextafter(0.25, 0), 10 ** rng.uniform(-3, 1, setting.points // 4 + 8)])
    t *= rng.choice([-1, 1], len(t))
    with mp.workdps(25):
        radial, ball = zip(*map(_by_quadrature, t))
        small = np.abs(t) < 0.5
        found = {
            "radial integral": errors(module.radial_integral, [t], radial, 1 / 3),
            "sphere": errors(module.sphere, [t], ball, 4 * np.pi / 3),
            "radial series": errors(np.polyval, [module.radial_series[::-1], t[small]], np.array(radial)[small], 1),
            "Hermite-Gaussian": [
                _hermite_error(module, n, rng.uniform(-1, 1)) for n in range(len(module.hermite_factors))
            ],
            "harmonics on a shell": [error for turns in abs(t) for error in _shell_errors(module, turns, rng)],
            "cosine powers": [
                mp.fsum(e * mp.cos(m * mp.mpf(angle)) for m, e in enumerate(row)) - mp.cos(angle) ** power
                for (power, row), angle in zip(enumerate(module.cosine_powers), rng.uniform(0, 0.3, 999))
            ],
        }
    for region, differences in found.items():
        yield measure("profiles", region, "numpy", differences, 5e-15)


def _by_quadrature(t: float) -> tuple[Any, Any]:
    """Return the radial integral and the ball's transform."""
    k = -2 * mp.pi * t
    radial = gauss(lambda s: s * s * mp.expj(k * s), 0, 1, 60)
    return radial, 4 * mp.pi * gauss(lambda s: s * s * mp.sinc(k * s), 0, 1, 60)


def _shell_errors(module: Any, t: float, rng: np.random.Generator) -> list[Any]:
    """Compare with mpmath's Bessel functions, at orders on either side of where the recurrence reverses."""
    waves, phase = module.shell_waves(_SHELL_ORDER, np.array([t]))[:, 0], 2 * mp.pi * t
    orders = {0, 1, _SHELL_ORDER, int(phase), int(phase) + 1, *rng.integers(_SHELL_ORDER, size=4).tolist()}
    exact = {l: mp.sqrt(mp.pi / 2 / phase) * mp.besselj(l + 0.5, phase) if t else int(l == 0) for l in orders}
    return [waves[l] - value for l, value in exact.items()]


def _hermite_error(module: Any, n: int, q: float) -> Any:
    # The trapezoidal rule converges faster than any power on a Gaussian.
    grid = [mp.mpf(i) / 4 for i in range(-56, 57)]
    direct = mp.fsum(mp.hermite(n, x) * mp.exp(-x * x / 2) * mp.expjpi(-2 * q * x) for x in grid) / 4
    closed = complex(module.hermite_factors[n]) * mp.hermite(n, 2 * mp.pi * q) * float(module.gaussian(q))
    # Rounding the exponent, 2π²q², moves the Gaussian by that many units in the last place.
    return (closed - direct) / mp.sqrt(2**n * mp.factorial(n)) / (1 + 2 * (np.pi * q) ** 2)


def check_points(setting: Setting) -> Iterator[Check]:
    q, positions = setting.rng().uniform(-1, 1, (2, 20, 3))
    with mp.workdps(25):
        exact = [mp.fsum(mp.expjpi(-2 * mp.fdot(point, site)) for site in positions.tolist()) for point in q.tolist()]
    for backend, module in setting.python_modules("points").items():
        yield measure("points", "random", backend, errors(module.phase_sum, [q, positions], exact, 20), 2e-15)


def check_ball(setting: Setting) -> Iterator[Check]:
    q = setting.rng().normal(size=(12, 3)) * np.logspace(-3, 0.5, 12)[:, None]
    with mp.workdps(25):
        exact = [_by_quadrature(mp.norm(point))[1] for point in q.tolist()]
    for backend, module in setting.python_modules("ball").items():
        yield measure("ball", "random", backend, errors(module.form_factor, [q], exact, 4 * np.pi / 3), 5e-15)


def _over_tetrahedra(wavenumber: float, q: list[float]) -> Any:
    """Sum the oracle's transform of each face's tetrahedron, by the shift theorem."""
    solid, total = built_in("icosahedron").solid, mp.mpc(0)
    with mp.workdps(ORACLE_DIGITS + 10):
        first = built_in("tetrahedron").solid
        into_first = mp.inverse(mp.matrix([list(point) for point in first.points()[1:]]))
        for face in solid.faces:
            corners = [solid.points()[corner] for corner in face]
            normal = unit([sum(entries) for entries in zip(*corners)])
            shifted = [entry - wavenumber * part for entry, part in zip(q, normal)]
            phases = mp.matrix([dot(shifted, corner) for corner in corners])
            total += oracle.transform(first, tuple(into_first * phases), ORACLE_DIGITS)
    return total


def check_face_waves(setting: Setting) -> Iterator[Check]:
    """Check points that approach a singular plane, since the error is largest just before the code gives up."""
    rng, volume = setting.rng(), float(built_in("icosahedron").solid.volume)
    wavenumber, modules = rng.uniform(0.5, 5), setting.python_modules("face_waves")
    q = rng.uniform(-3, 3, (_FACE_WAVE_POINTS, 3))
    q[:, 1] = np.geomspace(3, 1e-5, len(q))  # y = 0 is a mirror plane
    exact = np.array(list(setting.map(partial(_over_tetrahedra, wavenumber), q.tolist())))
    for backend, module in modules.items():
        is_given = ~np.isnan(module._by_corners(q, wavenumber))
        is_given[0] |= not is_given.any()  # code that never answers must fail
        found = errors(module._by_corners, [q[is_given], wavenumber], list(exact[is_given]), volume)
        yield measure("face waves", "near a mirror", backend, found, 1e-14)


def _harmonic(l: int, row: list[Any], direction: Vector) -> Any:
    theta, phi = mp.acos(direction[2]), mp.atan2(direction[1], direction[0])
    part = mp.im if l % 2 else mp.re
    return mp.fsum(b * mp.sqrt(2 if i else 1) * part(mp.spherharm(l, 5 * i, theta, phi)) for i, b in enumerate(row))


def check_harmonics(setting: Setting) -> Iterator[Check]:
    """Check that the exact rows are invariant and orthonormal, and that the generated ones round them."""
    generated = setting.module("harmonics").coefficients
    with mp.workdps(setting.digits + 10):
        exact = {key: list(map(to_mp, row)) for key, row in harmonics.table().items()}
        direction = unit(list(map(mp.mpf, setting.rng().normal(size=3))))
        images = [
            [dot(list(map(to_mp, geometry.in_radicals(row))), direction) for row in geometry.rotations_60()[which]]
            for which in (0, 7, 33)
        ]
        values = [[_harmonic(l, row, image) for image in images] for (l, _), row in exact.items()]
        moved = [value - row[0] for row in values for value in row[1:]]
        overlaps = [
            mp.fdot(exact[one], exact[other]) - (one == other) for one in exact for other in exact if one[0] == other[0]
        ]
        rounding = [b - true for key, row in exact.items() for b, true in zip(generated.get(key, [np.nan]), row)]
    yield measure("harmonics", "invariance", "mpmath", moved, 10.0**-setting.digits)
    yield measure("harmonics", "orthonormality", "mpmath", overlaps, 10.0**-setting.digits)
    yield measure("harmonics", "coefficients", "numpy", rounding, 6e-17)
