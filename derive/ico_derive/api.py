"""Generate and verify: what the `ico-derive` command does, as Python calls."""

import importlib.util
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from ico_common.text import suggestion

from . import memory
from .arguments import PathName, ShapeSource, whole_number
from .backends import BACKENDS
from .emit import output
from .emit.shape import MODULATION_FILES, TARGETS, compiled_shapes, shape_files
from .errors import InputError
from .shapes.shape import Shape
from .shapes.shape_file import BUILT_IN, built_in, load_shape
from .values import form_factor as form_factor  # programs import it from here too
from .verification.cores import eager_map
from .verification.formulas import check_formulas
from .verification.report import Check, Report
from .verification.setting import Setting, available_backends
from .verification.solids import check_solid
from .verification.spot_check import spot_check

if TYPE_CHECKING:
    from .paper.derivation import Derivation

VERIFY_DIGITS = (16, 200)
MAX_VERIFY_POINTS = 100_000

_NOT_IN_PACKAGE = {"c": ".c", "jax": "_jax.py"}  # by target, how its file ends; verify writes it if it is missing
_SHAPE_CHECKS: list[Callable[[Shape, Setting], Iterator[Check]]] = [check_solid, check_formulas]


def generate(
    shape: ShapeSource | None = None,
    out: PathName | None = None,
    *,
    check: bool = False,
    progress: bool = False,
    target: str = "python",
    force: bool = False,
) -> list[Path]:
    """Derives a shape's transform, and writes it as code.

    A few values of that code are first compared with mpmath. If one is wrong, the earlier files stay as they are.

    Args:
        shape: A shape file, or a mapping with the keys of one. By default the built-in shapes and the rest of
            `ico_generated` are written.
        out: The folder to write to. By default it is a checkout's own `generated`, or else `./generated`.
        check: Writes nothing, and only looks for stale files.
        progress: Shows a progress bar.
        target: "python" writes the NumPy module, its Numba version and the formula sheet. "c" writes NAME.c and NAME.h,
            "sasview" the plug-in NAME_sasview.py, and "jax" NAME_jax.py.
        force: Replaces files that were generated from another shape of the same name.

    Returns:
        The paths of the files, or with `check` those of the stale ones.
    """
    folder = _folder(shape, out, to_read=check)
    if target not in TARGETS:
        raise InputError(f"target: {target!r} is unknown; {suggestion(target, TARGETS)}")
    if not check:
        output.check_folder(folder)
    stages: dict[str, Callable[[], Any]]
    if shape is not None:
        loaded = _shape(shape)
        shapes = compiled_shapes(loaded, target)
        stages = {loaded.name: partial(shape_files, loaded, target=target, folder=folder)}
    else:
        from .emit import package  # here, since loading the paper's formulas would slow the work on a user's shape

        shapes = [built_in(name) for name in BUILT_IN]
        stages = package.stages(target)
    files: dict[str, str] = {}
    with tqdm(stages.items(), disable=not progress, leave=False) as bar:
        for name, stage in bar:
            bar.set_description(f"deriving {name}")
            files.update(stage())
    memory.save()
    stale = output.stale(folder, files)
    left_over = output.of_removed_modulations(folder, shapes[0], files, MODULATION_FILES.get(target, ()))
    if check:
        return stale + left_over
    if stale:
        for subject in shapes:
            spot_check(subject, files, target)
    output.write(folder, files, force)
    for path in left_over:
        path.unlink()
    return [folder / name for name in files]


def verify(
    shape: "ShapeSource | Derivation | None" = None,
    out: PathName | None = None,
    *,
    digits: int = 50,
    points: int = 200,
    seed: int = 0,
    backends: Sequence[str] | None = None,
    progress: bool = False,
) -> Report:
    """Compares what `generate` wrote with values from mpmath.

    Args:
        shape: The shape file, as for `generate`. It may also be what `derivation` gave, which needs no files.
        out: The folder, as for `generate`.
        digits: The precision at which symbolic results are checked, from 16 to 200.
        points: The least number of points in each region of q.
        seed: Chooses the random points.
        backends: Some of "numpy", "numba", "c" and "jax". By default the first two are checked.
        progress: Shows a progress bar.

    Returns:
        A `Report` of every check.
    """
    whole_number("digits", digits, *VERIFY_DIGITS)
    whole_number("points", points, 1, MAX_VERIFY_POINTS)
    whole_number("seed", seed, 0, 2**64)
    if backends is not None and not (backends and set(backends) <= set(BACKENDS)):
        raise InputError(f"backends must list some of {', '.join(BACKENDS)}, not {backends!r}")
    if not isinstance(shape, str | PathLike | Mapping | Shape | None):
        return _verify_derivation(shape, digits, seed)
    folder = _folder(shape, out, to_read=True)
    chosen = tuple(backends or available_backends())
    stages: list[Callable[[Setting], Iterator[Check]]]
    with ExitStack() as closing:
        other_folders = []
        if shape is None:
            from .paper.geometry import require_regular  # here for the same reason as in `generate`
            from .verification.package import CHECKS

            require_regular()
            other_folders = [folder, Path(closing.enter_context(TemporaryDirectory()))]
            for target, ending in _NOT_IN_PACKAGE.items():
                if target in chosen and not (folder / f"{BUILT_IN[0]}{ending}").exists():
                    generate(out=other_folders[-1], target=target)
            folder = folder / output.PACKAGE
            subjects = [built_in(name) for name in BUILT_IN]
            stages = [partial(check, subject) for subject in subjects for check in _SHAPE_CHECKS]
            stages += CHECKS if set(chosen) - _NOT_IN_PACKAGE.keys() else []
        else:
            subjects = [_shape(shape)]
            stages = [partial(check, subjects[0]) for check in _SHAPE_CHECKS]
        setting = Setting(
            folder, digits, points, seed, chosen, closing.enter_context(eager_map()), tuple(other_folders)
        )
        for subject in subjects:
            setting.require_current(subject)
        checks = itertools.chain.from_iterable(stage(setting) for stage in stages)
        return Report(str(folder), list(tqdm(checks, "verifying", unit=" checks", disable=not progress, leave=False)))


def _verify_derivation(paper: object, digits: int, seed: int) -> Report:
    from .paper.derivation import Derivation  # here for the same reason as in `generate`
    from .verification.derivations import check_derivation

    if not isinstance(paper, Derivation):
        raise InputError(f"expected a shape or a derivation to verify, not a {type(paper).__name__}")
    checks = check_derivation(paper, "derivation", digits, np.random.default_rng(seed))
    return Report(f"polar = {paper.polar}, azimuth = {paper.azimuth}", list(checks))


def derivation(polar: Any = None, azimuth: Any = None) -> "Derivation":
    """Follows the paper's derivation of its first tetrahedron's transform, for the paper's angles or for others.

    Args:
        polar: θ_c, the angle between the corner on the z axis and each of the other two, in radians. It may be a number
            between 0 and π, a SymPy expression with symbols, or text such as "pi/3". By default it is atan(2).
        azimuth: Ω, the angle between those two corners about the z axis, likewise. By default it is 2π/5.

    Returns:
        A `Derivation`: the constants, the limits, the lemma, E, the η functions, the five cases and their moments.
    """
    from .paper.derivation import derive  # here for the same reason as in `generate`

    return derive(polar, azimuth)


def _shape(shape: ShapeSource) -> Shape:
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
    installed = importlib.util.find_spec(output.PACKAGE)
    if to_read and not Path("generated", output.PACKAGE).is_dir() and installed and installed.origin:
        return Path(installed.origin).parents[1]
    return Path("generated")
