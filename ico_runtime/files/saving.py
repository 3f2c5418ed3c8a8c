"""Writes a particle file, with the values of a fit."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import tomlkit

from ..numerics.distributions import MAX_WIDTH
from .access import PathName
from .building import Builder
from .fields import POLYDISPERSITY, Route
from .outputs import marked


def write_document(path: PathName, document: Mapping[str, Any]) -> None:
    """Write the tables of a particle file as TOML."""
    with marked(path) as (temporary, mark):
        temporary.write_text(f"# {mark}\n{tomlkit.dumps(document)}", encoding="utf-8")


def entry_at(document: Any, route: Route) -> Any:
    for step in route:
        document = document[step]
    return document


def store_values(
    document: Any,
    built: Builder,
    width_names: Mapping[str, str],
    values: Mapping[str, float],
    errors: Mapping[str, float] | None,
) -> None:
    """Put fitted values and errors into a document. `width_names` are the fit's names for the file's free widths."""
    table_at = partial(entry_at, document)
    for name, free in built.free.items():
        if (key := width_names.get(name, name)) in values:
            table_at(free.route)["value"] = float(values[key])
            if errors and np.isnan(errors.get(key, 0)):
                table_at(free.route).pop("error", None)
            elif errors and key in errors:
                table_at(free.route)["error"] = float(f"{errors[key]:.3g}")
    if "polydispersity" in values and POLYDISPERSITY not in built.free:
        width = tomlkit.inline_table()
        width.update(value=float(values["polydispersity"]), min=0, max=MAX_WIDTH)
        if errors and not np.isnan(errors.get("polydispersity", np.nan)):
            width["error"] = float(f"{errors['polydispersity']:.3g}")
        document.setdefault("solution", tomlkit.table())["polydispersity"] = width
        if built.width_parameter:  # nothing would use it any longer
            del table_at(("parameters",))[built.width_parameter]
    for number in range(len(built.amounts)):
        name = f"others.{number}"
        if values.get("scale") and f"{name}.scale" in values:
            table_at(("solution", "others", number))["amount"] = values[f"{name}.scale"] / values["scale"]
