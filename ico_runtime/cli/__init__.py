"""The `ico` command."""

import functools
import warnings
from concurrent.futures import BrokenExecutor
from typing import Any

import click

from ..backends import announcing
from ..files.access import one_line
from .export import export
from .fit import fit
from .pattern import pattern
from .views import density_map, rays, saxs, spectrum


def _say_compiling() -> None:
    click.echo("Compiling with Numba. This takes up to a minute, and is then cached.", err=True)


class _OneLineErrors(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings(), announcing(_say_compiling):
                say_once = functools.cache(lambda text: click.echo(f"Warning: {text}", err=True))
                warnings.showwarning = lambda message, *_, **__: say_once(str(message))
                return super().invoke(ctx)
        except click.UsageError as error:
            raise click.UsageError(f"{error.format_message()} See --help.") from None
        except BrokenPipeError:
            raise
        except (
            ValueError,
            TypeError,
            ArithmeticError,
            OSError,
            MemoryError,
            BrokenExecutor,
            KeyboardInterrupt,
        ) as error:
            is_interrupt = isinstance(error, KeyboardInterrupt)
            cause = "interrupted" if is_interrupt else str(error) or type(error).__name__
            failure = click.ClickException(one_line("; ".join([cause, *getattr(error, "__notes__", [])])))
            failure.exit_code = 130 if is_interrupt else 1  # type: ignore[misc]
            raise failure from None


@click.group(
    cls=_OneLineErrors,
    commands=[pattern, saxs, density_map, spectrum, rays, fit, export],
    epilog="Example: ico pattern examples/pbcv1.toml -o pattern.png",
    context_settings={"show_default": True, "max_content_width": 110},
)
@click.version_option(package_name="ico-scatter")
def main() -> None:
    """Simulate and fit X-ray scattering from icosahedral particles, described by particle files."""
