"""Generate, verify and evaluate: what the `ico-derive` command does, as Python calls."""

import importlib.util
import itertools
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mpmath as mp
import sympy as sp
from tqdm import tqdm

from .backends import BACKENDS
from .emit import output, package
from .emit.shape import TARGETS, shape_files
from .errors import InputError, suggestion
from .paper import geometry
from .shapes.expressions import MAX_DEGREE, parse_number
from .shapes.polyhedron import Polyhedron
from .shapes.shape_file import BUILT_IN, Shape, built_in, load_shape
from .vectors import to_mp
from .verification import meshes, models, optics, oracle, paper
from .verification.cores import eager_map
from .verification.report import Check, Report
from .verification.setting import Setting, available_backends
from .verification.solids import check_solid

PathName = str | PathLike[str]

VERIFY_DIGITS = (16, 200)
MAX_VERIFY_POINTS = 100_000
MAX_VALUE_DIGITS = 5000

_PACKAGE_CHECKS = [
    meshes.check_mesh,
    paper.check_oracle,
    paper.check_symbolic,
    paper.check_constants,
    paper.check_closed_forms,
    models.check_profiles,
    models.check_points,
    models.check_harmonics,
    optics.check_optics,
]


def generate(
    shape: PathName | Shape | None = None,
    out: PathName | None = None,
    *,
    check: bool = False,
    progress: bool = False,
    target: str = "python",
) -> list[Path]:
    """Write a shape's module, Numba twin and formula sheet into `out`; with no shape, all of generated/.

    target: "c" writes NAME.c and NAME.h instead, and "sasview" the plug-in NAME_sasview.py; with no shape, those of
    the built-in shapes.
    Returns the files. With `check`, nothing is written and the stale files are returned.
    """
    folder = _folder(shape, out, to_read=check)
    if target not in TARGETS:
        raise InputError(f"target: {target!r} is unknown; {suggestion(target, TARGETS)}")
    stages: dict[str, Callable[[], Any]]
    if shape is not None:
        loaded = _shape(shape)
        stages = {loaded.name: partial(shape_files, loaded, target=target)}
    elif target == "python":
        stages = package.STAGES
    else:
        stages = {name: partial(package.built_in_files, name, target) for name in BUILT_IN}
    files: dict[str, str] = {}
    with tqdm(stages.items(), disable=not progress, leave=False) as bar:
        for name, stage in bar:
            bar.set_description(f"deriving {name}")
            files.update(stage())
    if check:
        return output.stale(folder, files)
    output.write(folder, files)
    return [folder / name for name in files]


def verify(
    shape: PathName | Shape | None = None,
    out: PathName | None = None,
    *,
    digits: int = 50,
    points: int = 200,
    seed: int = 0,
    backends: Sequence[str] | None = None,
    progress: bool = False,
) -> Report:
    """Check what `generate` wrote with the same arguments. `points` is the least number in each region.

    backends: some of "numpy", "numba" and "c"; by default the first two.
    """
    _require_within("digits", digits, *VERIFY_DIGITS)
    _require_within("points", points, 1, MAX_VERIFY_POINTS)
    _require_within("seed", seed, 0, 2**64)
    if backends is not None and not (backends and set(backends) <= set(BACKENDS)):
        raise InputError(f"backends must list some of {', '.join(BACKENDS)}, not {backends!r}")
    folder = _folder(shape, out, to_read=True)
    chosen = tuple(backends or available_backends())
    stages: list[Callable[[Setting], Iterator[Check]]]
    with ExitStack() as closing:
        c_folder = None
        if shape is None:
            geometry.require_regular()
            if "c" in chosen and not (folder / f"{BUILT_IN[0]}.c").exists():  # the package itself has no C files
                generate(out=(temporary := closing.enter_context(TemporaryDirectory())), target="c")
                c_folder = Path(temporary)
            c_folder, folder = c_folder or folder, folder / package.PACKAGE
            stages = [partial(check_solid, built_in(name)) for name in BUILT_IN]
            stages += _PACKAGE_CHECKS if chosen != ("c",) else []
        else:
            stages = [partial(check_solid, _shape(shape))]
        setting = Setting(folder, digits, points, seed, chosen, closing.enter_context(eager_map()), c_folder)
        checks = itertools.chain.from_iterable(stage(setting) for stage in stages)
        return Report(str(folder), list(tqdm(checks, "verifying", unit=" checks", disable=not progress, leave=False)))


def form_factor(
    q: Sequence[Any],
    digits: int = 50,
    shape: PathName | Shape = "icosahedron",
    powers: Sequence[int] = (0, 0, 0),
    parameters: Mapping[str, Any] | None = None,
) -> Any:
    """F(q), or the transform of x^m y^n z^p, as an mpmath number with this many significant digits.

    A float in q means its exact binary value; text such as "0.1" or "sqrt(2)/3" is read exactly. For F itself,
    q may be complex. `shape` is "icosahedron", "tetrahedron" or a shape file, and `parameters` are some of its own,
    by name. A part below 10^(-2·digits - 700) of the volume is returned as 0.
    """
    _require_within("digits", digits, 1, MAX_VALUE_DIGITS)
    if isinstance(q, str) or len(q) != 3 or len(powers) != 3:
        raise InputError("q and powers must each have three entries")
    for power in (*powers, sum(powers)):
        _require_within("powers, and their sum,", power, 0, MAX_DEGREE)
    m, n, p = map(int, powers)
    if isinstance(shape, str) and shape not in BUILT_IN and not Path(shape).exists():
        raise InputError(f"{shape}: no such shape file or built-in shape; {suggestion(shape, BUILT_IN)}")
    solid = _solid_at(built_in(shape) if shape in BUILT_IN else _shape(shape), parameters or {})
    is_complex = any(isinstance(component, complex | mp.mpc) for component in q)
    if is_complex and m + n + p:
        raise InputError("q must be real for the transform of x^m y^n z^p")
    exact = [_exact(c.real) + sp.I * _exact(c.imag) if isinstance(c, complex | mp.mpc) else _exact(c) for c in q]
    # Far out, or near a zero, F is much smaller than the volume that the oracle's accuracy refers to.
    for working in (digits + 20, 2 * digits + 50, 3 * digits + 710):
        with mp.workdps(working + 420):
            point = [to_mp(component) for component in exact]
            floor = solid.volume * mp.mpf(solid.radius) ** (m + n + p) * mp.mpf(10) ** (digits + 2 - working)
            if is_complex:
                value = oracle.complex_transform(solid, point, working)
                floor *= mp.exp(2 * mp.pi * max(mp.fdot(map(mp.im, point), vertex) for vertex in solid.points()))
            else:
                value = oracle.transform(solid, point, working, {(m, n, p): 1})
        if abs(value) > floor:
            break
    with mp.workdps(digits):
        real, imaginary = (
            +part if abs(part) > floor / mp.mpf(10) ** digits else mp.mpf(0) for part in (value.real, value.imag)
        )
        if abs(value) <= floor:
            return mp.mpf(0)
        return mp.mpc(real, imaginary) if imaginary else real


def _solid_at(shape: Shape, parameters: Mapping[str, Any]) -> Polyhedron:
    if shape.family is None:
        for name in parameters:
            raise InputError(f"unknown parameter {name!r}; the shape {shape.name} has none")
        return shape.solid
    return shape.family.at(shape.family.values({name: _exact(value, name) for name, value in parameters.items()}))


def _exact(component: Any, name: str = "q") -> sp.Expr:
    if isinstance(component, str):
        return parse_number(component, {})
    if isinstance(component, numbers.Rational):
        value = sp.Rational(int(component.numerator), int(component.denominator))
    elif isinstance(component, numbers.Real) and mp.isfinite(float(component)):
        binary = component if isinstance(component, mp.mpf) else mp.mpf(float(component), prec=53)
        value = sp.Rational(*mp.libmp.to_rational(binary._mpf_))
    else:
        raise InputError(f"{name} must hold finite real numbers, not {component!r}")
    if abs(value) > 10**309:
        raise InputError(f"{name} is above the limit of 1e309")
    return value


def _require_within(name: str, value: Any, low: int, high: int) -> None:
    if not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")


def _shape(shape: PathName | Shape) -> Shape:
    return shape if isinstance(shape, Shape) else load_shape(shape)


def _folder(shape: object, out: PathName | None, *, to_read: bool) -> Path:
    """Without `out`: a checkout's own generated/, else ./generated, else (to read) the installed package."""
    if out is not None:
        return Path(out)
    if shape is not None:
        raise InputError("a shape file needs --out, the folder for its modules")
    checkout = Path(__file__).resolve().parents[2] / "generated"
    if (checkout.parent / "derive").is_dir() and checkout.is_dir():
        return checkout
    installed = importlib.util.find_spec(package.PACKAGE)
    if to_read and not Path("generated", package.PACKAGE).is_dir() and installed and installed.origin:
        return Path(installed.origin).parents[1]
    return Path("generated")
