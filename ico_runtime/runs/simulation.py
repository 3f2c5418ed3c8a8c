"""Diffraction frames in absolute photon counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .. import checks, units
from ..detector import Pixels
from ..files import frame_writing
from ..files.access import PathName, check_outputs, require_suffix
from ..files.particles import Particle, as_particle
from ..models.base import Model, checked_model
from .journal import Journal, fingerprint

_PIXELS_PER_BATCH = 1 << 21
_MOST_PHOTONS = 4e9  # a pixel, in 32 bits


def response(detector: Pixels, polarisation: str) -> np.ndarray:
    """Photons in each pixel for |F|² = 1 electron² and a fluence of 1 photon per µm²."""
    electron_area = (units.ELECTRON_RADIUS / units.METRES["um"]) ** 2
    return electron_area * detector.solid_angles() * detector.polarisation_factors(polarisation)


def expected_counts(model: Model, detector: Pixels, fluence: float, polarisation: str = "x") -> np.ndarray:
    """The mean photons in each pixel, for a density in electrons per volume and a fluence in photons per µm²."""
    intensity = checked_model("model", model).intensity(detector.q())
    return checks.real("fluence", fluence, 0) * response(detector, polarisation) * intensity


def checked_mask(mask: ArrayLike | None, detector: Pixels) -> np.ndarray:
    ignored = np.zeros(detector.shape, bool) if mask is None else np.asarray(mask) != 0
    if ignored.shape != tuple(detector.shape):
        raise ValueError(f"mask has shape {ignored.shape}, but the detector has {tuple(detector.shape)}")
    return ignored


@dataclass(frozen=True, eq=False)
class _Exposure:
    """What a worker needs. A frame depends only on this and on its own number."""

    model: Model
    detector: Pixels
    fluence: float
    polarisation: str
    mask: np.ndarray
    noise: bool
    seed: int

    @property
    def dtype(self) -> np.dtype:
        counts = np.uint32 if self.noise else np.float32
        return np.dtype([("quaternion", float, 4), ("counts", counts, tuple(self.detector.shape))])

    def __call__(self, batch: tuple[range, np.ndarray | None]) -> np.ndarray:
        numbers, quaternions = batch
        q, gain = self.detector.q()[~self.mask], self.fluence * response(self.detector, self.polarisation)[~self.mask]
        records = np.zeros(len(numbers), self.dtype)
        for row, number in enumerate(numbers):
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
            rotation = Rotation.from_quat(rng.normal(size=4) if quaternions is None else quaternions[row])
            mean = gain * self.model.intensity(q @ rotation.as_matrix())
            if self.noise and mean.max(initial=0) > _MOST_PHOTONS:
                raise ValueError(
                    f"a pixel expects {mean.max():.2g} photons, too many to count; lower the fluence or mask it"
                )
            records["quaternion"][row] = rotation.as_quat(canonical=True)
            records["counts"][row][~self.mask] = rng.poisson(mean) if self.noise else mean
        return records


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
) -> None:
    """Write frames to a .cxi or .npy file, or one frame to a .png. The detector is in the particle's length unit.

    rotations: one for all frames, or one each; random by default. fluence: photons per µm².
    mask: True for pixels that read 0. workers: local processes, by default one a core.
    scheduler: the address of a Dask scheduler. The result is the same wherever it is computed.
    """
    particle, suffix = as_particle(particle), require_suffix(output, ".cxi", ".h5", ".npy", ".png")
    check_outputs([output], particle.files)
    turns = None if rotations is None else rotations.as_quat().reshape(-1, 4)
    count = checks.whole("frames", (1 if turns is None else len(turns)) if frames is None else frames, 1)
    if turns is not None and len(turns) not in (1, count):
        raise ValueError(f"there are {len(turns)} orientations for {count} frames")
    if suffix == ".png" and count > 1:
        raise ValueError(f"{output}: a picture shows one frame; write {count} to .cxi or .npy")
    ignored = checked_mask(mask, detector)
    settings: dict[str, Any] = {
        "fluence": checks.real("fluence", fluence, 0),
        "polarisation": polarisation,
        "noise": checks.flag("noise", noise),
        "seed": checks.whole("seed", seed, 0, 2**62),
    }
    exposure = _Exposure(particle.model, detector, mask=ignored, **settings)
    identity = fingerprint(
        particle=particle.model, detector=detector.q(), mask=ignored, frames=count, rotations=turns, **settings
    )
    with Journal(output, exposure.dtype, count).filled(
        identity,
        exposure,
        lambda span: (span, None if turns is None else turns[np.array(span) % len(turns)]),
        int(np.clip(min(_PIXELS_PER_BATCH // ignored.size, count // 16), 1, 128)),
        workers=workers,
        scheduler=scheduler,
        resume=resume,
        progress=progress,
    ) as records:
        dtype = exposure.dtype["counts"].base
        if suffix == ".npy":
            frame_writing.write_npy(output, records, (count, *detector.shape), dtype)
        elif suffix == ".png":
            from .. import plots

            plots.pattern(output, next(iter(records))["counts"][0], detector, ignored, particle.unit)
        else:
            notes = {"particle": particle.text, **settings}
            frame_writing.write_cxi(
                output, records, count, dtype, detector, units.metres(particle.unit), ignored, notes
            )
