"""Emission of everything in generated/, which is the package ico_generated and the formula sheets."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ..backends import BACKENDS
from ..backends.python import Python
from ..ir.program import Program
from ..kernels import ball, expansion, face_waves, optics, points, profiles, spherical_bessel, waves
from ..paper import closed_forms, comparison, equivalence, geometry, harmonics, icosahedral, invariants, pages
from ..paper.derivation import derive
from ..shapes.shape_file import BUILT_IN, built_in
from .dead_code import without_dead_code
from .exact_forms import exact_forms, with_exact_forms
from .lowering import lower
from .output import PACKAGE
from .render import render
from .shape import TARGETS, mesh_files, shape_files

COMMAND = "ico-derive generate"
_FOR_THE_RUNTIME = ("_by_corners", "_synthesis")  # private functions, which must stay all the same

Files = Iterator[tuple[str, str]]


def _module(name: str, source: str, *, with_numba: bool = False, **values: Any) -> Files:
    for backend in (BACKENDS["numpy"], BACKENDS["numba"])[: 1 + with_numba]:
        assert isinstance(backend, Python)
        text = render(f"{name}.py", source=source, command=COMMAND, backend=backend, **values)
        if "program" in values or "routines" in values:
            text = without_dead_code(text, _FOR_THE_RUNTIME)
            text = with_exact_forms(text, exact_forms(values.get("program"), values.get("routines", ())))
        yield f"{PACKAGE}/{name}{backend.suffix}.py", text


def _built_in(name: str, target: str) -> Files:
    yield from shape_files(built_in(name), f"{COMMAND} --target {target}", target).items()


def _solids() -> Files:
    geometry.require_regular()
    equivalence.check_equivalence()
    solids = {name: lower(built_in(name)) for name in BUILT_IN}
    equivalence.check_vertex_form(solids["icosahedron"].vertex_form)
    for solid in solids.values():
        for file, text in TARGETS["python"](solid, COMMAND).items():
            yield f"{PACKAGE}/{file}" if file.endswith(".py") else file, text
    for file, text in mesh_files(COMMAND).items():
        yield f"{PACKAGE}/{file}", text


def _constants() -> Files:
    invariants.check_invariants()
    yield f"{PACKAGE}/py.typed", ""
    yield from _module("__init__", "ico_derive")
    yield from _module(
        "constants",
        "icosahedron.toml and ico_derive.paper",
        values=icosahedral.values(),
        rotations=[geometry.in_radicals(row) for rotation in geometry.rotations_60() for row in rotation],
        zones=geometry.zones(),
        invariants={degree: invariants.normalised(degree) for degree in invariants.DEGREES},
    )


def _paper() -> Files:
    paper = derive()
    cases, helpers = closed_forms.cases(paper), closed_forms.helpers(paper)
    forms = {"routines": [form.routine for form in (*helpers, *cases)], "cases": cases, "helpers": helpers}
    yield from _module("closed_forms", "ico_derive.paper.integrals", with_numba=True, **forms)
    yield (
        "formulas.md",
        render(
            "formulas.md",
            comparison=comparison,
            derivation=pages.as_markdown(pages.sections(paper), level=2),
            geometry=geometry,
            harmonics=harmonics,
            optics=optics,
            profiles=profiles,
            invariants=invariants,
        ),
    )


def _models() -> Files:
    formulas = [profiles.sphere(), profiles.radial_integral(), profiles.gaussian(), *spherical_bessel.routines()]
    routines = Program([], waves.wave_routines(), extra=formulas).routines
    yield from _module("profiles", "ico_derive.kernels.profiles", routines=routines, profiles=profiles)
    yield from _module("points", "ico_derive.kernels.points", with_numba=True, program=points.program())
    yield from _module("ball", "ico_derive.kernels.ball", with_numba=True, program=ball.program())
    yield from _module("expansion", "ico_derive.kernels.expansion", with_numba=True, program=expansion.program())
    yield from _module("face_waves", "ico_derive.kernels.face_waves", with_numba=True, program=face_waves.program())
    yield from _module("harmonics", "ico_derive.paper.harmonics", coefficients=harmonics.table())
    yield from _module("optics", "ico_derive.kernels.optics", routines=optics.routines())


def stages(target: str) -> dict[str, Callable[[], Files]]:
    """Return the steps of the work, by name. For a target other than Python, only the built-in shapes are written."""
    if target != "python":
        return {name: partial(_built_in, name, target) for name in BUILT_IN}
    return {"solids": _solids, "constants": _constants, "the paper's cases": _paper, "models": _models}
