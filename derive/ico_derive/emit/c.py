"""Emission of a shape as C code. The SasView plug-in has the same core."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from ico_common.errors import InputError

from ..backends import BACKENDS
from ..backends.text import folded
from ..ir.program import Entry
from ..ir.routine import Routine
from ..kernels import complex_q, contours, motion, round_primitives, solid
from ..kernels.copies import Stage
from ..kernels.points import point_wave
from ..kernels.solid import Variant
from ..shapes.modulations import degree
from ..shapes.parts import Round
from . import programs
from .batches import Batch, loops_of
from .exact_forms import forms_of_shape, with_exact_forms
from .lowering import LoweredShape
from .render import render

_HIGHEST_DEGREE = contours.HIGHEST_ORDER - 1  # of a density on a polyhedron; its gradient needs one order more


class _Call(NamedTuple):
    """The way in which one stage gets the derivatives of its primitive."""

    stage: Stage
    entry: Entry
    rule: contours.Rule | None = None  # for those that the entry does not give


def _require_compilable(lowered: LoweredShape) -> None:
    for batch in lowered.batches:
        if not batch.kind.is_round and degree(batch.powers) > _HIGHEST_DEGREE:
            raise InputError(
                f"{lowered.shape.source}: part {lowered.shape.parts[batch.terms[0].part].name!r}: its density has the "
                f"degree {degree(batch.powers)}, and on a polyhedron C and SasView take only waves and a linear "
                "gradient; the Python and JAX modules take any degree"
            )


def _call(batch: Batch, stage: Stage, variant: Variant) -> _Call:
    if isinstance(batch.primitive, Round):
        return _Call(stage, round_primitives.entry(batch.primitive.name, stage.has_complex_u))
    if stage.has_complex_u:
        entry, given = complex_q.entry(variant), 1
    elif len(stage.orders) == 1:
        entry, given = solid.value_entry(variant), 1
    else:
        entry, given = solid.gradient_entry(variant), 4
    others = stage.orders[given:]
    return _Call(stage, entry, contours.contour_rule(batch.primitive.generic, others) if others else None)


def core(lowered: LoweredShape, has_only_value: bool = False, more: Sequence[Routine] = ()) -> dict[str, Any]:
    """Gather what the template `core.c` needs, with some more routines for the code that follows it."""
    _require_compilable(lowered)
    backend = BACKENDS["c"]
    variant = programs.specialised(lowered, backend)
    calls = [
        [_call(batch, stage, variant) for stage in ([batch.value] if has_only_value else batch.stages.values())]
        for batch in lowered.batches
    ]
    every_call = [call for of_batch in calls for call in of_batch]
    has_contours = any(call.rule for call in every_call)
    entries = [*(call.entry for call in every_call), *[complex_q.entry(variant)] * has_contours]
    if has_only_value:
        routines = programs.solid_routines(lowered, with_velocities=False)
        routines += [*(batch.numbers for batch in lowered.batches), point_wave(), *more]
    else:
        routines = [*programs.solid_routines(lowered), *programs.batch_routines(lowered)]
        entries += [motion.entry(variant.is_real, lowered.moving_corners)] if lowered.changing else []
    distinct_entries = list({entry.name: entry for entry in entries}.values())
    return {
        "lowered": lowered,
        "backend": backend,
        "program": programs.with_library(distinct_entries, routines, loops_of([call.stage for call in every_call])),
        "calls": calls,
        "has_contours": has_contours,
        "has_only_value": has_only_value,
        "number_starts": list(
            itertools.accumulate((len(batch.numbers.results) for batch in lowered.batches), initial=0)
        ),
        "image_starts": list(itertools.accumulate(map(len, lowered.image_sets), initial=0)),
    }


def c_files(lowered: LoweredShape, command: str) -> dict[str, str]:
    name = lowered.shape.name

    def signature(function: str) -> str:
        arguments = "size_t count, const double *q, const double *parameters, double *real, double *imaginary"
        return "\n".join(folded(f"void {name}_{function}({arguments})"))

    values = core(lowered)
    source = render("shape/source.c", **values, command=command, signature=signature)
    source = with_exact_forms(source, forms_of_shape(lowered, values["program"]), "//")
    header = render("shape/header.h", lowered=lowered, command=command, signature=signature)
    return {f"{name}.c": source, f"{name}.h": header}
