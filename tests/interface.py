"""Lists the names, signatures and flags that the manual shows. Run it to record a release's, one line for each."""

import enum
import importlib
import inspect
import pkgutil

import click

PACKAGES = ["ico_derive", "ico_runtime", "ico_runtime.harmonics", "ico_runtime.rays"]
# The reference shows these too.
CLASSES = [
    "ico_derive.formulas.formulas.Formulas",
    "ico_derive.paper.derivation.Case",
    "ico_derive.paper.derivation.Derivation",
    "ico_derive.verification.report.Report",
    "ico_runtime.harmonics.splitting.Split",
]
GENERATED = ["icosahedron", "tetrahedron", "mesh", "closed_forms", "profiles", "points", "ball", "optics"]
COMMANDS = {"ico": "ico_runtime.cli", "ico-derive": "ico_derive.cli"}


def arguments(name, function):
    """An argument that may be given by its place keeps that place."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    for place, own in enumerate(parameters):
        where = "keyword" if own.kind is own.KEYWORD_ONLY else place
        is_plain = own.default is None or isinstance(own.default, int | float | str)
        default = "required" if own.default is own.empty else repr(own.default) if is_plain else "optional"
        yield f"{name}({own.name}) {where} {default}"


def members(name, value):
    yield name
    if callable(value) and not isinstance(value, enum.EnumType):  # Python decides how an enumeration is called
        yield from arguments(name, value)
    if inspect.isclass(value):
        for key in dir(value):
            owner = next((own for own in value.__mro__ if key in vars(own)), object)
            if not key.startswith("_") and owner.__module__.startswith("ico_"):
                yield from members(f"{name}.{key}", getattr(value, key))


def flags(name, command):
    for option in command.params:
        for flag in [*option.opts, *option.secondary_opts] if isinstance(option, click.Option) else []:
            yield f"{name} {flag} takes {0 if option.is_flag else option.nargs}"
    for key, own in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {key}", own)


def public_interface():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            yield from members(f"{package.__name__}.{name}", getattr(package, name))
    for path in CLASSES:  # users receive these, and do not call them
        lines = members(path, pkgutil.resolve_name(path))
        yield from (line for line in lines if not line.startswith(f"{path}("))
    for module in (importlib.import_module(f"ico_generated.{name}") for name in GENERATED):
        for name, value in vars(module).items():
            if not name.startswith("_") and getattr(value, "__module__", None) == module.__name__:
                yield from members(f"{module.__name__}.{name}", value)
    for name, module in COMMANDS.items():
        yield from flags(name, importlib.import_module(module).main)


if __name__ == "__main__":
    print(*public_interface(), sep="\n")
