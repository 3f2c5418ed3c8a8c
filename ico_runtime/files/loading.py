"""Recognises a particle file, and loads it."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from ico_common.errors import InputError, error_context
from ico_common.text import as_toml, decoded

from ..core import checks, units
from .access import PathName, read_text
from .particles import Particle, checked_particle

MAX_BYTES = 1_000_000
_SNIFFED_BYTES = 20_000


def load_particle(path: PathName, energy: float | None = None, *, neutrons: bool = False) -> Particle:
    """Read a particle file. If it cannot be used, a ValueError names the file, the field and the cause.

    Args:
        path: The TOML file.
        energy: The photon energy in eV, for its materials. At math.inf every electron counts once.
        neutrons: Gives its materials their densities for neutrons instead. If neither is given, a fitted file has the
            radiation that it was fitted for.

    Returns:
        A `Particle`.
    """
    if energy is not None and neutrons:
        raise ValueError("give a photon energy or neutrons, not both")
    if energy not in (None, np.inf):
        checks.positive("energy", energy)
    particle = read_particle(path)
    if energy is None and not neutrons:
        energy, neutrons = fitted_radiation(particle)
    return checked_particle(dataclasses.replace(particle, energy=energy, neutrons=neutrons), path)


def read_particle(path: PathName) -> Particle:
    """Read a particle file's text, and build no model yet."""
    with error_context(path):
        _refuse_data(Path(path))
        particle = Particle(Path(path).absolute(), as_toml(read_text(Path(path), MAX_BYTES)))
        _ = particle.unit
    return particle


def fitted_radiation(particle: Particle) -> tuple[float | None, bool]:
    """Return the photon energy that a fit recorded, if any, and whether it was for neutrons."""
    words = str(particle.last_fit.get("radiation", ""))
    if re.fullmatch(r"\d+(\.\d+)? eV", words):
        return float(words.removesuffix(" eV")), False
    if words not in ("", units.X_RAYS, units.NEUTRONS):
        raise InputError(
            f'{particle.path}: fit.radiation: expected "X-rays", "neutrons" or an energy such as "8000 eV"'
        )
    return np.inf if words == units.X_RAYS else None, words == units.NEUTRONS


def _refuse_data(path: Path) -> None:
    """Refuse a data file in place of a particle file. The usual cause is that two arguments were swapped."""
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES)
    text = decoded(start[: len(start) // 2 * 2])
    rows_of_numbers = re.findall(r"^[ \t]*[-+.\d][-+.\deE]*[ \t,;]+[-+.\d]", text, re.MULTILINE)
    if "\0" in text or (len(rows_of_numbers) > 1 and not is_particle_file(path)):
        raise ValueError("holds data, not a particle; the particle file comes first")


def is_particle_file(path: Path) -> bool:
    """Return whether a file looks like a particle file, even one with a mistake in it."""
    try:
        text = read_text(path, MAX_BYTES)
    except (OSError, ValueError):
        return False
    is_binary = "\0" in text  # our CXI files hold a copy of their particle file
    return not is_binary and bool(re.search(r"^\s*(\[+\s*particle\b|particle\s*[=.])", text, re.MULTILINE))


def as_particle(particle: Particle | PathName) -> Particle:
    return particle if isinstance(particle, Particle) else load_particle(particle)
