"""The typed settings that the arguments of `fit_frames` and `reconstruct`, or a command's options, fill."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ico_common.console import one_line

from ...core import checks, units
from ...files.access import PathName
from ...files.frames import Beamline, Shots, open_shots
from ...files.lists import sources
from ...files.particles import Particle
from ...physics.detector import Pixels, check_lengths
from ...runs.workers import Resources
from ..prepare.conditions import Readout


class Request(NamedTuple):
    """The options for what to fit besides each frame's parameters, and what to write besides the table."""

    background: bool | str | ArrayLike = "smooth"
    readout: Readout = Readout()
    shared: Sequence[str] = ()
    fitted: PathName | None = None
    report: PathName | None = None
    hits: PathName | None = None
    stretch: bool = False

    @property
    def outputs(self) -> list[PathName | None]:
        return [self.fitted, self.report, self.hits]


@dataclass(frozen=True, eq=False)
class FrameSettings:
    """All that a fit of frames takes, beside the particle, the data and the output."""

    dataset: str | None = None
    geometry: PathName | None = None
    select: slice | None = None
    beamline: Beamline = field(default_factory=Beamline)
    request: Request = Request()
    resources: Resources = Resources()
    resume: bool = False
    overwrite: bool = False


def readout_of(gain: float | None, read_noise: float | None, saturation: float | None) -> Readout:
    return Readout(
        checks.positive("gain", 1 if gain is None else gain),
        checks.real("read_noise", read_noise or 0, 0),
        np.inf if saturation is None else checks.positive("saturation", saturation),
    )


class _NotGiven(int):
    """A marker that tells the default gain of 1 from a gain of 1 that is to replace a file's."""


FILES_GAIN = _NotGiven(1)


def beamline_of(
    detector: Pixels | None,
    mask: ArrayLike | None,
    polarisation: str,
    energy: float | None,
    clen: float | None,
    mask_bits: int | None,
    gain: float | None,
    read_noise: float,
) -> Beamline:
    """Build the `Beamline` from the arguments of `fit_frames`."""
    return Beamline(
        wavelength=None if energy is None else units.photon_wavelength(checks.positive("energy", energy)),
        detector=detector,
        mask=mask,
        polarisation=polarisation,
        clen=None if clen is None else checks.real("clen", clen),
        has_user_gain=gain is not FILES_GAIN and gain is not None,
        has_read_noise=bool(read_noise),
        mask_bits=None if mask_bits is None else checks.whole("mask_bits", mask_bits, 0, 2**32 - 1),
    )


@contextmanager
def opened_run(
    particle: Particle, data: PathName | Sequence[PathName], settings: FrameSettings, log: Callable[[str], None]
) -> Iterator[Shots]:
    """Open a run's shots, and log in one line what was found."""
    if particle.amounts:
        raise ValueError(f"{particle.path.name}: solution.others is for curves; a frame shows one particle")
    metres, detector = units.metres(particle.unit), settings.beamline.detector
    if detector is not None:
        check_lengths(detector, particle.extent, particle.unit)
    with open_shots(
        sources(data), settings.beamline, metres, settings.dataset, settings.geometry, settings.select
    ) as shots:
        log(one_line(f"read {shots.name}: {shots.description()}"))
        yield shots
