"""Diffraction frames in absolute photon counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .. import migrations
from ..core import checks, units
from ..files.access import PathName, require_suffix
from ..files.frames import writing
from ..files.loading import as_particle
from ..files.outputs import writing_as
from ..files.particles import Particle
from ..files.scales import FLUENCE_UNIT
from ..models.base import Model, checked_model, demands
from ..models.rules.sharp_parts import without_roughness
from ..physics import born
from ..physics.detector import Pixels, check_lengths, ignored_pixels
from ..runs import identity
from ..runs.journal import Journal, resumed_settings
from ..runs.workers import FEWEST_BATCHES, Resources
from .pixel_means import chosen_oversample, mean_intensity

_PIXELS_PER_BATCH = 1 << 21
_MOST_FRAMES_PER_BATCH = 128
_SAME_BRIGHTNESS = 1e-3  # relative; a frame drawn again differs at most by a few photons
_SECONDS_PER_PART = 3e-7  # with NumPy, at one pixel
_MOST_PHOTONS = 4e9  # a pixel, in 32 bits


def response(detector: Pixels, polarisation: str) -> np.ndarray:
    """Return the photons in each pixel for |F|² = 1 electron² and a fluence of 1 photon per µm²."""
    electron_area = (units.ELECTRON_RADIUS / units.METRES["um"]) ** 2
    return electron_area * detector.solid_angles() * detector.polarisation_factors(polarisation)


def expected_counts(
    model: Model, detector: Pixels, fluence: float, polarisation: str = "x", oversample: int | None = None
) -> np.ndarray:
    """Compute the mean number of photons that a particle scatters into each pixel.

    Args:
        model: The particle, with its density in electrons per volume.
        detector: Its lengths are in the model's unit.
        fluence: The beam's photons per µm².
        polarisation: The direction of the electric field: "x", "y", or "none" for an unpolarised beam.
        oversample: The number of points along each side of a pixel over which the pattern is averaged. By default
            it is as many as the fringes need, and 1 takes the pixel's centre.

    Returns:
        An array with the shape of a frame.
    """
    model, fluence = checked_model("model", model), checks.real("fluence", fluence, 0)
    check_lengths(detector, model.extent)
    oversample = chosen_oversample(oversample, model, detector)
    counts = np.empty(detector.shape)
    for span, block in detector.blocks():
        intensity = mean_intensity(model, block, np.eye(3), oversample)
        counts.reshape(-1)[span] = fluence * response(block, polarisation) * intensity
    return counts


@dataclass(frozen=True, eq=False)
class _Exposure:
    """A worker's task, which simulates frames. Each frame depends only on this and on its number."""

    model: Model
    detector: Pixels
    fluence: float
    polarisation: str
    mask: np.ndarray
    noise: bool
    seed: int
    oversample: int

    @property
    def dtype(self) -> np.dtype:
        counts = np.uint32 if self.noise else np.float32
        return np.dtype([("quaternion", float, 4), ("counts", counts, tuple(self.detector.shape))])

    def __call__(self, batch: tuple[range, np.ndarray | None]) -> np.ndarray:
        numbers, quaternions = batch
        records = np.zeros(len(numbers), self.dtype)
        rngs = [np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,))) for number in numbers]
        quaternion_rows = [rng.normal(size=4) for rng in rngs] if quaternions is None else quaternions
        rotations = [Rotation.from_quat(quaternion) for quaternion in quaternion_rows]
        records["quaternion"] = [rotation.as_quat(canonical=True) for rotation in rotations]
        for span, block in self.detector.blocks():
            lit = ~self.mask.reshape(-1)[span]
            if not lit.any():
                continue
            pixels = block.only(lit)
            photons_per_intensity = self.fluence * response(pixels, self.polarisation)
            for frame, rotation, rng in zip(records["counts"], rotations, rngs):
                mean = photons_per_intensity * mean_intensity(self.model, pixels, rotation.as_matrix(), self.oversample)
                frame.reshape(-1)[span][lit] = _drawn(mean, rng) if self.noise else mean
        return records


def _drawn(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if mean.max(initial=0) > _MOST_PHOTONS:
        raise ValueError(f"a pixel expects {mean.max():.2g} photons, too many to count; lower the fluence or mask it")
    return rng.poisson(mean)


@dataclass(frozen=True, eq=False)
class _Simulation:
    """The simulation of a run, as a `journal.Run`."""

    particle: Particle
    task: _Exposure
    count: int
    quaternions: np.ndarray | None

    @property
    def dtype(self) -> np.dtype:
        return self.task.dtype

    @property
    def batch_size(self) -> int:
        size = min(_PIXELS_PER_BATCH // self.task.mask.size, self.count // FEWEST_BATCHES)
        return int(np.clip(size, 1, _MOST_FRAMES_PER_BATCH))

    @property
    def settings(self) -> dict[str, Any]:
        names = ["fluence", "polarisation", "noise", "seed", *["oversample"] * (self.task.oversample > 1)]
        return {name: getattr(self.task, name) for name in names}

    @property
    def numpy_seconds(self) -> float:
        return (
            self.count
            * self.task.mask.size
            * self.task.oversample**2
            * demands(self.task.model).parts
            * _SECONDS_PER_PART
        )

    def warm_up(self) -> None:
        extent = self.task.model.extent or 1
        self.task.model.intensity(np.outer([0.1, 2], [0.6, 0, 0.8]) / extent)

    def inputs(self, frames: range) -> tuple[range, np.ndarray | None]:
        return frames, None if self.quaternions is None else self.quaternions[np.array(frames) % len(self.quaternions)]

    def _plain_identity(self) -> dict[str, Any]:
        return {"mask": self.task.mask, "frames": self.count, "rotations": self.quaternions, **self.settings}

    def identity(self) -> identity.Identity:
        particle, detector = identity.of_particle(self.particle), identity.of_detector(self.task.detector)
        return identity.identity(particle=particle, detector=detector, **self._plain_identity())

    def format_1_identity(self) -> dict[str, str]:
        return migrations.format_1_identity(
            particle=self.task.model, detector=self.task.detector, **self._plain_identity()
        )

    def made(self, records: np.ndarray) -> bool:
        again = self.task(self.inputs(range(1)))
        old, new = (frames["counts"][0].sum(dtype=float) for frames in (records, again))
        return bool(np.isclose(old, new, rtol=_SAME_BRIGHTNESS, atol=0))


def simulate(
    particle: Particle | PathName,
    detector: Pixels,
    output: PathName,
    frames: int | None = None,
    *,
    rotations: Rotation | None = None,
    fluence: float = 1e12,
    polarisation: str = "x",
    mask: ArrayLike | None = None,
    noise: bool = False,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    progress: bool = False,
    oversample: int | None = None,
    overwrite: bool = False,
) -> None:
    """Simulate diffraction frames, and write them to a file.

    Args:
        particle: A particle file, or a `Particle`.
        detector: Its lengths are in the particle's unit.
        output: A .cxi or .npy file, or a .png for one frame.
        frames: How many frames to make.
        rotations: The particle's orientation, either one for all frames or one for each. By default they are random.
        fluence: The beam's photons per µm².
        polarisation: The direction of the electric field: "x", "y", or "none" for an unpolarised beam.
        mask: True for pixels that read 0, with the shape of a frame.
        noise: Draws Poisson counts, instead of giving their means.
        seed: Chooses the orientations and the noise. The result does not depend on the workers.
        workers: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to use its cluster instead.
        resume: Goes on from where an interrupted run with the same arguments stopped.
        progress: Shows a progress bar.
        oversample: The number of points along each side of a pixel over which the pattern is averaged. By default
            it is as many as the fringes need, and 1 takes the pixel's centre.
        overwrite: Lets an output replace any file, and not only an unedited one from this function or its command.
    """
    particle, suffix = as_particle(particle), require_suffix(output, ".cxi", ".h5", ".npy", ".png")
    check_lengths(detector, particle.extent, particle.unit)
    stored = resumed_settings(output, resume)
    particle = identity.as_journalled(particle, stored).at_wavelength(detector.wavelength)
    if stored and oversample is None:
        journalled = stored.get("oversample", "")  # a journal leaves out a 1
        oversample = int(journalled) if journalled.isdecimal() else 1
    quaternions = None if rotations is None else rotations.as_quat().reshape(-1, 4)
    count = checks.whole("frames", (1 if quaternions is None else len(quaternions)) if frames is None else frames, 1)
    if quaternions is not None and len(quaternions) not in (1, count):
        raise ValueError(f"there are {len(quaternions)} orientations for {count} frames")
    if suffix == ".png" and count > 1:
        raise ValueError(f"{output}: a picture shows one frame; write {count} to .cxi or .npy")
    ignored = ignored_pixels(detector, mask)
    if ignored.all():
        raise ValueError("the mask and the beamstop exclude every pixel; a mask must be 0 at good ones")
    exposure = _Exposure(
        particle.model,
        detector,
        checks.real("fluence", fluence, 0),
        polarisation,
        ignored,
        checks.flag("noise", noise),
        checks.whole("seed", seed, 0, 2**62),
        chosen_oversample(oversample, particle.model, detector),
    )
    born.warn_if_strong(without_roughness(particle.model), detector.wavelength, units.metres(particle.unit))
    run = _Simulation(particle, exposure, count, quaternions)
    with (
        writing_as("ico pattern", [output], particle.files, overwrite),
        Journal(output, run, resume).filled(Resources(workers, scheduler, progress)) as records,
    ):
        dtype = exposure.dtype["counts"].base
        if suffix == ".npy":
            writing.write_npy(output, records, (count, *detector.shape), dtype)
        elif suffix == ".png":
            from ..files import plots

            label = "photons per pixel" + (", on a relative scale" if particle.why_relative else "")
            plots.pattern(output, next(iter(records))["counts"][0], detector, ignored, particle.unit, label)
        else:
            notes = {"particle": particle.text, **run.settings, FLUENCE_UNIT: particle.fluence_unit}
            writing.write_cxi(output, records, count, dtype, detector, units.metres(particle.unit), ignored, notes)
