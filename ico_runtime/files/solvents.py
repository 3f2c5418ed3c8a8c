"""The liquid around each material of a particle file: its stated solvent, a virus's medium, or that of the solution."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

from ico_common.errors import InputError

from ..physics.materials import Material, preset
from .densities import Contrast, Radiation

_FIELD = "solution.solvent"


def _is_material(entry: Any) -> bool:
    """Return whether an entry is a material. A structure counts as one, and so does a whole virus in a medium."""
    if isinstance(entry, dict):
        return "formula" in entry or "medium" in entry or str(entry.get("model")).casefold() == "structure"
    return isinstance(entry, str) and preset(entry) is not None


def _entries(table: Mapping[str, Any], parameters: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield everything within a table with its field's name, down to the materials.

    Each named parameter is followed once.
    """
    waiting, seen = deque(table.items()), set()
    while waiting:
        field, entry = waiting.popleft()
        if isinstance(entry, str) and entry in parameters:
            if entry not in seen:
                waiting.append((f"parameters.{entry}", parameters[entry]))
            seen.add(entry)
            continue
        yield field, entry
        if isinstance(entry, list | dict) and not _is_material(entry):
            items = entry.items() if isinstance(entry, dict) else enumerate(entry)
            waiting += [(f"{field}.{key}", item) for key, item in items]


def _materials(table: Mapping[str, Any], parameters: Mapping[str, Any]) -> dict[str, bool]:
    """Tell for each material in a table, by its field's name, whether it has a solvent or a medium."""
    found = ((field, entry) for field, entry in _entries(table, parameters) if _is_material(entry))
    return {field: isinstance(entry, dict) and bool(entry.keys() & {"solvent", "medium"}) for field, entry in found}


class Surroundings:
    """Tracks what lies around the part that is being built. `read` evaluates the entry of a solvent."""

    def __init__(self, document: Mapping[str, Any], radiation: Radiation, read: Callable[[Any], Any]) -> None:
        solution = document.get("solution", {})
        self._entry, self._parameters = solution.get("solvent"), document.get("parameters", {})
        self._particles = {"particle": document["particle"], "solution.others": solution.get("others")}
        self._radiation, self._read, self._last_fit = radiation, read, document.get("fit", {})
        self._named: dict[str, Material] = {}  # the solvents and media of the parts, by their field's name
        self._has_medium = False
        self.media: list[Any] = []  # of the viruses being built, the innermost last

    @cached_property
    def _bare(self) -> list[str]:
        """The fields of the materials that have neither a solvent nor a medium."""
        return [field for field, has_one in _materials(self._particles, self._parameters).items() if not has_one]

    @cached_property
    def _stated(self) -> Contrast | None:
        """The solvent that [solution] names. It is None for vacuum."""
        if self._entry is None or str(self._entry).casefold() == "vacuum":
            return None
        found = self._read(self._entry)
        if not isinstance(found, Contrast) or found.solvent:
            raise InputError(f'{_FIELD}: expected a preset, a formula with its mass_density, or "vacuum"')
        return found

    @cached_property
    def _solvent(self) -> Contrast | None:
        """The solvent of the solution. It is None in vacuum."""
        if not self._radiation.in_solution:
            return None
        if self._entry is not None or not self._bare:
            return self._stated
        if self._radiation.neutrons:
            raise InputError(
                f"{_FIELD} is missing; neutrons need it for {self._bare[0]}, "
                'so give "heavy water", "water", a mixture or "vacuum"'
            )
        return Contrast.named("water")

    @property
    def names(self) -> list[str]:
        """Every solvent and medium so far, in words."""
        materials = [*([self._solvent.material] if self._solvent else []), *self._named.values()]
        return list(dict.fromkeys(map(str, materials))) or ["a medium"] * self._has_medium

    @property
    def liquid(self) -> Material | None:
        """The material that hydrogens exchange with, unless their part states a solvent."""
        around = self.media[-1] if self.media else self._solvent
        return around.material if isinstance(around, Contrast) else None

    def displaced(self, stated_solvent: Contrast | None, field: str) -> Contrast | None:
        """Return the solvent to subtract from a material's density. A virus subtracts its medium by itself."""
        if stated_solvent is None:
            return None if self.media else self._solvent
        if any(self.media):
            raise InputError(f"{field}: the virus's medium is taken off already, so give this no solvent")
        self._named[f"{field}.solvent"] = stated_solvent.material
        return stated_solvent

    def default_medium(self, virus: Mapping[str, Any]) -> Contrast | None:
        """Return the solvent as a virus's medium, unless its densities are contrasts already.

        A part's weight is the fraction that it fills. The solvent fills the rest, so the weight multiplies a contrast.
        """
        if self.media or self._solvent is None:
            return None
        parts = {key: virus.get(key) for key in ("shell", "genome")}
        if any(isinstance(entry, dict) and "weight" in entry for _, entry in _entries(parts, self._parameters)):
            return None
        have_solvents = _materials(virus, self._parameters).values()
        has_absolute_densities = not any(have_solvents) and (have_solvents or self._stated)
        return self._solvent if has_absolute_densities else None

    def enter(self, medium: Any, field: str) -> None:
        """Note that the next parts lie within a virus that has this medium."""
        self.media.append(medium)
        self._has_medium |= bool(medium)
        if isinstance(medium, Contrast):
            self._named[field] = medium.material

    def check(self, plain_densities: list[str]) -> list[str]:
        """Refuse a stated solvent that is contradicted or unused, and list what was assumed of an unstated one."""
        stated = self._stated
        if self._solvent is None:
            is_partly_bare = self._entry is None and self.names and self._bare
            return [f"{self._bare[0]} has no solvent, though other parts have"] if is_partly_bare else []
        others = [
            field for field, material in self._named.items() if material.is_water and material != self._solvent.material
        ]
        if stated and others:
            raise InputError(f"{others[0]} is another kind of water than {_FIELD}; name the solvent once")
        if stated and not (self._bare or self._named):
            raise InputError(f"{_FIELD}: nothing displaces it, since a density that is a plain number is a contrast")
        cautions = [f"{self._bare[0]} is taken to be in water, unlike {field}" for field in others[:1]]
        if not stated and "radiation" in self._last_fit and "solvent" not in self._last_fit:
            cautions.append("an earlier release fitted it in vacuum, and it is now in water; fit it again")
        if plain_densities and not stated and not self._has_medium:
            cautions.append(f"{plain_densities[0]} is a plain number, and is taken as a contrast to water")
        return cautions
