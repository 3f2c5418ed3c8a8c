"""Tells whether a particle file's densities are absolute, or only relative to one another."""

from collections.abc import Mapping
from typing import Any

from ..core import checks
from .building import Builder
from .volumes import has_absolute_values

RELATIVE = "relative"  # stands in place of a unit
FLUENCE_UNIT = "fluence_unit"  # the name of a column, and of a note in a CXI file
# Reconstructions that were written before the key `relative` existed are known by this description.
RECONSTRUCTED = "Reconstructed from frames. The scale of its density is arbitrary."


def why_relative(document: Mapping[str, Any], built: Builder) -> str | None:
    """Say why the densities have no absolute scale. Return None if they have one."""
    if "relative" in document:
        return "the file says `relative = true`" if checks.flag("relative", document["relative"]) else None
    if document.get("description") == RECONSTRUCTED:
        return "frames do not give the scale of a reconstruction"
    for path in built.unscaled_maps:
        if not has_absolute_values(path):
            return f"{path.name} states no unit for its values, and is given no density"
    if built.has_materials or built.unscaled_maps:
        return None
    if not built.magnitudes:
        return "it gives no density"
    # For neutrons, 1e-6/Å² is an ordinary density.
    if max(built.magnitudes) == 1 and not built.radiation.neutrons:
        return "its largest density is 1"
    return None
