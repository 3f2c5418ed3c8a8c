"""Rendering of the Jinja2 templates."""

from functools import cache
from typing import Any

import jinja2

from ico_common.provenance import header_line

from ..backends import BACKENDS, text
from ..disk_cache import disk_cached
from ..formulas.readable import reduced
from ..formulas.typesetting import displayed
from ..ir.kernel import Kernel
from ..ir.program import Entry
from ..kernels.round_primitives import profile
from ..kernels.simplex import RATE
from ..kernels.solid import SOLID
from ..latex import latex
from ..shapes.parameters import BOUND_SLACK
from ..shapes.parts import GAUSSIAN_REACH
from . import included
from .header import CITATION, MARK, VERSION, header

INTERFACE_VERSION = 2  # of what a module offers the runtime


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ico_derive.emit"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(mark=MARK, included=included.source, solid_record=SOLID, bound_slack=BOUND_SLACK)
    environment.globals.update(displayed=displayed, profile=profile, rate=RATE, gaussian_reach=GAUSSIAN_REACH)
    environment.globals.update(header=header, header_line=header_line, citation=CITATION, version=VERSION)
    environment.globals.update(interface_version=INTERFACE_VERSION, printed=_printed)
    environment.filters.update(
        literal=text.literal,
        table=text.table,
        tuple=tuple,
        comment=text.comment,
        prose=text.prose,
        latex=latex,
        reduced=reduced,
        plain=_plain_markdown,
    )
    return environment


@disk_cached
def _printed(backend: str, part: Kernel | Entry) -> str:
    return BACKENDS[backend].kernel(part) if isinstance(part, Kernel) else BACKENDS[backend].entry(part)


def _plain_markdown(words: str) -> str:
    """Escape any text as one line that Markdown shows as it is."""
    return "".join(
        f"&#{ord(character)};" if character in "\\`*_[]<>|$#&" else character if character.isprintable() else " "
        for character in words
    )


def render(template: str, **values: Any) -> str:
    return _environment().get_template(f"{template}.j2").render(**values)
