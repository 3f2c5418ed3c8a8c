"""The `ico` command."""

from concurrent.futures import BrokenExecutor
from functools import partial

import click

from ico_common.console import PlainMessages

from ..core.backends import announcing
from .export import export
from .fit import fit
from .fit_curves import curves_command
from .fit_frames import frames_command
from .pattern import pattern
from .reconstruct import reconstruct
from .views import density_map, rays, saxs, spectrum

_COMPILING = "Compiling with Numba. This is slow the first time, and is then cached."


class _Commands(PlainMessages, click.Group):
    click = click
    expected = (ValueError, TypeError, ArithmeticError, BrokenExecutor)


@click.group(
    cls=_Commands,
    commands=[pattern, saxs, density_map, spectrum, rays, fit, curves_command, frames_command, reconstruct, export],
    epilog="Example: ico pattern examples/pbcv1.toml -o pattern.png",
    context_settings={"show_default": True, "max_content_width": 110},
)
@click.version_option(package_name="ico-scatter")
def main() -> None:
    """Simulate and fit X-ray scattering from icosahedral particles, described by particle files."""
    click.get_current_context().with_resource(announcing(partial(click.echo, _COMPILING, err=True)))
