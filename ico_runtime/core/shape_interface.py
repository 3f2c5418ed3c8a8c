"""Reads what the runtime needs from a generated shape module, beyond its public names.

No other file of the runtime reads a private name of such a module. Users keep the modules that they
generate, so every earlier version of the interface must stay readable.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from ico_common.matrix_groups import generated_by

VERSION = 2


@dataclass(frozen=True, eq=False)
class ShapeInterface:
    """The entries of a module's dictionary `_INTERFACE`. A module omits those that its shape does not need.

    Attributes:
        fingerprint: It is the same for two modules only if they have the same transforms.
        value_and_gradient: Gives F and its gradient in one pass. It takes the arguments of `form_factor`.
        point_group: The matrices that leave the density as it is. The module lists only their `generators`.
        has_only_uniform_solids: If so, those matrices act about the mean vertex, and otherwise about the origin.
        axes_of_revolution: The coordinate axes about which every rotation leaves the density as it is.
        has_real_density: Whether the density is real.
        moving_bounds: The parameters whose bounds depend on other parameters.
        bounds: From the parameters' values, it gives the least and the largest value of each in turn.
        modulations: The names of the shape's modulations.
        waves: From a modulation's name and the values, it gives each wave's shift of q and its polynomial.
        shifted: From q, a polynomial, a shift, a part's index or None, and the values, it gives one wave's transform.
        terms: From the values, it lists each placed primitive of a particle, with one wave of its density.
        has_quick_derivatives: Whether all derivatives by the parameters together cost only a few values.
        has_separate_parts: Whether each of the module's `parts` must be transformed by itself, as in version 1.
    """

    fingerprint: str | None = None
    value_and_gradient: Any = None
    point_group: np.ndarray | None = None
    has_only_uniform_solids: bool = True
    axes_of_revolution: Sequence[int] = ()
    has_real_density: bool = True
    moving_bounds: Collection[str] = ()
    bounds: Any = None
    modulations: Collection[str] = ()
    waves: Any = None
    shifted: Any = None
    terms: Any = None
    has_quick_derivatives: bool = False
    has_separate_parts: bool = False


# Version 1 had no dictionary. These are its names, of which the oldest modules have none.
_IN_VERSION_1 = {
    "_FINGERPRINT": "fingerprint",
    "_value_and_gradient": "value_and_gradient",
    "_POINT_GROUP": "point_group",
    "_ORIGIN_GROUP": "point_group",
    "_AXES_OF_REVOLUTION": "axes_of_revolution",
    "_HAS_REAL_DENSITY": "has_real_density",
    "_MOVING_BOUNDS": "moving_bounds",
    "_bounds": "bounds",
    "_MODULATIONS": "modulations",
    "_waves": "waves",
    "_shifted": "shifted",
    "_listed_terms": "terms",
    "_LISTS_PARTS": "has_separate_parts",
}


def interface_of(module: ModuleType) -> ShapeInterface:
    """Read the interface of a module of any version. One from a later release is refused."""
    return _read(module, module.form_factor)


@lru_cache(maxsize=256)
def _read(module: ModuleType, _: Callable[..., Any]) -> ShapeInterface:
    """Read the interface. The function is part of the cache key, so that a reloaded module is read again."""
    names = vars(module)
    if "_INTERFACE" not in names:
        entries = {entry: names[name] for name, entry in _IN_VERSION_1.items() if name in names}
        return ShapeInterface(**entries, has_only_uniform_solids="_ORIGIN_GROUP" not in names)
    entries = dict(names["_INTERFACE"])
    if entries.pop("version") > VERSION:
        raise ValueError(f"module: {module.__file__} is from a later release of ico-scatter; generate it again")
    if "generators" in entries:
        entries["point_group"] = generated_by(np.reshape(entries.pop("generators"), (-1, 3, 3)))
    return ShapeInterface(**entries)
