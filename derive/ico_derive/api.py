"""Generate, verify and show: what the `ico-derive` command does, as Python calls."""

import importlib.util
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from ico_common.errors import InputError
from ico_common.text import suggestion

from . import disk_cache
from .arguments import PathName, ShapeSource, exact_number, exact_parameters, named_shape, three, whole_number
from .backends import BACKENDS
from .emit import output
from .emit.shape import MODULATION_FILES, TARGETS, compiled_shapes, shape_files
from .shapes.parameters import by_symbol, checked_values
from .shapes.picture import picture
from .shapes.shape import Shape
from .shapes.shape_file import BUILT_IN, built_in, load_shape, not_a_shape
from .verification.formulas import check_formulas
from .verification.parallel import eager_map
from .verification.points import MAX_POINTS
from .verification.report import Check, Report
from .verification.setting import TARGET_ENDINGS, Setting, available_backends
from .verification.solids import check_solid, subjects_of
from .verification.spot_check import spot_check
from .writing import check_picture, write_picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .paper.derivation import Derivation

VERIFY_DIGITS = (16, 200)

Stage = Callable[[Setting], Iterator[Check]]


def generate(
    shape: ShapeSource | None = None,
    out: PathName | None = None,
    *,
    check: bool = False,
    progress: bool = False,
    target: str = "python",
    force: bool = False,
) -> list[Path]:
    """Derive a shape's transform, and write it as code.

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
    disk_cache.save()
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
    only: Sequence[str] | None = None,
    workers: int | None = None,
    on_check: Callable[[Check], None] | None = None,
) -> Report:
    """Compare what `generate` wrote with values from mpmath.

    Args:
        shape: The shape file, as for `generate`. It may also be what `derivation` gave, which needs no files.
        out: The folder, as for `generate`.
        digits: The precision at which symbolic results are checked, from 16 to 200.
        points: The least number of points in each region of q.
        seed: Chooses the random points.
        backends: Some of "numpy", "numba", "c" and "jax". By default the first two are checked.
        progress: Shows a progress bar.
        only: The subjects to check, as the report names them. The shape's name may be left out, as in "gradient".
        workers: The number of processes for mpmath. By default there is one for each core.
        on_check: A function that is called with each row of the report, as soon as that is done.

    Returns:
        A `Report` of every check.
    """
    whole_number("digits", digits, *VERIFY_DIGITS)
    whole_number("points", points, 1, MAX_POINTS)
    whole_number("seed", seed, 0, 2**64)
    if backends is not None and not (backends and set(backends) <= set(BACKENDS)):
        raise InputError(f"backends must list some of {', '.join(BACKENDS)}, not {backends!r}")
    if not isinstance(shape, str | PathLike | Mapping | Shape | None):
        from .paper.derivation import Derivation  # here for the same reason as in `generate`
        from .verification.derivations import check_derivation

        if not isinstance(shape, Derivation):
            raise not_a_shape(shape)
        if only:
            raise InputError("only: a derivation is one subject, so there is nothing to choose")
        rows = check_derivation(shape, "derivation", digits, np.random.default_rng(seed))
        return Report(f"polar = {shape.polar}, azimuth = {shape.azimuth}", _collected(rows, progress, on_check))
    shapes = [built_in(name) for name in BUILT_IN] if shape is None else [_shape(shape)]
    folder = _folder(shape, out, to_read=True)
    chosen = tuple(backends or available_backends())
    stages = {}
    if shape is None:
        from .paper.geometry import require_regular  # here for the same reason as in `generate`
        from .verification.package import CHECKS

        require_regular()
        stages = CHECKS if set(chosen) - TARGET_ENDINGS.keys() else {}
    subjects = _chosen_subjects(only, shapes, stages) if only else None
    with ExitStack() as stack:
        other_folders = []
        if shape is None:
            other_folders = [folder, Path(stack.enter_context(TemporaryDirectory()))]
            # The package has no C or JAX files, so those that are missing are written now.
            for target, ending in TARGET_ENDINGS.items():
                if target in chosen and not (folder / f"{BUILT_IN[0]}{ending}").exists():
                    generate(out=other_folders[-1], target=target)
            folder = folder / output.PACKAGE
        parallel_map = stack.enter_context(eager_map(workers))
        setting = Setting(folder, digits, points, seed, chosen, parallel_map, tuple(other_folders), subjects)
        for each in shapes:
            setting.require_current(each)
        checks = _collected(_checks(shapes, stages, setting), progress, on_check)
    disk_cache.save()
    if not checks:
        raise InputError(" ".join(["only: nothing of that can be checked with these backends.", *setting.unchecked]))
    done = {check.subject for check in checks}
    wanted = [subject for each in shapes for subject in _code_subjects(each, setting)]
    if lacking := [subject for subject in wanted if subject not in done]:
        setting.unchecked.append(f"Not checked, since these backends have no such function: {'; '.join(lacking)}.")
    return Report(str(folder), checks, setting.unchecked)


def _code_subjects(shape: Shape, setting: Setting) -> list[str]:
    """List the chosen subjects that check a shape's generated code, and not its formulas."""
    subjects = (subject for subject in subjects_of(shape) if subject != f"{shape.name} formulas")
    return list(filter(setting.wants, subjects))


def _checks(shapes: Sequence[Shape], stages: Mapping[str, Stage], setting: Setting) -> Iterator[Check]:
    for shape in shapes:
        if _code_subjects(shape, setting):
            yield from check_solid(shape, setting)
        if setting.wants(f"{shape.name} formulas"):
            yield from check_formulas(shape, setting)
    for subject, stage in stages.items():
        if setting.wants(subject):
            yield from stage(setting)


def _chosen_subjects(only: Sequence[str], shapes: Sequence[Shape], others: Iterable[str]) -> frozenset[str]:
    """Return the full names of the subjects that a user chose."""
    by_name = {subject: {subject} for subject in others}
    for shape in shapes:
        for subject in subjects_of(shape):
            short_name = subject.removeprefix(shape.name).lstrip(" .") or "values"
            for name in (subject, short_name):
                by_name.setdefault(name, set()).add(subject)
    names = [only] if isinstance(only, str) else only
    for name in names:
        if name not in by_name:
            raise InputError(f"only: {name!r} is unknown; {suggestion(str(name), by_name)}")
    return frozenset().union(*(by_name[name] for name in names))


def _collected(checks: Iterable[Check], progress: bool, on_check: Callable[[Check], None] | None) -> list[Check]:
    done = []
    for check in tqdm(checks, "verifying", unit=" checks", disable=not progress, leave=False):
        done.append(check)
        if on_check:
            on_check(check)
    return done


def show(
    shape: ShapeSource = "icosahedron",
    path: PathName | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    at: Sequence[Any] | None = None,
    force: bool = False,
) -> "Figure":
    """Draw a shape's parts in three dimensions, beside three sections of its density.

    Args:
        shape: "icosahedron", "tetrahedron", a shape file, or a mapping with the keys of one.
        path: A PNG, SVG or PDF file to write. By default nothing is written.
        parameters: Values for some of the shape's parameters, by name.
        at: The point that the sections go through, in the shape's unit of length. By default they go through the
            origin, or through the middle of a particle that lies to one side.
        force: Replaces a file that ico-scatter did not draw.

    Returns:
        The Matplotlib figure.
    """
    if path is not None:
        check_picture(Path(path), "ico-derive show", force)
    point = None if at is None else [exact_number("at", entry) for entry in three("at", at)]
    if point and not all(entry.n().is_real for entry in point):
        raise InputError(f"at must be real, not {point}")
    loaded = named_shape(shape)
    values = checked_values(loaded.parameters, exact_parameters(parameters))
    figure = picture(loaded.name, loaded.parts, by_symbol(loaded.parameters, values), point)
    if path is not None:
        write_picture(figure, Path(path), "ico-derive show", force)
    return figure


def derivation(polar: Any = None, azimuth: Any = None) -> "Derivation":
    """Follow the paper's derivation of its first tetrahedron's transform, for the paper's angles or for others.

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
    """Choose `out`, or else a checkout's own generated/, ./generated, or (to read) the installed package."""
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
